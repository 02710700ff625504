"""A payoff's own dates, s1 to sT, set against the dates of the problem that prices it."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Timeline:
    """Each of the payoff's dates, counted from 0, is either in `known`, with a price for each asset, or in `places`,
    with its place among the problem's `length` dates. The problem may have dates that the payoff does not read.

    `accruals` has what 1 paid on each of the payoff's dates is worth on the day of its final payment: 0 for a day
    that has passed, and None where no discount factor is known. Only a term sheet has `days` and `returns_a_year`.
    """

    assets: int
    length: int
    places: Mapping[int, int]
    accruals: tuple[float | None, ...]
    known: Mapping[int, tuple[float, ...]] = field(default_factory=dict)
    days: tuple[str, ...] = ()
    returns_a_year: float | None = None

    @classmethod
    def plain(cls, dates: int, assets: int) -> "Timeline":
        """Every date lies ahead, and money earns no interest."""
        return cls(assets, dates, {date: date for date in range(dates)}, (1.0,) * dates)

    @property
    def dates(self) -> int:
        return len(self.accruals)
