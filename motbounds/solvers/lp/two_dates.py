"""What every solver of two laws shares: it works on a transport, and its outcomes become bounds in the user's terms."""

from collections.abc import Callable, Mapping

import numpy as np
import torch

from motbounds.problem.transport import Transport
from motbounds.problem.two_dates import TwoDates
from motbounds.solution.legs.two_dates import FirstDate, TwoDateLeg
from motbounds.solution.sensitivities import sensitivities
from motbounds.solution.verdict import SIGNS, Bound, Solved
from motbounds.solvers import device as devices
from motbounds.solvers.lp.outcome import Outcome
from motbounds.solvers.lp.warm_start import WarmStart, usable
from motbounds.solvers.task import Task
from motbounds.spec import SideName
from motbounds.spec.result import Twist

Outcomes = tuple[dict[SideName, Outcome], float]  # Each side, and the scale that the tolerance is a share of.
Method = Callable[[Transport, Task, torch.device, Mapping[SideName, WarmStart]], Outcomes]


def on_two_dates(method: Method) -> Callable[[TwoDates, Task], Solved]:
    def solve(posed: TwoDates, task: Task) -> Solved:
        transport = posed.transport
        earlier = {side: each.two_dates.warm_start for side, each in task.earlier.items() if each.two_dates}
        warm_starts = usable(transport, earlier)
        with devices.repeatable(devices.for_method(task.device, task.settings.method)) as device:
            outcomes, scale = method(transport, task, device, warm_starts)
        cold = "The job named in solver.warm_start is too unlike this one, so this solve started cold."
        bounds = {side: _bound(posed, SIGNS[side], outcome) for side, outcome in outcomes.items()}
        twist = Twist(plain=transport.is_twisted, martingale=bool(transport.martingale_twist))
        return Solved(bounds, scale, str(device), [cold] if task.earlier and not warm_starts else [], twist)

    return solve


def _bound(posed: TwoDates, sign: float, outcome: Outcome) -> Bound:
    transport, growth = posed.transport, posed.forwards[1] / posed.forwards[0]
    position = outcome.certificate.position.times(sign)
    on_atoms = [axis.atoms is not None for axis in (transport.first, transport.second)]
    held = transport.first.law.weights(position.x) * position.delta
    statics = [(position.x, position.first), (position.y * growth, position.second)]
    # Between equal marginals the bound has no derivative.
    is_smooth = transport.is_model_free or not transport.has_no_width
    slopes = sensitivities(posed.problem, statics, held.sum(keepdims=True), np.array([held @ position.x]))
    return Bound(
        value=sign * outcome.value,
        hedge_cost=sign * outcome.certificate.cost,
        model_price=sign * outcome.model.price,
        marginal_error=outcome.model.marginal_error * growth,
        miss=outcome.model.miss,
        leg=TwoDateLeg(
            position, outcome.model.kernel, FirstDate.of(transport.first), posed.forwards, on_atoms, outcome.warm_start
        ),
        unsettled=outcome.unsettled,
        is_finished=outcome.is_finished,
        sensitivities=slopes if is_smooth else None,
        method=outcome.method,
    )
