"""One solved side, put together from its legs: its hedge, its maps and paths, and its stored form."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from motbounds import stored
from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.solution.inputs import numbers, read_paths, refuse_outside, wrong_shape
from motbounds.solution.legs.atoms import AtomLeg
from motbounds.solution.legs.base import TABLE_POINTS, Arrays, Branches, SolvedLeg, nested, unnested
from motbounds.solution.legs.basket import BasketLeg
from motbounds.solution.legs.cash import CashLeg
from motbounds.solution.legs.lattice import LatticeLeg
from motbounds.solution.legs.network import NetworkLeg
from motbounds.solution.legs.states import StatesLeg
from motbounds.solution.legs.two_dates import TwoDateLeg
from motbounds.solution.legs.written import WrittenLeg
from motbounds.spec import Hedge, Maps, Paths
from motbounds.spec.joint import HedgeLeg, HedgePays, JointHedge, JointMaps, JointPaths, OwnMoves

FORMAT = 3
HEADER = "joint_header"  # Under this name, earlier releases too refuse a later format by name.
MOST_PRICES = 5_000_000  # In one reply, which is then about 100 MB of JSON.

_KINDS: dict[str, Any] = {
    leg.kind: leg for leg in (TwoDateLeg, AtomLeg, BasketLeg, CashLeg, LatticeLeg, WrittenLeg, NetworkLeg, StatesLeg)
}
_MOST_LISTED = 512  # Branches from one point. Beyond it, each asset's own moves are listed apart.
_CHUNK = 1024


class Placed(NamedTuple):
    """Where a solved leg stands. Legs that are the same problem share one."""

    piece: int
    assets: slice
    dates: slice
    is_hedged: bool  # A leg that the payoff does not read is there only for the paths.


@dataclass(frozen=True)
class Solution:
    """`forwards` is [dates, assets]. One asset and two dates have their own, simpler shapes of reply."""

    pieces: list[SolvedLeg]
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

    @property
    def two_dates(self) -> TwoDateLeg | None:
        leg = self.pieces[0]
        return leg if isinstance(leg, TwoDateLeg) and self.forwards.shape == (2, 1) else None

    def hedge(self) -> Hedge | JointHedge:
        if self.two_dates:
            return self.two_dates.hedge().model_copy(update={"discount_factor": self.discount_factor})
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

    @property
    def lattice(self) -> LatticeLeg | None:
        """Its one leg, if that is a lattice's."""
        return self.pieces[0] if isinstance(self.pieces[0], LatticeLeg) and len(self.legs) == 1 else None

    def pays(self, paths: Any, exercise: Any = None) -> HedgePays:
        """What the hedge pays at the last date on each of `paths`, which have the shape that `paths()` gives.

        With early exercise, `exercise` has for each path its date, counted from 0, or None.
        """
        read = read_paths(paths, *self.forwards.shape)
        pays, held = self.pays_array(paths, exercise), np.zeros((2, len(read), len(self.forwards) - 1, read.shape[2]))
        legs = [(self.pieces[piece], assets, dates) for piece, assets, dates, is_hedged in self.legs if is_hedged]
        if not any(hasattr(piece, "deltas") for piece in self.pieces) or not len(read):
            return HedgePays(pays=pays.tolist())
        for piece, assets, dates in legs:
            own, steps = read[:, dates, assets], slice(dates.start, dates.stop - 1)
            if isinstance(piece, LatticeLeg):
                held[:, :, steps, assets.start] = piece.follow(own, self._exercise(exercise, len(read)))[1:]
            elif isinstance(piece, TwoDateLeg):
                held[0, :, steps, assets] = np.interp(own[:, :1], piece.position.x, piece.position.delta)
            elif deltas := getattr(piece, "deltas", None):
                held[0, :, steps, assets] = deltas(own).reshape(len(own), -1, own.shape[2])
            else:
                return HedgePays(pays=pays.tolist())
        has_gammas = self.lattice and len(self.lattice.variance)
        return HedgePays(
            pays=pays.tolist(), deltas=self._shown(held[0]), gammas=self._shown(held[1]) if has_gammas else None
        )

    def pays_array(self, paths: Any, exercise: Any = None) -> Floats:
        """`pays` as an array [n]."""
        read = read_paths(paths, *self.forwards.shape)
        if not len(read):
            return np.zeros(0)
        refuse_outside(read, self.domain, "paths")
        dates_of_exercise, total = self._exercise(exercise, len(read)), np.zeros(len(read))
        if self.lattice:
            return self.lattice.pays(read, dates_of_exercise)
        for piece, assets, dates, is_hedged in self.legs:
            total += self.pieces[piece].pays(read[:, dates, assets]) if is_hedged else 0.0
        return total

    def _exercise(self, dates: Any, count: int) -> Ints | None:
        if dates is None:
            return None
        form = f"{count} dates, one for each path: each from 0 to {len(self.forwards) - 1}, or null for none"
        read = numbers([-1 if date is None else date for date in dates], "exercise", form)
        if read.shape != (count,) or not np.isin(read, np.arange(-1, len(self.forwards))).all():
            raise wrong_shape("exercise", form)
        return read.astype(np.intp)

    def paths(self, count: int, seed: int = 0) -> Paths | JointPaths:
        """Independent draws from the extremal model."""
        if self.two_dates:
            return Paths(paths=self.paths_array(count, seed).tolist())
        _refuse_many(count, self.forwards.size, "paths", "/count")
        if self.lattice and self.lattice.has_exercise:
            paths, dates = self.lattice.draw(count, np.random.default_rng(seed))
            return JointPaths(paths=paths.tolist(), exercise=[None if date < 0 else date for date in dates.tolist()])
        return JointPaths(paths=self.paths_array(count, seed).tolist())

    def paths_array(self, count: int, seed: int = 0) -> Floats:
        """`paths` as an array of any size: [count, dates], or [count, dates, assets] for several assets."""
        rng = np.random.default_rng(seed)
        if self.two_dates:
            return self.two_dates.draw(count, rng)
        paths = (
            self.lattice.draw(count, rng)[0][..., None] if self.lattice else self._draw(count, len(self.forwards), rng)
        )
        return paths[..., 0] if self.forwards.shape[1] == 1 else paths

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

    def maps(self, points: Any = None) -> Maps | JointMaps:
        """The step after each of `points`: first-date prices, or paths so far. Left out, after 200 first prices."""
        if self.two_dates:
            return self.two_dates.maps(points)
        if len(self.forwards) == 1:
            raise MotboundsError("invalid_request", "One date has no maps. Its paths show the extremal dependence.")
        if points is None:
            past = np.unique(self._draw(TABLE_POINTS, 1, np.random.default_rng(0)), axis=0)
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
                targets=(step.targets * step.probabilities).sum(axis=-1).tolist(),
                weights=step.weights.tolist(),
                own_moves=OwnMoves(targets=step.targets.tolist(), weights=step.probabilities.tolist()),
            )
        choices = np.stack([np.arange(own**assets) // own**asset % own for asset in range(assets)], axis=1)
        targets, probabilities = (part[:, :, np.arange(assets), choices] for part in (step.targets, step.probabilities))
        weights = (step.weights[..., None] * probabilities.prod(axis=-1)).reshape(len(past), -1)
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
        probabilities = np.stack([np.pad(c, width) for (_, c), width in zip(own, widths, strict=True)], axis=1)
        return Branches(np.ones((len(past), 1)), targets[:, None], probabilities[:, None])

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
        header = {
            "format": FORMAT,
            "kinds": [piece.kind for piece in self.pieces],
            "legs": [[piece, [a.start, a.stop], [d.start, d.stop], hedged] for piece, a, d, hedged in self.legs],
            "discount_factor": self.discount_factor,
        }
        pieces = nested("piece", [piece.arrays() for piece in self.pieces])
        return stored.save({HEADER: stored.to_json(header), "forwards": self.forwards, **pieces})

    @classmethod
    def from_bytes(cls, data: bytes) -> "Solution":
        arrays = stored.load(data, {HEADER: FORMAT, "header": 1})
        if HEADER not in arrays:  # In format 1, a two-date leg was a file of its own.
            leg, whole = TwoDateLeg.from_arrays(_migrated(arrays)), Placed(0, slice(0, 1), slice(0, 2), True)
            return cls([leg], [whole], np.c_[leg.forwards], stored.from_json(arrays["header"])["discount_factor"])
        header = stored.from_json(arrays[HEADER])
        kinds = zip(header["kinds"], unnested("piece", arrays), strict=True)
        pieces = [_KINDS[kind].from_arrays(_migrated(own)) for kind, own in kinds]
        legs = [Placed(piece, slice(*a), slice(*d), hedged) for piece, a, d, hedged in header["legs"]]
        return cls(pieces, legs, arrays["forwards"], header["discount_factor"])


def _migrated(leg: Arrays) -> Arrays:
    """Before format 3, a two-date leg was a file within the file, and irreducible components had another name."""
    leg = stored.load(leg["extremal"].tobytes(), {"header": 1}) if "extremal" in leg else leg
    return {name.replace("kernel.pockets", "kernel.components"): array for name, array in leg.items()}


def _refuse_many(count: int, each: int, what: str, pointer: str) -> None:
    if count * each > MOST_PRICES:
        detail = f"The reply would hold over {MOST_PRICES:,} numbers. Ask for at most {MOST_PRICES // each:,} {what}."
        raise MotboundsError("too_large", detail, pointer)
