"""A lattice's model, judged as a model of real prices: its price of the true payoff, and its fit to the market."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws import Atoms
from motbounds.solution.legs.chain import Chain
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.instruments import Instruments

_PRICES_DRAWN = 1_000_000  # Paths times dates. The mean error of rounding is then good to under 0.1% of a width.
_QUOTE_SCALE = 0.25  # A missed quote is measured against this share of the at-the-money option: a few spreads.

_NOTICED = 1e-4  # In at-the-money options: a strike that is missed by less is not worth a knot.


@dataclass(frozen=True)
class Measured:
    """Of the signed payoff. `miss` is the largest error in a call, as a share of the at-the-money one."""

    chain: Chain
    price: float
    value: float
    marginal_error: float
    miss: float
    missed_strikes: list[Floats]  # For each date, those between its knots whose quotes are missed most.
    lattice_value: float = np.nan  # The optimiser's own, if it made the model: unpruned, and with the memory rounded.


def measure(
    instruments: Instruments, position: Floats, chain: Chain, sign: float, is_exact: bool, seed: int
) -> Measured:
    """The `position` says what the model's errors in the marginals are worth.

    Where the lattice rounds the memory, its own price is not the payoff's. Simulation then finds the difference.
    """
    axes = instruments.axes
    laws = [Atoms(link.prices, flow) for link, flow in zip(chain.links, chain.flows, strict=True)]
    paid = np.sum([link.cash @ flow for link, flow in zip(chain.links, chain.flows, strict=True)], axis=0)
    price = sign * paid[0]
    if not (is_exact or axes.problem.exercise):
        price += sign * _rounding_error(axes, chain, seed)
    prices = [law.masses @ instruments.basis(date, law.points) for date, law in enumerate(laws)]
    value = price - instruments.mispricing(position, np.concatenate([*prices, paid[1:]]))

    errors, misses, missed = [0.0], [0.0], [np.zeros(0)] * len(laws)
    at_the_money = axes.dates[-1].law.option(np.array([axes.forward]), 1)[0] or axes.spread
    for date, (axis, law) in enumerate(zip(axes.dates, laws, strict=True)):
        if strip := axis.marginal.quotes:
            calls = law.option(axis.strikes, 1) / axes.forward
            outside = axes.forward * np.maximum(strip.bands.low - calls, calls - strip.bands.high)
            error = outside.max()
            missed[date] = _worst(axis.strikes, outside - _NOTICED * at_the_money, instruments.knots[date])
            misses.append(error / (_QUOTE_SCALE * at_the_money))
        elif axis.marginal.is_law:
            strikes = np.concatenate([law.points, (law.points[:-1] + law.points[1:]) / 2, axis.law.landmarks()])
            error = np.abs(law.option(strikes, 1) - axis.law.option(strikes, 1)).max()
            misses.append(error / at_the_money)
        errors.append(0.0 if axis.marginal.is_free else error * axis.growth)
    for entry, own, unit in zip(
        axes.problem.constraints.information, paid[1:], instruments.units[instruments.information], strict=True
    ):
        misses.append(max(entry.bid - own, own - entry.ask) / unit)
    return Measured(chain, float(price), float(value), float(max(errors)), float(max(misses)), missed)


def _worst(strikes: Floats, errors: Floats, knots: Floats) -> Floats:
    """Between each two knots, the strike with the largest error, if that is above nil."""
    order = np.argsort(-errors)
    order = order[(errors[order] > 0) & ~np.isin(strikes[order], knots)]
    return strikes[order[np.unique(np.searchsorted(knots, strikes[order]), return_index=True)[1]]]


def _rounding_error(axes: Axes, chain: Chain, seed: int) -> float:
    """The mean of the true payoff less the lattice's, along the same paths. The difference has little noise."""
    walk = list(chain.walk(max(_PRICES_DRAWN // len(axes.dates), 10_000), np.random.default_rng(seed)))
    paths = np.stack([axis.growth * link.prices[at] for axis, (link, at) in zip(axes.dates, walk, strict=True)], axis=1)
    return float(np.mean(axes.problem.payoff(paths[..., None]) - sum(link.cash[0, at] for link, at in walk)))
