"""A solved leg of one asset and two dates: a hedge that is three polylines, and maps from the first price."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy.special import ndtr

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.hedging.proof import Position
from motbounds.problem.transport import Axis
from motbounds.solution.inputs import numbers, wrong_shape
from motbounds.solution.kernels.base import Kernel
from motbounds.solution.kernels.calibrated import CalibratedKernel
from motbounds.solution.kernels.network import NetworkKernel
from motbounds.solution.kernels.plan import PlanKernel
from motbounds.solution.legs.base import TABLE_POINTS, Arrays, Branches, choose
from motbounds.spec import Hedge, Maps
from motbounds.spec.result import Polyline, Trades
from motbounds.stored import from_json, to_json

_KERNELS: dict[str, Any] = {kernel.kind: kernel for kernel in (NetworkKernel, CalibratedKernel, PlanKernel)}
_POINTS = "first-date prices (this job has one asset and two dates)"
_CHUNK = 4096


@dataclass(frozen=True)
class FirstDate:
    """The first date's law: `prices` at the cumulative probabilities `levels`, atoms or linear between."""

    prices: Floats
    levels: Floats

    @classmethod
    def of(cls, axis: Axis) -> "FirstDate":
        if axis.atoms is not None:
            return cls(axis.atoms, axis.law.tail(axis.atoms, -1))
        scores = np.linspace(-6.0, 6.0, 4801)
        prices = np.concatenate([[axis.low], np.clip(axis.law.at_score(scores), axis.low, axis.high), [axis.high]])
        return cls(prices, np.concatenate([[0.0], ndtr(scores), [1.0]]))


@dataclass(frozen=True)
class TwoDateLeg:
    """`position` and `kernel` are in first-date terms: their y is s2 * forwards[0] / forwards[1].

    `trades` are there if the hedge is made of listed options. The first date's law is then the model's own atoms.
    """

    kind: ClassVar[str] = "two_dates"

    position: Position
    kernel: Kernel
    first: FirstDate
    forwards: Sequence[float]
    on_atoms: Sequence[bool]
    warm_start: dict[str, Floats]
    trades: Trades | None = None

    @property
    def _starts_on_atoms(self) -> bool:
        return self.on_atoms[0] or self.trades is not None

    @property
    def _ratio(self) -> float:
        return self.forwards[0] / self.forwards[1]

    @cached_property
    def domain(self) -> Floats:
        return np.array([self.position.x[[0, -1]], self.position.y[[0, -1]] / self._ratio])[:, None]

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        return self._quantiles(rng.random((count, 1)))

    def branches(self, past: Floats) -> Branches:
        targets, weights = self.kernel(np.clip(past[:, 0, 0], *self.domain[0, 0]))
        return Branches(np.ones((len(past), 1)), targets[:, None, None] / self._ratio, weights[:, None, None])

    def pays(self, paths: Floats) -> Floats:
        position, x, y = self.position, paths[:, 0, 0], paths[:, 1, 0] * self._ratio
        first, delta = (np.interp(x, position.x, values) for values in (position.first, position.delta))
        return first + np.interp(y, position.y, position.second) + delta * (y - x)

    def hedge(self) -> Hedge:
        position = self.position
        s1, s2 = position.x.tolist(), (position.y / self._ratio).tolist()
        return Hedge(
            domain=[(s1[0], s1[-1]), (s2[0], s2[-1])],
            static=[
                Polyline(knots=s1, values=position.first.tolist()),
                Polyline(knots=s2, values=position.second.tolist()),
            ],
            delta=[Polyline(knots=s1, values=position.delta.tolist())],
            forwards=list(self.forwards),
            discount_factor=1.0,
            on_atoms=list(self.on_atoms),
            **dict(self.trades or {}),
        )

    def maps(self, points: Any) -> Maps:
        """The maps at `points`; left out, at the first date's atoms or at equally likely prices."""
        if points is not None:
            x = self._checked(numbers(points, "points", _POINTS))
        elif self._starts_on_atoms:
            x = self.first.prices
        else:
            x = np.unique(self._quantiles((np.arange(TABLE_POINTS) + 0.5) / TABLE_POINTS))
        if not len(x):
            return Maps(points=[], targets=[], weights=[])
        targets, weights = self.kernel(x)
        return Maps(points=x.tolist(), targets=(targets / self._ratio).tolist(), weights=weights.tolist())

    def draw(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent paths [count, 2]."""
        levels = rng.random((count, 2))
        paths = np.stack([self._quantiles(levels[:, 0]), np.zeros(count)], axis=1)
        for part in (slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)):
            targets, weights = self.kernel(paths[part, 0])
            paths[part, 1] = targets[np.arange(len(targets)), choose(weights, levels[part, 1])] / self._ratio
        return paths

    def _quantiles(self, levels: Floats) -> Floats:
        if self._starts_on_atoms:
            return self.first.prices[np.searchsorted(self.first.levels[:-1], levels, side="right")]
        return np.interp(levels, self.first.levels, self.first.prices)

    def _checked(self, x: Floats) -> Floats:
        if x.ndim > 1:
            raise wrong_shape("points", _POINTS)
        low, high = self.first.prices[[0, -1]]
        for index in np.flatnonzero(~((x >= low) & (x <= high)))[:1]:
            raise MotboundsError(
                "invalid_request",
                f"The first marginal has no mass at {x[index]:.10g}, so the maps say nothing there. "
                f"Give points from {low:.10g} to {high:.10g}.",
                f"/points/{index}",
            )
        return x

    def arrays(self) -> Arrays:
        trades = self.trades.model_dump() if self.trades else None
        header = {"kernel": self.kernel.kind, "forwards": self.forwards, "on_atoms": self.on_atoms, "trades": trades}
        parts = {part: asdict(getattr(self, part)) for part in ("position", "kernel", "first")}
        parts["memory"] = self.warm_start
        return {"header": to_json(header)} | {f"{p}.{name}": a for p, own in parts.items() for name, a in own.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TwoDateLeg":
        def part(name: str) -> Arrays:
            return {key.split(".")[1]: array for key, array in arrays.items() if key.startswith(f"{name}.")}

        header = from_json(arrays["header"])
        return cls(
            Position(**part("position")),
            _KERNELS[header["kernel"]](**part("kernel")),
            FirstDate(**part("first")),
            header["forwards"],
            header["on_atoms"],
            part("memory"),
            Trades(**header["trades"]) if header.get("trades") else None,
        )
