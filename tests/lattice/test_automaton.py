"""The machine pays what its expression does, however that is bracketed."""

from itertools import pairwise

import numpy as np
import pytest

from motbounds.payoffs.automaton import TooMuchMemoryError
from tests.cases import lognormal, request
from tests.posing import planned

DATES = 5
NAMES = {"max": np.maximum, "min": np.minimum}


class Writer:
    """Random payoffs, each as its text and its values on `paths`."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        # Half of the paths are on whole numbers, so that prices tie with each other and with barriers.
        paths = self.rng.uniform(96, 104, (400, DATES))
        self.paths = np.vstack([paths[:200], paths[200:].round()])

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def joined(self, op, parts):
        """In a random order, with random brackets."""
        parts = [parts[at] for at in self.rng.permutation(len(parts))]
        while len(parts) > 1:
            at = self.rng.integers(len(parts) - 1)
            (a, x), (b, y) = parts[at : at + 2]
            text = f"{op}({a}, {b})" if op in ("max", "min") else f"({a} {op} {b})"
            parts[at : at + 2] = [(text, {**NAMES, "+": np.add, "*": np.multiply}[op](x, y))]
        return parts[0]

    def prices(self):
        return [(f"s{date + 1}", self.paths[:, date]) for date in range(DATES)]

    def running(self):
        """A number near 0 that needs one register."""
        kind, prices = self.pick("sum", "weighted", "max", "min", "capped"), self.prices()
        if kind == "capped":
            steps = pairwise(prices)
            return self.joined("+", [(f"clip({b} - {a}, -2, 3)", np.clip(y - x, -2, 3)) for (a, x), (b, y) in steps])
        if kind == "weighted":
            weights = self.rng.choice([-2, -0.5, 0.25, 1, 3], DATES)
            terms = zip(weights, prices, strict=True)
            return self.joined("+", [(f"{w} * ({a} - 100)", w * (x - 100)) for w, (a, x) in terms])
        text, values = self.joined("+" if kind == "sum" else kind, prices)
        return (f"({text} / 4 - 125)", values / 4 - 125) if kind == "sum" else (f"({text} - 100)", values - 100)

    def flag(self):
        level, scale = int(self.rng.integers(97, 104)), self.pick(1, 2, -1, -0.5)
        op, test = self.pick(("<", np.less), ("<=", np.less_equal), (">", np.greater), (">=", np.greater_equal))
        if self.rng.random() < 0.3:
            parts = [(f"({a} {op} {level})", 1.0 * test(x, level)) for a, x in self.prices()]
            return self.joined(self.pick("*", "max", "min"), parts)
        text, values = self.joined(self.pick("max", "min"), self.prices())
        sides = [(f"{scale} * {text} + 1", scale * values + 1), (f"{scale * level + 1}", scale * level + 1)]
        (a, x), (b, y) = sides[:: self.pick(1, -1)]
        return f"({a} {op} {b})", 1.0 * test(x, y)

    def option(self):
        a, x = self.running()
        return self.pick(
            (f"max({a}, 0)", np.maximum(x, 0)),
            (f"min(1 - {a}, 0.5)", np.minimum(1 - x, 0.5)),
            (f"abs({a})", np.abs(x)),
            (f"({a} >= 1)", 1.0 * (x >= 1)),
            (f"{a} ** 2", x**2),
        )

    def payoff(self):
        """With the most registers that it should need."""
        (a, x), (b, y), (flag, on) = self.option(), self.option(), self.flag()
        return self.pick(
            (a, x, 1),
            (*self.joined("*", [(flag, on), self.prices()[-1], self.flag()]), 0),
            (*self.joined("*", [(flag, on), (a, x)]), 1),
            (f"where({flag}, {a}, 2 - s5)", np.where(on, x, 2 - self.paths[:, -1]), 1),
            (f"where({flag}, {a}, {b})", np.where(on, x, y), 2),
            (*self.joined(self.pick("+", "*", "max", "min"), [(a, x), (b, y)]), 2),
        )


def automaton_for(text):
    marginals = [{"type": "free"}] * (DATES - 1) + [lognormal(100)]
    return planned(request(text, marginals)).problem.automaton


@pytest.mark.parametrize(
    "seeds", [range(25), pytest.param(range(25, 200), marks=pytest.mark.slow)], ids=["few", "many"]
)
def test_the_automaton_reproduces_random_payoffs(seeds):
    for seed in seeds:
        writer = Writer(seed)
        text, values, registers = writer.payoff()
        automaton = automaton_for(text)
        paid = sum(cash[0] for _, _, cash in automaton.run(writer.paths))
        np.testing.assert_allclose(paid, values, rtol=1e-9, atol=1e-8, err_msg=text)
        assert automaton.most_registers <= registers, text


def test_three_running_numbers_are_too_many():
    asked = request("max(s1 * s4, s2 * s5 + s3 * s4, s3 * s5)", [lognormal(maturity=t) for t in range(1, 6)])
    with pytest.raises(TooMuchMemoryError, match="remember 3 numbers"):
        planned(asked).problem.automaton  # noqa: B018
