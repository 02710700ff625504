"""Reads a downloaded table of deltas as docs/hedge.md describes it, one path at a time and without the project."""

import json
import math
import operator
from bisect import bisect_right
from itertools import product

from safetensors.numpy import load

FUNCTIONS = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "negate": operator.neg,
    "power": pow,
    "abs": abs,
    "exp": math.exp,
    "log": math.log,
    "max": max,
    "min": min,
    "where": lambda test, a, b: a if test else b,
}


def run(program, variables):
    values = []
    for op, operands, number in program:
        args = [values[at] for at in operands]
        if op in ("greater", "at_least", "equal"):
            lead, tie = args[0] - args[1], 1e-12 * min(map(abs, args)) + number
            values.append({"greater": lead > tie, "at_least": lead >= -tie, "equal": abs(lead) <= tie}[op])
        elif op in FUNCTIONS:
            values.append(FUNCTIONS[op](*args))
        else:
            values.append(
                number if op == "constant" else args[0] ** number if op == "raise" else variables[int(number)]
            )
    return values[-1]


def corners(nodes, value, is_constant):
    if len(nodes) == 1:
        return [(0, 1.0)]
    left = min(max(bisect_right(nodes, value) - 1, 0), len(nodes) - 2)
    if is_constant:
        return [(left, 1.0)]
    share = min(max((value - nodes[left]) / (nodes[left + 1] - nodes[left]), 0.0), 1.0)
    return [(left, 1 - share), (left + 1, share)]


class TableReader:
    def __init__(self, data):
        self.arrays = load(data)
        assert json.loads(self.arrays["header"].tobytes()) == {"format": 1}
        self.automaton = json.loads(self.arrays["automaton"].tobytes())

    def holdings(self, path, exercise=None):
        """The delta and the gamma after each date but the last."""
        state, registers, sign = 0, [0.0, 0.0], float(self.arrays["sign"])
        for date, price in enumerate(path[:-1]):
            variables, growth = [*registers, path[max(date - 1, 0)], price], self.arrays["growth"][date]
            ((state, updates),) = (
                (target, updates)
                for tests, choice, _, target, updates in self.automaton[date][state]
                if choice in (None, exercise == date)
                and all(bool(run(test, variables)) == outcome for test, outcome in tests)
            )
            registers = [*(run(update, variables) for update in updates), 0.0, 0.0][:2]
            delta, gamma = self._read(f"table.{date}.{state}.", registers, price / growth)
            yield sign * (delta + self.arrays["early_delta"][date]) / growth, sign * gamma

    def _read(self, prefix, registers, x):
        first, second, prices, is_constant, places, deltas, gammas = (
            self.arrays[prefix + name]
            for name in ("first", "second", "prices", "is_constant", "places", "deltas", "gammas")
        )
        columns, delta, gamma = len(prices) - int(is_constant[2]), 0.0, 0.0
        axes = map(corners, (first, second, prices), (*registers, x), is_constant)
        for (i, a), (j, b), (k, c) in product(*axes):
            listed = bisect_right(places, (i * len(second) + j) * columns + k) - 1
            delta += a * b * c * float(deltas[listed])
            gamma += a * b * c * float(gammas[listed]) if len(gammas) else 0.0
        return delta, gamma
