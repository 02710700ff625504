"""Exact splitting of a problem into legs whose bounds add up.

Over assets: if each term of the payoff reads one asset, and the assets are independent or free, the product of the
assets' own extremal models is a martingale in the joint past with the right marginals.
Over dates: at a date whose whole law is given, and which no term reaches across, two extremal models join into one.
Either way the legs' hedges add up to a hedge, so neither side of the duality loses anything.
"""

from dataclasses import dataclass
from itertools import pairwise

from motbounds.joint.build import Date
from motbounds.joint.problem import JointProblem
from motbounds.payoffs.terms import Terms


@dataclass(frozen=True)
class Leg:
    assets: range
    dates: range
    problem: JointProblem

    @property
    def name(self) -> str:
        whose = f" of asset {self.assets.start}" if len(self.assets) == 1 else ""
        return f"s{self.dates.start + 1} to s{self.dates.stop}{whose}"


def split(problem: JointProblem) -> list[Leg]:
    """Legs that cover every asset and every step between dates once, earliest first."""
    return [leg for assets, part in _by_asset(problem) for leg in _by_date(assets, part)]


def _by_asset(problem: JointProblem) -> list[tuple[range, JointProblem]]:
    dates, assets = problem.shape
    if assets > 1 and dates > 1 and all(date.is_separate for date in problem.dates):
        payoff = Terms(problem.payoff)
        terms = payoff.terms(by_asset=True)
        if all(len(term.assets) <= 1 for term in terms):
            home = min((asset for term in terms for asset in term.assets), default=0)  # Of the constant terms.
            return [
                (
                    range(asset, asset + 1),
                    JointProblem(
                        payoff.payoff((t for t in terms if min(t.assets, default=home) == asset), range(dates), asset),
                        [Date.of_each([date.assets[asset]]) for date in problem.dates],
                        problem.forwards[:, [asset]],
                        problem.martingale,
                    ),
                )
                for asset in range(assets)
            ]
    return [(range(assets), problem)]


def _by_date(assets: range, problem: JointProblem) -> list[Leg]:
    last = len(problem.dates) - 1
    payoff = Terms(problem.payoff)
    terms = payoff.terms(by_asset=False)
    home = max((date for term in terms for date in term.dates), default=0)  # Of the constant terms.
    spans = [(min(term.dates, default=home), max(term.dates, default=home)) for term in terms]
    cuts = [
        date
        for date in range(1, last)
        if not problem.dates[date].is_free and not any(start < date < end for start, end in spans)
    ]
    if not cuts:
        return [Leg(assets, range(last + 1), problem)]
    legs = []
    for first, end in pairwise([0, *cuts, last]):
        dates = range(first, end + 1)
        own = [term for term, (_, latest) in zip(terms, spans, strict=True) if first < max(latest, 1) <= end]
        part = JointProblem(
            payoff.payoff(own, dates), problem.dates[first : end + 1], problem.forwards[dates], problem.martingale
        )
        legs.append(Leg(assets, dates, part))
    return legs
