"""The static part of any kind of hedge, as arrays."""

from typing import Any, NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.solution.solution import Solution
from motbounds.spec.joint import AtomHedge, JointHedge, NetworkHedge

_DRAWS = 500  # A network has no knots, so it is shown at this many of the model's prices.


class StaticPosition(NamedTuple):
    """Pays `values[n]` if `assets` stand at `prices[n]` on `date`. Dates and assets are counted from 0.

    `prices` is [n] for one asset, and [n, assets] for several.
    """

    date: int
    assets: tuple[int, ...]
    prices: Floats
    values: Floats


def static_positions(solution: Solution) -> list[StaticPosition]:
    """One for each date of each leg. Where two legs meet at a date, the hedge holds both positions."""
    whole = solution.hedge()
    legs: list[tuple[Any, Any, Any]] = (
        [(leg.dates, leg.assets, leg.hedge) for leg in whole.legs]
        if isinstance(whole, JointHedge)
        else [(range(len(solution.forwards)), [0], whole)]
    )
    has_network = any(isinstance(hedge, NetworkHedge) for _, _, hedge in legs)
    paths = np.atleast_3d(solution.paths_array(_DRAWS * has_network))
    positions = []
    for dates, assets, hedge in legs:
        for own, date in enumerate(dates):
            if isinstance(hedge, NetworkHedge):
                prices = np.unique(paths[:, date, assets], axis=0)
                values = _network(hedge, own, prices)
            elif isinstance(hedge, AtomHedge):
                prices, values = np.array(hedge.atoms[own]), np.array(hedge.static[own])
            else:
                prices, values = np.c_[hedge.static[own].knots], np.array(hedge.static[own].values)
            positions.append(StaticPosition(date, tuple(assets), prices[:, 0] if len(assets) == 1 else prices, values))
    return sorted(positions, key=lambda position: (position.date, position.assets))


def _network(hedge: NetworkHedge, date: int, prices: Floats) -> Floats:
    """The layer as `HedgeLayer` states it. The hedge's cash counts at its first date."""
    layer = hedge.static[date]
    units = ((prices - hedge.centre[date]) / hedge.spread[date]) @ np.array(layer.weights) + layer.biases
    linear, squared, rectified = np.split(units, [layer.linear, layer.linear + layer.squares], axis=1)
    pays = np.hstack([linear, squared**2, np.maximum(rectified, 0.0)]) @ np.array(layer.outputs)
    return pays[:, 0] + hedge.cash * (date == 0)
