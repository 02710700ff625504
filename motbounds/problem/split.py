"""Exact splitting of a problem into legs whose bounds add up.

Over assets: if each term of the payoff reads one asset, and the assets are independent or free, the product of the
assets' own extremal models is a martingale in the joint past with the right marginals.
Over dates: at a date whose whole law is given, and which no term reaches across, two extremal models join into one.
Either way the legs' hedges add up to a hedge, so neither side of the duality loses anything.
"""

from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise

from motbounds.errors import MotboundsError
from motbounds.laws import Atoms
from motbounds.payoffs.terms import Terms
from motbounds.problem.dates import Date
from motbounds.problem.problem import Problem


@dataclass(frozen=True)
class Leg:
    assets: range
    dates: range
    problem: Problem

    @property
    def name(self) -> str:
        whose = f" of asset {self.assets.start}" if len(self.assets) == 1 else ""
        return f"s{self.dates.start + 1} to s{self.dates.stop}{whose}"

    @property
    def identity(self) -> Hashable:
        """Equal only for legs that are the same problem. Laws that are more than a few numbers are never compared."""
        problem = self.problem
        laws: list[Hashable] = []
        for marginal in problem.marginals:
            fields = vars(law := marginal.law)
            if isinstance(law, Atoms):
                laws.append((law.points.tobytes(), law.masses.tobytes(), marginal.draws))
            elif marginal.is_law and all(isinstance(value, float) for value in fields.values()):
                laws.append((type(law), *sorted(item for item in fields.items() if item[0] != "std")))
            else:
                laws.append(id(law))
        growth = (problem.forwards / problem.forwards[0]).tobytes()
        return (problem.payoff, growth, *laws) if problem.shape == (2, 1) else (self.assets, self.dates)

    @contextmanager
    def located(self) -> Iterator[None]:
        """A leg's solver counts dates and assets from its own first, so its refusals say which leg they are about."""
        try:
            yield
        except MotboundsError as error:
            if self.dates.start == self.assets.start == 0:
                raise
            preface = f"In the part of the payoff on {self.name}, whose first date is called s1 here: "
            raise error.within(preface, error.pointer) from None


def split(problem: Problem) -> list[Leg]:
    """Legs that cover every asset and every step between dates once, earliest first."""
    if not problem.is_plain:
        return [Leg(range(problem.shape[1]), range(problem.shape[0]), problem)]
    return [leg for assets, part in _by_asset(problem) for leg in _by_date(assets, part)]


def _by_asset(problem: Problem) -> list[tuple[range, Problem]]:
    dates, assets = problem.shape
    if assets > 1 and dates > 1 and all(date.is_separate for date in problem.dates):
        payoff = Terms(problem.payoff)
        terms = payoff.terms(by_asset=True)
        if all(len(term.assets) <= 1 for term in terms):
            home = min((asset for term in terms for asset in term.assets), default=0)  # Of the constant terms.
            return [
                (
                    range(asset, asset + 1),
                    replace(
                        problem,
                        payoff=payoff.payoff(
                            (t for t in terms if min(t.assets, default=home) == asset), range(dates), asset
                        ),
                        dates=[Date.of_each([date.assets[asset]]) for date in problem.dates],
                        forwards=problem.forwards[:, [asset]],
                    ),
                )
                for asset in range(assets)
            ]
    return [(range(assets), problem)]


def _by_date(assets: range, problem: Problem) -> list[Leg]:
    last = len(problem.dates) - 1
    payoff = Terms(problem.payoff)
    terms = payoff.terms(by_asset=False)
    home = max((date for term in terms for date in term.dates), default=0)  # Of the constant terms.
    spans = [(min(term.dates, default=home), max(term.dates, default=home)) for term in terms]
    cuts = [
        date
        for date in range(1, last)
        if not problem.dates[date].has_free_dependence and not any(start < date < end for start, end in spans)
    ]
    if not cuts:
        return [Leg(assets, range(last + 1), problem)]
    legs = []
    for first, end in pairwise([0, *cuts, last]):
        dates = range(first, end + 1)
        own = [term for term, (_, latest) in zip(terms, spans, strict=True) if first < max(latest, 1) <= end]
        part = replace(
            problem,
            payoff=payoff.payoff(own, dates),
            dates=problem.dates[first : end + 1],
            forwards=problem.forwards[dates],
        )
        legs.append(Leg(assets, dates, part))
    return legs
