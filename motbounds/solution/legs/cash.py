"""The hedge of a trade that is decided: cash. Every model gives the same price, so its model is the simplest one."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs.decided import FAR
from motbounds.solution.legs.base import Arrays, Branches
from motbounds.spec.joint import LatticeHedge
from motbounds.spec.result import Polyline


@dataclass(frozen=True)
class CashLeg:
    """Pays `amount` on every path. In its model each price ends at its forward, and `forwards` is [dates, assets]."""

    kind: ClassVar[str] = "cash"

    amount: float
    discount_factor: float
    forwards: Floats

    @property
    def domain(self) -> Floats:
        return np.broadcast_to([-FAR, FAR], (*self.forwards.shape, 2))

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        return np.tile(self.forwards[0], (count, 1))

    def branches(self, past: Floats) -> Branches:
        targets = np.tile(self.forwards[past.shape[1], :, None], (len(past), 1, 1, 1))
        return Branches(np.ones((len(past), 1)), targets, np.ones_like(targets))

    def pays(self, paths: Floats) -> Floats:
        return np.full(len(paths), self.amount)

    def deltas(self, paths: Floats) -> Floats:
        return np.zeros_like(paths[:, 1:, 0] if paths.shape[2] == 1 else paths[:, 1:])

    def hedge(self) -> LatticeHedge:
        forwards = self.forwards[:, 0].tolist()
        knots = [-FAR, FAR]
        amounts = [0.0] * (len(forwards) - 1) + [self.amount]
        return LatticeHedge(
            domain=[(-FAR, FAR)] * len(forwards),
            static=[Polyline(knots=knots, values=[amount, amount]) for amount in amounts],
            forwards=forwards,
            on_atoms=[False] * len(forwards),
            memory="nothing",
            cash=self.discount_factor * self.amount,
            positions=[],
            forward_positions=[],
        )

    def arrays(self) -> Arrays:
        return {"terms": np.array([self.amount, self.discount_factor]), "forwards": self.forwards}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "CashLeg":
        amount, discount_factor = arrays["terms"].tolist()
        return cls(amount, discount_factor, arrays["forwards"])
