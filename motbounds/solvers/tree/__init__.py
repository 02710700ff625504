"""Problems on atoms, small enough that every path can be listed."""

import math
from dataclasses import replace

from motbounds.laws import Atoms
from motbounds.laws.joint import Cloud
from motbounds.payoffs.automaton import TooMuchMemoryError
from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal, needs_laws, needs_plain_recipe, unfit
from motbounds.spec.solver import Solver

# HiGHS takes about a minute a side at either limit.
MOST_PATHS, MOST_CONDITIONS = 300_000, 12_000
_FEW_PATHS = 10_000  # Up to here the exact program takes about a second, and no lattice does better.


def _counts(problem: Problem) -> list[int] | None:
    counts = []
    for date in problem.dates:
        own = [len(law.points) for law in date.law.assets if isinstance(law, Atoms)]
        if len(own) < len(date.assets) or not (isinstance(date.law, Cloud) or date.is_separate):
            return None
        counts.append(len(date.law.points) if isinstance(date.law, Cloud) else math.prod(own))
    return counts


def _suits_a_lattice(problem: Problem) -> bool:
    """A lattice honours information too, at a cost that does not grow with the number of paths."""
    if (counts := _counts(problem)) and math.prod(counts) <= _FEW_PATHS:
        return False
    try:
        return problem.shape[1] == 1 and problem.martingale and bool(problem.automaton)
    except TooMuchMemoryError:
        return False


def why_not(problem: Problem, settings: Solver) -> Refusal:
    is_informed = bool(problem.constraints.information)
    if is_informed and settings.method == "lp" and not _suits_a_lattice(problem):
        problem = replace(problem, constraints=replace(problem.constraints, information=()))
    if refusal := needs_laws(problem, settings) or needs_plain_recipe(problem, settings):
        return refusal
    remedy = "Use a few atoms at each date, or remove information." if is_informed else 'Use the method "neural".'
    counts = _counts(problem)
    if counts is None:
        return unfit(
            settings, f"needs discrete marginals here, since the payoff does not split into two-date legs. {remedy}"
        )
    # Joint samples almost never have an exact martingale on their atoms, so networks meet them to sampling error.
    if settings.method == "neural" and any(math.isfinite(d.draws) and not d.is_separate for d in problem.dates):
        return unfit(settings, "meets joint samples on whole paths.")
    pasts = sum(math.prod(counts[:date]) for date in range(1, len(counts))) * problem.martingale
    given = sum(count for count, date in zip(counts, problem.dates, strict=True) if not date.has_free_dependence)
    for count, most, what in (
        (math.prod(counts), MOST_PATHS, "paths"),
        (pasts * problem.shape[1] + given, MOST_CONDITIONS, "conditions"),
    ):
        if count > most:
            shown = f"{count:,}" if count < 10**12 else f"about 1e{len(str(count)) - 1}"
            return unfit(settings, f"would need {shown} {what}, and takes at most {most:,}. {remedy}", "too_large")
    return None
