"""Where each grid puts its first-date nodes and its second-date knots."""

import math

import numpy as np

from motbounds.arrays import Floats, cell_of
from motbounds.laws import Law
from motbounds.payoffs.breaks import moving_breaks
from motbounds.problem.transport import Transport
from motbounds.solvers.lp.cutting import ALL_PAIRS, GridSolution

_FIRST_CELLS = 56  # About the most whose pairs can all be solved at once.
_FIRST_ATOMS, _ATOM_GROWTH = 64, 3.5  # Faster growth means fewer grids, each started further from its optimum.
_NEARLY_ALL = 0.7  # A grid with this share of the atoms takes them all, which saves a level.
_EVEN_PARTS, _ERROR_PARTS, _MOST_PARTS = (
    0.4,
    1.6,
    4,
)  # A cell's parts. Following the error alone would trust it too far.
_SHORTEST, _BESIDE, _APART = 20, 30, 1000  # In jump offsets: a cell worth cutting, a knot's side, and a distinct node.
_CROWDED = 4  # A cell that spans more even cells than this is cut regardless, since its error may be hidden.


def first_nodes(transport: Transport) -> tuple[Floats, Floats]:
    if transport.is_finite:
        return _atom_nodes(transport, 0)
    second = transport.second
    knots = second.grid(_FIRST_CELLS if second.atoms is None else _FIRST_CELLS // 2, transport.landmarks[1])
    return nodes_for(transport, knots, _FIRST_CELLS)


def _atom_nodes(transport: Transport, level: int) -> tuple[Floats, Floats]:
    """The next of a few grids of atoms, each `_ATOM_GROWTH` times as fine, that end in all of them."""
    first, second = transport.first, transport.second
    assert first.atoms is not None and second.atoms is not None
    most = max(len(first.atoms), len(second.atoms))
    coarser = math.ceil(math.log(most / _FIRST_ATOMS, _ATOM_GROWTH)) - level
    if coarser <= 0 or first.atoms.size * second.atoms.size <= ALL_PAIRS or transport.twist:
        return first.atoms, second.atoms
    cells = round(most / _ATOM_GROWTH**coarser)
    knots = second.atoms if len(second.atoms) <= cells else _nearest(second.atoms, second.transform.grid(cells))
    knots = np.union1d(knots, second.around(transport.landmarks[1]))
    if not transport.martingale or len(knots) < cells / 2:
        x = _nearest(first.atoms, first.transform.grid(cells))
    else:
        x = _nearest(first.atoms, np.append((knots[:-1] + knots[1:]) / 2, first.transform.grid(cells // 4)))
    x = np.union1d(x, first.around(transport.landmarks[0]))
    # The atoms either side of a knot keep the call price there, and with it the convex order.
    return np.union1d(x, first.around(knots)) if transport.martingale else x, knots


def next_nodes(transport: Transport, before: GridSolution, level: int) -> tuple[Floats, Floats]:
    """About twice the knots, placed where interpolating the potential costs most."""
    if transport.is_finite:
        return _atom_nodes(transport, level)
    second, knots = transport.second, before.knots
    if second.atoms is not None:
        index = np.searchsorted(second.atoms, knots)
        finer = second.atoms[np.union1d(index, (index[:-1] + index[1:]) // 2)]
        finer = second.atoms if len(finer) > _NEARLY_ALL * len(second.atoms) else finer
        return nodes_for(transport, finer, max(len(finer), round(0.7 * len(before.plan.x))))
    lengths, weights = np.diff(knots), second.law.weights(knots)
    bends = np.pad(np.abs(np.diff(np.diff(before.potential) / lengths)), 1, mode="edge")
    error = np.cbrt(np.abs(weights[:-1] + weights[1:]) * lengths * (bends[:-1] + bends[1:]))
    error = np.convolve(np.pad(error, 1, mode="edge"), [0.25, 0.5, 0.25], "valid")
    can_cut = lengths > _SHORTEST * second.jump_offset(knots[1:])
    # The bend at a jump is vast. If it set the scale no other cell would be cut, and the value would only seem settled.
    is_clear = np.convolve(~can_cut, np.ones(5))[2:-2] == 0
    usual = (error[is_clear] if is_clear.any() else error).mean() or 1.0
    wanted = np.clip(np.rint(_EVEN_PARTS + _ERROR_PARTS * error / usual), 1, _MOST_PARTS)
    parts = np.where(can_cut, wanted, 1).astype(int)
    coordinates = second.transform.read(knots)
    parts = np.maximum(parts, 2 * (np.diff(coordinates) * len(knots) > _CROWDED))
    cell = np.repeat(np.arange(len(lengths)), parts)
    share = (np.arange(len(cell)) - np.searchsorted(cell, cell)) / parts[cell]
    added = second.transform.price(coordinates[cell] + share * np.diff(coordinates)[cell])[share > 0]
    return nodes_for(transport, second.knots(added, knots), len(knots))


def nodes_for(transport: Transport, knots: Floats, cells: int) -> tuple[Floats, Floats]:
    """First-date nodes to go with the knots, and both less the points that carry no mass.

    A martingale has a node on every knot, which keeps the convex order, and one between each two,
    without which the potential could zigzag unseen.
    """
    first = transport.first
    knots = _with_mass(transport.second.law, knots)
    if first.atoms is not None and len(first.atoms) <= 3 * cells:
        return first.atoms, knots
    if transport.martingale:
        even = first.transform.grid(2 * cells)
        cell = np.searchsorted(knots, even)
        even = even[np.bincount(cell)[cell] > _CROWDED]
        x = first.knots(even, (knots[:-1] + knots[1:]) / 2, transport.landmarks[0], knots)
    else:
        x = first.grid(2 * max(cells, len(knots)), transport.landmarks[0])
    return _with_mass(first.law, first.knots(_crossings(transport, x, knots), x)), knots


def _nearest(atoms: Floats, prices: Floats) -> Floats:
    return atoms[np.unique(np.rint(np.interp(prices, atoms, np.arange(len(atoms)))).astype(int))]


def _crossings(transport: Transport, x: Floats, knots: Floats) -> Floats:
    """The first prices at which a kink or a jump of the cost passes a knot.

    Mass rides on those breaks. Unless a node marks each crossing, the potential can dip between the
    places where they land, and look cheaper than it is.
    """
    if transport.first.atoms is not None or len(x) < 2:
        return np.zeros(0)
    beside = knots + _BESIDE * transport.second.jump_offset(knots)
    breaks = moving_breaks(transport.cost.swapped(), beside, transport.first.grid(128))
    found = np.unique(breaks.at[breaks.slope != 0])
    left, across = cell_of(x, found)
    is_apart = np.minimum(across, 1 - across) * np.diff(x)[left] > _APART * transport.first.jump_offset(found)
    return found[is_apart][:: 1 + len(found) // (3 * len(knots))]


def _with_mass(law: Law, points: Floats) -> Floats:
    heavy = law.weights(points) > 0
    heavy[[0, -1]] = True
    return points[heavy]
