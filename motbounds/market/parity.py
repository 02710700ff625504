"""Forwards and discount factors from put-call parity: call - put = discount * (forward - strike)."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.tables.chains.groups import Curve

_LEAST_A_SIDE = 3  # Fewer pairs on one side of the forward cannot show a bend.
_MOST_PAIRS, _MOST_EXPIRIES = 200, 40  # Limits on time: repeated medians take the square of the pairs.
_NO_SPREAD = 1e-9  # As a share of the strike: it keeps the weight of a single price finite.
_TICKS = (1.0, 0.5, 0.25, 0.1, 0.05, 0.01, 0.001, 0.0001)
_COARSEST_TICK = 6e-4  # As a share of the strike. Rounder differences come from round terms, not from rounding.
_STALE, _SAGGING = 4, 6  # In median misses. Lower takes noise for a stale pair, or for early exercise.


class Pairs(NamedTuple):
    """At each strike with two-sided markets in both options: call less put at the mids, and its half spread."""

    strikes: Floats
    gaps: Floats
    errors: Floats

    @classmethod
    def of(cls, quotes: np.ndarray) -> "Pairs":
        strikes, gaps, errors = Curve.of_parity(quotes)
        pairs = cls(strikes, gaps, errors + _NO_SPREAD * strikes)
        return pairs.only(np.sort(np.argsort(np.abs(pairs.gaps))[:_MOST_PAIRS]))

    @property
    def tick(self) -> float:
        """What prices without a spread were rounded to. It is 0 where spreads already allow for the rounding."""
        if not len(self.gaps) or np.median(self.errors / self.strikes) > 2 * _NO_SPREAD:
            return 0.0
        ticks = (tick for tick in _TICKS if tick <= _COARSEST_TICK * np.median(self.strikes))
        return next((t for t in ticks if np.allclose(self.gaps / t, np.round(self.gaps / t), rtol=0, atol=1e-6)), 0.0)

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
    is_fresh = misses <= np.maximum(errors + pairs.tick, _STALE * np.median(misses))
    # One locked market must not outweigh all the others.
    weights = is_fresh / np.maximum(errors, np.median(errors) / 2) ** 2
    strike, gap = (np.average(part, weights=weights) for part in (strikes, gaps))
    if discount is None:
        discount = float(-(weights * (strikes - strike)) @ gaps / (weights @ (strikes - strike) ** 2))
    forward = float(strike + gap / discount) if discount else 0.0
    return forward, discount, int(np.sum(~is_fresh & (misses > 1e-4 * strikes)))


def discount_range(pairs: Pairs, forward: float, discount: float) -> tuple[float, float]:
    """The factors that the spreads allow: the slopes of the lines that pass through those of distant strikes.

    Pairs that are stale beside the fitted line do not count. Where no line passes through all, the ends cross.
    """
    misses = np.abs(pairs.gaps - discount * (forward - pairs.strikes))
    pairs = pairs._replace(errors=pairs.errors + pairs.tick)
    strikes, gaps, errors = pairs.only(misses <= np.maximum(pairs.errors, _STALE * np.median(misses)))
    runs = strikes - strikes[:, None]
    low, high = np.nonzero((runs >= np.ptp(strikes) / 2) & (runs > 0))
    falls, slack = gaps[low] - gaps[high], errors[low] + errors[high]
    least, most = (falls - slack) / runs[low, high], (falls + slack) / runs[low, high]
    return float(least.max(initial=0.0)), float(most.min(initial=np.inf))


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
    # An ask that is merely wide drags the mid along. Early exercise lifts the bid too.
    widening = np.maximum(above.errors - np.median(below.errors), 0.0)
    sag = (slope * above.strikes + intercept - above.gaps - widening)[len(above.strikes) // 2 :]
    rounding = _SAGGING / 2 * pairs.tick
    return bool(
        np.median(sag) > max(_SAGGING * scatter, 0.5 * np.median(pairs.errors), 1e-4 * above.strikes[0], rounding)
    )
