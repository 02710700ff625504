"""The worst shortfall of a hedge against a function of one weighted sum, by inf-convolution on a lattice.

Every straight piece of a position, and of the payoff, is prolonged to the next nodes, which only adds paths. The
shortfall is then linear on boxes with whole corners, cut by whole sums, so its greatest value is at nodes.
"""

import numpy as np
from scipy.ndimage import minimum_filter1d

from motbounds.arrays import Floats
from motbounds.payoffs.ridge import Ridge
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.problem import Basket, Hedge

_PATHS = 24  # Traced back, from the worst sums.

Segment = tuple[int, int, float, float]  # From node to node, with its value at the first and its slope.


def convolved(basket: Basket, ridge: Ridge, hedge: Hedge, nodes: int, deadline: Deadline) -> tuple[float, Floats]:
    """A proved bound on the shortfall, infinite if time ran out, and points [n, assets] that come near it."""
    z, owed = ridge.table(basket.domain, np.append(1.0, -hedge.holdings))
    points = np.array([[knots[own.argmin()] for knots, own in zip(hedge.knots, hedge.values, strict=True)]] * _PATHS)
    if len(z) < 3:
        return np.inf, points[:0]
    # Past its last breakpoint the payoff is a line. Less that line it is 0 there, so all such sums are one node.
    inner = z[-2] + (z[-1] - z[-2]) * np.array([0.25, 0.75])
    line = (
        sum(factor * node([inner]) for factor, node in zip(np.append(1.0, -hedge.holdings), ridge.outer, strict=True))
        + 0 * inner
    )
    slope = float(np.diff(line)[0] / np.diff(inner)[0])
    level, step = line[0] + slope * (z[0] - inner[0]), (z[-2] - z[0]) / (nodes - 1)
    starts, read = ridge.ends(basket.domain)[:, 0], np.flatnonzero(ridge.weights).tolist()
    tables, costs = [np.append(0.0, np.full(nodes, np.inf))], []
    for index in read:
        way = int(np.sign(ridge.weights[index]))
        terms = (ridge.weights[index] * hedge.knots[index] - starts[index])[::way]
        values = hedge.values[index][::way] - slope * terms
        segments = _segments(terms / step, values, nodes)
        costs.append(_lowest(segments, nodes))
        beyond = np.append(nodes * step, terms[terms > nodes * step])
        far = np.interp(beyond, terms, values, right=np.inf)
        costs[-1][nodes] = min(costs[-1][nodes], far.min())
        points[:, index] = (beyond[far.argmin()] + starts[index]) / ridge.weights[index]
        tables.append(_convolution(tables[-1], segments, costs[-1]))
        if deadline.is_past():
            return np.inf, points[:0]
    excess = -_lowest(_segments((z - z[0]) / step, level + slope * (z - z[0]) - owed, nodes), nodes)
    excess[nodes] = max(excess[nodes], owed[-1] - level - slope * (z[-1] - z[0]), 0.0)
    shortfalls = excess - tables[-1]
    blocks = np.array_split(np.arange(nodes + 1), _PATHS - 1)
    for point, at in zip(points, [nodes, *(block[shortfalls[block].argmax()] for block in blocks)], strict=True):
        for index, table, cost in zip(read[::-1], tables[-2::-1], costs[::-1], strict=True):
            reach = np.minimum.accumulate(cost[::-1]) if at == nodes else cost[at::-1]
            before = int((table[: at + 1] + reach).argmin())
            move = at - before + (int(cost[at - before :].argmin()) if at == nodes else 0)
            if move < nodes:
                point[index] = (move * step + starts[index]) / ridge.weights[index]
            at = before
    unread = sum(own.min() for own, weight in zip(hedge.values, ridge.weights, strict=True) if not weight)
    return float(shortfalls.max() + level - hedge.cash - unread), points.clip(*basket.domain.T)


def _segments(places: Floats, values: Floats, nodes: int) -> list[Segment]:
    """One that is shorter than a few steps is held at its lower end's value, since it may be as steep as a jump."""
    found = [(0, 0, float(values[0]), 0.0)]
    for left, right, first, second in zip(places, places[1:], values, values[1:], strict=False):
        start, end = max(int(np.floor(left)), 0), min(int(np.ceil(right)), nodes)
        if start <= nodes and right - left < 2:
            found.append((start, max(start, end), min(first, second), 0.0))
        elif start <= nodes:
            slope = (second - first) / (right - left)
            found.append((start, end, first + slope * (start - left), slope))
    return found


def _lowest(segments: list[Segment], nodes: int) -> Floats:
    lowest = np.full(nodes + 1, np.inf)
    for start, end, value, slope in segments:
        np.minimum(lowest[start : end + 1], value + slope * np.arange(end + 1 - start), out=lowest[start : end + 1])
    return lowest


def _convolution(table: Floats, segments: list[Segment], cost: Floats) -> Floats:
    """The least of table[s - j] + cost[j]. Along a straight piece of the cost that is a running minimum."""
    new, steps = np.full(len(table), np.inf), np.arange(len(table))
    for start, end, value, slope in segments:
        tilt, width = slope * steps[: len(table) - start], end - start + 1
        least = minimum_filter1d(
            table[: len(tilt)] - tilt, width, mode="constant", cval=np.inf, origin=(width - 1) // 2
        )
        np.minimum(new[start:], least + tilt + value, out=new[start:])
    new[-1] = min(new[-1], (table + np.minimum.accumulate(cost[::-1])).min())
    return new
