"""Quotes that belong together: those of one option, of one expiry, or a call and a put of one strike."""

from typing import NamedTuple, Self

import numpy as np

from motbounds.arrays import Bools, Floats, Ints

OPTION = ("day", "expiry", "strike", "sign")


def groups(quotes: np.ndarray, *fields: str) -> Ints:
    """Numbers the distinct values of `fields`, in their order, and gives each quote its number."""
    keys = np.stack([quotes[name] for name in fields])
    order = np.lexsort(keys[::-1])
    group = np.zeros(len(quotes), dtype=np.intp)
    group[order[1:]] = np.cumsum(np.diff(keys[:, order]).any(axis=0))
    return group


def places_by(quotes: np.ndarray, *fields: str) -> list[Ints]:
    """The places of each group's quotes."""
    group = groups(quotes, *fields)
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]) if len(quotes) else []


class Curve(NamedTuple):
    """A price at each of some rising strikes, with its half spread."""

    strikes: Floats
    prices: Floats
    errors: Floats

    @classmethod
    def of_right(cls, quotes: np.ndarray, sign: int) -> Self:
        """The calls or the puts of one expiry that have both a bid and an offer."""
        quotes = quotes[(quotes["sign"] == sign) & (quotes["bid"] > 0) & np.isfinite(quotes["ask"])]
        quotes = quotes[np.unique(quotes["strike"], return_index=True)[1]]
        return cls(quotes["strike"], (quotes["ask"] + quotes["bid"]) / 2, (quotes["ask"] - quotes["bid"]) / 2)

    @classmethod
    def of_parity(cls, quotes: np.ndarray) -> Self:
        """Call less put, which is discount * (forward - strike)."""
        calls, puts = cls.of_right(quotes, 1), cls.of_right(quotes, -1)
        strikes, i, j = np.intersect1d(calls.strikes, puts.strikes, assume_unique=True, return_indices=True)
        return cls(strikes, calls.prices[i] - puts.prices[j], calls.errors[i] + puts.errors[j])

    def only(self, chosen: Bools | Ints) -> Self:
        return type(self)(*(part[chosen] for part in self))

    def slope(self) -> float | None:
        """The median over chords an eighth as long as the curve: enough to outrun noise, and few cross a jump."""
        if len(self.strikes) < 2:
            return None
        lag = max(len(self.strikes) // 8, 1)
        rises, runs = (part[lag:] - part[:-lag] for part in (self.prices, self.strikes))
        return float(np.median(rises / runs))
