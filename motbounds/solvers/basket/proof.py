"""Turns any positions into a hedge, by adding the cash that covers their worst shortfall on the whole domain."""

import math
from dataclasses import replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.basket.assets import kinks_of
from motbounds.solvers.basket.branching import branched
from motbounds.solvers.basket.convolution import convolved
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.mixed_integer import WorstPath
from motbounds.solvers.basket.problem import Basket, Hedge

_MOST_LISTED = 2_000_000  # Paths through atoms that are simply all tried.
_NODES = (2**13, 2**16)  # Of the convolution's lattice. The finer is tried if the coarser leaves too much in doubt.
_POINTS = 200  # The worst of the listed paths, which become cuts.
_ROUNDING = 4e-15  # Some tens of roundings in each term that a hedge adds up.


def prove(basket: Basket, hedge: Hedge, gap: float, enough: float, deadline: Deadline) -> tuple[Hedge | None, Floats]:
    """The hedge with its cash, if a bound was reached, and points [n, assets] at which it fell short.

    The cash is within `gap` of the least, unless time runs out or some point falls short by `enough`.
    """
    atoms = [asset.atoms for asset in basket.assets if asset.atoms is not None]
    if len(atoms) == len(basket.assets) and math.prod(map(len, atoms)) <= _MOST_LISTED:
        return _listed(basket, hedge, atoms)
    best, points = np.inf, np.zeros((0, len(basket.assets)))
    for nodes in _NODES if basket.shared_sum and not atoms else ():
        assert basket.shared_sum
        bound, found = convolved(basket, basket.shared_sum, hedge, nodes, deadline)
        best, points = min(best, bound), np.concatenate([points, found])
        worst = basket.shortfall(hedge, points).max(initial=-np.inf)
        if best - worst <= gap or worst >= enough:
            return hedge.plus(max(best, worst)), points
    if not deadline.is_past():
        if basket.owed(hedge).has("product"):
            bound, found = branched(basket, hedge, gap, enough, deadline)
        else:
            bound, found = WorstPath(basket, hedge).solve(gap, enough, deadline)
        best, points = min(best, bound), np.concatenate([points, found])
    worst = basket.shortfall(hedge, points).max(initial=-np.inf)
    return hedge.plus(max(best, worst), bool(atoms)) if np.isfinite(best) else None, points


def _listed(basket: Basket, hedge: Hedge, atoms: list[Floats]) -> tuple[Hedge, Floats]:
    spread = [index for index, own in enumerate(atoms) if len(own) > 1]
    axes = dict(zip(spread, np.meshgrid(*(atoms[index] for index in spread), indexing="ij", sparse=True), strict=True))
    prices = [axes.get(index, own) for index, own in enumerate(atoms)]
    shortfalls = basket.owed(hedge)(prices) - sum(hedge.static(*each) for each in enumerate(prices))
    worst = np.argpartition(-shortfalls.ravel(), min(_POINTS, shortfalls.size - 1))[:_POINTS]
    points = np.stack([np.broadcast_to(own, shortfalls.shape).flat[worst] for own in prices], axis=1)
    return hedge.plus(float(shortfalls.max()), True), points


def plain_hedge(basket: Basket) -> Hedge:
    """The cheaper of two that need no search: the payoff's greatest value, or a straddle for each slope."""
    knots = [asset.knots(2, np.zeros(0)) for asset in basket.assets]
    most = basket.payoff.ranges(basket.domain)[basket.payoff][1]
    flat = Hedge(knots, [0 * own for own in knots], np.zeros(len(basket.bands)), most)
    slopes = basket.payoff.steepness(basket.domain)
    if not np.isfinite(slopes).all():
        return flat
    centre = np.array([own[np.abs(own - a.law.mean).argmin()] for a, own in zip(basket.assets, knots, strict=True)])
    values = [slope * np.abs(own - at) for slope, own, at in zip(slopes, knots, centre, strict=True)]
    straddles = Hedge(knots, values, flat.holdings, float(basket.payoff(centre)))
    return min(flat, straddles, key=basket.cost)


def finished(basket: Basket, hedge: Hedge) -> Hedge:
    """With cash against rounding; and if the payoff has no jump, with tents between atoms, which cost nothing and
    climb as fast as the payoff can, so that the hedge holds there too.
    """
    slopes = basket.owed(hedge).steepness(basket.domain)
    on_atoms = [index for index, asset in enumerate(basket.assets) if hedge.on_atoms and asset.atoms is not None]
    knots, values = list(hedge.knots), list(hedge.values)
    if np.isfinite(slopes[on_atoms]).all():
        for index in on_atoms:
            atoms = basket.assets[index].atoms
            assert atoms is not None
            at_atoms, widths = hedge.static(index, atoms), np.diff(atoms)
            rises, most = np.diff(at_atoms), slopes[index] * widths
            cells = np.flatnonzero(np.abs(rises) < most)
            # A peak is kept off the cell's ends, and is as high as either side asks.
            across = ((1 + rises[cells] / most[cells]) / 2).clip(0.01, 0.99)
            peaks = np.maximum(across * most[cells], rises[cells] + (1 - across) * most[cells]) + at_atoms[cells]
            knots[index] = np.insert(atoms, cells + 1, atoms[cells] + across * widths[cells])
            values[index] = np.insert(at_atoms, cells + 1, peaks)
        hedge = replace(hedge, knots=knots, values=values, on_atoms=False)
    terms = abs(hedge.cash)
    for own, pays in zip(knots, values, strict=True):
        slope, calls = kinks_of(own, pays)
        terms += np.abs(pays).max() + (abs(slope) + np.abs(calls).sum()) * np.abs(own).max()
    return hedge.plus(_ROUNDING * terms)
