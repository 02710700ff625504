"""What a solver is asked to do with a problem, and the refusals that several solvers share."""

import json
from collections.abc import Mapping
from dataclasses import dataclass

from motbounds.errors import MotboundsError
from motbounds.problem.problem import Problem
from motbounds.solution.solution import Solution
from motbounds.solvers.clock import Clock
from motbounds.spec import SideName
from motbounds.spec.solver import Solver

Refusal = MotboundsError | None

MOST_NETWORK_DATES = 12  # Beyond it, networks that read the whole path hardly train.


@dataclass(frozen=True)
class Task:
    """`earlier` holds the sides of a like job to start from. With `is_default` the request named no method, so a
    solver may finish by another, and must give its hedge in a form that release 0.2.0 gave, if that answered.
    """

    sides: list[SideName]
    settings: Solver
    device: str
    clock: Clock
    earlier: Mapping[SideName, Solution]
    is_default: bool = False


def unfit(settings: Solver, cause: str, code: str = "invalid_request") -> MotboundsError:
    return MotboundsError(code, f'The method "{settings.method}" {cause}', "/solver/method")


def needs_no_constraints(problem: Problem, settings: Solver) -> Refusal:
    # Information comes last: some other solver may take it, and then it is not what stands in the way.
    for pointer in reversed(problem.constraints.pointers + ["/payoff"] * bool(problem.exercise)):
        what = "early exercise" if pointer == "/payoff" else pointer[1:]
        return unfit(settings, f'cannot honour {what} here. Use the method "lp", on one asset, or remove it.')
    return None


def needs_laws(problem: Problem, settings: Solver) -> Refusal:
    for marginal in (marginal for marginal in problem.marginals if not marginal.is_law):
        if marginal.is_free:
            return unfit(settings, f'needs a law at each date, and {marginal.name} is free. Use "lp", on one asset.')
        return unfit(
            settings,
            'needs a law at each date, and the constraint "bid_ask" gives none. Set constraint to "fitted" in each '
            'quotes marginal, or use the method "lp".',
        )
    return needs_no_constraints(problem, settings)


def needs_two_dates(problem: Problem, settings: Solver, option: str = "method") -> Refusal:
    if problem.shape == (2, 1):
        return None
    return MotboundsError(
        "invalid_request",
        f"solver/{option} is {json.dumps(getattr(settings, option))}, which is for one asset and two dates, and "
        "this problem does not split into such legs. Leave it out.",
        f"/solver/{option}",
    )


def needs_two_laws(problem: Problem, settings: Solver) -> Refusal:
    return needs_laws(problem, settings) or needs_two_dates(problem, settings)


def needs_plain_recipe(problem: Problem, settings: Solver) -> Refusal:
    """Running something else under the name of the paper's options would mislead."""
    named = (option for option in ("recipe", "predictor_corrector") if option in settings.options())
    return next((needs_two_dates(problem, settings, option) for option in named), None)
