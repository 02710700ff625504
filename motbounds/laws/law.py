"""What every law on the line can do."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats


class Law(ABC):
    """A law, known through its tails. `sign` is +1 for the upper tail and -1 for the lower.

    Each tail is computed in its own right, never as one minus the other, so that masses of 1e-20
    keep their digits.
    """

    mean: float

    @abstractmethod
    def tail(self, strikes: Floats, sign: int) -> Floats:
        """P(S > k) for +1, and P(S <= k) for -1."""

    @abstractmethod
    def option(self, strikes: Floats, sign: int) -> Floats:
        """E[max(sign (S - k), 0)]: the undiscounted call for +1, and the put for -1."""

    @abstractmethod
    def at_score(self, scores: Floats) -> Floats:
        """The quantile at the probability that a standard normal has below each score."""

    @abstractmethod
    def moved(self, scale: float, shift: float = 0.0) -> "Law":
        """The law of scale * S + shift, for a positive scale."""

    def landmarks(self) -> Floats:
        """Prices where the density jumps or an atom sits, which grids should include."""
        return np.zeros(0)

    @cached_property
    def std(self) -> float:
        points, weights = self.quadrature()
        return float(np.sqrt(weights @ (points - self.mean) ** 2))

    def quadrature(self, count: int = 1025) -> tuple[Floats, Floats]:
        """Points and weights that stand in for the law in a rough expectation."""
        points = np.unique(self.at_score(np.linspace(-7.0, 7.0, count)))
        return points, self.weights(points)

    def time_value(self, strikes: Floats, pivot: float | None = None) -> Floats:
        """The put below `pivot`, the mean if left out, and the call above."""
        is_put = strikes < (self.mean if pivot is None else pivot)
        return np.where(is_put, self.option(strikes, -1), self.option(strikes, 1))

    def weights(self, knots: Floats) -> Floats:
        """w such that w @ f(knots) is exactly E[f(S)], for f linear between the knots and flat beyond.

        They are the second differences of the call price. As a law on the knots they keep the call
        price at each knot, so two laws put on one grid stay in convex order.
        """
        sides = []
        for sign in (-1, 1):
            slopes = -sign * np.diff(self.option(knots, sign)) / np.diff(knots)
            # A slope is the mean of the tail over its cell. Holding it to that range removes the
            # rounding of a very short cell, and leaves exact zeros where there is no mass.
            ends = self.tail(knots[:-1], sign), self.tail(np.nextafter(knots[1:], -np.inf), sign)
            slopes = np.clip(slopes, np.minimum(*ends), np.maximum(*ends))
            sides.append(np.concatenate([[float(sign > 0)], slopes, [float(sign < 0)]]))
        below, above = sides
        return np.maximum(np.where(below[1:] < 0.5, np.diff(below), -np.diff(above)), 0.0)

    def _solve_scores(self, scores: Floats, low: Floats, high: Floats) -> Floats:
        """`at_score` by bisection between `low` and `high`, for a law with no formula for it."""
        mass = ndtr(-np.abs(scores))
        for _ in range(64):
            middle = (low + high) / 2
            is_past = np.where(scores < 0, self.tail(middle, -1) >= mass, self.tail(middle, 1) <= mass)
            low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
        return high
