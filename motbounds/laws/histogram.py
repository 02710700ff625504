"""A law whose density is constant between edges, as any mixture of uniforms is."""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats, cell_of
from motbounds.laws.law import Law
from motbounds.laws.parametric import Uniform

_MOST_LANDMARKS = 64  # More would crowd a coarse grid, so beyond it only the largest steps in the density count.


class Histogram(Law):
    """`masses`, which sum to 1, lie between increasing `edges`. A price costs one search, however many there are."""

    def __init__(self, edges: Floats, masses: Floats) -> None:
        self.edges, self.masses = edges, masses
        self.mean = float(masses @ (edges[:-1] + edges[1:]) / 2)
        self._tails = {-1: np.append(0.0, np.cumsum(masses)), 1: np.append(np.cumsum(masses[::-1])[::-1], 0.0)}
        put, call = ((self._tails[sign][:-1] + self._tails[sign][1:]) / 2 * np.diff(edges) for sign in (-1, 1))
        self._options = {-1: np.append(0.0, np.cumsum(put)), 1: np.append(np.cumsum(call[::-1])[::-1], 0.0)}

    @classmethod
    def of(cls, parts: Sequence[tuple["Uniform | Histogram", float]]) -> "Histogram":
        """The mixture of these laws, each with its share."""
        edges = np.unique(np.concatenate([_cells(part)[0] for part, _ in parts]))
        density = np.zeros(len(edges) - 1)
        for part, share in parts:
            own, masses = _cells(part)
            places = np.searchsorted(edges, own)
            density[places[0] : places[-1]] += np.repeat(share * masses / np.diff(own), np.diff(places))
        return cls(edges, density * np.diff(edges))

    def tail(self, strikes: Floats, sign: int) -> Floats:
        # Read from the tail's own end, so that a small mass keeps its digits.
        return np.interp(-sign * strikes, -sign * self.edges[::-sign], self._tails[sign][::-sign])

    def option(self, strikes: Floats, sign: int) -> Floats:
        inside = np.clip(strikes, self.edges[0], self.edges[-1])
        outer = cell_of(self.edges, inside)[0] + (sign > 0)
        between = (self._tails[sign][outer] + self.tail(inside, sign)) / 2 * np.abs(self.edges[outer] - inside)
        return self._options[sign][outer] + between + np.maximum(sign * (inside - strikes), 0.0)

    def at_score(self, scores: Floats) -> Floats:
        mass = ndtr(-np.abs(scores))
        below, above = (np.interp(mass, self._tails[sign][::-sign], self.edges[::-sign]) for sign in (-1, 1))
        return np.where(scores < 0, below, above)

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Histogram(scale * self.edges + shift, self.masses)

    def landmarks(self) -> Floats:
        steps = np.abs(np.diff(self.masses / np.diff(self.edges), prepend=np.inf, append=np.inf))
        return self.edges[np.sort(np.argsort(-steps, kind="stable")[:_MOST_LANDMARKS])]


def _cells(law: Uniform | Histogram) -> tuple[Floats, Floats]:
    return (law.edges, law.masses) if isinstance(law, Histogram) else (np.array([law.low, law.high]), np.ones(1))
