"""What every kind of solved leg can do."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.spec import Hedge
from motbounds.spec.joint import AtomHedge, JointLatticeHedge, LatticeHedge, NetworkHedge

Arrays = dict[str, Any]

TABLE_POINTS = 200  # In a table of maps whose points the caller did not choose: enough to draw them.


class Branches(NamedTuple):
    """One step from each of n pasts. All assets take branch k together, with probability `weights` [n, K]. Then each
    goes to one of its own `targets` with its own `probabilities`, both [n, K, assets, J], independently of the others.
    """

    weights: Floats
    targets: Floats
    probabilities: Floats

    def draw(self, levels: Floats) -> Floats:
        """Turns uniform draws [n, 1 + assets] into the next prices [n, assets]."""
        taken = np.arange(len(levels)), choose(self.weights, levels[:, 0])
        own = choose(self.probabilities[taken], levels[:, 1:])
        return np.take_along_axis(self.targets[taken], own[..., None], axis=-1)[..., 0]

    def as_own_moves(self) -> tuple[Floats, Floats]:
        """For one asset: its targets and their probabilities, each [n, K * J]."""
        probabilities = self.weights[:, :, None, None] * self.probabilities
        return self.targets.reshape(len(probabilities), -1), probabilities.reshape(len(probabilities), -1)


def choose(probabilities: Floats, levels: Floats) -> Ints:
    """The index along the last axis of `probabilities` at which each level falls."""
    totals = np.cumsum(probabilities, axis=-1)
    return (totals > levels[..., None] * totals[..., -1:]).argmax(axis=-1)


class SolvedLeg(Protocol):
    """Paths are [n, dates, assets] over the leg's own dates and assets, in the user's units."""

    kind: ClassVar[str]

    @property
    def domain(self) -> Floats:
        """[dates, assets, 2]."""

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        """Independent draws of the first date's prices."""

    def branches(self, past: Floats) -> Branches: ...

    def pays(self, paths: Floats) -> Floats: ...

    def hedge(self) -> Hedge | AtomHedge | NetworkHedge | LatticeHedge | JointLatticeHedge: ...

    def arrays(self) -> Arrays:
        """All that is stored. The class's `from_arrays` reads it back."""


def nested(name: str, groups: Sequence[Mapping[str, Any]]) -> Arrays:
    return {f"{name}.{index}.{key}": value for index, group in enumerate(groups) for key, value in group.items()}


def unnested(name: str, arrays: Mapping[str, Any]) -> list[Arrays]:
    groups: dict[int, Arrays] = {}
    for key, value in arrays.items():
        if key.startswith(f"{name}."):
            _, index, rest = key.split(".", 2)
            groups.setdefault(int(index), {})[rest] = value
    return [groups[index] for index in range(len(groups))]
