"""Forwards, early exercise and arbitrage."""

from itertools import pairwise

import numpy as np
import pytest

from motbounds import MotboundsError
from motbounds.spec import parse_request
from tests.market import support
from tests.market.support import EARLY, LATE, STRIKES, TERMS, as_csv, black_quotes, marginals, price, read
from tests.posing import planned


def strips(chain, dates=None):
    table = read(as_csv(chain)) if isinstance(chain, dict) else chain
    request = parse_request({"payoff": "abs(s2 - s1)", "marginals": dates or marginals()})
    return [marginal.quotes for marginal in planned(request, {"chain": table}).problem.marginals]


def shifted(quotes, keys, move):
    return {key: (bid + move, ask + move) if key in keys else (bid, ask) for key, (bid, ask) in quotes.items()}


def american(forward, discount, strike, deviation, steps=100):
    """A put on a binomial tree, with no dividends."""
    up, step = np.exp(deviation / steps**0.5), discount ** (1 / steps)
    chance, values = (1 / step - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for level in range(steps, -1, -1):
        held = step * (chance * values[1:] + (1 - chance) * values[:-1])
        values = np.maximum(held, strike - forward * discount * up ** np.arange(-level, level + 1, 2))
    return values[0]


def test_parity_gives_forwards_and_discount_factors_despite_stale_quotes():
    quotes = shifted(black_quotes(), [(EARLY, 90, "call"), (LATE, 120, "put")], 0.4)
    for strip, (_, forward, discount) in zip(strips(quotes), TERMS.values(), strict=True):
        assert (strip.forward, strip.discount) == pytest.approx((forward, discount), rel=1e-9)
        assert (strip.report.forward_source, strip.report.exercise) == ("parity", "european")
        assert any("break put-call parity" in warning for warning in strip.warnings)


def test_negative_rates_are_not_taken_for_early_exercise():
    terms = {EARLY: (0.5, 99.0, 1.005), LATE: (1.0, 98.0, 1.01)}
    last = strips(black_quotes(terms=terms))[1].report
    assert (last.discount_factor, last.exercise) == (pytest.approx(1.01), "european")


def test_the_request_overrides_parity():
    first = strips(black_quotes(), [*marginals([EARLY], forward=101.02, discount_factor=0.9801), *marginals([LATE])])[0]
    assert (first.forward, first.discount, first.report.forward_source) == (101.02, 0.9801, "request")


def test_calls_alone_need_a_forward():
    calls = {key: quote for key, quote in black_quotes().items() if key[2] == "call"}
    with pytest.raises(MotboundsError, match="Set forward"):
        strips(calls)
    assert [strip.repairs for strip in strips(calls, marginals(known=True))] == [[], []]


def test_american_exercise_is_noticed_and_leaves_only_quotes_out_of_the_money():
    terms = {EARLY: (0.5, 100 / 0.975, 0.975), LATE: (1.0, 100 / 0.95, 0.95)}
    quotes = black_quotes(np.arange(75.0, 131.0, 2.5), terms=terms)
    for expiry, strike, right in quotes:
        years, forward, discount = terms[expiry]
        if right == "put":
            value = american(forward, discount, strike, 0.2 * years**0.5)
            quotes[expiry, strike, right] = (max(value - 0.05, 0), value + 0.05)
    for strip, (_, forward, _) in zip(strips(quotes), terms.values(), strict=True):
        assert any("American" in warning for warning in strip.warnings)
        assert np.all(strip.quotes["sign"] * (strip.quotes["strike"] - strip.forward) >= 0)
        assert strip.forward == pytest.approx(forward, rel=0.01)


def test_spy_looks_american_and_spx_does_not():
    spy = strips(read(support.market_file(support.SPY)), marginals(["2025-06-20", "2025-12-19"]))
    spx = strips(read(support.market_file(support.SPX)), marginals(["2011-02-19", "2013-12-21"]))
    assert [strip.report.exercise for strip in (*spy, *spx)] == ["american"] * 2 + ["european"] * 2


def test_a_butterfly_is_repaired_by_the_least_widening():
    quotes = black_quotes(np.arange(80.0, 125.0, 2.0))
    quotes = shifted(quotes, [(EARLY, 104, "call"), (EARLY, 104, "put")], 0.3)
    wings = (quotes[EARLY, 102, "call"][1] + quotes[EARLY, 106, "call"][1]) / 2
    result = price(quotes, marginals(known=True))
    assert {(r.kind, r.marginal, r.strike, r.side) for r in result.repairs} == {("butterfly", 0, 104, "bid")}
    call = next(repair for repair in result.repairs if repair.right == "call")
    assert (call.quoted, call.widened_to) == pytest.approx((quotes[EARLY, 104, "call"][0], wings))
    assert result.lower.converged and result.upper.converged
    assert any("butterfly arbitrage" in warning for warning in result.warnings)


def test_a_call_bid_above_a_lower_strikes_ask_is_a_vertical_arbitrage():
    quotes = {key: quote for key, quote in black_quotes().items() if key[1] < 150 or key[2] == "call"}
    quotes[LATE, 160.0, "call"] = (quotes[LATE, 150, "call"][1] + 0.1, 1.0)
    (repair,) = strips(quotes, marginals(known=True))[1].repairs
    assert (repair.kind, repair.strike, repair.side) == ("vertical", 160, "bid")


def test_a_small_calendar_arbitrage_is_repaired_and_a_large_one_refused():
    small = strips(black_quotes(np.arange(80.0, 125.0, 2.0), 0.01, (0.2, 0.139)))
    assert {repair.kind for strip in small for repair in strip.repairs} == {"calendar"}
    inverted = black_quotes(volatilities=(0.3, 0.12))
    with pytest.raises(MotboundsError, match=r"calendar arbitrage.*max_repair") as caught:
        strips(inverted)
    assert caught.value.code == "arbitrage"
    assert any(strip.repairs for strip in strips(inverted, marginals(max_repair=20)))


def test_an_offer_below_intrinsic_value_is_dropped_and_reported():
    quotes = {**black_quotes(), (EARLY, 70.0, "call"): (20.0, 21.0)}
    first = strips(quotes)[0]
    (repair,) = first.repairs
    assert (repair.kind, repair.strike, repair.size) == ("intrinsic", 70, pytest.approx(0.98 * 31 - 21))
    assert first.report.quotes == 2 * len(STRIKES) - 1
    assert any("below intrinsic value" in warning for warning in first.warnings)


def test_a_wrong_forward_is_refused_not_repaired():
    with pytest.raises(MotboundsError, match="Check the forward") as caught:
        strips(black_quotes(), marginals(forward=110))
    assert caught.value.code == "arbitrage"


def test_several_quote_dates_need_one_named():
    lines = as_csv(black_quotes()).splitlines()
    table = read(
        "\n".join([f"date,{lines[0]}", *(f"{d},{ln}" for d in ("2025-12-18", "2025-12-19") for ln in lines[1:])])
    )
    with pytest.raises(MotboundsError, match="Set quote_date to one of: 2025-12-18, 2025-12-19"):
        strips(table)
    assert strips(table, marginals(quote_date="2025-12-19"))[0].report.quotes == 2 * len(STRIKES)
    with pytest.raises(MotboundsError, match="Use one quote date"):
        strips(table, marginals([EARLY], quote_date="2025-12-18") + marginals([LATE], quote_date="2025-12-19"))


@pytest.mark.slow
@pytest.mark.parametrize("name", [support.SPX, support.SPY, support.NOISY])
def test_every_pair_of_consecutive_expiries_gives_bounds_or_an_arbitrage(name):
    table = read(support.market_file(name))
    expiries = table.summary()["expiries"]
    for pair in pairwise(expiries):
        try:
            result = price(table, marginals(pair))
        except MotboundsError as error:
            assert error.code == "arbitrage"
        else:
            assert result.lower.converged and result.upper.converged, pair
