"""Superhedges for an interval with no width, which need no optimisation."""

from collections.abc import Callable

import numpy as np

from motbounds.hedging.hedge import Certificate, prove
from motbounds.hedging.proof import Position
from motbounds.problem.transport import Transport

_SPARE_BEND = 0.02  # Convexity beyond what neighbouring knots need, for longer moves. More raises the hedge's cost.


def replicate(transport: Transport, cells: int, budget: float, past_deadline: Callable[[], bool]) -> Certificate:
    """For a model-free cost a(x) + b(y) + h(x) (y - x), the hedge is the cost itself."""
    second, breaks = transport.second, transport.landmarks[1]
    x = transport.first.grid(cells, transport.landmarks[0])
    y = second.grid(cells, np.concatenate([breaks + side * second.jump_offset(breaks) for side in (-1, 1, 0)]))
    # Each knot takes the most that is paid beside it, so that a jump is covered from its better side.
    beside = np.clip(y + np.array([[-1.5], [0.0], [1.5]]) * second.jump_offset(y), second.low, second.high)
    near = np.array([second.law.at_score(np.array([score]))[0] for score in (-1.0, 1.0)])
    near = near if near[0] < near[1] else y[[0, -1]]
    rest = transport.cost(x[:, None], near) - transport.static_part(near)
    delta = np.zeros(len(x))
    if transport.martingale and near[0] < near[1]:
        delta = (rest[:, 1] - rest[:, 0]) / (near[1] - near[0])
    position = Position(x, rest[:, 0] - delta * (near[0] - x), delta, y, transport.static_part(beside).max(axis=0))
    return prove(transport, position, budget, past_deadline)


def pin(transport: Transport, cells: int, budget: float, past_deadline: Callable[[], bool]) -> Certificate:
    """For equal marginals, a calendar spread in a steeply convex function is free, and pays for any move.

    No finite spread attains the bound: the cost falls to it as the knots multiply.
    """
    y = transport.second.grid(cells, transport.landmarks[1])
    stay, lengths = transport.cost(y, y), np.diff(y)
    up = (transport.cost(y[:-1], y[1:]) - stay[:-1]) / lengths
    down = (stay[1:] - transport.cost(y[1:], y[:-1])) / lengths
    up, down = np.append(up, down[-1]), np.append(up[0], down)
    bends = np.maximum(up - down, 0.0) + _SPARE_BEND * (np.abs(up + down) + transport.size / transport.second.law.std)
    # Summed outwards from the middle, so that the function is small where the mass is.
    middle = np.searchsorted(y, transport.second.law.mean)
    slopes = np.cumsum(bends) - np.sum(bends[:middle])
    rises = slopes[:-1] * lengths
    spread = np.concatenate([-np.cumsum(rises[:middle][::-1])[::-1], [0.0], np.cumsum(rises[middle:])])
    delta = (up + down) / 2 - (slopes - bends / 2)
    return prove(transport, Position(y, stay - spread, delta, y, spread), budget, past_deadline)
