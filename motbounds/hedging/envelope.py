"""The cheapest first-date potential and delta that go with a given potential.

For a potential u at the second date, it is the concave envelope of y -> cost(x, y) - u(y) at x, and the
delta is the envelope's slope. Without the martingale condition it is the plain maximum.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.breaks import moving_breaks
from motbounds.problem.transport import Axis, Transport

_CHUNK = 1 << 16  # Entries worked on at once: enough to hide NumPy's overhead, few enough to stay in the cache.
_SMALL = 1 << 17  # A table with no more entries than this is worked on whole.
_CACHED = 1 << 22  # A larger table is computed afresh on each pass, which trades time for memory.
_CACHED_ON_ATOMS = 1 << 25  # The same where both laws are atoms, whose table is read many times. That is 270 MB.
_BLOCKS, _PASSES = 16, 12  # More candidates from a row need fewer passes over the table, and make each slower.
_SCAN = 128  # Knots between which breaks are sought. Two breaks in one cell may be missed, which only loosens a hedge.
_STILL_JUMP, _MOVING_JUMP = 1e-5, 100  # In jump offsets, a target's distance from a jump: inside the knots, or clear.
_CHORDS, _MOVING = 30, 0.7  # Chords tried a row. Settled rows are dropped, at the cost of a copy, below that share.


class CostTable:
    """The cost from each of `x` to each of `knots`, and to `extras`: targets of each row's own.

    The extras are x itself and the cost's kinks and jumps. `drift` is how fast each moves with x.
    A large table is computed piece by piece and never held.
    """

    def __init__(self, transport: Transport, x: Floats, knots: Floats) -> None:
        self.transport, self.x, self.knots = transport, x, knots
        self.extras, self.drift = _extras(transport, x, knots)
        self.extra_costs = transport.cost(x[:, None], self.extras)
        self._costs = None
        if x.size * knots.size <= (_CACHED_ON_ATOMS if transport.is_finite else _CACHED):
            self._costs = np.empty((len(x), len(knots)))
            for part in _slices(len(x), len(knots)):
                self._costs[part] = transport.cost(x[part, None], knots[None, :])

    def gains(self, potential: Floats, delta: Floats, rows: Ints) -> Iterator[tuple[slice, Floats]]:
        """cost - potential - delta * (y - x) at the knots, for one slice of `rows` after another."""
        # What the hedge pays is a product of thin matrices. Prices are centred, so that little is lost to rounding.
        middle, slope = self.knots[len(self.knots) // 2], delta[rows] * self.transport.martingale
        by_knot = np.stack([potential, self.knots - middle, np.ones(len(self.knots))], axis=1)
        by_row = np.stack([np.ones(len(rows)), slope, slope * (middle - self.x[rows])], axis=1)
        for part in _slices(len(rows), len(self.knots)):
            if self._costs is None:
                cost = np.array(self.transport.cost(self.x[rows[part], None], self.knots[None, :]))
            else:
                cost = self._costs[rows[part]]
            yield part, blas.dgemm(-1.0, by_knot.T, by_row[part].T, 1.0, cost.T, trans_a=True, overwrite_c=True).T

    @cached_property
    def whole(self) -> tuple[Floats, Floats] | None:
        """Every target and its cost, extras last, if the table is small."""
        if self._costs is None or self._costs.size > _SMALL:
            return None
        targets = np.concatenate([np.broadcast_to(self.knots, self._costs.shape), self.extras], axis=1)
        return targets, np.concatenate([self._costs, self.extra_costs], axis=1)

    def extra_gains(self, potential: Floats, delta: Floats) -> Floats:
        hedged = delta[:, None] * (self.extras - self.x[:, None])
        return self.extra_costs - np.interp(self.extras, self.knots, potential) - hedged

    def best_gain(self, potential: Floats, delta: Floats) -> Floats:
        best = self.extra_gains(potential, delta).max(axis=1)
        for part, gain in self.gains(potential, delta, np.arange(len(self.x))):
            best[part] = np.maximum(best[part], gain.max(axis=1))
        return best


def _slices(rows: int, columns: int) -> Iterator[slice]:
    count = max(_CHUNK // columns, 1)
    return (slice(start, start + count) for start in range(0, rows, count))


def least_potential(transport: Transport, x: Floats, u1: Floats, delta: Floats, y: Floats) -> Floats:
    """At each y, the least potential with which the first-date potential `u1` and `delta` cover the cost."""
    least = np.full(len(y), -np.inf)
    for part in _slices(len(x), len(y)):
        short = np.subtract(x[part, None], y)
        short *= delta[part, None]
        short -= u1[part, None]
        short += transport.cost(x[part, None], y[None, :])
        least = np.maximum(least, short.max(axis=0))
    return least


def still_offset(axis: Axis, at: Floats) -> Floats:
    """How far a target lies from a jump that stands still: well inside the knots, one jump offset to each side."""
    return _STILL_JUMP * axis.jump_offset(at) + 8 * np.spacing(np.abs(at))


def _extras(transport: Transport, x: Floats, knots: Floats) -> tuple[Floats, Floats]:
    axis = transport.second
    stay = np.clip(x, axis.low, axis.high)
    if axis.atoms is not None and len(knots) == len(axis.atoms):
        return axis.around(stay)[:, :1], np.zeros((len(x), 1))
    scan = np.union1d(knots[:: 1 + len(knots) // _SCAN], knots[-1:])
    row, at, drift, is_jump = moving_breaks(transport.cost, x, scan)
    at = np.where(np.abs(at - x[row]) < 0.01 * axis.jump_offset(at), x[row], at)
    offset = is_jump * np.where(drift == 0, still_offset(axis, at), _MOVING_JUMP * axis.jump_offset(at))
    row, drift = np.append(row, row[is_jump]), np.append(drift, drift[is_jump])
    at = np.clip(np.concatenate([at - offset, (at + offset)[is_jump]]), axis.low, axis.high)
    order = np.flatnonzero(at != stay[row])
    order = order[np.argsort(row[order], kind="stable")]
    row, at, drift = row[order], at[order], drift[order]
    place = 1 + np.arange(len(row)) - np.searchsorted(row, row)
    extras = np.repeat(stay[:, None], 1 + place.max(initial=0), axis=1)
    drifts = np.ones(extras.shape)
    extras[row, place], drifts[row, place] = at, drift
    if axis.atoms is None:
        return extras, drifts
    return axis.around(extras).reshape(len(x), -1), np.zeros((len(x), 2 * extras.shape[1]))


@dataclass(frozen=True)
class Envelope:
    """first_potential + delta * (y - x) + potential(y) >= cost(x, y) on the table.

    `contacts` are the two targets on which the envelope rests, one each side of x.
    """

    first_potential: Floats
    delta: Floats
    contacts: Floats


def envelope(table: CostTable, potential: Floats, guess: Floats, precision: float) -> Envelope:
    """Where several deltas are as good, takes the nearest to `guess`, so that neighbours agree.

    Each pass over the table keeps a row's best knot in each of a few blocks, and finds the envelope of
    those alone. A row is done once that gains less than `precision`.
    """
    x, knots = table.x, table.knots
    if table.transport.martingale and table.whole is not None:
        return _whole_envelope(table, *table.whole, potential, guess)
    delta = guess.copy() if table.transport.martingale else np.zeros(len(x))
    u1, contacts = np.zeros(len(x)), np.repeat(table.extras[:, :1], 2, axis=1)
    rows = np.arange(len(x))
    beside = np.clip(np.searchsorted(knots, x)[:, None] + np.arange(-1, 2), 0, len(knots) - 1)
    kept = knots[beside]
    for attempt in range(_PASSES):
        found = np.concatenate([block_maxima(gain) for _, gain in table.gains(potential, delta, rows)])
        y = np.concatenate([knots[found], kept, table.extras[rows]], axis=1)
        steps = y - x[rows, None]
        gain = table.transport.cost(x[rows, None], y) - np.interp(y, knots, potential)
        hedged = gain - delta[rows, None] * steps
        u1[rows] = hedged.max(axis=1)
        if not table.transport.martingale:
            contacts[:] = np.take_along_axis(y, hedged.argmax(axis=1)[:, None], axis=1)
            break
        least, slope, pair = _envelope_of(steps, gain, delta[rows], guess[rows])
        contacts[rows] = np.take_along_axis(y, pair, axis=1)
        unsettled = u1[rows] - least > precision + 1e-13 * np.abs(gain).max(axis=1)
        if attempt == _PASSES - 1 or not unsettled.any():
            break
        near = np.searchsorted(knots, contacts[rows[unsettled]])[:, :, None] + np.arange(-2, 3)
        rows = rows[unsettled]
        kept = np.concatenate([knots[np.clip(near, 0, len(knots) - 1)].reshape(len(rows), -1), kept[unsettled]], 1)
        delta[rows] = slope[unsettled]
    return Envelope(u1, delta, contacts)


def _whole_envelope(table: CostTable, targets: Floats, costs: Floats, potential: Floats, guess: Floats) -> Envelope:
    gain, steps, count = costs.copy(), targets - table.x[:, None], len(table.knots)
    gain[:, :count] -= potential
    gain[:, count:] -= np.interp(table.extras, table.knots, potential)
    _, delta, pair = _envelope_of(steps, gain, guess, guess)
    steps *= delta[:, None]
    gain -= steps
    return Envelope(gain.max(axis=1), delta, np.take_along_axis(targets, pair, axis=1))


def block_maxima(gain: Floats) -> Ints:
    """The column of each row's maximum within each of about `_BLOCKS` blocks of columns."""
    count = gain.shape[1]
    width = -(-count // _BLOCKS)
    whole = count // width * width
    found = gain[:, :whole].reshape(len(gain), -1, width).argmax(axis=2) + np.arange(0, whole, width)
    if whole == count:
        return found
    return np.concatenate([found, whole + gain[:, whole:].argmax(axis=1)[:, None]], axis=1)


def _envelope_of(steps: Floats, gain: Floats, slope: Floats, guess: Floats) -> tuple[Floats, Floats, Ints]:
    """The concave envelope at step 0 of a few points a row: its value, its slope and its two supports."""
    rows = np.arange(len(steps))
    to_left, to_right = steps < 0, steps > 0
    spans = (steps.min(axis=1) < 0) & (steps.max(axis=1) > 0)
    slope, moving = slope.copy(), rows
    left, right = np.zeros((2, len(rows)), dtype=np.intp)
    # Each row's gains to the left and to the right, its steps, and room for working.
    parts, work = np.empty((2, 3, *steps.shape))
    parts[:2], parts[2] = -np.inf, steps
    np.copyto(parts[0], gain, where=to_left)
    np.copyto(parts[1], gain, where=to_right)
    with np.errstate(all="ignore"):
        for _ in range(_CHORDS):
            hedge = np.multiply(slope[moving, None], parts[2], out=work[2, : len(moving)])
            hedged = np.subtract(parts[:2], hedge, out=work[:2, : len(moving)])
            low, high = left[moving], right[moving] = hedged.argmax(axis=2)
            chord = (gain[moving, high] - gain[moving, low]) / (steps[moving, high] - steps[moving, low])
            is_moving = spans[moving] & (np.abs(chord - slope[moving]) > 1e-12 * np.abs(chord))
            slope[moving] = np.where(spans[moving], chord, slope[moving])
            if not is_moving.any():
                break
            if is_moving.mean() < _MOVING:
                moving, parts = moving[is_moving], parts[:, is_moving]
        u1 = np.where(spans, gain[rows, left] - slope * steps[rows, left], -np.inf)
        u1 = np.maximum(u1, gain.max(axis=1, where=steps == 0, initial=-np.inf))
        # A row outside the second date's range by rounding has no envelope: it keeps the delta it came with.
        outside = ~np.isfinite(u1)
        u1[outside] = (gain[outside] - slope[outside, None] * steps[outside]).max(axis=1)
        limit = np.divide(np.subtract(gain, u1[:, None], out=work[0]), steps, out=work[0])
    lowest, highest = limit.max(1, where=to_right, initial=-np.inf), limit.min(1, where=to_left, initial=np.inf)
    delta = np.minimum(np.maximum(guess, lowest), highest)
    # Where the supports fix the slope, a limit read from a near point is too rough for a far one. The chord is not.
    is_fixed = spans & (highest - lowest <= 1e-7 * np.abs(slope))
    return u1, np.where(is_fixed, slope, delta), np.stack([left, right], axis=1)
