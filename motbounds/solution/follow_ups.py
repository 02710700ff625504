"""What takes further solves: a Bermudan's lower side, and the worth of each piece of information."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from motbounds.problem.problem import Problem
from motbounds.solution.exercise import Rule, european_rule, exercise_prices, fitted_rule, under_rule
from motbounds.solution.result import Answer
from motbounds.solution.verdict import SIGNS
from motbounds.spec import SideName
from motbounds.spec.result import InformationWorth

# Takes the problem, its sides, and the stage to show. Gives nothing if another solve would not fit in the time left.
Solve = Callable[[Problem, list[SideName], str], Mapping[SideName, Answer]]

_MOST_RULES = 5  # Each costs a solve, and later ones seldom add to the bound.
_RULE_PATHS = 4000  # From each worst-case model. More would sharpen a rule by less than the usual tolerance.
_MOST_WORTHS = 8  # Each costs a solve.


def lower_by_rule(problem: Problem, solve: Solve) -> Answer:
    """The best of a few rules. Each is fitted to the models that were worst for the rules before it."""
    tried: dict[Rule, Answer] = {}
    pending: list[Rule] = [(None,) * len(problem.exercise)]
    paths = np.zeros((0, len(problem.dates)))
    while pending and len(tried) < _MOST_RULES:
        rule = pending.pop(0)
        if not (found := solve(under_rule(problem, rule), ["lower"], f"exercise rule {len(tried) + 1}")):
            break
        tried[rule] = found["lower"]
        paths = np.concatenate([paths, found["lower"].solution.paths_array(_RULE_PATHS)])
        fitted = [european_rule(problem, paths)] * (len(tried) == 1) + [fitted_rule(problem, paths)]
        pending = [each for each in dict.fromkeys(fitted) if each not in tried]
    rule, best = max(tried.items(), key=lambda pair: (pair[1].side.converged, pair[1].side.hedge_cost))
    warning = (
        "The lower side is the bound for a holder who follows its exercise_rule. The option is worth at least that, "
        "but the bound may not be sharp: another rule may guarantee more."
    )
    side = best.side.model_copy(update={"exercise_rule": exercise_prices(problem, rule)})
    return replace(best, side=side, warnings=[*best.warnings, warning])


def with_worths(problem: Problem, answers: Mapping[SideName, Answer], solve: Solve) -> dict[SideName, Answer]:
    """An entry is worth what the bound would lose without it. One that the hedge does not hold is worth nothing."""
    entries = problem.constraints.information
    held = {name: _quantities(answer) for name, answer in answers.items()}
    settled = [n for n, answer in answers.items() if answer.side.converged and answer.side.exercise_rule is None]
    worths = {(name, index): 0.0 for name in settled for index in range(len(entries)) if not held[name].get(index)}
    for index in sorted({index for name in settled for index in held[name] if held[name][index]})[:_MOST_WORTHS]:
        # With no bid and no ask it constrains nothing, yet the problem stays with the same solver.
        rest = (*entries[:index], replace(entries[index], bid=-math.inf, ask=math.inf), *entries[index + 1 :])
        freed = replace(problem, constraints=replace(problem.constraints, information=rest))
        for name, without in solve(freed, settled, f"without information/{index}").items():
            if without.side.converged:
                worths.setdefault(
                    (name, index), max(SIGNS[name] * (without.side.value - answers[name].side.value), 0.0)
                )
    found = {}
    for name, answer in answers.items():
        listed = [
            InformationWorth(index=index, quantity=held[name].get(index, 0.0), worth=worths.get((name, index)))
            for index in range(len(entries))
        ]
        found[name] = replace(answer, side=answer.side.model_copy(update={"information": listed}))
    return found


def _quantities(answer: Answer) -> dict[int, float]:
    positions = getattr(answer.solution.pieces[0].hedge(), "information_positions", None) or ()
    return {position.index: position.quantity for position in positions}
