"""A grid's pairs: how they are numbered, and the ways of choosing a few."""

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.hedging.envelope import Envelope, Table, block_maxima
from motbounds.problem.transport import Transport
from motbounds.solvers.lp.couplings import left_curtain, monotone

LIGHTEST = 1e-40

_DRAWN = 8
_LARGE = 2_000_000


class Grid:
    """Both laws on nodes. A pair is a row and a column: one of the knots or, after them, of the row's extras."""

    def __init__(self, transport: Transport, x: Floats, knots: Floats) -> None:
        self.transport, self.x, self.knots = transport, x, knots
        self.p = np.maximum(transport.first.law.weights(x), LIGHTEST)
        self.q = np.maximum(transport.second.law.weights(knots), LIGHTEST)
        self.table = Table(transport, x, knots)
        self.columns = len(knots) + self.table.extras.shape[1]
        self.is_large = len(x) * len(knots) > _LARGE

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

    def feasible_pairs(self, from_below: bool) -> Ints:
        """A coupling that can be written down, which takes the knots from one end or the other."""
        order = slice(None, None, 1 if from_below else -1)
        rows, knots, way = np.arange(len(self.x)), np.arange(len(self.knots))[order], order.step
        if self.transport.martingale:
            rows = rows[order]
            row, knot = left_curtain(way * self.x[rows], self.p[rows], way * self.knots[knots], self.q[knots])
        else:
            row, knot = monotone(self.p, self.q[knots])
        return rows[row] * self.columns + knots[knot]

    def violated_pairs(self, potential: Floats, height: Floats, delta: Floats, rows: Ints) -> Ints:
        """A few of each row's pairs on which this hedge falls short, drawn evenly.

        Where many pairs are nearly tight, every row's worst are the same few knots, and adding only those
        would mend a few knots a round.
        """
        found, probability = [], np.random.default_rng(len(rows))
        for part, gain in self.table.gains(potential, delta, rows):
            row, knot = np.nonzero(gain > height[rows[part], None])
            is_drawn = probability.random(len(row)) * np.bincount(row)[row] < _DRAWN
            found.append(rows[part][row[is_drawn]] * self.columns + knot[is_drawn])
        return np.concatenate(found)

    def all_pairs(self) -> Ints:
        dense = np.arange(len(self.x))[:, None] * self.columns + np.arange(len(self.knots))
        return np.union1d(dense, self.extra_pairs())

    def targets(self, pairs: Ints) -> tuple[Ints, Floats, Floats]:
        """Each pair's row, target and the target's drift."""
        row, column = np.divmod(pairs, self.columns)
        place = np.maximum(column - len(self.knots), 0)
        on_knot = self.knots[np.minimum(column, len(self.knots) - 1)]
        target = np.where(column < len(self.knots), on_knot, self.table.extras[row, place])
        reach = 300 * self.transport.second.jump_offset(target)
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
