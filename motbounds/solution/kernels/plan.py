"""The maps of a linear program's plan."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from motbounds.arrays import Bools, Floats, Ints, cell_of
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.base import balanced, merged


@dataclass(frozen=True)
class PlanKernel:
    """Node i goes to `targets[starts[i]:starts[i + 1]]` with those `weights`.

    A price between two nodes mixes their moves. A target that stays put, or sits on a kink or a jump of
    the payoff, follows it: that is its `drift`.
    """

    kind: ClassVar[str] = "plan"

    nodes: Floats
    starts: Ints
    targets: Floats
    weights: Floats
    drift: Floats
    limits: Floats
    martingale: Bools

    @classmethod
    def of(
        cls, transport: Transport, x: Floats, row: Ints, targets: Floats, drift: Floats, mass: Floats
    ) -> "PlanKernel":
        """From pairs sorted by `row`, with at least one for each of `x`."""
        return cls(
            nodes=x,
            starts=np.searchsorted(row, np.arange(len(x) + 1)),
            targets=targets,
            weights=mass / np.bincount(row, mass)[row],
            drift=drift,
            limits=np.array([transport.second.low, transport.second.high]),
            martingale=np.array(transport.martingale),
        )

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        left, across = cell_of(self.nodes, x)
        right = np.minimum(left + 1, len(self.nodes) - 1)
        sides = [self._moves(x, left, 1 - across), self._moves(x, right, across)]
        targets, weights = merged(*(np.concatenate(parts, axis=1) for parts in zip(*sides, strict=True)))
        return balanced(x, targets, weights) if self.martingale else (targets, weights)

    def _moves(self, x: Floats, node: Ints, share: Floats) -> tuple[Floats, Floats]:
        first, count = self.starts[node, None], np.diff(self.starts)[node, None]
        place = np.arange(count.max())
        index = first + np.minimum(place, count - 1)
        origin = self.nodes[node, None]
        stays = (self.targets[index] == origin) & (self.drift[index] == 1)
        targets = np.where(stays, x[:, None], self.targets[index] + self.drift[index] * (x[:, None] - origin))
        return np.clip(targets, *self.limits), self.weights[index] * (place < count) * share[:, None]
