"""Couplings that meet the marginals: fitting one to them, and improving one by rearrangement."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats, Ints
from motbounds.laws import Atoms, Law
from motbounds.payoffs.piecewise import Node
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.problem import Basket, Coupling

ROWS = 4096  # Points that stand for a continuous coupling. A call is then mispriced by about 1e-4 of its value.
_SLIVER = 1e-13  # A mass below this is rounding.
_BATCH = 200  # Rounds of swaps between two looks at what they gained.
_SWEEPS = 30  # Of the rearrangement algorithm, which seldom gains after ten.


def laid_out(prices: Sequence[Floats], masses: Sequence[Floats], cuts: Floats) -> Coupling:
    """Lays each asset's `prices`, in their order, along one line of mass, and reads across at every change and cut."""
    totals = [np.cumsum(own) / own.sum() for own in masses]
    edges = np.unique(np.concatenate([[0.0], cuts, *totals]))
    is_kept = np.diff(edges) > _SLIVER
    middles = ((edges[:-1] + edges[1:]) / 2)[is_kept]
    columns = [own[np.searchsorted(total[:-1], middles)] for own, total in zip(prices, totals, strict=True)]
    return Coupling(np.stack(columns, axis=1), np.diff(edges)[is_kept])


def monotone(laws: Sequence[Law], directions: Floats) -> Coupling:
    """The ranks of the comonotone coupling, with each asset whose direction is negative turned round."""
    atoms = [(law, way) for law, way in zip(laws, directions, strict=True) if isinstance(law, Atoms)]
    steps = [np.cumsum(law.masses[:: -1 if way < 0 else 1]) for law, way in atoms if len(law.masses) < ROWS / 8]
    edges = np.unique(np.concatenate([[0.0, 1.0], ndtr(np.linspace(-4.5, 4.5, ROWS)), *steps]).clip(0, 1))
    masses = np.diff(edges)[np.diff(edges) > _SLIVER]
    return Coupling(np.outer(np.arange(len(masses), dtype=float), np.where(directions < 0, -1.0, 1.0)), masses)


def laws_of(basket: Basket, coupling: Coupling) -> list[Law]:
    """Each asset's law: for one with quotes, that which it has in `coupling`."""
    pairs = zip(basket.assets, coupling.points.T, strict=True)
    return [Atoms(prices, coupling.masses) if asset.quotes else asset.law for asset, prices in pairs]


def fitted(basket: Basket, ranks: Coupling, laws: Sequence[Law]) -> Coupling:
    """The coupling of `laws` in which the assets are ordered as in `ranks`.

    A point takes the law's mean over its own band of probability. On atoms, one that spans two is split instead.
    """
    points, masses = ranks.points.astype(float), ranks.masses / ranks.masses.sum()
    for index in sorted(range(len(laws)), key=lambda index: not basket.assets[index].is_fixed):
        order, law = np.argsort(points[:, index], kind="stable"), laws[index]
        if basket.assets[index].is_fixed and isinstance(law, Atoms):
            split = laid_out([order.astype(float), law.points], [masses[order], law.masses], np.zeros(0))
            points, masses = points[split.points[:, 0].astype(int)], split.masses
            points[:, index] = split.points[:, 1]
        else:
            points[order, index] = basket.assets[index].band_means(masses[order])
    return Coupling(points, masses)


def evened(coupling: Coupling, rows: int) -> Ints:
    """`rows` points of equal mass, by their places in `coupling`."""
    totals = np.cumsum(coupling.masses)
    return np.searchsorted(totals[:-1], (np.arange(rows) + 0.5) * totals[-1] / rows)


def even_points(basket: Basket, points: Floats, laws: Sequence[Law], rng: np.random.Generator) -> Floats:
    """Points of equal mass that are ordered like `points`, with ties broken at random, and have nearly `laws`."""
    found, count = np.empty_like(points), len(points)
    for index, law in enumerate(laws):
        order = np.lexsort((rng.random(count), points[:, index]))
        if basket.assets[index].is_fixed and isinstance(law, Atoms):
            found[order, index] = law.points[evened(Coupling(law.points, law.masses), count)]
        else:
            found[order, index] = basket.assets[index].band_means(np.full(count, 1 / count))
    return found


def flattened(points: Floats, weights: Floats, rng: np.random.Generator, deadline: Deadline) -> Floats:
    """The rearrangement algorithm: each asset in turn is set against the others, so that their sum varies least."""
    terms, ordered = rng.permuted(points, axis=0), np.sort(points * np.sign(weights), axis=0) * np.sign(weights)
    total, spread = terms @ weights, np.inf
    for _ in range(_SWEEPS):
        for index in np.flatnonzero(weights):
            total -= weights[index] * terms[:, index]
            terms[np.argsort(-total), index] = ordered[:, index]
            total += weights[index] * terms[:, index]
        spread, before = np.abs(total - total.mean()).mean(), spread
        if spread > 0.999 * before or deadline.is_past():
            break
    return terms


def swapped(
    basket: Basket, payoff: Node, points: Floats, least_gain: float, rng: np.random.Generator, deadline: Deadline
) -> Floats:
    """Pairs of points trade one asset's price, or two, wherever the payoff does not lose by it.

    Partners are near in that asset's order, at a distance that varies. It stops when a batch gains under `least_gain`.
    """
    prices, count = points.T.copy(), len(points)
    read = sorted(payoff.assets)
    values = payoff(prices)
    while len(read) > 1 and not deadline.is_past():
        before = values.mean()
        for turn in takewhile(lambda _: not deadline.is_past(), range(_BATCH)):
            index, blur = read[turn % len(read)], count ** rng.uniform(-0.7, 0.0)
            order = np.argsort(prices[index] / basket.assets[index].unit + 4 * blur * rng.random(count))
            partner = np.empty(count, dtype=int)
            partner[order] = order.reshape(-1, 2)[:, ::-1].ravel()
            moved = {index, int(rng.choice(read))} if rng.random() < 0.3 else {index}
            trial = [own[partner] if asset in moved else own for asset, own in enumerate(prices)]
            gains = payoff(trial) - values
            is_taken = gains + gains[partner] >= -1e-12 * basket.sizes[0]
            values += gains * is_taken
            for asset in moved:
                prices[asset] = np.where(is_taken, trial[asset], prices[asset])
        if values.mean() - before < least_gain:
            break
    return prices.T
