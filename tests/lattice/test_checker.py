"""Hedges and models, as a checker that sees only replies finds them."""

from dataclasses import replace

import numpy as np
import pytest

from tests.lattice.checker import Checker
from tests.lattice.replies import Local
from tests.lattice.trades import TRADES

QUICK = ("up and in", "asian with free dates")


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name not in QUICK)) for name in TRADES]
)
def test_the_hedge_holds_and_the_model_is_a_martingale(name):
    api = Local(TRADES[name])
    for side in api.sides:
        checker = Checker(TRADES[name], api, side)
        checker.check_hedge(10_000)
        checker.check_model(10_000)


@pytest.fixture(scope="module")
def sound():
    return Local(TRADES["up and out"])


class Spoilt:
    """The upper side's replies with `extra(prices)` added to the last static part, and `tilt(paths)` to the first
    delta. What it pays is changed to match, so only the check in question can find it.
    """

    def __init__(self, api, extra=np.zeros_like, tilt=lambda paths: 0.0, bonus=0.0):
        self.api, self.extra, self.tilt, self.bonus = api, extra, tilt, bonus
        self.result, self.paths = api.result, api.paths
        self.knots = np.array(api.hedge("upper")["legs"][0]["hedge"]["static"][-1]["knots"])

    def hedge(self, side):
        whole = self.api.hedge(side)
        whole["legs"][0]["hedge"]["static"][-1]["values"] += self.extra(self.knots)
        return whole

    def pays(self, side, paths, exercise):
        reply, paths = self.api.pays(side, paths), np.array(paths)
        deltas = np.array(reply["deltas"])
        deltas[:, 0] += self.tilt(paths)
        change = np.interp(paths[:, -1], self.knots, self.extra(self.knots)) + self.bonus
        return {
            "pays": reply["pays"] + change + self.tilt(paths) * (paths[:, 1] - paths[:, 0]),
            "deltas": deltas.tolist(),
        }


@pytest.mark.parametrize(
    ("fault", "check", "found"),
    [
        ({"extra": lambda knots: 0 * knots + 1e-4}, "check_cost", "cost"),
        ({"extra": lambda knots: 0 * knots - 1e-2}, "check_no_shortfall", "shortfall"),
        ({"extra": lambda knots: -1.0 * (np.abs(knots - 120) < 0.01)}, "check_no_shortfall", "shortfall"),
        ({"tilt": lambda paths: 0.01}, "check_no_shortfall", "shortfall"),
        ({"tilt": lambda paths: 1e3 * (paths[:, 0] > 200)}, "check_no_shortfall", "shortfall"),
        (
            {"tilt": lambda paths: 1e-6 * np.sign(paths[:, 1] - paths[:, 0])},
            "check_deltas_read_only_the_past",
            "future",
        ),
        ({"bonus": 1e-3}, "check_no_shortfall", "formula"),
    ],
    ids=["dearer", "a cent short", "short at the barrier", "delta", "delta in the tail", "foresight", "pays too much"],
)
def test_the_checker_catches_a_spoilt_hedge(sound, fault, check, found):
    arguments = [5000] * (check == "check_no_shortfall")
    getattr(Checker(TRADES["up and out"], Spoilt(sound), "upper"), check)(*arguments)
    with pytest.raises(AssertionError, match=found):
        getattr(Checker(TRADES["up and out"], Spoilt(sound, **fault), "upper"), check)(*arguments)


def test_the_checker_catches_a_barrier_that_is_a_little_off(sound):
    trade = replace(TRADES["up and out"], payoff=lambda s: np.maximum(s[:, -1] - 100, 0) * (s.max(1) < 120.1))
    with pytest.raises(AssertionError, match="shortfall"):
        Checker(trade, sound, "upper").check_no_shortfall(5000)
