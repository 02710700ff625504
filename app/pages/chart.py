"""A chart's geometry: data into SVG path strings, which `parts.html` draws."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from motbounds.arrays import Floats

_TICKS = 7
_FEW_DOTS = 60
_DOT_SIZES = (2.0, 3.0, 4.5, 6.0)


class Mark(NamedTuple):
    style: str  # CSS classes.
    path: str
    width: float | None = None


class Scale:
    """From the range of some values, with a margin, to 0 up to `length` pixels."""

    def __init__(self, label: str, values: ArrayLike, length: int, margin: float, upward: bool = False) -> None:
        low, high = float(np.min(values)), float(np.max(values))
        # A range within rounding is drawn as one value. Beside an upward axis, labels have room for few digits.
        is_flat = high - low <= (1e-4 if upward else 1e-9) * abs(high)
        spare = (0.05 * abs(high) or 1.0) if is_flat else margin * (high - low)
        self.low, self.high = low - spare, high + spare
        self.label, self.length, self._upward = label, length, upward

    def __call__(self, values: ArrayLike) -> Floats:
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.length * np.clip(1 - share if self._upward else share, -50, 50)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values, each as its pixel and its text."""
        rough = (self.high - self.low) / (_TICKS + 1)
        power = 10.0 ** math.floor(math.log10(rough))
        step = next(power * size for size in (1, 2, 5, 10) if power * size >= rough)
        values = [step * index for index in range(math.ceil(self.low / step), math.floor(self.high / step) + 1)]
        return [(round(float(self(value)), 1), f"{value:.12g}") for value in values]


class Chart:
    def __init__(self, title: str, x: tuple[str, ArrayLike], y: tuple[str, ArrayLike], height: int = 230) -> None:
        """`x` and `y` are each an axis's label, and values that it must span."""
        self.title = title
        self.x, self.y = Scale(*x, 420, 0.03), Scale(*y, height, 0.05, upward=True)
        self.marks: list[Mark] = []
        self.legend: dict[str, str] = {}

    def line(self, style: str, name: str, x: ArrayLike, y: ArrayLike) -> None:
        points = zip(self.x(x), self.y(y), strict=True)
        self._add(f"line {style}", name, ["M" + "L".join(f"{a:.1f} {b:.1f}" for a, b in points)])

    def dots(self, style: str, name: str, x: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0) -> None:
        """A dot grows with its weight, from 0 to 1."""
        across, up, weights = np.broadcast_arrays(self.x(x), self.y(y), np.asarray(weights))
        sizes = np.clip(weights * len(_DOT_SIZES), 0, len(_DOT_SIZES) - 1).astype(int)
        growth = 1.8 if across.size <= _FEW_DOTS else 1.0
        for index, size in enumerate(_DOT_SIZES):
            points = zip(across[sizes == index], up[sizes == index], strict=True)
            self._add(f"dots {style}", name, (f"M{a:.1f} {b:.1f}h0" for a, b in points), growth * size)

    def boxes(self, style: str, name: str, left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        corners = zip(*np.broadcast_arrays(self.x(left), self.x(right), self.y(low), self.y(high)), strict=True)
        self._add(f"boxes {style}", name, (f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}Z" for a, b, c, d in corners))

    def _add(self, style: str, name: str, pieces: Iterable[str], width: float | None = None) -> None:
        if path := "".join(pieces):
            self.marks.append(Mark(style, path, width))
            if name:
                self.legend[name] = style
