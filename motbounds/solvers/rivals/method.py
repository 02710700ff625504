"""`sinkhorn`, `entropic` and `penalty`. Each value is biased, so each is judged against a checked hedge."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.kernels.base import Kernel
from motbounds.solvers.clock import Clock
from motbounds.solvers.memory import Memory
from motbounds.solvers.outcome import Model, Outcome
from motbounds.solvers.polish import Polisher, sides_of
from motbounds.solvers.rivals import potentials, printed, sinkhorn
from motbounds.solvers.rivals.mesh import Mesh
from motbounds.spec import SideName
from motbounds.spec.solver import Solver
from motbounds.transport import Transport

_RUNS = 3


@dataclass(frozen=True)
class Attempt:
    """`is_finished` is false if the method stopped before its own criterion was met."""

    value: float
    kernel: Kernel
    potential: Callable[[Floats], Floats]
    is_finished: bool


def solve(
    transport: Transport,
    sides: list[SideName],
    settings: Solver,
    device: torch.device,
    clock: Clock,
    memories: Mapping[SideName, Memory],
) -> tuple[dict[SideName, Outcome], float]:
    """Each later run is finer, longer and less soft, unless the caller fixed the softness."""
    rng, signed = np.random.default_rng(settings.seed), sides_of(transport)
    method = {"sinkhorn": _sinkhorn, "neural": _printed}.get(settings.method or "neural", _networks)
    best: dict[SideName, Outcome] = {}
    polisher, pending, scale = None, list(sides), transport.size
    is_fixed = settings.epsilon or settings.gamma or settings.recipe == "paper"
    for run in range(1 if is_fixed else _RUNS):
        clock.advance(run / _RUNS + 0.05, f"solving, run {run + 1}")
        with torch.inference_mode(method is not _printed):
            attempts = {side: method(signed[side], settings, scale, run, rng, device, clock) for side in pending}
        attempts = {side: attempt for side, attempt in attempts.items() if np.isfinite(attempt.value)}
        starts = {side: attempt.potential for side, attempt in attempts.items()}
        polisher = polisher or Polisher(transport, settings.tolerance, device, clock, {}, starts)
        for side, attempt in attempts.items():
            hedge, model = polisher.hedge(side), Model.measure(signed[side], attempt.kernel)
            found = Outcome(
                attempt.value, model, hedge, polisher.unsettled(side), polisher.memory(side), attempt.is_finished
            )
            best[side] = min([found, best.get(side, found)], key=partial(Outcome.miss, scale=polisher.scale))
        scale = polisher.scale
        pending = [side for side in pending if side not in best or best[side].miss(scale) > settings.tolerance]
        if not pending or clock.hurry():
            break
    if len(best) < len(sides):
        raise MotboundsError(
            "solver_failed", 'The method diverged, and gave no finite value. Use the default, or solver.method "lp".'
        )
    return best, scale


def _sinkhorn(
    transport: Transport,
    settings: Solver,
    scale: float,
    run: int,
    _: np.random.Generator,
    device: torch.device,
    clock: Clock,
) -> Attempt:
    mesh = Mesh.of(transport, 128 * 2**run, transport.size, device)
    # The plan's value falls short of the bound by about epsilon.
    last = (settings.epsilon or 0.25 * settings.tolerance * scale / 2**run) / mesh.unit
    *_earlier, (epsilon, fit, is_met) = sinkhorn.anneal(mesh, last, clock.hurry)
    value = mesh.price(mesh.p @ (fit.chances * mesh.cost).sum(dim=1))
    return Attempt(value, mesh.kernel(fit.chances), partial(mesh.potential, fit.u), is_met and epsilon == last)


def _networks(
    transport: Transport,
    settings: Solver,
    scale: float,
    run: int,
    rng: np.random.Generator,
    device: torch.device,
    clock: Clock,
) -> Attempt:
    mesh = Mesh.of(transport, 80 + 24 * run, transport.size, device)
    wanted = settings.tolerance * scale / 2**run
    soften: potentials.Softening
    if settings.method == "entropic":
        soften, last = potentials.entropy, settings.epsilon or 0.12 * wanted
    else:
        soften, last = potentials.penalty, 1 / settings.gamma if settings.gamma else 0.05 * wanted
    value, u, weights = potentials.train(mesh, soften, last / mesh.unit, 1500 * 2**run, rng, clock.hurry)
    return Attempt(mesh.price(value), mesh.kernel(weights), partial(mesh.potential, u), not clock.hurry())


def _printed(
    transport: Transport,
    settings: Solver,
    scale: float,
    run: int,
    rng: np.random.Generator,
    device: torch.device,
    clock: Clock,
) -> Attempt:
    recipe = printed.Recipe(transport, rng, device)
    recipe.train(settings.predictor_corrector, clock.hurry)
    return Attempt(recipe.value(), recipe.kernel(), transport.static_part, not clock.hurry())
