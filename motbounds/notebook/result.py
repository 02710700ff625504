"""A result whose sides take and give arrays."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pydantic import PrivateAttr

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.notebook import display
from motbounds.notebook.extremal import TwoDateExtremal
from motbounds.notebook.positions import StaticPosition, static_positions
from motbounds.pricing import Pricing
from motbounds.solution.solution import Solution
from motbounds.spec import Side, SideName

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class MapArrays(NamedTuple):
    """From `points[n]` the next price is `targets[n, k]` with probability `weights[n, k]`.

    Several assets add a last axis to `points` and `targets`. Where their branches are too many to list, each target
    is a mean, from which asset i goes to `own_targets[n, k, i, j]` with probability `own_weights[n, k, i, j]`.
    """

    points: Floats
    targets: Floats
    weights: Floats
    own_targets: Floats | None = None
    own_weights: Floats | None = None


class SideResult(Side):
    """One side's figures, with its hedge and its extremal model."""

    _solution: Solution = PrivateAttr()

    @property
    def domain(self) -> Floats:
        """The lowest and highest price at which the hedge is defined: [dates, 2], or [dates, assets, 2]."""
        domain = self._solution.domain.copy()
        return domain[:, 0] if domain.shape[1] == 1 else domain

    def hedge(self, paths: ArrayLike, exercise: Iterable[int | None] | None = None) -> Floats:
        """What the hedge pays at the last date, [n], on `paths`: [n, dates], or [n, dates, assets].

        A Bermudan's upper hedge also reads each path's date of `exercise`, counted from 0, or None.
        """
        return self._solution.pays_array(paths, exercise)

    def sample(self, n: int, seed: int = 0) -> Floats:
        """Independent paths of the extremal model: [n, dates], or [n, dates, assets]."""
        for name, value in (("n", n), ("seed", seed)):
            if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 0:
                raise MotboundsError("invalid_request", f"{name} must be a whole number, 0 or more.", f"/{name}")
        return self._solution.paths_array(int(n), int(seed))

    def maps(self, points: ArrayLike | None = None) -> MapArrays:
        """The extremal model's step from `points`: first-date prices, or paths so far. Left out, typical prices."""
        maps = self._solution.maps(points)
        own = getattr(maps, "own_moves", None)
        parts = [maps.points, maps.targets, maps.weights, *([own.targets, own.weights] if own else [])]
        return MapArrays(*map(np.array, parts))

    def static(self) -> list[StaticPosition]:
        """The hedge's European positions, by date."""
        return static_positions(self._solution)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Side) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return hash(tuple(dict(self).values()))

    def __repr__(self) -> str:
        return f"<Side: {display.side_text(self)}>"

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return display.table({"": self})


class Result(Pricing):
    """The service's result, whose `lower` and `upper` also hold their hedges and models."""

    lower: SideResult | None = None
    upper: SideResult | None = None

    @classmethod
    def of(cls, pricing: Pricing) -> "Result":
        result = cls.model_construct(pricing.model_fields_set, **dict(pricing))
        result.__pydantic_private__ = pricing.__pydantic_private__
        sides = {name: SideResult(**dict(side)) for name, side in result.sides.items()}
        for name, side in sides.items():
            side._solution = pricing.extremal(name)
        return result.model_copy(update={str(name): side for name, side in sides.items()})

    @property
    def sides(self) -> dict[SideName, SideResult]:
        """Those that were solved."""
        both: dict[SideName, SideResult | None] = {"lower": self.lower, "upper": self.upper}
        return {name: side for name, side in both.items() if side is not None}

    @property
    def converged(self) -> bool:
        """Whether every side that was solved has converged."""
        return all(side.converged for side in self.sides.values())

    def extremal(self, side: SideName) -> Any:
        """The side's `Solution`, whose methods reply as the service does."""
        solution = super().extremal(side)
        return TwoDateExtremal(solution) if solution.two_dates else solution

    def plot(self) -> "Figure":
        """A row for each side: its extremal model, and its hedge."""
        from motbounds.notebook.figure import draw

        sides = {name: (side, side._solution) for name, side in self.sides.items()}
        return draw(sides, self.schedule.path_dates if self.schedule else ())

    def __repr__(self) -> str:
        return display.text(self)

    __str__ = __repr__

    def _repr_html_(self) -> str:
        return display.html(self)
