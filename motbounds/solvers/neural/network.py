"""A batch of small networks, one for each side, with its own Adam state."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solution.kernels.network import forward, local_units

_WIDTH = 16  # The tanh units carry only the broad shape, so more would add time and little else.
_BETAS = (0.6, 0.97)  # Shorter than is usual for Adam: momentum feeds the cycling of a saddle point.


class Network:
    """`kernels.network.forward` at fixed coordinates, whose outputs begin at `start` [sides, outputs, cells + 1].

    The backward pass and the optimiser are written out: on first use torch's own import its compiler, which
    takes longer than a solve.
    """

    def __init__(
        self,
        start: Floats,
        coordinates: Floats,
        rng: np.random.Generator,
        device: torch.device,
        betas: tuple[float, float] = _BETAS,
    ) -> None:
        sides, outputs, knots = start.shape
        units = local_units(coordinates, knots - 1)
        local = np.zeros((sides, outputs, len(units)))
        local[..., -knots:] = start
        slopes = rng.uniform(4.0, 12.0, (sides, _WIDTH))  # Each unit turns over a sixth to a half of the range.
        hidden = np.stack([slopes, slopes * rng.uniform(-0.4, 0.4, (sides, _WIDTH))], axis=-1)
        parts = [hidden, np.zeros((sides, outputs, _WIDTH)), local]
        self._device, self._knots = device, knots
        self._flat = self.tensor(np.concatenate([part.ravel() for part in parts]))
        pieces = self._flat.split([part.size for part in parts])
        self.weights = [piece.view(part.shape) for piece, part in zip(pieces, parts, strict=True)]
        self._inputs = self.tensor(coordinates), self.tensor(units)
        self._mean, self._square = torch.zeros_like(self._flat), torch.zeros_like(self._flat)
        self._steps, self._betas = 0, betas
        self._anchor: Tensor | None = None

    def tensor(self, array: Floats) -> Tensor:
        """A copy of `array` on the network's device."""
        return torch.tensor(np.ascontiguousarray(array), dtype=torch.float64, device=self._device)

    def __call__(self) -> Tensor:
        hidden, output, local = self.weights
        outputs, self._activations = forward(hidden, output, local, *self._inputs)
        return outputs

    def backward(self, gradient: Tensor) -> list[Tensor]:
        """The gradient in each of `weights`, given that in the latest outputs."""
        (coordinates, units), activations = self._inputs, self._activations
        inner = (self.weights[1].mT / _WIDTH @ gradient) * (1 - activations * activations)
        hidden = torch.stack([inner @ (coordinates - 0.5), inner.sum(-1)], dim=-1)
        return [hidden, gradient @ activations.mT / _WIDTH, gradient @ units.T]

    def ascend(self, gradient: Tensor, rate: float) -> None:
        """One Adam step up an objective whose gradient in the latest outputs is `gradient`."""
        slope = torch.cat([part.reshape(-1) for part in self.backward(gradient)])
        self._steps += 1
        self._mean.lerp_(slope, max(1 - self._betas[0], 1 / self._steps))
        self._square.lerp_(slope * slope, max(1 - self._betas[1], 1 / self._steps))
        if self._anchor is not None:
            self._flat.copy_(self._anchor)
        self._flat.addcdiv_(self._mean, self._square.sqrt().add_(1e-140), value=rate)

    @contextmanager
    def anchored(self) -> Iterator[None]:
        """Within this, each step starts from the present weights. So a second step corrects the first."""
        self._anchor = self._flat.clone()
        yield
        self._anchor = None

    def at_knots(self, side: int) -> Floats:
        """One side's outputs at its finest hat units, in the form of `start`."""
        coordinates = np.linspace(0.0, 1.0, self._knots)
        hidden, output, local = self.arrays(side)
        return forward(hidden, output, local, coordinates, local_units(coordinates, self._knots - 1))[0]

    def arrays(self, side: int) -> list[Floats]:
        return [weight[side].cpu().numpy().copy() for weight in self.weights]
