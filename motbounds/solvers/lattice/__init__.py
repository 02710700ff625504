"""One asset over many dates: a dynamic program over price and memory, with Newton steps on the static positions."""

from motbounds.errors import MotboundsError
from motbounds.payoffs.automaton import TooMuchMemoryError
from motbounds.problem.problem import Problem
from motbounds.solvers.task import Refusal
from motbounds.spec.solver import Solver

MOST_DATES_WITH_REGISTERS = (
    60  # Rounding a register to its nodes errs at each date, and the work grows as dates squared.
)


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
