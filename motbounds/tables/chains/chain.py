"""The quotes of a file, as they are stored."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np

from motbounds.arrays import Bools

QUOTE = np.dtype(
    [(name, float) for name in ("row", "day", "expiry", "strike", "sign", "bid", "ask", "forward", "root")]
)

Calendar = Literal["dates", "years", "none"]
Premiums = Literal["present", "undiscounted", "volatility"]
Exercise = Literal["european", "american"]

_ROWS_LISTED = 10


@dataclass(frozen=True, eq=False)
class Chain:
    """`quotes` has the fields of `QUOTE`, one entry an option.

    `day` is the quote date's ordinal, or 0. `expiry` is an ordinal too, or years, or 0, as `calendar` says.
    `sign` is 1 for a call and -1 for a put. No bid is 0, no offer is infinite, and no `forward` is NaN.
    `root` is a place in `roots`.

    `losses` shares out `dropped`, as [day, expiry, place in `dropped`, count]. Release 0.2.0 stored none.
    `read_as` names the columns that were used for each role.
    """

    quotes: np.ndarray
    calendar: Calendar
    premiums: Premiums = "present"
    exercise: Exercise | None = None
    dropped: list[dict[str, Any]] = field(default_factory=list)
    losses: list[list[float]] | None = None
    roots: list[str] = field(default_factory=lambda: [""])
    read_as: dict[str, list[str]] = field(default_factory=dict)

    def label(self, expiry: float) -> str | float:
        return iso(expiry) if self.calendar == "dates" else float(expiry)

    def roots_of(self, quotes: np.ndarray) -> list[str]:
        return [name for root in np.unique(quotes["root"]) if (name := self.roots[int(root)])]

    def dropped_from(self, day: float, expiry: float) -> list[tuple[str, int]] | None:
        """The `detail` of each entry of `dropped` that took quotes of this expiry, and how many. None if unknown."""
        if self.losses is None:
            return None if self.dropped else []
        return [
            (self.dropped[int(place)]["detail"], int(count))
            for own_day, own_expiry, place, count in self.losses
            if own_day in (0, day) and own_expiry == expiry
        ]

    def about_days(self) -> list[str]:
        """A warning for the upload, which a marginal that names its quote date has no need of."""
        if len(days := np.unique(self.quotes["day"])) < 2:
            return []
        return [
            f"The file has {len(days)} quote dates, from {iso(days[0])} to {iso(days[-1])}. "
            "Set quote_date in each quotes marginal."
        ]

    def summary(self) -> dict[str, Any]:
        expiries = np.unique(self.quotes["expiry"])
        return {
            "expiries": [self.label(expiry) for expiry in expiries if expiry],
            "quote_dates": [iso(day) for day in np.unique(self.quotes["day"]) if day],
            "quotes": len(self.quotes),
            "dropped": self.dropped,
            "roots": self.roots_of(self.quotes),
            "read_as": self.read_as,
        }


def iso(ordinal: float) -> str:
    return date.fromordinal(int(ordinal)).isoformat()


def expiry_name(expiry: float, calendar: Calendar) -> str:
    if calendar == "none":
        return "the file's expiry"
    return iso(expiry) if calendar == "dates" else f"{expiry:.4g} years"


class Log:
    """What the reader dropped, and what else it has to say."""

    def __init__(self) -> None:
        self.dropped: list[dict[str, Any]] = []
        self.losses: list[list[float]] = []
        self.warnings: list[str] = []

    def drop(self, quotes: np.ndarray, unwanted: Bools, reason: str, why: str) -> np.ndarray:
        """`quotes` without the `unwanted`. `why` completes "Dropped 3 quotes ..."."""
        if not (count := int(unwanted.sum())):
            return quotes
        lost, detail = quotes[unwanted], f"Dropped {count:,} quote(s) {why}"
        dated = lost[np.isfinite(lost["day"] + lost["expiry"])]
        counts = Counter(zip(dated["day"].tolist(), dated["expiry"].tolist(), strict=True))
        self.losses += [[day, expiry, len(self.dropped), share] for (day, expiry), share in counts.items()]
        rows = np.unique(lost["row"])[:_ROWS_LISTED].astype(int).tolist()
        self.dropped.append({"reason": reason, "count": count, "rows": rows, "detail": f"{detail}."})
        self.warnings.append(f"{detail}. The first is in row {rows[0]}.")
        return quotes[~unwanted]
