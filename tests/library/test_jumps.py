"""The networks on payoffs with barriers, and the sweep that looks for their weak spots."""

import numpy as np
import pytest
import torch

import motbounds
from benchmarks import sweep
from motbounds.hedging.hedge import certify
from motbounds.payoffs import compile_payoff
from motbounds.solution.kernels.calibrated import tilted
from motbounds.solution.legs.two_dates import TwoDateLeg
from motbounds.solvers.lp.outcome import MeasuredCoupling
from motbounds.solvers.neural.calibration import calibrate
from motbounds.solvers.neural.game import NetworkSize, TwoDateGame
from tests import audit
from tests.cases import assert_matches, lognormal, request
from tests.oracle import grid_bounds, lognormal_grid
from tests.posing import transport_of

KNOCK_OUT = request("max(s2 - 1, 0) * (max(s1, s2) < 1.25)", [lognormal(maturity=0.5), lognormal()])


def test_a_tilt_keeps_each_row_a_martingale():
    steps, weights = np.array([[-1.0, 0.0, 1.0, 3.0]]), np.array([[0.5, 0.2, 0.2, 0.1]])
    tilt = np.array([[0.0, 2.0, -1.0, 1.0]])
    found, _ = tilted(steps, weights, tilt)
    assert (found.sum(), np.sum(found * steps)) == pytest.approx((1, 0), abs=1e-8)
    rest = (np.log(found / weights) - tilt)[0]
    np.testing.assert_allclose(np.polyval(np.polyfit(steps[0], rest, 1), steps[0]), rest, atol=1e-12)


@pytest.mark.parametrize("martingale", [True, False])
def test_the_last_layer_mends_the_marginal_and_moves_no_target(martingale):
    transport = transport_of({**KNOCK_OUT, "martingale": martingale})
    game = TwoDateGame(transport, [1.0], NetworkSize(5, 32, 32, 4), np.random.default_rng(0), torch.device("cpu"))
    for step in range(5):
        game.step(step / 5)
    kernels = game.kernel(0), calibrate(transport, game.potential.basis, game.kernel(0))
    before, after = (MeasuredCoupling.measure(transport, kernel) for kernel in kernels)
    assert after.miss < before.miss / 2
    np.testing.assert_array_equal(after.targets, before.targets)


@pytest.mark.slow
def test_networks_price_a_knock_out_call_and_their_maps_survive_storage():
    result = motbounds.price({**KNOCK_OUT, "solver": {"method": "neural"}})
    grid = np.union1d(lognormal_grid(lognormal(), 160), [1.0, 1.25 - 1e-6, 1.25 + 1e-6])
    found = grid_bounds(lambda a, b: np.maximum(b - 1, 0) * (np.maximum(a, b) < 1.25), KNOCK_OUT["marginals"], grid)
    # Every other node would drop one side of the barrier, so the grid's own estimate of its error is of no use.
    assert_matches(result.model_dump(), {**found, "uncertainty": 0.01 * (found["upper"] - found["lower"])}, value=0.01)
    legs = [result.extremal(side).two_dates for side in ("lower", "upper")]
    assert "calibrated_network" in [leg.kernel.kind for leg in legs]
    for leg in legs:
        assert TwoDateLeg.from_arrays(leg.arrays()).maps(None) == leg.maps(None)


def test_the_sweep_states_each_payoff_alike_in_both_forms():
    s1, s2 = 100 * np.exp(0.3 * np.random.default_rng(0).normal(size=(2, 500)))
    for index in range(96):
        trade = sweep.draw(0, index).trade
        np.testing.assert_allclose(compile_payoff(trade.expression)(s1, s2), trade.pays(s1, s2), atol=1e-12)


def test_the_sweep_reads_a_price_on_a_barrier_as_the_payoff_language_does():
    for index in range(48):
        trade = sweep.draw(0, index).trade
        for line in trade.breaks:
            s1 = np.full(5, 100.0)
            s2 = line(s1) * (1 + np.array([-1e-11, -3e-13, 0, 3e-13, 1e-11]))
            for path in ((s1, s2), (s2, s1)):
                np.testing.assert_allclose(compile_payoff(trade.expression)(*path), trade.pays(*path), atol=1e-12)


@pytest.mark.slow
def test_a_jump_does_not_keep_the_rest_of_the_grid_from_being_refined():
    """The default's value agrees with a hedge from a grid several times as fine."""
    asked = {**sweep.draw(4127, 34).request, "sides": ["upper"]}
    usual, fine = (motbounds.price({**asked, "solver": {"method": "lp", "tolerance": own}}) for own in (1e-2, 1e-3))
    assert usual.upper.converged and abs(usual.upper.value - fine.upper.hedge_cost) < 2e-3 * usual.scale


def test_a_potential_that_is_steep_at_a_jump_still_gives_a_cheap_hedge():
    transport = transport_of(request("s2 < 1.1", [lognormal(maturity=0.5), lognormal()]))
    y = transport.second.grid(40, transport.landmarks[1])
    jump = int(np.argmin(np.abs(y - 1.1)))
    potential = 1.0 * (np.arange(len(y)) < jump)
    potential[jump - 1] = 1e6  # It covers the payoff at the last target short of the jump, and not beyond.
    x = transport.first.grid(40)
    hedge = certify(transport, (y, potential), (x, 0 * x), 1e-3, lambda: False)
    assert hedge.cost < transport.second.law.weights(y) @ potential + 2e-3


def test_a_sample_at_the_top_of_both_dates_is_hedged_closely():
    result = motbounds.price({**sweep.draw(4127, 6).request, "solver": {"method": "lp"}})
    assert max(result.lower.gap, result.upper.gap) < 3e-3


@pytest.mark.slow
def test_the_sweep_reports_a_hedge_that_falls_short(monkeypatch):
    case, pays = sweep.draw(0, 2), audit.pays
    found = sweep.examine(case, {"method": "lp"})
    assert found.has_converged and found.is_safe
    monkeypatch.setattr(audit, "pays", lambda *given: pays(*given) - 0.01)
    assert not sweep.examine(case, {"method": "lp"}).is_safe
