"""A lattice's model, judged as a model of real prices: its price of the true payoff, and its fit to the market."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws import Atoms
from motbounds.solution.legs.chain import Chain
from motbounds.solvers.lattice.hedges import ProvedHedge
from motbounds.solvers.lattice.instruments import Instruments
from motbounds.solvers.lattice.newton import Stage

_PRICES_DRAWN = (
    400_000  # Paths times dates. The hedge's slack is so steady that its mean is then good to 0.1% of a width.
)
_QUOTE_SCALE = 0.25  # A missed quote is measured against this share of the at-the-money option: a few spreads.


@dataclass(frozen=True)
class Measured:
    """Of the signed payoff. `miss` is the largest error in a call, as a share of the at-the-money one."""

    chain: Chain
    price: float
    value: float
    marginal_error: float
    miss: float


def measure(
    instruments: Instruments, stage: Stage, chain: Chain, hedge: ProvedHedge, is_exact: bool, seed: int
) -> Measured:
    """Where the lattice rounds the memory, its own price is not the payoff's. That is then found by simulation, with
    the `hedge`, whose mean is known, taking out nearly all of the noise.
    """
    axes = instruments.axes
    laws = [Atoms(link.prices, flow) for link, flow in zip(chain.links, chain.flows, strict=True)]
    paid = np.sum([link.cash @ flow for link, flow in zip(chain.links, chain.flows, strict=True)], axis=0)
    price = hedge.sign * paid[0]
    if not (is_exact or axes.problem.exercise):
        price = _simulated(hedge, chain, laws, seed)
    prices = [law.weights(knots) for law, knots in zip(laws, instruments.knots, strict=True) if len(knots)]
    value = price - instruments.mispricing(stage.position, np.concatenate([*prices, paid[1:]]))

    errors, misses = [0.0], [0.0]
    at_the_money = axes.dates[-1].law.option(np.array([axes.forward]), 1)[0] or axes.spread
    for axis, law in zip(axes.dates, laws, strict=True):
        if strip := axis.marginal.quotes:
            calls = law.option(axis.strikes, 1) / axes.forward
            error = axes.forward * np.maximum(strip.bands.low - calls, calls - strip.bands.high).max()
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
    return Measured(chain, float(price), float(value), float(max(errors)), float(max(misses)))


def _simulated(hedge: ProvedHedge, chain: Chain, laws: list[Atoms], seed: int) -> float:
    leg = hedge.leg(chain)
    paths = leg.draw(max(_PRICES_DRAWN // len(laws), 10_000), np.random.default_rng(seed))[0][..., None]
    _, deltas, _ = leg.follow(paths)
    statics = [(np.array(line.knots), np.array(line.values)) for line in leg.shown.static]
    control: Floats = (deltas * np.diff(paths[..., 0] / leg.growth, axis=1) * leg.growth[:-1]).sum(axis=1)
    mean = 0.0
    for date, (law, line) in enumerate(zip(laws, statics, strict=True)):
        control += np.interp(paths[:, date, 0], *line)
        mean += law.masses @ np.interp(law.points * leg.growth[date], *line)
    return hedge.sign * float(mean + np.mean(hedge.axes.problem.payoff(paths) - control))
