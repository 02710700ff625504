"""The proof's compiled loop over cells: bounds on the cash and the next date's value, as heights at each corner."""

from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.gibbs import compiled, inlined, inner

CENTRE, ERROR, LOW, HIGH = 4, 5, 6, 7  # A packed enclosure has its four slopes first.
WHOLE, ABOVE, BELOW = 0, 1, -1  # The part of a cell of two prices, either side of its diagonal.


@inlined
def _walk(nodes: Floats, at: int, value: float) -> int:
    """The cell that holds `value`, searched for from the cell `at`."""
    while at > 0 and nodes[at] > value:
        at -= 1
    while at < len(nodes) - 2 and nodes[at + 1] <= value:
        at += 1
    return at


@inlined
def _line(values: Floats, nodes: Floats, span: Any, j: int) -> tuple[float, float, float]:
    """As `_plane`, for one register. `span` has its range's low end, cells, shares across them and inverse length."""
    low, i0, i1, start, stop, inverse = span
    origin = values[i0, 0, j] + start * (values[i0 + 1, 0, j] - values[i0, 0, j])
    slope = (values[i1, 0, j] + stop * (values[i1 + 1, 0, j] - values[i1, 0, j]) - origin) * inverse
    for i in range(i0 + 1, i1 + 1):
        origin = max(origin, values[i, 0, j] - slope * (nodes[i] - low))
    return origin, slope, 0.0


@inner
def _read(values: Floats, first: Floats, second: Floats, i: int, k: int, a: float, b: float, j: int) -> float:
    """The table at the registers (a, b), in its cell (i, k), and at the price node j."""
    after = min(i + 1, len(first) - 1)
    across = (a - first[i]) / (first[after] - first[i]) if after > i else 0.0
    near = values[i, k, j] + across * (values[after, k, j] - values[i, k, j])
    far = values[i, k + 1, j] + across * (values[after, k + 1, j] - values[i, k + 1, j])
    return near + (b - second[k]) / (second[k + 1] - second[k]) * (far - near)


@inner
def _plane(values: Floats, first: Floats, second: Floats, box: Any, cells: Any, j: int) -> tuple[float, float, float]:
    """A plane above the table on a box of registers: its value at the box's low corner, and its two slopes."""
    a0, a1, b0, b1 = box
    i0, i1, k0, k1 = cells
    origin, end = _read(values, first, second, i0, k0, a0, b0, j), _read(values, first, second, i1, k0, a1, b0, j)
    top, corner = _read(values, first, second, i0, k1, a0, b1, j), _read(values, first, second, i1, k1, a1, b1, j)
    slope = (end - origin + corner - top) / (2 * (a1 - a0)) if a1 > a0 else 0.0
    rise = (top - origin + corner - end) / (2 * (b1 - b0)) if b1 > b0 else 0.0
    # The table is bilinear on each part of the box, so it is highest above a plane at a part's corner.
    for i in range(i0, i1 + 2):
        a = a0 if i == i0 else a1 if i > i1 else first[i]
        for k in range(k0, k1 + 2):
            b = b0 if k == k0 else b1 if k > k1 else second[k]
            height = _read(values, first, second, min(i, i1), min(k, k1), a, b, j)
            origin = max(origin, height - slope * (a - a0) - rise * (b - b0))
    return origin, slope, rise


@inlined
def _row(table: Any, c0: int, c1: int, c2: int) -> Any:
    return table[min(c0, table.shape[0] - 1), min(c1, table.shape[1] - 1), min(c2, table.shape[2] - 1)]


@inlined
def _updated(row: Floats, j: int, added: int, ranges: Any, nodes: Floats) -> Any:
    """An update's enclosure, with the register `added` added to it, and its ends kept to the `nodes`."""
    own = row[min(j, len(row) - 1)]
    start, stop = (0.0, 0.0) if added < 0 else (ranges[2], ranges[3]) if added else (ranges[0], ranges[1])
    low, high = min(max(own[LOW] + start, nodes[0]), nodes[-1]), min(max(own[HIGH] + stop, nodes[0]), nodes[-1])
    half, centre = (stop - start) / 2, own[CENTRE] + (start + stop) / 2
    return own[0] + half * (added == 0), own[1] + half * (added == 1), own[2], own[3], centre, own[ERROR], low, high


@inlined
def _edge(plane: Any, a: Any, b: Any, cash: Floats, bow: float, way: float, out: Floats, j: int) -> None:
    """On one edge of a price's cell: the bound's level, and its slopes along the other three axes."""
    origin, slope, rise = plane
    level = origin + bow + cash[CENTRE] + cash[ERROR] + way * (cash[3] + slope * a[3] + rise * b[3])
    level += slope * (a[CENTRE] - a[LOW]) + abs(slope) * a[ERROR] + rise * (b[CENTRE] - b[LOW]) + abs(rise) * b[ERROR]
    out[0, j], out[1, j] = cash[0] + slope * a[0] + rise * b[0], cash[1] + slope * a[1] + rise * b[1]
    out[2, j], out[3, j] = cash[2] + slope * a[2] + rise * b[2], level


@inner
def _bound_row(
    rows: Any,
    is_new: Any,
    targets: Any,
    added: Any,
    ranges: Any,
    values: Floats,
    ahead: Any,
    extent: int,
    is_split: bool,
    edges: Floats,
) -> None:
    """Fills `edges` [2, 4, price cells] for those of the `targets` that are new."""
    first, second = ahead
    i0, i1, k0, k1 = 0, 0, 0, 0
    for j in range(targets[0], targets[1]):
        if not is_new[j]:
            continue
        a, b = _updated(rows[1], j, added[0], ranges, first), (0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
        i0, i1 = _walk(first, i0, a[LOW]), _walk(first, i1, a[HIGH])
        if len(second) > 1:
            b = _updated(rows[2], j, added[1], ranges, second)
            k0, k1 = _walk(second, k0, b[LOW]), _walk(second, k1, b[HIGH])
            box, cells = (a[LOW], a[HIGH], b[LOW], b[HIGH]), (i0, i1, k0, k1)
            below = _plane(values, first, second, box, cells, j)
            above = _plane(values, first, second, box, cells, j + 1) if extent else below
        elif len(first) > 1:
            start = (a[LOW] - first[i0]) / (first[i0 + 1] - first[i0])
            stop = (a[HIGH] - first[i1]) / (first[i1 + 1] - first[i1])
            span = a[LOW], i0, i1, start, stop, 1 / (a[HIGH] - a[LOW]) if a[HIGH] > a[LOW] else 0.0
            below, above = _line(values, first, span, j), _line(values, first, span, j + extent)
        else:
            below, above = (values[0, 0, j], 0.0, 0.0), (values[0, 0, j + extent], 0.0, 0.0)
        # Along the price, the slope in a register and that register both change: a parabola.
        bow = max(((below[1] - above[1]) * a[3] + (below[2] - above[2]) * b[3]) / 2, 0.0)
        if is_split:  # A triangle's interpolant does not follow the like product with the earlier price.
            bow += max(((below[1] - above[1]) * a[2] + (below[2] - above[2]) * b[2]) / 2, 0.0)
        cash = rows[0][min(j, len(rows[0]) - 1)]
        _edge(below, a, b, cash, bow, -1.0, edges[0], j)
        _edge(above, a, b, cash, bow, 1.0, edges[1], j)


@inner
def _raise_row(gains: Floats, edges: Floats, is_possible: Any, targets: Any, ways: Any, q: int) -> None:
    start, stop = targets
    own, is_used = gains[start + q : stop + q], is_possible[start:stop]
    first, second, third, level = edges[q, 0, start:], edges[q, 1, start:], edges[q, 2, start:], edges[q, 3, start:]
    for j in range(len(own)):
        height = level[j] + ways[0] * first[j] + ways[1] * second[j] + ways[2] * third[j]
        own[j] = max(own[j], height if is_used[j] else -1e300)


@compiled
def raise_corners(
    gains: Floats,
    extents: Any,
    is_possible: Any,
    repeats: Any,
    tables: tuple[Floats, Floats, Floats],
    added: Any,
    nodes: tuple[Floats, Floats],
    values: Floats,
    ahead: tuple[Floats, Floats],
    part: int,
    spans: Any,
) -> None:
    """Raises `gains`, on the nodes of [register, register, price before, price], until its interpolant is at least
    the cash plus the next date's `values` on every cell where a branch `is_possible`.

    A cell has two nodes along an axis whose entry of `extents` is 1, and is one node along the others. The `tables`
    enclose the cash and both updates. They are packed along a last axis, have length 1 along an axis that they do
    not read, and are the same as for the cell before in the earlier price where that `repeats`. Update r also has the
    register `added[r]` added to it, unless that is -1. `values` is multilinear on the nodes `ahead` and the prices.

    It covers that `part` of the price cells from `spans[i, 0]` until `spans[i, 1]`, for each earlier cell i.
    """
    e0, e1, e2, e3 = extents[0], extents[1], extents[2], extents[3]
    count = gains.shape[3] - e3
    edges, is_kept, is_new = np.zeros((2, 4, count)), np.zeros(count, np.bool_), np.zeros(count, np.bool_)
    for c0 in range(gains.shape[0] - e0):
        for c1 in range(gains.shape[1] - e1):
            ranges = nodes[0][c0], nodes[0][c0 + e0], nodes[1][c1], nodes[1][c1 + e1]
            for c2 in range(gains.shape[2] - e2):
                targets = spans[min(c2, len(spans) - 1), 0], spans[min(c2, len(spans) - 1), 1]
                possible, same = _row(is_possible, c0, c1, c2), _row(repeats, c0, c1, c2)
                for j in range(targets[0], targets[1]):
                    was_kept, is_kept[j] = is_kept[j] and c2 > 0, possible[min(j, len(possible) - 1)]
                    is_new[j] = is_kept[j] and not (was_kept and same[min(j, len(same) - 1)])
                rows = _row(tables[0], c0, c1, c2), _row(tables[1], c0, c1, c2), _row(tables[2], c0, c1, c2)
                _bound_row(rows, is_new, targets, added, ranges, values, ahead, e3, part != WHOLE, edges)
                for corner in range(16):
                    p0, p1, p2, q = corner >> 3, corner >> 2 & 1, corner >> 1 & 1, corner & 1
                    if p0 <= e0 and p1 <= e1 and p2 <= e2 and q <= e3 and part * (q - p2) >= 0:
                        ways = 2.0 * p0 - 1, 2.0 * p1 - 1, 2.0 * p2 - 1
                        _raise_row(gains[c0 + p0, c1 + p1, c2 + p2], edges, is_kept, targets, ways, q)
