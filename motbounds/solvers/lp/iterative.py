"""The interior point's Newton system on many atoms, by conjugate gradients on the CPU.

Factoring the system in the knots takes their number cubed, and applying it takes one pass over the pairs. The
preconditioner has two levels: a factored system in a few knots for smooth errors, and the diagonal for rough ones.
"""

import numpy as np
import torch
from scipy.linalg import lapack
from torch import Tensor

from motbounds.arrays import Floats, Ints, cell_of
from motbounds.solvers.lp import loops

_COARSE_KNOTS = 300  # More save iterations, and make each one slower.
_COARSENING = 3  # There are at least this many knots to each of them.
_BY_RANK = 0.6  # This share of them is spread by rank. The rest go by price, since atoms lie far apart in the tails.
_KNOTS_AN_ITERATION = 4  # A step gets one iteration for so many knots. By then, factoring would have been as quick.
_ROUGH = 5e-2  # The mass that a predictor may misplace. It only sets the aim of the step that is taken.


class StalledError(Exception):
    """The iterations did not converge. Near the optimum the system grows too uneven for them."""


class Layout:
    """The distinct targets of pairs sorted by row, and where those lie among the knots and the coarse knots."""

    def __init__(self, row: Ints, knot: Ints, share: Floats, step: Floats, knots: Floats) -> None:
        self.starts, self.step = np.searchsorted(row, np.arange(row[-1] + 2)).astype(np.uint64), step
        ranks, is_between = np.arange(len(knots)), share % 1 > 0
        places = np.union1d(ranks, (knot + share)[is_between])
        self.target = np.searchsorted(places, knot + share).astype(np.uint32)
        self.of_knots = np.searchsorted(places, ranks)
        self.order = np.argsort(row * len(places) + self.target, kind="stable")
        self.fine = cell_of(ranks.astype(float), places)
        spread = _BY_RANK * ranks / ranks[-1] + (1 - _BY_RANK) * (knots - knots[0]) / np.ptp(knots)
        count = min(_COARSE_KNOTS, len(knots) // _COARSENING)
        coarse = knots[np.unique(np.rint(np.interp(np.linspace(0.0, 1.0, count), spread, ranks)).astype(int))]
        self.coarse, self.coarse_knots = cell_of(coarse, knots), len(coarse)
        self.coarse_of_targets = cell_of(coarse, np.interp(places, ranks, knots))

    def at_targets(self, potential: Floats) -> Floats:
        return loops.extend(*self.fine, potential, np.zeros(len(self.fine[0])))

    def at_knots(self, masses: Floats) -> Floats:
        return loops.restrict(*self.fine, masses, len(self.of_knots))


class IterativeNewton:
    """Solves what `interior._Newton` does, until the error in the second marginal is at most `unmet` in all."""

    CORRECTORS = 1  # Solves are most of a step's cost here, so a second does not pay.

    def __init__(
        self, layout: Layout, ratio: Tensor, proximal: Tensor, drift_proximal: Tensor | None, unmet: float
    ) -> None:
        self._layout, self._proximal, self._unmet, weights = layout, proximal.numpy(), unmet, ratio.numpy()
        # With no martingale there is no delta, which an infinite charge on it ensures.
        charge = np.full(len(layout.starts) - 1, np.inf) if drift_proximal is None else drift_proximal.numpy()
        total, self._centre, offset, spread = loops.moments(layout.starts, layout.step, weights, charge)
        self._rows = layout.starts, layout.target, weights, offset, total, spread
        by_target = np.zeros(len(layout.fine[0]))
        by_target[layout.of_knots] = self._proximal
        system, diagonal = loops.two_levels(
            *self._rows, layout.order, by_target, *layout.coarse_of_targets, layout.coarse_knots
        )
        lower, failed = lapack.dpotrf(system.T, lower=True, clean=False, overwrite_a=True)
        if failed:
            raise StalledError
        self._preconditioner = *layout.coarse, lower.T, layout.at_knots(diagonal)
        self._potential, self.iterations = np.zeros(len(proximal)), 0

    def solve(self, pull: Tensor | None, required: list[Tensor]) -> tuple[list[Tensor], Tensor]:
        """Each solve starts from the last, whose right-hand side is much the same."""
        layout, (mass, drift, marginal) = self._layout, (part.numpy() for part in required)
        pulled = np.zeros(len(layout.target)) if pull is None else pull.numpy()
        wanted = pulled, mass, drift - self._centre * mass
        reached = layout.at_knots(loops.follow(*self._rows, *wanted, layout.at_targets(self._potential))[3])
        unmet = self._unmet if pull is not None else max(self._unmet, _ROUGH)
        self._potential = self._potential + self._iterate(reached - marginal - self._proximal * self._potential, unmet)
        level, delta, moved, _ = loops.follow(*self._rows, *wanted, layout.at_targets(self._potential))
        change = level - delta * self._centre, delta, self._potential
        return [torch.from_numpy(part) for part in change], torch.from_numpy(moved)

    def _iterate(self, residual: Floats, unmet: float) -> Floats:
        most = len(residual) // _KNOTS_AN_ITERATION - self.iterations
        system = self._rows, self._layout.fine, self._proximal, self._preconditioner
        found, iterations = loops.conjugate_gradients(*system, residual, unmet, most)
        if iterations == most:
            raise StalledError
        self.iterations += iterations
        return found


def compile_loops() -> None:
    """Solves a tiny system, which reaches every loop: two rows, each with a pair to every knot."""
    knots = np.arange(2.0 * _COARSENING)
    row, knot = np.divmod(np.arange(2 * len(knots)), len(knots))
    ratio, by_row, by_knot = (torch.from_numpy(np.ones(count)) for count in (len(row), 2, len(knots)))
    layout = Layout(row, knot, np.zeros(len(row)), knots[knot], knots)
    IterativeNewton(layout, ratio, by_knot, by_row, np.inf).solve(ratio, [by_row, by_row, by_knot])


if __name__ == "__main__":
    compile_loops()
