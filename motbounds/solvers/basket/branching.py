"""The worst shortfall of a hedge that owes products of two prices, by branch and bound over boxes of prices.

Each piece of the rest is taken in turn. On a box, it is at most any average of its terms plus any multiple of its
conditions, and a product is at most its tangent plane at the middle plus the product of the half widths. That leaves a
sum over the assets, each of whose greatest values is at a knot or at the box's edge.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats, Ints, cell_of
from motbounds.payoffs.pieces import Piece, Splitter, TooManyPiecesError
from motbounds.solvers.basket.assets import least_nearby
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.problem import Basket, Hedge

_BATCH_ENTRIES = 200_000  # Boxes times assets times knots that are bounded at once. More wastes work on doomed boxes.
_HALVINGS = 9  # Of the step in the multipliers, which start from those of the box's parent.
_THIN = 30.0  # A tie this many times narrower than a product's side of the box waits until that has been cut.
_KEPT = 8  # The worst points of each batch, which become cuts.
_LEAST_BATCHES = 30  # Before a large shortfall ends the search, so that it brings more cuts than one.


class _Boxes(NamedTuple):
    """`ends` is [boxes, assets, 2]. `weights` [boxes, rows] are the multipliers that gave `bounds`."""

    ends: Floats
    weights: Floats
    bounds: Floats

    def at(self, places: Ints | Bools) -> "_Boxes":
        return _Boxes(*(part[places] for part in self))


def _split_owed(basket: Basket, hedge: Hedge) -> tuple[list[Piece], Floats]:
    """What a hedge owes, as pieces and x @ products @ x. Raises `TooManyPiecesError`."""
    owed, products = basket.owed(hedge), np.zeros((len(basket.assets),) * 2)
    for weight, node in (term for term in owed.terms if term[1].op == "product"):
        products[min(node.assets), max(node.assets)] += weight
    rest = basket.graph.sum((term for term in owed.terms if term[1].op != "product"), owed.shift)
    return Splitter(basket.graph, np.abs(basket.domain).max(axis=1)).pieces(rest), products


def branched(basket: Basket, hedge: Hedge, gap: float, enough: float, deadline: Deadline) -> tuple[float, Floats]:
    """A proved bound on the shortfall, infinite if time ran out before there was one, and points that come near it."""
    try:
        pieces, products = _split_owed(basket, hedge)
    except TooManyPiecesError:
        return np.inf, np.zeros((0, len(basket.assets)))
    marks = basket.marks(list({node for piece in pieces for node in piece.terms + piece.conditions}))
    grids = [
        np.union1d(knots, own) if asset.atoms is None else asset.atoms
        for asset, knots, own in zip(basket.assets, hedge.knots, marks, strict=True)
    ]
    bound, worst, found = -np.inf, 0.0, [np.zeros((0, len(grids)))]
    for done, piece in enumerate(pieces):
        if deadline.is_past():
            return np.inf, np.concatenate(found)
        search, own = _Search(basket, hedge, piece, products, grids), deadline.share(2 / (len(pieces) - done + 1))
        boxes, batches = search.root(), 0
        while len(boxes.bounds) and not (batches and own.is_past()) and (worst < enough or batches < _LEAST_BATCHES):
            order = np.argsort(-boxes.bounds)
            halves, points, shortfalls = search.halved(boxes.at(order[: search.batch]))
            boxes = _Boxes(*map(np.concatenate, zip(boxes.at(order[search.batch :]), halves, strict=True)))
            best = np.argsort(-shortfalls)[:_KEPT]
            found.append(points[best[shortfalls[best] > 0]])
            worst, batches = max(worst, shortfalls.max()), batches + 1
            is_closed = boxes.bounds <= worst + gap
            bound, boxes = boxes.bounds[is_closed].max(initial=bound), boxes.at(~is_closed)
        bound = boxes.bounds.max(initial=bound)
    return float(bound), np.concatenate(found)


class _Search:
    def __init__(self, basket: Basket, hedge: Hedge, piece: Piece, products: Floats, grids: Sequence[Floats]) -> None:
        self._basket, self._hedge, self._products, self._grids = basket, hedge, products, grids
        self._terms, nodes = len(piece.terms), piece.terms + piece.conditions
        width = max(map(len, grids)) + 1

        def stacked(rows: Sequence[Floats]) -> Floats:
            return np.array([np.pad(own, (0, width - len(own)), "edge") for own in rows])

        self._prices = stacked(grids)
        self._statics = stacked([least_nearby(own, hedge.static(index, own)) for index, own in enumerate(grids)])
        self._shifts, self._rows = np.array([node.shift for node in nodes]), np.zeros((len(nodes), len(grids), width))
        for row, node in zip(self._rows, nodes, strict=True):
            for weight, leaf in node.terms:
                row[min(leaf.assets)] += weight * leaf(self._prices)
        self._units = np.array([asset.unit for asset in basket.assets])
        self._is_atoms = np.array([asset.atoms is not None for asset in basket.assets])
        # A condition's multiplier moves by about the payoff's size over the condition's own.
        middle = np.abs(self._prices - [[asset.law.mean] for asset in basket.assets]) <= 2 * self._units[:, None]
        sizes = np.ptp(np.where(middle, self._rows, self._rows.mean(axis=2, where=middle, keepdims=True)), axis=2).sum(
            axis=1
        )
        self._paces = 8 * basket.sizes[0] / np.where(sizes > 0, sizes, 1.0)[self._terms :]
        self.batch = max(_BATCH_ENTRIES // self._prices.size, 16)

    def root(self) -> _Boxes:
        weights = (np.arange(len(self._rows)) < self._terms) / self._terms
        return _Boxes(self._basket.domain[None], weights[None], np.array([np.inf]))

    def halved(self, boxes: _Boxes) -> tuple[_Boxes, Floats, Floats]:
        """The boxes bounded and then cut in two; and a point in each, with the hedge's shortfall there."""
        low, high = boxes.ends[..., 0], boxes.ends[..., 1]
        for index in np.flatnonzero(self._is_atoms).tolist():
            atoms = self._grids[index]
            low[:, index] = atoms[np.searchsorted(atoms[:-1], low[:, index])]
            high[:, index] = atoms[np.searchsorted(atoms[1:], high[:, index], side="right")]
        middle, radii, count = (low + high) / 2, (high - low) / 2, np.arange(len(low))
        errors = radii * (radii @ (np.abs(self._products) + np.abs(self._products).T)) / 2
        slopes = middle @ (self._products + self._products.T)
        bounds, weights, (first, second), share = self._dual(boxes, slopes)
        bounds = np.minimum(bounds + errors.sum(axis=1) - (slopes * middle).sum(axis=1) / 2, boxes.bounds)
        points = np.where(self._is_atoms, first, first + share[:, None] * (second - first))
        shortfalls = self._basket.shortfall(self._hedge, points)
        bounds = np.where(radii.any(axis=1), bounds, shortfalls)

        # A box is cut where its bound is loosest: in a product, or between two prices that the multipliers tie.
        apart = np.abs(first - second)
        is_product = 3 * errors.sum(axis=1) > bounds - shortfalls
        is_product |= _THIN * (apart / self._units).max(axis=1) < (radii * (errors > 0) / self._units).max(axis=1)
        is_tied = ~is_product & apart.any(axis=1)
        needs = np.where(is_product[:, None], errors * radii, np.where(is_tied[:, None], apart, radii))
        asset = (needs / self._units).argmax(axis=1)
        cut = np.where(is_tied[:, None], (first + second) / 2, middle)[count, asset]
        ends = np.stack([boxes.ends] * 2)
        ends[0, count, asset, 1] = ends[1, count, asset, 0] = cut
        return _Boxes(np.concatenate(ends), np.tile(weights, (2, 1)), np.tile(bounds, 2)), points, shortfalls

    def _dual(self, boxes: _Boxes, slopes: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The least bounds found and their multipliers; the last two points between which a row changed sides, and
        how far from the first to the second it did so. With two terms and no condition, this is bisection.
        """
        count, assets, terms = np.arange(len(slopes)), np.arange(len(self._grids)), self._terms
        located = [cell_of(grid, boxes.ends[:, index]) for index, grid in enumerate(self._grids)]
        cells, shares = (np.stack(part, axis=1) for part in zip(*located, strict=True))
        is_inside = (self._prices >= boxes.ends[..., :1]) & (self._prices <= boxes.ends[..., 1:])
        own = slopes[..., None] * self._prices - self._statics
        barred = np.concatenate([is_inside, np.broadcast_to(~self._is_atoms[:, None], cells.shape)], axis=2)
        barred = np.where(barred, 0.0, -np.inf)
        width, weights = self._prices.shape[1], boxes.weights.copy()
        bounds, best = np.full(len(count), np.inf), weights.copy()

        def on_box(values: Floats) -> Floats:
            """At the knots inside, and then at the two edges."""
            left, right = (np.take_along_axis(values, cells + step, axis=2) for step in (0, 1))
            return np.concatenate([values, left + shares * (right - left)], axis=2) + barred

        for row, shift in zip(self._rows[terms:], self._shifts[terms:], strict=True):
            bounds[on_box(np.broadcast_to(row, own.shape)).max(axis=2).sum(axis=1) + shift < 0] = -np.inf
        for halving in range(_HALVINGS if len(self._rows) > 1 else 1):
            values = on_box(own + np.tensordot(weights, self._rows, 1))
            at = values.argmax(axis=2)
            totals = np.take_along_axis(values, at[..., None], axis=2).sum(axis=(1, 2)) + weights @ self._shifts
            best[totals < bounds], bounds = weights[totals < bounds], np.minimum(bounds, totals)
            edge = count[:, None], assets, (at - width).clip(min=0)
            cell, share = np.where(at < width, at, cells[edge]), np.where(at < width, 0.0, shares[edge])
            after = np.minimum(cell + 1, width - 1)
            point = (1 - share) * self._prices[assets, cell] + share * self._prices[assets, after]
            rows = ((1 - share) * self._rows[:, assets, cell] + share * self._rows[:, assets, after]).sum(axis=2).T
            rows += self._shifts
            least, most = rows[:, :terms].argmin(axis=1), np.where(weights > 0, rows, -np.inf)[:, :terms].argmax(axis=1)
            state = np.c_[least, rows[:, terms:] < 0]
            if not halving:
                points, levels, states = np.stack([point] * 2), np.stack([rows] * 2), state
            turned = (state != states).any(axis=1)
            points[0, turned], levels[0, turned] = points[1, turned], levels[1, turned]
            points[1], levels[1], states = point, rows, state
            step = 0.5 ** (halving + 1)
            moved = np.minimum(weights[count, most], step)
            weights[count, most] -= moved
            weights[count, least] += moved
            weights[:, terms:] = (weights[:, terms:] - step * self._paces * np.sign(rows[:, terms:])).clip(min=0)
        leasts = levels[..., :terms].argmin(axis=2)
        leads = np.concatenate(
            [(levels[:, count, leasts[0]] - levels[:, count, leasts[1]])[..., None], levels[..., terms:]], axis=2
        )
        leads = leads[:, count, (leads[0] * leads[1]).argmin(axis=1)]
        tie = np.divide(leads[0], leads[0] - leads[1], out=np.ones(len(count)), where=leads[0] * leads[1] < 0)
        return bounds, best, points, tie
