"""Every pair of a grid, as dense tensors."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.plan import PlanKernel

_FAINT = 1e-6  # A move below this share of its row's likeliest is dropped, to keep the maps few.
_LIGHTEST = 1e-30  # A node's least mass, so that its logarithm is finite.


@dataclass(frozen=True)
class Mesh:
    """Masses `p` at `x` and `q` at `y`. `cost` and `step`, y - x in standard deviations, are [len(x), len(y)].

    `cost` has lost its static part and is in units of `unit`, with `level` the price of that part.
    """

    transport: Transport
    x: Floats
    y: Floats
    p: Tensor
    q: Tensor
    cost: Tensor
    step: Tensor
    unit: float
    level: float

    @classmethod
    def of(cls, transport: Transport, cells: int, unit: float, device: torch.device) -> "Mesh":
        first, second = transport.first, transport.second
        y = second.grid(cells, transport.landmarks[1])
        # A martingale has a node on each knot, which keeps the convex order.
        is_shared = transport.martingale and (first.atoms is None or len(first.atoms) > cells)
        x = first.knots(transport.landmarks[0], y) if is_shared else first.grid(cells, transport.landmarks[0])
        if len(x) < cells // 4:
            x = first.grid(cells, x)
        p, q = (np.maximum(axis.law.weights(nodes), _LIGHTEST) for axis, nodes in ((first, x), (second, y)))
        static = transport.static_part(y)
        cost = transport.cost(x[:, None], y[None, :]) - static
        by_row = cost @ q
        step = (y - x[:, None]) / (second.law.std or 1.0) * transport.martingale
        scaled = (cost - by_row[:, None]) / unit
        p_, q_, cost_, step_ = (torch.as_tensor(a, device=device) for a in (p, q, scaled, step))
        return cls(transport, x, y, p_, q_, cost_, step_, unit, float(q @ static + p @ by_row))

    def price(self, value: Tensor) -> float:
        return self.level + self.unit * float(value)

    def potential(self, values: Tensor, prices: Floats) -> Floats:
        """A potential for `cost` on the knots, as one for the transport's own cost at any prices."""
        return self.transport.static_part(prices) + self.unit * np.interp(prices, self.y, values.cpu().numpy())

    def kernel(self, weights: Tensor) -> PlanKernel:
        """The maps whose probabilities are in proportion to each row of `weights`."""
        dense = weights.cpu().numpy()
        row, column = np.nonzero(dense >= _FAINT * dense.max(axis=1, keepdims=True))
        stays = (self.y[column] == self.x[row]) & (self.transport.second.atoms is None)
        return PlanKernel.of(self.transport, self.x, row, self.y[column], 1.0 * stays, dense[row, column])
