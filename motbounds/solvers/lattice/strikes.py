"""Which of a quoted date's listed strikes a lattice holds. A chain has too many for each to be a node."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.axes import Axes, PriceAxis

_MATERIAL = 0.01  # In the payoff's sizes: what a holding of calls must pay over a deviation to count as bought.


class Strikes(NamedTuple):
    """The `knots` of a date's position, with the domain's ends. Paths gather at those that a hedge has `bought`."""

    knots: Floats
    bought: Floats

    def within(self, axis: PriceAxis, *added: Floats) -> "Strikes":
        """On the axis's own domain, with any strikes `added`."""
        inner = np.unique(np.concatenate([self.knots[1:-1], *added]))
        return self._replace(knots=np.r_[axis.low, inner[(inner > axis.low) & (inner < axis.high)], axis.high])


def first_strikes(axis: PriceAxis, most: int) -> Strikes:
    """A model's calls can be as dear as the chord between its knots' asks, so each next strike is the one whose own
    ask lies farthest below that chord. Any of them may be bought.
    """
    assert axis.marginal.quotes is not None
    is_inside = (axis.strikes > axis.low) & (axis.strikes < axis.high)
    strikes = np.r_[axis.low, axis.strikes[is_inside], axis.high]
    asks = np.r_[1 - axis.low / axis.law.mean, np.minimum(axis.marginal.quotes.bands.high[is_inside], 1.0), 0.0]
    is_taken = np.isin(np.arange(len(strikes)), [0, len(strikes) - 1])
    for _ in range(min(most, len(strikes) - 2)):
        misses = np.interp(strikes, strikes[is_taken], asks[is_taken]) - asks
        is_taken[np.argmax(np.where(is_taken, -np.inf, misses))] = True
    return Strikes(strikes[is_taken], strikes[is_taken])


def held_strikes(axes: Axes, knots: Floats, values: Floats) -> Strikes:
    """Of a position that pays `values` at `knots`."""
    calls = np.diff(np.diff(values) / np.diff(knots))
    return Strikes(knots, knots[1:-1][calls * axes.spread > _MATERIAL * axes.size])
