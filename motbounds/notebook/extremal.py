"""What `extremal(side)` gives for one asset and two dates: a `Solution`, with the attributes of release 0.2.0."""

from typing import Any

from motbounds.solution.solution import Solution
from motbounds.spec import Hedge, Maps, Paths


def _of_leg(name: str) -> Any:
    return property(lambda self: getattr(self._solution.two_dates, name))


class TwoDateExtremal:
    """Its `forwards` are two numbers, where a solution's are [dates, assets]."""

    position = _of_leg("position")
    kernel = _of_leg("kernel")
    first = _of_leg("first")
    forwards = _of_leg("forwards")
    on_atoms = _of_leg("on_atoms")
    memory = _of_leg("warm_start")
    trades = _of_leg("trades")

    def __init__(self, solution: Solution) -> None:
        self._solution: Any = solution

    @property
    def discount_factor(self) -> float:
        return self._solution.discount_factor

    def hedge(self) -> Hedge:
        return self._solution.hedge()

    def maps(self, points: Any = None) -> Maps:
        return self._solution.maps(points)

    def paths(self, count: int, seed: int = 0) -> Paths:
        return self._solution.paths(count, seed)

    def to_bytes(self) -> bytes:
        return self._solution.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes) -> "TwoDateExtremal":
        return cls(Solution.from_bytes(data))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):  # A copy is asked for such names before it has a solution.
            raise AttributeError(name)
        return getattr(self._solution, name)
