"""Grids from coarse to fine, each started from the one before, and the hedges that their potentials give."""

from collections.abc import Callable

import numpy as np
import torch
from scipy.interpolate import Akima1DInterpolator

from motbounds.arrays import Floats, Ints, cell_of
from motbounds.hedging.envelope import least_potential
from motbounds.hedging.hedge import Certificate, certify
from motbounds.marginals import Law
from motbounds.payoffs.breaks import moving_breaks
from motbounds.solvers.lp.cutting import ALL_PAIRS, Grid, Plan, Solution, solve
from motbounds.transport import Transport

_FIRST_CELLS = 56
_MOST_NODES = 9000
_WHOLE_ATOMS = 12_000
_DRAWS = 6
_GOLDEN = (np.sqrt(5) - 1) / 2


class Ladder:
    """One side's linear programs. `solution` is the finest so far, and `certificate` the cheapest hedge."""

    def __init__(self, transport: Transport, device: torch.device, hurry: Callable[[], bool]) -> None:
        self.transport, self._device, self._hurry = transport, device, hurry
        self.solution: Solution | None = None
        self.certificate: Certificate | None = None
        self.change = np.inf  # How far the last refinement moved the value.
        self.is_finest = False  # No finer grid exists, is affordable, or could be solved.
        self._hedged: Solution | None = None

    def climb(self, gap: float, exact_gap: float, start: Callable[[Floats], Floats] | None = None) -> Solution:
        """Solves the next grid to `gap`, or to `exact_gap` if it holds every atom.

        The first grid polishes the potential `start`, if there is one.
        """
        before = self.solution
        grid = Grid(self.transport, *(self._first_nodes() if before is None else self._next_nodes(before)))
        if before is not None:
            plan = before.plan
            # Interpolation errs most in the tails, and one knot too low there would spoil every row.
            least = least_potential(self.transport, plan.x, before.height, before.delta, grid.knots)
            potential = np.maximum(_smoothly(before.knots, before.potential, grid.knots), least)
            delta = np.interp(grid.x, before.plan.x, before.delta)
        else:
            potential = (start or self.transport.static_part)(grid.knots)
            delta = np.zeros(len(grid.x))
        is_whole = before is None or len(grid.x) * len(grid.knots) <= ALL_PAIRS
        hints = None if is_whole else _carried(plan, grid)
        # The first grid is always finished, so that there is a hedge however short the time.
        hurry = self._hurry if before is not None else lambda: False
        solution = solve(grid, potential, delta, hints, exact_gap if grid.is_exact else gap, self._device, hurry)
        if before is not None and not solution.is_solved:
            self.is_finest = True
            return before
        self.solution, self.is_finest = solution, grid.is_exact
        if grid.is_exact:
            self.change = 0.0
        elif before is not None:
            self.change = abs(solution.value - before.value)
            size, size_before = (len(found.knots) + len(found.plan.x) for found in (solution, before))
            has_atoms = self.transport.first.atoms is not None and self.transport.second.atoms is not None
            self.is_finest = not has_atoms and (size > _MOST_NODES or size < 1.05 * size_before)
        return solution

    def hedge(self, budget: float) -> Certificate:
        """Certifies the latest potential, and keeps the hedge if it is the cheapest yet."""
        assert self.solution is not None
        if self.certificate is not None and self._hedged is self.solution:
            return self.certificate
        self._hedged = self.solution
        potential = (self.solution.knots, self.solution.potential)
        delta = (self.solution.plan.x, self.solution.delta)
        certificate = certify(self.transport, potential, delta, budget, self._hurry)
        if self.certificate is None or certificate.cost < self.certificate.cost:
            self.certificate = certificate
        return self.certificate

    def _first_nodes(self) -> tuple[Floats, Floats]:
        first, second = self.transport.first, self.transport.second
        if (
            first.atoms is not None
            and second.atoms is not None
            and first.atoms.size * second.atoms.size <= _WHOLE_ATOMS
        ):
            return first.atoms, second.atoms
        knots = second.grid(_FIRST_CELLS if second.atoms is None else _FIRST_CELLS // 2, self.transport.landmarks[1])
        return self._nodes(knots, _FIRST_CELLS)

    def _next_nodes(self, before: Solution) -> tuple[Floats, Floats]:
        """About twice the knots, placed where interpolating the potential costs most."""
        second, knots = self.transport.second, before.knots
        if second.atoms is not None:
            index = np.searchsorted(second.atoms, knots)
            finer = second.atoms[np.union1d(index, (index[:-1] + index[1:]) // 2)]
            finer = second.atoms if len(finer) > 0.7 * len(second.atoms) else finer
            return self._nodes(finer, len(before.plan.x))
        lengths, weights = np.diff(knots), second.law.weights(knots)
        bends = np.pad(np.abs(np.diff(np.diff(before.potential) / lengths)), 1, mode="edge")
        error = np.cbrt(np.abs(weights[:-1] + weights[1:]) * lengths * (bends[:-1] + bends[1:]))
        error = np.convolve(np.pad(error, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
        wanted = 0.4 + 1.6 * error / (error.mean() or 1.0)
        parts = np.where(lengths > 20 * second.hair(knots[1:]), np.clip(np.rint(wanted), 1, 4), 1).astype(int)
        parts = np.maximum(parts, 2 * (np.diff(second.ruler.read(knots)) * len(knots) > 4))
        cell = np.repeat(np.arange(len(lengths)), parts)
        share = (np.arange(len(cell)) - np.searchsorted(cell, cell)) / parts[cell]
        marks = second.ruler.read(knots)
        added = second.ruler.price(marks[cell] + share * np.diff(marks)[cell])[share > 0]
        return self._nodes(second.knots(added, knots), len(knots))

    def _nodes(self, knots: Floats, cells: int) -> tuple[Floats, Floats]:
        """First-date nodes to go with the knots, and both less the points that carry no mass.

        A martingale has a node on every knot, which keeps the convex order, and one between each two,
        without which the potential could zigzag unseen.
        """
        transport, first = self.transport, self.transport.first
        knots = _with_mass(transport.second.law, knots)
        if first.atoms is not None and len(first.atoms) <= 3 * cells:
            return first.atoms, knots
        if transport.martingale:
            even = first.ruler.grid(2 * cells)
            cell = np.searchsorted(knots, even)
            even = even[np.bincount(cell)[cell] > 4]
            x = first.knots(even, (knots[:-1] + knots[1:]) / 2, transport.landmarks[0], knots)
        else:
            x = first.grid(2 * max(cells, len(knots)), transport.landmarks[0])
        return _with_mass(first.law, first.knots(_crossings(transport, x, knots), x)), knots


def _crossings(transport: Transport, x: Floats, knots: Floats) -> Floats:
    """The first prices at which a kink or a jump of the cost passes a knot.

    Mass rides on those breaks. Unless a node marks each crossing, the potential can dip between the
    places where they land, and look cheaper than it is.
    """
    if transport.first.atoms is not None or len(x) < 2:
        return np.zeros(0)
    beside = knots + 30 * transport.second.hair(knots)
    breaks = moving_breaks(transport.cost.swapped(), beside, transport.first.grid(128))
    found = np.unique(breaks.at[breaks.slope != 0])
    left, across = cell_of(x, found)
    is_apart = np.minimum(across, 1 - across) * np.diff(x)[left] > 1000 * transport.first.hair(found)
    return found[is_apart][:: 1 + len(found) // (3 * len(knots))]


def _with_mass(law: Law, points: Floats) -> Floats:
    heavy = law.weights(points) > 0
    heavy[[0, -1]] = True
    return points[heavy]


def _smoothly(knots: Floats, values: Floats, points: Floats) -> Floats:
    """Akima's spline follows a smooth potential to higher order, and does not ring beside a kink."""
    if len(knots) < 3:
        return np.interp(points, knots, values)
    return Akima1DInterpolator(knots, values)(points)


def _carried(plan: Plan, grid: Grid) -> Ints:
    """The pairs of a finer grid that lie where a coarser plan puts mass.

    They are drawn evenly by mass, for each row and for each knot, since a plan is dense wherever many
    couplings are optimal.
    """
    rows, knots = np.arange(len(grid.x)), np.arange(len(grid.knots))
    picked = _draw(plan.x[plan.row], plan.target, plan.mass, grid.x)
    target = plan.target[picked] + plan.drift[picked] * (grid.x[:, None] - plan.x[plan.row[picked]])
    forward = grid.pairs_near(np.repeat(rows, _DRAWS), target.ravel(), 1)
    source = plan.x[plan.row[_draw(plan.target, plan.x[plan.row], plan.mass, grid.knots)]]
    row = np.clip(np.searchsorted(grid.x, source)[..., None] + np.arange(-1, 2), 0, len(rows) - 1)
    return np.concatenate([forward, (row * grid.columns + knots[:, None, None]).ravel()])


def _draw(key: Floats, other: Floats, mass: Floats, points: Floats) -> Ints:
    """For each point, `_DRAWS` entries by mass, from those whose `key` lies next to the point."""
    order = np.lexsort((other, key))
    keys, starts, group = np.unique(key[order], return_index=True, return_inverse=True)
    shares = mass[order] / np.add.reduceat(mass[order], starts)[group]
    left, across = cell_of(keys, points)
    turn = (np.arange(len(points))[:, None] * _GOLDEN) % 1
    draws = np.arange(_DRAWS)
    chosen = left[:, None] + (((draws * _GOLDEN + 3 * turn) % 1) < across[:, None])
    found = np.searchsorted(np.cumsum(shares), chosen + 0.001 + 0.998 * (draws + turn) / _DRAWS)
    return order[np.minimum(found, len(order) - 1)]
