"""A problem's dates as price axes, in first-date terms: x = s * F[0] / F[t], which is a martingale."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.laws.transform import GridTransform
from motbounds.market.arbitrage import reach
from motbounds.payoffs import Payoff
from motbounds.payoffs.automaton import PRICE, Automaton, Program
from motbounds.payoffs.breaks import fixed_breaks
from motbounds.payoffs.finite import LARGEST
from motbounds.problem.marginals import Marginal
from motbounds.problem.problem import Problem

_MOST_ATOMS = 400  # A law with more is hedged over its whole range, on a grid, since work grows as nodes squared.
_REACH = 6.5  # In normal scores. Beyond it lies under 1e-10 of the mass, which keeps each grid's mean exact.
_LAWS_BLENDED = 5  # The common grid resolves so many of the laws, from first to last.
_SCAN = 512  # Cells in which to look for the payoff's kinks and jumps.


@dataclass(frozen=True)
class PriceAxis:
    """A hedge holds on `atoms` if there are any, and else from `low` to `high`. `growth` is F[t] / F[0].

    Unless the marginal is a law, `law` is a stand-in. `kinks` and `jumps` are the payoff's and the law's.
    """

    marginal: Marginal
    law: Law
    growth: float
    low: float
    high: float
    atoms: Floats | None
    kinks: Floats
    jumps: Floats

    @property
    def strikes(self) -> Floats:
        strip = self.marginal.quotes
        return np.zeros(0) if strip is None else strip.bands.strikes * strip.forward / self.growth


@dataclass(frozen=True)
class Axes:
    """Every date's grid is drawn from one `transform`, so that a price can stay where it is."""

    problem: Problem
    dates: list[PriceAxis]
    transform: GridTransform
    widening: float

    @property
    def automaton(self) -> Automaton:
        return self.problem.automaton

    @cached_property
    def reads_before(self) -> list[bool]:
        """For each date, whether its step reads the price before."""
        return [self.automaton.reads_before(date) for date in range(len(self.dates))]

    @cached_property
    def forward(self) -> float:
        return next(axis.law.mean for axis in self.dates if not axis.marginal.is_free)

    @cached_property
    def spread(self) -> float:
        return self.dates[-1].law.std or abs(self.forward) or 1.0

    def leverage(self, prices: Floats) -> Floats:
        """How much more than usual a mass counts at each price. A tiny one, far out, can carry a call's whole value."""
        return np.maximum(np.abs(prices - self.forward) / (4 * self.spread), 1.0)

    @property
    def has_open_tails(self) -> bool:
        return self.dates[-1].marginal.quotes is not None

    @cached_property
    def usual_paths(self) -> Floats:
        """[n, dates] in the user's units: a Brownian motion put through each date's law, to set scales."""
        variances = np.maximum.accumulate(self.variances) + 1e-12 * self.spread**2 * np.arange(1, len(self.dates) + 1)
        steps = np.random.default_rng(0).normal(size=(1024, len(variances))) * np.sqrt(np.diff(variances, prepend=0))
        scores, table = np.cumsum(steps, axis=1) / np.sqrt(variances), np.linspace(-4.0, 4.0, 129)
        columns = []
        for axis, score, variance in zip(self.dates, scores.T, variances, strict=True):
            x = (
                axis.law.at_score(score)
                if axis.atoms is not None
                else np.interp(score, table, axis.law.at_score(table))
            )
            shrink = np.sqrt(variance) / axis.law.std if axis.marginal.is_free and axis.law.std else 1.0
            columns.append(axis.growth * np.clip(x + (shrink - 1) * (x - self.forward), axis.low, axis.high))
        return np.stack(columns, axis=1)

    @cached_property
    def variances(self) -> Floats:
        """Each date's. Over free dates it grows evenly."""
        known = [date for date, axis in enumerate(self.dates) if not axis.marginal.is_free]
        own = [self.dates[date].law.std ** 2 for date in known]
        return np.interp(np.arange(len(self.dates)), [-1, *known], [0.0, *own])

    @cached_property
    def size(self) -> float:
        """The payoff's mean absolute deviation. One that pays only on rare paths is not taken for nothing."""
        paths = self.usual_paths[..., None]
        payoffs = [self.problem.payoff, *filter(None, self.problem.exercise)]
        values = np.max([payoff(paths) for payoff in payoffs], axis=0)
        size = max(float(np.abs(values - values.mean()).mean()), 1e-6 * abs(float(values.mean())))
        return size if size > 0 and np.ptp(values) else max(size, 1e-3 * self.problem.size)


def pose_lattice(problem: Problem, widening: float = 1.0) -> Axes:
    """`widening` moves the ends of the domain outwards where quotes alone set them."""
    marginals, growths = problem.marginals, problem.forwards[:, 0] / problem.forwards[0, 0]
    laws = [marginal.law.moved(1 / growth) for marginal, growth in zip(marginals, growths, strict=True)]
    atoms = [
        law.points if marginal.is_law and isinstance(law, Atoms) and len(law.points) <= _MOST_ATOMS else None
        for marginal, law in zip(marginals, laws, strict=True)
    ]
    ends = _domain(problem, laws, atoms, widening)
    known = [law for law, marginal in zip(laws, marginals, strict=True) if law.std and not marginal.is_free] or laws
    blended = [known[index] for index in np.unique(np.linspace(0, len(known) - 1, _LAWS_BLENDED).round().astype(int))]
    transform = GridTransform.over(blended, ends.min(), ends.max())
    scan = np.unique([*transform.grid(_SCAN), *transform.prices[::8]]) * np.array([[growths.min()], [growths.max()]])
    breaks = cache(lambda program: fixed_breaks(Payoff(program), PRICE, np.unique(scan)))

    # A level that is read through a register, such as a lookback's strike, shows on a path that stands still.
    standing = tuple(s._replace(number=PRICE) if s.op == "price" else s for s in problem.payoff.steps)
    levels = np.concatenate(breaks(standing)) if problem.automaton.most_registers else np.zeros(0)
    dates = []
    for date, (marginal, law, growth) in enumerate(zip(marginals, laws, growths, strict=True)):
        kinks, jumps = (np.concatenate(own) for own in zip(*map(breaks, problem.automaton.programs(date)), strict=True))
        kinks = np.append(np.append(kinks, levels) / growth, law.landmarks() if marginal.is_law else [])
        dates.append(
            PriceAxis(
                marginal, law, growth, ends[date, 0], ends[date, 1], atoms[date], kinks, np.unique(jumps) / growth
            )
        )
    axes = Axes(problem, dates, transform, widening)
    _refuse_faults(axes)
    return axes


def _domain(problem: Problem, laws: list[Law], atoms: list[Floats | None], widening: float) -> Floats:
    """[dates, 2]. Each date's range holds the one before, as a martingale's must."""
    marginals, ends = problem.marginals, np.zeros((len(laws), 2))
    strips = [marginal.quotes for marginal in marginals if marginal.quotes]
    for date, (marginal, law) in enumerate(zip(marginals, laws, strict=True)):
        if marginal.quotes:
            low, high = reach(strips)
            is_steep = any(_is_steep(own) for at in range(len(laws)) for own in problem.automaton.programs(at))
            is_steep |= problem.constraints.has_assumptions
            ends[date] = law.mean * np.array([low * is_steep / np.sqrt(widening), high * widening])
        elif marginal.is_law:
            prices = np.append(law.at_score(np.array([-_REACH, _REACH])), law.landmarks())
            ends[date] = prices.min(), prices.max()
    known = [date for date, marginal in enumerate(marginals) if not marginal.is_free]
    for before, date in pairwise(known):
        if atoms[date] is None and not (marginals[before].quotes and marginals[date].is_law):
            ends[date] = min(ends[before, 0], ends[date, 0]), max(ends[before, 1], ends[date, 1])
    for date in reversed(range(len(laws) - 1)):
        if atoms[date] is None:
            ends[date] = ends[date + 1] if marginals[date].is_free else np.clip(ends[date], *ends[date + 1])
    return ends


def _is_steep(program: Program) -> bool:
    """Whether it may be undefined, or have no finite slope, at a price of zero."""
    return any(
        s.op in ("divide", "log", "power") or (s.op == "raise" and (s.number < 0 or s.number % 1)) for s in program
    )


def _refuse_faults(axes: Axes) -> None:
    """Tries usual paths, and those with some prices at the domain's ends. The proof meets every other path."""
    rng, usual = np.random.default_rng(0), axes.usual_paths
    ends = np.array([[axis.low * axis.growth, axis.high * axis.growth] for axis in axes.dates])
    extreme = np.where(rng.random(usual.shape) < 0.5, *ends.T)
    share = np.geomspace(0.5 / usual.shape[1], 2.0, len(usual))[:, None]
    paths = np.concatenate([usual, np.where(rng.random(usual.shape) < share, extreme, usual)])[..., None]
    axes.problem.refuse_faults(paths)
    for entry in axes.problem.constraints.information:
        if not np.all(np.abs(entry.payoff(paths)) <= LARGEST):
            try:
                replace(axes.problem, payoff=entry.payoff).refuse_faults(paths)
            except MotboundsError as error:
                raise error.within(f"In {entry.pointer[1:]}: ", f"{entry.pointer}/payoff") from None
