"""One grid's linear program, by cutting planes: solve on a few pairs, add the violated ones, repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from motbounds.arrays import Floats, Ints, cell_of
from motbounds.hedging.envelope import Envelope, envelope
from motbounds.solvers.lp.interior import Optimum, PairProgram, Review, optimise
from motbounds.solvers.lp.pairs import LIGHTEST, Grid, SparsePlan, distinct
from motbounds.solvers.lp.prolongation import prolonged

ALL_PAIRS = 12_000  # A grid with no more pairs than this is solved whole.

_MOST_ROUNDS = 25  # A grid that needs more is given up, and the coarser one stands.
_WINDOW, _WIDEST = 2, 10  # Knots taken each side of a tight pair. Wider needs fewer rounds, and each is slower.
_LARGE_GAP = 0.1  # A large grid aims for this share of the gap that it would settle for. The last digits cost most.
_REVIEW_GAPS = 4  # A large grid's first round is reviewed this many gaps out. Any sooner, few pairs show as violated.
_REVIEW_STRIDE, _SHORT = 4, 0.3  # It reads one row in so many. Violations above this share of its gap end the round.
_HEADROOM = 100  # A round starts this many gaps out. Nearer, the interior point jams against the boundary.
_CUT_HEADROOM = 20  # The same after a round that was cut short, whose gap overstates what is left.
_INFEASIBLE = 1e-2  # A proximal term above this share of the cost's size shows that the pairs hold no coupling.
# The first penalty on a missed marginal, by (is exact, is solved whole). Less suits a short list of pairs.
_PENALTY = {(False, False): 1e2, (False, True): 1e3, (True, False): 3e5, (True, True): 1e7}
_BINDING, _STIFFER = 10, 30  # The penalty grows by the second while the gap is within the first times its term.
_DRIFT_SHARE = 1e-3  # The martingale condition yields this much less than a marginal, lest drift pass for value.
_USED_BY_SLACK, _USED, _USED_MOMENT = 1e-2, 1e-4, 1e-2  # Lower keeps more traces of mass; higher drops true moves.


@dataclass(frozen=True)
class GridSolution:
    """`bound` is the dual objective of `potential` over all pairs of the grid, and `value` the plan's."""

    plan: SparsePlan
    knots: Floats
    potential: Floats
    first_potential: Floats
    delta: Floats
    value: float
    bound: float
    is_solved: bool
    is_exact: bool  # Whether the grid held every atom of both dates.


def _first_pairs(grid: Grid, coarse: SparsePlan | None, potential: Floats, found: Envelope) -> Ints | None:
    """Pairs near a `coarse` plan, nearly tight ones, and enough to be feasible if cheap. None means all of them."""
    transport, every_row = grid.transport, np.ones(len(grid.x), bool)
    if len(grid.x) * len(grid.knots) <= (ALL_PAIRS if coarse is None else ALL_PAIRS // 2):
        return None
    if transport.twist and grid.is_exact:
        # That coupling is optimal, and the pairs beside it hold the potential where it leaves a choice.
        row, knot = np.divmod(grid.feasible_pairs(transport.twist > 0), grid.columns)
        return grid.pairs_near(row, grid.knots[knot], 1)
    if coarse is None:
        return None
    tight = grid.tight_pairs(potential, found, _WINDOW * (1 + (grid.is_exact and not grid.is_large)), every_row)
    pairs = [prolonged(coarse, grid), grid.extra_pairs(), tight]
    # In a large martingale problem, pairs so unlike the optimal ones would fill the factors in.
    if not transport.martingale or (grid.is_exact and not grid.is_large):
        pairs += [grid.feasible_pairs(True), grid.feasible_pairs(False)]
    elif transport.twist:
        pairs.append(grid.feasible_pairs(transport.twist > 0))
    return np.concatenate(pairs)


def _review(grid: Grid, potential: Floats, found: Envelope, gap: float) -> Review:
    """Ends a round early if its hedge plainly fails on other pairs. The steps that this saves are the slowest."""
    rows = np.arange(0, len(grid.x), _REVIEW_STRIDE)

    def lacks_pairs(best: Optimum) -> bool:
        gains = grid.table.gains(potential + best.potential, found.delta + best.delta, rows)
        most = np.concatenate([gain.max(axis=1) for _, gain in gains])
        violations = np.maximum(most - (found.first_potential + best.first_potential)[rows], 0.0)
        return bool(np.average(violations, weights=grid.p[rows]) > _SHORT * gap)

    return Review(gap, lacks_pairs)


def solve(
    grid: Grid,
    potential: Floats,
    delta: Floats,
    coarse: SparsePlan | None,
    gaps: tuple[float, float],
    device: torch.device,
    past_deadline: Callable[[], bool],
) -> GridSolution:
    """Improves `potential` until it is within the first of `gaps` of the best on the grid.

    It is a proximal bundle method: each round may only stray so far from the best potential yet, which
    moves when a round finds a cheaper one. A large grid aims for a part of the second of `gaps`, and after two
    rounds settles for all of it.
    """
    transport, (gap, enough) = grid.transport, gaps
    if grid.is_large and transport.martingale:
        gap = max(gap, _LARGE_GAP * enough)
    found = envelope(grid.table, potential, delta, gap / 8)
    bound = float(grid.p @ found.first_potential + grid.q @ potential)
    chosen = _first_pairs(grid, coarse, potential, found)
    is_whole, pairs = chosen is None, grid.all_pairs() if chosen is None else distinct(chosen)
    by_row, by_knot = grid.magnitudes()
    length = transport.second.law.std or 1.0
    penalty, start, window = _PENALTY[grid.is_exact, is_whole], np.inf, _WINDOW
    if is_whole and grid.is_start:
        penalty *= _STIFFER  # Atoms have no far tails for the potential to run wild in, and this saves a round.

    for rounds in range(1, _MOST_ROUNDS + 1):
        row, target, drift = grid.targets(pairs)
        knot, share = cell_of(grid.knots, target)
        step, cost = target - grid.x[row], transport.cost(grid.x[row], target)
        gain = cost - np.interp(target, grid.knots, potential) - found.first_potential[row]
        gain = np.minimum(gain - found.delta[row] * step, 0.0)
        start = max(min(start, -(grid.p[row] * grid.q[knot]) @ gain / (grid.p[row] @ grid.q[knot])), _HEADROOM * gap)
        proximal = grid.q / (penalty * by_knot)
        drift_proximal = _DRIFT_SHARE * grid.p * length**2 / (penalty * by_row) if transport.martingale else None
        program = PairProgram(
            row, knot, share, step, gain, grid.p, grid.q, proximal, drift_proximal, grid.knots, grid.is_start
        )
        is_reviewed = grid.is_large and grid.is_exact and transport.martingale and rounds == 1
        review = _review(grid, potential, found, _REVIEW_GAPS * gap) if is_reviewed else None
        best = optimise(program, start, gap / 4, device, past_deadline, review)

        # What the marginals missed, priced at the potential's move, is what the proximal term held back.
        held = float(proximal @ best.potential**2)
        value = float(bound + grid.p @ best.first_potential + grid.q @ best.potential - best.mass @ best.slack)
        trial = potential + best.potential
        precision = (_REVIEW_GAPS * gap if best.is_cut_short else gap) / 8
        attempt = envelope(grid.table, trial, found.delta + best.delta, precision)
        attempt_bound = float(grid.p @ attempt.first_potential + grid.q @ trial)
        is_violated = attempt.first_potential - found.first_potential - best.first_potential > gap
        u1, slope = found.first_potential + best.first_potential + gap, found.delta + best.delta
        if attempt_bound < bound:
            potential, found, bound = trial, attempt, attempt_bound
        allowed = max(gap, enough) if grid.is_large and rounds >= 2 else gap
        if (bound - value <= 2 * allowed and held <= allowed and not best.is_cut_short) or past_deadline():
            break
        if attempt_bound - value <= _BINDING * held or (bound - value <= 2 * gap and not best.is_cut_short):
            penalty *= _STIFFER
        start = min(start, (_CUT_HEADROOM if best.is_cut_short else _HEADROOM) * max(bound - value, held))
        if not is_whole and is_violated.any():
            window = window if grid.is_exact else min(window + _WINDOW, _WIDEST)
            near_violated = np.convolve(is_violated, np.ones(5))[2:-2] > 0
            fresh = [
                grid.tight_pairs(trial, attempt, window, near_violated),
                grid.violated_pairs(trial, u1, slope, np.flatnonzero(is_violated)),
            ]
            if held > _INFEASIBLE * transport.size:
                fresh.append(grid.feasible_pairs(True))
            pairs = distinct(np.concatenate([pairs, *fresh]))
    probability, moment = (
        part / (np.bincount(row, part)[row] + LIGHTEST**2) for part in (best.mass, best.mass * np.abs(step))
    )
    is_used = (probability >= np.minimum(_USED_BY_SLACK * best.slack / by_row[row], _USED)) | (moment >= _USED_MOMENT)
    plan = SparsePlan(grid.x, row, target, drift, best.mass, is_used)
    is_solved = bool(abs(bound - value) + held <= max(8 * gap, 3 * allowed))
    hedge = potential, found.first_potential, found.delta
    return GridSolution(plan, grid.knots, *hedge, value, float(bound), is_solved, grid.is_exact)
