"""A coordinate for one date in which equal steps are about equally worth resolving."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from motbounds.arrays import Floats
from motbounds.laws.law import Law


@dataclass(frozen=True)
class GridTransform:
    """`marks`, rising from 0 to 1, at increasing `prices`. Grids are even in it, and networks read it."""

    prices: Floats
    marks: Floats

    @classmethod
    def over(cls, laws: Sequence[Law], low: float, high: float, far: float = 0.1) -> "GridTransform":
        """`far` is the share of the middle's resolution, in normal scores, that the far tails keep."""
        if low == high:
            return cls(np.array([low]), np.zeros(1))
        scores = np.linspace(-12.0, 12.0, 769)
        prices = np.concatenate([[low, high], *(np.append(law.at_score(scores), law.landmarks()) for law in laws)])
        prices = np.unique(np.clip(prices, low, high))
        steps = sum(_steps(law, prices, far) for law in laws) + 1e-3 * np.diff(prices) / (high - low)
        marks = np.concatenate([[0.0], np.cumsum(steps)])
        return cls(prices, marks / marks[-1])

    def read(self, prices: Floats) -> Floats:
        return np.interp(prices, self.prices, self.marks)

    def price(self, marks: Floats) -> Floats:
        return np.interp(marks, self.marks, self.prices)

    def grid(self, cells: int) -> Floats:
        return np.unique(self.price(np.linspace(0.0, 1.0, cells + 1)))


def normal_score(law: Law, prices: Floats) -> Floats:
    below, above = (np.clip(law.tail(prices, sign), 1e-40, 1.0) for sign in (-1, 1))
    return np.where(below < above, ndtri(below), -ndtri(above))


def _steps(law: Law, prices: Floats, far: float) -> Floats:
    """A blend of three spacings: the best for linear interpolation, equal mass, and even in the tails."""
    if law.std == 0:
        return np.zeros(len(prices) - 1)
    lengths = np.diff(prices)
    scores = normal_score(law, prices)
    mass = np.where(scores[1:] < 0, np.diff(law.tail(prices, -1)), -np.diff(law.tail(prices, 1)))
    # An atom is one knot, however heavy: no cell may count as denser than this.
    mass = np.clip(mass, 0.0, 30 * lengths / law.std)
    # Scores crowd at the edge of a bounded law, where nothing needs resolving.
    reach = 3 * lengths / law.std
    if prices[0] > 0:
        reach = np.maximum(reach, 2 * np.diff(np.log(prices)))
    tails = np.minimum(np.abs(np.diff(scores)), reach) * (np.exp(-(scores[1:] ** 2) / 16) + far)
    parts = ((0.35, np.cbrt(mass * lengths**2)), (0.25, mass), (0.4, tails))
    return np.sum([share * part / max(part.sum(), 1e-300) for share, part in parts], axis=0)
