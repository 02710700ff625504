"""The `lp` method: the finest program's own plan and value, refined until they meet the hedge."""

from collections.abc import Mapping, Sequence

import numpy as np
import torch

from motbounds.arrays import Bools
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.plan import PlanKernel
from motbounds.solution.verdict import AIM
from motbounds.solvers.lp.certifier import DualCertifier
from motbounds.solvers.lp.multilevel import Multilevel
from motbounds.solvers.lp.outcome import MeasuredCoupling, Outcome
from motbounds.solvers.lp.pairs import SparsePlan
from motbounds.solvers.lp.two_dates import Outcomes, on_two_dates
from motbounds.solvers.lp.warm_start import WarmStart
from motbounds.solvers.task import Task
from motbounds.spec import SideName

_GUIDE_GAP = 1e-3  # As a share of the tolerance. A looser plan leaves traces of mass that roughen the maps.


@on_two_dates
def solve(
    transport: Transport, task: Task, device: torch.device, warm_starts: Mapping[SideName, WarmStart]
) -> Outcomes:
    task.clock.advance(0.05, "solving a coarse grid")
    certifier = DualCertifier(transport, task.settings.tolerance, device, task.clock, warm_starts)
    return finish(certifier, task.sides, task, device), certifier.scale


def finish(
    certifier: DualCertifier, sides: Sequence[SideName], task: Task, device: torch.device
) -> dict[SideName, Outcome]:
    """Takes the certifier's programs from wherever they stand until their own plans meet the hedges."""
    transport, settings, clock = certifier.sides["upper"].transport, task.settings, task.clock
    guide = None
    if certifier.is_direct and transport.is_model_free:
        guide = Multilevel(transport.guided(), device, clock.past_deadline)
        _refine_guide(guide, settings.tolerance)
    outcomes = {}
    for done, side in enumerate(sides):
        clock.advance(0.2 + 0.8 * done / len(sides), f"refining the {side} bound")
        multilevel = guide or certifier.sides[side]
        outcomes[side] = _outcome(certifier, side, multilevel)
        while outcomes[side].miss(certifier.scale) > 2 * AIM * settings.tolerance:
            if multilevel.is_finest or clock.past_deadline() or (certifier.is_direct and guide is None):
                break
            if guide is None:
                certifier.refine(side)
            else:
                _refine_guide(guide, settings.tolerance)
            outcomes[side] = _outcome(certifier, side, multilevel)
    return outcomes


def _refine_guide(guide: Multilevel, tolerance: float) -> None:
    gap = _GUIDE_GAP * tolerance * guide.transport.size
    guide.refine(gap, gap)


def _outcome(certifier: DualCertifier, side: SideName, multilevel: Multilevel) -> Outcome:
    """`multilevel` gives the plan: the side's own, or the guide's for a model-free cost."""
    certificate, transport = certifier.hedge(side), certifier.sides[side].transport
    assert multilevel.solution is not None
    plan = multilevel.solution.plan
    model = MeasuredCoupling.measure(transport, _kernel(transport, plan, plan.is_used))
    error = max(abs(model.price - multilevel.solution.value) / certifier.scale, model.miss)
    if transport.is_finite and error > certifier.aim:
        # Over thousands of atoms, the traces of mass that were left out add up.
        whole = MeasuredCoupling.measure(transport, _kernel(transport, plan, plan.mass > 0))
        model = whole if whole.miss < model.miss else model
    # No grid is needed to price an interval with no width, so its error is left out.
    value = model.price - model.static_error(transport) if certifier.is_direct else multilevel.solution.value
    return Outcome(value, model, certificate, certifier.unsettled(side), certifier.warm_start(side))


def _kernel(transport: Transport, plan: SparsePlan, is_kept: Bools) -> PlanKernel:
    row = plan.row[is_kept]
    target, drift, mass = (part[is_kept] for part in (plan.target, plan.drift, plan.mass))
    if transport.martingale and not len(transport.components) and transport.second.atoms is None:
        row, target = np.arange(len(plan.x)), plan.x
        drift = mass = np.ones(len(row))
    return PlanKernel.of(transport, plan.x, row, target, drift, mass)
