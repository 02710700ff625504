"""Piecewise-linear payoffs that read the assets through one number: a weighted sum, or the best of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs.piecewise import TESTS, Graph, Node
from motbounds.payoffs.program import TIE

_PARALLEL = 1e-14  # Weights that agree to this share differ only by rounding.
_TIES = 3.0  # A jump is flanked at this many times the width of its tie, which clears it whatever the rounding.


def breakpoints(root: Node, low: float, high: float) -> Floats:
    """For a node of one asset: points from `low` to `high`, between which it is linear, but for the instant of a
    jump. A jump has three points: at it, and just clear of its tie on each side.
    """
    points = np.unique([low, high])
    for node in (node for node in root.parts if node.op in ("max", *TESTS) and node.assets):
        (asset,) = node.assets
        for index, first in enumerate(node.args):
            for second in node.args[:index]:
                left, width = points[:-1], np.diff(points)
                probes = {asset: left + width * np.array([[0.25], [0.75]])}
                sides = [side(probes) + 0 * probes[asset] for side in (first, second)]
                lead = sides[0] - sides[1]
                with np.errstate(all="ignore"):
                    slope = 2 * (lead[1] - lead[0]) / width
                    zero = probes[asset][0] - lead[0] / slope
                    blur = 1e-14 * max(abs(low), abs(high))
                    is_inside = (zero >= left - blur) & (zero <= left + width + blur) & (width > 1e3 * blur)
                    new = zero[is_inside]
                    if node.op in TESTS:
                        tie = (TIE * np.abs(first({asset: new})) + node.number) / np.abs(slope[is_inside]) + blur
                        new = np.concatenate([new, new - _TIES * tie, new + _TIES * tie])
                points = np.union1d(points, new.clip(low, high))
    return points


@dataclass(frozen=True)
class Ridge:
    """Each of `outer` is a function of one number z, which it reads as the price of asset 0.

    z is `weights` . prices, or with `offsets` the greatest of `weights` * prices + `offsets` where a weight is not 0.
    """

    outer: list[Node]
    weights: Floats
    offsets: Floats | None = None

    def ends(self, domain: Floats) -> Floats:
        """[assets, 2]: the range of each asset's term."""
        offsets = 0.0 if self.offsets is None else self.offsets[:, None]
        return np.sort(self.weights[:, None] * domain + offsets, axis=1)

    def table(self, domain: Floats, factors: Sequence[float] | Floats = (1.0,)) -> tuple[Floats, Floats]:
        """The breakpoints in z of `factors` . `outer` over `domain`, and its values there."""
        ends = self.ends(domain)
        low, high = ends.sum(axis=0) if self.offsets is None else ends[self.weights != 0].max(axis=0)
        z = np.unique(np.concatenate([breakpoints(node, low, high) for node in self.outer]))
        return z, sum((factor * node([z]) for factor, node in zip(factors, self.outer, strict=True)), 0 * z)


def ridge_of(graph: Graph, roots: Sequence[Node], count: int) -> Ridge | None:
    """The one number that all of `roots` read of `count` assets, if there is one."""
    if any(root.has("product") for root in roots):
        return None
    return _of_sum(graph, roots, count) or _of_best(graph, roots, count)


def _affine_part(node: Node, count: int) -> Floats:
    weights = np.zeros(count)
    for weight, arg in node.terms:
        if arg.op == "price":
            weights[int(arg.number)] = weight
    return weights


def _of_sum(graph: Graph, roots: Sequence[Node], count: int) -> Ridge | None:
    """If every sum of prices is a multiple of one, z may stand in for one asset's term and 0 for the others."""
    operands = [arg for root in roots for node in root.parts if node.op != "sum" for arg in node.args]
    rows = np.array([_affine_part(node, count) for node in [*roots, *operands]])
    if not rows.any():
        return None
    weights = rows[np.abs(rows).sum(axis=1).argmax()]
    weights = weights if weights.sum() >= 0 else -weights
    pivot = int(np.abs(weights).argmax())
    if not np.allclose(rows, np.outer(rows[:, pivot] / weights[pivot], weights), rtol=_PARALLEL, atol=0.0):
        return None
    new = {graph.price(asset): graph.constant(0.0) for asset in range(count)}
    new[graph.price(pivot)] = graph.times(1 / weights[pivot], graph.price(0))
    return Ridge([graph.replaced(root, new) for root in roots], weights)


def _of_best(graph: Graph, roots: Sequence[Node], count: int) -> Ridge | None:
    for node in (node for node in roots[0].parts if node.op == "max" and len(node.assets) == len(node.args)):
        if all(arg.is_affine and len(arg.assets) == 1 for arg in node.args):
            if any(graph.replaced(root, {node: graph.constant(0.0)}).assets for root in roots):
                return None
            offsets = np.zeros(count)
            offsets[[min(arg.assets) for arg in node.args]] = [arg.shift for arg in node.args]
            weights = np.sum([_affine_part(arg, count) for arg in node.args], axis=0)
            return Ridge([graph.replaced(root, {node: graph.price(0)}) for root in roots], weights, offsets)
    return None
