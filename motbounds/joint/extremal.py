"""One solved side of a joint problem, put together from its legs: its hedge, its maps and paths."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import safetensors.numpy

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.joint.inputs import numbers, read_paths, refuse_outside, wrong_shape
from motbounds.joint.pieces.atoms import AtomPiece
from motbounds.joint.pieces.base import Branches, Piece, nested, unnested
from motbounds.joint.pieces.network import NetworkPiece
from motbounds.joint.pieces.two_dates import TwoDatePiece
from motbounds.spec.joint import HedgeLeg, HedgePays, JointHedge, JointMaps, JointPaths, OwnMoves

FORMAT = 2  # Format 1 is the same, without the `memory` of a network.
HEADER = "joint_header"
MOST_PRICES = 5_000_000

_PIECES: dict[str, Any] = {piece.kind: piece for piece in (TwoDatePiece, AtomPiece, NetworkPiece)}
_TABLE_POINTS = 200
_MOST_LISTED = 512
_CHUNK = 1024


class Placed(NamedTuple):
    """Where a piece stands. Legs that are the same problem share one."""

    piece: int
    assets: slice
    dates: slice
    is_hedged: bool  # A leg that the payoff does not read is there only for the paths.


@dataclass(frozen=True)
class JointExtremal:
    pieces: list[Piece]
    legs: list[Placed]
    forwards: Floats
    discount_factor: float

    @cached_property
    def domain(self) -> Floats:
        """[dates, assets, 2]: where every leg holds."""
        low, high = np.full(self.forwards.shape, -np.inf), np.full(self.forwards.shape, np.inf)
        for piece, assets, dates, _ in self.legs:
            low[dates, assets] = np.maximum(low[dates, assets], self.pieces[piece].domain[..., 0])
            high[dates, assets] = np.minimum(high[dates, assets], self.pieces[piece].domain[..., 1])
        return np.stack([low, high], axis=-1)

    def hedge(self) -> JointHedge:
        hedges = [piece.hedge() for piece in self.pieces]
        legs = [
            HedgeLeg(assets=list(range(a.start, a.stop)), dates=list(range(d.start, d.stop)), hedge=hedges[piece])
            for piece, a, d, is_hedged in self.legs
            if is_hedged
        ]
        return JointHedge(
            domain=self.domain.tolist(),
            forwards=self.forwards.tolist(),
            discount_factor=self.discount_factor,
            legs=legs,
        )

    def pays(self, paths: Any) -> HedgePays:
        read = read_paths(paths, *self.forwards.shape)
        if not len(read):
            return HedgePays(pays=[])
        refuse_outside(read, self.domain, "paths")
        total = np.zeros(len(read))
        for piece, assets, dates, is_hedged in self.legs:
            total += self.pieces[piece].pays(read[:, dates, assets]) if is_hedged else 0.0
        return HedgePays(pays=total.tolist())

    def paths(self, count: int, seed: int = 0) -> JointPaths:
        """Independent draws from the extremal model."""
        _refuse_many(count, self.forwards.size, "paths", "/count")
        return JointPaths(paths=self._shown(self._draw(count, len(self.forwards), np.random.default_rng(seed))))

    def _draw(self, count: int, dates: int, rng: np.random.Generator) -> Floats:
        paths = np.zeros((count, dates, self.forwards.shape[1]))
        for start in range(0, count, _CHUNK):
            part = paths[start : start + _CHUNK]
            for date in range(dates):
                for piece, assets, span, _ in self._legs_to(date):
                    if date:
                        levels = rng.random((len(part), 1 + assets.stop - assets.start))
                        drawn = self.pieces[piece].branches(part[:, span.start : date, assets]).draw(levels)
                    else:
                        drawn = self.pieces[piece].start(len(part), rng)
                    part[:, date, assets] = np.clip(drawn, *self.domain[date, assets].T)
        return paths

    def _legs_to(self, date: int) -> list[Placed]:
        return [leg for leg in self.legs if leg.dates.start < max(date, 1) and date < leg.dates.stop]

    def maps(self, points: Any = None) -> JointMaps:
        """The step after each of `points`: first-date prices, or paths so far. Left out, after 200 first prices."""
        if len(self.forwards) == 1:
            raise MotboundsError("invalid_request", "One date has no maps. Its paths show the extremal dependence.")
        if points is None:
            past = np.unique(self._draw(_TABLE_POINTS, 1, np.random.default_rng(0)), axis=0)
        elif not len(past := self._read_past(points)):
            return JointMaps(points=[], targets=[], weights=[])
        size = self._step(past[:1]).targets.size
        _refuse_many(len(past) * (points is not None), max(2 * size, _MOST_LISTED), "points", "/points")
        step, shown = self._step(past), self._shown(past[:, 0] if past.shape[1] == 1 else past)
        _, branches, assets, own = step.targets.shape
        listed = branches * own**assets
        if own > 1 and assets > 1 and (listed > _MOST_LISTED or listed * assets * len(past) > MOST_PRICES):
            return JointMaps(
                points=shown,
                targets=(step.targets * step.chances).sum(axis=-1).tolist(),
                weights=step.weights.tolist(),
                own_moves=OwnMoves(targets=step.targets.tolist(), weights=step.chances.tolist()),
            )
        choices = np.stack([np.arange(own**assets) // own**asset % own for asset in range(assets)], axis=1)
        targets, chances = (part[:, :, np.arange(assets), choices] for part in (step.targets, step.chances))
        weights = (step.weights[..., None] * chances.prod(axis=-1)).reshape(len(past), -1)
        targets = targets.reshape(len(past), -1, assets)
        return JointMaps(points=shown, targets=self._shown(targets), weights=weights.tolist())

    def _step(self, past: Floats) -> Branches:
        legs = self._legs_to(past.shape[1])
        steps = [self.pieces[piece].branches(past[:, dates.start :, assets]) for piece, assets, dates, _ in legs]
        if len(steps) == 1:
            return steps[0]
        own = [step.as_own_moves() for step in steps]
        widths = [((0, 0), (0, max(t.shape[1] for t, _ in own) - targets.shape[1])) for targets, _ in own]
        targets = np.stack([np.pad(t, width, "edge") for (t, _), width in zip(own, widths, strict=True)], axis=1)
        chances = np.stack([np.pad(c, width) for (_, c), width in zip(own, widths, strict=True)], axis=1)
        return Branches(np.ones((len(past), 1)), targets[:, None], chances[:, None])

    def _read_past(self, points: Any) -> Floats:
        dates, assets = self.forwards.shape
        price = "prices" if assets == 1 else f"lists of {assets} prices"
        form = f"first-date {price}" + (f", or of paths so far with 1 to {dates - 1} {price}" if dates > 2 else "")
        past = numbers(points, "points", form)
        if not len(past):
            return past
        past = past[..., None] if assets == 1 and past.ndim < 3 else past
        past = past[:, None] if past.ndim == 2 else past
        if past.ndim != 3 or past.shape[2] != assets or not 0 < past.shape[1] < dates:
            raise wrong_shape("points", form)
        refuse_outside(past, self.domain, "points")
        return past

    def _shown(self, prices: Floats) -> Any:
        return (prices[..., 0] if self.forwards.shape[1] == 1 else prices).tolist()

    def to_bytes(self) -> bytes:
        """A safetensors file. The tensor `joint_header` is JSON text with the format version and the layout."""
        header = {
            "format": FORMAT,
            "kinds": [piece.kind for piece in self.pieces],
            "legs": [[piece, [a.start, a.stop], [d.start, d.stop], hedged] for piece, a, d, hedged in self.legs],
            "discount_factor": self.discount_factor,
        }
        tensors = {HEADER: np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), "forwards": self.forwards}
        tensors |= nested("piece", [piece.arrays() for piece in self.pieces])
        return safetensors.numpy.save({name: np.array(array, order="C") for name, array in tensors.items()})

    @classmethod
    def from_bytes(cls, data: bytes) -> "JointExtremal":
        tensors = safetensors.numpy.load(data)
        header = json.loads(tensors[HEADER].tobytes())
        if header["format"] > FORMAT:
            detail = f"This solution has format {header['format']}, from a later release. Upgrade motbounds."
            raise MotboundsError("newer_format", detail)
        stored = zip(header["kinds"], unnested("piece", tensors), strict=True)
        legs = [Placed(piece, slice(*a), slice(*d), hedged) for piece, a, d, hedged in header["legs"]]
        pieces = [_PIECES[kind].from_arrays(arrays) for kind, arrays in stored]
        return cls(pieces, legs, tensors["forwards"], header["discount_factor"])


def is_joint_file(data: bytes) -> bool:
    """A safetensors file begins with the length of its JSON index, and then that index."""
    return HEADER in json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])


def _refuse_many(count: int, each: int, what: str, pointer: str) -> None:
    if count * each > MOST_PRICES:
        detail = f"The reply would hold over {MOST_PRICES:,} numbers. Ask for at most {MOST_PRICES // each:,} {what}."
        raise MotboundsError("too_large", detail, pointer)
