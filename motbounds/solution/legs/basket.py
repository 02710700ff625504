"""One date's coupling as points with masses, and a hedge that is a polyline in each asset."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from motbounds import stored
from motbounds.arrays import Floats
from motbounds.payoffs import PathPayoff
from motbounds.payoffs.program import Step
from motbounds.solution.legs.base import Arrays, Branches, nested, unnested
from motbounds.spec.joint import AssetStatic, BasketTrades, HedgeLayer, NetworkHedge

_STRAIGHT = 1e-15  # A kink that moves its position by less than this share of its size is rounding.


@dataclass(frozen=True)
class BasketLeg:
    """The hedge pays `cash`, each asset's `values` between its `knots`, and what `positions` holds of `information`."""

    kind: ClassVar[str] = "basket"

    domain: Floats
    knots: list[Floats]
    values: list[Floats]
    cash: float
    on_atoms: list[bool]
    positions: BasketTrades
    information: list[PathPayoff]
    points: Floats
    masses: Floats

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        return self.points[rng.choice(len(self.masses), count, p=self.masses)]

    def branches(self, past: Floats) -> Branches:
        raise ValueError("One date has no step.")

    def pays(self, paths: Floats) -> Floats:
        total = self.cash + np.sum(
            [np.interp(*own) for own in zip(paths[:, 0].T, self.knots, self.values, strict=True)], axis=0
        )
        for held in self.positions.information_positions or ():
            total += held.quantity * self.information[held.index](paths)
        return total

    def hedge(self) -> NetworkHedge:
        """A polyline is a line and a call at each kink, so linear and rectified units hold it exactly."""
        count, assets, strikes, slopes, calls = len(self.knots), [], [], [], []
        for asset, (knots, values) in enumerate(zip(self.knots, self.values, strict=True)):
            rises = np.diff(values) / np.diff(knots)
            kinks = np.flatnonzero(np.abs(np.diff(rises)) * np.ptp(knots) > _STRAIGHT * np.abs(values).max())
            slopes.append(rises[0] if len(rises) else 0.0)
            assets += [asset] * len(kinks)
            strikes += (knots[1:-1][kinks] - knots[0]).tolist()
            calls += np.diff(rises)[kinks].tolist()
        layer = HedgeLayer(
            weights=np.eye(count)[:, [*range(count), *assets]].tolist(),
            biases=[0.0] * count + [-strike for strike in strikes],
            linear=count,
            squares=0,
            outputs=[[output] for output in slopes + calls],
        )
        return NetworkHedge(
            cash=self.cash + sum(values[0] for values in self.values),
            centre=[[knots[0] for knots in self.knots]],
            spread=[[1.0] * count],
            static=[layer],
            delta=[],
            by_asset=[
                AssetStatic(knots=knots.tolist(), values=(values - values[0]).tolist(), on_atoms=on_atoms)
                for knots, values, on_atoms in zip(self.knots, self.values, self.on_atoms, strict=True)
            ],
            **dict(self.positions),
        )

    def arrays(self) -> Arrays:
        steps = [payoff.steps for payoff in self.information]
        header = {"cash": self.cash, "on_atoms": self.on_atoms, "trades": self.positions.model_dump(), "steps": steps}
        statics = [{"knots": knots, "values": values} for knots, values in zip(self.knots, self.values, strict=True)]
        model = {"domain": self.domain, "points": self.points, "masses": self.masses}
        return {"basket": stored.to_json(header), **model, **nested("static", statics)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "BasketLeg":
        header, statics = stored.from_json(arrays["basket"]), unnested("static", arrays)
        steps = [tuple(Step(op, tuple(args), number) for op, args, number in own) for own in header["steps"]]
        return cls(
            domain=arrays["domain"],
            knots=[own["knots"] for own in statics],
            values=[own["values"] for own in statics],
            cash=header["cash"],
            on_atoms=header["on_atoms"],
            positions=BasketTrades.model_validate(header["trades"]),
            information=[PathPayoff(own, 1, len(statics)) for own in steps],
            points=arrays["points"],
            masses=arrays["masses"],
        )
