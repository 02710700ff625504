"""A plan over the paths through atoms, with a hedge that is a table."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.spatial import KDTree

from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.solution.legs.base import Arrays, Branches, nested, unnested
from motbounds.spec.joint import AtomHedge, InformationPosition

_ON_ATOM = 1e-7  # Relative. It forgives a price's rounding, and refuses one that lies between atoms.


@dataclass(frozen=True)
class AtomLeg:
    """`plan` has an axis for each date's `atoms`. The hedge is as `AtomHedge` says.

    `positions` has a quantity and a price for each quoted payoff, and `information` what they pay on each path.
    """

    kind: ClassVar[str] = "atoms"

    atoms: list[Floats]
    static: list[Floats]
    delta: list[Floats]
    plan: Floats
    forwards: Floats
    positions: Floats = field(default_factory=lambda: np.zeros((0, 2)))
    information: Floats | None = None

    @cached_property
    def domain(self) -> Floats:
        return np.array([np.stack([own.min(axis=0), own.max(axis=0)], axis=1) for own in self.atoms])

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        masses = self.plan.reshape(len(self.plan), -1).sum(axis=1)
        return self.atoms[0][rng.choice(len(masses), count, p=masses / masses.sum())]

    def branches(self, past: Floats) -> Branches:
        date = past.shape[1]
        masses = self.plan.reshape(*self.plan.shape[: date + 1], -1).sum(axis=-1)[tuple(self._indices(past))]
        if not masses.any(axis=1).all():
            path = past[np.argmin(masses.any(axis=1))].squeeze().tolist()
            raise MotboundsError(
                "invalid_request",
                f"The extremal model never reaches {path}, so it has no maps there. Take points from its paths.",
                "/points",
            )
        order = np.argsort(masses == 0, axis=1, kind="stable")[:, : np.count_nonzero(masses, axis=1).max()]
        weights = np.take_along_axis(masses, order, axis=1) / masses.sum(axis=1, keepdims=True)
        targets = self.atoms[date][order][..., None]
        return Branches(weights, targets, np.ones_like(targets))

    def pays(self, paths: Floats) -> Floats:
        at, moves = self._indices(paths), np.diff(paths / self.forwards, axis=1)
        total = np.sum([static[index] for static, index in zip(self.static, at, strict=True)], axis=0)
        for date, delta in enumerate(self.delta):
            past = np.ravel_multi_index(at[: date + 1], self.plan.shape[: date + 1])
            total += (delta[past] * moves[:, date]).sum(axis=1)
        return total if self.information is None else total + self.information[tuple(at)]

    def _indices(self, paths: Floats) -> list[Ints]:
        found = []
        for date, atoms in enumerate(self.atoms[: paths.shape[1]]):
            unit = np.abs(atoms).max(axis=0) + 1e-300
            distance, index = KDTree(atoms / unit).query(paths[:, date] / unit)
            if distance.max() > _ON_ATOM:
                raise MotboundsError(
                    "invalid_request",
                    f"{paths[distance.argmax(), date].squeeze().tolist()} is not an atom of its date's marginal, and "
                    "the hedge and the maps are known on atoms alone. Give prices from the marginals' points.",
                )
            found.append(index)
        return found

    def hedge(self) -> AtomHedge:
        tables = {name: [table.tolist() for table in getattr(self, name)] for name in ("atoms", "static", "delta")}
        held = [
            InformationPosition(index=index, quantity=quantity, price=price)
            for index, (quantity, price) in enumerate(self.positions.tolist())
            if quantity
        ]
        return AtomHedge.model_validate({**tables, "information_positions": held if len(self.positions) else None})

    def arrays(self) -> Arrays:
        dates = [{"atoms": atoms, "static": static} for atoms, static in zip(self.atoms, self.static, strict=True)]
        steps = [{"delta": delta} for delta in self.delta]
        held = {} if self.information is None else {"positions": self.positions, "information": self.information}
        return {"plan": self.plan, "forwards": self.forwards, **held, **nested("date", dates), **nested("step", steps)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "AtomLeg":
        atoms, static = ([date[name] for date in unnested("date", arrays)] for name in ("atoms", "static"))
        delta = [step["delta"] for step in unnested("step", arrays)]
        held = {name: arrays[name] for name in ("positions", "information") if name in arrays}
        return cls(atoms, static, delta, arrays["plan"], arrays["forwards"], **held)
