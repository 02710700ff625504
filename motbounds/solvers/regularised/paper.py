"""The paper's recipe: plain networks, Monte Carlo minibatches, alternating Adam steps, no damping.

A martingale has five networks: the potential u, the delta h, the probability q and the two maps. Plain transport
has u and one map. It often diverges, which is why it is not the default.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.plan import PlanKernel
from motbounds.solvers.device import send

_PATHS, _BATCH, _STEPS = 2**13, 64, 4000  # More of any lessens the Monte Carlo noise, and takes longer.
_WIDTH, _RATE = 4, 2e-3  # Small networks and slow steps fit less, and diverge less often.
_NODES = 512  # The maps are tabulated this finely, so that interpolation adds nothing to the recipe's own error.


class _Player:
    """Networks with two hidden tanh layers, one for each output, and their Adam state."""

    def __init__(self, outputs: int, rng: np.random.Generator, device: torch.device) -> None:
        shapes = [(1, _WIDTH), (1, _WIDTH), (_WIDTH, _WIDTH), (1, _WIDTH), (_WIDTH, 1), (1, 1)]
        draws = [rng.normal(0.0, 0.5 if index < 4 else 0.05, (outputs, *shape)) for index, shape in enumerate(shapes)]
        self.weights = [torch.as_tensor(draw, device=device).requires_grad_() for draw in draws]
        self._adam = torch.optim.Adam(self.weights, _RATE, fused=device.type == "cuda")

    def __call__(self, inputs: Tensor) -> Tensor:
        a, a0, b, b0, c, c0 = self.weights
        return (((inputs[:, None] * a + a0).tanh() @ b + b0).tanh() @ c + c0)[..., 0]

    def descend(self, loss: Callable[[], Tensor], corrects: bool) -> None:
        """One step or, if it `corrects`, the same step again with the gradient taken where the first one led."""
        before = [weight.detach().clone() for weight in self.weights]
        for is_corrector in (False, True)[: 1 + corrects]:
            self._adam.zero_grad()
            loss().backward(inputs=self.weights)
            if is_corrector:
                for weight, value in zip(self.weights, before, strict=True):
                    weight.data.copy_(value)
            self._adam.step()


class Recipe:
    """Networks read and write prices in the second law's standard deviations, and values in the cost's size."""

    def __init__(self, transport: Transport, rng: np.random.Generator, device: torch.device) -> None:
        self._transport, self._rng, self._device = transport, rng, device
        self._mean, self._std = transport.second.law.mean, transport.second.law.std or 1.0
        self._paths = [
            self._tensor(axis.law.at_score(rng.normal(size=_PATHS))) for axis in (transport.first, transport.second)
        ]
        self._dual = _Player(1 + transport.martingale, rng, device)
        self._primal = _Player(3 if transport.martingale else 1, rng, device)
        # The shift U(s2) makes the cost strictly concave in s2, and level at the means. It is the paper's 2 s2^2
        # for (s1 + s2)^2, and its 0 for -(s1 - s2)^2.
        x, y = transport.first.law.at_score(np.linspace(-3, 3, 13)), self._mean + self._std * np.linspace(-3, 3, 13)
        y = np.linspace(max(y[0], transport.second.low), min(y[-1], transport.second.high), 13)
        bends = np.diff(transport.cost(x[:, None], y[None, :]), 2) / max(y[1] - y[0], 1e-100) ** 2
        self._bend = 2 * float(np.nan_to_num(bends, posinf=0.0).max(initial=0.0))
        around = np.clip(self._mean + 0.1 * self._std * np.array([-1, 1]), transport.second.low, transport.second.high)
        rise = np.diff(transport.cost(np.array([transport.first.law.mean]), around))[0]
        self._slope = float(np.nan_to_num(rise / (0.2 * self._std), posinf=0.0, neginf=0.0))

    def _tensor(self, array: Floats) -> Tensor:
        return torch.as_tensor(array, device=self._device)

    def _scores(self, prices: Tensor) -> Tensor:
        return (prices - self._mean) / self._std

    def _potential(self, y: Tensor) -> Tensor:
        network = self._dual(self._scores(y).flatten())[0].view(y.shape)
        return self._transport.size * network + (self._slope + self._bend * (y - self._mean) / 2) * (y - self._mean)

    def _maps(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Targets and probabilities, [maps, len(x)]. Targets stay in the domain, where the cost is defined."""
        outputs, second = self._primal(self._scores(x)), self._transport.second
        if not self._transport.martingale:
            return (self._mean + self._std * outputs).clamp(second.low, second.high), torch.ones_like(outputs)
        targets = x + self._std * torch.stack([outputs[0] - 0.5, outputs[1] + 0.5])
        return targets.clamp(second.low, second.high), torch.stack([-outputs[2], outputs[2]]).sigmoid()

    def _objective(self, x: Tensor, y: Tensor) -> Tensor:
        targets, probabilities = self._maps(x)
        gain = self._transport.cost(x, targets) - self._potential(targets)
        if self._transport.martingale:
            gain = gain - self._transport.size * self._dual(self._scores(x))[1] * (targets - x) / self._std
        return ((probabilities * gain).sum(dim=0).mean() + self._potential(y).mean()) / self._transport.size

    def train(self, corrects: bool, past_deadline: Callable[[], bool]) -> None:
        for _ in range(_STEPS):
            if past_deadline():
                return
            batch = send(self._rng.integers(_PATHS, size=_BATCH), self._device)
            x, y = (paths[batch] for paths in self._paths)
            self._dual.descend(lambda x=x, y=y: self._objective(x, y), corrects)  # type: ignore[misc]
            self._primal.descend(lambda x=x, y=y: -self._objective(x, y), corrects)  # type: ignore[misc]

    @torch.no_grad()
    def value(self) -> float:
        return self._transport.size * float(self._objective(*self._paths))

    @torch.no_grad()
    def kernel(self) -> PlanKernel:
        """The maps on a fine table. The recipe makes them a martingale only roughly; the kernel balances them."""
        x = self._transport.first.grid(_NODES)
        targets, probabilities = (part.T.cpu().numpy() for part in self._maps(self._tensor(x)))
        row = np.repeat(np.arange(len(x)), targets.shape[1])
        mass = probabilities.ravel() + 1e-100
        return PlanKernel.of(self._transport, x, row, targets.ravel(), np.zeros(len(row)), mass)
