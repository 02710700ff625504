"""Follows the smoothed dual's minimum as the softness falls, by damped Newton steps."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from motbounds.arrays import Floats
from motbounds.solvers.lattice.smoothed import Model, SmoothedDual

log = logging.getLogger(__name__)

COOLING = 3.0  # The softness falls by this factor at a time. Both 2 and 5 took more steps in all.
_MOST_STEPS = 30  # At one softness.
_PRUNING = 3e-4  # The Hessian need only be rough, and its cost is in proportion to the moves that are kept.
_MISPLACED = 3e-2  # The mass that a date's model may put on the wrong knots, on the way.
_CENTRED = 0.01  # In softnesses: what a step may still promise. What is left undone is dearer to mend once colder.
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 1e-4
_PATIENCE = 12  # Steps after which a stage counts as slow. Easing the damping sooner cost more than it saved.
# The mass that a final model may misplace, over its gap in the payoff's sizes. No finer level mends an exact lattice's.
_MASS_A_GAP = {False: 20.0, True: 2.0}
_TRIALS = 10  # Each five times as damped as the last.
_LEAST_SOFTNESS = 0.01  # As a share of the gap wanted. Softer stages than this gain nothing and lose precision.


@dataclass(frozen=True)
class Stage:
    """`value` is the model's, less `mispricing`, which is what it gains by missing the market.

    `misplaced` is the mass a date that it has on the wrong knots.
    """

    softness: float
    position: Floats
    value: float
    mispricing: float
    misplaced: float


class Newton:
    def __init__(self, dual: SmoothedDual, is_late: Callable[[], bool]) -> None:
        self._dual, self._is_late = dual, is_late
        self._damping = _FIRST_DAMPING
        self._cost = np.inf
        self.stages: list[Stage] = []

    def anneal(self, position: Floats, softness: float, gap: float, least: float) -> Stage:
        """Cools until the position's true cost on the lattice is within about `gap` of the least, and returns the
        cheapest stage, which is the last of `stages`. A cost below `least` shows that no model meets the market.
        """
        stages, costs = self.stages, [np.inf]
        while True:
            last = self.settle(position, softness, _MISPLACED, np.inf)
            if self._is_late() and not stages:
                stages.append(last)
            cost = np.inf if self._is_late() else self._dual.true_cost(last.position, softness)
            log.debug("%+.0f true cost %.7f", self._dual.sign, cost)
            if cost >= costs[-1]:
                return stages[-1]
            stages.append(last)
            self._cost = cost
            # The cost's excess is in proportion to the softness, so half of its last fall is still to come.
            excess = min(abs(cost - last.value) + abs(last.mispricing) / 4, (costs[-1] - cost) / (COOLING - 1))
            if excess <= gap or cost < least or softness * len(self._dual.axes.dates) < _LEAST_SOFTNESS * gap:
                return last
            costs.append(cost)
            # The minimum is nearly linear in the softness.
            softness, position = softness / COOLING, last.position + (last.position - stages[-2:][0].position) / COOLING

    def finish(self, gap: float, is_exact: bool) -> Stage:
        """A model whose price is within about `gap` of the best. The warmest stage that will do settles soonest."""
        settled = [own for own in self.stages if own.misplaced < _MISPLACED] or self.stages
        wanted = min(settled[-1].value, self._cost) - gap
        close = [own for own in settled if own.value - abs(own.mispricing) / 20 >= wanted]
        stage = (close or settled[-1:])[0]
        misplaced = min(_MISPLACED / 4, _MASS_A_GAP[is_exact] * gap / self._dual.axes.size)
        return self.settle(stage.position, stage.softness, misplaced, gap)

    def settle(self, position: Floats, softness: float, misplaced: float, mispricing: float) -> Stage:
        """Steps until the model misses the market by no more than this mass a date, and this much in price."""
        dual, instruments = self._dual, self._dual.instruments
        dates = sum(span.stop > span.start for span in instruments.dates)

        def objective(trial: Floats) -> float:
            return instruments.smoothed(trial, softness)[0] + dual.start_value(trial, softness)

        dual.refresh()
        cost, promised = objective(position), np.inf
        before, restraint = np.zeros(len(position)), np.ones(len(position))
        for count in range(_MOST_STEPS + 1):
            model = dual.model(_PRUNING)
            _, prices = instruments.smoothed(position, softness)
            gradient = prices - model.prices
            error = np.abs(gradient / instruments.units).sum() / dates
            stage = self._stage(position, softness, model, error)
            is_met = error < misplaced and (promised < _CENTRED * softness or error < misplaced / 100)
            if (is_met and abs(stage.mispricing) <= mispricing) or count == _MOST_STEPS or self._is_late():
                break
            hessian = dual.hessian(model, self._is_late)
            if len(instruments.bids):
                hessian += instruments.curvature(position, softness, model.prices).toarray()
            # Where a mass is exponentially small, so is its curvature. Damping by the gradient keeps the step
            # there to a few times the softness, and fades as the minimum nears.
            weights = np.abs(gradient) * instruments.units + 1e-3 * error * instruments.masses
            if count >= _PATIENCE:
                # A knot that is pushed the same way step after step has far to go, and is let off more and more.
                restraint *= np.where(
                    gradient * before > 0.5 * before**2, 0.4, np.where(gradient * before < 0, 3.0, 1.0)
                )
                restraint = restraint.clip(1e-3, 1.0)
            weights, before = weights * restraint, gradient
            weights = (weights + 1e-12 * instruments.units**2) / softness
            for tried in range(_TRIALS):
                if self._is_late():
                    return stage
                step = _step(hessian, self._damping * weights, gradient)
                promised, trial = -float(gradient @ step + step @ hessian @ step / 2), objective(position + step)
                rounding = 1e-14 * abs(cost) + 1e-6 * softness * len(instruments.dates)
                ratio = (cost - trial + rounding) / (promised + rounding)
                if ratio <= 0.05 and not tried and dual.skips_rows:
                    # Rows that the last step brought mass to were only estimated, and so was the cost to beat.
                    estimated, cost = cost, objective(position)
                    if cost - estimated > promised / 2:
                        break
                self._damping *= 0.25 if ratio > 0.7 else 1.0 if ratio > 0.3 else 2.0 if ratio > 0.05 else 5.0
                self._damping = max(self._damping, _LEAST_DAMPING)
                if ratio > 0.05:
                    position, cost = position + step, trial
                    break
            else:
                self._damping = _FIRST_DAMPING
                break
        log.debug(
            "%+.0f softness %.1e: %d steps, error %.1e, %s",
            dual.sign,
            softness,
            count,
            error,
            (stage.value, stage.mispricing),
        )
        return stage

    def _stage(self, position: Floats, softness: float, model: Model, misplaced: float) -> Stage:
        mispricing = self._dual.instruments.mispricing(position, model.prices)
        return Stage(softness, position, model.value - mispricing, mispricing, misplaced)


def _step(hessian: Floats, damping: Floats, gradient: Floats) -> Floats:
    # The Hessian is a difference of large terms, so a share of its diagonal goes with the damping.
    for rounding in np.geomspace(1e-11, 1.0, 5):
        system = hessian.copy()
        system.flat[:: len(system) + 1] += damping + rounding * np.abs(hessian.diagonal())
        try:
            return -cho_solve(cho_factor(system.T, True, True, False), gradient, check_finite=False)
        except np.linalg.LinAlgError:
            continue
    return -gradient / (damping + np.abs(hessian.diagonal()))
