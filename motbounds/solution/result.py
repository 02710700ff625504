"""The legs' bounds added up into each side, with a warning for a side that has not converged."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from motbounds.problem.problem import Problem
from motbounds.problem.split import Leg
from motbounds.solution.glue import glued
from motbounds.solution.legs.base import SolvedLeg
from motbounds.solution.legs.two_dates import TwoDateLeg
from motbounds.solution.solution import Placed, Solution
from motbounds.solution.verdict import Solved, objections
from motbounds.spec import Side, SideName
from motbounds.spec.solver import Solver

_HEDGES = {
    "pathwise": "its hedge_cost is safe, but may be loose",
    "conditional": "its hedge_cost holds under the assumptions, but may be loose",
    "sampled": "its hedge was checked only by a search, so its hedge_cost is not proved, and may be loose",
}


@dataclass(frozen=True)
class Part:
    """A leg with its answer, which legs that are the same problem share."""

    leg: Leg
    solved: Solved
    ran_out_of_time: bool

    @property
    def weight(self) -> float:
        """A leg that the payoff does not read gives only its model."""
        return float(not self.leg.problem.payoff.is_zero)


@dataclass(frozen=True)
class Answer:
    """One side of one problem. `scale` is a value today."""

    side: Side
    solution: Solution
    scale: float
    warnings: list[str]


def answer(problem: Problem, parts: Sequence[Part], name: SideName, settings: Solver) -> Answer:
    side, own = judge(problem, parts, name, settings)
    warnings = [warning for part in parts for warning in part.solved.warnings] + own
    return Answer(side, assemble(problem, parts, name), problem.discount_factor * total_scale(parts), warnings)


def total_scale(parts: Sequence[Part]) -> float:
    return sum(part.weight * part.solved.scale for part in parts) or 1.0


def judge(problem: Problem, parts: Sequence[Part], name: SideName, settings: Solver) -> tuple[Side, list[str]]:
    """The side, discounted, and its warnings."""
    today, bounds = problem.discount_factor, [part.solved.bounds[name] for part in parts]
    counted = [bound for bound, part in zip(bounds, parts, strict=True) if part.weight]
    prices = {key: math.fsum(getattr(b, key) for b in counted) for key in ("value", "hedge_cost", "model_price")}
    errors = [bound.standard_error for bound in counted if bound.standard_error is not None]
    failed = [
        (part, found)
        for part, bound in zip(parts, bounds, strict=True)
        if (found := objections(part.leg.problem, bound, part.solved.scale, settings.tolerance))
    ]
    side = Side(
        # Adding 0.0 turns the -0.0 of a negated zero into 0.0.
        value=today * prices["value"] + 0.0,
        hedge_cost=today * prices["hedge_cost"] + 0.0,
        model_price=today * prices["model_price"] + 0.0,
        marginal_error=max(bound.marginal_error for bound in bounds),
        guarantee="sampled" if errors else "conditional" if problem.constraints.has_assumptions else "pathwise",
        standard_error=today * math.hypot(*errors) if errors else None,
        converged=not failed,
        gap=float(np.ptp(list(prices.values()))) / total_scale(parts),
        sensitivities=None if failed else _sensitivities(problem, parts, name),
        tails=next((bound.tails.finding for bound in bounds if bound.tails), None),
        method=next((bound.method for bound in bounds if bound.method), settings.method),
    )
    return side, [_warning(name, side, failed, len(parts), settings)] if failed else []


def _sensitivities(problem: Problem, parts: Sequence[Part], name: SideName) -> list[dict[str, float]] | None:
    totals: list[Counter[str]] = [Counter() for _ in problem.dates]
    for part in (part for part in parts if part.weight or len(parts) == 1):
        own = part.solved.bounds[name].sensitivities
        if own is None or problem.shape[1] > 1:
            return None
        for date, entry in zip(part.leg.dates, own, strict=True):
            totals[date].update(entry)
    return [{key: problem.discount_factor * value + 0.0 for key, value in total.items()} for total in totals]


def _warning(name: SideName, side: Side, failed: list[tuple[Part, list[str]]], legs: int, settings: Solver) -> str:
    worst, causes = max(failed, key=lambda pair: pair[0].solved.bounds[name].distance(pair[0].solved.scale))
    where = f" on {len(failed)} of its {legs} legs. On {worst.leg.name}" if legs > 1 else ""
    remedies = ["raise solver.time_limit"] * any(part.ran_out_of_time for part, _ in failed)
    if side.tails in (None, "settled"):
        hedge = _HEDGES[side.guarantee]
        if settings.method != "lp":
            remedies.append("try another solver.seed" + ' or solver.method "lp"' * (side.guarantee != "sampled"))
        remedies.append(f"loosen solver.tolerance from {settings.tolerance:g}")
    else:
        low, high = worst.solved.bounds[name].leg.domain[-1, 0]
        hedge = f"its hedge and hedge_cost hold only while prices stay within its domain, {low:.6g} to {high:.6g}"
        remedies += ["cap the payoff", 'assume tails with constraint "fitted"']
    unbounded = "is unbounded by the quotes, so it " * (side.tails == "unbounded")
    return (
        f"The {name} side {unbounded}did not converge{where}: {', and '.join(causes)}. Its value is not a "
        f"bound; {hedge}. To mend this, {', or '.join(remedies)}."
    )


def assemble(problem: Problem, parts: Sequence[Part], name: SideName) -> Solution:
    pieces: list[SolvedLeg] = []
    places: dict[int, int] = {}
    placed: list[Placed] = []
    for part in parts:
        leg, piece = part.leg, part.solved.bounds[name].leg
        if id(part.solved) not in places:
            before = pieces[placed[-1].piece] if leg.dates.start else None
            if isinstance(before, TwoDateLeg) and isinstance(piece, TwoDateLeg):
                piece = glued(before, piece, leg.problem.marginals[0].law)
            places[id(part.solved)] = len(pieces)
            pieces.append(piece)
        assets, dates = (slice(span.start, span.stop) for span in (leg.assets, leg.dates))
        is_hedged = bool(part.weight) or problem.shape == (2, 1) or not problem.is_plain
        placed.append(Placed(places[id(part.solved)], assets, dates, is_hedged))
    return Solution(pieces, placed, problem.forwards, problem.discount_factor)
