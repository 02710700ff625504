"""One invented file for each kind of fault that public files showed, with its right result.

Unless a test says otherwise, a chain holds Black prices with a spread: spot 100, rate 4%, yield 1%, volatility 25%.
The bounds were found independently, on the true terms.
"""

import json
from pathlib import Path

import numpy as np
import pytest

import motbounds
from motbounds import MotboundsError
from motbounds.market.dates import strips_of
from motbounds.spec.market import Quotes
from motbounds.tables import Table
from tests.market.support import black, marginals, price, read

FILES = Path(__file__).parents[1] / "files"
TERMS = {"2026-04-17": (100.7507, 0.990077), "2026-07-17": (101.5071, 0.980252)}
APRIL, JULY = TERMS
YEARS = (0.249315, 0.49863)


def table(number, **options):
    (path,) = (path for path in FILES.glob(f"{number}-*") if "request" not in path.name)
    return Table.from_bytes(read(path.read_bytes(), path.name, **options).to_bytes())


def refusal(number, **options):
    with pytest.raises(MotboundsError) as caught:
        table(number, **options)
    assert caught.value.code == "unreadable_file"
    return caught.value.detail


def strips(chain, expiries=tuple(TERMS), **fields):
    dates = {f"/marginals/{i}": Quotes(**each) for i, each in enumerate(marginals(expiries, **fields))}
    return strips_of(dates, {"chain": chain}, True)


def assert_bounds(chain, bounds, dates=None):
    result = price(chain, dates or marginals(TERMS))
    assert result.lower.converged and result.upper.converged
    assert (result.lower.value, result.upper.value) == pytest.approx(bounds, abs=0.006)
    return result


def assert_true_terms(found, forwards_within=0.01):
    for strip, (forward, discount) in zip(found, TERMS.values(), strict=True):
        assert strip.forward == pytest.approx(forward, abs=forwards_within)
        assert strip.discount == pytest.approx(discount, abs=2e-4)
        assert strip.report.exercise == "european"


def assert_as_the_control(chain, expiries=tuple(TERMS)):
    """The same quotes and terms, which is all that the bounds depend on."""
    assert chain.summary()["expiries"] == pytest.approx(list(expiries))
    for own, control in zip(strips(chain, expiries), strips(table("00")), strict=True):
        assert (own.forward, own.discount) == pytest.approx((control.forward, control.discount), rel=1e-12)
        for field in ("strike", "sign", "bid", "ask"):
            np.testing.assert_allclose(own.quotes[field], control.quotes[field], rtol=1e-12)


def test_00_the_control():
    assert_true_terms(strips(table("00")))
    result = assert_bounds(table("00"), (2.439, 7.000))
    assert result.warnings == []
    assert [(terms.quotes, terms.dropped) for terms in result.expiries] == [(26, 0)] * 2


@pytest.mark.slow
def test_00_the_control_fitted():
    assert_bounds(table("00"), (2.616, 6.555), marginals(TERMS, constraint="fitted"))


@pytest.mark.parametrize("number", ["04a", "05a", "06a", "06b", "07a", "08a", "08b", "09a", "10a", "19"])
def test_as_the_control(number):
    assert_as_the_control(table(number))
    assert table(number).summary()["dropped"] == []
    assert len(table(number).warnings) == (number == "07a")  # Its strikes are in thousandths.


def test_01a_an_adjusted_root_is_not_priced_with_the_standard_one():
    request = json.loads((FILES / "01a-request.json").read_text())
    with pytest.raises(MotboundsError, match=r"'XYZ1'.*another deliverable than 'XYZ'.*91\.3"):
        motbounds.price(request, datasets={"01a-adjusted-root-alone.csv": table("01a")})
    assert strips(table("01a", root="XYZ1"), [JULY])[0].forward == pytest.approx(91.3564, abs=0.01)


def test_01b_an_adjusted_root_does_not_win_by_numbers():
    assert_as_the_control(table("01b"))
    assert [(s.report.roots, s.report.dropped) for s in strips(table("01b"))] == [(["XYZ"], 0), (["XYZ"], 34)]


def test_02_a_loose_discount_factor_is_asked_for():
    for strip in strips(table("02")):
        assert any(
            "do not fix its discount factor" in text and "Set discount_factor" in text for text in strip.warnings
        )
    dates = [marginals([e], forward=f, discount_factor=d)[0] for e, (f, d) in TERMS.items()]
    assert assert_bounds(table("02"), (2.236, 11.985), dates).warnings == []


def test_03_instants_say_that_utc_was_assumed():
    (warning,) = table("03").warnings
    assert "UTC was assumed" in warning and "utc_offset=8" in warning
    assert_as_the_control(table("03", utc_offset=8))
    assert table("03", utc_offset=8).warnings == []


def test_04b_a_brokers_names_and_minus_one():
    assert (table("04b").summary()["expiries"], table("04b").summary()["quotes"]) == ([APRIL, JULY], 84)
    assert_bounds(table("04b"), (2.478, 6.820))


@pytest.mark.slow
def test_05a_after_a_lognormal():
    first = {"type": "lognormal", "forward": 100.7507, "volatility": 0.25, "maturity": 0.2493}
    assert_bounds(table("05a"), (2.494, 6.878), [first, *marginals([JULY])])


def test_05b_two_roots_in_spaced_tickers():
    assert "Set root to one of: 'XYZ', 'XYZE'." in refusal("05b")
    dates = [marginals([e], forward=f, discount_factor=d)[0] for e, (f, d) in TERMS.items()]
    assert_bounds(table("05b", root="XYZ"), (2.393, 7.135), dates)


def test_07a_the_ticker_stands_for_all_its_bands():
    assert_as_the_control(table("07a", root="XYZ"))
    assert table("07a", root="QAA").summary()["quotes"] == 16


def test_09b_strikes_from_before_a_split_are_named():
    assert "320, 360, 400, 440, 480" in table("09b").warnings[0]
    assert_as_the_control(table("09b"))
    assert strips(table("09b", min_strike=300))[0].forward == pytest.approx(4 * 100.7507, abs=0.1)


@pytest.mark.parametrize("number", ["10b", "18"])
def test_10b_and_18_hold_one_expiry_that_they_do_not_name(number):
    (strip,) = strips(table(number), [JULY])
    assert (strip.report.expiry, strip.report.quotes) == (JULY, 26)
    assert strip.forward == pytest.approx(101.5071, abs=0.01)


@pytest.mark.parametrize(("number", "expiries", "skew"), [("11a", tuple(TERMS), 0.0008), ("11b", YEARS, 0.0)])
def test_11a_and_11b_columns_of_volatilities(number, expiries, skew):
    for strip, (forward, _), years in zip(strips(table(number), expiries), TERMS.values(), YEARS, strict=True):
        assert (strip.forward, len(strip.quotes)) == (forward, 9)
        for strike, sign, bid in strip.quotes[["strike", "sign", "bid"]].tolist():
            deviation = (0.25 + skew * (strike - 100)) * years**0.5
            assert bid == pytest.approx(black(forward, strike, deviation, "call" if sign > 0 else "put"), rel=1e-4)


def test_11a_volatilities_named_as_bid_and_ask_stay_volatilities():
    assert table("11a", bid_column="VolMid", ask_column="VolMid").chain.premiums == "volatility"


def test_11c_volume_is_not_volatility():
    assert table("11c").summary()["read_as"]["price"] == ["Last"]
    assert_true_terms(strips(table("11c")))


def test_12_wide_asks_are_not_early_exercise():
    result = assert_bounds(table("12"), (5.192, 19.334))
    assert [(terms.exercise, terms.quotes) for terms in result.expiries] == [("european", 26)] * 2


def test_13a_negative_strikes():
    assert "need positive strikes" in refusal("13a") and "normal" in refusal("13a")


@pytest.mark.slow
def test_13a_the_normal_marginals_that_are_advised():
    result = motbounds.price("max(s2 - s1, 0)", [motbounds.Normal(5, 16 * years**0.5) for years in YEARS])
    assert (result.lower.value, result.upper.value) == pytest.approx((1.441, 3.978), abs=0.006)


def test_13b_quotes_that_expire_today():
    (entry,) = table("13b").summary()["dropped"]
    assert (entry["reason"], entry["count"]) == ("expired", 18) and "expire today" in entry["detail"]
    assert_as_the_control(table("13b"), (91 / 365, 182 / 365))


def test_14_two_snapshots():
    assert "Set quote_time to one of: '10:00:00', '15:00:00'." in refusal("14")
    assert "no quotes at '12:00'" in refusal("14", quote_time="12:00")
    assert_as_the_control(table("14", quote_time="10:00"))
    later = strips(table("14", quote_time="2026-01-16 15:00"))
    assert [strip.forward for strip in later] == pytest.approx([102.7658, 103.5373], abs=0.01)


def test_15_weights_rounded_to_float32():
    result = motbounds.price(json.loads((FILES / "15-float32-weights.json").read_text()))
    assert result.lower.converged and result.upper.converged
    assert (result.lower.hedge_cost, result.upper.hedge_cost) == pytest.approx((56 / 3, 65 / 3), abs=1e-4)
    assert any("No point was moved" in warning for warning in result.warnings)


def test_17_delta_quotes():
    assert "delta quotes are not read" in refusal("17")
    assert table("17", layout="samples").samples("atm")[0].tolist() == [9, 9]
