"""What a solver found for one side of one leg, and the one rule by which it counts as a bound."""

import math
from dataclasses import dataclass, field

import numpy as np

from motbounds.problem.problem import Problem
from motbounds.solution.legs.base import SolvedLeg
from motbounds.spec import SideName
from motbounds.spec.result import Tails, Twist

SIGNS: dict[SideName, float] = {"lower": -1.0, "upper": 1.0}

AIM = 0.35  # Solvers aim for this share of the tolerance, so that `converged` is seldom a near thing.
_FLOOR = 0.1  # With no width, the tolerance is a share of this much of the payoff's size.
# A gap must also be within this share of the side itself, however wide a vast payoff makes the interval. A loose
# tolerance widens it, since an ordinary side can be several times smaller than the width.
_OWN_SHARE, _OWN_TOLERANCES = 0.1, 10


def scale_of(width: float, size: float, resolution: float = 1e-6) -> float:
    """What the tolerance is a share of. `resolution` is the least width, in sizes, that the solver can see."""
    return width if width > resolution * size else _FLOOR * size


@dataclass(frozen=True)
class TailCheck:
    """Whether a bound from quotes rests on where its domain is cut. `values` are those on ever wider domains."""

    finding: Tails
    values: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Bound:
    """Undiscounted, with the user's signs.

    `miss` is the error in the marginals, as a share like the tolerance. `unsettled` is how far the last refinement
    of a grid moved the value. Only a hedge that was searched, and not proved, has a `standard_error`.
    """

    value: float
    hedge_cost: float
    model_price: float
    marginal_error: float
    miss: float
    leg: SolvedLeg
    standard_error: float | None = None
    unsettled: float = 0.0
    is_finished: bool = True
    tails: TailCheck | None = None
    sensitivities: list[dict[str, float]] | None = None
    method: str | None = None  # If it is not the one that the task named.

    @property
    def gap(self) -> float:
        return float(np.ptp([self.value, self.hedge_cost, self.model_price]))

    def distance(self, scale: float) -> float:
        """The least tolerance at which its figures agree."""
        return max(self.gap / scale, self.unsettled / scale, self.miss)


@dataclass(frozen=True)
class Solved:
    """A solver's answer for one leg. `scale` is undiscounted."""

    bounds: dict[SideName, Bound]
    scale: float
    device: str = "cpu"
    warnings: list[str] = field(default_factory=list)
    twist: Twist | None = None


def objections(problem: Problem, bound: Bound, scale: float, tolerance: float) -> list[str]:
    """Why a bound has not converged. It has if there are none."""
    found, share = [], max(_OWN_SHARE, _OWN_TOLERANCES * tolerance)
    if bound.tails and bound.tails.finding != "settled":
        found.append(_about_tails(bound.tails, problem.discount_factor))
    if not bound.gap <= tolerance * scale:
        found.append(f"value, hedge_cost and model_price differ by {bound.gap / scale:.2g} of the scale")
    elif bound.gap > share * abs(bound.hedge_cost) and bound.gap > share * problem.usual_payoff:
        found.append(
            f"value, hedge_cost and model_price differ by {bound.gap * problem.discount_factor:.3g}, which is small "
            "only beside a far larger payoff on other paths, so cap that payoff"
        )
    if bound.unsettled > tolerance * scale:
        found.append("its grid was not refined far enough to confirm it")
    if not bound.is_finished:
        found.append("the method stopped before it met its own criterion")
    if not bound.miss <= tolerance:
        # A date whose prices are certain is in order with any law of the same means.
        uncertain = [date for date, stds in zip(problem.dates, problem.stds, strict=True) if stds.any()]
        is_joint = problem.martingale and len(uncertain) > 1 and not all(date.is_separate for date in uncertain)
        found.append(
            f"its maps do not meet the marginals, and misprice a call by up to {bound.marginal_error:.2g}"
            + " (the joint laws may not be in convex order, which can be checked only in part)" * is_joint
        )
    return found


def _about_tails(check: TailCheck, discount_factor: float) -> str:
    if check.finding == "unchecked":
        return "it may depend on where the domain is cut, and wider domains could not be checked"
    trend = ", ".join(f"{discount_factor * value:.6g}" for value in check.values if math.isfinite(value))
    return f"it depends on where the domain is cut, and reads {trend} as that widens"
