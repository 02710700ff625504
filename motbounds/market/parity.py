"""Forwards and discount factors from put-call parity: call - put = discount * (forward - strike)."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats

_LEAST_A_SIDE = 3  # Fewer pairs on one side of the forward cannot show a bend.
_MOST_PAIRS, _MOST_EXPIRIES = 200, 40  # Limits on time: repeated medians take the square of the pairs.
_STALE, _SAGGING = 4, 6  # In median misses. Lower takes noise for a stale pair, or for early exercise.


class Pairs(NamedTuple):
    """At each strike with two-sided markets in both options: call less put at the mids, and its half spread."""

    strikes: Floats
    gaps: Floats
    errors: Floats

    @classmethod
    def of(cls, quotes: np.ndarray) -> "Pairs":
        quotes = quotes[(quotes["bid"] > 0) & np.isfinite(quotes["ask"])]
        calls, puts = quotes[quotes["sign"] > 0], quotes[quotes["sign"] < 0]
        strikes, i, j = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
        high, low = calls["ask"][i] - puts["bid"][j], calls["bid"][i] - puts["ask"][j]
        pairs = cls(strikes, (high + low) / 2, (high - low) / 2 + 1e-9 * strikes)
        return pairs.only(np.sort(np.argsort(np.abs(pairs.gaps))[:_MOST_PAIRS]))

    def only(self, chosen: Bools | np.ndarray) -> "Pairs":
        return Pairs(*(part[chosen] for part in self))

    def line(self) -> tuple[float, float]:
        """The slope and intercept by repeated medians, which nearly half the pairs may defy."""
        count = len(self.strikes)
        others = (np.arange(count)[:, None] + np.arange(1, count)) % count
        slopes = (self.gaps[others] - self.gaps[:, None]) / (self.strikes[others] - self.strikes[:, None])
        slope = float(np.median(np.median(slopes, axis=1)))
        return slope, float(np.median(self.gaps - slope * self.strikes))


def implied(pairs: Pairs, discount: float | None) -> tuple[float, float, int]:
    """The forward, the discount factor unless it is given, and how many pairs were too stale to count.

    A pair is stale if its whole spread misses a robust line. The rest are fitted by least squares, weighted
    by their spreads. It needs a pair for each unknown.
    """
    strikes, gaps, errors = pairs
    slope, intercept = pairs.line() if discount is None else (-discount, np.median(gaps + discount * strikes))
    misses = np.abs(gaps - slope * strikes - intercept)
    is_fresh = misses <= np.maximum(errors, _STALE * np.median(misses))
    # One locked market must not outweigh all the others.
    weights = is_fresh / np.maximum(errors, np.median(errors) / 2) ** 2
    strike, gap = (np.average(part, weights=weights) for part in (strikes, gaps))
    if discount is None:
        discount = float(-(weights * (strikes - strike)) @ gaps / (weights @ (strikes - strike) ** 2))
    forward = float(strike + gap / discount) if discount else 0.0
    return forward, discount, int(np.sum(~is_fresh & (misses > 1e-4 * strikes)))


def looks_american(quotes: np.ndarray) -> bool:
    """Whether parity bends in a third of the expiries that could show it. `quotes` are those of one day.

    The right to exercise early adds most to options in the money, so call less put sags at both ends.
    """
    expiries = np.unique(quotes["expiry"])[-_MOST_EXPIRIES:]
    votes = [vote for expiry in expiries if (vote := _bends(Pairs.of(quotes[quotes["expiry"] == expiry]))) is not None]
    return bool(votes) and 3 * sum(votes) >= len(votes)


def _bends(pairs: Pairs) -> bool | None:
    below, above = pairs.only(pairs.gaps >= 0), pairs.only(pairs.gaps < 0)
    if min(len(below.strikes), len(above.strikes)) < _LEAST_A_SIDE:
        return None
    slope, intercept = below.line()
    scatter = np.median(np.abs(below.gaps - slope * below.strikes - intercept))
    sag = (slope * above.strikes + intercept - above.gaps)[len(above.strikes) // 2 :]
    return bool(np.median(sag) > max(_SAGGING * scatter, 0.5 * np.median(pairs.errors), 1e-4 * above.strikes[0]))
