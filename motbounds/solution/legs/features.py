"""Inputs that a network reads beside the prices: parts of the payoff that a shallow network could not work out."""

from collections.abc import Sequence

import numpy as np

from motbounds.arrays import AnyArray, namespace
from motbounds.payoffs import compile_path_payoff
from motbounds.stored import from_json, to_json


class Features:
    """Expressions of the payoff language, earliest first. One counts as 0 where it is undefined."""

    def __init__(self, expressions: Sequence[str], dates: int, assets: int) -> None:
        self.expressions = list(expressions)
        self._programs = [compile_path_payoff(text, dates, assets) for text in expressions]
        firsts = [max(step.number for step in each.steps if step.op == "price") for each in self._programs]
        self.counts = [sum(first <= date for first in firsts) for date in range(dates)]  # Known at each date.

    def __call__(self, paths: AnyArray) -> AnyArray:
        """[n, dates so far, assets] in the user's units, to [n, those known by then]."""
        xp = namespace(paths)
        known = [program(paths)[:, None] for program in self._programs[: self.counts[paths.shape[1] - 1]]]
        values = xp.concatenate([paths[:, 0, :0], *known], 1)
        return xp.where(xp.isfinite(values), values, 0.0) if known else values

    def of_standard(self, z: AnyArray, centre: AnyArray, spread: AnyArray) -> AnyArray:
        """The same from standard units. `centre` and `spread` are of the whole path."""
        dates = z.shape[1]
        return self(centre[:dates] + spread[:dates] * z)

    def to_array(self) -> np.ndarray:
        return to_json(self.expressions)

    @classmethod
    def from_array(cls, array: np.ndarray | None, dates: int, assets: int) -> "Features":
        """The first stored format has none."""
        return cls([] if array is None else from_json(array), dates, assets)
