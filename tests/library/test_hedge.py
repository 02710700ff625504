"""Hedges and maps, checked from their JSON alone."""

import numpy as np
import pytest
from scipy.special import ndtri

import motbounds
from motbounds.hedging.hedge import prove
from motbounds.hedging.proof import Position
from motbounds.solution.solution import Solution
from tests import audit
from tests.cases import SIDES, discrete, lognormal, mixture, normal, request, uniform
from tests.oracle import call_prices
from tests.posing import transport_of

DRIFTING = [lognormal(100), lognormal(104, 0.25, 2)]
# The request, the payoff again in NumPy, and the lines on which it kinks or jumps.
CASES = {
    "smooth": (request("(s1 + s2)**3"), lambda a, b: (a + b) ** 3, []),
    "kinked": (
        request("clip(s2 / s1 - 1, -0.05, 0.08)", DRIFTING, discount_factor=0.9),
        lambda a, b: np.clip(b / a - 1, -0.05, 0.08),
        [lambda a: 0.95 * a, lambda a: 1.08 * a],
    ),
    "digital": (request("s2 > 1.05 * s1"), lambda a, b: 1.0 * (b > 1.05 * a), [lambda a: 1.05 * a]),
    "barrier": (
        request("(s1 < 1.1) * (s2 >= 1)", solver={"method": "lp"}),
        lambda a, b: 1.0 * (a < 1.1) * (b >= 1),
        [np.ones_like],
    ),
    "transport": (
        request("abs(s2 - s1)**1.5", [uniform(0, 1), normal(1, 2)], martingale=False),
        lambda a, b: np.abs(b - a) ** 1.5,
        [lambda a: a],
    ),
    "onto atoms": (
        request("max(s2 - s1, 0)", [uniform(-1, 1), discrete([-2, -1, 0, 1, 2])]),
        lambda a, b: np.maximum(b - a, 0),
        [],
    ),
    "from atoms": (
        request(
            "s2 > s1",
            [discrete([-1, 1]), mixture([normal(-1, 1), uniform(-1, 3)], [0.5, 0.5])],
            solver={"method": "lp"},
        ),
        lambda a, b: 1.0 * (b > a),
        [lambda a: a],
    ),
}


@pytest.fixture(scope="module", params=CASES)
def solved(request):
    asked, payoff, breaks = CASES[request.param]
    forwards = [marginal.get("forward", 1.0) for marginal in asked["marginals"]]
    return asked, payoff, breaks, forwards, motbounds.price(asked)


@pytest.mark.parametrize("side", SIDES)
def test_the_hedge_costs_what_it_says_and_never_falls_short(solved, side):
    asked, payoff, breaks, forwards, result = solved
    hedge, found = result.extremal(side).hedge().model_dump(mode="json"), getattr(result, side)
    assert found.converged
    repriced = audit.cost(hedge, asked["marginals"], asked.get("discount_factor", 1.0))
    assert repriced == pytest.approx(found.hedge_cost, abs=1e-6 * result.scale)
    assert audit.worst_shortfall(hedge, side, payoff, breaks, forwards) <= 0
    assert audit.mass_left_out(hedge, asked["marginals"]) <= 1e-7


def test_the_audit_catches_a_hedge_that_is_slightly_short(solved):
    _, payoff, breaks, forwards, result = solved
    hedge = result.extremal("upper").hedge().model_dump(mode="json")
    hedge["static"][0]["values"] = np.array(hedge["static"][0]["values"]) - 0.003 * result.scale
    assert audit.worst_shortfall(hedge, "upper", payoff, breaks, forwards) > 0


@pytest.mark.parametrize("side", SIDES)
def test_the_maps_are_a_model_with_the_stated_price(solved, side):
    asked, payoff, _, forwards, result = solved
    extremal, found = result.extremal(side), getattr(result, side)
    levels = (np.arange(20_000) + 0.5) / 20_000
    law = transport_of(asked).first.law
    maps = extremal.maps(law.at_score(ndtri(levels)))
    s1, s2, weights = np.array(maps.points)[:, None], np.array(maps.targets), np.array(maps.weights)
    assert weights.min() >= 0
    np.testing.assert_allclose(weights.sum(axis=1), 1, atol=1e-13)
    if asked.get("martingale", True):
        np.testing.assert_allclose(
            (weights * s2).sum(axis=1) * forwards[0] / forwards[1], s1[:, 0], rtol=1e-13, atol=1e-13
        )
    else:
        assert s2.shape[1] == 1

    price = asked.get("discount_factor", 1.0) * np.sum(weights * payoff(s1, s2)) / len(s1)
    assert price == pytest.approx(found.model_price, abs=0.002 * result.scale + 2e-4 * abs(price))
    strikes = np.quantile(s2, np.linspace(0.05, 0.95, 19))
    calls = np.array([np.sum(weights * np.maximum(s2 - strike, 0)) / len(s1) for strike in strikes])
    assert np.abs(calls - call_prices(asked["marginals"][1], strikes)).max() <= found.marginal_error + 2e-4 * s1.std()


def test_paths_follow_the_maps_and_survive_storage(solved):
    asked, payoff, _, _, result = solved
    stored = Solution.from_bytes(result.extremal("upper").to_bytes())
    assert stored.hedge() == result.extremal("upper").hedge()
    assert stored.maps() == result.extremal("upper").maps()
    assert stored.paths(50, seed=1) == result.extremal("upper").paths(50, seed=1) != stored.paths(50, seed=2)
    pays = asked.get("discount_factor", 1.0) * payoff(*np.array(stored.paths(40_000).paths).T)
    assert pays.mean() == pytest.approx(result.upper.model_price, abs=4 * pays.std() / 200)


def test_maps_refuse_a_point_without_mass():
    extremal = motbounds.price(request(marginals=[discrete([1, 2]), discrete([0, 3])])).extremal("lower")
    with pytest.raises(motbounds.MotboundsError) as refusal:
        extremal.maps([1.0, 2.5])
    assert refusal.value.pointer == "/points/1"


@pytest.mark.parametrize("is_hurried", [False, True])
@pytest.mark.parametrize(
    ("text", "ridge"),
    [
        ("max(1 - 1e6 * abs(s2 - 0.4321 * s1 - 0.123), 0)", lambda a: 0.4321 * a + 0.123),
        ("s2 == s1", lambda a: a),
        ("exp(-1e10 * (s2 - 0.77)**2)", lambda a: 0.77 + 0 * a),
    ],
)
def test_the_proof_finds_a_spike_that_no_grid_would(text, ridge, is_hurried):
    transport = transport_of(request(text, [uniform(-1, 1), uniform(-2, 2)]))
    x, y, s1 = np.linspace(-1, 1, 9), np.linspace(-2, 2, 12), np.linspace(-1, 1, 1000)
    raised = prove(transport, Position(x, 0 * x, 0 * x, y, 0 * y), 0.01, lambda: is_hurried).position
    assert np.min(np.interp(s1, raised.x, raised.first) + np.interp(ridge(s1), raised.y, raised.second)) >= 1
