"""A schedule and a market resolve to the dates, curves and constants that a desk would work out by hand."""

import numpy as np
import pytest

from motbounds.market.schedule import fixing_dates
from motbounds.spec.term_sheet import Schedule
from tests.trades.support import EXPIRIES, SPOT, TODAY, build, on_curves, refusal, sheet

ASIAN = {"type": "asian_call", "strike": 100}
MAY, AUGUST = "2026-05-15", "2026-08-14"


@pytest.mark.parametrize(
    ("start", "end", "every", "fields", "expected"),
    [
        ("01-31", "04-30", "1M", {"roll": "none"}, "01-31 02-28 03-31 04-30"),
        ("01-31", "05-31", "2M", {}, "01-30 03-31 05-29"),
        ("01-31", "05-31", "2M", {"roll": "following"}, "02-02 03-31 06-01"),
        ("02-15", "03-15", "1M", {"roll": "preceding", "holidays": ["2026-02-13"]}, "02-12 03-13"),
        ("02-02", "02-19", "1W", {"holidays": ["2026-02-16"]}, "02-02 02-09 02-17 02-19"),
        ("02-12", "02-18", "1D", {"holidays": ["2026-02-16"]}, "02-12 02-13 02-17 02-18"),
        ("02-14", "02-21", "2D", {}, "02-16 02-18 02-20 02-23"),
        ("02-07", "02-15", "1W", {}, "02-09 02-16"),
        ("02-02", "02-02", "3M", {}, "02-02"),
    ],
)
def test_dates_are_counted_from_the_start_and_rolled(start, end, every, fields, expected):
    schedule = Schedule(start=f"2026-{start}", end=f"2026-{end}", every=every, **fields)
    assert fixing_dates(schedule) == [f"2026-{day}" for day in expected.split()]


def test_curves_are_log_linear_and_past_dates_stay_in_the_schedule():
    dates = ["2025-12-15", "2026-02-14", MAY, "2026-07-17"]
    _, notes = build(sheet(ASIAN, dates, {"spot": SPOT}, fixings={dates[0]: 97}, payment_date=AUGUST))
    found = notes.schedule
    assert found.dates == dates
    expected = np.array([(97, 0), *map(on_curves, dates[1:])])
    np.testing.assert_allclose(np.c_[found.forwards, found.discount_factors], expected, rtol=1e-9)
    assert found.payment_discount_factor == pytest.approx(on_curves(AUGUST)[1])


@pytest.mark.parametrize(
    ("dates", "expiries", "added"),
    [
        ([MAY], None, ["2026-04-17", "2026-07-17"]),
        (["2026-02-16"], None, ["2026-04-17"]),
        (["2026-07-17", AUGUST], None, ["2027-01-15"]),
        ([MAY], ["2027-01-15"], ["2027-01-15"]),
    ],
)
def test_the_expiries_that_bear_on_a_trade_are_dates_that_it_does_not_read(dates, expiries, added):
    problem, notes = build(sheet("s1", dates, {"expiries": expiries}))
    days = notes.schedule.path_dates
    assert days == sorted(dates + added)
    assert [each.is_free for each in problem.marginals] == [day not in EXPIRIES for day in days]
    assert problem.payoff(np.arange(len(days), dtype=float)[:, None]) == days.index(dates[0])


def test_a_fixing_today_is_the_spot_and_a_later_one_is_passed_over():
    problem, notes = build(sheet("s1 + s2", [TODAY, "2026-04-17"], {"spot": 99}, fixings={"2026-04-17": 5}))
    assert problem.payoff(np.ones((1, 1))) == 100
    assert any("2026-04-17 was passed over" in warning for warning in notes.warnings)


def test_a_spot_that_is_left_out_comes_from_the_forwards():
    assert build(sheet("s1", [MAY]))[1].schedule.spot == pytest.approx(100.5**2 / 102)


def test_forward_volatility_is_a_variance_for_each_step_added_expiries_included():
    problem, _ = build(sheet("s1", [MAY], request={"assumptions": {"forward_volatility": [0.1, 0.3]}}))
    np.testing.assert_allclose(problem.constraints.step_variance, np.outer([28 / 365, 63 / 365], [0.01, 0.09]))


def test_the_past_is_outside_the_limit_on_dates():
    rule = {"start": "2023-01-02", "end": "2026-01-30", "every": "1D"}
    past = [day for day in fixing_dates(Schedule(**rule)) if day <= TODAY]
    swap = {"type": "variance_swap", "strike": 0.1}
    problem, notes = build(sheet(swap, fixings={day: 100 + at % 2 for at, day in enumerate(past)}, **rule))
    assert (len(past), len(problem.dates)) == (795, 11)
    expected = 252 / (len(notes.schedule.dates) - 1) * 794 * np.log(1.01) ** 2 - 0.01
    assert problem.payoff(np.full((11, 1), 100.0)) == pytest.approx(expected)


def test_each_asset_may_have_its_own_market():
    note = {"type": "autocallable", "strike_date": "2025-12-15", "coupon": 0.05, "protection": 0.6}
    asked = sheet(note, ["2025-12-15", MAY], fixings={"2025-12-15": [80, 125]})
    problem, notes = build({**asked, "market": [asked["market"], {**asked["market"], "dataset": "other"}]})
    assert notes.schedule.path_dates == ["2026-04-17", MAY, "2026-09-18"]
    assert [each.expiry.expiry for each in problem.dates[-1].assets] == ["2026-07-17", "2026-09-18"]
    paths = np.array([[[1, 1], [90, 130], [1, 1]], [[1, 1], [90, 50], [1, 1]]], dtype=float)
    np.testing.assert_allclose(problem.payoff(paths), [1.05, 0.4])


BARRIER = {"type": "barrier_put", "strike": 100, "barrier": [80, 80, 80], "knock": "down_and_in"}


@pytest.mark.parametrize(
    ("wrong", "pointer", "says"),
    [
        (sheet(ASIAN, ["2025-12-15", MAY]), "/schedule/fixings", "2025-12-15"),
        (sheet(ASIAN, [AUGUST, MAY]), "/schedule/dates/1", "earliest first"),
        (sheet(ASIAN, [MAY, MAY]), "/schedule/dates/1", "repeats"),
        (sheet(ASIAN, ["15/05/2026"]), "/schedule/dates/0", "2025-06-20"),
        (sheet(ASIAN, [MAY], fixings={"2025-02-30": 1}), "/schedule/fixings/2025-02-30", "2025-06-20"),
        (sheet(ASIAN, [MAY, "2027-01-18"]), "/schedule/dates/1", "after the last expiry, 2027-01-15"),
        (sheet(ASIAN, [MAY], {"expiries": ["2026-04-17"]}), "/schedule/dates/0", "market/expiries"),
        (sheet(ASIAN, [MAY], {"expiries": ["2026-07-18"]}), "/market/expiries/0", "2026-07-17"),
        (sheet(ASIAN, [MAY], {"quote_date": None}), "/market/quote_date", "required"),
        (sheet(ASIAN, [MAY], {"dataset": "gone"}), "/market/dataset", "no dataset"),
        (sheet(ASIAN, [MAY], {"forwards": {"2026-07-17": 130}}), "/market", "2026-07-17"),
        (sheet(ASIAN, [AUGUST], payment_date=MAY), "/schedule/payment_date", "before the last fixing"),
        (sheet(ASIAN, start=MAY, end=AUGUST, every="monthly"), "/schedule/every", "3M"),
        (sheet(ASIAN, start=MAY, every="1M"), "/schedule/end", "missing"),
        (sheet(ASIAN, start="2026-01-19", end="2027-02-15", every="1D"), "/schedule", "260"),
        (sheet(BARRIER, [MAY, AUGUST]), "/payoff/barrier", "3 entries in barrier, for 2 dates"),
        (sheet({**ASIAN, "weights": [1]}, [MAY, AUGUST]), "/payoff/weights", "for 2 dates"),
        (sheet("s3", [MAY, AUGUST]), "/payoff", "two dates"),
        (sheet("s1", [MAY], request={"information": [{"payoff": "s2", "bid": 1}]}), "/information/0/payoff", "s2"),
        (sheet("s1", [MAY], request={"assumptions": {"moves": [0.1, 0.2]}}), "/assumptions/moves", "leaves out 0"),
        (sheet("s1", [MAY], request={"discount_factors": [1]}), "/discount_factors", "schedule"),
        ({"payoff": "s1", "schedule": {"dates": [MAY]}}, "/market", "required"),
    ],
)
def test_bad_input_is_refused_at_its_entry(wrong, pointer, says):
    error = refusal(wrong)
    assert error.pointer == pointer
    assert says in error.detail
