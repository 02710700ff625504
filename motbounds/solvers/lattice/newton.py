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
FIRST_SOFTNESS = 0.1  # In the payoff's sizes. The reference model is then nearly the answer.
_MOST_STEPS = 60  # At one softness.
# A start that has not settled after so many steps is far from the minimum, and a step covers only some softnesses.
_FIRST_STEPS, _REHEATING = 20, COOLING**2
_TRENDS = (0.0, 0.5, 1.0)  # The shares of the last stage's change by which the next may start ahead.
_PRUNING = 1e-3  # The Hessian need only be rough, and its cost is in proportion to the moves that are kept.
_MISPLACED = 3e-2  # The mass that a date's model may put on the wrong knots, on the way.
# What a step may still promise, and what the model may still gain by missing the market, as shares of the softness
# or of half the gap wanted, whichever is more. What is left undone is dearer to mend once colder.
_CENTRED, _MISPRICED = 0.05, 1.0
_FIRST_DAMPING, _LEAST_DAMPING = 0.3, 1e-4
# Steps after which a stage counts as slow, and the least share of its damping that a knot then keeps.
_PATIENCE, _LEAST_RESTRAINT = 4, 0.03
_STARVED, _CAUTION = 1.5, 0.7  # The log of the mass that a knot wants over what it has, and the share of its curvature.
# The mass that a final model may misplace, over its gap in the payoff's sizes. No finer level mends an exact lattice's.
_MASS_A_GAP = {False: 20.0, True: 2.0}
_FINISHES = 3  # The second nearly always finds nothing left to do.
# In the payoff's sizes, and in softnesses a date. A cost so far below any model's shows an arbitrage. Going on would
# only make the position dwarf the forfeit by which the proof rules a path out.
_HOPELESS = 20.0
_TRIALS = 10  # Each five times as damped as the last.
_LEAST_SOFTNESS = 0.01  # As a share of the gap wanted. Softer stages than this gain nothing and lose precision.


@dataclass(frozen=True)
class Stage:
    """`value` is the model's, less `mispricing`, which is what it gains by missing the market.

    `misplaced` is the mass a date that it has on the wrong knots, after so many `steps` at this softness.
    """

    softness: float
    position: Floats
    value: float
    mispricing: float
    misplaced: float
    steps: int


class Newton:
    def __init__(self, dual: SmoothedDual, is_late: Callable[[], bool]) -> None:
        self._dual, self._is_late = dual, is_late
        self._damping, self._promised = _FIRST_DAMPING, np.inf
        self._cost, self._gap, self._least = np.inf, 0.0, -np.inf
        self.stages: list[Stage] = []

    def anneal(self, position: Floats, softness: float, gap: float, least: float) -> Stage:
        """Cools until the position's true cost on the lattice is within about `gap` of the least, and returns the
        cheapest stage. A cost below `least` shows that no model meets the market.
        """
        self._gap, self._least = gap, least
        dual, last, costs = self._dual, self._first(position, softness), []
        while True:
            costs.append(np.inf if self._is_late() else dual.true_cost(last.position, last.softness))
            log.debug("%+.0f true cost %.7f", dual.sign, costs[-1])
            if self.stages and costs[-1] == np.inf:
                break
            self.stages.append(last)
            self._cost = min(costs)
            # The cost's excess is in proportion to the softness, so half of its last fall is still to come. One fall
            # can be small by chance, where a knot with next to no mass has yet to settle.
            falls = -np.diff(costs[-3:])[::-1] / [1.0, COOLING][: len(costs) - 1]
            to_come = falls.max() / (COOLING - 1) if len(falls) > 1 else np.inf
            excess = min(abs(self._cost - last.value) + abs(last.mispricing) / 4, to_come)
            is_frozen = last.softness * len(dual.axes.dates) < _LEAST_SOFTNESS * gap
            if excess <= gap or not least <= costs[-1] < np.inf or is_frozen:
                break
            last = self._centre(self._predicted(), last.softness / COOLING)
        return self.stages[int(np.argmin(costs))]

    def finish(self, gap: float, is_exact: bool) -> Stage:
        """A model whose price is within about `gap` of the best. The warmest stage that will do settles soonest."""
        settled = [own for own in self.stages if own.misplaced < _MISPLACED] or self.stages
        wanted = min(settled[-1].value, self._cost) - gap
        close = [own for own in settled if own.value - abs(own.mispricing) / 20 >= wanted]
        stage = (close or settled[-1:])[0]
        misplaced = min(_MISPLACED / 4, _MASS_A_GAP[is_exact] * gap / self._dual.axes.size)
        # Rows that a search skips drift from their estimates, and each call first works them all out again.
        for _ in range(_FINISHES if self._dual.skips_rows else 1):
            stage = self._settle(stage.position, stage.softness, misplaced, gap / 2, centred=np.inf)
            if not stage.steps:
                break
        return stage

    def _first(self, position: Floats, softness: float) -> Stage:
        while softness * COOLING < FIRST_SOFTNESS * self._dual.axes.size:
            stage = self._centre(position, softness, _FIRST_STEPS)
            if stage.steps < _FIRST_STEPS or abs(stage.mispricing) <= _MISPRICED * self._unit(softness):
                return stage
            position, softness = stage.position, softness * _REHEATING
        return self._centre(position, softness)

    def _centre(self, position: Floats, softness: float, most_steps: int = _MOST_STEPS) -> Stage:
        """Settles as closely as a stage on the way need be."""
        return self._settle(position, softness, _MISPLACED, _MISPRICED * self._unit(softness), most_steps)

    def _unit(self, softness: float) -> float:
        return max(softness, self._gap / 2)

    def _predicted(self) -> Floats:
        """The minimum is nearly linear in the softness, except where a holding changes from bought to sold."""
        last = self.stages[-1]
        if len(self.stages) < 2:
            return last.position
        trend = (last.position - self.stages[-2].position) / COOLING
        starts = (last.position + share * trend for share in _TRENDS)
        return min(starts, key=lambda start: self._objective(start, last.softness / COOLING))

    def _objective(self, position: Floats, softness: float) -> float:
        return self._dual.instruments.smoothed(position, softness)[0] + self._dual.start_value(position, softness)

    def _settle(
        self,
        position: Floats,
        softness: float,
        misplaced: float,
        mispricing: float,
        most_steps: int = _MOST_STEPS,
        centred: float = _CENTRED,
    ) -> Stage:
        """Steps until the model misses the market by no more than this mass a date, and this much in price."""
        dual, instruments = self._dual, self._dual.instruments
        dates = sum(span.stop > span.start for span in instruments.dates)
        dual.refresh()
        cost, self._promised = self._objective(position, softness), np.inf
        before, restraint = np.zeros(len(position)), np.ones(len(position))
        self._damping = min(self._damping, 1.0)
        for steps in range(most_steps + 1):
            model = dual.model(_PRUNING)
            gradient = instruments.smoothed(position, softness)[1] - model.prices
            error = np.abs(gradient / instruments.units).sum() / dates
            gained = instruments.mispricing(position, model.prices)
            stage = Stage(softness, position, model.value - gained, gained, error, steps)
            is_met = error < misplaced and (self._promised <= centred * self._unit(softness) or error < misplaced / 100)
            if (is_met and abs(gained) <= mispricing) or steps == most_steps or self._is_late():
                break
            if cost < self._least - _HOPELESS * (dual.axes.size + softness * len(dual.axes.dates)):
                break
            if steps >= _PATIENCE:
                # A knot that is pushed the same way step after step has far to go, and is let off more and more.
                trend = gradient * before
                restraint *= np.where(trend > 0.5 * before**2, 0.4, np.where(trend < 0, 3.0, 1.0))
                restraint = restraint.clip(_LEAST_RESTRAINT, 1.0)
            # Where a mass is exponentially small, so is its curvature. Damping by the gradient keeps the step
            # there to a few times the softness, and fades as the minimum nears.
            weights = restraint * (np.abs(gradient) * instruments.units + 1e-3 * error * instruments.masses)
            moved = self._descend(stage, cost, model, gradient, (weights + 1e-12 * instruments.units**2) / softness)
            if moved is None:
                break
            (position, cost), before = moved, gradient
        log.debug(
            "%+.0f softness %.1e: %d steps, error %.1e, value %.7f, mispricing %.1e",
            *(dual.sign, softness, steps, error, stage.value, gained),
        )
        return stage

    def _descend(
        self, stage: Stage, cost: float, model: Model, gradient: Floats, weights: Floats
    ) -> tuple[Floats, float] | None:
        """The next position and its cost, after as much damping by `weights` as it takes. None if none will do."""
        dual, position, softness = self._dual, stage.position, stage.softness
        hessian = dual.hessian(model, self._is_late)
        if len(dual.instruments.bids):
            hessian += dual.instruments.curvature(position, softness, model.prices).toarray()
        hessian.flat[:: len(hessian) + 1] += _starved(gradient, model.prices) * dual.instruments.units / softness
        rounding = 1e-14 * abs(cost) + 1e-6 * softness * len(dual.axes.dates)
        for tried in range(_TRIALS):
            if self._is_late():
                return None
            step = _step(hessian, self._damping * weights, gradient)
            self._promised = -float(gradient @ step + step @ hessian @ step / 2)
            trial = self._objective(position + step, softness)
            ratio = (cost - trial + rounding) / (self._promised + rounding)
            if ratio <= 0.05 and not tried and dual.skips_rows:
                # Rows that the last step brought mass to were only estimated, and so was the cost to beat.
                estimated, cost = cost, self._objective(position, softness)
                if cost - estimated > self._promised / 2:
                    return position, cost
            self._damping *= 1 / 3 if ratio > 0.7 else 1.0 if ratio > 0.3 else 2.0 if ratio > 0.05 else 5.0
            self._damping = max(self._damping, _LEAST_DAMPING)
            if ratio > 0.05:
                return position + step, trial
        self._damping = _FIRST_DAMPING
        return None


def _starved(gradient: Floats, prices: Floats) -> Floats:
    """A knot with far too little mass gains it exponentially, so the curvature that counts is a logarithmic mean."""
    wanted = np.maximum(gradient + prices, 0.0)
    folds = np.log(np.maximum(wanted / (np.abs(prices) + 1e-100), 1.0))
    return _CAUTION * (folds > _STARVED) * wanted / np.maximum(folds, _STARVED)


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
