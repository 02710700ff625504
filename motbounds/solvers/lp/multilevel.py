"""Grids from coarse to fine, each started from the one before, and the hedges that their potentials give."""

from collections.abc import Callable

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.hedging.envelope import least_potential
from motbounds.hedging.hedge import Certificate, certify, on_atoms
from motbounds.problem.transport import Transport
from motbounds.solvers.device import for_programs
from motbounds.solvers.lp.cutting import GridSolution, solve
from motbounds.solvers.lp.grids import first_nodes, next_nodes, nodes_for
from motbounds.solvers.lp.pairs import Grid, SparsePlan
from motbounds.solvers.lp.prolongation import smoothly
from motbounds.solvers.lp.warm_start import WarmStart

_MOST_NODES = 9000  # Of both dates together. Beyond it, a level costs far more time than it gains accuracy.
_LEAST_GROWTH = 1.05  # A grid that grew by less has run out of places worth a knot.
_START_GAP = 1e-4  # As a share of the cost's size. A coarse grid of atoms is only a start, so it is solved roughly.


class Multilevel:
    """One side's linear programs. `solution` is the finest so far, and `certificate` the cheapest hedge."""

    def __init__(self, transport: Transport, device: torch.device, past_deadline: Callable[[], bool]) -> None:
        self.transport, self._device, self._past_deadline = transport, for_programs(device), past_deadline
        self.solution: GridSolution | None = None
        self.certificate: Certificate | None = None
        self.change = np.inf  # How far the last refinement moved the value.
        self.is_finest = False  # No finer grid exists, is affordable, or could be solved.
        self._level = 0
        self._hedged: GridSolution | None = None

    def refine(self, gap: float, exact_gap: float, start: Callable[[Floats], Floats] | None = None) -> GridSolution:
        """Solves the next grid to `gap`, or to `exact_gap` if it holds every atom.

        The first grid improves the potential `start`, if there is one.
        """
        before = self.solution
        if before is None:
            grid = Grid(self.transport, *first_nodes(self.transport))
            potential = (start or self.transport.static_part)(grid.knots)
            solution = self._solve(grid, potential, np.zeros(len(grid.x)), None, gap, exact_gap)
        else:
            grid, plan = Grid(self.transport, *next_nodes(self.transport, before, self._level)), before.plan
            # Interpolation errs most in the tails, and one knot too low there would spoil every row.
            least = least_potential(self.transport, plan.x, before.first_potential, before.delta, grid.knots)
            potential = np.maximum(smoothly(before.knots, before.potential, grid.knots), least)
            delta = np.interp(grid.x, plan.x, before.delta)
            solution = self._solve(grid, potential, delta, plan, gap, exact_gap)
        self._level += 1
        is_start = grid.is_start and not self._past_deadline()  # It serves as one however it went.
        if before is not None and not solution.is_solved and not is_start:
            self.is_finest = True
            return before
        self.solution, self.is_finest = solution, grid.is_exact
        if grid.is_exact:
            self.change = 0.0
        elif before is not None:
            self.change = abs(solution.value - before.value)
            size, size_before = (len(found.knots) + len(found.plan.x) for found in (solution, before))
            is_spent = size > _MOST_NODES or size < _LEAST_GROWTH * size_before
            self.is_finest = is_spent and not self.transport.is_finite
        return solution

    def _solve(
        self, grid: Grid, potential: Floats, delta: Floats, coarse: SparsePlan | None, gap: float, exact_gap: float
    ) -> GridSolution:
        rough = max(gap, _START_GAP * self.transport.size) if self.transport.is_finite else gap
        gaps = (exact_gap, gap) if grid.is_exact else (rough, rough)
        # The first grid is always finished, so that there is a hedge however short the time.
        past_deadline = (lambda: False) if coarse is None else self._past_deadline
        return solve(grid, potential, delta, coarse, gaps, self._device, past_deadline)

    def warm_start(self) -> WarmStart:
        """The finest grid and its solution, for `resume`."""
        assert self.solution is not None
        found, plan, size = self.solution, self.solution.plan, self.transport.size
        first, second = self.transport.first.transform, self.transport.second.transform
        pairs = np.stack([plan.row, second.read(plan.target), plan.drift, plan.mass])[:, plan.is_used]
        return {
            "nodes": np.stack([first.read(plan.x), found.delta * self.transport.second.law.std / size]),
            "knots": np.stack([second.read(found.knots), found.potential / size]),
            "pairs": pairs,
            "change": np.array(self.change / size),
        }

    def resume(self, warm_start: WarmStart, gap: float, exact_gap: float) -> bool:
        """Solves the grid on which a like problem ended, without the coarser ones. False if that fails."""
        transport, size = self.transport, self.transport.size
        first, second = transport.first, transport.second
        x, knots = first.transform.price(warm_start["nodes"][0]), second.transform.price(warm_start["knots"][0])
        row, target, drift, mass = warm_start["pairs"]
        plan = SparsePlan(x, row.astype(np.intp), second.transform.price(target), drift, mass, mass > 0)
        if first.atoms is not None and second.atoms is not None:
            grid = Grid(transport, first.atoms, second.atoms)
        else:
            grid = Grid(transport, *nodes_for(transport, second.knots(knots, transport.landmarks[1]), len(knots) // 2))
        potential = np.interp(grid.knots, knots, warm_start["knots"][1]) * size
        delta = np.interp(grid.x, x, warm_start["nodes"][1]) * size / (second.law.std or 1.0)
        solution = self._solve(grid, potential, delta, plan, gap, exact_gap)
        if solution.is_solved:
            self.solution, self.is_finest = solution, grid.is_exact
            self.change = float(warm_start["change"]) * size
        return solution.is_solved

    def hedge(self, budget: float) -> Certificate:
        """Certifies the latest potential, and keeps the hedge if it is the cheapest yet."""
        assert self.solution is not None
        if self.certificate is not None and self._hedged is self.solution:
            return self.certificate
        found = self._hedged = self.solution
        if found.is_exact:
            certificate = on_atoms(self.transport, found.first_potential, found.delta, found.potential)
        else:
            potential, delta = (found.knots, found.potential), (found.plan.x, found.delta)
            certificate = certify(self.transport, potential, delta, budget, self._past_deadline)
        if self.certificate is None or certificate.cost < self.certificate.cost:
            self.certificate = certificate
        return self.certificate
