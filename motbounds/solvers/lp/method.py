"""The `lp` method: the ladder's own plan and value, refined until they meet the hedge."""

from collections.abc import Mapping

import numpy as np
import torch

from motbounds.arrays import Bools
from motbounds.kernels.plan import PlanKernel
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp.cutting import Plan
from motbounds.solvers.lp.refine import Ladder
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
    guide = None
    if polisher.is_direct and transport.is_model_free:
        guide = Ladder(transport.guided(), device, clock.hurry)
        _climb_guide(guide, settings.tolerance)
    outcomes = {}
    for done, side in enumerate(sides):
        clock.advance(0.2 + 0.8 * done / len(sides), f"refining the {side} bound")
        ladder = guide or polisher.ladders[side]
        outcomes[side] = _outcome(polisher, side, ladder)
        while outcomes[side].miss(polisher.scale) > 2 * AIM * settings.tolerance:
            if ladder.is_finest or clock.hurry() or (polisher.is_direct and guide is None):
                break
            if guide is None:
                polisher.climb(side)
            else:
                _climb_guide(guide, settings.tolerance)
            outcomes[side] = _outcome(polisher, side, ladder)
    return outcomes, polisher.scale


def _climb_guide(guide: Ladder, tolerance: float) -> None:
    gap = 1e-3 * tolerance * guide.transport.size
    guide.climb(gap, gap)


def _outcome(polisher: Polisher, side: SideName, ladder: Ladder) -> Outcome:
    """`ladder` gives the plan: the side's own, or the guide's for a model-free cost."""
    certificate, transport = polisher.hedge(side), polisher.ladders[side].transport
    assert ladder.solution is not None
    plan = ladder.solution.plan
    model = Model.measure(transport, _kernel(transport, plan, plan.is_used))
    if (
        transport.is_finite
        and max(abs(model.price - ladder.solution.value) / polisher.scale, model.miss) > polisher.aim
    ):
        # Over thousands of atoms, the traces of mass that were left out add up.
        whole = Model.measure(transport, _kernel(transport, plan, plan.mass > 0))
        model = whole if whole.miss < model.miss else model
    # No grid is needed to price an interval with no width, so its error is left out.
    value = model.price - model.static_error(transport) if polisher.is_direct else ladder.solution.value
    return Outcome(value, model, certificate, polisher.unsettled(side), polisher.memory(side))


def _kernel(transport: Transport, plan: Plan, is_kept: Bools) -> PlanKernel:
    row = plan.row[is_kept]
    target, drift, mass = (part[is_kept] for part in (plan.target, plan.drift, plan.mass))
    if transport.martingale and not len(transport.pockets) and transport.second.atoms is None:
        row, target = np.arange(len(plan.x)), plan.x
        drift = mass = np.ones(len(row))
    return PlanKernel.of(transport, plan.x, row, target, drift, mass)
