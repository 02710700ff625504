"""The cheapest options to add at one date, so as to cover what a hedge lacks between the nodes.

A shortfall is largest in the wide cells of the tails, where cash would cover it at full price and options for little.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from motbounds.arrays import Floats, Ints, cell_of

_ROUNDS = 4  # Times that each cell's worst point joins the program.
_CASH = 0.5  # What a shortfall that is left costs. Below 1, since the deltas take up a part of it.
_LEAST_PRICE = 1e-7  # Or an option that is all but free would be bought without limit.


class Offer(NamedTuple):
    """Options on one asset, which never pay less than nothing: `pays` is [knots, options]."""

    knots: Floats
    pays: Floats
    prices: Floats

    def at(self, prices: Floats) -> sparse.csr_array:
        left, across = cell_of(self.knots, prices)
        places = np.tile(np.arange(len(prices)), 2), np.append(left, np.minimum(left + 1, len(self.knots) - 1))
        hats = sparse.csr_array((np.append(1 - across, across), places), shape=(len(prices), len(self.knots)))
        return hats @ sparse.csr_array(self.pays)


class Shortfall(NamedTuple):
    """By how much a sheet lacks at `prices` [n, its assets], and the cell of each."""

    assets: tuple[int, ...]
    prices: Floats
    amounts: Floats
    cells: Ints


def worst_of_each(amounts: Floats, cells: Ints, least: float) -> Ints:
    """For each cell, the place of its largest amount, if that is above `least`."""
    above = np.flatnonzero(amounts > least)
    order = above[np.argsort(-amounts[above])]
    return order[np.unique(cells[order], return_index=True)[1]]


def patch(offers: Sequence[Offer], shortfalls: Sequence[Shortfall], least: float) -> list[Floats]:
    """How many of each asset's options to buy. Amounts below `least` are left."""
    counts = [len(offer.prices) for offer in offers]
    bought, cash = [np.zeros(count) for count in counts], 0.0
    costs = np.concatenate([*(offer.prices + _LEAST_PRICE for offer in offers), [_CASH]])
    rows, needs = list[sparse.csr_array](), list[Floats]()
    for _ in range(_ROUNDS if sum(counts) else 0):
        known = len(rows)
        for assets, prices, amounts, cells in shortfalls:
            paid = sum(
                np.interp(own, offers[a].knots, offers[a].pays @ bought[a])
                for a, own in zip(assets, prices.T, strict=True)
            )
            if len(worst := worst_of_each(amounts - paid - cash, cells, least)):
                blocks = [sparse.csr_array((len(worst), count)) for count in counts]
                for asset, own in zip(assets, prices[worst].T, strict=True):
                    blocks[asset] = offers[asset].at(own)
                rows.append(sparse.hstack([*blocks, sparse.csr_array(np.ones((len(worst), 1)))]))
                needs.append(amounts[worst] / least)
        if len(rows) == known or (found := linprog(costs, -sparse.vstack(rows), -np.concatenate(needs))).status:
            break
        *bought, (cash,) = np.split(least * np.maximum(found.x, 0.0), np.cumsum(counts))
    return bought
