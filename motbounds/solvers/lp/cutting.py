"""One grid's linear program, by cutting planes: solve on a few pairs, add the violated ones, repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from motbounds.arrays import Bools, Floats, Ints, cell_of
from motbounds.hedging.envelope import Envelope, envelope
from motbounds.solvers.lp.interior import Program, optimise
from motbounds.solvers.lp.pairs import LIGHTEST, Grid

ALL_PAIRS = 12_000  # A grid with no more pairs than this is solved whole.

_MOST_ROUNDS = 25
_WINDOW, _WIDEST = 2, 10
_HEADROOM = 100
_INFEASIBLE = 1e-2
# How little the marginals give at first, by whether the grid is exact, and whether it is solved whole.
_FIRMNESS = {(False, False): 1e2, (False, True): 1e3, (True, False): 3e5, (True, True): 1e7}


@dataclass(frozen=True)
class Plan:
    """`mass` goes from x[row] to `target`, which moves by `drift` for each unit that x does.

    An interior point leaves a trace of mass on every pair. `is_used` marks those that have more.
    """

    x: Floats
    row: Ints
    target: Floats
    drift: Floats
    mass: Floats
    is_used: Bools


@dataclass(frozen=True)
class Solution:
    """`bound` is the dual objective of `potential` over all pairs of the grid, and `value` the plan's."""

    plan: Plan
    knots: Floats
    potential: Floats
    height: Floats
    delta: Floats
    value: float
    bound: float
    is_solved: bool


def _first_pairs(grid: Grid, hints: Ints, potential: Floats, found: Envelope) -> Ints:
    """The hints, the pairs that are nearly tight, and enough others to be feasible where that comes cheap."""
    transport, every_row = grid.transport, np.ones(len(grid.x), bool)
    if transport.twist and grid.is_exact:
        # That coupling is optimal, and the pairs beside it hold the potential where it leaves a choice.
        row, knot = np.divmod(grid.feasible_pairs(transport.twist > 0), grid.columns)
        return grid.pairs_near(row, grid.knots[knot], 1)
    pairs = [hints, grid.extra_pairs(), grid.tight_pairs(potential, found, _WINDOW * (1 + grid.is_exact), every_row)]
    # In a large martingale problem, pairs so unlike the optimal ones would fill the factors in.
    if not transport.martingale or (grid.is_exact and not grid.is_large):
        pairs += [grid.feasible_pairs(True), grid.feasible_pairs(False)]
    elif transport.twist:
        pairs.append(grid.feasible_pairs(transport.twist > 0))
    return np.concatenate(pairs)


def solve(
    grid: Grid,
    potential: Floats,
    delta: Floats,
    hints: Ints | None,
    gaps: tuple[float, float],
    device: torch.device,
    past_deadline: Callable[[], bool],
) -> Solution:
    """Improves `potential` until it is within the first of `gaps` of the best on the grid. `hints` are likely pairs.

    It is a proximal bundle method: each round may only stray so far from the best potential yet, which
    moves when a round finds a cheaper one. After two rounds, a large grid settles for the second of `gaps`.
    """
    transport, (gap, enough) = grid.transport, gaps
    found = envelope(grid.table, potential, delta, gap / 8)
    bound = float(grid.p @ found.height + grid.q @ potential)
    is_whole, window = hints is None, _WINDOW
    pairs = grid.all_pairs() if hints is None else np.unique(_first_pairs(grid, hints, potential, found))
    by_row, by_knot = grid.magnitudes()
    length = transport.second.law.std or 1.0
    firmness, start = _FIRMNESS[grid.is_exact, is_whole], np.inf

    for rounds in range(1, _MOST_ROUNDS + 1):
        row, target, drift = grid.targets(pairs)
        knot, share = cell_of(grid.knots, target)
        step, cost = target - grid.x[row], transport.cost(grid.x[row], target)
        gain = cost - np.interp(target, grid.knots, potential) - found.height[row] - found.delta[row] * step
        gain = np.minimum(gain, 0.0)
        start = max(min(start, -(grid.p[row] * grid.q[knot]) @ gain / (grid.p[row] @ grid.q[knot])), 100 * gap)
        give = grid.q / (firmness * by_knot)
        drift_give = 1e-3 * grid.p * length**2 / (firmness * by_row) if transport.martingale else None
        program = Program(row, knot, share, step, gain, grid.p, grid.q, give, drift_give)
        best = optimise(program, start, gap / 4, device, past_deadline)

        # What the marginals gave, priced at the potential's move, is what the proximal term held back.
        held = float(give @ best.potential**2)
        value = float(bound + grid.p @ best.height + grid.q @ best.potential - best.mass @ best.slack)
        trial = potential + best.potential
        attempt = envelope(grid.table, trial, found.delta + best.delta, gap / 8)
        attempt_bound = float(grid.p @ attempt.height + grid.q @ trial)
        is_violated = attempt.height - found.height - best.height > gap
        height, slope = found.height + best.height + gap, found.delta + best.delta
        if attempt_bound < bound:
            potential, found, bound = trial, attempt, attempt_bound
        allowed = max(gap, enough) if grid.is_large and rounds >= 2 else gap
        if (bound - value <= 2 * allowed and held <= allowed) or past_deadline():
            break
        if attempt_bound - value <= 10 * held or bound - value <= 2 * gap:
            firmness *= 30
        start = min(start, _HEADROOM * max(bound - value, held))
        if not is_whole and is_violated.any():
            window = window if grid.is_exact else min(window + _WINDOW, _WIDEST)
            near_violated = np.convolve(is_violated, np.ones(5))[2:-2] > 0
            fresh = [
                grid.tight_pairs(trial, attempt, window, near_violated),
                grid.violated_pairs(trial, height, slope, np.flatnonzero(is_violated)),
            ]
            if held > _INFEASIBLE * transport.size:
                fresh.append(grid.feasible_pairs(True))
            pairs = np.union1d(pairs, np.concatenate(fresh))
    probability, moment = (
        part / (np.bincount(row, part)[row] + LIGHTEST**2) for part in (best.mass, best.mass * np.abs(step))
    )
    is_used = (probability >= np.minimum(1e-2 * best.slack / by_row[row], 1e-4)) | (moment >= 1e-2)
    return Solution(
        Plan(grid.x, row, target, drift, best.mass, is_used),
        grid.knots,
        potential,
        found.height,
        found.delta,
        value,
        float(bound),
        bool(abs(bound - value) + held <= max(8 * gap, 3 * allowed)),
    )
