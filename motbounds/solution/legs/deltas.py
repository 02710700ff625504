"""A delta as a table over memory and price."""

from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Bools, Floats, Ints, cell_of


@dataclass(frozen=True)
class DeltaTable:
    """For one state after one date, in first-date terms. It is bilinear between the registers' nodes.

    Over the price it is constant on each cell of `prices` or, if `is_linear`, linear between them. The table
    [first, second, cells or prices] is flattened, and only a place whose entry differs from the one before is listed.
    """

    first: Floats
    second: Floats
    prices: Floats
    is_linear: Bools
    places: np.ndarray
    deltas: np.ndarray
    gammas: np.ndarray  # Empty without a limit on variance.

    @classmethod
    def of(
        cls,
        first: Floats,
        second: Floats,
        prices: Floats,
        is_linear: bool,
        deltas: np.ndarray,
        gammas: np.ndarray | None,
    ) -> "DeltaTable":
        flat = deltas.ravel()
        places = np.flatnonzero(np.append(True, (flat[1:] != flat[:-1]) | (gammas is not None))).astype(np.int32)
        held = np.zeros(0, np.float32) if gammas is None else gammas.ravel()
        return cls(first, second, prices, np.array(is_linear), places, flat[places], held)

    def __call__(self, registers: Floats, x: Floats) -> Floats:
        """The deltas and the gammas, [2, n]."""
        columns = len(self.prices) - (not self.is_linear)
        corners: list[tuple[Ints, Floats]] = [(np.zeros(len(x), np.intp), np.ones(len(x)))]
        for nodes, values, size in (
            (self.first, registers[0], 0),
            (self.second, registers[1], 0),
            (self.prices, x, columns),
        ):
            left, across = cell_of(nodes, values)
            is_constant = len(nodes) == 1 or (size and not self.is_linear)
            ends = [(left, np.ones(1))] if is_constant else [(left, 1 - across), (left + 1, across)]
            corners = [(place * (size or len(nodes)) + at, share * own) for place, share in corners for at, own in ends]
        found = np.zeros((2, len(x)))
        for place, share in corners:
            listed = np.searchsorted(self.places, place.astype(np.int32), side="right") - 1
            found[0] += share * self.deltas[listed]
            found[1] += share * self.gammas[listed] if len(self.gammas) else 0.0
        return found
