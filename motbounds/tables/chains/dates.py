"""Dates and maturities as vendors write them. Day and month are never guessed."""

import math
import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from motbounds.arrays import Floats
from motbounds.spec.base import shown
from motbounds.tables.chains.chain import Calendar
from motbounds.tables.grid import Cell, cell_text
from motbounds.tables.numbers import parse_cell
from motbounds.tables.refusals import unreadable

MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
DAYS_A_YEAR = 365
SECONDS_A_DAY = 86_400

_MONTH = f"(?P<m>{'|'.join(MONTHS)})[a-z]*"
_DAY, _YEAR = r"(?<!\d)(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?P<y>(?:19|20)?\d\d)(?![\d:])"
_PLAIN = [
    re.compile(pattern, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?<!\d)(?P<y>(?:19|20)\d\d)[-/._年](?P<m>\d\d?)[-/._月](?P<d>\d\d?)(?!\d)",
        r"(?<![\d.])(?P<y>(?:19|20)\d\d)(?P<m>\d\d)(?P<d>\d\d)(?!\d)",
        rf"(?P<y>(?:19|20)\d\d)[-/ _]{_MONTH}[-/ _]{_DAY}(?!\d)",
        rf"{_DAY}[-/ ._]{{0,2}}{_MONTH}[-/ .,_']{{0,2}}{_YEAR}",
        rf"{_MONTH}[-/ ._]{{0,2}}{_DAY}[-/ ,_']{{1,2}}{_YEAR}",
    )
]
_EITHER_WAY = re.compile(rf"(?<!\d)(\d\d?)[-/.](\d\d?)[-/.]{_YEAR}")
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?(?: ?([ap])\.?m\b)?", re.IGNORECASE)
_IN_UTC = re.compile(r"\d ?(?:Z|UTC|GMT|\+00:?(?:00)?)$", re.IGNORECASE)
_TENOR = re.compile(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)")
_YEARS_IN = {"d": 1 / DAYS_A_YEAR, "w": 7 / DAYS_A_YEAR, "m": 1 / 12, "y": 1.0}
_UNIX_EPOCH, _EXCEL_EPOCH = date(1970, 1, 1).toordinal(), date(1899, 12, 30).toordinal()
_LONGEST_TEXT = 200


def ordinal(year: str, month: str, day: str) -> float:
    """NaN if there is no such day. A year of two digits is from 1970 to 2069."""
    century = 0 if len(year) == 4 else 1900 if int(year) >= 70 else 2000
    try:
        number = int(month) if month.isdigit() else MONTHS.index(month.lower()) + 1
        return date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return math.nan


def date_in(text: str) -> float:
    """The ordinal of a date in `text` that can be read in only one way, or NaN."""
    for pattern in _PLAIN:
        if match := pattern.search(text[:_LONGEST_TEXT]):
            return ordinal(match["y"], match["m"], match["d"])
    return math.nan


def date_text(text: str) -> str:
    """The first date in `text`, as it is written there, or nothing."""
    found = [match for pattern in (*_PLAIN, _EITHER_WAY) if (match := pattern.search(text[:_LONGEST_TEXT]))]
    return min(found, key=lambda match: match.start())[0] if found else ""


def day_of(cell: Cell) -> float:
    """The ordinal of a cell that can be only one date, in UTC if it is an instant; or NaN."""
    value, kind = _time(cell, None, None)
    return value if kind == "date" and not _EITHER_WAY.match(cell_text(cell)) else math.nan


def moment(cell: Cell, utc_offset: float | None) -> float:
    """The seconds since midnight in a time of day, plus those of the date's ordinal if it has a plain one; or NaN."""
    if (instant := _instant(cell)) is not None:
        return instant + 3600 * (utc_offset or 0)
    text = cell_text(cell)
    return _clock(text) + (0 if math.isnan(day := date_in(text)) else day * SECONDS_A_DAY)


def utc_hour(cell: Cell) -> float | None:
    """The hour of the day, if the cell is an instant in UTC."""
    return None if (instant := _instant(cell)) is None else instant % SECONDS_A_DAY / 3600


def _clock(text: str) -> float:
    if not (match := _CLOCK.search(text[:_LONGEST_TEXT])):
        return math.nan
    hour = int(match[1]) % 12 + 12 * (match[4].lower() == "p") if match[4] else int(match[1])
    return 3600 * hour + 60 * int(match[2]) + int(match[3] or 0)


def _instant(cell: Cell) -> float | None:
    """The seconds since the start of the ordinals, for Unix time or a time that is marked as UTC."""
    text = cell_text(cell)
    if _IN_UTC.search(text[-20:]):
        seconds = date_in(text) * SECONDS_A_DAY + _clock(text)
        return None if math.isnan(seconds) else seconds
    number = parse_cell(cell).value
    for a_second in (1, 1e3, 1e6, 1e9):
        if 3e8 < number / a_second < 5e9:
            return _UNIX_EPOCH * SECONDS_A_DAY + number // a_second
    return None


def tenor(text: str) -> float:
    """The years in "3M" or "2 weeks", or NaN."""
    match = _TENOR.fullmatch(text[:_LONGEST_TEXT].lower())
    return float(match[1].replace(",", ".")) * _YEARS_IN[match[2][0]] if match else math.nan


def is_date(text: str) -> bool:
    return not math.isnan(date_in(text)) or _EITHER_WAY.match(text) is not None


def settle_order(cells: Sequence[Cell], given: str | None, needed: Sequence[Cell] | None = None) -> str | None:
    """Whether dates such as 01/02/2024 put the day first: as `given`, or as some other date among them shows.

    If nothing shows it, and that leaves one of the `needed` in doubt (by default, any), the file is refused.
    """
    found = _either_way(cells)
    if given or not found:
        return given
    day_first, month_first = (any(int(match[place]) > 12 for match in found) for place in (1, 2))
    if day_first != month_first:
        return "day_first" if day_first else "month_first"
    if doubtful := sorted(m[0] for m in (found if needed is None else _either_way(needed)) if int(m[1]) != int(m[2])):
        raise unreadable(
            f"The date {shown(doubtful[0])} may give the day or the month first, and the file's other dates do "
            "not settle it. Set date_order to day_first or month_first."
        )
    return "month_first" if all(int(match[1]) == int(match[2]) for match in found) else None


def _either_way(cells: Sequence[Cell]) -> list[re.Match[str]]:
    return [match for text in set(map(cell_text, set(cells))) if (match := _EITHER_WAY.match(text))]


def read_times(
    cells: Sequence[Cell], order: str | None, unit: str | None, utc_offset: float | None = None
) -> tuple[Floats, Calendar]:
    """Ordinals or years, whichever most cells hold, and NaN for the rest. `unit` is that of bare numbers."""
    known = {cell: _time(cell, order, utc_offset) for cell in set(cells)}
    values, kinds = (np.array([known[cell][part] for cell in cells]) for part in (0, 1))
    if np.sum(kinds == "date") >= np.sum((kinds != "date") & ~np.isnan(values)):
        return np.where(kinds == "date", values, np.nan), "dates"
    bare = values[(kinds == "number") & ~np.isnan(values)]
    if unit is None and len(bare) and (bare.max() > 30 or (bare.max() > 5 and (bare == bare.round()).all())):
        raise unreadable(
            f"The expiry {bare.max():g} may be in days, months or years. Set expiry_unit to one of those words."
        )
    values = np.where(kinds == "number", values * _YEARS_IN[(unit or "years")[0]], values)
    return np.where(kinds != "date", values, np.nan), "years"


def _time(cell: Cell, order: str | None, utc_offset: float | None) -> tuple[float, str]:
    if (instant := _instant(cell)) is not None:
        return (instant + 3600 * (utc_offset or 0)) // SECONDS_A_DAY, "date"
    text = cell_text(cell)
    if match := _EITHER_WAY.match(text):
        day, month = (match[1], match[2]) if order == "day_first" else (match[2], match[1])
        return ordinal(match["y"], month, day), "date"
    if not math.isnan(found := date_in(text)):
        return found, "date"
    if not math.isnan(found := tenor(text)):
        return found, "tenor"
    number = parse_cell(cell).value
    if number >= 80_000:  # Such as 202606 or 260619: a code for a date, and no length of time.
        return math.nan, "number"
    return (_EXCEL_EPOCH + number // 1, "date") if 20_000 < number < 80_000 else (number, "number")
