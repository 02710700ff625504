"""A hedge's static parts as trades: listed options, forwards and cash."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.market.strip import Strip
from motbounds.spec.result import ForwardPosition, OptionPosition, Trades


@dataclass(frozen=True)
class Static:
    """Pays level + slope * s + sum(calls * max(s - strikes, 0))."""

    level: float
    slope: float
    strikes: Floats
    calls: Floats

    def __call__(self, s: Floats) -> Floats:
        knots, slopes = np.append(0.0, self.strikes), self.slope + np.append(0.0, np.cumsum(self.calls))
        values = self.level + np.append(0.0, np.cumsum(slopes[:-1] * np.diff(knots)))
        cell = np.searchsorted(knots, s, side="right") - 1
        return values[cell] + slopes[cell] * (s - knots[cell])


def trades_of(
    statics: Sequence[Static], strips: Sequence[Strip], forward: float, discount: float, sign: float
) -> Trades:
    """The trades that pay `sign` times the `statics` at the last date, whose discount factor is `discount`.

    Each static is a function of its date's price times `forward` / strip.forward, with a call for each of the
    strip's bands.

    The upper hedge is bought, so a long option costs its ask. The lower one is sold against the payoff, so
    a long option fetches its bid. Of a call and a put at one strike it takes the better, and parity turns
    the difference into forwards and cash. A known law's part is paid for in cash, at its expectation.
    """
    cash, options, forwards = 0.0, [], []
    for static, strip in zip(statics, strips, strict=True):
        bands, held = strip.bands, np.flatnonzero(static.calls)
        is_long = static.calls[held] > 0
        chosen = np.where(is_long, bands.offerer[held], bands.bidder[held])
        quotes = strip.quotes[chosen]
        prices = np.where(is_long, quotes["ask"], quotes["bid"])
        # What an earlier expiry pays earns interest until the last date.
        lots = sign * (forward / strip.forward) * discount / strip.discount
        quantities, is_put = lots * static.calls[held], quotes["sign"] < 0
        cash += sign * discount * (static.level + static.slope * forward)
        cash += strip.discount * quantities[is_put] @ (strip.forward - quotes["strike"][is_put])
        if strip.is_exact or strip.report is None:
            cash += quantities @ prices
            continue
        expiry = strip.report.expiry
        exposure = lots * static.slope + quantities[is_put].sum()
        forwards.append(ForwardPosition(expiry=expiry, quantity=exposure, forward=strip.forward))
        quoted = {(repair.strike, repair.right, repair.side): repair.quoted for repair in strip.repairs}
        for quote, quantity, price, at_ask in zip(chosen.tolist(), quantities, prices, is_long, strict=True):
            strike, right = strip.quotes["strike"][quote], strip.right(quote)
            original = quoted.get((strike, right, "ask" if at_ask else "bid"), price)
            options.append(
                OptionPosition(
                    expiry=expiry, strike=strike, right=right, quantity=quantity, price=price, quoted=original
                )
            )
    return Trades(cash=cash, positions=options, forward_positions=forwards)
