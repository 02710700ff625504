"""Every method on every kind of one-asset marginal: it answers, or refuses by name."""

import json
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import torch
from scipy.stats import norm

import motbounds
from motbounds.solvers.neural import method as neural
from motbounds.solvers.neural.game import NetworkSize
from motbounds.solvers.regularised import potentials
from motbounds.solvers.regularised.mesh import Mesh
from motbounds.spec.solver import Method
from tests.cases import (
    REFERENCES,
    SIDES,
    assert_matches,
    discrete,
    lognormal,
    mixture,
    normal,
    request,
    samples,
    uniform,
)
from tests.market import support
from tests.posing import transport_of

SCORES = norm.ppf((np.arange(200) + 0.5) / 200)


def smile(maturity):
    strikes, volatilities = [70, 85, 100, 115, 130], [0.26, 0.225, 0.2, 0.19, 0.188]
    return {"type": "smile", "forward": 100, "maturity": maturity, "strikes": strikes, "volatilities": volatilities}


KINDS = {
    "lognormal": [lognormal(100), lognormal(100, maturity=1.5)],
    "normal": [normal(0, 1), normal(0, 1.5)],
    "uniform": [uniform(-1, 1), uniform(-2, 2)],
    "mixture": [mixture([lognormal(90, 0.1, t), lognormal(110, 0.3, t)], [1, 1]) for t in (1.0, 1.5)],
    "discrete": [discrete([90, 100, 110]), discrete([70, 90, 100, 110, 130])],
    "samples": [samples(100 * np.exp(spread * SCORES - spread**2 / 2), forward=100) for spread in (0.2, 0.25)],
    "smile": [smile(1.0), smile(1.5)],
    "fitted": support.marginals(constraint="fitted"),
    "bid_ask": support.marginals(constraint="bid_ask"),
}
METHODS = get_args(Method)


def assert_answers(result, method):
    """Converged or not, the numbers are finite and the two hedges are in order."""
    assert result.method == method
    for side in (getattr(result, name) for name in SIDES):
        assert np.isfinite([side.value, side.hedge_cost, side.model_price, side.marginal_error]).all()
    assert 0 <= result.upper.hedge_cost >= result.lower.hedge_cost


def check(method, kind, **solver):
    asked = request(marginals=KINDS[kind], solver={"method": method, **solver})
    datasets = {"chain": support.read(support.as_csv(support.black_quotes()))}
    if kind == "bid_ask" and method != "lp":
        with pytest.raises(motbounds.MotboundsError, match=f'"{method}"') as refusal:
            motbounds.price(asked, datasets=datasets)
        assert refusal.value.pointer == "/solver/method"
    else:
        assert_answers(motbounds.price(asked, datasets=datasets), method)


# Each kind once and each method at least once, and every refusal.
@pytest.mark.parametrize(
    ("method", "kind"), [*zip(METHODS * 2, list(KINDS)[:-1], strict=False), *((m, "bid_ask") for m in METHODS)]
)
def test_with_little_time(method, kind):
    check(method, kind, time_limit=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", METHODS)
def test_at_default_settings(method, kind):
    check(method, kind)


def test_a_row_that_breaches_no_penalty_still_has_a_map():
    """In a far tail the hedge can cover a whole row, and the penalty then gives that row no mass."""
    mesh = Mesh.of(transport_of(request()), 16, 1.0, torch.device("cpu"))

    def no_plan(mesh, shortfall, first, softness):
        return torch.zeros_like(shortfall), mesh.p @ first

    _, _, weights = potentials.train(mesh, no_plan, 1.0, 2, np.random.default_rng(0), lambda: False)
    assert mesh.kernel(weights)(mesh.x)[1].sum(axis=1) == pytest.approx(1.0)


def test_penalty_on_the_example_straddle():
    asked = json.loads((Path(__file__).parents[2] / "examples" / "straddle.json").read_text())
    assert_answers(motbounds.price({**asked, "solver": {"method": "penalty"}}), "penalty")


@pytest.fixture
def stalling(monkeypatch):
    """Networks that train for two steps, which is too few for any problem."""
    monkeypatch.setattr(neural, "SIZES", (NetworkSize(2, 16, 16, 2),))


def test_lp_finishes_the_sides_on_which_the_default_networks_stall(stalling):
    case = REFERENCES["uniform_straddle"]
    result = motbounds.price({**case["request"], "solver": {}})
    assert_matches(result.model_dump(), case)
    assert (result.method, result.lower.method, result.upper.method) == ("lp", "lp", "lp")
    assert not result.warnings


def test_a_side_that_the_networks_solve_stays_theirs():
    result = motbounds.price({**REFERENCES["uniform_straddle"]["request"], "solver": {}, "sides": ["upper"]})
    assert (result.upper.converged, result.upper.method) == (True, "neural")


@pytest.mark.parametrize("solver", [{"method": "neural"}, {"maps": 4}, {"predictor_corrector": True}])
def test_networks_that_were_asked_for_are_never_replaced(stalling, solver):
    asked = {**REFERENCES["uniform_straddle"]["request"], "solver": {**solver, "time_limit": 0.3}}
    result = motbounds.price(asked)
    assert [(side.converged, side.method) for side in (result.lower, result.upper)] == [(False, "neural")] * 2
