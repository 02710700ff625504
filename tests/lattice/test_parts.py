"""Parts of the lattice solver whose faults would only loosen a bound, which the checker cannot see."""

from dataclasses import replace
from functools import reduce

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
from motbounds.solvers.lattice.strikes import first_strikes
from tests.lattice.trades import TRADES
from tests.market import support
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


def quoted_asian():
    """Three free fixings, each a little before a listed expiry, with a forward that falls."""
    terms = {f"2027-0{3 * quarter}-19": (quarter / 4, 100 - quarter / 2, 1.0) for quarter in (1, 2, 3)}
    quotes = support.black_quotes(np.arange(50.0, 170.0, 2.0), 0.1, [0.2] * 3, terms)
    marginals = []
    for expiry, (_, forward, _) in terms.items():
        listed = {"type": "quotes", "dataset": "chain", "expiry": expiry, "forward": forward, "discount_factor": 1.0}
        marginals += [{"type": "free", "forward": forward + 0.05}, listed]
    asked = {"payoff": "max((s1 + s3 + s5) / 3 - 101, 0)", "marginals": marginals, "solver": {"method": "lp"}}
    return pose_lattice(planned(asked, {"chain": support.read(support.as_csv(quotes))}).problem)


def test_on_quotes_a_price_can_stay_put_and_end_on_an_asians_strike():
    axes = quoted_asian()
    grid = grid_of(axes, levels_of(axes)[1], axes.usual_paths)
    shared = reduce(np.intersect1d, grid.prices)
    means = shared * np.mean([axis.growth for axis in axes.dates[::2]])
    assert np.sum(np.abs(shared - axes.forward) < axes.spread) > 15
    assert np.abs(means - 101).min() < 1e-9


def test_the_first_strikes_keep_a_model_nearer_the_other_quotes_than_even_ones_do():
    axis = quoted_asian().dates[1]
    asks = axis.marginal.quotes.bands.high

    def miss(knots):
        return (np.interp(axis.strikes, knots, np.interp(knots, axis.strikes, asks)) - asks).max()

    chosen = first_strikes(axis, 10).knots
    assert len(chosen) == 12
    assert miss(chosen) < miss(np.linspace(*axis.strikes[[0, -1]], 12)) / 3


def test_a_lattice_too_coarse_for_the_quotes_does_not_spoil_the_next():
    axes = quoted_asian()
    allowed, levels = 0.01 * axes.size, levels_of(axes)
    spoilt, fresh = Side(axes, 1.0, 0), Side(axes, 1.0, 0)
    spoilt.optimise(levels[0], allowed, lambda: False, lambda: False)
    spoilt.optimum = replace(spoilt.optimum, is_feasible=False, stages=[])
    spoilt._paths = fresh._paths
    for side in (spoilt, fresh):
        side.optimise(levels[0], allowed, lambda: False, lambda: False)
    assert spoilt.optimum.last.value == fresh.optimum.last.value
