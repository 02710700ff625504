"""A solved side of one asset and two dates, read in the arrays that joint problems use."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from motbounds.arrays import Floats
from motbounds.extremal import Extremal
from motbounds.joint.pieces.base import Arrays, Branches
from motbounds.spec import Hedge


def table_pays(hedge: Hedge, paths: Floats) -> Floats:
    """What the hedge's tables pay on paths [n, 2, 1]."""
    s1, s2 = paths[:, 0, 0], paths[:, 1, 0]
    first, second, delta = (
        np.interp(price, line.knots, line.values)
        for price, line in zip((s1, s2, s1), (*hedge.static, *hedge.delta), strict=True)
    )
    return first + second + delta * (s2 * hedge.forwards[0] / hedge.forwards[1] - s1)


@dataclass(frozen=True)
class TwoDatePiece:
    kind: ClassVar[str] = "two_dates"

    extremal: Extremal

    @cached_property
    def domain(self) -> Floats:
        return np.array(self.hedge().domain)[:, None]

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        first, levels = self.extremal.first, rng.random((count, 1))
        if self.extremal.on_atoms[0]:
            return first.prices[np.searchsorted(first.levels[:-1], levels, side="right")]
        return np.interp(levels, first.levels, first.prices)

    def branches(self, past: Floats) -> Branches:
        targets, chances = self.extremal.kernel(np.clip(past[:, 0, 0], *self.domain[0, 0]))
        growth = self.extremal.forwards[1] / self.extremal.forwards[0]
        return Branches(np.ones((len(past), 1)), growth * targets[:, None, None], chances[:, None, None])

    def pays(self, paths: Floats) -> Floats:
        return table_pays(self.hedge(), paths)

    def hedge(self) -> Hedge:
        return self.extremal.hedge()

    def arrays(self) -> Arrays:
        return {"extremal": np.frombuffer(self.extremal.to_bytes(), dtype=np.uint8)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TwoDatePiece":
        return cls(Extremal.from_bytes(arrays["extremal"].tobytes()))
