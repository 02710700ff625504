"""The rows under a chain's header: those that hold quotes, and the section rows that say what the next ones are."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.tables.chains.dates import date_text
from motbounds.tables.chains.names import sign_of
from motbounds.tables.chains.roles import Roles
from motbounds.tables.chains.symbols import read_symbol
from motbounds.tables.grid import Cell, Row, cell_at, cell_text, is_blank
from motbounds.tables.numbers import reads_as_number
from motbounds.tables.refusals import unreadable

_MOST_SECTION_CELLS = 4
_EXPIRES = re.compile(r"\bexp|matur|verfall|échéance|到期|満期|만기", re.IGNORECASE)
_QUOTED = re.compile(r"as of|quote|trade date|valuation|download|generated|updated|retrieved", re.IGNORECASE)
_RIGHT = re.compile(r"\b(calls?|puts?)\b", re.IGNORECASE)


class _Section(NamedTuple):
    """`start` counts the rows of quotes above it. `expiry` is a date as written, or empty."""

    start: int
    expiry: str
    sign: float
    is_labelled: bool


class Rows:
    """`cells` has a column for each of `places`. A row `spills` if a delimiter in a cell has moved those after it."""

    def __init__(
        self, roles: Roles, titles: Sequence[Row], rows: Iterable[Row], places: set[int], numeric: Sequence[int]
    ) -> None:
        self.cells: dict[int, list[Cell]] = {place: [] for place in places}
        self._titles = [section for row in titles if (section := _section(row, 0))]
        self._sections: list[_Section] = []
        numbers: list[int] = []
        width, spills = len(roles.names), []
        for row in rows:
            cells = row.cells
            if cell_text(cells[0]) == roles.names[0] and list(map(cell_text, cells)) == roles.names:
                continue
            is_sparse = 2 * (len(cells) - cells.count("")) <= width + 1
            if is_sparse and _is_heading(row, numeric) and (section := _section(row, len(numbers))):
                self._sections.append(section)
                continue
            numbers.append(row.number)
            spills.append(len(cells) > width and not all(map(is_blank, cells[width:])))
            for place, column in self.cells.items():
                column.append(cells[place] if place < len(cells) else "")
        if not numbers:
            raise unreadable("The chain has a header but no rows. Send the whole file.")
        self.numbers, self.spills = np.array(numbers), np.array(spills)

    def __len__(self) -> int:
        return len(self.numbers)

    def section_expiries(self) -> list[Cell]:
        """For each row, the date that heads its section. Empty if the file has no such headings."""
        dated = [section for section in self._sections if section.expiry and section.start < len(self)]
        # A date in a title is as often the quote date, unless it says otherwise or more sections follow.
        titles = [title for title in self._titles if title.expiry and title.is_labelled] or [
            title for title in self._titles if title.expiry and dated
        ]
        dated = titles[-1:] + dated
        texts = ["", *(section.expiry for section in dated)]
        return [texts[place] for place in self._under(dated).tolist()] if dated else []

    def section_signs(self) -> Floats | None:
        """For each row, whether its section is headed "Calls" or "Puts". None unless every row's is."""
        named = [section for section in (*self._titles, *self._sections) if not math.isnan(section.sign)]
        signs = np.array([math.nan, *(section.sign for section in named)])[self._under(named)]
        return None if np.isnan(signs).any() else signs

    def _under(self, sections: Sequence[_Section]) -> np.ndarray:
        return np.searchsorted([section.start for section in sections], np.arange(len(self)), side="right")


def _texts(row: Row) -> list[str]:
    return [text for text in map(cell_text, row.cells) if text]


def _is_heading(row: Row, numeric: Sequence[int]) -> bool:
    texts = _texts(row)
    if len(texts) > _MOST_SECTION_CELLS:
        return False
    if any(reads_as_number(cell_at(row, place)) for place in numeric):
        # Unquoted, "April 17, 2026" leaves its year in the next column.
        return (
            len(texts) == 2 and not date_text(texts[0]) and bool(re.search(r"\d$", texts[0])) and texts[1][:2] == "20"
        )
    return all(math.isnan(read_symbol(text).strike) for text in texts)


def _section(row: Row, start: int) -> _Section | None:
    text = ", ".join(_texts(row))
    label = _EXPIRES.search(text)
    expiry = (label and date_text(text[label.end() :])) or ("" if _QUOTED.search(text) else date_text(text))
    signs = {sign_of(word) for word in _RIGHT.findall(text)}
    sign = signs.pop() if len(signs) == 1 else math.nan
    return _Section(start, expiry, sign, bool(label)) if expiry or not math.isnan(sign) else None
