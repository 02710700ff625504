"""The master program of the cutting planes: the best model on some points, whose duals are a hedge on those points."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from motbounds.arrays import Floats
from motbounds.solvers.basket.assets import hats
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.highs import PRECISE, Program
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge

_KEPT_A_ROW, _SURPLUS = 4, 1.5  # Points kept, and how many times that there are before the least useful are dropped.


class Master:
    """A model may miss a row at a price, so that any points are feasible. To the hedge, that is a box around a centre.

    After `solve`, `hedge` covers the points, `coupling` is the model, and `missed` is by how much it misses the rows.
    """

    def __init__(self, basket: Basket, knots: Sequence[Floats]) -> None:
        self._basket, self.knots, self._program = basket, knots, Program()
        program, sizes = self._program, basket.sizes
        self._rows, _ = program.marginals(basket.assets, knots)
        self._quoted = program.rows(len(basket.bands), *(basket.bands / sizes[1:, None]).T)
        self._slacks = program.columns(2 * program.height)
        program.put(np.arange(program.height), self._slacks.reshape(2, -1), np.array([[1.0], [-1.0]]))
        program.load(presolve="off", simplex_strategy=4, **PRECISE)
        # A position may stray further from the centre's where the price is further from its mean.
        spans = [1 + np.abs(own - a.law.mean) / a.unit for a, own in zip(basket.assets, knots, strict=True)]
        self._spans = np.concatenate([np.concatenate(spans) / len(knots), np.ones(len(basket.bands))])
        self.points, self.height = np.zeros((0, len(knots))), program.height

    def centre_on(self, hedge: Hedge, radius: float) -> None:
        """`radius` is in sizes of the payoff."""
        statics = [hedge.static(index, own) + hedge.cash / len(self.knots) for index, own in enumerate(self.knots)]
        centre = np.concatenate([*statics, hedge.holdings * self._basket.sizes[1:]]) / self._basket.sizes[0]
        self._program.set_gains(self._slacks, np.append(centre, -centre) - radius * np.tile(self._spans, 2))

    def add(self, points: Floats) -> None:
        values, count = self._basket.values(points) / self._basket.sizes[:, None], len(points)
        blocks = [hats(own, prices) for own, prices in zip(self.knots, points.T, strict=True)]
        matrix = sparse.vstack([*blocks, sparse.csc_matrix(values[1:])], format="csc")
        matrix.eliminate_zeros()
        bounds = np.zeros(count), np.full(count, np.inf)
        self._program.highs.addCols(
            count, values[0], *bounds, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        )
        self.points = np.concatenate([self.points, points])

    def solve(self, deadline: Deadline) -> bool:
        program, sizes, fixed = self._program, self._basket.sizes, self._program.width
        if not program.run(deadline):
            program.highs.clearSolver()
            if not program.run(deadline):
                return False
        solution, duals = program.solution()
        statics, holdings = [sizes[0] * duals[rows] for rows in self._rows], sizes[0] * duals[self._quoted] / sizes[1:]
        self.hedge = self._basket.hedge(self.knots, statics, holdings)
        self.value = sizes[0] * program.highs.getObjectiveValue()
        self.missed = float(solution[self._slacks] @ np.tile(self._spans, 2))
        masses = solution[fixed:]
        self.coupling = Coupling(self.points[masses > 0], masses[masses > 0])
        if len(self.points) > _SURPLUS * (kept := _KEPT_A_ROW * self.height):
            losses = -np.array(program.highs.getSolution().col_dual)[fixed:]
            unwanted = np.flatnonzero(losses > max(np.sort(losses)[kept], 1e-7))
            program.highs.deleteCols(len(unwanted), (fixed + unwanted).astype(np.int32))
            self.points = np.delete(self.points, unwanted, axis=0)
        return True
