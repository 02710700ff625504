"""A grid's pairs: how they are numbered, and the ways of choosing a few."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.hedging.envelope import CostTable, Envelope, block_maxima
from motbounds.problem.transport import Transport
from motbounds.solvers.lp.couplings import left_curtain, monotone

LIGHTEST = 1e-40  # A node's least mass. The interior point divides by it, and no price can feel it.
GOLDEN = (np.sqrt(5) - 1) / 2  # Its multiples spread evenly, so that neighbours draw different pairs.

# One row can be the tightest for every knot. On a large grid it keeps this many for each that its mass would fill,
# since the maps are a table as wide as their widest row.
_CLAIMS = 32
_DRAWN, _PEAKS = 8, 3  # Violated pairs, and local maxima, that a row adds. More saves rounds, and fills the factors in.
_LARGE = 2_000_000  # Above this many pairs, a round is slow enough to trade precision for fewer of them.
_FOLLOWS = 300  # A target within this many jump offsets of a break moves with it. The extras stand at 100.


@dataclass(frozen=True)
class SparsePlan:
    """`mass` goes from x[row] to `target`, which moves by `drift` for each unit that x does.

    An interior point leaves a trace of mass on every pair. `is_used` marks those that have more.
    """

    x: Floats
    row: Ints
    target: Floats
    drift: Floats
    mass: Floats
    is_used: Bools


class Grid:
    """Both laws on nodes. A pair is a row and a column: one of the knots or, after them, of the row's extras."""

    def __init__(self, transport: Transport, x: Floats, knots: Floats) -> None:
        self.transport, self.x, self.knots = transport, x, knots
        self.p = np.maximum(transport.first.law.weights(x), LIGHTEST)
        self.q = np.maximum(transport.second.law.weights(knots), LIGHTEST)
        self.table = CostTable(transport, x, knots)
        self.columns = len(knots) + self.table.extras.shape[1]
        self.is_large = len(x) * len(knots) > _LARGE

    @property
    def is_exact(self) -> bool:
        """Whether the grid is the problem itself: every atom of both dates."""
        dates = ((self.transport.first.atoms, self.x), (self.transport.second.atoms, self.knots))
        return all(atoms is not None and len(atoms) == len(nodes) for atoms, nodes in dates)

    @property
    def is_start(self) -> bool:
        """Whether it is a coarse grid of atoms, which is only a start for the next."""
        return self.transport.is_finite and not self.is_exact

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

    def violated_pairs(self, potential: Floats, u1: Floats, delta: Floats, rows: Ints) -> Ints:
        """A few of each row's pairs on which this hedge falls short, drawn evenly.

        Where many pairs are nearly tight, every row's worst are the same few knots, and adding only those
        would settle a few knots a round.
        """
        found, rng = [], np.random.default_rng(len(rows))
        for part, gain in self.table.gains(potential, delta, rows):
            row, knot = np.nonzero(gain > u1[rows[part], None])
            is_drawn = rng.random(len(row)) * np.bincount(row)[row] < _DRAWN
            found.append(rows[part][row[is_drawn]] * self.columns + knot[is_drawn])
        return np.concatenate(found)

    def all_pairs(self) -> Ints:
        dense = np.arange(len(self.x))[:, None] * self.columns + np.arange(len(self.knots))
        return distinct(np.append(dense, self.extra_pairs()))

    def targets(self, pairs: Ints) -> tuple[Ints, Floats, Floats]:
        """Each pair's row, target and the target's drift."""
        row, column = np.divmod(pairs, self.columns)
        place = np.maximum(column - len(self.knots), 0)
        on_knot = self.knots[np.minimum(column, len(self.knots) - 1)]
        target = np.where(column < len(self.knots), on_knot, self.table.extras[row, place])
        reach = _FOLLOWS * self.transport.second.jump_offset(target)
        follows = np.abs(self.table.extras[row] - target[:, None]) <= reach[:, None]
        return row, target, np.where(follows.any(axis=1), self.table.drift[row, follows.argmax(axis=1)], 0.0)

    def tight_pairs(self, potential: Floats, found: Envelope, window: int, wanted: Bools) -> Ints:
        """The pairs on which a potential leaves least slack: some for each `wanted` row, and for their knots."""
        rows, knots = np.flatnonzero(wanted), np.arange(len(self.knots))
        best, best_row = np.full(len(knots), -np.inf), np.zeros(len(knots), dtype=np.intp)
        peaks = []
        for part, gain in self.table.gains(potential, found.delta, rows):
            gain -= found.first_potential[rows[part], None]
            candidates = block_maxima(gain)
            gains = np.take_along_axis(gain, candidates, axis=1)
            for side in (-1, 1):
                beside = np.take_along_axis(gain, np.clip(candidates + side, 0, len(knots) - 1), axis=1)
                gains[beside > gains] = -np.inf
            peaks.append(np.take_along_axis(candidates, np.argsort(-gains, axis=1)[:, :_PEAKS], axis=1))
            top = gain.max(axis=0)
            better = np.flatnonzero(top > best)
            best_row[better], best[better] = rows[part][gain[:, better].argmax(axis=0)], top[better]
        peak = np.concatenate(peaks)
        near_rows = np.clip(best_row[:, None] + np.arange(-(window // 2), window // 2 + 1), 0, len(self.x) - 1)
        is_taken = wanted[near_rows].all(axis=1)
        if self.is_large:
            room = _CLAIMS * np.maximum(self.p * len(knots), 1.0)
            is_taken &= (knots * GOLDEN) % 1 * np.bincount(best_row)[best_row] < room[best_row]
        return np.concatenate(
            [
                self.pairs_near(np.repeat(rows, 2), found.contacts[rows].ravel(), window),
                self.pairs_near(np.repeat(rows, peak.shape[1]), self.knots[peak.ravel()], 0),
                (near_rows * self.columns + knots[:, None])[is_taken].ravel(),
            ]
        )

    def magnitudes(self) -> tuple[Floats, Floats]:
        """How large the cost gets around each row and each knot: far larger in a heavy tail."""
        cost, size = self.transport.cost, self.transport.size
        by_row = cost(self.x, _partners(self.knots, len(self.x)))
        by_knot = cost(_partners(self.x, len(self.knots)), self.knots)
        middle = by_knot[2, len(self.knots) // 2]
        return size + np.abs(by_row - middle).max(axis=0), size + np.abs(by_knot - middle).max(axis=0)


def distinct(pairs: Ints) -> Ints:
    """Sorted, and each once. `np.unique` hashes them first, which takes ten times as long."""
    pairs = np.sort(pairs)
    return pairs[np.diff(pairs, prepend=-1) > 0]


def _partners(nodes: Floats, count: int) -> Floats:
    """[3, count]: for each of `count` ranks, the node of that rank, of the opposite one, and the middle node."""
    rank = np.linspace(0, 1, count)
    return nodes[np.rint(np.stack([rank, 1 - rank, 0.5 + 0 * rank]) * (len(nodes) - 1)).astype(int)]
