"""One grid's linear program, by cutting planes: solve on a few pairs, add the violated ones, repeat."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch

from motbounds.arrays import Bools, Floats, Ints, cell_of
from motbounds.hedging.envelope import Envelope, Table, block_maxima, envelope
from motbounds.solvers.lp.interior import Program, optimise
from motbounds.transport import Transport

ALL_PAIRS = 12_000  # A grid with no more pairs than this is solved whole.

_MOST_ROUNDS = 25
_WINDOW, _WIDEST = 2, 10
_HEADROOM = 30
_FIRMNESS = 100.0
_LIGHTEST = 1e-40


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


class Grid:
    """Both laws on nodes. A pair is a row and a column: one of the knots or, after them, of the row's extras."""

    def __init__(self, transport: Transport, x: Floats, knots: Floats) -> None:
        self.transport, self.x, self.knots = transport, x, knots
        self.p = np.maximum(transport.first.law.weights(x), _LIGHTEST)
        self.q = np.maximum(transport.second.law.weights(knots), _LIGHTEST)
        self.table = Table(transport, x, knots)
        self.columns = len(knots) + self.table.extras.shape[1]

    @property
    def is_exact(self) -> bool:
        """Whether the grid is the problem itself: every atom of both dates."""
        dates = ((self.transport.first.atoms, self.x), (self.transport.second.atoms, self.knots))
        return all(atoms is not None and len(atoms) == len(nodes) for atoms, nodes in dates)

    def pairs_near(self, row: Ints, target: Floats, window: int) -> Ints:
        """The pairs from each row to the knots within `window` of its target."""
        knot = np.rint(np.interp(target, self.knots, np.arange(len(self.knots)))).astype(np.intp)
        near = np.clip(knot[:, None] + np.arange(-window, window + 1), 0, len(self.knots) - 1)
        return (row[:, None] * self.columns + near).ravel()

    def extra_pairs(self) -> Ints:
        """The pairs to each row's extras, less those that repeat a knot or an earlier extra."""
        extras = self.table.extras
        row, place = np.nonzero(np.append(np.ones((len(extras), 1), bool), extras[:, 1:] != extras[:, :1], axis=1))
        knot = np.minimum(np.searchsorted(self.knots, extras[row, place]), len(self.knots) - 1)
        return row * self.columns + np.where(self.knots[knot] == extras[row, place], knot, len(self.knots) + place)

    def sorted_pairs(self) -> Ints:
        """The two couplings that pair the laws in order and in reverse. They make plain transport feasible."""
        x_levels, pairs = np.cumsum(self.p), []
        for order in (np.arange(len(self.q)), np.arange(len(self.q))[::-1]):
            y_levels = np.cumsum(self.q[order])
            levels = np.concatenate([[0.0], x_levels[:-1], y_levels[:-1]])
            row, rank = (np.searchsorted(part[:-1], levels, side="right") for part in (x_levels, y_levels))
            pairs.append(row * self.columns + order[rank])
        return np.concatenate(pairs)

    def all_pairs(self) -> Ints:
        dense = np.arange(len(self.x))[:, None] * self.columns + np.arange(len(self.knots))
        return np.union1d(dense, self.extra_pairs())

    def targets(self, pairs: Ints) -> tuple[Ints, Floats, Floats]:
        """Each pair's row, target and the target's drift."""
        row, column = np.divmod(pairs, self.columns)
        place = np.maximum(column - len(self.knots), 0)
        on_knot = self.knots[np.minimum(column, len(self.knots) - 1)]
        target = np.where(column < len(self.knots), on_knot, self.table.extras[row, place])
        reach = 300 * self.transport.second.hair(target)
        follows = np.abs(self.table.extras[row] - target[:, None]) <= reach[:, None]
        return row, target, np.where(follows.any(axis=1), self.table.drift[row, follows.argmax(axis=1)], 0.0)

    def tight_pairs(self, potential: Floats, found: Envelope, window: int, wanted: Bools) -> Ints:
        """The pairs on which a potential leaves least slack: some for each `wanted` row, and for their knots."""
        rows, knots = np.flatnonzero(wanted), np.arange(len(self.knots))
        best, best_row = np.full(len(knots), -np.inf), np.zeros(len(knots), dtype=np.intp)
        peaks = []
        for part, gain in self.table.gains(potential, found.delta, rows):
            gain -= found.height[rows[part], None]
            candidates = block_maxima(gain)
            heights = np.take_along_axis(gain, candidates, axis=1)
            for side in (-1, 1):
                beside = np.take_along_axis(gain, np.clip(candidates + side, 0, len(knots) - 1), axis=1)
                heights[beside > heights] = -np.inf
            peaks.append(np.take_along_axis(candidates, np.argsort(-heights, axis=1)[:, :3], axis=1))
            top = gain.max(axis=0)
            better = np.flatnonzero(top > best)
            best_row[better], best[better] = rows[part][gain[:, better].argmax(axis=0)], top[better]
        peak = np.concatenate(peaks)
        near_rows = np.clip(best_row[:, None] + np.arange(-(window // 2), window // 2 + 1), 0, len(self.x) - 1)
        return np.concatenate(
            [
                self.pairs_near(np.repeat(rows, 2), found.contacts[rows].ravel(), window),
                self.pairs_near(np.repeat(rows, peak.shape[1]), self.knots[peak.ravel()], 0),
                (near_rows * self.columns + knots[:, None])[wanted[near_rows].all(axis=1)].ravel(),
            ]
        )

    def magnitudes(self) -> tuple[Floats, Floats]:
        """How large the cost gets around each row and each knot: far larger in a heavy tail."""
        cost, size = self.transport.cost, self.transport.size
        x_rank, y_rank = np.linspace(0, 1, len(self.x)), np.linspace(0, 1, len(self.knots))
        x_for = self.x[np.rint(np.stack([y_rank, 1 - y_rank, 0.5 + 0 * y_rank]) * (len(self.x) - 1)).astype(int)]
        y_for = self.knots[
            np.rint(np.stack([x_rank, 1 - x_rank, 0.5 + 0 * x_rank]) * (len(self.knots) - 1)).astype(int)
        ]
        by_row, by_knot = cost(self.x, y_for), cost(x_for, self.knots)
        middle = by_knot[2, len(self.knots) // 2]
        return size + np.abs(by_row - middle).max(axis=0), size + np.abs(by_knot - middle).max(axis=0)


def solve(
    grid: Grid,
    potential: Floats,
    delta: Floats,
    hints: Ints | None,
    gap: float,
    device: torch.device,
    hurry: Callable[[], bool],
) -> Solution:
    """Improves `potential` until it is within `gap` of the best on the grid. `hints` are likely pairs.

    It is a proximal bundle method: each round may only stray so far from the best potential yet, which
    moves when a round finds a cheaper one.
    """
    transport = grid.transport
    found = envelope(grid.table, potential, delta, gap / 8)
    bound = float(grid.p @ found.height + grid.q @ potential)
    is_whole, window = hints is None, _WINDOW * (2 if grid.is_exact else 1)
    pairs = grid.all_pairs() if hints is None else np.concatenate([hints, grid.extra_pairs()])
    fresh = (
        np.zeros(0, dtype=np.intp)
        if is_whole
        else grid.tight_pairs(potential, found, window, np.ones(len(grid.x), bool))
    )
    if not transport.martingale:
        pairs = np.append(pairs, grid.sorted_pairs())
    by_row, by_knot = grid.magnitudes()
    length = transport.second.law.std or 1.0
    firmness, start = (
        _FIRMNESS * (1e5 if is_whole and grid.is_exact else 100.0 if grid.is_exact else 10.0 if is_whole else 1.0),
        np.inf,
    )

    for _ in range(_MOST_ROUNDS):
        pairs = np.union1d(pairs, fresh)
        row, target, drift = grid.targets(pairs)
        knot, share = cell_of(grid.knots, target)
        step, cost = target - grid.x[row], transport.cost(grid.x[row], target)
        gain = cost - np.interp(target, grid.knots, potential) - found.height[row] - found.delta[row] * step
        gain = np.minimum(gain, 0.0)
        start = max(min(start, -(grid.p[row] * grid.q[knot]) @ gain / (grid.p[row] @ grid.q[knot])), 100 * gap)
        give = grid.q / (firmness * by_knot)
        drift_give = 1e-3 * grid.p * length**2 / (firmness * by_row) if transport.martingale else None
        program = Program(row, knot, share, step, gain, grid.p, grid.q, give, drift_give)
        best = optimise(program, start, gap / 4, device, hurry)

        # What the marginals gave, priced at the potential's move, is what the proximal term held back.
        held = float(give @ best.potential**2)
        value = float(bound + grid.p @ best.height + grid.q @ best.potential - best.mass @ best.slack)
        trial = potential + best.potential
        attempt = envelope(grid.table, trial, found.delta + best.delta, gap / 8)
        attempt_bound = float(grid.p @ attempt.height + grid.q @ trial)
        is_violated = attempt.height - found.height - best.height > gap
        if attempt_bound < bound:
            potential, found, bound = trial, attempt, attempt_bound
        if (bound - value <= 2 * gap and held <= gap) or hurry():
            break
        if attempt_bound - value <= 10 * held or bound - value <= 2 * gap:
            firmness *= 30
        start = min(start, _HEADROOM * max(bound - value, held))
        if not is_whole and is_violated.any():
            window = min(window + _WINDOW, _WIDEST)
            fresh = grid.tight_pairs(
                trial, attempt, window, np.convolve(is_violated, np.ones(5), "same")[: len(grid.x)] > 0
            )
    chance, moment = (
        part / (np.bincount(row, part)[row] + _LIGHTEST**2) for part in (best.mass, best.mass * np.abs(step))
    )
    is_used = (chance >= np.minimum(1e-2 * best.slack / by_row[row], 1e-4)) | (moment >= 1e-2)
    return Solution(
        Plan(grid.x, row, target, drift, best.mass, is_used),
        grid.knots,
        potential,
        found.height,
        found.delta,
        value,
        float(bound),
        bool(abs(bound - value) + held <= 8 * gap),
    )
