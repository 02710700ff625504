"""A coordinate for one date in which equal steps are about equally worth resolving."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from motbounds.arrays import Floats
from motbounds.laws.law import Law

_BY_ERROR, _BY_MASS, _BY_TAILS = 0.35, 0.25, 0.4  # Shares of a grid: for the value, for the maps, and for the proof.
_DENSEST = 30  # Mass per standard deviation. An atom is one knot, however heavy, so no cell may count as denser.
_MOST_SCORES = 3  # Per standard deviation. Scores crowd at the edge of a bounded law, where nothing needs resolving.


@dataclass(frozen=True)
class GridTransform:
    """`coordinates`, rising from 0 to 1, at increasing `prices`. Grids are even in them, and networks read them."""

    prices: Floats
    coordinates: Floats

    @classmethod
    def over(cls, laws: Sequence[Law], low: float, high: float, far: float = 0.1) -> "GridTransform":
        """`far` is the share of the middle's resolution, in normal scores, that the far tails keep."""
        if low == high:
            return cls(np.array([low]), np.zeros(1))
        scores = np.linspace(-12.0, 12.0, 769)
        prices = np.concatenate([[low, high], *(np.append(law.at_score(scores), law.landmarks()) for law in laws)])
        prices = np.unique(np.clip(prices, low, high))
        steps = sum(_steps(law, prices, far) for law in laws) + 1e-3 * np.diff(prices) / (high - low)
        coordinates = np.concatenate([[0.0], np.cumsum(steps)])
        return cls(prices, coordinates / coordinates[-1])

    def read(self, prices: Floats) -> Floats:
        return np.interp(prices, self.prices, self.coordinates)

    def price(self, coordinates: Floats) -> Floats:
        return np.interp(coordinates, self.coordinates, self.prices)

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
    mass = np.clip(mass, 0.0, _DENSEST * lengths / law.std)
    reach = _MOST_SCORES * lengths / law.std
    if prices[0] > 0:
        reach = np.maximum(reach, 2 * np.diff(np.log(prices)))
    tails = np.minimum(np.abs(np.diff(scores)), reach) * (np.exp(-(scores[1:] ** 2) / 16) + far)
    parts = ((_BY_ERROR, np.cbrt(mass * lengths**2)), (_BY_MASS, mass), (_BY_TAILS, tails))
    return np.sum([share * part / max(part.sum(), 1e-300) for share, part in parts], axis=0)
