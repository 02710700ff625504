"""The `neural` method on one asset over many dates: the lattice proves a hedge, and networks train towards it alone.

They are told nothing of the hedge but the interval's width, so their `value` is a second opinion on it.
"""

import logging
from dataclasses import replace

import numpy as np
import torch

from motbounds.solution.legs.lattice import LatticeLeg
from motbounds.solution.verdict import SIGNS, Bound, Solved
from motbounds.solvers import device as devices
from motbounds.solvers.lattice import method as lattice
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import grid_of, guides
from motbounds.solvers.lattice.levels import Level, levels_of
from motbounds.solvers.lattice.measure import measure
from motbounds.solvers.lattice.returns import favoured_return
from motbounds.solvers.markov.game import StateGame
from motbounds.solvers.task import Task
from motbounds.spec import SideName

log = logging.getLogger(__name__)

_RUNS = ((0, 1), (1, 2), (1, 4), (2, 8))  # Each with its level of the lattice's grids, and its length in first runs.
_STEPS, _STEPS_A_DATE = 500, 80  # Of a first run.
_HEDGING = 0.3  # Of the time.
# The hedge aims for this share of the tolerance, which leaves the maps the rest, but no lower than is worth its time.
_HEDGE_SHARE, _TIGHT = 0.3, 0.01
_TRAINING = 0.9  # Of a run's time. The rest is for measuring its maps.
_SHORTEST = 0.6  # In first runs. One with less time than this would not catch up with the last.
_DEARER = 2.0  # About how many times longer a step takes on the next level.
_MORE_NODES, _MOST_ALIGNED = 2, 5  # Times a level's nodes. The first gives a running maximum the prices' own values.


def solve(axes: Axes, task: Task) -> Solved:
    tolerance = task.settings.tolerance
    hedging = {"tolerance": max(_HEDGE_SHARE * tolerance, min(tolerance, _TIGHT))}
    settings = task.settings.model_copy(update=hedging | ({} if axes.problem.is_plain else {"method": "lp"}))
    own = task.clock.stage(_HEDGING, "proving the hedges")
    limit, hedged = own.limit, lattice.solve(axes, replace(task, settings=settings, clock=own))
    task.clock.limit += own.limit - limit  # What compiling took.
    with devices.repeatable(devices.choose(task.device)) as device:
        sides = [_Side(axes, name, hedged, task, device) for name in task.sides]
        pending, levels = sides, [_for_maps(axes, level) for level in levels_of(axes)]
        for count, (level, length) in enumerate(_RUNS):
            for index, side in enumerate(pending):
                task.clock.advance(
                    1 - (1 - _HEDGING) * 0.5 ** (count + index / len(pending)),
                    f"training, {side.name} side, run {count + 1}",
                )
                seconds = (task.clock.limit - task.clock.seconds) / (len(pending) - index)
                side.run(levels[min(level, len(levels) - 1)], length, _TRAINING * seconds)
            pending = [side for side in sides if side.bound.distance(hedged.scale) > tolerance]
    return Solved({side.name: side.bound for side in sides}, hedged.scale, str(device))


def _for_maps(axes: Axes, level: Level) -> Level:
    """Maps lose more than a hedge does where a register is rounded, and cannot afford a long sum's every value."""
    if axes.automaton.most_registers != 1:
        return level
    return level._replace(nodes=_MORE_NODES * level.nodes, most_aligned=_MOST_ALIGNED * level.nodes)


class _Side:
    """The best maps so far for one side, with its hedge."""

    def __init__(self, axes: Axes, name: SideName, hedged: Solved, task: Task, device: torch.device) -> None:
        self.name, self._axes, self._task, self._device = name, axes, task, device
        self._hedge, self._scale = hedged.bounds[name], hedged.scale
        self._rng = np.random.default_rng([task.settings.seed, SIGNS[name] > 0])
        self._paths, self._step_seconds = axes.usual_paths, 0.0
        self._game: StateGame | None = None
        self._bounds: list[Bound] = []

    @property
    def bound(self) -> Bound:
        return min(self._bounds, key=lambda bound: bound.distance(self._scale))

    def run(self, level: Level, length: int, seconds: float) -> None:
        """The first is always run, however briefly, so that there are maps."""
        axes, sign, clock = self._axes, SIGNS[self.name], self._task.clock
        steps = _STEPS + _STEPS_A_DATE * len(axes.dates)
        if self._game and seconds < _SHORTEST * steps * _DEARER * self._step_seconds:
            return
        grid = grid_of(axes, level, self._paths, favoured_return(axes, sign))
        game, began, taken = StateGame(axes, grid, sign, self._scale, self._rng, self._device), clock.seconds, 0
        if self._game:
            game.resume(self._game)
        for progress in clock.schedule(length * steps, seconds):
            game.step(progress)
            taken += 1
        self._game, self._step_seconds = game, (clock.seconds - began) / taken
        model = measure(
            game.instruments, game.position(), game.chain(), sign, grid.has_exact_memory, self._task.settings.seed
        )
        leg = self._hedge.leg
        assert isinstance(leg, LatticeLeg)
        self._bounds.append(
            Bound(
                value=sign * model.value,
                hedge_cost=self._hedge.hedge_cost,
                model_price=sign * model.price,
                marginal_error=model.marginal_error,
                miss=model.miss,
                leg=replace(leg, chain=model.chain),
            )
        )
        self._paths = guides(axes, model.chain, self._task.settings.seed)
        log.debug(
            "%+.0f %d steps: value %.7f, price %.7f, miss %.1e", sign, taken, model.value, model.price, model.miss
        )
