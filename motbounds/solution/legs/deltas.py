"""A delta as a table over memory and price."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Bools, Floats, Ints, cell_of


@dataclass(frozen=True)
class DeltaTable:
    """For one state after one date, in first-date terms.

    Along each of [first register, second register, price] it is linear between nodes or, where `is_constant`, keeps
    the entry of the node below. The table is flattened, with no column for the last of constant `prices`, and only
    a place whose entry differs from the one before is listed.
    """

    first: Floats
    second: Floats
    prices: Floats
    is_constant: Bools
    places: np.ndarray
    deltas: np.ndarray
    gammas: np.ndarray  # Empty without a limit on variance.

    @classmethod
    def of(
        cls,
        first: Floats,
        second: Floats,
        prices: Floats,
        is_constant: list[bool],
        deltas: np.ndarray,
        gammas: np.ndarray | None,
    ) -> "DeltaTable":
        flat = deltas.ravel()
        places = np.flatnonzero(np.append(True, (flat[1:] != flat[:-1]) | (gammas is not None))).astype(np.int32)
        held = np.zeros(0, np.float32) if gammas is None else gammas.ravel()
        return cls(first, second, prices, np.array(is_constant), places, flat[places], held)

    def __call__(self, registers: Floats, x: Floats) -> Floats:
        """The deltas and the gammas, [2, n]."""
        corners: list[tuple[Ints, Floats]] = [(np.zeros(len(x), np.intp), np.ones(len(x)))]
        for axis, (nodes, own) in enumerate(zip((self.first, self.second, self.prices), (*registers, x), strict=True)):
            size = len(nodes) - int(axis == 2 and self.is_constant[2])
            if len(nodes) == 1 or self.is_constant[axis]:  # A lone atom's cell has no length to divide by.
                ends = [(np.searchsorted(nodes[1:-1], own, side="right"), np.ones(1))]
            else:
                left, across = cell_of(nodes, own)
                ends = [(left, 1 - across), (left + 1, across)]
            corners = [(place * size + at, share * part) for place, share in corners for at, part in ends]
        found = np.zeros((2, len(x)))
        for place, share in corners:
            listed = np.searchsorted(self.places, place.astype(np.int32), side="right") - 1
            found[0] += share * self.deltas[listed]
            found[1] += share * self.gammas[listed] if len(self.gammas) else 0.0
        return found
