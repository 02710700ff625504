"""Laws made of other laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws.atoms import Atoms
from motbounds.laws.histogram import Histogram
from motbounds.laws.law import Law
from motbounds.laws.parametric import Uniform

L = TypeVar("L")


@dataclass
class _Composite(Law):
    parts: Sequence[Law]

    def at_score(self, scores: Floats) -> Floats:
        quantiles = np.stack([part.at_score(scores) for part in self.parts])
        return self._solve_scores(scores, quantiles.min(axis=0), quantiles.max(axis=0))

    def landmarks(self) -> Floats:
        return np.unique(np.concatenate([part.landmarks() for part in self.parts]))


@dataclass
class Mixture(_Composite):
    shares: Floats

    def __post_init__(self) -> None:
        self.mean = float(self.shares @ [part.mean for part in self.parts])

    def tail(self, strikes: Floats, sign: int) -> Floats:
        return np.tensordot(self.shares, [part.tail(strikes, sign) for part in self.parts], 1)

    def option(self, strikes: Floats, sign: int) -> Floats:
        return np.tensordot(self.shares, [part.option(strikes, sign) for part in self.parts], 1)

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Mixture([part.moved(scale, shift) for part in self.parts], self.shares)


def _gathered(parts: Sequence[Law], shares: Floats) -> Law:
    """The mixture, with no mixture among its parts and all its flat densities as one, which is far quicker to price."""
    pieces = [
        (inner, share * own)
        for part, share in zip(parts, shares, strict=True)
        for inner, own in (zip(part.parts, part.shares, strict=True) if isinstance(part, Mixture) else [(part, 1.0)])
    ]
    flat = [(part, share) for part, share in pieces if isinstance(part, Uniform | Histogram)]
    if len(flat) > 1:
        total = sum(share for _, share in flat)
        pieces = [(part, share) for part, share in pieces if not isinstance(part, Uniform | Histogram)]
        pieces.append((Histogram.of([(part, share / total) for part, share in flat]), total))
    laws, weights = zip(*pieces, strict=True)
    return Mixture(laws, np.array(weights)) if len(laws) > 1 else laws[0]


@dataclass
class Join(_Composite):
    """Of two laws with one mean, the law whose call price is the greater of theirs at each strike.

    It is the least law above both in convex order.
    """

    def __post_init__(self) -> None:
        self.mean = self.parts[1].mean

    def tail(self, strikes: Floats, sign: int) -> Floats:
        first, second = self.parts
        first_leads = first.time_value(strikes, self.mean) > second.time_value(strikes, self.mean)
        return np.where(first_leads, first.tail(strikes, sign), second.tail(strikes, sign))

    def option(self, strikes: Floats, sign: int) -> Floats:
        return np.maximum(*(part.option(strikes, sign) for part in self.parts))

    def moved(self, scale: float, shift: float = 0.0) -> Law:
        return Join([part.moved(scale, shift) for part in self.parts])


def mix(parts: Sequence[L], shares: Floats, discrete: type[Any] = Atoms, mixture: Callable[..., Any] = _gathered) -> L:
    """The mixture with these shares, which sum to 1. Atoms stay atoms. Joint laws name their own two classes."""
    parts, shares = [part for part, share in zip(parts, shares, strict=True) if share > 0], shares[shares > 0]
    atoms = [part for part in parts if isinstance(part, discrete)]
    if len(atoms) < len(parts):
        return mixture(parts, shares) if len(parts) > 1 else parts[0]
    masses = [share * part.masses for part, share in zip(atoms, shares, strict=True)]
    return discrete(np.concatenate([part.points for part in atoms]), np.concatenate(masses))


def join(first: Law, second: Law) -> Law:
    """`Join`, as atoms if both laws are: their own, and one wherever their call prices cross."""
    joined = Join([first, second])
    if not (isinstance(first, Atoms) and isinstance(second, Atoms)):
        return joined
    points = np.union1d(first.points, second.points)
    lead = first.time_value(points, joined.mean) - second.time_value(points, joined.mean)
    cell = np.flatnonzero(lead[:-1] * lead[1:] < 0)
    crossings = points[cell] + np.diff(points)[cell] * lead[cell] / (lead[cell] - lead[cell + 1])
    points = np.union1d(points, crossings)
    below = np.concatenate([[0.0], joined.tail((points[:-1] + points[1:]) / 2, -1), [1.0]])
    masses = np.diff(np.maximum.accumulate(below))
    return Atoms(points, np.where(masses > 1e-13, masses, 0.0))
