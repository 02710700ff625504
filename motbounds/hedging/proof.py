"""Bounds how far a semi-static hedge can fall short of the cost, on every path of its domain.

Branch and bound: the domain is cut into boxes, the shortfall is enclosed on each, and a box is cut again
until its bound is within a slack of the worst shortfall seen. Stopping early loosens the bound and
never breaks it. The arithmetic is double precision with a margin, not directed rounding.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.enclosure import enclose
from motbounds.payoffs.program import KINKS
from motbounds.problem.transport import Transport

_CHUNK = 1 << 13  # Boxes enclosed at once: enough to hide NumPy's overhead, few enough to stay in the cache.
_MANY_BOXES, _WORTH = 65_000, 8  # Past so many open boxes, cutting goes on only if it could save so many slacks.
_MOST_BOXES, _MOST_LEVELS = 1_500_000, 30  # Limits on memory and on time. Meeting one loosens the bound.
_MARGIN = 64 * np.finfo(float).eps  # Outweighs the rounding of the few dozen operations in a box's bound.
_RIDGE_SHARE = 0.2  # A ridge takes two more enclosures, so it is tried where the cost's error is this share of a bound.

Ends = tuple[Floats, Floats]
Plane = tuple[Floats, Floats, Floats]


@dataclass(frozen=True)
class Position:
    """A semi-static position. Pays first(x) + second(y) + delta(x) * (y - x), each part linear between its knots."""

    x: Floats
    first: Floats
    delta: Floats
    y: Floats
    second: Floats

    def times(self, sign: float) -> "Position":
        return Position(self.x, sign * self.first, sign * self.delta, self.y, sign * self.second)


class _Cuts:
    """One date's domain cut into pieces, with each of its functions as a line plus an error on each piece.

    A cell runs between two knots, or is one atom. A piece is 2**level cells: a part of one if level < 0.
    """

    def __init__(self, knots: Floats, is_atomic: bool, functions: list[Floats]) -> None:
        self.knots, self.is_atomic, self.functions = knots, is_atomic, functions
        self.cells = len(knots) if is_atomic else len(knots) - 1
        self.level = max(int(np.ceil(np.log2(self.cells))) - 4, 0 if is_atomic else -2)
        self._errors = self._chord_errors()

    @property
    def count(self) -> int:
        return int(np.ceil(self.cells / 2.0**self.level))

    def halve(self) -> bool:
        if self.is_atomic and self.level == 0:
            return False
        self.level -= 1
        self._errors = self._chord_errors()
        return True

    def cell(self, piece: Ints) -> Ints:
        """The first cell of each piece."""
        return piece << self.level if self.level >= 0 else piece >> -self.level

    def pieces(self, piece: Ints) -> tuple[Ends, list[Plane]]:
        """The pieces' ends, and each function's middle value, half rise and error on them."""
        tables = [self.knots, *self.functions]
        cell = self.cell(piece)
        if self.level >= 0:
            last = np.minimum(cell + (1 << self.level), self.cells) - self.is_atomic
            ends = [(table[cell], table[last]) for table in tables]
            errors = [error[piece] for error in self._errors]
        else:
            start = piece * 2.0**self.level - cell
            shares = (start, start + 2.0**self.level)
            ends = [
                (low + shares[0] * (high - low), high - (1 - shares[1]) * (high - low))
                for low, high in ((table[cell], table[cell + 1]) for table in tables)
            ]
            errors = [np.zeros(())] * len(self.functions)
        return ends[0], [((a + b) / 2, (b - a) / 2, e) for (a, b), e in zip(ends[1:], errors, strict=True)]

    def _chord_errors(self) -> list[Floats]:
        if self.level < 0:
            return []
        starts = np.arange(0, self.cells, 1 << self.level)
        lasts = np.minimum(starts + (1 << self.level), self.cells) - self.is_atomic
        ends = np.union1d(starts, lasts)
        return [
            np.maximum.reduceat(np.abs(f - np.interp(self.knots, self.knots[ends], f[ends]))[: self.cells], starts)
            for f in self.functions
        ]


def shortfall(
    transport: Transport, position: Position, masses: Floats, slack: Floats, past_deadline: Callable[[], bool]
) -> Floats:
    """For each first-date cell, a bound on cost - hedge over that cell and every second price.

    A bound exceeds the truth, or zero if that is more, by at most the cell's `slack`, unless that would take
    too many boxes, or `past_deadline()` comes true first.
    """
    across = _Cuts(position.x, transport.first.atoms is not None, [position.first, position.delta])
    along = _Cuts(position.y, transport.second.atoms is not None, [position.second])
    seen, bound = np.zeros(across.cells), np.zeros(across.cells)
    i, j = (part.ravel() for part in np.indices((across.count, along.count)))
    for level in range(_MOST_LEVELS):
        parts = [
            _bound(transport, position, across, along, i[start : start + _CHUNK], j[start : start + _CHUNK])
            for start in range(0, len(i), _CHUNK)
        ]
        most, reached = (np.concatenate(part) for part in zip(*parts, strict=True))
        span = 1 << max(across.level, 0)
        group = across.cell(i) // span
        if span == 1:
            np.fmax.at(seen, group, reached)
        allowed = np.minimum.reduceat(seen + slack, np.arange(0, across.cells, span))
        is_open = most > allowed[group]
        if span == 1 and (past_deadline() or is_open.sum() > _MANY_BOXES):
            excess = np.zeros(across.cells)
            np.maximum.at(excess, group, most - seen[group])
            is_infinite = not np.isfinite(excess).all()
            is_open &= is_infinite or (masses @ excess > _WORTH * masses @ slack and not past_deadline())
        if level == _MOST_LEVELS - 1 or is_open.sum() > _MOST_BOXES:
            is_open[:] = False
        closed = np.zeros(len(allowed))
        np.maximum.at(closed, group[~is_open], most[~is_open])
        bound = np.maximum(bound, np.repeat(closed, span)[: across.cells])
        i, j = i[is_open], j[is_open]
        if not len(i):
            break
        i, j = _halved(across, i, j)
        j, i = _halved(along, j, i)
    return bound


def _halved(cuts: _Cuts, piece: Ints, other: Ints) -> tuple[Ints, Ints]:
    if not cuts.halve():
        return piece, other
    piece, other = np.concatenate([2 * piece, 2 * piece + 1]), np.tile(other, 2)
    return piece[piece < cuts.count], other[piece < cuts.count]


def _best_corner(across: Floats, along: Floats, twist: Floats) -> Floats:
    """The most of across * p + along * q + twist * p * q, for p and q in [-1, 1]."""
    return np.maximum(np.abs(across + along) + twist, np.abs(across - along) - twist)


def _under_ridge(
    transport: Transport, x: Ends, y: Ends, hedge_across: Floats, hedge_along: Floats, twist: Floats
) -> Floats:
    """A bound on the cost less the hedge's slopes, for boxes that a concave kink crosses.

    One plane would stand above the ridge by a share of the box's size. The planes of its two faces both lie
    above the cost, and so does any mix of them: the best is one that is level in p or in q.
    """
    faces = [enclose(transport.cost, x, y, lean) for lean in (0.0, 1.0)]
    planes = [(f.centre + f.error, f.across - hedge_across, f.along - hedge_along) for f in faces]
    least = np.full(len(twist), np.inf)
    for slope in (1, 2):
        share = np.clip(np.nan_to_num(planes[0][slope] / (planes[0][slope] - planes[1][slope])), 0.0, 1.0)
        top, across, along = ((1 - share) * a + share * b for a, b in zip(*planes, strict=True))
        least = np.fmin(least, top + _best_corner(across, along, twist))
    return least


def _bound(
    transport: Transport, position: Position, across: _Cuts, along: _Cuts, i: Ints, j: Ints
) -> tuple[Floats, Floats]:
    """On each box, an upper bound on the shortfall, and the shortfall at its most promising corner."""
    x, (first, delta) = across.pieces(i)
    y, (second,) = along.pieces(j)
    cost = enclose(transport.cost, x, y)
    half_x, half_y = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    step = (y[0] + half_y) - (x[0] + half_x)
    hedge = first[0] + second[0] + delta[0] * step
    hedge_across = first[1] + delta[1] * step - delta[0] * half_x
    hedge_along = second[1] + delta[0] * half_y
    # Beyond its plane the hedge has the terms twist * p * q - bow * p^2, from the delta's rise.
    twist, bow = delta[1] * half_y, delta[1] * half_x
    error = first[2] + second[2] + delta[2] * (np.abs(step) + half_x + half_y) + np.maximum(bow, 0.0)
    error += _MARGIN * (np.abs(first[0]) + np.abs(second[0]) + np.abs(delta[0]) * (np.abs(x[1]) + np.abs(y[1])))
    with np.errstate(all="ignore"):
        rise_x, rise_y = cost.across - hedge_across, cost.along - hedge_along
        by_plane = cost.centre + cost.error + _best_corner(rise_x, rise_y, -twist)
        by_interval = cost.high + _best_corner(hedge_across, hedge_along, -twist)
        most = np.fmin(by_plane, by_interval)
        kinked = np.flatnonzero((most - hedge + error > 0) & (cost.error > _RIDGE_SHARE * (most - hedge + error)))
        if len(kinked) and any(step.op in KINKS for step in transport.cost.steps):
            box = [(low[kinked], high[kinked]) for low, high in (x, y)]
            ridge = _under_ridge(transport, box[0], box[1], hedge_across[kinked], hedge_along[kinked], -twist[kinked])
            most[kinked] = np.fmin(most[kinked], ridge)
        most = np.nan_to_num(most + _MARGIN * np.abs(most) - hedge + error, nan=np.inf, posinf=np.inf)
    reached = np.full(len(i), -np.inf)
    if across.level <= 0:
        # Two opposite corners, since a jump through the box leaves the plane no guide to its high side.
        for sign in (1, -1):
            p, q = np.where(sign * rise_x > 0, 1, -1), np.where(sign * rise_y > 0, 1, -1)
            s1, s2 = np.where(p > 0, x[1], x[0]), np.where(q > 0, y[1], y[0])
            pays = first[0] + p * first[1] + second[0] + q * second[1] + (delta[0] + p * delta[1]) * (s2 - s1)
            reached = np.fmax(reached, transport.cost(s1, s2) - pays)
    return most, reached
