"""Products against their term sheets, followed date by date."""

import numpy as np
import pytest

from motbounds import MotboundsError
from motbounds.payoffs import compile_path_payoff
from motbounds.payoffs.decided import decided_value
from motbounds.spec import parse_request
from tests.cases import lognormal
from tests.trades.support import build

FACTORS = [0.99, 0.97, 0.94, 0.9]
LEVELS = [90, None, 95, 100]
NOTE = {"type": "autocallable", "initial": 100, "coupon": 0.03, "protection": 0.95}
PATHS = 5.0 * np.random.default_rng(0).integers(16, 24, (400, 4))  # Many lie exactly at a level.


def knock(path, is_in, rebate=2, at_event=True):
    for date, (price, level) in enumerate(zip(path, LEVELS, strict=True)):
        if level and price <= level:
            return [(3, max(105 - path[-1], 0))] if is_in else [(date if at_event else 3, rebate)]
    return [(3, rebate if is_in else max(105 - path[-1], 0))]


def note(path, calls, coupons_at=None, memory=True, initial=100, start=0):
    flows, due = [], 0
    for date in range(start, 4):
        performance, due = path[date] / initial, due * memory + 0.03
        is_called = calls[date] and performance >= calls[date]
        if performance >= coupons_at if coupons_at else is_called:
            flows, due = [*flows, (date, due)], 0
        if is_called:
            return [*flows, (date, 1)]
    return [*flows, (3, 1 if performance >= 0.95 else performance)]


PUT = {"type": "barrier_put", "strike": 105, "barrier": LEVELS, "rebate": 2}
STEPPED = [None, 1.1, 1.05, 1.0]
PHOENIX = {**NOTE, "pay": "at_event", "barrier": STEPPED, "coupon_barrier": 0.9}
CASH_FLOWS = [
    ({**PUT, "knock": "down_and_in"}, lambda s: knock(s, True)),
    ({**PUT, "knock": "down_and_out"}, lambda s: knock(s, False)),
    ({**PUT, "knock": "down_and_out", "pay": "at_expiry"}, lambda s: knock(s, False, at_event=False)),
    ({"type": "one_touch", "barrier": 110, "direction": "up"}, lambda s: [(t, 1) for t in range(4) if s[t] >= 110][:1]),
    (NOTE, lambda s: [(3, amount) for _, amount in note(s, [1] * 4)]),
    ({**NOTE, "pay": "at_event", "first_call": 3}, lambda s: note(s, [None, None, 1, 1])),
    ({**NOTE, "pay": "at_event", "memory": False}, lambda s: note(s, [1] * 4, memory=False)),
    ({**NOTE, "pay": "at_event", "initial": None, "strike_date": 1}, lambda s: note(s, [1] * 4, initial=s[0], start=1)),
    (PHOENIX, lambda s: note(s, STEPPED, 0.9, memory=False)),
    ({**PHOENIX, "memory": True}, lambda s: note(s, STEPPED, 0.9)),
    ({"type": "asian_put", "strike": 99, "weights": [1, 0, 1, 2]}, lambda s: [(3, max(99 - s @ [1, 0, 1, 2] / 4, 0))]),
    ({"type": "cliquet", "floor": 0}, lambda s: [(3, np.maximum(s[1:] / s[:-1] - 1, 0).sum())]),
    ({"type": "cliquet", "global_cap": 0.1}, lambda s: [(3, min((s[1:] / s[:-1] - 1).sum(), 0.1))]),
    (
        {"type": "variance_swap", "strike": 0.2, "cap": 0.5, "annualisation": 12},
        lambda s: [(3, min(12 * np.mean(np.diff(np.log(s)) ** 2), 0.25) - 0.04)],
    ),
]


def request(product, past=()):
    marginals = [lognormal(100)] * (4 - len(past))
    return {"payoff": product, "marginals": marginals, "fixings": list(past), "discount_factors": FACTORS[len(past) :]}


@pytest.mark.parametrize("past", [(), (85.0,), (95.0, 110.0), (95.0, 85.0)])
@pytest.mark.parametrize(("product", "flows"), CASH_FLOWS)
def test_cash_is_discounted_from_its_own_date_and_worth_nothing_once_paid(product, flows, past):
    problem, _ = build(request({**product, "notional": 10}, past))
    ahead = PATHS[:, len(past) :]
    expected = [
        sum(10 * FACTORS[date] * amount for date, amount in flows(np.r_[past, path]) if date >= len(past))
        for path in ahead
    ]
    np.testing.assert_allclose(problem.discount_factor * problem.payoff(ahead[..., None]), expected, atol=1e-12)


@pytest.mark.parametrize("product", [NOTE, {**PUT, "barrier": 80, "knock": "down_and_out"}])
def test_a_year_of_daily_dates_needs_only_a_flag(product):
    problem, _ = build({"payoff": product, "marginals": [{"type": "free"}] * 259 + [lognormal(100)]})
    assert problem.automaton.most_registers == 0
    assert max(map(len, problem.automaton.dates)) == 2


def test_a_product_can_still_be_written_out_as_one_expression():
    product = parse_request(request({**PHOENIX, "memory": True})).payoff
    text = product.expression(4, 1).replace("coupon", "0.03").replace("initial", "100").replace("protection", "0.95")
    written, named = (compile_path_payoff(each, 4, 1)(PATHS[..., None]) for each in (text, product))
    np.testing.assert_array_equal(written, named)


def test_early_cash_is_refused_where_only_the_last_date_has_a_discount_factor():
    with pytest.raises(MotboundsError) as refusal:
        build({**request(PHOENIX), "discount_factors": None, "discount_factor": 0.9})
    assert refusal.value.pointer == "/discount_factors"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("(min(85, s1, s2) > 90) * max(s2 - 100, 0)", 0),
        ("max(50 - (200 + s1 + s2) / 4, 0) + 1", 1),
        ("min(0.3 + log(s2 / s1) ** 2, 0.25)", 0.25),
        ("where(abs(s1 - s2) == -1, s1, 2)", 2),
        ("(min(95, s1, s2) > 90) * max(s2 - 100, 0)", None),
        ("1 / (s1 - 100) > 1", None),
        ("(s1 - 100) ** 2 < 1", None),
        ("s1 == 100", None),
        ("0 * log(s1 - 100)", None),
    ],
)
def test_a_payoff_is_decided_only_if_no_price_can_change_it(text, value):
    assert decided_value(compile_path_payoff(text, 2, 1), np.full((2, 1), 1e-60), np.full((2, 1), 1e60)) == value
