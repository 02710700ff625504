"""`sinkhorn`, `entropic` and `penalty`. Each value is biased, so each is judged against a proved superhedge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.base import Kernel
from motbounds.solvers.lp.certifier import DualCertifier, sides_of
from motbounds.solvers.lp.outcome import MeasuredCoupling, Outcome
from motbounds.solvers.lp.two_dates import Outcomes, on_two_dates
from motbounds.solvers.lp.warm_start import WarmStart
from motbounds.solvers.regularised import paper, potentials, sinkhorn
from motbounds.solvers.regularised.mesh import Mesh
from motbounds.solvers.task import Task
from motbounds.spec import SideName
from motbounds.spec.solver import Solver

_RUNS = 3  # Each takes several times as long as the last.
_SINKHORN_CELLS, _CELLS, _MORE_CELLS = 128, 80, 24  # A step's work is their square, and networks take many more steps.
_STEPS = 1500  # Of the networks' first run. Fewer cannot follow the falling softness.
# The last softness, as a share of the tolerance. The value's bias is in proportion to it, and less converges slower.
_SINKHORN_SOFTNESS, _ENTROPY_SOFTNESS, _PENALTY_SOFTNESS = 0.25, 0.12, 0.05


class Run(NamedTuple):
    """`number` counts from 0, and `wanted` is the error to aim for, in the cost's units."""

    settings: Solver
    number: int
    wanted: float
    rng: np.random.Generator
    device: torch.device
    past_deadline: Callable[[], bool]


@dataclass(frozen=True)
class Attempt:
    """`is_finished` is false if the method stopped before its own criterion was met."""

    value: float
    kernel: Kernel
    potential: Callable[[Floats], Floats]
    is_finished: bool


@on_two_dates
def solve(
    transport: Transport, task: Task, device: torch.device, warm_starts: Mapping[SideName, WarmStart]
) -> Outcomes:
    """Each later run is finer, longer and less soft, unless the caller fixed the softness."""
    sides, settings, clock = task.sides, task.settings, task.clock
    rng, signed = np.random.default_rng(settings.seed), sides_of(transport)
    method = {"sinkhorn": _sinkhorn, "neural": _paper}.get(settings.method or "neural", _networks)
    best: dict[SideName, Outcome] = {}
    certifier, pending, scale = None, list(sides), transport.size
    is_fixed = settings.epsilon or settings.gamma or settings.recipe == "paper"
    for number in range(1 if is_fixed else _RUNS):
        clock.advance(number / _RUNS + 0.05, f"solving, run {number + 1}")
        run = Run(settings, number, settings.tolerance * scale / 2**number, rng, device, clock.past_deadline)
        with torch.inference_mode(method is not _paper):
            attempts = {side: method(signed[side], run) for side in pending}
        attempts = {side: attempt for side, attempt in attempts.items() if np.isfinite(attempt.value)}
        starts = {side: attempt.potential for side, attempt in attempts.items()}
        certifier = certifier or DualCertifier(transport, settings.tolerance, device, clock, {}, starts)
        for side, attempt in attempts.items():
            hedge, model = certifier.hedge(side), MeasuredCoupling.measure(signed[side], attempt.kernel)
            found = Outcome(
                attempt.value, model, hedge, certifier.unsettled(side), certifier.warm_start(side), attempt.is_finished
            )
            best[side] = min([found, best.get(side, found)], key=partial(Outcome.miss, scale=certifier.scale))
        scale = certifier.scale
        pending = [side for side in pending if side not in best or best[side].miss(scale) > settings.tolerance]
        if not pending or clock.past_deadline():
            break
    if len(best) < len(sides):
        raise MotboundsError(
            "solver_failed", 'The method diverged, and gave no finite value. Use the default, or solver.method "lp".'
        )
    return best, scale


def _sinkhorn(transport: Transport, run: Run) -> Attempt:
    mesh = Mesh.of(transport, _SINKHORN_CELLS * 2**run.number, transport.size, run.device)
    last = (run.settings.epsilon or _SINKHORN_SOFTNESS * run.wanted) / mesh.unit
    *_earlier, (epsilon, fit, is_met) = sinkhorn.anneal(mesh, last, run.past_deadline)
    value = mesh.price(mesh.p @ (fit.probabilities * mesh.cost).sum(dim=1))
    return Attempt(value, mesh.kernel(fit.probabilities), partial(mesh.potential, fit.u), is_met and epsilon == last)


def _networks(transport: Transport, run: Run) -> Attempt:
    mesh, settings = Mesh.of(transport, _CELLS + _MORE_CELLS * run.number, transport.size, run.device), run.settings
    soften: potentials.Softening
    if settings.method == "entropic":
        soften, last = potentials.entropy, settings.epsilon or _ENTROPY_SOFTNESS * run.wanted
    else:
        soften, last = potentials.penalty, 1 / settings.gamma if settings.gamma else _PENALTY_SOFTNESS * run.wanted
    steps = _STEPS * 2**run.number
    value, u, weights = potentials.train(mesh, soften, last / mesh.unit, steps, run.rng, run.past_deadline)
    return Attempt(mesh.price(value), mesh.kernel(weights), partial(mesh.potential, u), not run.past_deadline())


def _paper(transport: Transport, run: Run) -> Attempt:
    recipe = paper.Recipe(transport, run.rng, run.device)
    recipe.train(run.settings.predictor_corrector, run.past_deadline)
    return Attempt(recipe.value(), recipe.kernel(), transport.static_part, not run.past_deadline())
