"""A law with finitely many values: a discrete marginal, or a sample."""

from functools import cached_property

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats, cell_of
from motbounds.laws.law import Law

_MOST_LANDMARKS = 64  # More would crowd a coarse grid, so beyond it only heavy atoms are landmarks.


class Atoms(Law):
    """`points`, increasing and distinct, with positive `masses` that sum to 1."""

    def __init__(self, points: Floats, weights: Floats | None = None) -> None:
        if weights is None:
            self.points, counts = np.unique(points, return_counts=True)
            masses = counts.astype(float)
        else:
            weights = weights / weights.max()
            self.points, index = np.unique(points[weights > 0], return_inverse=True)
            masses = np.bincount(index, weights[weights > 0])
        self.masses: Floats = masses / masses.sum()
        self.mean = float(self.masses @ self.points)

    @cached_property
    def _tails(self) -> dict[int, Floats]:
        """The mass on each side of the gap before atom i, for i from 0 to n."""
        below = np.concatenate([[0.0], np.cumsum(self.masses)])
        return {-1: below, 1: np.concatenate([np.cumsum(self.masses[::-1])[::-1], [0.0]])}

    @cached_property
    def _options(self) -> dict[int, Floats]:
        """The put and the call struck at each atom."""
        put, call = (self._tails[sign][1:-1] * np.diff(self.points) for sign in (-1, 1))
        return {-1: np.append(0.0, np.cumsum(put)), 1: np.append(np.cumsum(call[::-1])[::-1], 0.0)}

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return self._tails[sign][np.searchsorted(self.points, strikes, side="right")]

    def option(self, strikes: Floats, sign: int) -> Floats:
        gap = np.searchsorted(self.points, strikes, side="right")
        nearest = np.clip(gap if sign > 0 else gap - 1, 0, len(self.points) - 1)
        return self._options[sign][nearest] + self._tails[sign][gap] * sign * (self.points[nearest] - strikes)

    def at_score(self, scores: Floats) -> Floats:
        mass = ndtr(-np.abs(scores))
        from_left = np.searchsorted(self._tails[-1][1:], mass)
        from_right = len(self.points) - np.searchsorted(self._tails[1][::-1], mass, side="right")
        return self.points[np.clip(np.where(scores < 0, from_left, from_right), 0, len(self.points) - 1)]

    def moved(self, scale: float, shift: float = 0.0) -> "Atoms":
        return self if (scale, shift) == (1.0, 0.0) else Atoms(scale * self.points + shift, self.masses)

    def landmarks(self) -> Floats:
        heavy = self.masses >= 0.5 / _MOST_LANDMARKS
        heavy[[0, -1]] = True
        return self.points if len(self.points) <= _MOST_LANDMARKS else self.points[heavy]

    @cached_property
    def std(self) -> float:
        return float(np.sqrt(self.masses @ (self.points - self.mean) ** 2))

    def weights(self, knots: Floats) -> Floats:
        if len(self.points) > 8 * len(knots):
            return super().weights(knots)
        # Sharing each atom between its two knots is exact even where knots all but coincide.
        left, share = cell_of(knots, self.points)
        to_right = np.bincount(left + 1, self.masses * share, len(knots) + 1)[: len(knots)]
        return np.bincount(left, self.masses * (1 - share), len(knots)).astype(float) + to_right
