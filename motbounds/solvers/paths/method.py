"""The `neural` method where paths cannot be listed: fit a hedge, train maps from it, grow both while a gap is open."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from motbounds.problem.problem import Problem
from motbounds.solution.legs.network import NetworkLeg
from motbounds.solution.verdict import SIGNS, Bound, Solved
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.solvers.paths.basis import HedgeBases
from motbounds.solvers.paths.classical import ClassicalHedges
from motbounds.solvers.paths.game import PathGame, TrainingSize
from motbounds.solvers.paths.hedging import STANDARD_ERRORS, OutOfTimeError, PathHedge, Richness, Span, Superhedger
from motbounds.solvers.paths.measure import MeasuredMaps, draw_paths, measure, settled_price
from motbounds.solvers.paths.start import untrained_maps
from motbounds.solvers.task import Task
from motbounds.spec import SideName
from motbounds.spec.solver import Solver


class Run(NamedTuple):
    hedges: tuple[tuple[Richness, int], ...]  # Each with its rounds of search.
    size: TrainingSize
    draws: int


_PLAIN = (Richness(0, 0, 500), 8)  # Forwards and squares alone: quick, and exact for some payoffs.
RUNS = (  # Each costs several times the last, and runs only while a gap is open.
    Run((_PLAIN, (Richness(14, 8, 500), 20)), TrainingSize(700, 256, 4, 3, 12), 2**16),
    Run(((Richness(24, 16, 900), 36),), TrainingSize(1800, 256, 6, 3, 18), 2**17),
    Run(((Richness(36, 28, 1500), 50),), TrainingSize(4000, 512, 8, 3, 24), 2**17),
)
# For a side that is never reported, and is needed only to know the width.
_ROUGH = Run(((Richness(8, 4, 300), 8),), TrainingSize(250, 256, 4, 3, 10), 2**14)
_PENALTY_GROWTH = 2.5  # After maps miss the marginals. More meets them sooner, and drowns the payoff in noise.
_USABLE_MISS = 0.2  # Maps that miss by more give paths that would mislead the next hedge's fit.
_NO_WIDTH = 2e-3  # Of the payoff's size. Searched hedges cannot resolve a narrower interval.
_LEAST_WIDTH = 0.01  # Of the hedges' width: the scale when maps reach none, which would otherwise be zero.
_REPLICATED = 0.1  # Of the payoff's size: the most that least squares may leave of a payoff with no width.
_LATE_DRAWS = 2**13  # To measure maps after the deadline: a noisier value, but soon.
_MOST_PRICES = 2**22  # Roughly, in all the paths drawn to measure maps. It bounds the memory used.
_SLOWDOWN = 2.5  # A richer run needs about this many times the last one's seconds.
_HEDGING, _TRAINING = 0.45, 0.85  # Shares of the time left at each stage. The rest is for audits and measuring.
_SEARCHING = 0.7  # Of a run's time. After it no search starts that can be left out, so that the maps get some.
_ROUGH_TIME, _LAST_START = 0.2, 0.8  # Of the time limit: for the width alone, and after which a run is too rushed.
# Past its deadline, a side may still search or draw for so many seconds, or this share of the time limit.
_OVERTIME, _OVERTIME_SHARE = 0.4, 0.02
_NEARLY = 0.05  # In a hedge's units: far less than a search's own looseness, unless the payoff is replicated.
_MISS_WEIGHT = 10  # Maps that miss the marginals can come nearer a loose hedge than true ones, so a miss counts more.


class _Side:
    """The best hedge and the best maps so far for one side."""

    def __init__(
        self,
        problem: Problem,
        name: SideName,
        classical: ClassicalHedges,
        settings: Solver,
        device: torch.device,
        clock: Clock,
    ) -> None:
        self._sign, self._settings, self._device, self._clock = SIGNS[name], settings, device, clock
        self._bases = HedgeBases(problem, np.random.default_rng([settings.seed, self._sign > 0]))
        self._classical, self._paths = classical.hedge(self._sign), np.zeros(0)
        self._hedger: Superhedger | None = None
        self.unit = problem.size
        self.hedges: list[PathHedge] = []
        self.models: list[MeasuredMaps] = []
        self._penalty, self._seconds, self._audit_seconds, self._deadline = 1.0, 0.0, 0.0, 0.0
        self._fits: tuple[tuple[Richness, int], ...] = ()

    def _is_overdue(self) -> bool:
        self._clock.past_deadline()
        overtime = max(_OVERTIME, _OVERTIME_SHARE * self._settings.time_limit)
        return self._clock.seconds >= self._deadline + overtime

    def _must_stop(self) -> bool:
        """With no other hedge to give, a search runs to its end."""
        return self._is_overdue() and bool(self._classical or self.hedges)

    def run(self, run: Run, deadline: float, report: Callable[[float, str], None]) -> None:
        clock, bases, problem, began = self._clock, self._bases, self._bases.problem, self._clock.seconds
        self._deadline = deadline
        with suppress(OutOfTimeError):
            self._search(run, report)
        if self.models and clock.seconds >= deadline:
            return
        hedge, potentials = self._guide, {}
        if clock.seconds >= deadline:
            maps = untrained_maps(bases)
        else:
            size = self._size(run.size)
            game = PathGame(bases, self._sign, self.unit, hedge, size, self._device)
            for progress in clock.schedule(size.steps, _TRAINING * (deadline - clock.seconds)):
                report(0.45 + 0.5 * progress, "training")
                game.step(progress)
            maps, potentials = game.maps(), game.potentials()
        report(0.95, "measuring the maps")
        draws = _LATE_DRAWS if clock.seconds >= deadline else run.draws
        draws = min(draws, _MOST_PRICES >> problem.centre.size.bit_length() - 1)
        mispriced = partial(hedge.mispriced, bases)
        model = measure(
            problem, maps, potentials, lambda p: self._sign * mispriced(p), draws, bases.rng, self._is_overdue
        )
        self.models.append(model)
        self._seconds = max(self._seconds, clock.seconds - began)
        if model.miss > self._settings.tolerance:
            self._penalty *= _PENALTY_GROWTH
        if model.miss < _USABLE_MISS and len(model.paths) == draws:
            self._paths = model.paths

    def _search(self, run: Run, report: Callable[[float, str], None]) -> None:
        clock, bases, deadline, began = self._clock, self._bases, self._deadline, self._clock.seconds
        if self._hedger is None:
            if self._must_stop():
                return
            self._paths = draw_paths(bases.problem, untrained_maps(bases), 4096, bases.rng, self._must_stop)
            self._hedger = Superhedger(bases, self._sign, self._paths, self._device, self._must_stop)
        hedger, self.unit = self._hedger, self._hedger.unit

        def is_late(ahead: float = 0.0) -> bool:
            return clock.past_deadline() or clock.seconds + ahead >= began + _SEARCHING * (deadline - began)

        # A richer hedge that is rushed costs more than the last, so without the time the last is fitted again.
        if not self.hedges or deadline - began >= _SLOWDOWN * self._seconds:
            self._fits = run.hedges
        fits, self._fits = self._fits, self._fits[-1:]
        for index, (richness, rounds) in enumerate(fits):
            report(0.45 * index / len(fits), "searching for a hedge")
            seconds = (deadline - clock.seconds) * _HEDGING * rounds / sum(count for _, count in fits[index:])
            if self._must_stop() or (self.hedges and is_late(seconds + self._audit_seconds)):
                break
            span = Span(self._bases, richness, self._device)
            fitted = hedger.fit(span, self._paths, clock.schedule(rounds, seconds))
            audit_began = clock.seconds
            hedge = hedger.priced(span, fitted) if run is _ROUGH else hedger.audited(span, fitted, is_late)
            self.hedges.append(hedge)
            self._audit_seconds = clock.seconds - audit_began

    def _size(self, size: TrainingSize) -> TrainingSize:
        """With one asset, its own moves are better made shared branches, which the last date sums exactly.

        Assets that a law ties together can have no independent moves at all.
        """
        maps, size = self._settings.maps, size._replace(penalty=self._penalty)
        if self._bases.problem.shape[0] == 1:
            # Maps can gain by bunching between the strikes. With one date, more of those cost little.
            size = size._replace(strikes=3 * size.strikes)
        if (self._bases.problem.shape[1] == 1 or self._bases.is_singular) and maps != 1:
            return size._replace(branches=maps or 2 * size.branches * min(self._bases.problem.shape[1], 2), own=1)
        return size._replace(branches=maps or size.branches)

    @property
    def _guide(self) -> PathHedge:
        """The hedge that maps start from. A searched one that is nearly as cheap is tight on more paths."""
        near = [hedge for hedge in self.hedges if hedge.cost <= self.hedge.cost + _NEARLY * self.unit]
        return min(near, key=lambda hedge: hedge.cost, default=self.hedge)

    @property
    def hedge(self) -> PathHedge:
        return min([*filter(None, [self._classical]), *self.hedges], key=lambda hedge: hedge.cost)

    @property
    def reached(self) -> float:
        """How far the signed price is known to go: the more cautious of the latest value and price."""
        return min(self._sign * self.models[-1].value, self._sign * self.models[-1].price, self.hedge.cost)

    def bound(self, scale: float, settled: float | None) -> Bound:
        hedge, sign, domain = self.hedge, self._sign, self._bases.problem.domain
        outputs = [sign * output for output in hedge.outputs]
        each = [
            Bound(
                value=model.value if settled is None else settled,
                hedge_cost=sign * hedge.cost,
                model_price=model.price,
                marginal_error=model.marginal_error,
                miss=model.miss,
                leg=NetworkLeg(model.maps, hedge.layers, outputs, sign * hedge.cash, domain),
                standard_error=hedge.standard_error,
            )
            for model in self.models
        ]
        tolerance = self._settings.tolerance
        return min(each, key=lambda one: (one.distance(scale) > tolerance, one.gap / scale + _MISS_WEIGHT * one.miss))


def solve(problem: Problem, task: Task) -> Solved:
    with devices.repeatable(devices.choose(task.device)) as device:
        return _solve(problem, task.sides, task.settings, device, task.clock)


def _solve(problem: Problem, sides: list[SideName], settings: Solver, device: torch.device, clock: Clock) -> Solved:
    classical, settled = ClassicalHedges(problem), settled_price(problem, np.random.default_rng(settings.seed))
    both = {name: _Side(problem, name, classical, settings, device, clock) for name in SIGNS}
    for name in SIGNS.keys() - sides:
        both[name].run(_ROUGH, _ROUGH_TIME * settings.time_limit, lambda *_: clock.advance(0.0, "measuring the width"))
    pending = list(sides)

    def report(count: int, name: SideName, within: float, stage: str) -> None:
        done = (pending.index(name) + within) / len(pending)
        clock.advance(1 - 0.4**count * (1 - 0.6 * done), f"{stage}, {name} side, run {count + 1}")

    for count, run in enumerate(RUNS):
        for index, name in enumerate(pending):
            deadline = clock.seconds + (settings.time_limit - clock.seconds) / (len(pending) - index)
            both[name].run(run, deadline, partial(report, count, name))
        scale = _scale(problem, list(both.values()))
        found = {name: both[name].bound(scale, settled) for name in sides}
        pending = [name for name in sides if found[name].distance(scale) > settings.tolerance]
        if not pending or clock.seconds >= _LAST_START * settings.time_limit:
            break
    return Solved(found, scale, str(device))


def _scale(problem: Problem, sides: list[_Side]) -> float:
    """The width that the maps reach. If the hedges leave none they fix the price, and only the maps are judged."""
    outer = sum(side.hedge.cost - STANDARD_ERRORS * (side.hedge.standard_error or 0.0) for side in sides)
    # A rough side's hedge is not audited, so a least-squares fit must also come close to the payoff.
    if outer <= _NO_WIDTH * problem.size and all(side.unit <= _REPLICATED * problem.size for side in sides):
        return problem.size
    return max(sum(side.reached for side in sides), _LEAST_WIDTH * outer)
