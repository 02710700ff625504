"""A smooth law for positive prices: many narrow log-normals of one width."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats
from motbounds.laws.law import Law
from motbounds.laws.transform import normal_score

_CHUNK = 1024  # Strikes priced at once, which bounds the memory used.
_TABLE_POINTS, _TABLE_WIDTHS = 4096, 13.0  # The quantile table reaches past the 12 scores that a domain can span.


@dataclass(eq=False)
class Smooth(Law):
    """shift + M exp(width Z - width^2 / 2), where M takes the increasing `centres` with the probabilities `masses`.

    If one M precedes another in convex order and its width is no greater, the smooth laws are in order too.
    """

    centres: Floats
    masses: Floats
    width: float
    shift: float = 0.0

    def __post_init__(self) -> None:
        self.mean = float(self.masses @ self.centres) + self.shift

    def _mixed(self, strikes: Floats, each: Callable[[Floats, Floats], Floats]) -> Floats:
        """`each` takes a column of strikes and their normal scores under every component."""
        flat, found = np.ravel(strikes) - self.shift, np.zeros(np.size(strikes))
        for start in range(0, len(flat), _CHUNK):
            part = flat[start : start + _CHUNK, None]
            with np.errstate(divide="ignore"):
                scores = (np.log(np.maximum(part, 0.0)) - np.log(self.centres)) / self.width + self.width / 2
            found[start : start + _CHUNK] = each(part, scores) @ self.masses
        return found.reshape(np.shape(strikes))

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return self._mixed(strikes, lambda _, scores: ndtr(-sign * scores))

    def option(self, strikes: Floats, sign: int) -> Floats:
        return sign * self._mixed(
            strikes, lambda k, z: self.centres * ndtr(sign * (self.width - z)) - k * ndtr(-sign * z)
        )

    @cached_property
    def _scores(self) -> tuple[Floats, Floats]:
        """Normal scores and the logs of their prices. Quantiles only place grids, so a table is exact enough."""
        margin = _TABLE_WIDTHS * self.width
        logs = np.linspace(np.log(self.centres[0]) - margin, np.log(self.centres[-1]) + margin, _TABLE_POINTS)
        return np.maximum.accumulate(normal_score(self, self.shift + np.exp(logs))), logs

    def at_score(self, scores: Floats) -> Floats:
        return self.shift + np.exp(np.interp(scores, *self._scores))

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        if (scale, shift) == (1.0, 0.0):
            return self
        return Smooth(scale * self.centres, self.masses, self.width, scale * self.shift + shift)
