"""Parts of the lattice solver whose faults would only loosen a bound, which the checker cannot see."""

import numpy as np
import pytest

from motbounds.payoffs.automaton import as_function_of_sum, evaluate
from motbounds.solvers.lattice import threads
from motbounds.solvers.lattice.axes import pose_lattice
from motbounds.solvers.lattice.grids import grid_of
from motbounds.solvers.lattice.levels import levels_of
from motbounds.solvers.lattice.returns import favoured_return
from motbounds.solvers.lattice.shapes import shapes_on
from motbounds.solvers.lattice.side import Side
from motbounds.solvers.lattice.smoothed import SmoothedDual
from tests.lattice.trades import TRADES
from tests.posing import planned

KNOTS, PRICES = np.array([0.0, 1.0, 2.5, 3.5, 5.0, 6.0, 7.0]), np.linspace(0, 7, 57)


def axes_of(name):
    return pose_lattice(planned({**TRADES[name].request, "solver": {"method": "lp"}}).problem)


def test_a_curved_position_follows_a_parabola_on_each_side_of_a_corner():
    def position(x):
        return (x - 1) ** 2 + 5 * np.abs(x - 3.5)

    assert shapes_on(PRICES, KNOTS, np.array([3.5])) @ position(KNOTS) == pytest.approx(position(PRICES))
    assert shapes_on(PRICES, KNOTS) @ position(KNOTS) == pytest.approx(np.interp(PRICES, KNOTS, position(KNOTS)))


@pytest.mark.parametrize(("sign", "ratio"), [(1.0, 1.06), (-1.0, 0.95)])
def test_a_cliquets_lattice_can_move_by_the_cap_or_the_floor(sign, ratio):
    axes = axes_of("cliquet")
    grid = grid_of(axes, levels_of(axes)[1], axes.usual_paths, favoured_return(axes, sign))
    starts = grid.prices[1][np.abs(grid.prices[1] - 100) < 15]
    assert len(starts) > 10 and np.abs(ratio * starts[:, None] - grid.prices[2]).min(axis=1).max() < 1e-6


def test_a_last_payment_is_split_into_its_sum_and_the_rest():
    (cash,) = axes_of("cliquet with a global cap").automaton.dates[-1][0][0].cash
    variables = np.random.default_rng(0).uniform([[-0.1], [0], [95], [95]], [[0.1], [0], [105], [105]], (4, 200))
    inner, outer = as_function_of_sum(cash)
    assert evaluate(outer, [evaluate(inner, variables)]) == pytest.approx(evaluate(cash, variables))
    assert as_function_of_sum(axes_of("lookback").automaton.dates[-1][0][0].cash[0]) is None


def test_pruning_a_model_keeps_its_marginals():
    axes = axes_of("asian")
    dual = SmoothedDual(axes, grid_of(axes, levels_of(axes)[1], axes.usual_paths), 1.0)
    dual.start_value(np.zeros(dual.instruments.count), 10 * axes.size)
    whole, pruned = (dual.model(pruning).chain for pruning in (0.0, 0.01))
    assert len(pruned.links[-1].p) < len(whole.links[-1].p) / 2
    spreads = [chain.flows[-1] @ np.abs(chain.links[-1].prices - 100) for chain in (whole, pruned)]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.02)


@pytest.mark.parametrize("name", ["asian", "cliquet from today"])
def test_a_proof_is_the_same_however_its_lines_are_shared_out(name, monkeypatch):
    axes = axes_of(name)
    side, level = Side(axes, -1.0, 0), levels_of(axes)[0]._replace(proof_cells=40, proof_nodes=30)
    side.optimise(level, axes.size, lambda: False, lambda: False)
    side.certify(0.01 * axes.size, lambda: False)
    costs = []
    for least_work in (10**12, 1):
        monkeypatch.setattr(threads, "_LEAST_WORK", least_work)
        costs.append(side.proved(axes, side.hedge.holdings, level, lambda: False).cost)
    assert costs[1] == pytest.approx(costs[0], abs=1e-12)
