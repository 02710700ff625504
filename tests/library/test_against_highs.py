"""The neural method with default settings, against a fine HiGHS program."""

from functools import cache

import numpy as np
import pytest

import motbounds
from tests.cases import assert_matches, lognormal, mixture, normal, request, uniform
from tests.oracle import grid_bounds, lognormal_grid

# Each scales with the spot raised to the given power, so one program serves every spot.
PAYOFFS = {
    "abs(s2 - s1)": (lambda a, b: np.abs(b - a), 1),
    "max(s2 / s1 - 1, 0)": (lambda a, b: np.maximum(b / a - 1, 0), 0),
    "log(s2 / s1)**2": (lambda a, b: np.log(b / a) ** 2, 0),
    "s1 * s2**2": (lambda a, b: (a - b) ** 3 / 3, 3),  # Less its part that every martingale prices alike.
}


@cache
def reference(payoff, volatility, maturity, cells):
    marginals = [lognormal(1, volatility), lognormal(1, volatility, maturity)]
    case = grid_bounds(PAYOFFS[payoff][0], marginals, lognormal_grid(marginals[1], cells))
    # That part is (2 s1^3 + s2^3) / 3. A grid would misprice it by more than a narrow interval's width allows.
    alike = (2 * np.exp(3 * volatility**2) + np.exp(3 * volatility**2 * maturity)) / 3 * (payoff == "s1 * s2**2")
    return {**case, "lower": case["lower"] + alike, "upper": case["upper"] + alike}


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("payoff", "spot", "volatility", "maturity", "cells"),
    [
        ("abs(s2 - s1)", 0.01, 0.8, 2.0, 120),
        ("abs(s2 - s1)", 5000, 0.8, 2.0, 120),
        ("max(s2 / s1 - 1, 0)", 5000, 0.05, 1.5, 120),
        ("abs(s2 - s1)", 100, 0.2, 1.05, 180),
        *(
            slow(payoff, spot, volatility, 1.5, 200)
            for payoff in PAYOFFS
            for spot in (0.01, 5000)
            for volatility in (0.05, 0.3, 0.8)
            if volatility < 0.8 or PAYOFFS[payoff][1] < 3
        ),
        slow("abs(s2 - s1)", 1, 0.2, 1.01, 370),
    ],
)
def test_spots_and_volatilities(payoff, spot, volatility, maturity, cells):
    unit = reference(payoff, volatility, maturity, cells)
    case = {key: value * spot ** PAYOFFS[payoff][1] for key, value in unit.items()}
    assert case["uncertainty"] < 0.01 * (case["upper"] - case["lower"]), "the reference is too rough to judge by"
    marginals = [lognormal(spot, volatility), lognormal(spot, volatility, maturity)]
    assert_matches(motbounds.price(request(payoff, marginals, solver={"seed": cells})).model_dump(), case)


@pytest.mark.parametrize(
    ("marginals", "grid"),
    [
        ([normal(-5, 1), mixture([normal(-6, 1), normal(-3, 1.5)], [2, 1])], np.r_[-13, np.linspace(-10, 3, 119), 7]),
        # The call prices touch at 0, so the problem splits in two.
        ([mixture([uniform(-1.5, -0.5), uniform(0.5, 1.5)], [1, 1]), uniform(-2, 2)], np.linspace(-2, 2, 129)),
    ],
)
def test_other_laws(marginals, grid):
    case = grid_bounds(lambda a, b: np.abs(b - a), marginals, grid)
    assert_matches(motbounds.price(request(marginals=marginals)).model_dump(), case)
