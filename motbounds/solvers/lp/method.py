"""The `lp` method: the ladder's own plan and value, refined until they meet the hedge."""

from collections.abc import Mapping

import numpy as np
import torch

from motbounds.kernels.plan import PlanKernel
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp.cutting import Plan
from motbounds.solvers.memory import Memory, usable
from motbounds.solvers.outcome import Model, Outcome
from motbounds.solvers.polish import AIM, Polisher
from motbounds.spec import SideName
from motbounds.spec.solver import Solver
from motbounds.transport import Transport


def solve(
    transport: Transport,
    sides: list[SideName],
    settings: Solver,
    device: torch.device,
    clock: Clock,
    memories: Mapping[SideName, Memory],
) -> tuple[dict[SideName, Outcome], float]:
    clock.advance(0.05, "solving a coarse grid")
    polisher = Polisher(transport, settings.tolerance, device, clock, usable(transport, memories))
    outcomes = {}
    for done, side in enumerate(sides):
        clock.advance(0.2 + 0.8 * done / len(sides), f"refining the {side} bound")
        outcomes[side] = _outcome(polisher, side)
        while outcomes[side].miss(polisher.scale) > 2 * AIM * settings.tolerance:
            if not polisher.can_climb(side) or (polisher.is_direct and not transport.is_model_free):
                break
            polisher.climb(side)
            outcomes[side] = _outcome(polisher, side)
    return outcomes, polisher.scale


def _outcome(polisher: Polisher, side: SideName) -> Outcome:
    certificate, ladder = polisher.hedge(side), polisher.ladders[side]
    assert ladder.solution is not None
    transport, value = ladder.transport, ladder.solution.value
    model = Model.measure(transport, _kernel(transport, ladder.solution.plan))
    if polisher.is_direct:
        # No grid is needed to price an interval with no width, so its error is left out.
        value = model.price - model.static_error(transport)
    return Outcome(value, model, certificate, polisher.unsettled(side), polisher.memory(side))


def _kernel(transport: Transport, plan: Plan) -> PlanKernel:
    row = plan.row[plan.is_used]
    target, drift, mass = (part[plan.is_used] for part in (plan.target, plan.drift, plan.mass))
    if transport.martingale and not len(transport.pockets) and transport.second.atoms is None:
        row, target = np.arange(len(plan.x)), plan.x
        drift = mass = np.ones(len(row))
    return PlanKernel.of(transport, plan.x, row, target, drift, mass)
