"""The `neural` method: train, measure the gap to a checked hedge, and train a larger network while it is open.

If the request left the method open, `lp` finishes a side on which the networks stall.
"""

import itertools
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.base import Kernel
from motbounds.solution.verdict import SIGNS
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp.certifier import DualCertifier, sides_of
from motbounds.solvers.lp.method import finish
from motbounds.solvers.lp.outcome import MeasuredCoupling, Outcome
from motbounds.solvers.lp.two_dates import Outcomes, on_two_dates
from motbounds.solvers.lp.warm_start import WarmStart
from motbounds.solvers.neural.calibration import calibrate
from motbounds.solvers.neural.game import NetworkSize, TwoDateGame
from motbounds.solvers.task import Task
from motbounds.spec import SideName

SIZES = (  # Most problems end on the first, so it is small. Each later one costs several times the last.
    NetworkSize(400, 96, 72, 4),
    NetworkSize(1000, 128, 96, 4),
    NetworkSize(2500, 192, 128, 5),
    NetworkSize(5000, 256, 160, 6),
)

_WARM_RUNS = ((40, 0.8), (160, 0.55))  # Steps, and how far through the schedule they begin.
_CHECK_EVERY = 10  # Steps between looks at the clock: a prompt stop against the cost of reporting.
_HURRY = (0.3, 0.85)  # Shares of the time left at which a slow run starts to skip steps, and by which it ends.
_PATIENCE = 3  # After this many runs, an outcome within the tolerance will do even if it misses the aim.
_VALUE_AIM, _GAP_AIM = 0.25, 0.6  # Shares of the tolerance. Lower ones buy accuracy with further runs.
_MAPS_MARGIN = 3  # Networks this many times inside the tolerance are not what holds a gap open.

_RUNS_BEFORE_LP = 3  # Networks that miss the tolerance after these seldom meet it, and the next run doubles the time.
_SHARE_BEFORE_LP = 0.5  # Of the time limit. The rest is kept for `lp`, which needs a few seconds.

_Reading = tuple[float, MeasuredCoupling, Callable[[Floats], Floats]]


@on_two_dates
def solve(transport: Transport, task: Task, device: torch.device, warm: Mapping[SideName, WarmStart]) -> Outcomes:
    sides, settings, clock = task.sides, task.settings, task.clock
    rng = np.random.default_rng(settings.seed)
    trained_on = transport.guided() if transport.is_model_free else transport
    may_hand_over = task.is_default and not settings.options()
    until = clock.limit * (_SHARE_BEFORE_LP if may_hand_over else 1.0)
    best: dict[SideName, Outcome] = {}
    certifier, pending = None, sorted(sides)
    # Runs below zero take up an earlier job's networks near the end of their training.
    is_warm = all("maps" in warm.get(side, {}) for side in sides)
    for run in itertools.count(-len(_WARM_RUNS) if is_warm else 0):
        resumed = [warm[side] for side in pending] if run < 0 else []
        size, begin = SIZES[min(max(run, 0), len(SIZES) - 1)], 0.0
        if resumed:
            steps, begin = _WARM_RUNS[run]
            cells, options, branches = (int(n) for n in np.max([start["size"] for start in resumed], axis=0))
            size = NetworkSize(steps, cells, options, branches)
        size = replace(size, maps=settings.maps)
        signs = [1.0 if transport.is_model_free else SIGNS[side] for side in pending]
        game = TwoDateGame(trained_on, signs, size, rng, device, resumed)
        take = game.corrected_step if settings.predictor_corrector else game.step
        _train(take, size.steps, begin, run, clock, until)
        found = {side: read(game, index, sides_of(transport)[side]) for index, side in enumerate(pending)}
        trained = {side: reading for side, reading in found.items() if np.isfinite(reading[0])}

        clock.advance(_fraction(run, 0.85), "checking the hedges")
        potentials = {side: potential for side, (_, _, potential) in trained.items() if trained_on is transport}
        certifier = certifier or DualCertifier(transport, settings.tolerance, device, clock, warm, potentials)
        hedges = {side: certifier.hedge(side) for side in pending}
        is_patient = dict.fromkeys(pending, run + 1 < _PATIENCE)
        for side, (value, model, _) in trained.items():
            index = pending.index(side)
            warm_start = certifier.warm_start(side) | game.warm_start(index)
            outcomes = [Outcome(value, model, hedges[side], certifier.unsettled(side), warm_start)]
            if not (
                _is_done(certifier, side, outcomes[0], settings.tolerance, is_patient[side]) or clock.past_deadline()
            ):
                kernel = calibrate(transport, game.potential.basis, game.kernel(index))
                value, model, _ = read(game, index, sides_of(transport)[side], kernel)
                outcomes.append(replace(outcomes[0], value=value, model=model))
            before = [best[side]] if side in best else []
            best[side] = min(outcomes + before, key=partial(_distance, certifier, side))
            # A larger network that did no better shows that the next will not repay its time.
            is_patient[side] &= not (run > 0 and before and best[side] is before[0])
        pending = [
            side
            for side in pending
            if side not in best or not _is_done(certifier, side, best[side], settings.tolerance, is_patient[side])
        ]
        if not pending or clock.seconds >= until or (may_hand_over and run + 1 >= _RUNS_BEFORE_LP):
            break
    assert certifier is not None
    if may_hand_over:
        best |= _finished_by_lp(certifier, best, task, device)
    if len(best) < len(sides):
        detail = 'Training gave no finite value. Try another solver.seed, or solver.method "lp".'
        raise MotboundsError("solver_failed", detail)
    return best, certifier.scale


def _finished_by_lp(
    certifier: DualCertifier, trained: Mapping[SideName, Outcome], task: Task, device: torch.device
) -> dict[SideName, Outcome]:
    """The sides on which the networks miss the tolerance, and the linear program comes closer."""

    def miss(side: SideName) -> float:
        return trained[side].miss(certifier.scale) if side in trained else np.inf

    stalled = [side for side in task.sides if not miss(side) <= task.settings.tolerance]
    return {
        # The networks' weights are kept, so that a later job's other side can still start warm.
        side: replace(found, method="lp", warm_start=(trained.get(side) or found).warm_start | found.warm_start)
        for side, found in (finish(certifier, stalled, task, device) if stalled else {}).items()
        if not miss(side) <= found.miss(certifier.scale)
    }


def _fraction(run: int, within: float) -> float:
    """No one knows how many runs a solve will need, so each takes most of what is left."""
    return 1 - 0.3 ** max(run, 0) * (1 - 0.7 * within)


def _train(take: Callable[[float], None], steps: int, begin: float, run: int, clock: Clock, until: float) -> None:
    """A run that would not end by `until` skips ahead in its schedule, since one that is cut short is of no use."""
    began, step = clock.seconds, 0
    while step < steps:
        if step % _CHECK_EVERY == 0:
            clock.advance(_fraction(run, 0.8 * step / steps), f"training, run {run + 1}" if run >= 0 else "retraining")
            if clock.past_deadline() or clock.seconds >= until:
                return
            due = np.interp((clock.seconds - began) / (until - began), _HURRY, (0, steps - 1))
            step = max(step, int(due) // _CHECK_EVERY * _CHECK_EVERY)
        take(begin + (1 - begin) * step / steps)
        step += 1


def read(game: TwoDateGame, index: int, transport: Transport, kernel: Kernel | None = None) -> _Reading:
    """The saddle objective E[cost - u(T)] + E[u] on points that training never saw, the maps, and u.

    `kernel` stands in for the maps as they were trained.
    """
    basis, holdings = game.potential.basis, game.potential.holdings(index)
    model = MeasuredCoupling.measure(transport, kernel or game.kernel(index))
    error = basis.options.worth(model.targets, model.masses) - basis.prices
    if transport.martingale:
        error -= basis.options.worth(model.x, model.masses.sum(axis=1))
    # Where one price is all there is, the exact potential is known and the network's is not needed.
    mispriced = model.static_error(transport) if transport.has_no_width else float(holdings @ error)
    return model.price - mispriced, model, partial(basis.options.pays, holdings)


def _distance(certifier: DualCertifier, side: SideName, outcome: Outcome) -> float:
    """How far the networks are from the best that is known, whatever the hedge's own faults."""
    spread = np.ptp([outcome.value, outcome.model.price, certifier.estimate(side, outcome.value)])
    return max(spread / certifier.scale, outcome.model.miss / _MAPS_MARGIN)


def _is_done(certifier: DualCertifier, side: SideName, outcome: Outcome, tolerance: float, is_patient: bool) -> bool:
    allowed = tolerance * certifier.scale
    estimate = certifier.estimate(side, outcome.value)
    if outcome.miss(certifier.scale) <= tolerance:
        is_close = abs(outcome.value - estimate) <= _VALUE_AIM * allowed and outcome.gap <= _GAP_AIM * allowed
        return is_close or not is_patient
    # If the hedge is what holds the gap open, and the networks have done their part, more training is no use.
    is_loose = max(outcome.certificate.cost - estimate, outcome.unsettled) > allowed
    return is_loose and _distance(certifier, side, outcome) <= tolerance / _MAPS_MARGIN
