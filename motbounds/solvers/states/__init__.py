"""Two or three assets over several dates, with the dependence free, where the payoff remembers only a flag."""

import math
from typing import NamedTuple

from motbounds.laws import Atoms
from motbounds.payoffs.automaton import TooMuchMemoryError
from motbounds.payoffs.flags import Flags
from motbounds.problem.problem import Problem
from motbounds.solvers.states.grids import Axes, atom_count, axes_of
from motbounds.solvers.states.program import size_of
from motbounds.solvers.task import Refusal, needs_no_constraints, unfit
from motbounds.spec.solver import Solver

FIRST_NODES = {2: 8, 3: 4}  # Inner nodes an asset on the coarsest grid, by the number of assets.
MOST_MOVES = 9_000_000  # The interior-point method then holds about 1.5 GB.
MOST_STOPS = 4500  # Of all the assets together at one date, and its sources: their dense blocks are factored.


class Flagged(NamedTuple):
    problem: Problem
    flags: Flags


def is_for(problem: Problem) -> bool:
    dates, assets = problem.shape
    # Prices that are certain have no dependence to keep.
    is_free = (
        date.has_free_dependence or not stds.any() for date, stds in zip(problem.dates, problem.stds, strict=True)
    )
    return dates > 1 and assets in FIRST_NODES and problem.martingale and all(is_free)


def _flags(problem: Problem) -> Flags:
    known = {
        (index, asset): marginal.law.mean
        for index, date in enumerate(problem.dates)
        for asset, marginal in enumerate(date.assets)
        if isinstance(marginal.law, Atoms) and atom_count(marginal) == 1
    }
    return Flags.of(problem.payoff, known)


def fits(flags: Flags, axes: Axes) -> bool:
    if max(math.prod(len(axis.stops) for axis in date) for date in axes) > MOST_STOPS:
        return False
    moves, sources = size_of(flags, axes)
    return moves <= MOST_MOVES and sources <= MOST_STOPS


def why_not(problem: Problem, settings: Solver) -> Refusal:
    if refusal := needs_no_constraints(problem, settings):
        return refusal
    remedy = 'Use the method "neural"' + ("." if problem.is_plain else ", with a law for each asset at each date.")
    try:
        flags = _flags(problem)
    except TooMuchMemoryError as error:
        return unfit(settings, f"follows several assets by flags alone, and the payoff {error}. {remedy}")
    if not fits(flags, axes_of(problem, flags, FIRST_NODES[problem.shape[1]])):
        return unfit(settings, f"would need too many states for these dates and barriers. {remedy}", "too_large")
    return None


def pose(problem: Problem) -> Flagged:
    return Flagged(problem.probed(), _flags(problem))
