"""The master program of column generation, over martingale moves whose option prices stay inside the quotes.

A column is one move: from x to `down` or `up`, with the probabilities that keep its mean. Every martingale is a
mixture of such moves, so the martingale condition needs no row, and there is one row for each strike. A row
says that the moves' weight on that strike is the butterfly of the call prices, which are variables too,
bounded by bid and ask. The rows' duals are the hedge's payoff at the strikes.
"""

from collections.abc import Sequence

import highspy
import numpy as np
from scipy import sparse

from motbounds.arrays import Bools, Floats, cell_of
from motbounds.errors import MotboundsError
from motbounds.hedging.trades import Static
from motbounds.market.strip import Bands
from motbounds.payoffs import Payoff

_FIRST_LIMIT, _LAST_LIMIT = 0.3, 3e6  # A low limit on positions steadies the early duals; a higher loses precision.
_ROUNDING = 2e-9  # Each spread is widened by this share of the forward, so that a locked market stays feasible.
_KEPT_A_ROW, _KEPT_A_ROUND = 2, 15  # Fewer moves make a solve quicker, and more of them have to be found again.
_SURPLUS = 1.3  # Moves are dropped only at this many times the number kept, so that it is seldom.
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_strategy": 4,  # Primal, since new columns leave the basis feasible.
    "simplex_scale_strategy": 0,  # The program comes scaled, and HiGHS would scale it again each round.
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
}


def probabilities(moves: Floats) -> Floats:
    """For rows (x, down, up), the probabilities of down and of up. A move with one target is sure to reach it."""
    x, down, up = moves.T
    rise = np.divide(x - down, up - down, out=np.zeros(len(x)), where=up > down)
    return np.stack([1 - rise, rise], axis=1)


class MasterProgram:
    """Maximises the cost. Prices are in first-date terms; `spread` and `size` are the scales of price and cost.

    A quote may be broken at a penalty, so that any set of columns is feasible. To the hedge, that penalty is
    a limit on each position. `loosen` raises it while it binds.
    """

    def __init__(self, bands: Sequence[Bands], forward: float, cost: Payoff, spread: float, size: float) -> None:
        self._bands, self._cost, self._spread, self._size = bands, cost, spread, size
        self._knots = [np.append(0.0, forward * band.strikes) for band in bands]
        self._far = max(knots[-1] for knots in self._knots)
        self._highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        blocks = [self._butterflies(knots / spread) for knots in self._knots]
        # The call struck at zero is the forward. The lowest knot's weight is 1 less a call spread.
        total = np.concatenate([np.eye(1, block.shape[0])[0] for block in blocks])
        self._highs.addRows(len(total), total, total, 0, np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros(0))
        calls = -sparse.block_diag(blocks, format="csc")
        low = np.concatenate([np.append(1.0, band.low - _ROUNDING) for band in bands]) * forward / spread
        high = np.concatenate([np.append(1.0, band.high + _ROUNDING) for band in bands]) * forward / spread
        self._limit, count = _FIRST_LIMIT, calls.shape[1]
        self._append(calls, np.zeros(count), low, high)
        self._append(sparse.hstack([calls, -calls], format="csc"), np.full(2 * count, self._limit))
        self._breaks, self._fixed = np.arange(count, 3 * count, dtype=np.int32), 3 * count
        self.moves, self._scales = np.zeros((0, 3)), np.zeros(0)
        self._kept = _KEPT_A_ROW * len(total) + 100

    @staticmethod
    def _butterflies(knots: Floats) -> sparse.csr_matrix:
        """From call prices at the knots to the weight of each knot, and then to the last call itself."""
        count = len(knots)
        steps = sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
        return sparse.vstack([-steps.T @ sparse.diags(1 / np.diff(knots)) @ steps, sparse.eye(1, count, count - 1)])

    def _append(
        self, matrix: sparse.csc_matrix, cost: Floats, low: Floats | float = 0.0, high: Floats | float = np.inf
    ) -> None:
        count = len(cost)
        bounds = np.zeros(count) + low, np.zeros(count) + high
        self._highs.addCols(count, cost, *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)

    def add(self, moves: Floats) -> None:
        """Takes rows (x, down, up)."""
        odds, count = probabilities(moves), len(moves)
        # Far moves can carry only a tiny mass, so they are measured in that.
        scales = self._far / np.maximum(np.maximum(moves[:, 0], (odds * moves[:, 1:]).sum(axis=1)), self._far)
        rows, entries, start = [], [], 0
        for knots, prices, weights in zip(self._knots, (moves[:, :1], moves[:, 1:]), (np.ones(1), odds), strict=True):
            left, share = cell_of(knots, prices)
            rows += [start + left, start + left + 1, np.full(prices.shape, start + len(knots))]
            beyond = np.maximum(prices - knots[-1], 0.0) / self._spread
            entries += [weights * part * scales[:, None] for part in (1 - share, share, beyond)]
            start += len(knots) + 1
        row, entry = np.hstack(rows), np.hstack(entries)
        matrix = sparse.csc_matrix((entry.ravel(), row.ravel(), np.arange(count + 1) * row.shape[1]), (start, count))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        self._append(matrix, -scales * (odds * self._cost(moves[:, :1], moves[:, 1:])).sum(axis=1) / self._size)
        self.moves, self._scales = np.concatenate([self.moves, moves]), np.append(self._scales, scales)

    def remove(self, unwanted: Bools) -> None:
        places = (self._fixed + np.flatnonzero(unwanted)).astype(np.int32)
        self._highs.deleteCols(len(places), places)
        self.moves, self._scales = self.moves[~unwanted], self._scales[~unwanted]

    def solve(self) -> None:
        """Sets `value`, `statics`, and the `model`: the moves in use, and their masses."""
        for _ in range(2):
            self._highs.run()
            if self._highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            self._highs.clearSolver()
            self._highs.setOptionValue("simplex_scale_strategy", 2)
        else:
            raise MotboundsError(
                "solver_failed",
                'The program over the quotes lost its precision. Cap the payoff, or use constraint "fitted".',
            )
        solution = self._highs.getSolution()
        values, duals = np.array(solution.col_value), -self._size * np.array(solution.row_dual)
        self.value = -self._size * self._highs.getObjectiveValue()
        self._broken = float(values[self._breaks].sum())
        masses = values[self._fixed :] * self._scales
        self.model = self.moves[masses > 0], masses[masses > 0]
        parts = np.split(duals, [len(self._knots[0]) + 1])
        self.statics = [self._static(*each) for each in zip(self._knots, self._bands, parts, strict=True)]
        # More are kept as the rounds go by, so that a move cannot come and go for ever.
        self._kept += _KEPT_A_ROUND
        if len(self.moves) > _SURPLUS * self._kept:
            losses = np.array(solution.col_dual)[self._fixed :]
            self.remove(losses > max(np.sort(losses)[self._kept], 1e-6))

    def _static(self, knots: Floats, band: Bands, duals: Floats) -> Static:
        slopes = np.append(np.diff(duals[:-1]) / np.diff(knots), duals[-1] / self._spread)
        calls = np.diff(slopes)
        can_trade = np.isfinite(np.where(calls > 0, band.high, band.low))
        is_dust = np.abs(calls) < 1e-10 * self._size / self._spread
        return Static(float(duals[0]), float(slopes[0]), knots[1:], np.where(can_trade & ~is_dust, calls, 0.0))

    def loosen(self) -> bool:
        """Raises the penalty if the last solution broke a quote, and says whether it did."""
        if self._broken < 1e-7 or self._limit >= _LAST_LIMIT:
            return False
        self._limit *= 10
        self._highs.changeColsCost(len(self._breaks), self._breaks, np.full(len(self._breaks), self._limit))
        return True
