"""A chart's geometry: data into SVG path strings, which `parts.html` draws."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from motbounds.arrays import Floats

_TICKS = 7
_NAMED_CHARACTERS = 55  # Of ticks' names, along one axis.
_BANDS = 7  # As many as have a colour.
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
        self.names: Sequence[str] = ()  # Of the values 0, 1, ..., on an axis that counts.

    def __call__(self, values: ArrayLike) -> Floats:
        share = (np.asarray(values, dtype=float) - self.low) / (self.high - self.low)
        return self.length * np.clip(1 - share if self._upward else share, -50, 50)

    @property
    def ticks(self) -> list[tuple[float, str]]:
        """Round values, each as its pixel and its text."""
        if self.names:
            step = math.ceil(len(self.names) / min(_NAMED_CHARACTERS // len(self.names[-1]), 2 * _TICKS - 2))
            return [(round(float(self(at)), 1), self.names[at]) for at in range(0, len(self.names), step)]
        rough = (self.high - self.low) / (_TICKS + 1)
        power = 10.0 ** math.floor(math.log10(rough))
        size = next(power * times for times in (1, 2, 5, 10) if power * times >= rough)
        values = [size * index for index in range(math.ceil(self.low / size), math.floor(self.high / size) + 1)]
        return [(round(float(self(value)), 1), f"{value:.12g}") for value in values]


def at_least(values: ArrayLike, width: float) -> list[float]:
    """The ends of an axis that spans `values` and `width`, so that rounding noise is not drawn as a shape."""
    low, high = float(np.min(values)), float(np.max(values))
    spare = max(width - (high - low), 0.0) / 2
    return [low - spare, high + spare]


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

    def dots(self, style: str, name: str, x: ArrayLike, y: ArrayLike, weights: ArrayLike = 1.0, among: int = 0) -> None:
        """A dot grows with its weight, from 0 to 1, and if it is one of few: of these, or `among` so many."""
        across, up, weights = np.broadcast_arrays(self.x(x), self.y(y), np.asarray(weights))
        sizes = np.clip(weights * len(_DOT_SIZES), 0, len(_DOT_SIZES) - 1).astype(int)
        growth = 1.8 if (among or across.size) <= _FEW_DOTS else 1.0
        for index, size in enumerate(_DOT_SIZES):
            points = zip(across[sizes == index], up[sizes == index], strict=True)
            self._add(f"dots {style}", name, dict.fromkeys(f"M{a:.1f} {b:.1f}h0" for a, b in points), growth * size)

    def boxes(self, style: str, name: str, left: ArrayLike, right: ArrayLike, low: ArrayLike, high: ArrayLike) -> None:
        corners = zip(*np.broadcast_arrays(self.x(left), self.x(right), self.y(low), self.y(high)), strict=True)
        self._add(f"boxes {style}", name, (f"M{a:.1f} {c:.1f}H{b:.1f}V{d:.1f}H{a:.1f}Z" for a, b, c, d in corners))

    @staticmethod
    def bands(values: Floats, low: float, high: float) -> Iterator[tuple[str, str, np.ndarray]]:
        """For a colour scale from `low` to `high`: each band's style, its name, and the values that are nearest it."""
        levels = np.linspace(low, high, _BANDS)
        decimals = min(max(1 - math.floor(math.log10((high - low) / _BANDS or abs(high) or 1.0)), 0), 8)
        nearest = np.abs(values[:, None] - levels).argmin(axis=1)
        for band, level in enumerate(levels):
            yield f"band{band}", f"{round(level, decimals) + 0.0:.{decimals}f}", nearest == band

    def _add(self, style: str, name: str, pieces: Iterable[str], width: float | None = None) -> None:
        if path := "".join(pieces):
            self.marks.append(Mark(style, path, width))
            if name:
                self.legend[name] = style
