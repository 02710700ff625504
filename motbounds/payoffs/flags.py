"""A payoff of several assets whose whole memory is a flag, such as "called" or "knocked in"."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.automaton import BEFORE, Automaton, Branch, Program, TooMuchMemoryError, automaton_of, evaluate
from motbounds.payoffs.paths import PathPayoff
from motbounds.payoffs.program import Step

_FOLDS = {"total": "add", "norm": "add", "greatest": "max", "least": "min"}


@dataclass(frozen=True)
class Flags:
    """`dates[t][k]` has the branches that read date t in state k. Their programs' variables are that date's assets."""

    dates: list[list[list[Branch]]]

    @classmethod
    def of(cls, payoff: PathPayoff, known: Mapping[tuple[int, int], float]) -> "Flags":
        """`known` has the prices that are certain, by date and asset. Raises `TooMuchMemoryError`."""
        machine = automaton_of([by_entry(payoff, known)])
        for date in range(payoff.dates):
            steps = (step for program in machine.programs(date) for step in program)
            if any(machine.registers[date]) or any(step.op == "price" and step.number == BEFORE for step in steps):
                raise TooMuchMemoryError(f"must remember a number after s{date}, and not only a flag")
        return cls([[[_reading_assets(branch) for branch in own] for own in date] for date in machine.dates])

    @classmethod
    def from_lists(cls, dates: Any) -> "Flags":
        return cls(Automaton.from_lists(dates).dates)

    @cached_property
    def is_over(self) -> list[list[bool]]:
        """For each state before each date and after the last: whether nothing more is ever paid."""
        over = [[True]]
        for date in reversed(self.dates):
            later = over[0]
            over.insert(0, [all(b.cash[0] == (Step("constant"),) and later[b.target] for b in own) for own in date])
        return over

    def step(self, date: int, state: int, prices: Floats) -> tuple[Ints, Floats]:
        """The next states and the cash, for the date's `prices` [n, assets]."""
        variables, targets, cash = list(prices.T), np.zeros(len(prices), np.intp), np.zeros(len(prices))
        for branch in self.dates[date][state]:
            taken = branch.holds(variables)
            targets, cash = (
                np.where(taken, branch.target, targets),
                np.where(taken, evaluate(branch.cash[0], variables), cash),
            )
        return targets, cash

    def states(self, paths: Floats) -> Ints:
        """[n, dates so far]: the state after each date of `paths` [n, dates so far, assets]."""
        states = np.zeros((len(paths), paths.shape[1] + 1), np.intp)
        for date in range(paths.shape[1]):
            for state in np.unique(states[:, date]).tolist():
                rows = states[:, date] == state
                states[rows, date + 1] = self.step(date, state, paths[rows, date])[0]
        return states[:, 1:]


def by_entry(payoff: PathPayoff, known: Mapping[tuple[int, int], float]) -> PathPayoff:
    """The same payoff in steps that are all numbers, but for each date's `price`, which only a `pick` reads."""
    steps: list[Step] = []

    def emit(op: str, *args: int, number: float = 0.0) -> int:
        steps.append(Step(op, args, number))
        return len(steps) - 1

    def price(date: int, asset: int) -> int:
        if (date, asset) in known:
            return emit("constant", number=known[date, asset])
        return emit("pick", emit("price", number=date), number=asset)

    def fold(op: str) -> Callable[[int, int], int]:
        return lambda first, second: emit(_FOLDS[op], first, second)

    entries: list[list[int]] = []
    for step in payoff.steps:
        args = [entries[index] for index in step.args]
        if step.op == "price":
            entries.append([price(int(step.number), asset) for asset in range(payoff.assets)])
        elif step.op == "pick":
            entries.append([args[0][int(step.number)]])
        elif step.op == "stack":
            entries.append([entry for arg in args for entry in arg])
        elif step.op == "norm":
            squares = [emit("raise", entry, number=2.0) for entry in args[0]]
            entries.append([emit("raise", reduce(fold(step.op), squares), number=0.5)])
        elif step.op in _FOLDS:
            entries.append([reduce(fold(step.op), args[0])])
        else:
            places = range(max(map(len, args), default=1))
            entries.append([emit(step.op, *(arg[at % len(arg)] for arg in args), number=step.number) for at in places])
    return PathPayoff(tuple(steps[: entries[-1][0] + 1]), payoff.dates, payoff.assets)


def _reading_assets(branch: Branch) -> Branch:
    """A `pick` becomes the variable of its asset, and the date's vector, which nothing then reads, a constant."""

    def program(steps: Program) -> Program:
        swaps = {"price": lambda _: Step("constant"), "pick": lambda step: Step("price", (), step.number)}
        return tuple(swaps[step.op](step) if step.op in swaps else step for step in steps)

    tests = tuple((program(test), outcome) for test, outcome in branch.tests)
    return branch._replace(tests=tests, cash=tuple(map(program, branch.cash)))
