"""The static part of any kind of hedge, as arrays."""

from typing import Any, NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.solution.solution import Solution
from motbounds.spec.joint import AtomHedge, JointHedge, JointLatticeHedge, NetworkHedge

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
    """One for each date of each leg, or for each asset if it is hedged alone.

    Where two legs meet at a date, the hedge holds both positions.
    """
    whole = solution.hedge()
    legs: list[tuple[Any, Any, Any]] = (
        [(leg.dates, leg.assets, leg.hedge) for leg in whole.legs]
        if isinstance(whole, JointHedge)
        else [(range(len(solution.forwards)), [0], whole)]
    )
    has_network = any(isinstance(hedge, NetworkHedge) and not hedge.by_asset for _, _, hedge in legs)
    paths = np.atleast_3d(solution.paths_array(_DRAWS * has_network))
    positions = []
    for dates, assets, hedge in legs:
        for own, date in enumerate(dates):
            if lines := _polylines(hedge, own):
                cash = hedge.cash if isinstance(hedge, NetworkHedge) else 0.0
                positions += [
                    StaticPosition(
                        date, (asset,), np.array(line.knots), np.add(line.values, cash * (asset == assets[0]))
                    )
                    for asset, line in zip(assets, lines, strict=False)  # Cash on several assets has one line.
                ]
                continue
            if isinstance(hedge, NetworkHedge):
                prices = np.unique(paths[:, date, assets], axis=0)
                values = _network(hedge, own, prices)
            else:
                prices, values = np.array(hedge.atoms[own]), np.array(hedge.static[own])
            positions.append(StaticPosition(date, tuple(assets), prices[:, 0] if len(assets) == 1 else prices, values))
    return sorted(positions, key=lambda position: (position.date, position.assets))


def summed(positions: list[StaticPosition]) -> list[StaticPosition]:
    """Those in single assets, with one for each date and asset."""
    groups: dict[tuple[int, tuple[int, ...]], list[StaticPosition]] = {}
    for position in (position for position in positions if len(position.assets) == 1):
        groups.setdefault((position.date, position.assets), []).append(position)
    found = []
    for (date, assets), held in groups.items():
        knots = np.unique(np.concatenate([position.prices for position in held]))
        values = np.sum([np.interp(knots, position.prices, position.values) for position in held], axis=0)
        found.append(StaticPosition(date, assets, knots, values))
    return found


def _polylines(hedge: Any, date: int) -> list[Any]:
    """One for each asset, or none if the hedge is not a sum of such."""
    if isinstance(hedge, NetworkHedge):
        return hedge.by_asset or []
    if isinstance(hedge, AtomHedge):
        return []
    return hedge.static[date] if isinstance(hedge, JointLatticeHedge) else [hedge.static[date]]


def _network(hedge: NetworkHedge, date: int, prices: Floats) -> Floats:
    """The layer as `HedgeLayer` states it. The hedge's cash counts at its first date."""
    layer = hedge.static[date]
    units = ((prices - hedge.centre[date]) / hedge.spread[date]) @ np.array(layer.weights) + layer.biases
    linear, squared, rectified = np.split(units, [layer.linear, layer.linear + layer.squares], axis=1)
    pays = np.hstack([linear, squared**2, np.maximum(rectified, 0.0)]) @ np.array(layer.outputs)
    return pays[:, 0] + hedge.cash * (date == 0)
