"""The general solver. `max(..., -1)` round a payoff changes nothing but stops it from being split."""

import numpy as np
import pytest
from scipy.special import ndtr

from motbounds.payoffs import compile_path_payoff
from motbounds.solvers.paths import method as on_networks
from motbounds.solvers.paths.classical import ClassicalHedges
from tests.cases import REFERENCES, SIDES, lognormal, request, width_of
from tests.joint.notes import autocallable_bounds
from tests.joint.support import assert_hedge_holds, assert_mean, pays, per_asset, solve, stored


def distance(paths):
    return np.linalg.norm(paths[:, 1] - paths[:, 0], axis=1)


def straddles(paths):
    return np.abs(np.diff(paths, axis=1)).sum(axis=(1, 2))


def apply(layer, x):
    p, kinks = x @ np.array(layer.weights) + layer.biases, layer.linear + layer.squares
    return np.hstack([p[:, : layer.linear], p[:, layer.linear : kinks] ** 2, p[:, kinks:].clip(0)]) @ layer.outputs


def assert_close(found, side, truth, width, value, hedge, guarantee="sampled"):
    assert found.guarantee == guarantee
    assert abs(found.value - truth) <= value * width
    assert 0 <= SIDES[side] * (found.hedge_cost - truth) <= hedge * width


@pytest.fixture(scope="module")
def square():
    return solve({**REFERENCES["cube_distance_2"]["request"], "sides": ["upper"]}, tolerance=0.02, time_limit=300)


def test_two_assets(square):
    assert square.upper.converged
    assert_close(square.upper, "upper", 2**0.5, 2**0.5 / 4, 0.02, 0.05)
    assert_hedge_holds(square, "upper", distance)


def test_the_maps_are_a_martingale_with_the_marginals_and_the_price(square):
    extremal = stored(square, "upper")
    maps = extremal.maps()
    np.testing.assert_allclose(np.einsum("nk,nki->ni", maps.weights, maps.targets), maps.points, atol=1e-9)
    paths = np.array(extremal.paths(20_000).paths)
    assert_mean(distance(paths), square.upper.model_price, 0.002)
    assert_mean(np.maximum(paths[:, 1].sum(axis=1), 0), 2 / 3, 0.005)
    assert extremal.paths(5, seed=3) == square.extremal("upper").paths(5, seed=3)


def test_the_hedge_can_be_checked_from_its_reply_alone(square):
    extremal, rng = stored(square, "upper"), np.random.default_rng(0)
    hedge = extremal.hedge().legs[0].hedge
    paths = rng.uniform(-1, 1, (50_000, 2, 2)) * [[1], [2]]
    z = (paths - hedge.centre) / hedge.spread
    static = hedge.cash + sum(apply(layer, z[:, date])[:, 0] for date, layer in enumerate(hedge.static))
    gains = (apply(hedge.delta[0], z[:, 0]) * (z[:, 1] - z[:, 0])).sum(axis=1)
    np.testing.assert_allclose(pays(extremal, paths[:100]), (static + gains)[:100])
    assert_mean(static, square.upper.hedge_cost)


@pytest.mark.parametrize("options", [{}, {"maps": 8}], ids=["on states", "on whole paths"])
def test_a_run_cut_short_is_not_converged_and_its_hedge_still_holds(options):
    case = REFERENCES["two_straddles"]
    asked = {**case["request"], "payoff": f"max({case['request']['payoff']}, -1)"}
    result = solve(asked, method="neural", time_limit=0.05, **options)
    for side, sign in SIDES.items():
        assert not getattr(result, side).converged
        assert sign * (getattr(result, side).hedge_cost - case[side]) >= 0
        assert_hedge_holds(result, side, straddles)
    assert "time_limit" in result.warnings[-1]


def autocallable(paths):
    called = np.append(paths[..., 0] >= 1, np.ones((len(paths), 1), bool), axis=1).argmax(axis=1)
    last = paths[:, -1, 0]
    return np.where(called < paths.shape[1], 1 + 0.04 * (called + 1), np.where(last >= 0.7, 1, last))


def autocallable_request(dates):
    note = {"type": "autocallable", "initial": 1, "coupon": 0.04, "protection": 0.7}
    return request(note, [lognormal(maturity=(date + 1) / 2) for date in range(dates)])


def test_a_hedge_that_remembers_a_barrier_holds_and_can_be_checked_from_its_reply(monkeypatch):
    monkeypatch.setattr(ClassicalHedges, "hedge", lambda *_: None)  # It can beat a search as short as this one.
    result = solve({**autocallable_request(3), "sides": ["upper"]}, method="neural", maps=8, time_limit=4)
    assert_hedge_holds(result, "upper", autocallable)
    extremal = stored(result, "upper")
    hedge, paths = extremal.hedge().legs[0].hedge, np.array(extremal.paths(200).paths)[..., None]
    memory = np.stack([compile_path_payoff(text, 3, 1)(paths) for text in hedge.memory], axis=1)
    np.testing.assert_array_equal(memory, paths[:, :2, 0] >= 1)
    z = ((paths - hedge.centre) / hedge.spread)[..., 0]
    total = hedge.cash + sum(apply(layer, z[:, [date]]) for date, layer in enumerate(hedge.static))
    for date, layer in enumerate(hedge.delta):
        total += apply(layer, np.hstack([z[:, : date + 1], memory[:, : date + 1]])) * np.diff(z)[:, [date]]
    np.testing.assert_allclose(pays(extremal, paths[..., 0]), total[:, 0])


@pytest.mark.slow
def test_an_autocallable_is_on_the_safe_side_and_another_search_finds_next_to_no_shortfall():
    """The reference has a node on each side of every jump, and is as uncertain as halving its grid moves it."""
    result = solve(autocallable_request(4), method="neural", maps=8, tolerance=0.3, time_limit=300)
    rng = np.random.default_rng(0)
    coarse, exact = (autocallable_bounds(autocallable_request(4), cells) for cells in (100, 200))
    width = exact["upper"] - exact["lower"]
    for side, sign in SIDES.items():
        uncertainty = abs(exact[side] - coarse[side])
        assert uncertainty < 0.002 * width
        assert -uncertainty <= sign * (getattr(result, side).hedge_cost - exact[side]) <= 0.1 * width
        extremal = stored(result, side)
        low, high = np.array(extremal.hedge().domain)[:, 0].T
        paths = np.concatenate([extremal.paths(1000).paths, np.exp(rng.uniform(np.log(low), np.log(high), (1000, 4)))])
        worst = np.full(len(paths), -np.inf)
        for _ in range(200):
            moves = rng.normal(size=paths.shape) * 10 ** rng.uniform(-3.5, -0.3, (len(paths), 1))
            tried = (paths * np.exp(moves * (rng.random(paths.shape) < 0.6))).clip(low, high)
            short = sign * (autocallable(tried[..., None]) - pays(extremal, tried))
            paths, worst = np.where((short > worst)[:, None], tried, paths), np.maximum(short, worst)
        assert worst.max() <= 0.003 * result.scale


@pytest.mark.slow
def test_a_basket_of_many_assets_is_hedged_as_cheaply_as_its_variance_allows(monkeypatch):
    monkeypatch.setattr(on_networks, "RUNS", on_networks.RUNS[:1])
    marginals = [lognormal([1.0] * 30, maturity=years) for years in (1, 2)]
    result = solve(request("max(mean(s2) - mean(s1), 0)", marginals, sides=["upper"]), time_limit=600)
    assert result.upper.hedge_cost <= 1.03 * np.sqrt((np.exp(0.08) - np.exp(0.04)) / 30) / 2
    assert_hedge_holds(result, "upper", lambda paths: np.maximum(np.diff(paths.mean(axis=2))[:, 0], 0))


@pytest.mark.slow
def test_ten_assets():
    result = solve({**REFERENCES["cube_distance_10"]["request"], "sides": ["upper"]}, tolerance=0.05, time_limit=600)
    assert_close(result.upper, "upper", 10**0.5, 10**0.5 / 4, 0.05, 0.1)
    assert_hedge_holds(result, "upper", distance)
    own = stored(result, "upper").maps([[0.1] * 10]).own_moves
    assert np.shape(own.targets)[2] == 10


@pytest.mark.slow
@pytest.mark.parametrize(("name", "guarantee"), [("two_straddles", "pathwise"), ("cube_straddles_2", "sampled")])
def test_references_that_are_not_allowed_to_split(name, guarantee):
    case = REFERENCES[name]
    asked = {**case["request"], "payoff": f"max({case['request']['payoff']}, -1)"}
    result = solve(asked, method="neural", tolerance=0.05, time_limit=600)
    for side in SIDES:
        assert_close(getattr(result, side), side, case[side], width_of(case), 0.02, 0.05, guarantee)
        assert_hedge_holds(result, side, straddles)


@pytest.mark.slow
def test_the_dearest_basket_over_all_dependences_moves_as_one_asset_and_repeats_exactly():
    asked = request({"type": "basket_call", "strike": 1}, [per_asset(*[lognormal()] * 3)], sides=["upper"])
    first, second = (solve(asked, method="neural", tolerance=0.03, time_limit=600) for _ in range(2))
    call = 2 * ndtr(0.1) - 1
    assert first.upper.converged
    assert first.upper == second.upper
    assert_close(first.upper, "upper", call, call, 0.01, 0.03, "pathwise")
    assert_hedge_holds(first, "upper", lambda paths: np.maximum(paths.mean(axis=(1, 2)) - 1, 0))


@pytest.mark.slow
def test_a_spread_option_on_a_known_joint_law_has_margrabes_price_and_no_width():
    marginals = [{**lognormal(100, [0.2, 0.3], years), "correlation": [[1, 0.5], [0.5, 1]]} for years in (1, 2)]
    result = solve(request({"type": "spread_call"}, marginals), time_limit=600)
    price = 100 * (2 * ndtr(np.sqrt(0.07 * 2) / 2) - 1)
    for side in SIDES:
        assert getattr(result, side).converged
        assert_close(getattr(result, side), side, price, price, 0.001, 0.001)
