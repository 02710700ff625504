"""Several assets over several dates, where the hedge and the model remember only a flag and the last prices."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import numpy as np

from motbounds import stored
from motbounds.arrays import Floats, Ints, cell_of
from motbounds.errors import MotboundsError
from motbounds.payoffs.flags import Flags
from motbounds.solution.legs.base import Arrays, Branches, nested, unnested
from motbounds.spec.joint import AssetForward, AssetOption, JointLatticeHedge
from motbounds.spec.result import Polyline, Trades

OVER = -1  # In place of a state, once nothing more is paid.

_ON_STOP = 1e-8  # Of a price's size. It forgives rounding, and tells the two sides of a barrier apart.
_CHUNK = 1 << 21  # Planes times prices evaluated at once, which bounds the memory used.


class Sheet(NamedTuple):
    """The step of some `assets` to `date`, in one state: of all of them, or of one alone once the payoff is over."""

    date: int
    state: int
    assets: tuple[int, ...]


class AssetTrades(Trades):
    positions: list[AssetOption]  # type: ignore[assignment]
    forward_positions: list[AssetForward]  # type: ignore[assignment]


class Kernel(NamedTuple):
    """From the stop `sources[i]`, the moves `starts[i]` to `starts[i + 1]` of `targets`, with these `weights`.

    Stops are numbered over a sheet's assets, the last running fastest.
    """

    sources: Ints
    starts: Ints
    targets: Ints
    weights: Floats


@dataclass(frozen=True)
class StatesLeg:
    """`stops` and `static` are by date and asset. The hedge is as `JointLatticeHedge` says.

    A row of `planes` is a level and then slopes, in z = (price - `centre`) / `spread`. Before a sheet's date the
    hedge holds `sign` times the slopes of the plane that is lowest at the last prices.
    """

    kind: ClassVar[str] = "states"

    flags: Flags
    forwards: Floats
    centre: Floats
    spread: Floats
    sign: float
    on_atoms: list[list[bool]]
    static: list[list[tuple[Floats, Floats]]]
    planes: dict[Sheet, Floats]
    stops: list[list[Floats]]
    kernels: dict[Sheet, Kernel]
    trades: AssetTrades | None = None

    @cached_property
    def domain(self) -> Floats:
        return np.array([[knots[[0, -1]] for knots, _ in date] for date in self.static])

    def _sheets(self, date: int, state: int) -> list[Sheet]:
        assets = tuple(range(self.forwards.shape[1]))
        is_over = date > 0 and self.flags.is_over[date][state]
        return [Sheet(date, OVER, (asset,)) for asset in assets] if is_over else [Sheet(date, state, assets)]

    def deltas(self, paths: Floats) -> Floats:
        """[n, dates - 1, assets]: the holding after each date but the last."""
        self._refuse_between_atoms(paths)
        states, held = self.flags.states(paths[:, :-1]), np.zeros_like(paths[:, 1:])
        z = (paths - self.centre) / self.spread
        for date in range(paths.shape[1] - 1):
            for state in np.unique(states[:, date]).tolist():
                rows = np.flatnonzero(states[:, date] == state)
                for sheet in self._sheets(date + 1, state):
                    planes, assets = self.planes[sheet], list(sheet.assets)
                    for part in np.array_split(rows, 1 + len(rows) * len(planes) // _CHUNK):
                        # Not a matrix product, whose rounding, and so its choice in a tie, depends on the other paths.
                        heights = planes[:, 0] + sum(
                            z[part, date, a, None] * planes[:, 1 + i] for i, a in enumerate(assets)
                        )
                        held[part[:, None], date, assets] = planes[heights.argmin(axis=1), 1:]
        return self.sign * held / self.spread[:-1]

    def pays(self, paths: Floats) -> Floats:
        moves = paths[:, 1:] * self.forwards[:-1] / self.forwards[1:] - paths[:, :-1]
        total = (self.deltas(paths) * moves).sum(axis=(1, 2))
        for date, asset in np.ndindex(self.forwards.shape):
            total += np.interp(paths[:, date, asset], *self.static[date][asset])
        return total

    def _refuse_between_atoms(self, paths: Floats) -> None:
        for date, asset in np.argwhere(self.on_atoms).tolist():
            for index in np.flatnonzero(self._places(date, asset, paths[:, date, asset]) < 0)[:1]:
                raise MotboundsError(
                    "invalid_request",
                    f"paths/{index} has s{date + 1}[{asset}] = {paths[index, date, asset]:.10g}, which is not an atom "
                    "of its marginal, and the hedge holds on atoms alone. Give prices from the marginals' points.",
                    f"/paths/{index}",
                )

    def _places(self, date: int, asset: int, prices: Floats) -> Ints:
        """Each price's stop, or -1 if it is none."""
        stops = self.stops[date][asset]
        left, across = cell_of(stops, prices)
        nearest = left + (across > 0.5)
        return np.where(
            np.abs(stops[nearest] - prices) <= _ON_STOP * (np.abs(prices) + self.spread[date, asset]), nearest, -1
        )

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        (sheet,) = self._sheets(0, 0)
        kernel = self.kernels[sheet]
        return self._prices(sheet, rng.choice(kernel.targets, count, p=kernel.weights))

    def _prices(self, sheet: Sheet, targets: Ints) -> Floats:
        stops = [self.stops[sheet.date][asset] for asset in sheet.assets]
        places = np.unravel_index(targets, [len(own) for own in stops])
        return np.stack([own[at] for own, at in zip(stops, places, strict=True)], axis=1)

    def branches(self, past: Floats) -> Branches:
        date, assets = past.shape[1:]
        places = [self._places(date - 1, asset, past[:, -1, asset]) for asset in range(assets)]
        keys = np.stack([self.flags.states(past)[:, -1], *places], axis=1)
        distinct, first, index = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        steps = [self._step(date, key[0], key[1:], past[at]) for key, at in zip(distinct.tolist(), first, strict=True)]
        most = max(len(weights) for weights, _ in steps)
        weights, targets = np.zeros((len(steps), most)), np.empty((len(steps), most, assets))
        for row, (own, prices) in enumerate(steps):
            weights[row, : len(own)], targets[row, : len(own)], targets[row, len(own) :] = own, prices, prices[-1]
        targets = targets[index][..., None]
        return Branches(weights[index], targets, np.broadcast_to(1.0, targets.shape))

    def _step(self, date: int, state: int, places: list[int], past: Floats) -> tuple[Floats, Floats]:
        """Weights and targets. Assets that move alone are made to rise together, which keeps the branches few."""
        moves = []
        for sheet in self._sheets(date, state):
            kernel, own = self.kernels.get(sheet), [places[asset] for asset in sheet.assets]
            shape = [len(self.stops[date - 1][asset]) for asset in sheet.assets]
            source = np.ravel_multi_index(own, shape) if min(own) >= 0 else -1
            row = 0 if kernel is None else int(np.searchsorted(kernel.sources, source))
            if kernel is None or row == len(kernel.sources) or kernel.sources[row] != source:
                raise MotboundsError(
                    "invalid_request",
                    f"The extremal model never reaches {past.squeeze().tolist()}, so it has no maps there. Take "
                    "points from its paths.",
                    "/points",
                )
            span = slice(*kernel.starts[row : row + 2])
            moves.append((kernel.weights[span], self._prices(sheet, kernel.targets[span])))
        if len(moves) == 1:
            return moves[0]
        totals = [np.cumsum(weights)[:-1] for weights, _ in moves]
        edges = np.unique(np.concatenate([[0.0, 1.0], *totals]).clip(max=1.0))
        targets = [
            prices[np.searchsorted(own, edges[:-1], "right")] for own, (_, prices) in zip(totals, moves, strict=True)
        ]
        return np.diff(edges), np.hstack(targets)

    def hedge(self) -> JointLatticeHedge:
        most = max(map(len, self.flags.dates))
        return JointLatticeHedge(
            domain=self.domain.tolist(),
            static=[[Polyline(knots=k.tolist(), values=v.tolist()) for k, v in date] for date in self.static],
            forwards=self.forwards.tolist(),
            on_atoms=self.on_atoms,
            memory="nothing" if most == 1 else f"a flag with up to {most} values",
            **(dict(self.trades) if self.trades else {}),
        )

    def arrays(self) -> Arrays:
        header = {
            "flags": self.flags.dates,
            "sign": self.sign,
            "on_atoms": self.on_atoms,
            "planes": list(self.planes),
            "kernels": list(self.kernels),
            "trades": self.trades and self.trades.model_dump(),
        }
        axes = [
            {"knots": knots, "values": values, "stops": stops}
            for static, own in zip(self.static, self.stops, strict=True)
            for (knots, values), stops in zip(static, own, strict=True)
        ]
        return (
            {"header": stored.to_json(header), "forwards": self.forwards, "centre": self.centre, "spread": self.spread}
            | nested("axis", axes)
            | nested("sheet", [{"planes": planes} for planes in self.planes.values()])
            | nested("kernel", [kernel._asdict() for kernel in self.kernels.values()])
        )

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "StatesLeg":
        header, axes, assets = stored.from_json(arrays["header"]), unnested("axis", arrays), arrays["forwards"].shape[1]
        dates = [axes[start : start + assets] for start in range(0, len(axes), assets)]
        hedged, moved = (
            [Sheet(date, state, tuple(own)) for date, state, own in header[key]] for key in ("planes", "kernels")
        )
        return cls(
            flags=Flags.from_lists(header["flags"]),
            forwards=arrays["forwards"],
            centre=arrays["centre"],
            spread=arrays["spread"],
            sign=header["sign"],
            on_atoms=header["on_atoms"],
            static=[[(axis["knots"], axis["values"]) for axis in date] for date in dates],
            planes={sheet: own["planes"] for sheet, own in zip(hedged, unnested("sheet", arrays), strict=True)},
            stops=[[axis["stops"] for axis in date] for date in dates],
            kernels={sheet: Kernel(**own) for sheet, own in zip(moved, unnested("kernel", arrays), strict=True)},
            trades=header["trades"] and AssetTrades.model_validate(header["trades"]),
        )
