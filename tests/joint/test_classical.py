"""What the networks fall back on, and laws that tie assets together."""

import json
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import brentq

from motbounds.errors import MotboundsError
from motbounds.problem.build import build_problem
from motbounds.solution.legs.formulas import hedge_pays
from motbounds.solvers.paths import method
from motbounds.solvers.paths.classical import ClassicalHedges
from motbounds.spec import parse_request
from tests.cases import SIDES, lognormal, request
from tests.joint.support import assert_hedge_holds, per_asset, solve
from tests.market.support import black

FILES = Path(__file__).parents[1] / "files"
VOLATILITIES, MATURITIES = (0.2, 0.3, 0.4), (0.5, 1.0)
FREE = [per_asset(*(lognormal(1.0, sigma, years) for sigma in VOLATILITIES)) for years in MATURITIES]
ASIAN = "max((mean(s1) + mean(s2)) / 2 - 1.05, 0)"


def problem_of(asked):
    return build_problem(parse_request(asked), {})[0]


def comonotone_asian():
    deviations = np.outer(np.sqrt(MATURITIES), VOLATILITIES).ravel()

    def quantiles(score):
        return np.exp(deviations * score - deviations**2 / 2)

    return black(1.0, quantiles(brentq(lambda score: quantiles(score).mean() - 1.05, -5, 5)), deviations, "call").mean()


def test_with_no_time_to_search_the_hedge_is_the_comonotone_one_and_is_proved(monkeypatch):
    monkeypatch.setattr(method, "_OVERTIME", 0.0)
    result = solve(request(ASIAN, FREE), time_limit=1e-6)
    assert 0 <= result.upper.hedge_cost - comonotone_asian() < 1e-6
    assert result.lower.hedge_cost == pytest.approx(0, abs=1e-9)
    for side in SIDES:
        found = getattr(result, side)
        assert (found.guarantee, found.standard_error, found.converged) == ("pathwise", None, False)
        assert result.extremal(side).hedge().legs[0].hedge.kind == "network"
        assert_hedge_holds(result, side, lambda paths: np.maximum(paths.mean(axis=(1, 2)) - 1.05, 0), 2000)


@pytest.mark.parametrize(
    "payoff",
    [
        "max(1 - min(s2), 0) * (min(s1) < 0.9)",
        "max(max(s1), max(s2)) - min(s2)",
        "abs(s2[0] - 2 * s1[1]) - max(s2[2] - s1[0], 0.1)",
        "where(s1[0] > s1[1], s2[0] - 1, -s2[1]) * 3",
        "clip(mean(s2 / s1) - 1, -0.1, 0.2) + norm(s2 - s1) - exp(-s1[0] * s2[1])",
        {"type": "autocallable", "initial": 1, "coupon": 0.04, "protection": 0.7},
    ],
)
def test_a_classical_hedge_holds_and_costs_its_mean(payoff):
    problem, rng = problem_of(request(payoff, FREE)), np.random.default_rng(0)
    low, high = np.moveaxis(problem.domain, -1, 0)
    usual = problem.unrelated_paths(2000, rng)
    paths = np.concatenate(
        [usual, np.sort(usual, axis=0), low + (high - low) * rng.uniform(-0.2, 1.2, usual.shape).clip(0, 1)]
    )
    hedges = ClassicalHedges(problem)
    for sign in SIDES.values():
        hedge = hedges.hedge(sign)
        pays = hedge.cash + hedge_pays(hedge.layers, hedge.outputs, problem.standard(paths), np.zeros((len(paths), 0)))
        assert (pays - sign * problem.payoff(paths)).min() >= 0
        assert abs(pays[:2000].mean() - hedge.cost) <= 4 * pays[:2000].std() / 2000**0.5 + 1e-9


def test_a_note_is_never_hedged_for_more_than_it_can_pay():
    note = {"type": "autocallable", "initial": 1, "coupon": 0.04, "protection": 0.7}
    bounded = ClassicalHedges(problem_of(request("where(min(s1) >= 1, 1.04, min(min(s2), 1))", FREE)))
    assert bounded.hedge(1.0).cost <= 1.04 + 1e-9
    assert ClassicalHedges(problem_of(request(note, FREE))).hedge(1.0).cost <= 1.08 + 1e-9


def test_one_number_stands_for_every_correlation():
    def dates(correlation):
        return [{**lognormal([1, 1, 1], maturity=years), "correlation": correlation} for years in MATURITIES]

    law = problem_of(request(ASIAN, dates(0.3))).dates[1].law
    assert law.correlation.tolist() == [[1, 0.3, 0.3], [0.3, 1, 0.3], [0.3, 0.3, 1]]
    for wrong, says in ((-0.6, "negative eigenvalue"), (30, "from -1 to 1")):
        with pytest.raises(MotboundsError, match=says) as refusal:
            problem_of(request(ASIAN, dates(wrong)))
        assert refusal.value.pointer == "/marginals/0/correlation"


@pytest.mark.slow
def test_assets_with_a_correlation_of_one_price_as_one_asset():
    result = solve(json.loads((FILES / "23a-correlation-as-a-number.json").read_text()), time_limit=600, tolerance=0.2)
    for side in SIDES:
        found = getattr(result, side)
        assert [found.value, found.hedge_cost] == pytest.approx([black(100, 100, 0.2, "call")] * 2, abs=3e-3)
