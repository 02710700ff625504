"""Every method on every kind of one-asset marginal: it answers, or refuses by name."""

import json
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
import torch
from scipy.stats import norm

import motbounds
from motbounds.solvers.regularised import potentials
from motbounds.solvers.regularised.mesh import Mesh
from motbounds.spec.solver import Method
from tests.cases import SIDES, discrete, lognormal, mixture, normal, request, samples, uniform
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
