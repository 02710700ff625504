"""The quotes of a file, as they are stored."""

from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal

import numpy as np

from motbounds.arrays import Bools

QUOTE = np.dtype([(name, float) for name in ("row", "day", "expiry", "strike", "sign", "bid", "ask", "forward")])

Calendar = Literal["dates", "years", "none"]

_ROWS_LISTED = 10


@dataclass(frozen=True, eq=False)
class Chain:
    """`quotes` has the fields of `QUOTE`, one entry an option.

    `day` is the quote date's ordinal, or 0. `expiry` is an ordinal too, or years, or 0, as `calendar` says.
    `sign` is 1 for a call and -1 for a put. No bid is 0, no offer is infinite, and no `forward` is NaN.
    """

    quotes: np.ndarray
    calendar: Calendar
    premiums: Literal["present", "undiscounted", "volatility"] = "present"
    exercise: Literal["european", "american"] | None = None
    dropped: list[dict[str, Any]] = field(default_factory=list)

    def label(self, expiry: float) -> str | float:
        return iso(expiry) if self.calendar == "dates" else float(expiry)

    def summary(self) -> dict[str, Any]:
        expiries = np.unique(self.quotes["expiry"])
        return {
            "expiries": [self.label(expiry) for expiry in expiries if expiry],
            "quote_dates": [iso(day) for day in np.unique(self.quotes["day"]) if day],
            "quotes": len(self.quotes),
            "dropped": self.dropped,
        }


def iso(ordinal: float) -> str:
    return date.fromordinal(int(ordinal)).isoformat()


class Log:
    """What the reader dropped, and what else it has to say."""

    def __init__(self) -> None:
        self.dropped: list[dict[str, Any]] = []
        self.warnings: list[str] = []

    def drop(self, quotes: np.ndarray, unwanted: Bools, reason: str, why: str) -> np.ndarray:
        """`quotes` without the `unwanted`. `why` completes "Dropped 3 quotes ..."."""
        if count := int(unwanted.sum()):
            detail = f"Dropped {count:,} quote(s) {why}"
            rows = np.unique(quotes["row"][unwanted])[:_ROWS_LISTED].astype(int).tolist()
            self.dropped.append({"reason": reason, "count": count, "rows": rows, "detail": f"{detail}."})
            self.warnings.append(f"{detail}. The first is in row {rows[0]}.")
        return quotes[~unwanted]
