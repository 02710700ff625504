"""The compiled loops of `iterative`: passes over a list of pairs, which `starts` cuts into rows."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numpy.typing import NDArray

from motbounds.arrays import Floats, Ints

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


@_compiled
def moments(starts: Places, step: Floats, ratio: Floats, charge: Floats) -> tuple[Floats, Floats, Floats, Floats]:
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
    target: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    v: Floats,
) -> Floats:
    """The pairs' part of the system times `v`: each row weighs what is left of `v` after its best line is taken out."""
    image = np.zeros(len(v))
    for row in range(len(total)):
        level = slope = 0.0
        for k in range(starts[row], starts[row + 1]):
            weighed = ratio[k] * v[target[k]]
            level += weighed
            slope += weighed * offset[k]
        level, slope = level / total[row], slope / spread[row]
        for k in range(starts[row], starts[row + 1]):
            image[target[k]] += ratio[k] * (v[target[k]] - level - slope * offset[k])
    return image


@_compiled
def follow(
    starts: Places,
    target: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    pull: Floats,
    mass: Floats,
    drift: Floats,
    v: Floats,
) -> tuple[Floats, Floats, Floats, Floats]:
    """For a change `v` in the potential: each row's line, the change in the slacks, and the mass at each target."""
    levels, slopes, moved, reached = np.empty(len(total)), np.empty(len(total)), np.empty(len(target)), np.zeros(len(v))
    for row in range(len(total)):
        level, slope = -mass[row], -drift[row]
        for k in range(starts[row], starts[row + 1]):
            rest = pull[k] - ratio[k] * v[target[k]]
            level += rest
            slope += rest * offset[k]
        level, slope = level / total[row], slope / spread[row]
        levels[row], slopes[row] = level, slope
        for k in range(starts[row], starts[row + 1]):
            moved[k] = level + slope * offset[k] + v[target[k]]
            reached[target[k]] += pull[k] - ratio[k] * moved[k]
    return levels, slopes, moved, reached


@_compiled
def two_levels(
    starts: Places,
    target: Places,
    ratio: Floats,
    offset: Floats,
    total: Floats,
    spread: Floats,
    order: Ints,
    proximal: Floats,
    cell: Ints,
    across: Floats,
    count: int,
) -> tuple[Floats, Floats]:
    """The upper triangle of the system for potentials that are linear between coarse knots, and the targets' diagonal.

    `order` sorts each row's pairs by target.
    """
    system, gross, diagonal = np.zeros((count, count)), proximal.copy(), proximal.copy()
    touched, levels, slopes = np.empty(count, np.intp), np.zeros(count), np.zeros(count)
    for row in range(len(total)):
        used, by_level, by_slope = 0, 1 / total[row], 1 / spread[row]
        for place in range(starts[row], starts[row + 1]):
            k = order[place]
            j = target[k]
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
def restrict(cell: Ints, across: Floats, values: Floats, count: int) -> Floats:
    coarse = np.zeros(count)
    for j in range(len(values)):
        coarse[cell[j]] += values[j] * (1 - across[j])
        coarse[cell[j] + 1] += values[j] * across[j]
    return coarse


@_compiled
def extend(cell: Ints, across: Floats, coarse: Floats, onto: Floats) -> Floats:
    for j in range(len(onto)):
        onto[j] += coarse[cell[j]] * (1 - across[j]) + coarse[cell[j] + 1] * across[j]
    return onto


@_compiled
def _solve_factored(upper: Floats, vector: Floats) -> Floats:
    """Solves U'U z = `vector`, in its place."""
    for i in range(len(vector)):
        vector[i] /= upper[i, i]
        own, line, rest = vector[i], upper[i, i + 1 :], vector[i + 1 :]
        for j in range(len(rest)):
            rest[j] -= own * line[j]
    for i in range(len(vector) - 1, -1, -1):
        own, line, rest = vector[i], upper[i, i + 1 :], vector[i + 1 :]
        for j in range(len(rest)):
            own -= line[j] * rest[j]
        vector[i] = own / upper[i, i]
    return vector


@_compiled
def conjugate_gradients(
    rows: tuple[Places, Places, Floats, Floats, Floats, Floats],
    fine: tuple[Ints, Floats],
    proximal: Floats,
    preconditioner: tuple[Ints, Floats, Floats, Floats],
    residual: Floats,
    unmet: float,
    most: int,
) -> tuple[Floats, int]:
    """The change in the potential that leaves `unmet` of the residual, and the iterations. With `most`, it failed."""
    (cell, across, upper, diagonal), count = preconditioner, len(residual)
    found, direction, before = np.zeros(count), np.zeros(count), np.inf
    for iterations in range(most):
        if np.abs(residual).sum() <= unmet:
            return found, iterations
        smooth = _solve_factored(upper, restrict(cell, across, residual, len(upper)))
        eased = extend(cell, across, smooth, residual / diagonal)
        energy = np.sum(residual * eased)
        direction, before = eased + energy / before * direction, energy
        at_targets = extend(fine[0], fine[1], direction, np.zeros(len(fine[0])))
        image = restrict(fine[0], fine[1], _apply(*rows, at_targets), count) + proximal * direction
        length = energy / np.sum(direction * image)
        found += length * direction
        residual -= length * image
    return found, most
