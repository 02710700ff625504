"""Laws of several assets at one date: their draws, moments and each asset's own law."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from motbounds.arrays import Floats
from motbounds.laws import Atoms, Law
from motbounds.laws.composite import mix

_HERMITE_TERMS = 48  # More matter only for a correlation near 1 between laws with atoms.
_TABLE_POINTS = 8192  # Fewer draws than this are quicker to solve for than to read from a table.


def even_levels(count: int, dimension: int, rng: np.random.Generator) -> Floats:
    """[count, dimension] points of a freshly scrambled Sobol sequence, inside the open unit cube."""
    from scipy.stats import qmc  # It takes half a second to import, which most requests can be spared.

    points = qmc.Sobol(dimension, rng=rng).random_base2(max(count - 1, 0).bit_length())[:count]
    return points + 2.0**-31


class JointLaw(ABC):
    @property
    @abstractmethod
    def assets(self) -> Sequence[Law]:
        """Each asset's own law."""

    @property
    @abstractmethod
    def covariance(self) -> Floats: ...

    @property
    def is_independent(self) -> bool:
        """True only if the assets are known to be independent."""
        return len(self.assets) == 1

    @abstractmethod
    def at_levels(self, levels: Floats) -> Floats:
        """Turns uniform draws [n, assets + 1] into draws [n, assets] of the law."""

    @abstractmethod
    def moved(self, scale: Floats, shift: Floats) -> "JointLaw":
        """The law of scale * S + shift, by asset, for positive scales."""

    @property
    def mean(self) -> Floats:
        return np.array([law.mean for law in self.assets])

    def sample(self, count: int, rng: np.random.Generator) -> Floats:
        """Draws that are spread more evenly than independent ones. Separate calls are independent."""
        return self.at_levels(even_levels(count, len(self.assets) + 1, rng))

    def quadrature(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Points and weights for an unbiased expectation."""
        return self.sample(count, rng), np.full(count, 1 / count)


@dataclass
class Copula(JointLaw):
    """Laws joined through normal scores with this correlation."""

    laws: Sequence[Law]
    correlation: Floats

    @classmethod
    def independent(cls, laws: Sequence[Law]) -> "Copula":
        return cls(laws, np.eye(len(laws)))

    @property
    def assets(self) -> Sequence[Law]:
        return self.laws

    @property
    def is_independent(self) -> bool:
        return bool(np.array_equal(self.correlation, np.eye(len(self.laws))))

    @cached_property
    def covariance(self) -> Floats:
        """By Mehler's formula: the sum over n of correlation^n times the products of Hermite coefficients."""
        if self.is_independent:
            return np.diag([law.std**2 for law in self.laws])
        scores, weights = np.polynomial.hermite_e.hermegauss(2 * _HERMITE_TERMS)
        prices = np.stack([law.at_score(scores) - law.mean for law in self.laws]) * weights / weights.sum()
        before, hermite, total = np.ones_like(scores), scores, np.zeros_like(self.correlation)
        for order in range(1, _HERMITE_TERMS):
            total += np.outer(prices @ hermite, prices @ hermite) * self.correlation**order
            before, hermite = hermite, (scores * hermite - np.sqrt(order) * before) / np.sqrt(order + 1)
        return total

    def at_levels(self, levels: Floats) -> Floats:
        scores = ndtri(levels[:, :-1])
        if not self.is_independent:
            sizes, axes = np.linalg.eigh(self.correlation)
            scores = scores @ (axes * np.sqrt(np.maximum(sizes, 0.0))).T[::-1]
        return np.stack([_quantiles(law, score) for law, score in zip(self.laws, scores.T, strict=True)], axis=1)

    def moved(self, scale: Floats, shift: Floats) -> "Copula":
        return Copula([law.moved(a, b) for law, a, b in zip(self.laws, scale, shift, strict=True)], self.correlation)


def _quantiles(law: Law, scores: Floats) -> Floats:
    """A mixture finds each quantile by bisection, so many draws are read from a fine table instead."""
    if isinstance(law, Atoms) or not hasattr(law, "parts") or len(scores) < _TABLE_POINTS:
        return law.at_score(scores)
    table = np.linspace(-6.5, 6.5, _TABLE_POINTS)
    return np.interp(scores, table, law.at_score(table))


class Cloud(JointLaw):
    """Distinct `points` [n, assets] with positive `masses` that sum to 1: a discrete law, or a sample."""

    def __init__(self, points: Floats, weights: Floats | None = None) -> None:
        weights = np.ones(len(points)) if weights is None else weights / weights.max()
        self.points, index = np.unique(points[weights > 0], axis=0, return_inverse=True)
        self.masses: Floats = np.bincount(index.ravel(), weights[weights > 0]) / weights.sum()

    @cached_property
    def assets(self) -> Sequence[Atoms]:
        return [Atoms(prices, self.masses) for prices in self.points.T]

    @cached_property
    def covariance(self) -> Floats:
        centred = self.points - self.mean
        return (centred.T * self.masses) @ centred

    @property
    def is_independent(self) -> bool:
        own = [law.masses[np.searchsorted(law.points, s)] for law, s in zip(self.assets, self.points.T, strict=True)]
        return bool(np.allclose(np.prod(own, axis=0), self.masses, rtol=1e-10, atol=0.0))

    def at_levels(self, levels: Floats) -> Floats:
        return self.points[np.searchsorted(np.cumsum(self.masses)[:-1], levels[:, 0])]

    def moved(self, scale: Floats, shift: Floats) -> "Cloud":
        return Cloud(scale * self.points + shift, self.masses)

    def quadrature(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        return (self.points, self.masses) if len(self.points) <= 4 * count else super().quadrature(count, rng)


@dataclass
class Blend(JointLaw):
    """A mixture. Its `shares` sum to 1."""

    parts: Sequence[JointLaw]
    shares: Floats

    @cached_property
    def assets(self) -> Sequence[Law]:
        return [mix(laws, self.shares) for laws in zip(*(part.assets for part in self.parts), strict=True)]

    @cached_property
    def covariance(self) -> Floats:
        spreads = [part.covariance + np.outer(part.mean - self.mean, part.mean - self.mean) for part in self.parts]
        return np.tensordot(self.shares, spreads, 1)

    def at_levels(self, levels: Floats) -> Floats:
        edges = np.concatenate([[0.0], np.cumsum(self.shares)])
        chosen = np.searchsorted(edges[1:-1], levels[:, -1])
        draws = np.zeros((len(levels), len(self.assets)))
        for index, part in enumerate(self.parts):
            own = levels[chosen == index]
            own[:, -1] = (own[:, -1] - edges[index]) / self.shares[index]
            draws[chosen == index] = part.at_levels(own)
        return draws

    def moved(self, scale: Floats, shift: Floats) -> "Blend":
        return Blend([part.moved(scale, shift) for part in self.parts], self.shares)


def mix_joint(parts: Sequence[JointLaw], shares: Floats) -> JointLaw:
    return mix(parts, shares, Cloud, Blend)
