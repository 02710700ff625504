"""The `lp` method against the references, and against HiGHS on random atoms."""

import numpy as np
import pytest
import torch
from scipy.optimize import nnls
from scipy.stats import norm

import motbounds
from benchmarks.speed import on_lognormal_atoms
from motbounds.solvers.lp import cutting, interior, iterative, loops, pairs
from motbounds.solvers.lp.couplings import left_curtain
from motbounds.solvers.lp.cutting import ALL_PAIRS
from motbounds.solvers.lp.schur import Schur
from tests import audit
from tests.cases import REFERENCES, SIDES, assert_matches, discrete, names, request
from tests.oracle import highs_bounds

PAYOFFS = {
    "abs(s2 - s1)": lambda a, b: np.abs(b - a),
    "clip(s2 - 1.1 * s1, -0.2, 0.3)": lambda a, b: np.clip(b - 1.1 * a, -0.2, 0.3),
    "s2 > s1": lambda a, b: 1.0 * (b > a),
    "s1 * s2**2 - max(s1, s2)": lambda a, b: a * b**2 - np.maximum(a, b),
    "exp(-(s1 * s2)**2)": lambda a, b: np.exp(-((a * b) ** 2)),
    "exp(s1 + s2)": lambda a, b: np.exp(a + b),
}


def random_laws(rng, count):
    """The second law comes from a martingale step, so the two are in convex order. Some points stay put."""
    x, p = np.round(rng.normal(size=count), 2), rng.dirichlet(np.full(count, 0.7))
    down, up = np.round(rng.uniform(0.01, 1, (2, count)), 2)
    moving = rng.choice([0.0, 0.5, 1.0], count, p=[0.2, 0.2, 0.6])
    moving[0] = 1
    y = np.round(np.concatenate([x - down, x + up, x]), 2)
    return x, p, y, np.concatenate([p * moving * up / (up + down), p * moving * down / (up + down), p * (1 - moving)])


def check(payoff, x, p, y, q, martingale=True, scale=1.0):
    case = highs_bounds(PAYOFFS[payoff], x, p, y, q, martingale)
    case = {key: scale * value for key, value in case.items()}
    asked = request(f"{scale} * ({payoff})", [discrete(x, p), discrete(y, q)], martingale=martingale)
    result = motbounds.price(asked)
    assert result.method == "lp"
    assert_matches(result.model_dump(), case, value=1e-6, hedge=1e-6)
    for side, sign in SIDES.items():
        hedge = result.extremal(side).hedge().model_dump()
        s1, s2 = x[p > 0, None], y[None, q > 0]
        assert np.min(sign * (audit.pays(hedge, s1, s2) - scale * PAYOFFS[payoff](s1, s2))) >= 0
        repriced = audit.cost(hedge, asked["marginals"])
        assert repriced == pytest.approx(getattr(result, side).hedge_cost, abs=1e-7 * result.scale)


@pytest.mark.parametrize("seed", [*range(20), *(pytest.param(n, marks=pytest.mark.slow) for n in range(20, 200))])
def test_random_atoms(seed):
    rng = np.random.default_rng(seed)
    count = rng.choice([5, 12, 30, 90] if seed >= 20 else [5, 12, 30])
    check(list(PAYOFFS)[seed % 5], *random_laws(rng, count), martingale=seed % 4 > 0)


def test_more_atoms_than_are_solved_whole():
    check("abs(s2 - s1)", *random_laws(np.random.default_rng(1), 95))


@pytest.mark.parametrize("martingale", [pytest.param(True, marks=pytest.mark.slow), False])
def test_a_twisted_cost_on_more_atoms_than_are_solved_whole(martingale):
    x, p, y, q = random_laws(np.random.default_rng(4), 110)
    assert len(np.unique(x)) * len(np.unique(y[q > 0])) > ALL_PAIRS
    check("exp(s1 + s2)", x, p, y, q, martingale)


@pytest.mark.parametrize("seed", range(5))
def test_the_left_curtain_has_room_for_a_martingale(seed):
    x, p, y, q = random_laws(np.random.default_rng(seed), 40)
    (x, row), (y, knot) = np.unique(x, return_inverse=True), np.unique(y, return_inverse=True)
    p, q = np.bincount(row, p), np.bincount(knot, q)
    row, knot = left_curtain(x, p, y, q)
    by_row = row == np.arange(len(x))[:, None]
    sums = np.vstack([by_row, by_row * (y[knot] - x[row]), knot == np.arange(len(y))[:, None]])
    assert len(row) <= 2 * (len(x) + len(y))
    assert nnls(sums, np.concatenate([p, 0 * p, q]))[1] < 1e-9


@pytest.mark.parametrize(("martingale", "knots_an_iteration"), [(True, 1), (False, 1), (True, 1000)])
def test_conjugate_gradients_and_their_hand_over_to_factoring_agree_with_highs(
    monkeypatch, martingale, knots_an_iteration
):
    monkeypatch.setattr(interior, "_MANY_KNOTS", 10)
    monkeypatch.setattr(iterative, "_COARSE_KNOTS", 20)
    monkeypatch.setattr(iterative, "_KNOTS_AN_ITERATION", knots_an_iteration)
    solved, solve = [], iterative.IterativeNewton.solve
    monkeypatch.setattr(iterative.IterativeNewton, "solve", lambda *given: (solve(*given), solved.append(1))[0])
    check("clip(s2 - 1.1 * s1, -0.2, 0.3)", *random_laws(np.random.default_rng(2), 30), martingale)
    assert (len(solved) > 10) == (martingale and knots_an_iteration == 1)


def test_compiling_ahead_leaves_a_solve_nothing_to_compile(monkeypatch):
    iterative.compile_loops()
    monkeypatch.setattr(interior, "_MANY_KNOTS", 10)
    check("abs(s2 - s1)", *random_laws(np.random.default_rng(2), 30))
    assert [len(loop.signatures) for loop in (loops.conjugate_gradients, loops.follow, loops.two_levels)] == [1, 1, 1]


def test_conjugate_gradients_solve_the_factored_system_when_targets_lie_between_knots():
    rng, cpu, knots = np.random.default_rng(0), torch.device("cpu"), np.sort(np.random.default_rng(1).random(600))
    row, knot = np.repeat(np.arange(200), 30), rng.integers(599, size=6000)
    share = rng.random(6000) * (rng.random(6000) < 0.3)
    step = np.interp(knot + share, np.arange(600), knots) - row / 200
    ratio, pull, proximal, drift, *required = (torch.tensor(rng.random(n)) for n in (6000, 6000, 600, *[200] * 3, 600))
    program = interior.PairProgram(row, knot, share, step, step, np.ones(200), np.ones(600), None, None, knots)
    factored = interior._Newton(
        interior._Operators(program, cpu), Schur(row, knot, share, 600, cpu), ratio, proximal, drift
    )
    iterated = iterative.IterativeNewton(iterative.Layout(row, knot, share, step, knots), ratio, proximal, drift, 1e-9)
    for found, expected in zip(iterated.solve(pull, required)[0], factored.solve(pull, required)[0], strict=True):
        assert found.numpy() == pytest.approx(expected.numpy(), abs=1e-7)


@pytest.mark.parametrize("name", ["clipped return", "barrier"])
def test_a_round_that_is_cut_short_is_never_the_answer(monkeypatch, name):
    asked = on_lognormal_atoms(name, 300)
    exact = motbounds.price(asked)
    monkeypatch.setattr(pairs, "_LARGE", 80_000)
    monkeypatch.setattr(cutting, "_SHORT", -1.0)
    monkeypatch.setattr(cutting, "_REVIEW_GAPS", 100)
    rounds, optimise = [], cutting.optimise
    monkeypatch.setattr(cutting, "optimise", lambda *given: (rounds.append(optimise(*given)), rounds[-1])[1])
    result = motbounds.price(asked)
    assert sum(each.is_cut_short for each in rounds) == 2 and not rounds[-1].is_cut_short
    for side, sign in SIDES.items():
        found, bound = getattr(result, side), getattr(exact, side).value
        assert (
            found.converged
            and -1e-6 <= sign * (found.hedge_cost - bound) / (exact.upper.value - exact.lower.value) < 1e-3
        )


def test_the_maps_of_a_barrier_on_many_atoms_are_a_narrow_table():
    """Every target is as good for the lowest atom, which must not take a pair to each."""
    result = motbounds.price({**on_lognormal_atoms("barrier", 1500), "sides": ["upper"]})
    assert result.upper.converged and len(result.extremal("upper").maps().targets[0]) < 300


def test_a_cost_with_many_optimal_couplings_needs_few_rounds(monkeypatch):
    monkeypatch.setattr(cutting, "_MOST_ROUNDS", 4)
    scores = norm.ppf((np.arange(500) + 0.5) / 500)
    laws = [discrete(np.exp(spread * scores) / np.exp(spread * scores).mean()) for spread in (0.2, 0.245)]
    result = motbounds.price(request("clip(s2 / s1 - 1, -0.05, 0.1)", laws, solver={"tolerance": 1e-5}))
    assert result.lower.converged and result.upper.converged


@pytest.mark.parametrize("scale", [1e-9, 1e12])
def test_a_payoff_of_any_size(scale):
    check("abs(s2 - s1)", *random_laws(np.random.default_rng(2), 25), scale=scale)


def test_tiny_weights():
    x, p, y, q = random_laws(np.random.default_rng(3), 25)
    far = np.array([-9.0, -6.0, 6.0, 9.0])
    check(
        "abs(s2 - s1)", np.append(x, far[1:3]), np.append(p, [1e-15] * 2), np.append(y, far), np.append(q, [1e-14] * 4)
    )


def test_call_prices_that_touch():
    """No mass can cross 0, so the two halves are separate problems."""
    x, y = np.array([-2.5, -1.5, 1.0, 3.0]), np.array([-4.0, -2.0, 0.0, 1.0, 3.0, 4.0])
    check("s1 * s2**2 - max(s1, s2)", x, np.full(4, 0.25), y, np.array([1.5, 1, 2.5, 1, 1, 1]) / 8)


@pytest.mark.slow
@pytest.mark.parametrize("name", names("one_asset", "transport"))
def test_references_to_a_fine_tolerance(name):
    case = REFERENCES[name]
    result = motbounds.price({**case["request"], "solver": {"method": "lp", "tolerance": 5e-4, "time_limit": 60}})
    has_width = case["lower"] != case["upper"]
    assert_matches(result.model_dump(), case, value=5e-4, hedge=2e-3 if has_width else 1e-2)
