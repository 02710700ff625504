"""The lattice's bounds against references, the program over paths, bumps, and hedges that can be written down."""

import numpy as np
import pytest

import motbounds
from motbounds.solvers.clock import Clock
from motbounds.solvers.lattice.axes import pose_lattice
from motbounds.solvers.lattice.method import solve
from motbounds.solvers.task import Task
from motbounds.spec.solver import Solver
from motbounds.tables import read_table
from tests.cases import SIDES, assert_matches, discrete, lognormal, request
from tests.lattice.checker import Checker
from tests.lattice.references import REFERENCES, files_of, names
from tests.lattice.replies import Local
from tests.lattice.test_automaton import DATES, Writer
from tests.lattice.trades import FREE, TRADES, asian, barrier, laws
from tests.market import support
from tests.oracle import call_prices
from tests.posing import planned

slow = pytest.mark.slow


def price(asked, datasets=None, progress=None, **solver):
    return motbounds.price({**asked, "solver": {"method": "lp", **solver}}, datasets=datasets, progress=progress)


def random_atoms(rng):
    """Each date's law spreads the one before onto a few whole numbers, so the laws are in convex order."""
    points, weights, marginals = np.array([100.0]), np.ones(1), []
    for date in range(DATES):
        ends = [points[0] - rng.integers(1, 3), points[-1] + rng.integers(1, 3)]
        targets = np.union1d(ends, rng.integers(ends[0], ends[1], 1 + date // 2))
        left = np.searchsorted(targets, points, side="right") - 1
        across, wide = (points - targets[left]) / np.diff(targets)[left], rng.uniform(0.05, 0.4)
        masses = np.bincount([*left, *(left + 1)], [*(weights * (1 - across)), *(weights * across)], len(targets))
        masses *= 1 - wide
        masses[[0, -1]] += wide * np.array([ends[1] - 100, 100 - ends[0]]) / (ends[1] - ends[0])
        points, weights = targets[masses > 0], masses[masses > 0]
        marginals.append(discrete(points, weights))
    return marginals


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=slow) for seed in range(3, 30))])
def test_random_problems_on_atoms_agree_with_the_program_over_paths(seed):
    asked = request(Writer(seed).payoff()[0], random_atoms(np.random.default_rng(seed)))
    exact, settings = price(asked), Solver(method="lp", tolerance=1e-4)
    assert all(leg.hedge.kind != "lattice" for leg in exact.extremal("upper").hedge().legs)
    task = Task(list(SIDES), settings, "cpu", Clock(settings.time_limit), {})
    for side, found in solve(pose_lattice(planned(asked).problem), task).bounds.items():
        true = getattr(exact, side).value
        assert abs(found.value - true) <= 1e-4 * exact.scale, asked
        assert -1e-7 * (exact.scale + abs(true)) <= SIDES[side] * (found.hedge_cost - true) <= 1e-4 * exact.scale, asked


@slow
@pytest.mark.parametrize("name", names("dates_on_atoms"))
def test_references_on_atoms(name):
    result = price(REFERENCES[name]["request"], tolerance=1e-4)
    assert_matches(result.model_dump(), REFERENCES[name], value=1e-4, hedge=1e-4)


@slow
@pytest.mark.parametrize("name", names("dates", "quoted_dates"))
def test_references(name):
    case = REFERENCES[name]
    result = price(
        case["request"], {key: read_table(support.market_file(file)) for key, file in files_of(case).items()}
    )
    assert result.lower.guarantee == result.upper.guarantee == "pathwise"
    assert_matches(result.model_dump(), case, value=0.01, hedge=0.01)


@slow
@pytest.mark.parametrize("trade", [asian, barrier])
def test_sensitivities_agree_with_bumps(trade):
    """All the volatilities move together, and then the last forward alone."""

    def priced(volatility=0.2, forward=103.0):
        forwards = (101.0, 102.0, forward)
        return price(trade([lognormal(f, volatility, (t + 1) / 3) for t, f in enumerate(forwards)]).request)

    base = priced()
    for name, middle, step, dates in (("volatility", 0.2, 0.01, slice(None)), ("forward", 103.0, 1.0, slice(2, 3))):
        down, up = (priced(**{name: middle + way * step}) for way in (-1, 1))
        for side in SIDES:
            change = getattr(up, side).value - getattr(down, side).value
            slope = sum(each[name] for each in getattr(base, side).sensitivities[dates])
            assert 2 * step * slope == pytest.approx(change, rel=0.05, abs=0.005 * base.scale), (name, side)


@pytest.fixture(scope="module", params=[3, pytest.param(12, marks=slow)])
def cut_short(request):
    trade = asian(laws(request.param))
    return trade, Local(trade, time_limit=0.01, tolerance=1e-3)


def test_a_run_that_is_cut_short_is_proved(cut_short):
    trade, api = cut_short
    assert not api.result["upper"]["converged"]
    for side in SIDES:
        Checker(trade, api, side).check_hedge(3000)


def test_a_run_that_is_cut_short_is_no_worse_than_a_strip_of_calls(cut_short):
    trade, api = cut_short
    strip = np.mean([call_prices(law, np.array([100.0]))[0] for law in trade.request["marginals"]])
    assert api.result["lower"]["hedge_cost"] >= 0
    assert api.result["upper"]["hedge_cost"] <= strip * (1 + 1e-6)


def test_a_listener_can_cancel_a_solve():
    class CancelledError(Exception):
        pass

    fractions = []

    def listen(progress):
        fractions.append(progress.fraction)
        if len(fractions) > 3:
            raise CancelledError

    with pytest.raises(CancelledError):
        price(TRADES["two registers"].request, progress=listen, tolerance=1e-6)
    assert fractions == sorted(fractions) and 0 < fractions[-1] < 0.9


@pytest.mark.parametrize(("trade", "most"), [(asian, 60), (barrier, 260)])
def test_the_limit_on_dates_is_stated(trade, most):
    def asked(dates):
        return {**trade([FREE] * (dates - 1) + [lognormal(100)]).request, "solver": {"method": "lp"}}

    assert [route.folder for _, route in planned(asked(most)).routes.values()] == ["lattice"]
    with pytest.raises(motbounds.MotboundsError, match=str(most)) as refused:
        planned(asked(most + 1))
    assert refused.value.pointer == "/marginals"


@slow
def test_a_barrier_with_free_dates_converges():
    """Its lower bound holds large positions, which move far from one lattice to the next."""
    marginals = [lognormal(100, 0.2, date / 24) if date % 6 == 0 else FREE for date in range(1, 25)]
    result = price(barrier(marginals, level=130.0).request)
    assert result.lower.converged and result.upper.converged
