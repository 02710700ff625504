"""The compiled inner loops of the proof: a bound on each cell of the lattice, and concave envelopes of those."""

from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.gibbs import compiled, inner

CENTRE, ERROR, LOW, HIGH = 4, 5, 6, 7  # A packed enclosure has its four slopes first.
_ROUNDING = 1e-14
_GOLDEN_STEPS = 45


@inner
def _walk(nodes: Floats, at: int, value: float) -> int:
    """The cell that holds `value`, searched for from the cell `at`."""
    while at > 0 and nodes[at] > value:
        at -= 1
    while at < len(nodes) - 2 and nodes[at + 1] <= value:
        at += 1
    return at


@inner
def _read(values: Floats, first: Floats, second: Floats, i: int, k: int, a: float, b: float, j: int) -> float:
    """The table at the registers (a, b), in its cell (i, k), and at the price node j."""
    after, beside = min(i + 1, len(first) - 1), min(k + 1, len(second) - 1)
    across = (a - first[i]) / (first[after] - first[i]) if after > i else 0.0
    near = values[i, k, j] + across * (values[after, k, j] - values[i, k, j])
    if beside == k:
        return near
    far = values[i, beside, j] + across * (values[after, beside, j] - values[i, beside, j])
    return near + (b - second[k]) / (second[beside] - second[k]) * (far - near)


@inner
def _cover(values: Floats, first: Floats, second: Floats, box: Any, cells: Any, j: int) -> tuple[float, float, float]:
    """A plane above the table on a box of registers: its value at the box's low corner, and its two slopes."""
    a0, a1, b0, b1 = box
    i0, i1, k0, k1 = cells
    origin, end = _read(values, first, second, i0, k0, a0, b0, j), _read(values, first, second, i1, k0, a1, b0, j)
    slope, rise = (end - origin) / (a1 - a0) if a1 > a0 else 0.0, 0.0
    if len(second) == 1:
        for i in range(i0 + 1, i1 + 1):
            origin = max(origin, values[i, 0, j] - slope * (first[i] - a0))
        return origin, slope, 0.0
    top, corner = _read(values, first, second, i0, k1, a0, b1, j), _read(values, first, second, i1, k1, a1, b1, j)
    slope = (slope + (corner - top) / (a1 - a0)) / 2 if a1 > a0 else 0.0
    rise = (top - origin + corner - end) / (2 * (b1 - b0)) if b1 > b0 else 0.0
    # The table is bilinear on each part of the box, so it is highest above a plane at a part's corner.
    for i in range(i0, i1 + 2):
        a = a0 if i == i0 else a1 if i > i1 else first[i]
        for k in range(k0, k1 + 2):
            b = b0 if k == k0 else b1 if k > k1 else second[k]
            height = _read(values, first, second, min(i, i1), min(k, k1), a, b, j)
            origin = max(origin, height - slope * (a - a0) - rise * (b - b0))
    return origin, slope, rise


@inner
def raise_corners(
    gains: Floats,
    extents: Any,
    is_possible: Any,
    cash: Floats,
    updates: tuple[Floats, Floats],
    added: Any,
    nodes: tuple[Floats, Floats],
    values: Floats,
    ahead: tuple[Floats, Floats],
    own: Floats,
    cells: Any,
) -> None:
    """Raises `gains`, on the nodes of [register, register, price before, price], until its multilinear interpolant
    is at least the cash plus the next date's `values` on every cell where a branch `is_possible`.

    A cell has two nodes along an axis whose entry of `extents` is 1, and is one node along the others. Enclosures
    are packed along a last axis, and have length 1 along an axis that they do not read. Update r also has the
    register `added[r]` added to it, unless that is -1. `values` is multilinear on the nodes `ahead` and the prices.
    `own` [2, 8] and `cells` [4] are zeros to work in.
    """
    e0, e1, e2, e3 = extents[0], extents[1], extents[2], extents[3]
    first, second = ahead
    count = int(len(first) > 1 or len(second) > 1) + int(len(second) > 1)
    for c0 in range(gains.shape[0] - e0):
        for c1 in range(gains.shape[1] - e1):
            for c2 in range(gains.shape[2] - e2):
                for j in range(gains.shape[3] - e3):
                    shape = is_possible.shape
                    if not is_possible[
                        min(c0, shape[0] - 1), min(c1, shape[1] - 1), min(c2, shape[2] - 1), min(j, shape[3] - 1)
                    ]:
                        continue
                    for r in range(count):
                        table, grid = updates[r], ahead[r]
                        t0, t1 = min(c0, table.shape[0] - 1), min(c1, table.shape[1] - 1)
                        t2, t3 = min(c2, table.shape[2] - 1), min(j, table.shape[3] - 1)
                        for field in range(8):
                            own[r, field] = table[t0, t1, t2, t3, field]
                        if added[r] >= 0:
                            start = nodes[0][c0] if added[r] == 0 else nodes[1][c1]
                            stop = nodes[0][c0 + e0] if added[r] == 0 else nodes[1][c1 + e1]
                            own[r, added[r]] += (stop - start) / 2
                            own[r, CENTRE] += (start + stop) / 2
                            own[r, LOW], own[r, HIGH] = own[r, LOW] + start, own[r, HIGH] + stop
                        for end in range(2):
                            own[r, LOW + end] = min(max(own[r, LOW + end], grid[0]), grid[-1])
                            cells[2 * r + end] = _walk(grid, cells[2 * r + end], own[r, LOW + end])
                    box, at = (
                        (own[0, LOW], own[0, HIGH], own[1, LOW], own[1, HIGH]),
                        (cells[0], cells[1], cells[2], cells[3]),
                    )
                    below = _cover(values, first, second, box, at, j)
                    above = _cover(values, first, second, box, at, j + 1) if e3 else below
                    # Along the price, the slope in a register and that register both change: a parabola.
                    bow = max(((below[1] - above[1]) * own[0, 3] + (below[2] - above[2]) * own[1, 3]) / 2, 0.0)
                    t0, t1 = min(c0, cash.shape[0] - 1), min(c1, cash.shape[1] - 1)
                    t2, t3 = min(c2, cash.shape[2] - 1), min(j, cash.shape[3] - 1)
                    for q in range(1 + e3):
                        origin, a, b = above if q else below
                        level = origin + bow + cash[t0, t1, t2, t3, CENTRE] + cash[t0, t1, t2, t3, ERROR]
                        level += a * (own[0, CENTRE] - own[0, LOW]) + abs(a) * own[0, ERROR]
                        level += b * (own[1, CENTRE] - own[1, LOW]) + abs(b) * own[1, ERROR]
                        level += (2 * q - 1) * (cash[t0, t1, t2, t3, 3] + a * own[0, 3] + b * own[1, 3])
                        s0 = cash[t0, t1, t2, t3, 0] + a * own[0, 0] + b * own[1, 0]
                        s1 = cash[t0, t1, t2, t3, 1] + a * own[0, 1] + b * own[1, 1]
                        s2 = cash[t0, t1, t2, t3, 2] + a * own[0, 2] + b * own[1, 2]
                        for p0 in range(1 + e0):
                            for p1 in range(1 + e1):
                                for p2 in range(1 + e2):
                                    corner = level + (2 * p0 - 1) * s0 + (2 * p1 - 1) * s1 + (2 * p2 - 1) * s2
                                    gains[c0 + p0, c1 + p1, c2 + p2, j + q] = max(
                                        gains[c0 + p0, c1 + p1, c2 + p2, j + q], corner
                                    )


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


@compiled
def by_cell(gains: Floats, y: Floats, x: Floats, extent: int, forfeit: float, slack: float) -> tuple[Floats, Any]:
    """For `gains` [lines, y] that do not read x: a value at each x and one delta for each cell of x, such that
    value(x) + delta * (y - x) >= gain(y). A cell keeps the delta of the one before if that costs at most `slack`."""
    values, deltas = np.full((len(gains), len(x)), -1e300), np.zeros((len(gains), len(x) - extent), np.float32)
    vertices = np.empty(len(y), np.int64)
    for line in range(len(gains)):
        gain, at = gains[line], 0
        count = _hull(y, gain, vertices)
        for i in range(len(x) - extent):
            at, deltas[line, i] = _tangent(y, gain, vertices, count, at, (x[i] + x[i + extent]) / 2, forfeit)
            if slack > 0 and i > 0:
                kept = _height(y, gain, vertices, count, at, x[i + extent], deltas[line, i - 1])
                if kept <= _height(y, gain, vertices, count, at, x[i + extent], deltas[line, i]) + slack:
                    deltas[line, i] = deltas[line, i - 1]
            for end in range(i, i + extent + 1):
                values[line, end] = max(
                    values[line, end], _height(y, gain, vertices, count, at, x[end], deltas[line, i])
                )
    return values, deltas


@compiled
def by_node(gains: Floats, y: Floats, x: Floats, extent: int, forfeit: float) -> tuple[Floats, Any]:
    """The same for `gains` [lines, x, y], with a delta at each x that is interpolated between them.

    Mixing two nodes' hedges pays share * (1 - share) * length * (the fall in delta) more than the interpolated
    hedge does, so a quarter of that is added to both.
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
        for i in range(len(x) * extent):
            right = min(i + 1, len(x) - 1)
            left = max(i - 1, 0)
            before = (x[i] - x[left]) * (1.0 * deltas[line, left] - deltas[line, i])
            after = (x[right] - x[i]) * (1.0 * deltas[line, i] - deltas[line, right])
            values[line, i] += max(max(before, after), 0.0) / 4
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
