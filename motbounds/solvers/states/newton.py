"""The program's matrix A, and the normal equations A D A' that an interior-point step solves.

Each source's martingale rows touch only its own moves, so they are eliminated first, source by source. That leaves
dense blocks between one date's mass rows and the next's, with the instruments as a border, factored date by date.
"""

from collections.abc import Callable, Iterator
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack, solve_triangular

from motbounds.arrays import Floats, Ints
from motbounds.solvers.states import sweeps
from motbounds.solvers.states.program import Fan, Program

_RIDGE = 1e-13  # Of each diagonal entry. Rows are dependent, as every asset's masses sum to one. Raised if too little.
_FLAT = 1e-12  # Of a source's mean square move: a ridge for one whose moves all lie on a line.


class Rows(NamedTuple):
    """A number for each row: those of mass and instruments, and each fan's martingale rows [sources, assets]."""

    main: Floats
    drifts: list[Floats]


class OutOfTimeError(Exception):
    """A factorisation was given up."""


def by_fan(program: Program, columns: Floats) -> Iterator[tuple[Fan, Floats]]:
    """Views [targets, sources] of a vector over the columns. The limits' slacks come after the moves."""
    start = 0
    for fan in program.fans:
        count = len(fan.x) * len(fan.y)
        yield fan, columns[start : start + count].reshape(fan.shape)
        start += count


def times(program: Program, columns: Floats) -> Rows:
    """A x."""
    main, drifts = np.zeros(len(program.prices)), []
    main[program.limits] = columns[program.moves :]
    for fan, masses in by_fan(program, columns):
        moments = fan.basis.T @ masses
        main[fan.reached] += fan.link @ (masses @ np.ones(len(fan.x)))
        main[fan.rows] += moments[0]
        drifts.append(moments[1:].T - moments[0, :, None] * fan.x)
    return Rows(main, drifts)


def transposed(program: Program, rows: Rows, out: Floats, cash: float = 0.0) -> Floats:
    """A' y, plus `cash` times what each move pays."""
    out[program.moves :] = rows.main[program.limits]
    for (fan, own), delta in zip(by_fan(program, out), rows.drifts, strict=True):
        targets = np.column_stack([fan.back @ rows.main[fan.reached] + cash * fan.cash, fan.basis])
        sources = np.column_stack([np.ones(len(fan.x)), rows.main[fan.rows] - (delta * fan.x).sum(axis=1), delta])
        np.matmul(targets, sources.T, out=own)
    return out


class _Whitened(NamedTuple):
    """A fan's martingale rows, turned by `turn` [sources, assets, assets] so that their own block is the identity.

    `own` [assets, sources] is then their block against their source's mass, and `later` [reached, assets * sources]
    against the rows that the targets reach.
    """

    turn: Floats
    own: Floats
    later: Floats


def _whitened(fan: Fan, scaling: Floats, proximal: Floats) -> tuple[_Whitened, Floats, Floats]:
    """Also each source's sum of `scaling`, and what is left [reached, sources] between its mass and the later rows."""
    back, assets = fan.back, fan.x.shape[1]
    links = back.indptr.astype(np.intp), back.indices.astype(np.intp), back.data
    squares, across, later = sweeps.moments(scaling, np.ascontiguousarray(fan.x.T), fan.y, *links, len(fan.reached))
    block = squares[1:, 1:].transpose(2, 0, 1)
    ridge = _FLAT * np.trace(block, axis1=1, axis2=2) + proximal[:, 0]
    turn = np.tril(np.linalg.inv(np.linalg.cholesky(block + ridge[:, None, None] * np.eye(assets))))
    own = np.ascontiguousarray(np.einsum("sab,bs->as", turn, squares[1:, 0]))
    sweeps.whiten(np.ascontiguousarray(turn.transpose(1, 2, 0)), own, across, later)
    return _Whitened(turn, own, later.reshape(len(later), own.size)), squares[0, 0], across


def _runs(places: Ints) -> list[tuple[slice, slice]]:
    """Each run of consecutive `places`: where it is among them, and what it covers. Slices are far faster to add to."""
    edges = [0, *(np.flatnonzero(np.diff(places) > 1) + 1).tolist(), len(places)]
    return [(slice(a, b), slice(places[a], places[b - 1] + 1)) for a, b in pairwise(edges) if b > a]


def _cholesky(matrix: Floats, diagonal: Floats) -> Floats:
    """`diagonal` is what the matrix had before anything was eliminated from it, which is the size of its rounding."""
    for ridge in _RIDGE * 100.0 ** np.arange(8):
        trial = np.array(matrix, order="F")
        trial[np.diag_indices(len(trial))] += ridge * diagonal + 1e-100
        factor, fault = lapack.dpotrf(trial, lower=True, overwrite_a=True)
        if not fault:
            return factor
    raise np.linalg.LinAlgError


class Normal:
    """The factors of A D A' + P, for the diagonals `scaling` and `proximal`."""

    def __init__(self, program: Program, scaling: Floats, proximal: Rows, past_deadline: Callable[[], bool]) -> None:
        self._program, self._fans = program, list[_Whitened]()
        starts, count = [*program.starts, program.starts[-1]], len(program.prices)
        border, diagonal = np.arange(starts[-1], count), proximal.main.copy()
        diagonal[program.limits] += scaling[program.moves :]
        self._dates: list[tuple[slice, Ints, Floats, Floats]] = []
        # What is left of the rows of this date's mass and of the border.
        left = np.diag(np.append(0.0, diagonal[border]))
        for date in range(len(program.axes)):
            rows, rest = slice(*starts[date : date + 2]), np.append(np.arange(*starts[date + 1 : date + 3]), border)
            size, ahead = rows.stop - rows.start, len(rest) - len(border)
            block, across, later = left[:size, :size], np.zeros((len(rest), size)), np.zeros((len(rest), len(rest)))
            across[ahead:], later[ahead:, ahead:] = left[size:, :size], left[size:, size:]
            for fan, own in by_fan(program, scaling):
                if fan.sheet.date != date:
                    continue
                if past_deadline():
                    raise OutOfTimeError
                white, leaving, left_across = _whitened(fan, own, proximal.drifts[len(self._fans)])
                self._fans.append(white)
                at, mine = np.searchsorted(rest, fan.reached), np.arange(fan.rows.start, fan.rows.stop) - rows.start
                diagonal[fan.rows] += leaving
                block[mine, mine] += leaving - (white.own**2).sum(axis=0)
                across[at, mine[0] : mine[-1] + 1] = left_across
                weighted = fan.link.copy()
                weighted.data *= (own @ np.ones(len(fan.x)))[weighted.indices]
                square = (weighted @ fan.back).toarray()
                diagonal[fan.reached] += square.diagonal()
                square -= white.later @ white.later.T
                for (my_rows, their_rows), (my_columns, their_columns) in product(_runs(at), repeat=2):
                    later[their_rows, their_columns] += square[my_rows, my_columns]
            factor = _cholesky(block, diagonal[rows])
            solved = blas.dtrsm(1.0, factor, across.T, lower=True, overwrite_b=True)
            later -= solved.T @ solved
            self._dates.append((rows, rest, factor, solved))
            left = later
        self._dates.append((slice(starts[-1], count), border[:0], _cholesky(left, diagonal[border]), left[:, :0]))

    def solve(self, rows: Rows) -> Rows:
        main, turned = rows.main.copy(), []
        for fan, white, drift in zip(self._program.fans, self._fans, rows.drifts, strict=True):
            turned.append(np.einsum("sab,sb->as", white.turn, drift))
            main[fan.rows] -= (white.own * turned[-1]).sum(axis=0)
            main[fan.reached] -= white.later @ turned[-1].ravel()
        for own, rest, factor, solved in self._dates:
            main[own] = solve_triangular(factor, main[own], lower=True, check_finite=False)
            main[rest] -= solved.T @ main[own]
        for own, rest, factor, solved in reversed(self._dates):
            main[own] = solve_triangular(factor, main[own] - solved @ main[rest], 1, lower=True, check_finite=False)
        drifts = []
        for fan, white, drift in zip(self._program.fans, self._fans, turned, strict=True):
            drift -= white.own * main[fan.rows] + (main[fan.reached] @ white.later).reshape(drift.shape)
            drifts.append(np.einsum("sba,bs->sa", white.turn, drift))
        return Rows(main, drifts)
