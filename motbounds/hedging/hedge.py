"""Completes a second-date potential into a semi-static superhedge, proves it, and prices it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.hedging.envelope import CostTable, envelope, still_offset
from motbounds.hedging.proof import Position, shortfall
from motbounds.problem.transport import Axis, Transport

_SPLITS, _MOST_KNOTS = 12, 16_384  # More halvings of the first date's cells cheapen the hedge, and slow its proof.
_GUARD = 1e-3  # The share of a cell in which a neighbour's lift dies away. Less is cheaper, and steeper.
_CUSHION_PARTS, _ENVELOPE_PARTS = 8, 16  # Each gets one such part of the budget. Most is left for knots and the proof.
_SLACK_GROWTH, _CUSHION_GROWTHS = 0.6, (0.5, 0.9)  # Powers of 1 / tail mass. Nearer 1 spends more on the far tails.
_ROUNDING = 4e-15  # Of the size of a hedge's terms: more than the sums in an envelope can lose.
_BULGE_ROWS, _BULGE_MARGIN = 200, 1.5  # First prices sampled, and room for those between. The proof pays for any miss.


@dataclass(frozen=True)
class Certificate:
    """A position that pays at least the cost on every path of the domain, and what it costs."""

    position: Position
    cost: float


def certify(
    transport: Transport,
    potential: tuple[Floats, Floats],
    delta: tuple[Floats, Floats],
    budget: float,
    past_deadline: Callable[[], bool],
) -> Certificate:
    """`potential` and a first guess at `delta` come as knots and values. Any potential gives a proved superhedge.

    Interpolation and the proof's slack add about `budget` to the cheapest cost that the potential allows.
    """
    first, second = transport.first, transport.second
    y, u = potential
    if second.atoms is not None:
        y, u = second.atoms, np.interp(second.atoms, y, u)
    if first.atoms is not None and second.atoms is not None:
        found = envelope(CostTable(transport, first.atoms, y), u, np.interp(first.atoms, *delta), 0.0)
        return on_atoms(transport, found.first_potential, found.delta, u)

    if second.atoms is None:
        u = _levelled_at_jumps(second, y, u)
    u = u + _cushion(transport, y, budget / _CUSHION_PARTS)
    position = Position(*_first_date(transport, y, u, delta, budget / 2, past_deadline), y, u)
    if second.atoms is None:
        position = replace(position, second=u + _bulge_cover(transport, position))
    return prove(transport, position, budget / 2, past_deadline)


def on_atoms(transport: Transport, u1: Floats, delta: Floats, u: Floats) -> Certificate:
    """From an envelope over every pair of atoms. Those are all the paths, so it is the proof, up to rounding."""
    x, y = transport.first.atoms, transport.second.atoms
    assert x is not None and y is not None
    rounding = np.abs(u1) + np.abs(u).max() + np.abs(delta) * np.abs(y).max()
    return _priced(transport, Position(x, u1 + _ROUNDING * rounding, delta, y, u))


def prove(transport: Transport, position: Position, budget: float, past_deadline: Callable[[], bool]) -> Certificate:
    """Raises a position by as much as it could fall short, and by at most about `budget` more."""
    first = transport.first
    position = replace(position, second=position.second + _cushion(transport, position.y, budget / _CUSHION_PARTS))
    leeway = _leeway(first, position.x, _SLACK_GROWTH)
    slack = budget / 2 * (leeway if first.atoms is not None else np.minimum(leeway[:-1], leeway[1:]))
    masses = first.law.weights(position.x) if first.atoms is not None else _masses(first, position.x)
    short = shortfall(transport, position, masses, slack, past_deadline)
    return _priced(transport, _raised(first, position, short, budget / 4))


def _leeway(axis: Axis, knots: Floats, growth: float) -> Floats:
    """A weight with a mean of 1 that grows in the tails, where slack is cheap and boxes are wide."""
    weights = axis.law.weights(knots)
    outside = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1])
    leeway = np.maximum(outside, 1e-16) ** -growth
    return leeway / (weights @ leeway)


def _levelled_at_jumps(axis: Axis, y: Floats, u: Floats) -> Floats:
    """A program's targets stop short of a jump, and a steep potential could fall away between them and it."""
    is_short = np.diff(y) < 2 * axis.jump_offset(y[1:])
    at_jump = np.pad(is_short[:-1] & is_short[1:], 1)
    beside = [np.interp(y + way * 2 * still_offset(axis, y), y, u) for way in (-1, 1)]
    return np.where(at_jump, np.max([u, *beside], axis=0), u)


def _cushion(transport: Transport, y: Floats, budget: float) -> Floats:
    """Extra potential that costs at most `budget`, so that a hedge is not tight far out in a tail.

    There the delta's least error is multiplied by a huge move.
    """
    leeway = np.mean([_leeway(transport.second, y, growth) for growth in _CUSHION_GROWTHS], axis=0)
    largest = np.ptp(transport.cost(transport.first.grid(8)[:, None], y[None, :]), axis=0) + transport.size
    return np.fmin(budget * leeway, largest)


def _bulge_cover(transport: Transport, position: Position) -> Floats:
    """What to add to the potential where the cost bulges above it between two knots.

    The proof charges every shortfall to the first date. In a far tail, which every first price can reach
    but which has almost no mass, that would be ruinous, so those cells are covered here instead.
    """
    rows = np.unique(np.linspace(0, len(position.x) - 1, _BULGE_ROWS).astype(int))
    x, y = position.x[rows], position.y
    cost = transport.cost(x[:, None], y[None, :])
    short = cost - position.second - position.first[rows, None] - position.delta[rows, None] * (y - x[:, None])
    # The peak of a parabola through the cell's ends.
    bulge = transport.cost(x[:, None], (y[:-1] + y[1:])[None, :] / 2) - (cost[:, :-1] + cost[:, 1:]) / 2
    # A kink or a jump bulges in one cell alone, and the envelope has it among its targets already.
    bend = np.pad(bulge / np.diff(y) ** 2, ((0, 0), (1, 1)), mode="edge")
    bulge = np.minimum(bulge, 8 * np.minimum(bend[:, :-2], bend[:, 2:]) * np.diff(y) ** 2)
    bulge, rise = np.maximum(_BULGE_MARGIN * bulge, 1e-300), np.abs(np.diff(short, axis=1))
    peak = np.maximum(short[:, :-1], short[:, 1:]) + bulge * (1 - np.minimum(rise / 4, bulge) / bulge) ** 2
    peak = np.maximum(peak, 0.0)
    weights, worst = transport.second.law.weights(y), peak.max(axis=0)
    cover = worst * ((weights[:-1] + weights[1:]) * worst < 2 * transport.first.law.weights(x) @ peak)
    return np.maximum(np.append(cover, 0.0), np.append(0.0, cover))


def _first_date(
    transport: Transport,
    y: Floats,
    u: Floats,
    guess: tuple[Floats, Floats],
    budget: float,
    past_deadline: Callable[[], bool],
) -> tuple[Floats, Floats, Floats]:
    """Knots, the first-date potential and deltas. A cell is halved while interpolating across it is expensive."""
    axis = transport.first
    x = guess[0] if axis.atoms is None else axis.atoms
    found = envelope(CostTable(transport, x, y), u, np.interp(x, *guess), budget / _ENVELOPE_PARTS)
    u1, delta = found.first_potential, found.delta
    if axis.atoms is not None:
        return x, u1, delta
    # Where both dates share an edge the best delta there can be infinite, so the ends borrow their neighbours'.
    # An end that holds a sample has too much mass for that.
    ends, inner = np.array([0, -1]), np.array([1, -2])
    borrowed = CostTable(transport, x[ends], y).best_gain(u, delta[inner])
    is_cheap = ~(axis.law.weights(x)[ends] * (borrowed - u1[ends]) > budget / _ENVELOPE_PARTS)
    u1[ends[is_cheap]], delta[ends[is_cheap]] = borrowed[is_cheap], delta[inner[is_cheap]]

    cells, each = np.arange(len(x) - 1), budget / len(x)
    for _ in range(_SPLITS):
        if past_deadline() or len(x) > _MOST_KNOTS:
            break
        middle, level, slope = ((part[cells] + part[cells + 1]) / 2 for part in (x, u1, delta))
        short = CostTable(transport, middle, y).best_gain(u, slope) - level
        is_costly = (short * _masses(axis, x)[cells] > each) & (middle - x[cells] > axis.jump_offset(middle))
        if not is_costly.any():
            break
        cells, middle = cells[is_costly], middle[is_costly]
        found = envelope(CostTable(transport, middle, y), u, slope[is_costly], budget / _ENVELOPE_PARTS)
        x, u1 = np.insert(x, cells + 1, middle), np.insert(u1, cells + 1, found.first_potential)
        delta = np.insert(delta, cells + 1, found.delta)
        cells = ((cells + np.arange(len(cells)))[:, None] + [0, 1]).ravel()
    return x, u1, delta


def _masses(axis: Axis, knots: Floats) -> Floats:
    """The mass of each cell, counting an atom on a knot towards the cells on both sides."""
    low, high = np.nextafter(knots[:-1], -np.inf), knots[1:]
    below, above = (sign * (axis.law.tail(low, sign) - axis.law.tail(high, sign)) for sign in (-1, 1))
    return np.where(high < axis.law.mean, below, above)


def _raised(axis: Axis, position: Position, short: Floats, budget: float) -> Position:
    """Raises the first-date part by each cell's shortfall.

    A knot takes the greater of its two cells'. Where that would be expensive for the other cell, as beside a
    jump, a guard knot just inside it ends the slope early.
    """
    x, first, delta = position.x, position.first, position.delta
    if axis.atoms is not None:
        return Position(x, first + short, delta, position.y, position.second)
    lift = np.maximum(np.append(short, 0.0), np.append(0.0, short))
    mass, lengths = _masses(axis, x), np.diff(x)
    knots, lifts = [x], [lift]
    for share, beside in ((_GUARD, lift[:-1]), (1 - _GUARD, lift[1:])):
        guarded = ((beside - short) * mass > 2 * budget / len(x)) & (_GUARD * lengths > axis.jump_offset(x[1:]))
        knots.append((x[:-1] + share * lengths)[guarded])
        lifts.append(short[guarded])
    order = np.argsort(np.concatenate(knots))
    new = np.concatenate(knots)[order]
    raised = np.interp(new, x, first) + np.concatenate(lifts)[order]
    return Position(new, raised, np.interp(new, x, delta), position.y, position.second)


def _priced(transport: Transport, position: Position) -> Certificate:
    first = transport.first.law.weights(position.x) * position.first
    parts = np.append(first, transport.second.law.weights(position.y) * position.second)
    # The parts can be far larger than their sum, so the sum's rounding is counted against the hedge.
    cost = parts.sum() + 1e-13 * np.abs(parts).sum()
    if not (np.isfinite(cost) and np.isfinite(position.delta).all()):
        raise MotboundsError(
            "invalid_payoff",
            "No hedge covers the payoff: it is undefined or unbounded on some path that the marginals allow. "
            "Keep its divisors, logs and roots away from zero.",
            "/payoff",
        )
    return Certificate(position, float(cost))
