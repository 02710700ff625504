"""A term sheet's fixing dates, from its rule for them."""

from datetime import date
from itertools import count, takewhile
from typing import Any

import numpy as np
from dateutil.relativedelta import relativedelta

from motbounds.errors import MotboundsError
from motbounds.spec.term_sheet import MAX_FIXINGS, Schedule
from motbounds.tables.chains.dates import DAYS_A_YEAR

_PERIODS = {"W": relativedelta(weeks=1), "M": relativedelta(months=1), "Y": relativedelta(years=1)}
_A_YEAR = {"D": 252, "W": 52, "M": 12, "Y": 1}  # As the confirmation of a variance swap counts them.


def day_number(day: str) -> int:
    return date.fromisoformat(day).toordinal()


def fixing_dates(schedule: Schedule) -> list[str]:
    """Earliest first. Two dates that roll to the same day are one fixing."""
    if schedule.dates:
        return schedule.dates
    assert schedule.start and schedule.end and schedule.every
    calendar = np.busdaycalendar(holidays=np.array(schedule.holidays, "M8[D]"))
    start, end = date.fromisoformat(schedule.start), date.fromisoformat(schedule.end)
    periods, unit = int(schedule.every[:-1]), schedule.every[-1]

    def rolled(days: Any) -> np.ndarray:
        roll: Any = schedule.roll.replace("_", "")
        days = np.array(days, "M8[D]")
        return days if roll == "none" else np.busday_offset(days, 0, roll, busdaycal=calendar)

    first, last = rolled([start, end])
    if unit == "D":
        days = np.arange(first + 1, last)
        between = days[np.is_busday(days, busdaycal=calendar)][periods - 1 :: periods]
    else:
        # Each is counted from the start, so that a short month does not pull the later dates forward.
        between = rolled(list(takewhile(end.__gt__, (start + _PERIODS[unit] * (periods * n) for n in count(1)))))
    dates = np.unique([first, *between, last])
    if len(dates) > MAX_FIXINGS:
        detail = f"The schedule has {len(dates):,} fixings, and the most is {MAX_FIXINGS:,}. Check its start and end."
        raise MotboundsError("too_large", detail, "/schedule/every")
    return dates.astype(str).tolist()


def returns_a_year(schedule: Schedule, dates: list[str]) -> float | None:
    """The convention for a regular schedule, and for listed dates their own frequency."""
    if schedule.every:
        return _A_YEAR[schedule.every[-1]] / int(schedule.every[:-1])
    return (len(dates) - 1) * DAYS_A_YEAR / (day_number(dates[-1]) - day_number(dates[0])) if dates[1:] else None
