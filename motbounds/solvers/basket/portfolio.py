"""A one-date hedge as trades: listed options, forwards, the information's payoffs, and cash."""

import numpy as np

from motbounds.hedging.trades import Static, trades_of
from motbounds.solvers.basket.assets import kinks_of
from motbounds.solvers.basket.problem import Basket, Hedge
from motbounds.spec.joint import AssetForward, AssetOption, BasketTrades, InformationPosition


def positions(basket: Basket, hedge: Hedge, sign: float) -> BasketTrades:
    """The trades that pay `sign` times the hedge. A position in an asset with a law is paid for at its expectation."""
    discount = basket.stated.discount_factor
    cash, options, forwards = sign * discount * hedge.cash, [], []
    for index, (asset, knots, values) in enumerate(zip(basket.assets, hedge.knots, hedge.values, strict=True)):
        if asset.quotes is None:
            cash += sign * discount * asset.cost(knots, values)
            continue
        static = Static(float(values[0]), kinks_of(knots, values)[0], knots[1:-1], asset.calls(knots, values))
        held = trades_of([static], [asset.quotes], asset.quotes.forward, discount, sign)
        cash += held.cash
        options += [AssetOption(asset=index, **each.model_dump()) for each in held.positions]
        forwards += [AssetForward(asset=index, **each.model_dump()) for each in held.forward_positions]
    prices = discount * basket.prices(hedge.holdings)
    information = [
        InformationPosition(index=index, quantity=sign * hedge.holdings[index], price=prices[index])
        for index in np.flatnonzero(hedge.holdings).tolist()
    ]
    has_quotes = any(asset.quotes for asset in basket.assets)
    return BasketTrades(
        cash_today=cash,
        positions=options if has_quotes else None,
        forward_positions=forwards if has_quotes else None,
        information_positions=information if basket.information else None,
    )
