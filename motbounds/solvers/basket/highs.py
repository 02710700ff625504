"""A sparse program that is built up in blocks, and maximised by HiGHS."""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from motbounds.arrays import Floats, Ints
from motbounds.solvers.basket.assets import Asset
from motbounds.solvers.basket.deadline import Deadline

_OPTIONS: dict[str, Any] = {"output_flag": False, "small_matrix_value": 1e-12, "infinite_bound": 1e30}
PRECISE: dict[str, Any] = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}


class Program:
    """Rows and columns are numbered as they are asked for. `load` hands them to `highs`."""

    def __init__(self) -> None:
        self.highs = highspy.Highs()
        self._rows: list[Floats] = []
        self._columns: list[Floats] = []
        self._entries: list[Floats] = [np.zeros((3, 0))]
        self.height = self.width = 0

    def rows(self, count: int, low: Any, high: Any) -> Ints:
        self._rows.append(np.zeros(count) + np.array(np.broadcast_arrays(low, high)).reshape(2, -1))
        self.height += count
        return np.arange(self.height - count, self.height)

    def columns(self, count: int, gain: Any = 0.0, low: Any = 0.0, high: Any = np.inf, whole: bool = False) -> Ints:
        self._columns.append(np.zeros(count) + np.array(np.broadcast_arrays(gain, low, high, whole)).reshape(4, -1))
        self.width += count
        return np.arange(self.width - count, self.width)

    def put(self, rows: Any, columns: Any, values: Any) -> None:
        """Adds to the entries; the three broadcast together."""
        self._entries.append(np.array(np.broadcast_arrays(rows, columns, values), dtype=float).reshape(3, -1))

    def put_matrix(self, rows: Ints, columns: Ints, matrix: sparse.spmatrix) -> None:
        entries = sparse.coo_matrix(matrix)
        self.put(rows[entries.row], columns[entries.col], entries.data)

    def marginals(self, assets: Sequence[Asset], knots: Sequence[Floats]) -> tuple[list[Ints], Ints]:
        """For each asset, rows for a model's mass on its knots, whose duals are a hedge; and the quoted calls."""
        rows, calls = [], []
        for asset, own in zip(assets, knots, strict=True):
            total, matrix, low, high = asset.conditions(own)
            rows.append(self.rows(len(own), total, total))
            calls.append(self.columns(len(low), 0.0, low, high))
            self.put_matrix(rows[-1], calls[-1], matrix)
        return rows, np.concatenate(calls)

    def load(self, **options: Any) -> None:
        rows, columns, values = np.hstack(self._entries)
        matrix = sparse.csc_matrix((values, (rows.astype(int), columns.astype(int))), (self.height, self.width))
        matrix.eliminate_zeros()
        program = highspy.HighsLp()
        program.num_row_, program.num_col_, program.sense_ = self.height, self.width, highspy.ObjSense.kMaximize
        program.row_lower_, program.row_upper_ = np.hstack(self._rows)
        program.col_cost_, program.col_lower_, program.col_upper_, whole = np.hstack(self._columns)
        program.a_matrix_.start_, program.a_matrix_.index_ = matrix.indptr, matrix.indices
        program.a_matrix_.value_ = matrix.data
        if whole.any():
            program.integrality_ = [highspy.HighsVarType(int(each)) for each in whole]
        for name, value in (_OPTIONS | options).items():
            self.highs.setOptionValue(name, value)
        self.highs.passModel(program)

    def set_gains(self, columns: Ints, gains: Floats) -> None:
        self.highs.changeColsCost(len(columns), columns.astype(np.int32), gains)

    def run(self, deadline: Deadline) -> bool:
        """Whether it reached the optimum in time. HiGHS counts its limit over all of a program's runs."""
        if deadline.is_past():
            return False
        self.highs.setOptionValue("time_limit", self.highs.getRunTime() + max(deadline.left, 1e-3))
        self.highs.run()
        return self.highs.getModelStatus() == highspy.HighsModelStatus.kOptimal

    def solution(self) -> tuple[Floats, Floats]:
        """The columns' values, and the rows' duals."""
        found = self.highs.getSolution()
        return np.array(found.col_value), np.array(found.row_dual)
