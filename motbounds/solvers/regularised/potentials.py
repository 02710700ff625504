"""The dual problem with networks for its potentials, and the constraint softened by an entropy or a penalty."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from motbounds.solvers.neural.network import Network
from motbounds.solvers.regularised.mesh import Mesh

_CHECK_EVERY = 25  # Steps between looks at the clock, which also reports progress.
_ADAM_DECAYS = (0.9, 0.99)  # The second is short, since the gradient's size changes as the softness falls.
_ANNEALING = 0.8  # The share of the steps over which the softness falls. The rest settle at the last one.
_RATE, _RATE_FLOOR, _RATE_POWER = 0.03, 0.001, 1.5  # Long steps cross the early soft problem; only short ones settle.


class _Potentials:
    """The first-date potential u1 and the delta as one network of the first price, and u as one of the second."""

    def __init__(self, mesh: Mesh, rng: np.random.Generator) -> None:
        self.first, self.second = (
            Network(np.zeros((1, outputs, count)), np.linspace(0.0, 1.0, count), rng, mesh.p.device, _ADAM_DECAYS)
            for outputs, count in ((2, len(mesh.x)), (1, len(mesh.y)))
        )
        self._mesh = mesh

    def shortfall(self) -> tuple[Tensor, Tensor, Tensor]:
        """cost - u - delta * step on every pair, then u1 and u."""
        (u1, delta), (u,) = self.first()[0], self.second()[0]
        return torch.addcmul(self._mesh.cost - u, delta[:, None], self._mesh.step, value=-1), u1, u

    def descend(self, plan: Tensor, rate: float) -> None:
        """The dual's gradient is whatever `plan` misses of the marginals and of the martingale condition."""
        mesh = self._mesh
        self.first.ascend(torch.stack([plan.sum(dim=1) - mesh.p, (plan * mesh.step).sum(dim=1)])[None], rate)
        self.second.ascend((plan.sum(dim=0) - mesh.q)[None, None], rate)


Softening = Callable[[Mesh, Tensor, Tensor, float], tuple[Tensor, Tensor]]


def entropy(mesh: Mesh, shortfall: Tensor, u1: Tensor, epsilon: float) -> tuple[Tensor, Tensor]:
    """The plan and E[u1], where u1 is not a network's but the soft maximum that meets the first marginal."""
    logits = shortfall / epsilon + mesh.q.log()
    total = torch.logsumexp(logits, dim=1)
    return mesh.p[:, None] * (logits - total[:, None]).clamp(min=-80.0).exp(), epsilon * mesh.p @ total


def penalty(mesh: Mesh, shortfall: Tensor, u1: Tensor, softness: float) -> tuple[Tensor, Tensor]:
    """The plan, and E[u1] plus gamma times the mean squared breach, for gamma = 1 / softness."""
    breach = (shortfall - u1[:, None]).relu()
    plan = 2 / softness * mesh.p[:, None] * mesh.q * breach
    return plan, mesh.p @ u1 + (plan * breach).sum() / 2


def train(
    mesh: Mesh,
    soften: Softening,
    last: float,
    steps: int,
    rng: np.random.Generator,
    past_deadline: Callable[[], bool],
    watch: Callable[[Tensor], None] | None = None,
) -> tuple[Tensor, Tensor, Tensor]:
    """The dual's value, the potential u, and weights for the plan's rows, as the softness falls to `last`.

    `watch` is told the value at each step.
    """
    potentials = _Potentials(mesh, rng)
    size = float(mesh.p @ mesh.cost.abs() @ mesh.q) or 1.0
    first = max(size, last)
    for step in range(steps):
        progress = step / (steps - 1)
        softness = first * (last / first) ** min(progress / _ANNEALING, 1.0)
        shortfall, u1, u = potentials.shortfall()
        plan, value = soften(mesh, shortfall, u1, softness)
        if watch:
            watch(value + mesh.q @ u)
        if step % _CHECK_EVERY == 0 and past_deadline():
            break
        potentials.descend(plan, _RATE * size * (_RATE_FLOOR + (1 + math.cos(math.pi * progress)) / 2) ** _RATE_POWER)
    # Under a penalty a row in a far tail may have no breach, and so no plan. It goes where it comes closest.
    closest = 1e-100 * (shortfall == shortfall.amax(dim=1, keepdim=True)).double()  # In single precision it is 0.
    return value + mesh.q @ u, u, plan + closest
