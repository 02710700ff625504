"""Which character separates the cells of a text file."""

import csv
import re
from collections.abc import Iterable, Iterator

from motbounds.spec.base import shown
from motbounds.tables.numbers import count_from_start, reads_as_number
from motbounds.tables.options import ONE_COLUMN, WHITESPACE
from motbounds.tables.refusals import MAX_COLUMNS, unreadable

# On equal evidence the earlier wins. A comma and a space come last: they also occur inside numbers.
_CANDIDATES = ["\t", ";", "|", ",", WHITESPACE]
_CELLS_SCORED = 40
_TITLE_LINES = 30
_NO_WORDS = re.compile(r"[\W\deE]*")

Line = tuple[int, str]


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip(" \n") + "\n" for line in lines)
    # Decoding refuses zero bytes, so as a delimiter one leaves each line whole but for its quotes.
    return csv.reader(lines, delimiter=delimiter or "\0", skipinitialspace=True)


def split_line(line: str, delimiter: str) -> list[str]:
    try:
        return next(split_lines([line], delimiter), [])[: MAX_COLUMNS + 1]
    except csv.Error:
        return [line]


def find_delimiter(lines: list[Line], decimal: str | None) -> tuple[str, list[str]]:
    """The delimiter that turns most of `lines`, the file's first, into numbers; and any warning."""
    headings = _headings(lines)
    body = lines[len(headings) :]
    present = [mark for mark in _CANDIDATES if any(mark in line for _, line in body)]
    header = headings[-1][1] if headings else ""
    if any(mark in header and mark in present for mark in "\t;,") and WHITESPACE in present:
        # Otherwise the space in a label, as in "path 1,100", could win.
        present.remove(WHITESPACE)
    scores = {mark: _score(body, mark, decimal) for mark in [*present, ONE_COLUMN]}
    best = max(scores, key=lambda mark: scores[mark])
    if best == ONE_COLUMN:
        return _confirm_one_column(body, header, present), []
    if best in (",", WHITESPACE) and scores[ONE_COLUMN] == scores[best] > 0:
        return _settle_tie(body, header, best)
    return best, []


def _score(lines: list[Line], delimiter: str, decimal: str | None) -> int:
    """How many digits fall in cells that are numbers."""
    cells = (cell for _, line in lines for cell in split_line(line, delimiter)[:_CELLS_SCORED])
    return sum(sum(map(str.isdigit, cell)) for cell in cells if reads_as_number(cell, decimal))


def _headings(lines: list[Line]) -> list[Line]:
    """The lines above the numbers. Titles may hold a number too, as "Run 7, 2024" does."""
    bare = [place for place, (_, line) in enumerate(lines) if _NO_WORDS.fullmatch(line) and _has_number(line)]
    if bare and len(lines) - bare[0] < 2 * len(bare) and bare[0] <= _TITLE_LINES:
        return lines[: bare[0]]
    return lines[: next((place for place, (_, line) in enumerate(lines) if _has_number(line)), 0)]


def _has_number(line: str) -> bool:
    cells = re.split("[\t;|,]", line, maxsplit=_CELLS_SCORED)
    words = line.split(maxsplit=_CELLS_SCORED)[:_CELLS_SCORED]
    return any(reads_as_number(cell.strip('"')) for cell in cells) or all(map(reads_as_number, words))


def _confirm_one_column(body: list[Line], header: str, present: list[str]) -> str:
    """Whole lines are numbers, but so are the rows of a ragged file in which the first column goes on."""
    for mark in "\t;|":
        if mark in header or (mark in present and _score([ln for ln in body if mark in ln[1]], mark, None)):
            return mark
    # The header may name columns that are empty so far. "Price, in EUR" is one name.
    return "," if re.search(r",\S", header) and "," not in present else ONE_COLUMN


def _settle_tie(lines: list[Line], header: str, mark: str) -> tuple[str, list[str]]:
    """Each line is one number, and is also several: "1,05" or "1 234". Only a header can tell which."""
    split = [line for line in lines if len(split_line(line[1], mark)) > 1]
    body = [line for line in split if reads_as_number(line[1])]
    if not body:
        return mark if _score(split, mark, None) else ONE_COLUMN, []
    parts = [split_line(line, mark) for _, line in body]
    number, example = body[0]
    if header:
        names = split_line(header, mark)
        if len(names) == 1 and not (len(parts) > 2 and count_from_start([cells[0] for cells in parts])):
            return ONE_COLUMN, [
                f"The header names one column, so {shown(example)} in row {number} was read as one number."
            ]
        padded = any(re.match(r"0\d", cell) for cells in parts for cell in cells[1:])
        is_phrase = mark == WHITESPACE or ", " in header
        if len(names) == max(map(len, parts)) and not padded and not is_phrase:
            return mark, []
    name = "comma" if mark == "," else "space"
    raise unreadable(
        f"Row {number} is {shown(example)}, which may be one number or {len(parts[0])} columns. "
        f"Set delimiter=none if it is one number, or delimiter={name} if it is several."
    )
