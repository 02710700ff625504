"""Kinds of request that were once answered with a plausible wrong number, or with an option ignored."""

import json
from pathlib import Path

import numpy as np
import pytest
import safetensors.numpy

import motbounds
from app.price.display import table
from motbounds import MotboundsError
from motbounds.payoffs import compile_path_payoff, compile_payoff
from motbounds.payoffs.enclosure import enclose
from motbounds.solution.solution import HEADER, Solution
from motbounds.solvers.paths.classical import ClassicalHedges
from motbounds.stored import from_json, to_json
from tests.cases import discrete, lognormal, request
from tests.posing import planned

ATOMS = [discrete([90, 110]), discrete([70, 100, 100, 130])]


def stated(prefix):
    return json.loads(next((Path(__file__).parents[1] / "files").glob(f"{prefix}-*.json")).read_text())


@pytest.mark.parametrize("method", ["lp", "neural"])
@pytest.mark.parametrize(("name", "lower", "upper"), [("20a", 1.0, 1.0), ("20b", 1.025, 1.0375), ("20c", 0.0, 0.0)])
def test_a_price_at_a_level_is_at_it(name, lower, upper, method):
    result = motbounds.price({**stated(name), "solver": {"method": method, "time_limit": 2}})
    assert (result.lower.hedge_cost, result.upper.hedge_cost) == pytest.approx((lower, upper), abs=1e-6)


@pytest.mark.parametrize(
    "test",
    [
        "s2 / s1 {} 0.8",
        "s2 {} 0.8 * s1",
        "s2 - 0.8 * s1 {} 0",
        "s2 / s1 - 1 {} -0.2",
        "100 * (s2 / s1 - 0.8) {} 0",
        "log(s2 / s1 / 0.8) {} 0",
        "min(s2 / s1 - 0.8, 1) {} 0",
    ],
)
@pytest.mark.parametrize(("sign", "at", "above"), [(">=", 1, 1), (">", 0, 1), ("<=", 1, 0), ("==", 1, 0)])
def test_points_and_proofs_agree_on_a_tie_however_it_is_written(test, sign, at, above):
    payoff, s1 = compile_payoff(test.format(sign)), np.arange(100, 2001) / 10
    for s2, expected in ((np.round(0.8 * s1, 2), at), (0.8 * s1 * (1 + 1e-9), above)):
        box = enclose(payoff, (s1, s1), (s2, s2))
        assert set(np.concatenate([payoff(s1, s2), box.low, box.high])) == {expected}


def test_a_tie_among_several_assets():
    payoff = compile_path_payoff("min(s1 / [12, 11]) >= 0.8", 1, 2)
    assert payoff(np.array([[[9.6, 8.8]], [[9.599, 8.8]]])).tolist() == [1, 0]


@pytest.mark.parametrize("factor", ["1e6", "1e12", "1e16", "1e32"])
@pytest.mark.parametrize("sides", [["lower"], ["lower", "upper"]])
def test_a_vast_payoff_elsewhere_excuses_no_value(factor, sides):
    asked = stated("16")
    lower = motbounds.price({**asked, "payoff": asked["payoff"].replace("1e32", factor), "sides": sides}).lower
    assert lower.hedge_cost <= 16.2223
    assert lower.converged or factor != "1e6"
    assert not lower.converged or lower.value == pytest.approx(16.222, rel=0.1)


@pytest.mark.parametrize("option", [{"recipe": "paper"}, {"maps": 2}, {"predictor_corrector": True}])
def test_an_option_of_the_networks_selects_them(option):
    plan = planned(request(marginals=ATOMS, solver=option))
    ((_, route),) = plan.routes.values()
    assert plan.settings.method == "neural" and set(option) <= set(route.options)


def test_an_option_that_the_solver_lacks_is_named():
    asked = request("max(s3 - s1, 0)", [discrete([100]), *ATOMS], solver={"maps": 2})
    assert any("solver.maps was not used" in warning for warning in planned(asked).notes.warnings)


@pytest.mark.parametrize("name", [HEADER, "header"])
def test_a_later_format_is_refused_by_name(name):
    arrays = safetensors.numpy.load(motbounds.price(request(marginals=ATOMS)).extremal("upper").to_bytes())
    arrays[name] = to_json({**from_json(arrays.pop(HEADER)), "format": 99})
    with pytest.raises(MotboundsError) as refusal:
        Solution.from_bytes(safetensors.numpy.save(arrays))
    assert (refusal.value.code, refusal.value.status) == ("newer_format", 409)


def test_a_sampled_hedge_is_never_called_safe(monkeypatch):
    monkeypatch.setattr(ClassicalHedges, "hedge", lambda *_: None)  # It is proved, and beats a search this short.
    laws = [lognormal([1, 1], maturity=years) for years in (1, 2)]
    result = motbounds.price(request("norm(s2 - s1)", laws, sides=["upper"], solver={"time_limit": 0.5}))
    assert (result.upper.guarantee, result.upper.converged) == ("sampled", False)
    assert "safe" not in " ".join([table(result), *result.warnings])
