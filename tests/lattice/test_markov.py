"""Networks of the date, the memory and the price, against the lattice's answers and independent references."""

from dataclasses import replace

import numpy as np
import pytest
import torch

import motbounds
from motbounds.payoffs import compile_path_payoff
from motbounds.solvers.lattice import method as lattice
from motbounds.solvers.lattice.axes import pose_lattice
from motbounds.solvers.lattice.grids import grid_of
from motbounds.solvers.lattice.levels import levels_of
from motbounds.solvers.markov import method
from motbounds.solvers.markov.game import StateGame
from tests.cases import SIDES
from tests.joint.support import assert_hedge_holds, pays, solve, stored
from tests.lattice.checker import Checker
from tests.lattice.references import REFERENCES, names
from tests.lattice.replies import Local
from tests.lattice.trades import TRADES
from tests.posing import planned

BARRIER = TRADES["up and out"]


def folder_of(name, **solver):
    ((_, route),) = planned({**TRADES[name].request, "solver": solver}).routes.values()
    return route.folder


@pytest.fixture(scope="module")
def barrier():
    return solve({**BARRIER.request, "sides": ["upper"]}, method="neural", tolerance=0.05, time_limit=300)


def test_they_take_only_what_names_the_method_and_no_count_of_maps():
    assert folder_of("asian", method="neural") == folder_of("asian with free dates", method="neural") == "markov"
    assert folder_of("asian") == folder_of("asian with free dates") == "lattice"
    assert folder_of("asian", method="neural", maps=8) == "paths"
    with pytest.raises(motbounds.MotboundsError, match="cannot honour assumptions"):
        folder_of("moves", method="neural")


def test_their_value_is_near_the_lattices_and_their_hedge_is_proved(barrier):
    exact = solve(BARRIER.request, method="lp")
    assert barrier.upper.converged and (barrier.upper.method, barrier.upper.guarantee) == ("neural", "pathwise")
    assert barrier.upper.value == pytest.approx(exact.upper.value, abs=0.05 * exact.scale)
    assert_hedge_holds(barrier, "upper", lambda paths: BARRIER.payoff(paths[..., 0]))


def test_the_hedge_is_a_network_that_can_be_checked_from_its_reply(barrier):
    extremal = stored(barrier, "upper")
    hedge, paths = extremal.hedge().legs[0].hedge, np.array(extremal.paths(200).paths)[..., None]
    memory = np.stack([compile_path_payoff(text, 3, 1)(paths) for text in hedge.memory], axis=1)
    z = ((paths - hedge.centre) / hedge.spread)[..., 0]
    total = hedge.cash + sum(
        np.maximum(z[:, [date]] @ layer.weights + layer.biases, 0) @ layer.outputs
        for date, layer in enumerate(hedge.static)
    )
    for date, layer in enumerate(hedge.delta):
        inputs = np.hstack([z[:, : date + 1], memory])[:, : len(layer.weights)]
        total += (inputs @ layer.weights + layer.biases) @ layer.outputs * np.diff(z)[:, [date]]
    np.testing.assert_allclose(pays(extremal, paths[..., 0]), total[:, 0], atol=1e-6)


def test_the_value_is_the_networks_own(monkeypatch):
    """A hedge that is said to cost more moves nothing but the gap, and maps that hardly train do not converge."""
    for name, value in {"_RUNS": ((0, 1),), "_STEPS": 20, "_STEPS_A_DATE": 0}.items():
        monkeypatch.setattr(method, name, value)
    asked, hedged = {**BARRIER.request, "sides": ["upper"]}, lattice.solve
    first = solve(asked, method="neural", tolerance=0.05, time_limit=300).upper

    def dearer(axes, task):
        found = hedged(axes, task)
        own = found.bounds["upper"]
        return replace(found, bounds={"upper": replace(own, value=0.0, hedge_cost=own.hedge_cost + 1)})

    monkeypatch.setattr(lattice, "solve", dearer)
    second = solve(asked, method="neural", tolerance=0.05, time_limit=300).upper
    assert (second.value, second.hedge_cost) == pytest.approx((first.value, first.hedge_cost + 1))
    assert not first.converged


@pytest.mark.parametrize("name", ["lookback with drift", "cliquet from today", "two registers", "atoms after a law"])
def test_maps_with_any_weights_are_a_martingale(name):
    axes = pose_lattice(planned({**TRADES[name].request, "solver": {"method": "lp"}}).problem)
    grid, rng = grid_of(axes, levels_of(axes)[0], axes.usual_paths), np.random.default_rng(0)
    game = StateGame(axes, grid, 1.0, axes.size, rng, torch.device("cpu"))
    for _ in range(3):
        game.step(0.0)
    chain, means = game.chain(), np.array([axes.forward])
    for link, mass in zip(chain.links, chain.flows, strict=True):
        assert mass.sum() == pytest.approx(1.0)
        assert link.moves @ link.prices == pytest.approx(means, rel=1e-9)
        means = (link.prices @ link.roundings) / link.roundings.sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["asian with free dates", "lookback with free forwards", "barrier with free dates"])
def test_with_free_dates_the_hedge_holds_and_the_paths_pay_the_model_price(name):
    api = Local(TRADES[name], method="neural")
    for side in api.sides:
        checker = Checker(TRADES[name], api, side)
        checker.check_hedge(10_000)
        checker.check_model(10_000)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in names("dates") if not name.endswith("_12")])
def test_the_references(name):
    """`python -m benchmarks.networks` has those of 12 dates too."""
    case = REFERENCES[name]
    result = solve(case["request"], method="neural", tolerance=0.05, time_limit=600)
    width = case["upper"] - case["lower"]
    for side, sign in SIDES.items():
        found = getattr(result, side)
        assert found.converged and found.value == pytest.approx(case[side], abs=0.05 * width)
        assert -case["uncertainty"] <= sign * (found.hedge_cost - case[side]) <= 0.1 * width
