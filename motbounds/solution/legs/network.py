"""Trained maps that see the path so far, with a hedge that is a shallow network."""

from dataclasses import asdict, dataclass
from typing import ClassVar

import numpy as np
from scipy.special import ndtri

from motbounds.arrays import Floats, cell_of
from motbounds.solution.legs.base import Arrays, Branches, nested, unnested
from motbounds.solution.legs.features import Features
from motbounds.solution.legs.formulas import Layer, hedge_pays, moves
from motbounds.spec.joint import HedgeLayer, NetworkHedge

_CHUNK = 2048  # Paths evaluated at once, which bounds the memory used.


@dataclass(frozen=True)
class NetworkMaps:
    """`nets[t]` leads to date t. If the first date's law is given, `nets[0]` holds only `pool`, draws of it.

    An entry `atoms.i` lists the standard prices that asset i can take at that date.
    """

    nets: list[Arrays]
    centre: Floats
    spread: Floats
    memory: Features

    def first(self, levels: Floats) -> Floats:
        """Turns uniform draws [n, 2 * assets + 1] into the first date's prices."""
        if "pool" in self.nets[0]:
            return self.nets[0]["pool"][(levels[:, 0] * len(self.nets[0]["pool"])).astype(int)]
        assets = self.centre.shape[1]
        noise = ndtri(levels[:, :assets].clip(1e-12, None))
        return self._branches(0, noise.T[None], noise[:, :0]).draw(levels[:, assets:])

    def branches(self, past: Floats) -> Branches:
        date = past.shape[1]
        z = (past - self.centre[:date]) / self.spread[:date]
        return self._branches(date, z.transpose(1, 2, 0), self.memory(past))

    def _branches(self, date: int, past: Floats, memory: Floats) -> Branches:
        found = moves(self.nets[date], np.ascontiguousarray(past), memory.T)
        targets, probabilities = (part.transpose(3, 2, 0, 1) for part in (found.targets, found.probabilities))
        atoms = {int(key[6:]): value for key, value in self.nets[date].items() if key.startswith("atoms.")}
        if atoms:
            targets, probabilities = _onto_atoms(targets, probabilities, atoms)
        prices = self.centre[date, :, None] + self.spread[date, :, None] * targets
        return Branches(found.weights.T, prices, probabilities)


def _onto_atoms(targets: Floats, probabilities: Floats, atoms: dict[int, Floats]) -> tuple[Floats, Floats]:
    """Shares each move between the atoms around it, which keeps its mean."""
    lower, upper, across = targets.copy(), targets.copy(), np.zeros_like(targets)
    for asset, points in atoms.items():
        left, across[:, :, asset] = cell_of(points, targets[:, :, asset])
        lower[:, :, asset], upper[:, :, asset] = points[left], points[np.minimum(left + 1, len(points) - 1)]
    shares = np.concatenate([probabilities * (1 - across), probabilities * across], axis=-1)
    return np.concatenate([lower, upper], axis=-1), shares


@dataclass(frozen=True)
class NetworkLeg:
    """The hedge is as `NetworkHedge` says; `layers` and `outputs` are in the order that `hedge_pays` reads."""

    kind: ClassVar[str] = "network"

    maps: NetworkMaps
    layers: list[Layer]
    outputs: list[Floats]
    cash: float
    domain: Floats

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        return self.maps.first(rng.random((count, 2 * self.domain.shape[1] + 1)))

    def branches(self, past: Floats) -> Branches:
        return self.maps.branches(past)

    def pays(self, paths: Floats) -> Floats:
        maps, parts = self.maps, np.array_split(paths, 1 + len(paths) // _CHUNK)
        pays = [hedge_pays(self.layers, self.outputs, (p - maps.centre) / maps.spread, maps.memory(p)) for p in parts]
        return self.cash + np.concatenate(pays)

    def hedge(self) -> NetworkHedge:
        layers = [
            HedgeLayer(**asdict(layer.converted(np.ndarray.tolist)), outputs=outputs.tolist())
            for layer, outputs in zip(self.layers, self.outputs, strict=True)
        ]
        centre, spread = self.maps.centre.tolist(), self.maps.spread.tolist()
        dates = len(centre)
        return NetworkHedge(
            cash=self.cash,
            centre=centre,
            spread=spread,
            static=layers[:dates],
            delta=layers[dates:],
            memory=self.maps.memory.expressions,
        )

    def arrays(self) -> Arrays:
        layers = [{**asdict(layer), "outputs": out} for layer, out in zip(self.layers, self.outputs, strict=True)]
        frame = {"centre": self.maps.centre, "spread": self.maps.spread, "cash": self.cash, "domain": self.domain}
        frame["memory"] = self.maps.memory.to_array()
        return frame | nested("net", self.maps.nets) | nested("layer", layers)

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "NetworkLeg":
        stored, memory = unnested("layer", arrays), Features.from_array(arrays.get("memory"), *arrays["centre"].shape)
        return cls(
            NetworkMaps(unnested("net", arrays), arrays["centre"], arrays["spread"], memory),
            [Layer(own["weights"], own["biases"], int(own["linear"]), int(own["squares"])) for own in stored],
            [own["outputs"] for own in stored],
            float(arrays["cash"]),
            arrays["domain"],
        )
