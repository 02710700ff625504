"""Sides whose extremal model is comonotone by a theorem, and whose hedge can be written down."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws import Atoms, Law
from motbounds.payoffs.piecewise import TESTS
from motbounds.payoffs.ridge import Ridge
from motbounds.solvers.basket.assets import hats, kinks_of, least_nearby
from motbounds.solvers.basket.couplings import fitted, monotone
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.highs import PRECISE, Program
from motbounds.solvers.basket.problem import Basket, Coupling, Hedge

_LEVELS = 2000  # At which the cheapest asset is chosen. Their spacing counts only squared.
_CELLS = 64  # For a law, where a program chooses.


def comonotone(basket: Basket, deadline: Deadline) -> tuple[Hedge, Coupling] | None:
    """The proved hedge and the model, both regardless of any information, if a theorem gives them."""
    if (ridge := basket.ridge) is None:
        return None
    z, values = ridge.table(basket.domain)
    laws, has_quotes = [asset.law for asset in basket.assets], any(asset.quotes for asset in basket.assets)
    is_plain = not has_quotes and not basket.payoff.has(*TESTS)
    if ridge.offsets is None:
        if not is_plain or len(z) < 2 or (kinks_of(z, values)[1] < -1e-9 * np.ptp(values) / np.ptp(z)).any():
            return None
        hedge = _calls(basket, ridge.weights, z, values)
    elif len(z) < 2 or np.diff(values).max() > 0:
        return None
    elif is_plain:
        hedge = _spreads(basket, ridge, z, values)
    elif found := _diagonal(basket, ridge, z, deadline):
        hedge, laws = found
    else:
        return None
    return hedge, fitted(basket, monotone(laws, ridge.weights), laws)


def _calls(basket: Basket, weights: Floats, z: Floats, values: Floats) -> Hedge:
    """A convex function of a weighted sum is a line and calls, and (sum y - k)+ <= sum (y - k[i])+ + (sum k[i] - k)+.

    That is cheapest where each k[i] is the same quantile of its term y.
    """
    slope, calls = kinks_of(z, values)
    calls, pairs = calls.clip(min=0), list(zip(basket.assets, weights, strict=True))
    quantiles = np.array([asset.quantiles[:: -1 if weight < 0 else 1] for asset, weight in pairs])
    strikes = np.array([np.interp(z[1:-1], weights @ quantiles, own) for own in quantiles])
    strikes = strikes.clip(basket.domain[:, :1], basket.domain[:, 1:])
    knots = [
        asset.joined(own) if asset.low < asset.high else np.array([asset.low])
        for asset, own in zip(basket.assets, strikes, strict=True)
    ]
    statics = [
        weight * slope * own + np.maximum(weight * (own[:, None] - struck), 0.0) @ calls
        for weight, own, struck in zip(weights, knots, strikes, strict=True)
    ]
    # Each is convex, so it only gains where a strike that crowded another is no knot.
    line = values[0] - slope * z[0]
    excess = values - line - slope * z - np.maximum(z[:, None] - z[1:-1], 0.0) @ calls
    cash = line + calls @ np.maximum(weights @ strikes - z[1:-1], 0.0) + excess.max()
    return Hedge(knots, statics, np.zeros(len(basket.bands)), float(cash))


def _spreads(basket: Basket, ridge: Ridge, z: Floats, values: Floats) -> Hedge:
    """A falling function of the greatest of the terms y is a strip of put spreads on it. Each is worth no more than
    that spread on any one y, so the hedge buys it on the asset where it is cheapest.
    """
    assert ridge.offsets is not None
    read, weights, offsets = np.flatnonzero(ridge.weights).tolist(), ridge.weights, ridge.offsets
    typical = np.concatenate([weights[i] * basket.assets[i].quantiles[::4] + offsets[i] for i in read])
    levels = np.union1d(z, np.quantile(typical, np.linspace(0, 1, _LEVELS), method="nearest").clip(z[0], z[-1]))
    levels = np.union1d(z, levels[np.abs(levels[:, None] - z).min(axis=1) > 1e-9 * np.ptp(z)])
    strikes = (levels - offsets[read, None]) / weights[read, None]
    puts = [
        abs(weights[i]) * basket.assets[i].law.option(own, -int(np.sign(weights[i])))
        for i, own in zip(read, strikes, strict=True)
    ]
    # Of assets that cost the same but for rounding, the first is taken, which keeps the hedge short.
    spreads = np.diff(puts, axis=1)
    cheapest = (spreads <= spreads.min(axis=0) + 1e-13 * np.ptp(z)).argmax(axis=0)
    falls = -np.diff(np.interp(levels, z, values))
    knots, statics = [np.unique(ends) for ends in basket.domain], [np.zeros(len(set(ends))) for ends in basket.domain]
    for place, index in enumerate(read):
        is_held = cheapest == place
        pays = np.append(np.cumsum((falls * is_held)[::-1])[::-1], 0.0)
        turns = np.diff(is_held, prepend=False, append=False) | np.isin(levels, z)
        knots[index] = np.union1d(knots[index], strikes[place, turns].clip(*basket.domain[index]))
        statics[index] = np.interp(weights[index] * knots[index] + offsets[index], levels, pays)
    return Hedge(knots, statics, np.zeros(len(basket.bands)), float(values[-1]))


def _diagonal(basket: Basket, ridge: Ridge, z: Floats, deadline: Deadline) -> tuple[Hedge, list[Law]] | None:
    """`_spreads` as a program, for quotes and jumps. Positions that fall as their terms rise cover the payoff
    everywhere if they do where all the terms are equal.
    """
    assert ridge.offsets is not None
    read, weights, offsets, size = np.flatnonzero(ridge.weights).tolist(), ridge.weights, ridge.offsets, basket.sizes[0]
    knots = [
        asset.knots(_CELLS, np.sort((z - offset) / weight) if weight else np.zeros(0))
        for asset, weight, offset in zip(basket.assets, weights, offsets, strict=True)
    ]
    terms = {index: weights[index] * knots[index] + offsets[index] for index in read}
    on_atoms = all(basket.assets[index].atoms is not None for index in read)
    levels = np.unique(np.concatenate([z[: 0 if on_atoms else None], *terms.values()]).clip(z[0], z[-1]))
    points = np.tile(basket.domain[:, 0], (len(levels), 1))
    for index in read:
        way = int(np.sign(weights[index]))
        points[:, index] = np.interp(levels, terms[index][::way], knots[index][::way])
        if basket.assets[index].atoms is not None:
            below = np.searchsorted(terms[index][::way], levels, side="right") - 1
            points[:, index] = knots[index][::way][below.clip(min=0)]
    owed = ridge.outer[0]([levels])

    program = Program()
    rows, _ = program.marginals(basket.assets, knots)
    columns, margins = program.columns(len(levels), owed / size), []
    for index, own in enumerate(rows):
        # An asset's law is that of its price on the diagonal, after some of its mass has slid to lower terms.
        way, links = int(np.sign(weights[index]) or -1), program.rows(len(own), 0.0, 0.0)
        program.put_matrix(links, columns, hats(knots[index], points[:, index]))
        program.put(np.stack([links[:-1], links[1:]]), program.columns(len(own) - 1), np.array([[way], [-way]]))
        margins.append(program.columns(len(own)))
        program.put(np.stack([own, links]), margins[-1], np.array([[1.0], [-1.0]]))
    program.load(**PRECISE)
    if not program.run(deadline):
        return None
    masses, duals = program.solution()
    hedge = basket.hedge(knots, [size * duals[own] for own in rows])
    floors = []  # The greatest falling polylines under the positions, which differ from them only by rounding.
    laws: list[Law] = []
    for index, asset in enumerate(basket.assets):
        way = int(np.sign(weights[index]) or -1)
        lowest = np.minimum.accumulate(hedge.values[index][::way])[::way]
        floors.append(np.interp(points[:, index], knots[index], lowest))
        laws.append(Atoms(knots[index], masses[margins[index]].clip(min=0)) if asset.quotes else asset.law)
    covered = least_nearby(levels, np.sum(floors, axis=0)) if not on_atoms else np.sum(floors, axis=0)
    return hedge.plus(float(np.max(owed - covered)), any(a.atoms is not None for a in basket.assets)), laws
