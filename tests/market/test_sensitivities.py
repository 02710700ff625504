"""Sensitivities from the hedge, against repricing."""

import copy

import pytest

import motbounds
from tests.cases import discrete, lognormal, mixture, normal, uniform


def price(payoff, marginals, **solver):
    settings = {"method": "lp", "time_limit": 30, **solver}
    return motbounds.price({"payoff": payoff, "marginals": marginals, "discount_factor": 0.9, "solver": settings})


def bumped(marginals, names, step):
    marginals = copy.deepcopy(marginals)
    for date, name in names:
        *path, last = name.split("/")
        fields = marginals[date]
        for part in path:
            fields = fields[int(part) if part.isdigit() else part]
        fields[last] += step
    return marginals


ASIAN = "max((s1 + s2) / 2 - 105, 0)", [lognormal(100, 0.2, 1), lognormal(103, 0.25, 2)]
STRADDLE = "abs(s2 - s1)", [lognormal(100, 0.2, 1), lognormal(100, 0.2, 1.5)]
MIXED = "abs(s2 - s1)", [lognormal(100, 0.15), mixture([lognormal(95, 0.3), lognormal(105, 0.2)], [0.5, 0.5])]
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("case", "names", "step"),
    [
        pytest.param(ASIAN, [(0, "forward")], 0.5, marks=slow),
        (ASIAN, [(1, "forward")], 0.5),
        (STRADDLE, [(1, "volatility")], 0.004),
        (("abs(s2 - s1)", [uniform(-1, 1), uniform(-2, 2)]), [(0, "low"), (1, "low")], 0.05),
        pytest.param(STRADDLE, [(0, "volatility")], 0.004, marks=slow),
        pytest.param(ASIAN, [(1, "maturity")], 0.05, marks=slow),
        pytest.param(MIXED, [(1, "components/0/volatility")], 0.01, marks=slow),
        pytest.param(("max(s1 + s2, 1)", [normal(0, 1), normal(0, 2)]), [(0, "mean"), (1, "mean")], 0.03, marks=slow),
        pytest.param(("max(s1 + s2, 1)", [normal(0, 1), normal(0, 2)]), [(1, "std")], 0.05, marks=slow),
    ],
)
def test_sensitivities_agree_with_repricing(case, names, step):
    payoff, marginals = case
    base = price(payoff, marginals)
    up, down = (price(payoff, bumped(marginals, names, way * step), tolerance=0.003) for way in (1, -1))
    for side in ("lower", "upper"):
        stated = sum(getattr(base, side).sensitivities[date][name] for date, name in names)
        assert stated == pytest.approx((getattr(up, side).value - getattr(down, side).value) / (2 * step), rel=0.02)


def test_at_a_corner_the_sensitivity_lies_between_the_two_slopes():
    payoff, marginals = STRADDLE
    down, base, up = (price(payoff, bumped(marginals, [(1, "forward")], step)).lower for step in (-0.5, 0, 0.5))
    assert (base.value - down.value) / 0.5 < base.sensitivities[1]["forward"] < (up.value - base.value) / 0.5


def test_a_law_without_parameters_has_an_empty_entry():
    result = price("abs(s2 - s1)", [discrete([-1, 1]), uniform(-3, 3)])
    assert [set(entry) for entry in result.upper.sensitivities] == [set(), {"low", "high"}]


def test_an_unconverged_side_has_none():
    result = price(*STRADDLE, tolerance=1e-6, time_limit=0.01)
    assert (result.upper.converged, result.upper.sensitivities) == (False, None)
