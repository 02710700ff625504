"""One asset over many dates: a dynamic program over price and memory, with Newton steps on the static positions."""

from motbounds.errors import MotboundsError
from motbounds.payoffs.automaton import TooMuchMemoryError
from motbounds.problem.problem import Problem
from motbounds.solution.legs.written import written_states
from motbounds.solvers.task import MOST_NETWORK_DATES, Refusal, unfit
from motbounds.spec.solver import Solver

# Rounding a register to its nodes errs at each date, and the work grows as dates squared.
MOST_DATES_WITH_REGISTERS = 60


def is_for(problem: Problem) -> bool:
    return problem.shape[1] == 1 and problem.martingale


def why_not(problem: Problem, settings: Solver) -> Refusal:
    try:
        automaton = problem.automaton
    except TooMuchMemoryError as error:
        return MotboundsError(
            "too_large",
            f'The payoff {error}. The method "lp" takes flags, running sums, maxima and minima, and two of these '
            'together. Simplify the payoff, or use the method "neural" with a law at each of up to 12 dates.',
            "/solver/method",
            memory=str(error),
        )
    # A date that the payoff does not read, such as a listed expiry between fixings, leaves its memory as it is.
    read = len({step.number for step in problem.payoff.steps if step.op == "price"})
    if automaton.most_registers and read > MOST_DATES_WITH_REGISTERS:
        detail = (
            f"A payoff that remembers a sum, a maximum or a price may read at most {MOST_DATES_WITH_REGISTERS} dates, "
            f"and this one reads {read}. Use fewer fixings."
        )
        return MotboundsError("too_large", detail, "/marginals", limit=MOST_DATES_WITH_REGISTERS)
    return None


def why_not_written(problem: Problem, settings: Solver) -> Refusal:
    """Why it cannot stand in for the networks, with its hedge in their form."""
    refusal = why_not(problem, settings)
    if refusal or (problem.is_plain and len(problem.dates) <= MOST_NETWORK_DATES and written_states(problem.automaton)):
        return refusal
    return unfit(settings, "cannot write this hedge as a network.")


def advice(problem: Problem, settings: Solver) -> list[str]:
    """For a problem that goes to the networks, or takes their form, because no method was named."""
    if not is_for(problem):
        return []
    if refusal := why_not(problem, settings):
        return [
            f"The payoff {refusal.facts['memory']}, so it goes to the networks, whose hedge is searched and not proved."
        ]
    if problem.automaton.most_registers or why_not_written(problem, settings):
        return [
            'With no method named, the hedge keeps the form "network", which cannot hold a fine table of deltas. Set '
            'solver.method to "lp" for a proved bound that is tight, in the form "lattice".'
        ]
    return []
