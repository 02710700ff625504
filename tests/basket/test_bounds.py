"""Bounds from laws, from bids and asks, and with information, against formulas and a dense program."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq, linprog
from scipy.stats import norm

from motbounds import MotboundsError
from tests.basket.support import (
    DISCOUNT,
    FORWARD,
    PAYOFFS,
    REFERENCES,
    audit,
    audited,
    chains,
    laws,
    solve,
    volatilities,
)
from tests.cases import SIDES, discrete, lognormal
from tests.harness import running_service
from tests.market.support import black

PAYS = {
    "spread_2": lambda s: np.maximum(s[:, 0] - s[:, 1], 0),
    "worst_of_put_3": PAYOFFS["worst"][1],
    "basket_call_30": lambda s: np.maximum(s.mean(1) - 1.05, 0),
}


def assert_meets(result, share=0.005, **bounds):
    width = bounds["upper"] - bounds["lower"] if len(bounds) == 2 else bounds["upper"] / 4
    for side, bound in bounds.items():
        found = getattr(result, side)
        assert found.converged, result.warnings
        assert -1e-6 * max(bound, 1) <= SIDES[side] * (found.hedge_cost - bound) <= share * width
        assert abs(found.value - bound) <= share * width


@pytest.mark.parametrize("name", REFERENCES)
def test_reference(name):
    case = REFERENCES[name]
    assets = case["request"]["marginals"][0]["assets"]
    result = audited(solve(case["request"]["payoff"], assets, solver={"tolerance": 0.005}), assets, PAYS[name])
    assert result.method == "lp" and result.lower.converged
    assert_meets(result, **{side: case[side] for side in SIDES if case[side] is not None})


@pytest.mark.parametrize("count", [6, pytest.param(50, marks=pytest.mark.slow)])
def test_a_worst_of_put_has_the_frechet_bounds(count):
    forwards, deviations, levels = 1 + 0.1 * np.sin(np.arange(count)), volatilities(count), np.arange(0.5, 1e4) / 1e4
    below = norm.cdf(np.log(levels[:, None] / forwards) / deviations + deviations / 2)
    assets = [lognormal(*own) for own in zip(forwards, deviations, strict=True)]
    result = audited(solve({"type": "worst_of_put", "strike": 1}, assets), assets, PAYOFFS["worst"][1])
    assert_meets(result, 1e-4, lower=below.max(axis=1).mean(), upper=below.sum(axis=1).clip(max=1).mean())


def test_a_basket_with_weights_of_both_signs_is_dearest_when_its_terms_move_as_one():
    weights, deviations = np.array([1.0, -0.5, 2.0, -1.5, 0.0]), volatilities(5)

    def strikes(score):
        return np.exp(np.sign(weights) * deviations * score - deviations**2 / 2)

    score = brentq(lambda score: weights @ strikes(score) - 1.2, -5, 5)
    options = zip(weights, strikes(score), deviations, strict=True)
    upper = sum(abs(w) * black(1, strike, own, "call" if w > 0 else "put") for w, strike, own in options)
    payoff = {"type": "basket_call", "strike": 1.2, "weights": weights.tolist()}
    result = solve(payoff, laws(5), sides=["upper"], discount_factor=0.9)
    assert_meets(audited(result, laws(5), lambda s: np.maximum(s @ weights - 1.2, 0)), 1e-4, upper=0.9 * upper)


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("basket", 10),
        ("note", 4),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in (("basket", 3), ("collar", 30), ("range", 12), ("mixed", 3))
        ),
    ],
)
def test_hedge_and_model_agree(name, count):
    result = audited(solve(PAYOFFS[name][0], laws(count)), laws(count), PAYOFFS[name][1])
    assert result.lower.converged and result.upper.converged, result.warnings


@pytest.mark.parametrize("name", ["basket", "mixed"])
def test_a_solve_that_is_cut_short_still_has_a_proved_hedge(name):
    result = audited(solve(PAYOFFS[name][0], laws(3), solver={"time_limit": 1e-3}), laws(3), PAYOFFS[name][1])
    assert not result.lower.converged
    assert "hedge_cost is safe" in result.warnings[0]


def within_quotes(quotes, payoff):
    """HiGHS over all pairs of prices, on a grid that holds the strikes and the payoff's kinks."""
    axis = np.append(np.arange(0.0, 251.0, 5.0), [1000.0, 6000.0])
    points = np.array(list(itertools.product(axis, axis)))
    rows, limits = [], []
    for prices, own in zip(points.T, quotes, strict=True):
        for (_, strike, right), (bid, ask) in own.items():
            pays = DISCOUNT * np.maximum((prices - strike) * (1 if right == "call" else -1), 0)
            rows, limits = [*rows, -pays, pays], [*limits, -bid, ask]
    means = {"A_eq": [np.ones(len(points)), *points.T], "b_eq": [1, FORWARD, FORWARD]}
    return {
        s: -sign * linprog(-sign * DISCOUNT * payoff(points), rows, limits, **means).fun for s, sign in SIDES.items()
    }


@pytest.mark.parametrize(
    ("text", "payoff"),
    [
        ("max(mean(s1) - 100, 0)", lambda s: np.maximum(s.mean(1) - 100, 0)),
        ("max(95 - min(s1), 0)", lambda s: np.maximum(95 - s.min(1), 0)),
        pytest.param(
            "max(s1[0] - s1[1] - 5, 0)", lambda s: np.maximum(s[:, 0] - s[:, 1] - 5, 0), marks=pytest.mark.slow
        ),
    ],
)
def test_bids_and_asks_give_the_dense_programs_bounds_with_a_hedge_in_listed_options(text, payoff):
    assets, datasets, quotes = chains(2)
    result = audited(solve(text, assets, datasets, {"tolerance": 0.005}), assets, payoff, quotes=quotes)
    assert result.lower.tails == result.upper.tails == "settled"
    assert_meets(result, **within_quotes(quotes, payoff))


def test_both_sides_of_a_basket_of_ten_chains_close():
    assets, datasets, quotes = chains(10)
    result = solve({"type": "basket_call", "strike": 100}, assets, datasets)
    audited(result, assets, lambda s: np.maximum(s.mean(1) - 100, 0), quotes=quotes)
    assert result.lower.converged and result.upper.converged
    assert result.lower.hedge_cost == pytest.approx(DISCOUNT * (FORWARD - 100), abs=0.005 * result.scale)


@pytest.mark.slow
def test_quotes_do_not_bound_a_product_of_prices():
    assets, datasets, _ = chains(2)
    result = solve("s1[0] * s1[1]", assets, datasets, sides=["upper"])
    assert (result.upper.converged, result.upper.tails) == (False, "domain_dependent")


def test_a_quote_of_the_payoff_itself_is_its_bounds():
    text, payoff = PAYOFFS["basket"]
    result = solve(text, laws(5), information=[{"payoff": text, "bid": 0.05, "ask": 0.06}], discount_factor=0.9)
    assert_meets(audited(result, laws(5), payoff, [(payoff, 0.05, 0.06)]), lower=0.05, upper=0.06)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("count", "quoted", "bid", "ask"),
    [(10, PAYOFFS["basket"], 0.07, 0.075), (2, ("s1[0] * s1[1]", lambda s: s[:, 0] * s[:, 1]), 1.005, 1.01)],
)
def test_an_index_option_or_a_correlation_narrows_the_bounds(count, quoted, bid, ask):
    text, entry = "max(mean(s1) - 1.05, 0)", {"payoff": quoted[0], "bid": bid, "ask": ask}
    result = solve(text, laws(count), information=[entry])
    audited(result, laws(count), PAYS["basket_call_30"], [(quoted[1], bid, ask)])
    assert result.lower.converged and result.upper.converged
    assert result.scale < 0.9 * solve(text, laws(count)).scale
    for side in SIDES:
        values = quoted[1](result.extremal(side).paths_array(400_000)[:, 0])
        assert bid - 0.01 * values.std() <= values.mean() <= ask + 0.01 * values.std()


def test_information_that_no_dependence_meets_is_an_arbitrage():
    entries = [{"payoff": "s1[0]", "ask": 2}, {"payoff": PAYOFFS["basket"][0], "bid": 0.2}]
    with pytest.raises(MotboundsError) as refusal:
        solve(PAYOFFS["worst"][0], laws(3), information=entries)
    assert (refusal.value.code, refusal.value.pointer) == ("arbitrage", "/information/1")


def test_a_smooth_payoff_beside_information_is_refused_with_the_reason():
    with pytest.raises(MotboundsError, match="information/0/payoff to be piecewise linear"):
        solve(PAYOFFS["worst"][0], laws(3), information=[{"payoff": "exp(s1[0])", "ask": 9}])


def test_an_asset_with_one_price_only_moves_the_strike():
    assets = [lognormal(), discrete([0.8], [1.0])]
    result = solve(PAYOFFS["basket"][0], assets)
    for side in SIDES:
        assert getattr(result, side).converged
        assert getattr(result, side).hedge_cost == pytest.approx(black(1, 1.2, 0.2, "call") / 2, abs=1e-4)


@pytest.mark.slow
def test_the_services_replies_pass_the_checker():
    case = REFERENCES["worst_of_put_3"]
    with running_service() as service:
        job = service.post("/v1/bounds", params={"wait": 120}, json=case["request"]).json()
        for side in SIDES:
            hedge, drawn = (
                service.get(f"/v1/jobs/{job['id']}/{part}", params={"side": side, **more}).json()
                for part, more in (("hedge", {}), ("paths", {"count": 5000}))
            )
            assets, paths = case["request"]["marginals"][0]["assets"], np.array(drawn["paths"])[:, 0]
            audit(job["result"][side], side, hedge, paths, assets, PAYS["worst_of_put_3"])
