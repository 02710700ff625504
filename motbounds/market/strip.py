"""One expiry's quotes, with the forward and discount factor that make them comparable."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.market import black
from motbounds.spec.result import Expiry, Repair, Right

_NEAREST = 5  # Strikes whose median is the at-the-money volatility: enough to outvote two bad quotes.


class Bands(NamedTuple):
    """At each distinct strike, the range that the quotes leave the undiscounted call, all as shares of the forward.

    An open end is infinite. `bidder` and `offerer` index the quote, call or put, that sets each end.
    """

    strikes: Floats
    low: Floats
    high: Floats
    bidder: Ints
    offerer: Ints

    @property
    def intrinsic(self) -> Floats:
        return np.maximum(1 - self.strikes, 0.0)


@dataclass(frozen=True, eq=False)
class Strip:
    """`quotes` has the fields strike, sign, bid and ask of a chain, in today's prices.

    `report` is None unless they come from a file. A strip that `is_exact` holds a law's own prices, which
    no repair may move.
    """

    quotes: np.ndarray
    forward: float
    discount: float
    pointer: str
    name: str
    report: Expiry | None = None
    max_repair: float = 0.2
    is_exact: bool = False
    warnings: list[str] = field(default_factory=list)
    repairs: list[Repair] = field(default_factory=list)

    @property
    def index(self) -> int:
        """The place of its date among the request's marginals."""
        return next((int(step) for step in self.pointer.split("/") if step.isdigit()), 0)

    @property
    def unit(self) -> float:
        """Today's price of one forward's worth at expiry."""
        return self.discount * self.forward

    @cached_property
    def as_calls(self) -> tuple[Floats, Floats, Floats]:
        """Each quote's strike, bid and ask as those of a call, by parity, in the units of `Bands`."""
        quotes = self.quotes
        strikes = quotes["strike"] / self.forward
        parity = np.where(quotes["sign"] < 0, 1 - strikes, 0.0)
        bids = np.where(quotes["bid"] > 0, quotes["bid"] / self.unit + parity, -np.inf)
        return strikes, bids, quotes["ask"] / self.unit + parity

    @cached_property
    def bands(self) -> Bands:
        strikes, bids, asks = self.as_calls
        first = np.unique(np.sort(strikes), return_index=True)[1]
        bidder, offerer = np.lexsort((-bids, strikes))[first], np.lexsort((asks, strikes))[first]
        return Bands(strikes[bidder], bids[bidder], asks[offerer], bidder, offerer)

    @cached_property
    def smile(self) -> tuple[Floats, Floats]:
        """Strikes and rough implied deviations. An ask alone says little, so it counts only if nothing is bid."""
        bands = self.bands
        low, high = bands.low - bands.intrinsic, bands.high - bands.intrinsic
        values = np.where((high < 3 * low) & (high > 0), (np.maximum(low, 0) + high) / 2, low)
        for candidates in (values, np.where(np.isfinite(high), high, 0.0)):
            if (known := candidates > 1e-9).any():
                return bands.strikes[known], black.implied_deviation(bands.strikes[known], candidates[known])
        return np.ones(1), np.full(1, black.LEAST_DEVIATION)

    @cached_property
    def deviation(self) -> float:
        """Volatility times root maturity near the money, roughly: the scale for grids and tolerances."""
        strikes, deviations = self.smile
        return float(np.median(deviations[np.argsort(np.abs(np.log(strikes)))[:_NEAREST]]))

    @property
    def at_the_money(self) -> float:
        """Roughly that option's price, in the units of `Bands`."""
        return float(black.time_value(np.ones(1), self.deviation)[0])

    def right(self, quote: int) -> Right:
        return "call" if self.quotes["sign"][quote] > 0 else "put"

    def describe(self, quote: int) -> str:
        return f"the {self.quotes['strike'][quote]:g} {self.right(quote)} of {self.name}"
