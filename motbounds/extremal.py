"""One solved side, in the user's units: its hedge, its maps and paths drawn from them."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import safetensors.numpy
from scipy.special import ndtr

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.hedging.proof import Position
from motbounds.kernels.base import Kernel
from motbounds.kernels.network import NetworkKernel
from motbounds.kernels.plan import PlanKernel
from motbounds.spec import Hedge, Maps, Paths
from motbounds.spec.result import Polyline, Trades
from motbounds.transport import Axis

FORMAT = 1

_KERNELS: dict[str, Any] = {kernel.kind: kernel for kernel in (NetworkKernel, PlanKernel)}
_TABLE_POINTS = 200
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
class Extremal:
    """`position` and `kernel` are in first-date terms: their y is s2 * forwards[0] / forwards[1].

    `trades` are there if the hedge is made of listed options. The first date's law is then the model's own atoms.
    """

    position: Position
    kernel: Kernel
    first: FirstDate
    forwards: Sequence[float]
    discount_factor: float
    on_atoms: Sequence[bool]
    memory: dict[str, Floats]
    trades: Trades | None = None

    @property
    def _starts_on_atoms(self) -> bool:
        return self.on_atoms[0] or self.trades is not None

    @property
    def _ratio(self) -> float:
        return self.forwards[0] / self.forwards[1]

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
            discount_factor=self.discount_factor,
            on_atoms=list(self.on_atoms),
            **dict(self.trades or {}),
        )

    def maps(self, points: Sequence[float] | None = None) -> Maps:
        """The maps at `points`; left out, at the first date's atoms or at 200 equally likely prices."""
        if points is not None:
            x = self._checked(np.asarray(points, dtype=float))
        elif self._starts_on_atoms:
            x = self.first.prices
        else:
            x = np.unique(self._quantiles((np.arange(_TABLE_POINTS) + 0.5) / _TABLE_POINTS))
        if not len(x):
            return Maps(points=[], targets=[], weights=[])
        targets, weights = self.kernel(x)
        return Maps(points=x.tolist(), targets=(targets / self._ratio).tolist(), weights=weights.tolist())

    def paths(self, count: int, seed: int = 0) -> Paths:
        """Independent draws of (s1, s2) from the extremal model."""
        draws = np.random.default_rng(seed).random((count, 2))
        paths = np.stack([self._quantiles(draws[:, 0]), np.zeros(count)], axis=1)
        for start in range(0, count, _CHUNK):
            part = slice(start, start + _CHUNK)
            targets, weights = self.kernel(paths[part, 0])
            levels = np.cumsum(weights, axis=1)
            branch = (levels > draws[part, 1:] * levels[:, -1:]).argmax(axis=1)
            paths[part, 1] = targets[np.arange(len(branch)), branch] / self._ratio
        return Paths(paths=paths.tolist())

    def _quantiles(self, levels: Floats) -> Floats:
        if self._starts_on_atoms:
            return self.first.prices[np.searchsorted(self.first.levels[:-1], levels, side="right")]
        return np.interp(levels, self.first.levels, self.first.prices)

    def _checked(self, x: Floats) -> Floats:
        low, high = self.first.prices[[0, -1]]
        for index in np.flatnonzero(~((x >= low) & (x <= high)))[:1]:
            raise MotboundsError(
                "invalid_request",
                f"The first marginal has no mass at {x[index]:.10g}, so the maps say nothing there. "
                f"Give points from {low:.10g} to {high:.10g}.",
                f"/points/{index}",
            )
        return x

    def to_bytes(self) -> bytes:
        """A safetensors file. The tensor `header` is JSON text with the format version and the scalars."""
        header = {
            "format": FORMAT,
            "kernel": self.kernel.kind,
            "forwards": list(self.forwards),
            "discount_factor": self.discount_factor,
            "on_atoms": list(self.on_atoms),
            "trades": self.trades.model_dump() if self.trades else None,
        }
        tensors = {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8)}
        parts = {part: asdict(getattr(self, part)) for part in ("position", "kernel", "first")}
        for part, arrays in {**parts, "memory": self.memory}.items():
            tensors |= {f"{part}.{name}": np.array(array, order="C") for name, array in arrays.items()}
        return safetensors.numpy.save(tensors)

    @classmethod
    def from_bytes(cls, data: bytes) -> "Extremal":
        tensors = safetensors.numpy.load(data)
        header = json.loads(tensors["header"].tobytes())
        if (version := header.pop("format")) > FORMAT:
            raise ValueError(f"This solution has format {version}, from a later release. Upgrade motbounds.")

        def arrays(part: str) -> dict[str, Any]:
            return {name.split(".")[1]: array for name, array in tensors.items() if name.startswith(f"{part}.")}

        header["trades"] = Trades(**header["trades"]) if header.get("trades") else None
        kernel = _KERNELS[header.pop("kernel")](**arrays("kernel"))
        return cls(
            Position(**arrays("position")), kernel, FirstDate(**arrays("first")), memory=arrays("memory"), **header
        )
