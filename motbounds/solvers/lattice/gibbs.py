"""The compiled inner loops of the smoothed dynamic program.

From a row at the price x, the model goes to the target y[j] with a probability in proportion to

    exp(score[j] - tilt * (y[j] - x) - bend * (y[j] - x) ** 2),

where score = gain / softness + the reference model's log-weight. The tilt makes the step a martingale, and is the
delta over the softness. The bend is nil unless a limit on the step's variance binds. The log of the sum is the row's
value over the softness: a smoothed concave envelope of the gains at x.
"""

from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from motbounds.arrays import Floats

_OPTIONS: Any = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract", "nsz", "arcp", "nnan"}}
compiled = njit(cache=True, **_OPTIONS)
_UNCOUNTED: Any = {
    "_nrt": False
}  # For what neither allocates nor returns an array. Counting references costs as much as a row.
inner = njit(cache=True, **_OPTIONS, **_UNCOUNTED)
inlined = njit(inline="always", **_OPTIONS, **_UNCOUNTED)

_NOTHING = -1e300
_BALANCED = 1e-2  # The log of the moves up over the moves down. The value's error is its cube times the softness.
_NEVER_MOVES = 30.0  # A move whose score is so far below staying put is lost in rounding.
_LEAST_MASS = 1e-11
_COARSEST = 0.25  # The most probability for which one light move may stand.
_GOLDEN = (5**0.5 - 1) / 2  # Its multiples spread evenly, so neighbouring rows keep different light moves.
_LANES = 16  # Rows are padded to a multiple of this, so that no loop ends in scalar instructions.
f4 = np.float32


@intrinsic
def _from_bits(_: Any, bits: Any) -> Any:
    return types.float32(types.int32), lambda context, builder, __, args: builder.bitcast(
        args[0], context.get_value_type(types.float32)
    )


@inner
def _exp(x: Any) -> Any:
    """In single precision, for x up to about 0. Unlike the library's, it runs on vector instructions."""
    x = max(f4(max(x, -70.0)), f4(-70.0))
    whole = np.floor(x * f4(1.4426950408889634) + f4(0.5))
    r = x - whole * f4(0.6931471805599453)
    tail = f4(1 / 6) + r * (f4(1 / 24) + r * (f4(1 / 120) + r * f4(1 / 720)))
    series = f4(1) + r * (f4(1) + r * (f4(0.5) + r * tail))
    return series * _from_bits(np.int32((whole + f4(127)) * f4(1 << 23)))  # type: ignore[call-arg]


@inner
def _balance(score: Floats, steps: Floats, count: int, stay: float, tilt: float) -> tuple[float, float, float]:
    """The row's value, tilt and mean squared step. `stay` is the score of staying put, and `score` that of each move.

    `steps[count]` is the longest step's length.
    Newton's method runs on the log of the moves up over the moves down, which is nearly linear in the tilt.
    """
    below, above, small = _NOTHING, -_NOTHING, 2 / steps[count]
    for _ in range(100):
        low, high = _NOTHING, _NOTHING
        for j in range(count):
            tilted = score[j] - tilt * steps[j]
            low, high = max(low, tilted if steps[j] < 0 else _NOTHING), max(high, _NOTHING if steps[j] < 0 else tilted)
        top = max(low, high)
        if top < stay - _NEVER_MOVES:
            return stay, tilt, 0.0
        down, fall, down_square, up, rise, up_square = f4(0), f4(0), f4(0), f4(0), f4(0), f4(0)
        for j in range(count):
            weight, step = _exp(score[j] - tilt * steps[j] - (low if steps[j] < 0 else high)), f4(steps[j])
            falling, rising = (weight if step < 0 else f4(0)), (f4(0) if step < 0 else weight)
            down, fall, down_square = down + falling, fall - falling * step, down_square + falling * step * step
            up, rise, up_square = up + rising, rise + rising * step, up_square + rising * step * step
        excess = high - low + np.log(np.float64(rise) / fall)
        if excess > 0:
            below = tilt
        else:
            above = tilt
        change = excess / (np.float64(up_square) / rise + np.float64(down_square) / fall)
        # A last change is not checked, so it must be too small to let the farthest target take over.
        if abs(change) > small and abs(excess) < 1e-5 + 1e-14 * abs(top):
            change = 0.0
        tilt += change
        if abs(change) <= small and abs(excess) < _BALANCED + 1e-14 * abs(top):
            break
        if not below < tilt < above:
            tilt = (below + above) / 2
    top = max(top, stay)
    low, high = np.float64(_exp(low - top)), np.float64(_exp(high - top))
    total = low * down + high * up + _exp(stay - top) - change * (high * rise - low * fall) / 2
    return top + np.log(total), tilt, (low * down_square + high * up_square) / total


@inner
def _bent(score: Floats, steps: Floats, count: int, bend: float, out: Floats) -> None:
    for j in range(count):
        out[j] = score[j] - bend * steps[j] ** 2


@inner
def _within(
    score: Floats, steps: Floats, count: int, stay: float, tilt: float, band: Any, forfeit: float, work: Floats
) -> tuple[float, float, float]:
    """The value, tilt and bend of a row whose mean squared step must lie in `band`."""
    value, tilt, square = _balance(score, steps, count, stay, tilt)
    level = min(max(square, band[0]), band[1])
    if level == square:
        return value, tilt, 0.0
    way = 1.0 if square > level else -1.0
    near, far, near_miss, far_miss = 0.0, 0.0, np.log(max(square, 1e-300) / level), 0.0
    most, bend = forfeit / level, way / level
    for attempt in range(200):
        # Twice, since only the second pass's mean square is at the balanced tilt.
        _bent(score, steps, count, bend, work)
        for _ in range(2):
            value, tilt, square = _balance(work, steps, count, stay, tilt)
        miss = np.log(max(square, 1e-300) / level)
        if abs(miss) < 1e-5 or (far == 0 and abs(bend) >= most) or (far != 0 and abs(far - near) < 1e-13 * abs(far)):
            break
        if miss * way > 0:
            near, near_miss = bend, miss
        else:
            far, far_miss = bend, miss
        share = near_miss / (near_miss - far_miss) if attempt % 3 else 0.5
        bend = way * min(8 * abs(bend), most) if far == 0 else near + share * (far - near)
    return value + bend * level, tilt, bend


@compiled
def scores(gains: Floats, rows: Any, shares: Floats, ahead: Floats, by_target: Floats, softness: float) -> Floats:
    """Of each landing: its gain and the value `ahead`, over the softness, plus `by_target`."""
    found = np.empty(gains.shape)
    for line in range(gains.shape[0]):
        for j in range(gains.shape[1]):
            total = gains[line, j]
            for corner in range(rows.shape[2]):
                total += shares[line, j, corner] * ahead[rows[line, j, corner]]
            found[line, j] = total / softness + by_target[j]
    return found


@compiled
def envelopes(
    score: Floats,
    x: Floats,
    y: Floats,
    spans: Any,
    log_weights: Floats,
    band: Any,
    softness: float,
    forfeit: float,
    multipliers: Floats,
    is_wanted: Any,
) -> Floats:
    """The value of each row that `is_wanted`.

    `multipliers` [rows, 2] has guesses at the deltas, and gets those and the gammas.
    A row from which no step is allowed loses `forfeit`.
    """
    values, unit = np.empty(len(multipliers)), max(y[len(y) // 2] - y[len(y) // 4], 1e-3 * abs(y[0]), 1e-30)
    own, steps, work = np.empty(len(y) + _LANES), np.empty(len(y) + _LANES + 1), np.empty(len(y) + _LANES)
    lines = len(values) // len(x)
    for i in range(len(x)):
        a, b, c, d = spans[i, 0], spans[i, 1], spans[i, 2], spans[i, 3]
        count = -(-(d - a) // _LANES) * _LANES
        # Steps are in a unit of about their own size, which single precision needs.
        steps[:], own[:] = 0.0, _NOTHING
        steps[: d - a] = (y[a:d] - x[i]) / unit
        steps[count] = np.abs(steps).max()
        limits = band[0] * (x[i] / unit) ** 2, band[1] * (x[i] / unit) ** 2
        shift = 0.0  # Neighbouring memories' deltas move alike from one pass to the next.
        for line in range(lines):
            row = line * len(x) + i
            if not is_wanted[row]:
                continue
            place = row if len(score) == len(values) else line
            _copy(score, place, a, d - a, own)
            stay, tilt, bend = _NOTHING, (multipliers[row, 0] + shift) * unit / softness, 0.0
            for j in range(b, c):
                level, own[j - a] = score[place, j] - log_weights[j], _NOTHING
                stay = level if j == b else np.logaddexp(stay, level)
            if a == b or c == d:
                value = stay if b < c else score[place, min(b, len(y) - 1)] - forfeit / softness
                value -= forfeit / softness * (b < c and limits[0] > 0)
            elif band[0] > 0 or band[1] < 1e300:
                value, tilt, bend = _within(own, steps, count, stay, tilt, limits, forfeit / softness, work)
            else:
                value, tilt, _ = _balance(own, steps, count, stay, tilt)
            values[row], shift = value * softness, (tilt * softness / unit - multipliers[row, 0]) * (lines > 8)
            multipliers[row, 0], multipliers[row, 1] = tilt * softness / unit, bend * softness / unit**2
    return values


@inner
def _copy(table: Floats, row: int, start: int, count: int, out: Floats) -> None:
    source = table[row, start:]
    for j in range(count):
        out[j] = source[j]


@inlined
def _martingale(down: float, fall: float, level: float, up: float, rise: float, may_move: bool) -> tuple[float, float]:
    """A scale and a total. A row's weights sum to 1 with no drift once its moves down are multiplied by the scale
    times `rise`, its moves up by the scale times `fall`, and its stays divided by the total."""
    moves = may_move and fall > 0 and rise > 0
    total = level + (up + down) * moves
    return (up + down) / (up * fall + down * rise) / total if moves else 0.0, total


@inner
def _rebalance(p: Floats, y: Floats, x: float, span: Any) -> None:
    """Makes the weights sum to 1 and the mean step exactly nil, by trading weight between the moves up and down."""
    down, fall, level, up, rise = 0.0, 0.0, 0.0, 0.0, 0.0
    lows, low_y, highs, high_y = p[span[0] : span[1]], y[span[0] : span[1]], p[span[2] : span[3]], y[span[2] : span[3]]
    for j in range(len(lows)):
        down += lows[j]
        fall += lows[j] * (x - low_y[j])
    for j in range(len(highs)):
        up += highs[j]
        rise += highs[j] * (high_y[j] - x)
    for j in range(span[1], span[2]):
        level += p[j]
    scale, total = _martingale(down, fall, level, up, rise, True)
    for j in range(len(lows)):
        lows[j] *= scale * rise
    for j in range(len(highs)):
        highs[j] *= scale * fall
    for j in range(span[1], span[2]):
        p[j] /= total


@inner
def _list_moves(
    p: Floats,
    y: Floats,
    x: float,
    span: Any,
    mass: float,
    least: Floats,
    landings: Any,
    kept: Floats,
    used: int,
    base: int,
    due: float,
) -> int:
    """Adds a row's heavier moves to the list, as a martingale, and returns the list's new length.

    Light moves are sampled at even steps of their cumulative weight, from `due`, so that the marginals have no bias.
    The likeliest move each way is always kept, unless the row mostly stays and no other is.
    """
    a, b, c, d = span
    most_down, most_level, most_up, level = 0.0, 0.0, 0.0, 0.0
    for j in range(a, b):
        most_down = max(most_down, p[j])
    for j in range(b, c):
        most_level, level = max(most_level, p[j]), level + p[j]
    for j in range(c, d):
        most_up = max(most_up, p[j])
    is_heavy, first = level <= 0.5, used
    down, fall, up, rise, level = 0.0, 0.0, 0.0, 0.0, 0.0
    for j in range(a, d):
        weight, unit = p[j], min(least[j] / max(mass, 1e-300), _COARSEST)
        if weight >= unit:
            is_heavy |= not b <= j < c
        elif weight != (most_down if j < b else most_level if j < c else most_up):
            due += weight / unit
            weight = unit if due >= 1 else 0.0
            due, is_heavy = due - (due >= 1), is_heavy | (due >= 1)
        if weight > 0:
            landings[used], kept[used], used = j, weight, used + 1
            if j < b:
                down, fall = down + weight, fall + weight * (x - y[j])
            elif j < c:
                level += weight
            else:
                up, rise = up + weight, rise + weight * (y[j] - x)
    scale, total = _martingale(down, fall, level, up, rise, is_heavy)
    last, used = used, first
    for at in range(first, last):
        j = landings[at]
        weight = kept[at] * (scale * rise if j < b else 1 / total if j < c else scale * fall)
        if weight > 0:
            landings[used], kept[used], used = base + j, weight, used + 1
    return used


@compiled
def transitions(
    score: Floats,
    x: Floats,
    y: Floats,
    spans: Any,
    log_weights: Floats,
    multipliers: Floats,
    softness: float,
    mass: Floats,
    is_reached: Any,
    least: Floats,
) -> tuple[Floats, Any, Any, Floats]:
    """The mass on each landing, and a sparse martingale from the rows that `is_reached` marks.

    It keeps the moves that carry more than `least[j]`, as the start of each row's list, landings and probabilities.
    """
    count = len(y)
    flow, p = np.zeros(score.shape), np.zeros(count)
    reached = np.count_nonzero(is_reached)
    starts, landings, kept = (
        np.zeros(reached + 1, np.int64),
        np.empty(reached * count, np.int32),
        np.empty(reached * count),
    )
    listed, used = 0, 0
    for row in range(len(mass)):
        if mass[row] < _LEAST_MASS and not is_reached[row]:
            continue
        i, line = row % len(x), row if len(score) == len(mass) else row // len(x)
        a, b, c, d = spans[i, 0], spans[i, 1], spans[i, 2], spans[i, 3]
        own, tilt = score[line], multipliers[row, 0] / softness
        bend, start = multipliers[row, 1] / softness, x[i]
        for j in range(count):
            p[j] = own[j] - (tilt + bend * (y[j] - start)) * (y[j] - start)
        for j in range(b, c):
            p[j] -= log_weights[j]
        if a == b or c == d:
            a, d = (b, c) if b < c else (min(b, count - 1), min(b, count - 1) + 1)
            b, c = a, d
        span, part, top = (a, b, c, d), p[a:d], _NOTHING
        for j in range(len(part)):
            top = max(top, part[j])
        for j in range(len(part)):
            part[j] = _exp(part[j] - top)
        _rebalance(p, y, x[i], span)
        landed = flow[line, a:d]
        for j in range(len(part)):
            landed[j] += mass[row] * part[j]
        if not is_reached[row]:
            continue
        used = _list_moves(p, y, start, span, mass[row], least, landings, kept, used, line * count, row * _GOLDEN % 1.0)
        listed += 1
        starts[listed] = used
    return flow, starts, landings[:used].copy(), kept[:used].copy()


@compiled
def pushed(flow: Floats, rows: Any, shares: Floats, count: int) -> Floats:
    """The mass on each of the next step's rows. `rows` and `shares` are [landings, corners]."""
    mass = np.zeros(count)
    for landing in range(len(flow)):
        if flow[landing]:
            for corner in range(rows.shape[1]):
                mass[rows[landing, corner]] += flow[landing] * shares[landing, corner]
    return mass
