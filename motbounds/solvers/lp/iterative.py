"""The interior point's Newton system on many atoms, by conjugate gradients on the CPU.

Factoring the system in the knots takes their number cubed, and applying it takes one pass over the pairs. The
preconditioner has two levels: a factored system in a few knots for smooth errors, and the diagonal for rough ones.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
import torch
from numba import njit
from numpy.typing import NDArray
from scipy.linalg import blas, lapack
from torch import Tensor

from motbounds.arrays import Floats, Ints, cell_of

_COARSE_KNOTS = 400  # More save iterations, and make each one slower.
_BY_RANK = 0.6  # This share of them is spread by rank. The rest go by price, since atoms lie far apart in the tails.
_KNOTS_AN_ITERATION = 4  # A step gets one iteration for so many knots. By then, factoring would have been as quick.
_ROUGH = 1e-2  # The mass that a predictor may misplace. It only sets the aim of the step that is taken.
_JITTER = 1e-13  # The coarse system is a difference of large terms. This share of them outweighs their rounding.

Places = NDArray[np.unsignedinteger]  # Unsigned, so that a compiled loop need not check for negative indices.
Loop = TypeVar("Loop", bound=Callable[..., Any])


def _compiled(loop: Loop) -> Loop:
    """Compiled on first use, and kept on disk unless there is no folder that may be written."""
    options: dict[str, Any] = {"fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
    try:
        return cast(Loop, njit(cache=True, **options)(loop))
    except RuntimeError:
        return cast(Loop, njit(**options)(loop))


class StalledError(Exception):
    """The iterations did not converge. Near the optimum the system grows too uneven for them."""


class Layout:
    """Pairs sorted by row and then by knot, whose targets are all on knots; and each knot's place among the coarse."""

    def __init__(self, row: Ints, knot: Ints, step: Floats, knots: Floats) -> None:
        self.starts = np.searchsorted(row, np.arange(row[-1] + 2)).astype(np.uint64)
        self.knot, self.step = knot.astype(np.uint32), step
        ranks = np.arange(len(knots))
        place = _BY_RANK * ranks / ranks[-1] + (1 - _BY_RANK) * (knots - knots[0]) / np.ptp(knots)
        coarse = np.unique(np.rint(np.interp(np.linspace(0.0, 1.0, _COARSE_KNOTS), place, ranks)).astype(int))
        self.cell, self.across = cell_of(knots[coarse], knots)
        self.coarse_knots = len(coarse)


class IterativeNewton:
    """Solves what `interior._Newton` does, until the error in the second marginal is at most `unmet` in all."""

    def __init__(
        self, layout: Layout, ratio: Tensor, proximal: Tensor, drift_proximal: Tensor | None, unmet: float
    ) -> None:
        self._layout, self._proximal, self._unmet = layout, proximal.numpy(), unmet
        # With no martingale there is no delta, which an infinite charge on it ensures.
        charge = np.full(len(layout.starts) - 1, np.inf) if drift_proximal is None else drift_proximal.numpy()
        total, self._centre, offset, spread = _moments(layout.starts, layout.step, ratio.numpy(), charge)
        self._rows = layout.starts, layout.knot, ratio.numpy(), offset, total, spread
        system, self._diagonal = _levels(*self._rows, self._proximal, layout.cell, layout.across, layout.coarse_knots)
        self._lower, failed = lapack.dpotrf(system.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise StalledError
        self._potential, self._iterations = np.zeros(len(proximal)), iter(range(len(proximal) // _KNOTS_AN_ITERATION))

    def solve(self, pull: Tensor | None, required: list[Tensor]) -> tuple[list[Tensor], Tensor]:
        """Each solve starts from the last, whose right-hand side is much the same."""
        mass, drift, marginal = (part.numpy() for part in required)
        pulled = np.zeros(len(self._layout.knot)) if pull is None else pull.numpy()
        wanted = pulled, mass, drift - self._centre * mass
        reached = _follow(*self._rows, *wanted, self._potential)[3]
        unmet = self._unmet if pull is not None else max(self._unmet, _ROUGH)
        self._potential = self._potential + self._iterate(reached - marginal - self._proximal * self._potential, unmet)
        level, delta, moved, _ = _follow(*self._rows, *wanted, self._potential)
        change = level - delta * self._centre, delta, self._potential
        return [torch.from_numpy(part) for part in change], torch.from_numpy(moved)

    def _iterate(self, residual: Floats, unmet: float) -> Floats:
        found, direction, before = np.zeros(len(residual)), np.zeros(len(residual)), np.inf
        for _ in self._iterations:
            if np.abs(residual).sum() <= unmet:
                return found
            eased = self._precondition(residual)
            energy = float(residual @ eased)
            direction, before = eased + energy / before * direction, energy
            image = _apply(*self._rows, self._proximal, direction)
            length = energy / (direction @ image)
            found += length * direction
            residual -= length * image
        raise StalledError

    def _precondition(self, residual: Floats) -> Floats:
        layout = self._layout
        coarse = _restrict(layout.cell, layout.across, residual, layout.coarse_knots)
        coarse = blas.dtrsv(self._lower, blas.dtrsv(self._lower, coarse, lower=True), lower=True, trans=1)
        return _extend(layout.cell, layout.across, coarse, residual / self._diagonal)


@_compiled
def _moments(starts: Places, step: Floats, ratio: Floats, charge: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Each row's total weight and mean step, each pair's offset from that mean, and the row's spread about it."""
    total, centre, offset, spread = np.zeros(len(charge)), np.zeros(len(charge)), np.empty(len(step)), charge.copy()
    for row in range(len(charge)):
        for k in range(starts[row], starts[row + 1]):
            total[row] += ratio[k]
            centre[row] += ratio[k] * step[k]
        centre[row] /= total[row]
        for k in range(starts[row], starts[row + 1]):
            offset[k] = step[k] - centre[row]
            spread[row] += ratio[k] * offset[k] ** 2
    return total, centre, offset, spread


@_compiled
def _apply(
    starts: Places,
    knot: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    proximal: Floats,
    v: Floats,
) -> Floats:
    """The system times `v`: each row weighs what is left of `v` after its best line is taken out."""
    image = proximal * v
    for row in range(len(total)):
        level = slope = 0.0
        for k in range(starts[row], starts[row + 1]):
            weighed = ratio[k] * v[knot[k]]
            level += weighed
            slope += weighed * offset[k]
        level, slope = level / total[row], slope / spread[row]
        for k in range(starts[row], starts[row + 1]):
            image[knot[k]] += ratio[k] * (v[knot[k]] - level - slope * offset[k])
    return image


@_compiled
def _follow(
    starts: Places,
    knot: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    pull: Floats,
    mass: Floats,
    drift: Floats,
    v: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """For a change `v` in the potential: each row's line, the change in the slacks, and the mass at each knot."""
    levels, slopes, moved, reached = np.empty(len(total)), np.empty(len(total)), np.empty(len(knot)), np.zeros(len(v))
    for row in range(len(total)):
        level, slope = -mass[row], -drift[row]
        for k in range(starts[row], starts[row + 1]):
            rest = pull[k] - ratio[k] * v[knot[k]]
            level += rest
            slope += rest * offset[k]
        level, slope = level / total[row], slope / spread[row]
        levels[row], slopes[row] = level, slope
        for k in range(starts[row], starts[row + 1]):
            moved[k] = level + slope * offset[k] + v[knot[k]]
            reached[knot[k]] += pull[k] - ratio[k] * moved[k]
    return levels, slopes, moved, reached


@_compiled
def _levels(
    starts: Places,
    knot: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    proximal: Floats,
    cell: Ints,
    across: Floats,
    count: int,
) -> tuple[Floats, Floats]:
    """The upper triangle of the system for potentials that are linear between coarse knots, and the whole diagonal."""
    system, gross, diagonal = np.zeros((count, count)), proximal.copy(), proximal.copy()
    touched, levels, slopes = np.empty(count, np.intp), np.zeros(count), np.zeros(count)
    for row in range(len(total)):
        used, by_level, by_slope = 0, 1 / total[row], 1 / spread[row]
        for k in range(starts[row], starts[row + 1]):
            j = knot[k]
            gross[j] += ratio[k]
            diagonal[j] += ratio[k] * max(1 - ratio[k] * (by_level + offset[k] ** 2 * by_slope), _JITTER)
            for node in (cell[j], cell[j] + 1):
                if used == 0 or touched[used - 1] < node:
                    touched[used], levels[used], slopes[used] = node, 0.0, 0.0
                    used += 1
            right = ratio[k] * across[j]
            levels[used - 2] += ratio[k] - right
            levels[used - 1] += right
            slopes[used - 2] += (ratio[k] - right) * offset[k]
            slopes[used - 1] += right * offset[k]
        for a in range(used):
            line, level, slope = system[touched[a]], levels[a] * by_level, slopes[a] * by_slope
            for b in range(a, used):
                line[touched[b]] -= level * levels[b] + slope * slopes[b]
    for j in range(len(gross)):
        left, share = cell[j], across[j]
        system[left, left] += gross[j] * (1 - share) ** 2 * (1 + _JITTER)
        system[left, left + 1] += gross[j] * (1 - share) * share
        system[left + 1, left + 1] += gross[j] * share**2 * (1 + _JITTER)
    return system, diagonal


@_compiled
def _restrict(cell: Ints, across: Floats, values: Floats, count: int) -> Floats:
    coarse = np.zeros(count)
    for j in range(len(values)):
        coarse[cell[j]] += values[j] * (1 - across[j])
        coarse[cell[j] + 1] += values[j] * across[j]
    return coarse


@_compiled
def _extend(cell: Ints, across: Floats, coarse: Floats, onto: Floats) -> Floats:
    for j in range(len(onto)):
        onto[j] += coarse[cell[j]] * (1 - across[j]) + coarse[cell[j] + 1] * across[j]
    return onto
