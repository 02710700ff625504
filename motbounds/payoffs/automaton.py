"""A path-dependent payoff as a machine that reads one price after another and remembers as little as it can.

After each date the machine is in one of a few states, such as "knocked out", and holds up to two real registers,
such as a running sum. It is found by putting each date's price into the expression: a test that the price decides
makes two branches, what is then known for sure is paid as cash, and what the future still needs becomes a register.
Two paths are in the same state if what is left of the expression is the same.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.paths import PathPayoff
from motbounds.payoffs.program import JUMPS, Step, apply
from motbounds.payoffs.symbolic import Algebra, Expression, subexpressions, to_steps

# A program's variables: the registers, the price at the date before, and the date's own price.
REGISTERS = 2
BEFORE, PRICE = REGISTERS, REGISTERS + 1
MOST_STATES = 130  # At one date. Each has a line of the lattice, or a whole sheet if it has registers.
_MOST_BRANCHES = 64  # From one state, each of which is evaluated on every cell.

Program = tuple[Step, ...]


class TooMuchMemoryError(Exception):
    """Its text completes "The payoff ..."."""


def evaluate(program: Program, variables: Sequence[Floats]) -> Floats:
    values: list[Floats] = []
    with np.errstate(all="ignore"):
        for step in program:
            if step.op in ("price", "constant"):
                values.append(variables[int(step.number)] if step.op == "price" else np.asarray(step.number))
            else:
                values.append(apply(step, np, [values[index] for index in step.args]))
    return values[-1]


def reads(program: Program) -> set[int]:
    return {int(step.number) for step in program if step.op == "price"}


def as_increment(update: Program) -> tuple[Program, int]:
    """A running sum as its increment and the register that it is added to. Any other update comes back with -1."""
    last = update[-1]
    if last.op == "price" and last.number < BEFORE:
        return (Step("constant"),), int(last.number)
    if last.op == "add" and update[last.args[1]].op == "price" and (register := update[last.args[1]].number) < BEFORE:
        rest = update[: last.args[0] + 1]
        if not any(last.args[1] in step.args for step in rest):
            unread = last._replace(op="constant", args=(), number=0.0)
            return tuple(unread if index == last.args[1] else step for index, step in enumerate(rest)), int(register)
    return update, -1


def as_function_of_sum(program: Program) -> tuple[Program, Program] | None:
    """If it reads only a running sum's update: that update, and the rest, which reads it as variable 0."""
    for at in range(len(program)):
        if program[at].op != "add" or as_increment(program[: at + 1])[1] < 0:
            continue
        needed = {len(program) - 1}
        for index in range(len(program) - 1, -1, -1):
            needed |= set(program[index].args) if index in needed and index != at else set()
        if not any(program[index].op == "price" for index in needed):
            rest = [step if index in needed else Step("constant") for index, step in enumerate(program)]
            return program[: at + 1], (*rest[:at], Step("price"), *rest[at + 1 :])
    return None


class Branch(NamedTuple):
    """Taken if each of the `tests` has its outcome and, unless `choice` is None, the holder exercises or not.

    It pays `cash`, an entry for each payoff, and leads to the next date's state `target` with `updates` as registers.
    """

    tests: tuple[tuple[Program, bool], ...]
    choice: bool | None
    cash: tuple[Program, ...]
    target: int
    updates: tuple[Program, ...]

    @property
    def programs(self) -> list[Program]:
        return [*(test for test, _ in self.tests), *self.cash, *self.updates]

    def holds(self, variables: Sequence[Floats], exercises: Any = False) -> Any:
        taken = np.True_ if self.choice is None else np.equal(exercises, self.choice)
        for test, outcome in self.tests:
            taken = taken & ((evaluate(test, variables) != 0) == outcome)
        return taken


@dataclass(frozen=True)
class Automaton:
    """`dates[t][k]` has the branches that read the price of date t in state k. There is one state before the first."""

    dates: list[list[list[Branch]]]

    @cached_property
    def registers(self) -> list[list[int]]:
        """How many each state has, before each date and after the last."""
        counts = [{branch.target: len(branch.updates) for own in date for branch in own} for date in self.dates]
        return [[0], *([count[state] for state in range(len(count))] for count in counts)]

    @property
    def most_registers(self) -> int:
        return max(map(max, self.registers))

    @property
    def description(self) -> str:
        cases, numbers = max(map(len, self.registers)), ["", "one running number", "two running numbers"]
        parts = [f"which of {cases} cases the path is in"] * (cases > 1) + [numbers[self.most_registers]]
        return ", and ".join(filter(None, parts)) or "nothing but the latest price"

    def programs(self, date: int) -> Iterator[Program]:
        return (program for own in self.dates[date] for branch in own for program in branch.programs)

    def reads_before(self, date: int) -> bool:
        return any(BEFORE in reads(program) for program in self.programs(date))

    def has_choice(self, date: int) -> bool:
        return any(branch.choice for own in self.dates[date] for branch in own)

    def run(self, paths: Floats, exercise: Ints | None = None) -> Iterator[tuple[Ints, Floats, Floats]]:
        """After each date of `paths` [n, dates]: the states [n], registers [2, n] and cash [payoffs, n]."""
        count = len(paths)
        states, registers = np.zeros(count, np.intp), np.zeros((REGISTERS, count))
        for date in range(paths.shape[1]):
            variables = [*registers, paths[:, max(date - 1, 0)], paths[:, date]]
            cash = np.zeros((len(self.dates[0][0][0].cash), count))
            before, states, registers = states, np.zeros_like(states), np.zeros_like(registers)
            for state, branches in enumerate(self.dates[date]):
                rows = np.flatnonzero(before == state)
                own, exercises = [each[rows] for each in variables], exercise is not None and exercise[rows] == date
                for branch in branches if len(rows) else ():
                    taken = np.broadcast_to(branch.holds(own, exercises), len(rows))
                    at, inputs = rows[taken], [each[taken] for each in own]
                    states[at] = branch.target
                    for table, programs in ((cash, branch.cash), (registers, branch.updates)):
                        for index, program in enumerate(programs):
                            table[index, at] = evaluate(program, inputs)
            yield states, registers, cash

    @classmethod
    def from_lists(cls, dates: Any) -> "Automaton":
        """From `dates` after a trip through JSON."""

        def program(steps: Any) -> Program:
            return tuple(Step(op, tuple(args), number) for op, args, number in steps)

        def branch(tests: Any, choice: Any, cash: Any, target: int, updates: Any) -> Branch:
            read = tuple((program(test), outcome) for test, outcome in tests)
            return Branch(read, choice, tuple(map(program, cash)), target, tuple(map(program, updates)))

        return cls([[[branch(*each) for each in state] for state in date] for date in dates])


def automaton_of(payoffs: Sequence[PathPayoff], exercise: Sequence[PathPayoff | None] = ()) -> Automaton:
    """One machine for all the `payoffs`. The holder of the first may end it at a date, for its entry of `exercise`."""
    algebra = Algebra()
    first, *others = (algebra.of_steps(payoff.steps) for payoff in payoffs)
    for date, value in reversed(list(enumerate(exercise))):
        if value is not None:
            first = algebra.apply("where", [algebra.variable("choice", date), algebra.of_steps(value.steps), first])
    states, dates = [(first, *others)], []
    for date in range(payoffs[0].dates):
        targets: dict[tuple[Expression, ...], int] = {}
        dates.append([_branches(algebra, state, date, targets) for state in states])
        states = list(targets)
        if len(states) > MOST_STATES:
            raise TooMuchMemoryError(f"must tell more than {MOST_STATES} cases apart after s{date + 1}")
    return Automaton(dates)


def _branches(
    algebra: Algebra, state: tuple[Expression, ...], date: int, targets: dict[tuple[Expression, ...], int]
) -> list[Branch]:
    def program(expression: Expression) -> Program:
        return to_steps(expression, lambda v: int(v.number) + (PRICE - date) * (v.op == "price"))

    found = []
    for outcomes, decided in _decided(algebra, state, date):
        cash, owed = zip(*(_split(algebra, each, date) for each in decided), strict=True)
        updates, rest = _remembered(algebra, owed, date)
        tests = tuple((program(test), outcome) for test, outcome in outcomes if test.op != "choice")
        choice = next((outcome for test, outcome in outcomes if test.op == "choice"), None)
        target = targets.setdefault(rest, len(targets))
        found.append(Branch(tests, choice, tuple(map(program, cash)), target, tuple(map(program, updates))))
        if len(found) > _MOST_BRANCHES:
            raise TooMuchMemoryError(f"makes too many tests at s{date + 1}")
    return found


def _decided(
    algebra: Algebra, state: tuple[Expression, ...], date: int
) -> Iterator[tuple[list[tuple[Expression, bool]], tuple[Expression, ...]]]:
    """Each way in which the tests up to `date` can fall, with what is then left."""
    known = (node for node in subexpressions(state, date) if node.last <= date)
    test = next((node for node in known if node.op in JUMPS or node.op == "choice"), None)
    if test is None:
        yield [], state
        return
    for outcome in (False, True):
        fixed = {test: algebra.constant(float(outcome))}
        left = algebra.rewritten(state, date, lambda node, _, fixed=fixed: fixed.get(node))  # type: ignore[misc]
        yield from (([(test, outcome), *later], rest) for later, rest in _decided(algebra, left, date))


def _split(algebra: Algebra, payoff: Expression, date: int) -> tuple[Expression, Expression]:
    """The terms that are known by `date`, and the others."""
    terms = zip(payoff.weights, payoff.args, strict=True) if payoff.op == "sum" else [(1.0, payoff)]
    known: list[tuple[float, Expression]] = []
    owed: list[tuple[float, Expression]] = []
    for term in terms:
        (known if term[1].last <= date else owed).append(term)
    return algebra.sum(known, payoff.number * (payoff.op == "sum")), algebra.sum(owed)


def _remembered(
    algebra: Algebra, owed: Sequence[Expression], date: int
) -> tuple[list[Expression], tuple[Expression, ...]]:
    """What must be kept of the past, and the payoffs with a register in place of each such part."""
    kept: dict[Expression, Expression] = {}

    def register(part: Expression, reader: Expression) -> Expression:
        # The next date can read this date's price as it is.
        if part.is_constant or (part.first == date and reader.last == date + 1):
            return part
        if part.op == "sum" and (part.weights[0] != 1 or part.number):
            scale = part.weights[0]  # Multiples of one sum share a register.
            unit = algebra.sum((weight / scale, arg) for weight, arg in zip(part.weights, part.args, strict=True))
            return algebra.sum([(scale, register(unit, reader))], part.number)
        return kept.setdefault(part, algebra.variable("register", len(kept)))

    def rule(node: Expression, args: list[Expression]) -> Expression | None:
        past = [at for at, arg in enumerate(node.args) if arg.last <= date and not arg.is_constant]
        if node.last <= date or not past:
            return node if node.last <= date else None
        later = [at for at in range(len(args)) if at not in past]
        if node.op == "sum":
            known = register(algebra.sum((node.weights[at], args[at]) for at in past), node)
            return algebra.sum([(1.0, known), *((node.weights[at], args[at]) for at in later)], node.number)
        if node.op in ("multiply", "max", "min"):
            known = register(algebra.apply(node.op, [args[at] for at in past]), node)
            return algebra.apply(node.op, [known, *(args[at] for at in later)])
        return algebra.rebuilt(node, [register(arg, node) if at in past else arg for at, arg in enumerate(args)])

    rest = algebra.rewritten(owed, date, rule)
    if len(kept) > REGISTERS:
        raise TooMuchMemoryError(
            f"must remember {len(kept)} numbers after s{date + 1}, and a lattice holds {REGISTERS}"
        )
    return list(kept), rest
