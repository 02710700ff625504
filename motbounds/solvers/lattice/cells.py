"""The proof's compiled concave envelopes, which turn gains on nodes into a value and a delta for every price."""

from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.gibbs import compiled, inner

_ROUNDING = 1e-14
_GOLDEN_STEPS = 45


@inner
def _hull(y: Floats, gain: Floats, vertices: Any) -> int:
    """Lists the upper hull's vertices, and returns how many there are. A gain below -1e250 marks no target."""
    count = 0
    for j in range(len(y)):
        if gain[j] < -1e250:
            continue
        while count > 1:
            a, b = vertices[count - 2], vertices[count - 1]
            if (gain[b] - gain[a]) * (y[j] - y[b]) > (gain[j] - gain[b]) * (y[b] - y[a]):
                break
            count -= 1
        vertices[count] = j
        count += 1
    return count


@inner
def _tangent(
    y: Floats, gain: Floats, vertices: Any, count: int, at: int, x: float, forfeit: float
) -> tuple[int, float]:
    """The hull's side at x, searched for from `at`, and its slope. Beyond the hull, a slope that loses `forfeit`."""
    while at < count - 2 and y[vertices[at + 1]] <= x:
        at += 1
    beyond = max(x - y[vertices[count - 1]], 0.0) - max(y[vertices[0]] - x, 0.0)
    a, b = vertices[at], vertices[min(at + 1, count - 1)]
    slope = (gain[b] - gain[a]) / (y[b] - y[a]) if b > a else 0.0
    if abs(beyond) > 1e-9 * (abs(x) + abs(y[b] - y[a])):
        return at, slope - forfeit / beyond
    if at > 0 and y[a] == x:
        slope = (slope + (gain[a] - gain[vertices[at - 1]]) / (y[a] - y[vertices[at - 1]])) / 2
    return at, slope


@inner
def _height(y: Floats, gain: Floats, vertices: Any, count: int, at: int, x: float, slope: float) -> float:
    """At x, the lowest line of this slope that lies above the hull. It rests on a vertex near `at`."""
    best = gain[vertices[at]] - slope * (y[vertices[at]] - x)
    for way in (1, -1):
        k = at + way
        while 0 <= k < count and gain[vertices[k]] - slope * (y[vertices[k]] - x) >= best:
            best, k = gain[vertices[k]] - slope * (y[vertices[k]] - x), k + way
    return best + _ROUNDING * (abs(best) + abs(slope * x))


@inner
def _ahead(
    y: Floats, gain: Floats, vertices: Any, count: int, at: int, x: float, slope: float, slack: float
) -> tuple[int, float]:
    """The farthest side of the hull whose line is within `slack` at x of that of side `at`, and its slope. It then
    serves twice as far as the tangent at x would."""
    highest = gain[vertices[at]] + slope * (x - y[vertices[at]]) + slack
    while at < count - 2:
        a, b = vertices[at + 1], vertices[at + 2]
        next_slope = (gain[b] - gain[a]) / (y[b] - y[a])
        if gain[a] + next_slope * (x - y[a]) > highest:
            break
        at, slope = at + 1, next_slope
    return at, slope


@compiled
def by_cell(gains: Floats, y: Floats, x: Floats, extent: int, forfeit: float, slack: float) -> tuple[Floats, Any]:
    """For `gains` [lines, y] that do not read x: a value at each x and one delta for each cell of x, such that
    value(x) + delta * (y - x) >= gain(y). A cell keeps the delta of the one before if that costs at most `slack`."""
    values, deltas = np.full((len(gains), len(x)), -1e300), np.zeros((len(gains), len(x) - extent), np.float32)
    vertices = np.empty(len(y), np.int64)
    for line in range(len(gains)):
        gain, at = gains[line], 0
        count = _hull(y, gain, vertices)
        delta, level = 0.0, 0.0  # The line in force is at `level` at the start of the cell.
        for i in range(len(x) - extent):
            start, stop = x[i], x[i + extent]
            while at < count - 2 and y[vertices[at + 1]] <= (start + stop) / 2:
                at += 1
            a, b = vertices[at], vertices[min(at + 1, count - 1)]
            above = level + delta * (stop - start) - gain[a] - slack
            if not (
                i and extent and y[a] <= stop <= y[b] and above * (y[b] - y[a]) < (gain[b] - gain[a]) * (stop - y[a])
            ):
                slope, rest = _tangent(y, gain, vertices, count, at, (start + stop) / 2, forfeit)[1], at
                if slack and y[a] <= start:
                    rest, slope = _ahead(y, gain, vertices, count, at, start, slope, slack)
                delta = np.float64(np.float32(slope))
                level = _height(y, gain, vertices, count, rest, start, delta)
            deltas[line, i], values[line, i] = delta, max(values[line, i], level)
            level += delta * (stop - start) + _ROUNDING * abs(level)
            values[line, i + extent] = max(values[line, i + extent], level)
    return values, deltas


@compiled
def by_node(gains: Floats, y: Floats, x: Floats, extent: int, forfeit: float, split: Floats) -> tuple[Floats, Any]:
    """The same for `gains` [lines, x, y], with a delta at each x that is interpolated between them.

    Mixing two nodes' hedges pays share * (1 - share) * length * (the fall in delta) more than the interpolated
    hedge does, so a quarter of that is added to both. On the triangles of the cells that were `split`, the
    mixture also moves the two prices together, which pays up to as much of the rise in delta times that cell's length.
    """
    values, deltas = np.full((len(gains), len(x)), -forfeit), np.zeros((len(gains), len(x)), np.float32)
    vertices = np.empty(len(y), np.int64)
    for line in range(len(gains)):
        for i in range(len(x)):
            gain = gains[line, i]
            count = _hull(y, gain, vertices)
            if count:
                at, deltas[line, i] = _tangent(y, gain, vertices, count, 0, x[i], forfeit)
                values[line, i] = _height(y, gain, vertices, count, at, x[i], deltas[line, i])
        before = 0.0
        for i in range(len(x) * extent):
            after = 0.0
            if i + 1 < len(x):
                fall = 1.0 * deltas[line, i] - deltas[line, i + 1]
                after = max(fall * (x[i + 1] - x[i]), fall * (x[i + 1] - x[i] - split[i]), 0.0)
            values[line, i], before = values[line, i] + max(before, after) / 4, after
    return values, deltas


@inner
def _with_gamma(gain: Floats, y: Floats, x: float, gamma: float, sag: Floats, out: Floats) -> None:
    for j in range(len(y)):
        out[j] = gain[j] - gamma * (y[j] / x - 1) ** 2 + abs(gamma) * sag[j]


@compiled
def with_variance(
    gains: Floats, y: Floats, x: Floats, extents: Any, band: Any, forfeit: float
) -> tuple[Floats, Any, Any]:
    """As `by_cell`, for `gains` [lines, x, y], with a gamma for each cell too: a holding of r ** 2 less the end of
    `band` that is against it. The best gamma is found by golden section, since the value is convex in it."""
    extent, shape = extents[0], (len(gains), len(x) - extents[0])
    values, deltas, gammas = (
        np.full(gains.shape[:2], -forfeit),
        np.zeros(shape, np.float32),
        np.zeros(shape, np.float32),
    )
    vertices, work, middle, sag = np.empty(len(y), np.int64), np.empty(len(y)), np.empty(len(y)), np.zeros(len(y))
    unit = forfeit * 1e-7 / (band[1] if band[1] < 1e300 else band[0])
    for i in range(shape[1]):
        left, right, centre = x[i], x[i + extent], (x[i] + x[i + extent]) / 2
        for j in range(len(y)):
            # Multilinear interpolation misses r ** 2 by at most an eighth of each length squared times its curvature.
            low, high = y[max(j - extents[1], 0)], y[min(j + extents[1], len(y) - 1)]
            bend = 2 * high / left**3 * max(abs(3 * high / left - 2), abs(3 * low / right - 2))
            sag[j] = (2 * max(high - y[j], y[j] - low) ** 2 / left**2 + (right - left) ** 2 * bend) / 8
        for line in range(len(gains)):
            for j in range(len(y)):
                middle[j] = (gains[line, i, j] + gains[line, i + extent, j]) / 2
            a, b = -17.0 * (band[0] > 0), 17.0 * (band[1] < 1e300)  # In the inverse sinh of gamma over `unit`.
            best, best_place, slope = 1e300, 0.0, 0.0
            for attempt in range(_GOLDEN_STEPS):
                far = a if best_place - a > b - best_place else b
                place = best_place + 0.381966 * (far - best_place) * (attempt > 0)
                gamma = np.float32(unit * np.sinh(place))
                _with_gamma(middle, y, centre, gamma, sag, work)
                count = _hull(y, work, vertices)
                if not count:
                    break
                at, tangent = _tangent(y, work, vertices, count, 0, centre, forfeit)
                value = _height(y, work, vertices, count, at, centre, tangent) + gamma * (
                    band[1] if gamma > 0 else band[0]
                )
                if value < best:
                    a, b = (best_place, b) if place > best_place else (a, best_place) if place < best_place else (a, b)
                    best, best_place, slope = value, place, tangent
                else:
                    a, b = (a, place) if place > best_place else (place, b)
            gammas[line, i], deltas[line, i] = unit * np.sinh(best_place), slope
            held = gammas[line, i] * 1.0
            for end in range(i, i + extent + 1):
                _with_gamma(gains[line, end], y, x[end], held, sag, work)
                for j in range(len(y)):
                    height = work[j] - deltas[line, i] * (y[j] - x[end]) + held * (band[1] if held > 0 else band[0])
                    values[line, end] = max(values[line, end], height + _ROUNDING * (abs(height) + abs(held)))
    return values, deltas, gammas
