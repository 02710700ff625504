"""Bounds that assume only the quotes."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from motbounds import MotboundsError
from motbounds.solution.solution import Solution
from tests.cases import REFERENCES, discrete, lognormal
from tests.market import support
from tests.market.support import DECEMBER, EARLY, JUNE, LATE, TERMS, audit, black_quotes, marginals, price, read

PAYOFFS = {
    "max(s2 - s1, 0)": lambda s1, s2: np.maximum(s2 - s1, 0),
    "max(105 - (s1 + s2) / 2, 0)": lambda s1, s2: np.maximum(105 - (s1 + s2) / 2, 0),
    "clip(s2 / s1 - 1, -0.1, 0.1)": lambda s1, s2: np.clip(s2 / s1 - 1, -0.1, 0.1),
    "(s1 > 103) * (s2 < 95)": lambda s1, s2: 1.0 * (s1 > 103) * (s2 < 95),
    "s2 > s1": lambda s1, s2: 1.0 * (s2 > s1),
}


def test_spx_forward_start_call_meets_the_reference_with_a_hedge_at_the_files_quotes():
    data = support.market_file(support.SPX)
    result = price(read(data), marginals([JUNE, DECEMBER]))
    assert [terms.forward for terms in result.expiries] == pytest.approx([1282.5, 1272.5], abs=0.3)
    assert [terms.discount_factor for terms in result.expiries] == pytest.approx([0.998, 0.996], abs=5e-4)
    assert (result.method, result.repairs) == ("lp", [])
    for name, reference in (("lower", 29.2), ("upper", 96.6)):
        side = getattr(result, name)
        assert side.converged
        assert [side.value, side.hedge_cost] == pytest.approx([reference] * 2, abs=0.01 * (96.6 - 29.2))
        audit(result, name, support.spx_quotes(data), PAYOFFS["max(s2 - s1, 0)"])


@pytest.mark.parametrize("payoff", PAYOFFS)
def test_the_trades_cover_the_payoff_on_every_path(payoff):
    quotes = black_quotes()
    result = price(quotes, payoff=payoff)
    for side in ("lower", "upper"):
        assert getattr(result, side).converged, result.warnings
        audit(result, side, quotes, PAYOFFS[payoff])


@pytest.mark.parametrize("martingale", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_agrees_with_a_dense_program(martingale):
    payoff = "max(s2 - s1, 0)"
    quotes, terms = black_quotes(), {expiry: TERMS[expiry][1:] for expiry in TERMS}
    low, high = support.dense_bounds(quotes, terms, PAYOFFS[payoff], 101, 2.5, martingale)
    result = price(quotes, payoff=payoff, martingale=martingale)
    assert [result.lower.value, result.upper.value] == pytest.approx([low, high], abs=0.01 * (high - low))
    assert result.lower.hedge_cost <= low < high <= result.upper.hedge_cost


def test_a_listed_option_is_worth_its_own_bid_and_ask():
    quotes = black_quotes()
    result = price(quotes, payoff="max(s2 - 110, 0)")
    assert [result.lower.value, result.upper.value] == pytest.approx(quotes[LATE, 110, "call"], abs=1e-5)


def test_a_side_that_the_quotes_leave_unbounded_is_said_to_be():
    result = price(black_quotes(), payoff="(s2 - s1)**2")
    assert (result.upper.converged, result.upper.tails) == (False, "unbounded")
    assert any("upper side is unbounded" in warning for warning in result.warnings)
    assert (result.lower.converged, result.lower.tails) == (True, "settled")


@pytest.mark.parametrize("payoff", ["-log(s2)", "max(s2 - 5000, 0)**2", "s2 * log(s2)"])
def test_slow_or_distant_growth_is_not_taken_for_a_bound(payoff):
    result = price(black_quotes(), payoff=payoff, sides=["upper"])
    assert not result.upper.converged
    assert any("where the domain is cut" in warning for warning in result.warnings)


def test_the_domain_widens_until_a_bound_with_no_quoted_tails_settles():
    # Above the last strike a call can keep all of that option's value, but only with mass ever farther out.
    quotes = black_quotes([90.0, 100.0, 110.0])
    result = price(quotes, payoff="max(s2 - 200, 0)")
    assert result.upper.converged
    assert result.upper.value == pytest.approx(quotes[LATE, 110, "call"][1], rel=0.005)
    audit(result, "upper", quotes, lambda s1, s2: np.maximum(s2 - 200, 0))


def test_a_solve_that_runs_out_of_time_is_unconverged_but_its_hedge_holds():
    quotes = black_quotes()
    result = price(quotes, solver={"time_limit": 1e-3})
    for side in ("lower", "upper"):
        assert not getattr(result, side).converged
        audit(result, side, quotes, PAYOFFS["max(s2 - s1, 0)"])


def test_a_stored_side_serves_its_hedge_maps_and_paths():
    result = price(black_quotes(), sides=["upper"])
    stored = Solution.from_bytes(result.extremal("upper").to_bytes())
    assert stored.hedge() == result.extremal("upper").hedge()
    maps = stored.maps()
    assert np.sum(np.multiply(maps.targets, maps.weights), axis=1) == pytest.approx(np.array(maps.points) * 102 / 101)
    s1, s2 = np.array(stored.paths(100_000).paths).T
    assert 0.96 * np.maximum(s2 - s1, 0).mean() == pytest.approx(result.upper.model_price, rel=0.03)


@settings(max_examples=10, deadline=None, derandomize=True)
@given(st.integers(0, 2**32), st.sampled_from(list(PAYOFFS)[:3]))
def test_dropping_quotes_or_widening_spreads_never_narrows_the_interval(seed, payoff):
    rng, quotes = np.random.default_rng(seed), black_quotes()
    fewer = {key: quote for key, quote in quotes.items() if rng.random() < 0.6}
    wider = {key: (bid * rng.uniform(0.9, 1), ask + rng.uniform(0, 0.2)) for key, (bid, ask) in quotes.items()}
    base, *looser = (price(chain, marginals(known=True), payoff) for chain in (quotes, fewer, wider))
    for result in looser:
        assert result.lower.hedge_cost <= base.lower.value
        assert result.upper.hedge_cost >= base.upper.value
        assert result.lower.value <= base.lower.value + 0.002 * base.scale
        assert result.upper.value >= base.upper.value - 0.002 * base.scale


def test_black_scholes_prices_approach_the_lognormal_bounds_as_strikes_are_added():
    case = REFERENCES["forward_start_straddle"]
    dates = case["request"]["marginals"]
    terms = {e: (m["maturity"], m["forward"], 1.0) for e, m in zip(TERMS, dates, strict=True)}
    misses = []
    for count in (6, 16, 61):
        strikes = dates[0]["forward"] * np.geomspace(0.4, 2.4, count)
        quotes = black_quotes(strikes, 0.0, [m["volatility"] for m in dates], terms)
        result = price(quotes, payoff=case["request"]["payoff"])
        assert [e.forward for e in result.expiries] == pytest.approx([m["forward"] for m in dates], rel=1e-9)
        misses.append(np.array([case["lower"] - result.lower.value, result.upper.value - case["upper"]]))
    misses = np.array(misses) / (case["upper"] - case["lower"])
    assert np.all(np.diff(misses, axis=0) < 0)
    assert np.all((misses[-1] > 0) & (misses[-1] < 0.01))


def test_a_file_with_one_expiry_goes_with_a_law_at_the_other_date():
    rows = [f"{k},{right},{bid},{ask}" for (e, k, right), (bid, ask) in black_quotes().items() if e == LATE]
    table, law = read("\n".join(["strike,type,bid,ask", *rows])), lognormal(101, 0.2, 0.5)
    mixed = price(table, [law, *marginals([LATE])])
    known = price(table, [law, lognormal(102, 0.2, 1.0)], solver={"method": "lp"}, discount_factor=0.96)
    quoted = price(black_quotes())
    assert mixed.lower.converged and mixed.upper.converged
    assert quoted.lower.value < mixed.lower.value < known.lower.value
    assert known.upper.value < mixed.upper.value < quoted.upper.value
    assert {held.expiry for held in mixed.extremal("upper").hedge().positions} == {LATE}


def test_atoms_at_the_other_date_are_met_exactly():
    result = price(black_quotes(), [*marginals([EARLY]), discrete([31, 81, 121, 171], [0.1, 0.4, 0.4, 0.1])])
    assert result.lower.converged and result.upper.converged
    assert set(np.round(result.extremal("lower").paths(2000).paths, 6)[:, 1]) == {31, 81, 121, 171}


@pytest.mark.parametrize(
    ("fields", "pointer", "says"),
    [
        ({"dates": marginals([EARLY, "2026-12-19"])}, "/marginals/1/expiry", f"{EARLY}, {LATE}"),
        ({"dates": marginals([EARLY, 1.0])}, "/marginals/1/expiry", "Choose from its dates"),
        ({"dates": marginals([EARLY, True])}, "/marginals/1/expiry", "an ISO date"),
        ({"dates": marginals([LATE, EARLY])}, "/marginals/1/expiry", "earliest first"),
        ({"dates": marginals(forward=1e6)}, "/marginals/0/forward", "same unit"),
        ({"solver": {"method": "neural"}}, "/solver/method", '"fitted"'),
        ({"payoff": "log(s2 - 50)"}, "/payoff", "cannot rule that path out"),
    ],
)
def test_a_wrong_request_names_its_field_and_the_mend(fields, pointer, says):
    with pytest.raises(MotboundsError) as caught:
        price(black_quotes(), **fields)
    assert caught.value.pointer == pointer
    assert says in caught.value.detail
