"""Parsed cells into named columns of numbers: one decimal mark and one unit for each."""

import re
from collections import Counter

import numpy as np

from motbounds.spec.base import shown
from motbounds.tables.body import Body, CellColumn
from motbounds.tables.data_rows import counts_rows
from motbounds.tables.numbers import PERCENT, Kind, are_numbers
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import Column, listed, positional_name

_SURE = {".": Kind.POINT, ",": Kind.COMMA}
_UNSURE = {".": Kind.POINT_OR_GROUP, ",": Kind.COMMA_OR_GROUP}
_OTHER = {".": ",", ",": "."}
_INDEX_NAME = re.compile(
    r"(?:path|scenario|sim|simulation|draw|sample|trial|run|row)?[ _]?(?:id|index|idx|no\.?|number|#|n|i)?"
    r"|unnamed: 0",
    re.IGNORECASE,
)


class _Reading:
    """The cells of one column on the rows of data."""

    def __init__(self, name: str, cells: CellColumn, rows: np.ndarray, row_numbers: np.ndarray) -> None:
        self.name = name
        self._cells, self._rows, self._row_numbers = cells, rows, row_numbers
        self.kinds, self.units = cells.kinds[rows], cells.units[rows]
        self.counts = np.bincount(self.kinds, minlength=Kind.TEXT + 1)
        self.filled = len(rows) - int(self.counts[Kind.BLANK])
        self.has_numbers = bool(self.filled > self.counts[Kind.TEXT])
        self.is_numeric = 2 * self.counts[Kind.TEXT] < self.filled
        sure = {mark: self.counts[kind] for mark, kind in _SURE.items() if self.counts[kind]}
        self.own_mark = max(sure, key=lambda mark: sure[mark], default=None)

    def first(self, mask: np.ndarray) -> str:
        index = self._rows[mask.argmax()]
        cell = shown(self._cells.text(index))
        return f"Row {self._row_numbers[index]} of column {shown(self.name)} holds {cell}"

    def problem(self, mark: str) -> str | None:
        if self.counts[Kind.BROKEN :].any():
            wrong = self.kinds >= Kind.BROKEN
            formula = "#UNCALCULATED!" in self.first(wrong)
            mend = "Open the workbook and save it, so that its formulas have values"
            return (
                f"{self.first(wrong)}, which is not a finite number ({wrong.sum():,} such in the column). "
                f"{mend if formula else 'Mend or clear the cell, or name another column'}."
            )
        if self.counts[_SURE[_OTHER[mark]]]:
            return (
                f"{self.first(self.kinds == _SURE[_OTHER[mark]])}, but the column's decimal mark is "
                f"'{mark}'. Write every number with one mark, or set decimal if that is the wrong one."
            )
        # A currency sign on some cells only is common and harmless. A percent sign on some only is not.
        numbers = are_numbers(self.kinds)
        marked = self.units[numbers & (self.units > 0)]
        if len(marked):
            unlike = numbers & (self.units != marked[0]) & ((self.units > 0) | (marked[0] == PERCENT))
            if unlike.any():
                return (
                    f"{self.first(self.units == marked[0])}, but r{self.first(unlike)[1:]}. "
                    "Write the whole column in one unit."
                )
        return None

    def values(self, mark: str, is_guess: bool) -> np.ndarray:
        values = self._cells.values[self._rows]
        grouped = self.kinds == _UNSURE[_OTHER[mark]]
        values[grouped] = np.round(values[grouped] * 1000)
        if is_guess:
            self._check_scale(values, grouped, self.kinds == _UNSURE[mark])
        values[self.units == PERCENT] /= 100
        return values

    def _check_scale(self, values: np.ndarray, grouped: np.ndarray, decimal: np.ndarray) -> None:
        """Refuses a reading of "1.234" that leaves it a thousand times off the column's other numbers."""
        if not grouped.any() and (self.own_mark or not decimal.any()):
            return
        others = np.abs(values[are_numbers(self.kinds) & ~grouped & ~decimal & (values != 0)])
        if grouped.any():
            if decimal.any() and not self.own_mark:
                self.refuse(grouped)
            if len(others) and np.abs(values[grouped]).min() / 30 > others.max():
                self.refuse(grouped)
        elif len(others) and np.abs(values[decimal]).min() < others.min() / 30 < 1000 / 30:
            # Whole numbers in the hundreds beside "1.050", and nothing in between.
            self.refuse(decimal)

    def refuse(self, unsure: np.ndarray) -> None:
        raise unreadable(
            f"{self.first(unsure)}, whose mark may start the decimals or may separate thousands. "
            "Set decimal to the file's decimal mark, '.' or ','."
        )


def build_columns(
    body: Body, keep: np.ndarray, names: list[str], decimal: str | None, delimiter: str | None
) -> tuple[list[Column], list[str]]:
    rows = np.flatnonzero(keep)
    readings: list[_Reading] = []
    for place, cells in enumerate(body.columns):
        name = names[place] if place < len(names) else ""
        if name or cells.kinds[rows].any():
            readings.append(_Reading(name or positional_name(len(readings)), cells, rows, body.row_numbers))
    marks = {reading.own_mark for reading in readings if reading.is_numeric and reading.own_mark}
    columns, warnings = [], []
    for reading in readings:
        mark = decimal or reading.own_mark or _borrowed_mark(reading, marks, delimiter)
        if problem := reading.problem(mark):
            columns.append(Column(reading.name, np.empty(0), reading.has_numbers, problem))
            warnings += [problem] if reading.is_numeric else []
            continue
        values = reading.values(mark, is_guess=decimal is None)
        is_index = bool(names) and reading is readings[0] and _is_index(reading.name, values)
        columns.append(Column(reading.name, values, bool(reading.filled) and not is_index))
        grouped = reading.kinds == _UNSURE[_OTHER[mark]]
        if grouped.any() and not (decimal or reading.own_mark):
            warnings.append(
                f"{reading.first(grouped)}, read as {values[grouped][0]:g} because other columns have the "
                f"decimal mark '{mark}'. If that is wrong, set decimal."
            )
        if (reading.units == PERCENT).any():
            warnings.append(f"Column {shown(reading.name)} is in percent, and was divided by 100.")
    if repeated := [name for name, count in Counter(column.name for column in columns).items() if count > 1]:
        warnings.append(f"Several columns share a name: {listed(repeated)}. Choose by position, as column_2.")
    return columns, warnings


def _borrowed_mark(reading: _Reading, marks: set[str], delimiter: str | None) -> str:
    """The decimal mark for a column that does not show its own."""
    if len(marks) == 1:
        return next(iter(marks))
    if not reading.counts[Kind.BROKEN :].any():
        if reading.counts[Kind.COMMA_OR_GROUP]:
            reading.refuse(reading.kinds == Kind.COMMA_OR_GROUP)
        # Semicolons are the sign of a locale that groups thousands with points.
        if reading.counts[Kind.POINT_OR_GROUP] and (marks or delimiter == ";"):
            reading.refuse(reading.kinds == Kind.POINT_OR_GROUP)
    return "."


def _is_index(name: str, values: np.ndarray) -> bool:
    """Whether the first column only numbers the rows."""
    if name == positional_name(0):
        return bool((values == np.round(values)).all())
    return bool(_INDEX_NAME.fullmatch(name)) and counts_rows(values)
