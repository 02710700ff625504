"""Bounds for term sheets and trades in mid-life."""

import numpy as np
import pytest

import motbounds
from motbounds.solution.solution import Solution
from tests.cases import SIDES, assert_matches, discrete, lognormal
from tests.market.support import SPX, black, market_file, read
from tests.trades.support import (
    REFERENCES,
    TODAY,
    VOLATILITY,
    build,
    costs,
    on_curves,
    price,
    random_martingale,
    refusal,
    sheet,
    years,
)

PAST = {"2025-11-14": 96.0, "2025-12-15": 104.0}
DATES = [*PAST, "2026-05-15", "2026-07-17"]


@pytest.mark.parametrize(
    "name",
    [
        "autocallable_paid_when_called",
        "bermudan_discounted",
        "bermudan_6",
        pytest.param("spx_term_sheet", marks=pytest.mark.slow),
    ],
)
def test_reference(name):
    case = REFERENCES[name]
    datasets = {f"market/{SPX}": read(market_file(SPX))} if "market" in case["request"] else {}
    result = motbounds.price(case["request"], datasets=datasets)
    assert_matches(result.model_dump(), case, value=0.01)
    assert {side.guarantee for side in result.sides.values()} == {"pathwise"}


SEASONED = [
    ({"type": "asian_call", "strike": 100}, "max((200 + s1 + s2) / 4 - 100, 0)"),
    ({"type": "lookback_put", "strike": 100}, "100 - min(96, s1, s2)"),
    (
        {"type": "barrier_call", "strike": 100, "barrier": 95, "knock": "down_and_out"},
        "(min(s1, s2) > 95) * max(s2 - 100, 0)",
    ),
    (
        {"type": "variance_swap", "strike": 0.2, "cap": 0.3, "annualisation": 6},
        "min(2 * (log(104 / 96)**2 + log(s1 / 104)**2 + log(s2 / s1)**2), 0.09) - 0.04",
    ),
]


@pytest.mark.parametrize("dates", [["2026-04-17", "2026-07-17"], pytest.param(DATES[2:], marks=pytest.mark.slow)])
@pytest.mark.parametrize(("product", "written"), SEASONED)
def test_a_seasoned_trade_equals_the_expression_with_its_past_written_in(product, written, dates):
    seasoned, expected = price(sheet(product, [*PAST, *dates], fixings=PAST)), price(sheet(written, dates))
    assert costs(seasoned) == pytest.approx(costs(expected), abs=0.01 * expected.scale)


NOTE = {"type": "autocallable", "initial": 100, "coupon": 0.05, "protection": 0.6}
TOUCH = {"type": "one_touch", "barrier": 104, "direction": "up"}


@pytest.mark.parametrize(
    ("asked", "value"),
    [
        (sheet(NOTE, DATES, fixings=PAST), 0),
        (sheet({**NOTE, "pay": "at_expiry"}, DATES, fixings=PAST), 1.1 * 0.975),
        (sheet(TOUCH, DATES, fixings=PAST), 0),
        (sheet(TOUCH, [TODAY, "2026-07-17"], {"spot": 104}), 1),
        (sheet({"type": "asian_put", "strike": 50}, DATES, fixings=PAST), 0),
        (sheet("s2 - s1", [*PAST], fixings=PAST, payment_date="2026-04-17"), 8 * 0.99),
        (sheet("s2 - s1", [*PAST], fixings=PAST), 0),
    ],
)
def test_a_decided_trade_is_cash_and_uses_no_quotes(asked, value):
    result = price(asked)
    assert costs(result) == pytest.approx((value, value))
    assert not result.expiries
    solution = Solution.from_bytes(result.extremal("upper").to_bytes())
    assert solution.hedge().legs[0].hedge.cash == pytest.approx(value)
    assert solution.discount_factor * solution.pays_array(2 * solution.paths_array(1)) == pytest.approx(value)


def test_a_first_marginal_that_is_a_known_price_can_decide_a_trade():
    marginals = [lognormal(85, 0, 0), lognormal(85, 0.2, 0.5), lognormal(85, 0.2, 1)]
    assert costs(price({"payoff": "(min(s1,s2,s3)>90)*max(s3-100,0)", "marginals": marginals})) == (0, 0)


def test_past_fixings_given_as_marginals_are_refused_with_a_remedy_that_works():
    ahead = [discrete([90, 100, 110], [1, 2, 1]), discrete([80, 90, 100, 110, 120], [1, 2, 2, 2, 1])]
    asked = {"payoff": {"type": "asian_call", "strike": 100}, "marginals": [discrete([96]), discrete([104]), *ahead]}
    detail = refusal(asked).detail
    assert '"fixings": [96, 104]' in detail
    assert "false" not in detail
    assert costs(price({**asked, "marginals": ahead, "fixings": [96, 104]})) == pytest.approx((1.5625, 1.875))


def test_one_fixing_left_on_an_expiry_is_a_listed_option():
    result = price(sheet({"type": "asian_call", "strike": 100}, [*PAST, "2026-07-17"], fixings=PAST))
    call = 0.975 * black(102, 100, VOLATILITY * years("2026-07-17") ** 0.5, "call")
    assert costs(result) == pytest.approx(((call - 0.05) / 3, (call + 0.05) / 3), abs=1e-3)


def test_one_marginal_gives_the_price_under_its_law():
    result = price({"payoff": "max(s1 - 105, 0)", "marginals": [lognormal(100)]})
    assert costs(result) == pytest.approx([black(100, 105, 0.2, "call")] * 2, abs=0.01)


def test_a_payment_date_only_discounts():
    asked = sheet("abs(s2 - s1)", ["2026-04-17", "2026-07-17"])
    later = price({**asked, "schedule": {**asked["schedule"], "payment_date": "2027-01-15"}})
    assert costs(later) == pytest.approx(np.array(costs(price(asked))) * 0.95 / 0.975)


@pytest.mark.parametrize("constraint", ["bid_ask", pytest.param("fitted", marks=pytest.mark.slow)])
def test_the_hedge_covers_the_payoff_and_the_model_of_the_quotes_lies_inside(constraint):
    touch = {"type": "one_touch", "barrier": 110, "direction": "up"}
    result = price(sheet(touch, DATES, {"constraint": constraint}, fixings=PAST))
    days = result.schedule.path_dates
    assert days == ["2026-04-17", *DATES[2:]]
    forwards, factors = np.transpose([on_curves(day) for day in days])
    deviations = VOLATILITY * np.sqrt(np.diff([0, *map(years, days)]))
    shocks = deviations * np.random.default_rng(0).normal(size=(20_000, 3)) - deviations**2 / 2
    paths = forwards * np.exp(shocks.cumsum(axis=1))
    today = np.select([paths[:, 1] >= 110, paths[:, 2] >= 110], factors[1:])
    lower, upper = costs(result)
    assert lower < today.mean() < upper
    for name, sign in SIDES.items():
        assert min(sign * (factors[-1] * result.sides[name].hedge(paths) - today)) >= -1e-9


@pytest.mark.parametrize("seed", range(3))
def test_the_vanilla_lies_between_the_sums_of_a_knock_in_and_its_knock_out(seed):
    paths, masses, marginals = random_martingale(seed)
    option = {"type": "barrier_put", "strike": 102, "barrier": float(np.median(paths))}
    legs = [{"payoff": {**option, "knock": f"down_and_{way}"}, "marginals": marginals} for way in ("in", "out")]
    lower, upper = np.sum([costs(price(leg)) for leg in legs], axis=0)
    assert lower - 1e-9 <= masses @ np.maximum(102 - paths[:, -1], 0) <= upper + 1e-9


def test_a_bermudans_lower_side_is_that_of_a_rule_and_no_less_than_any_european():
    paths, masses, marginals = random_martingale(1)
    factors = np.array([0.99, 0.9, 0.8])
    asked = {"payoff": {"type": "bermudan_put", "strike": 106}, "marginals": marginals}
    result = price(asked | {"discount_factors": factors.tolist()})
    values = factors * np.maximum(106 - paths, 0)
    rule = [-np.inf if level is None else level for level in result.lower.exercise_rule[:-1]]
    by_rule = masses @ np.select(list((paths[:, :-1] < rule).T), list(values.T[:-1]), values[:, -1])
    lower, upper = costs(result)
    assert (masses @ values).max() - 1e-6 <= lower <= by_rule + 1e-9 <= upper + 1e-6
    assert any("may not be sharp" in warning for warning in result.warnings)
    for date in range(3):
        assert min(factors[-1] * result.upper.hedge(paths, [date] * len(paths)) - values[:, date]) >= -1e-9


def test_a_bermudan_may_be_exercised_today():
    problem, notes = build(sheet({"type": "bermudan_put", "strike": 150}, [TODAY, "2026-07-17"], {"spot": 100}))
    assert notes.schedule.path_dates == [TODAY, "2026-07-17"]
    assert problem.discount_factor * problem.exercise[0](np.full((2, 1), 100.0)) == pytest.approx(50)
