"""Where a grid's table starts: title rows, the header, and a row of units."""

import re
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from itertools import dropwhile, islice, pairwise, takewhile

from motbounds.spec.base import shown
from motbounds.tables.grid import Cell, Grid, Row, cell_text
from motbounds.tables.numbers import CURRENCIES, Kind, count_from_start, is_number, parse_cell
from motbounds.tables.numbers import reads_as_number as is_numeral
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

_HEAD_ROWS = 200
_UNIT = re.compile(
    rf"[(\[<].*[)\]>]|[-=_:+ ]+|(?:in )?(?:{'|'.join(map(re.escape, CURRENCIES))}|%|units?|years?|points|pts"
    r"|bps?|percent|dollars?|euros?|float\d*|double|int\d*|string)(?: ?/.*| per .*)?",
    re.IGNORECASE,
)
_TENOR_OR_DATE = re.compile(r"\d+(?:[.,]\d+)? ?[dwmy][a-z]*|\d+[-/.]\w+[-/.]\d+.*|\d{4}-?q?\d\d?", re.IGNORECASE)


@dataclass(frozen=True)
class Layout:
    """`names` is empty if there is no header. The data start at `first_row`, and `preamble` is above."""

    names: list[str]
    first_row: int
    preamble: list[Row] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Line:
    """A row, with the places of its words and of its numbers, damaged ones included."""

    def __init__(self, row: Row) -> None:
        self.row, self.number, self.cells = row, row.number, row.cells
        self.parsed = [parse_cell(cell) for cell in row.cells]
        self.filled = {place for place, cell in enumerate(self.parsed) if cell.kind != Kind.BLANK}
        self.words = {p for p in self.filled if self.parsed[p].kind == Kind.TEXT and not _mistyped(row.cells[p])}
        self.numbers = self.filled - self.words

    @cached_property
    def texts(self) -> list[str]:
        return [" ".join(cell_text(cell).splitlines()) for cell in self.cells]

    @property
    def is_units(self) -> bool:
        return all(_UNIT.fullmatch(self.texts[place]) for place in self.filled)

    def __str__(self) -> str:
        return f"{self.number} ({shown(' | '.join(filter(None, self.texts)))})"


def _mistyped(cell: Cell) -> bool:
    """Whether text such as "1O1.5" is more likely a damaged number than a name."""
    text = cell_text(cell).lstrip("+-")
    mostly_digits = text[:1].isdigit() and 2 * sum(map(str.isdigit, text)) > len(text)
    return mostly_digits and not _TENOR_OR_DATE.fullmatch(text)


class _Head:
    """The first rows, and which of their columns hold numbers."""

    def __init__(self, lines: list[_Line], delimiter: str | None) -> None:
        self.lines, self.delimiter = lines, delimiter
        self.data = [line for line in lines if line.numbers]
        filled = Counter(place for line in self.data for place in line.filled)
        numbers = Counter(place for line in self.data for place in line.numbers)
        self.columns = set(filled)
        self.numeric = {place for place, count in numbers.items() if 2 * count >= filled[place]}

    def below(self, line: _Line) -> list[_Line]:
        return [other for other in self.data if other.number > line.number]

    def is_data(self, line: _Line) -> bool:
        return bool(line.numbers) and not line.words & self.numeric

    def fit(self, line: _Line) -> float:
        """How many columns `line` would name as the header; 0 if it cannot be one."""
        if line.numbers and len(line.words & self.numeric) <= len(line.numbers):
            return 0
        below = self.below(line)
        if not below:
            return 0
        if self.lacks_index_name(line):
            return len(line.cells) + 0.5
        named = line.filled & self.columns
        if self.columns - named == {min(self.columns)} and named:
            return len(self.columns)
        return len(named) if len(named) > 1 or (named and named >= self.numeric) else 0

    def lacks_index_name(self, header: _Line) -> bool:
        """Whether each row starts with a label for which the header has no cell, as R writes."""
        rows = self.below(header)
        if not self.delimiter or not rows or any(len(row.cells) != len(header.cells) + 1 for row in rows):
            return False
        counted = count_from_start([row.cells[0] for row in rows])
        if not (counted or all(0 in row.words for row in rows)) or any(not row.texts[-1] for row in rows[:1]):
            return False
        # A number split at its comma also makes each row one cell too long.
        return not any(
            all(is_numeral(self.delimiter.join(row.texts[place : place + 2])) for row in rows)
            for place in range(int(counted and len(rows) > 2), len(header.cells))
        )


def find_layout(grid: Grid, options: ReadOptions) -> Layout:
    wanted = options.header_row
    if grid.names or (grid.names is not None and not wanted):
        return Layout(grid.names, 1)
    rows = dropwhile(lambda row: row.number < (wanted or 0), grid.rows())
    head = _Head([_Line(row) for row in islice(rows, _HEAD_ROWS)], grid.delimiter)
    if wanted:
        if not head.lines or head.lines[0].number != wanted:
            raise unreadable(f"Row {wanted} is blank or past the end. Set header_row to the row of names.")
        return _under(head.lines[0], head)
    if not head.lines:
        raise unreadable("The file is empty. Send one with a column of numbers.")
    if not head.data:
        return Layout(head.lines[0].texts, head.lines[0].number + 1)
    if wanted == 0:
        return _headless(head)
    if header := _worded_header(head):
        _refuse_second_header(header, head)
        return _under(header, head)
    first = head.data[0]
    if grid.comment and len(grid.comment.cells) == len(first.cells):
        return _under(_Line(grid.comment), head)
    if _is_numbered_header(first, head):
        layout = _under(first, head)
        if min(head.columns) in first.numbers:
            layout.warnings.append(f"Row {first} was read as the header. If it is data, set header_row=0.")
        return layout
    if first.words & head.numeric or _stands_apart(first, head, by_digits=True):
        raise unreadable(
            f"Row {first} is unlike the rows below it, and may be a header or data. "
            f"Set header_row={first.number} if it names the columns, or header_row=0 if it is data."
        )
    if grid.delimiter == "," and options.delimiter is None:
        _refuse_split_numbers(head)
    return _headless(head)


def _worded_header(head: _Head) -> _Line | None:
    above = list(takewhile(lambda line: not head.is_data(line), head.lines))
    if fitting := [line for line in above if head.fit(line)]:
        fitting[1:] = [line for line in fitting[1:] if not _mentions_sample(line, head)]
        return max(fitting, key=lambda line: (not line.is_units, head.fit(line), not line.numbers, line.number))
    # Titles that hold numbers, such as "Seed,42", look like data, and the header may be below them.
    later = next((line for line in head.lines if not line.numbers and head.fit(line)), None)
    if later is None:
        return None
    earlier = [line for line in head.data if line.number < later.number]
    width = max(len(line.filled) for line in head.below(later))
    after_gap = all(line.number != later.number - 1 for line in head.lines)
    for line in earlier:
        label = line.texts[min(line.filled)] if min(line.filled) in line.words else ""
        if len(line.filled) >= width and not (label.endswith(":") or (label and after_gap)):
            raise unreadable(
                f"Row {later} holds text, but row {line} above it already holds numbers. "
                f"If the text names the columns, set header_row={later.number}; otherwise remove or mend it."
            )
    return later


def _mentions_sample(line: _Line, head: _Head) -> bool:
    """Whether text such as "about 101.5" holds a number like those below, which makes it damaged data."""
    for place in line.words & head.numeric:
        below = [abs(row.parsed[place].value) for row in head.below(line) if place in row.numbers]
        for digits in re.findall(r"\d[\d.,]+\d", line.texts[place])[:3]:
            if any(value / 1.5 < parse_cell(digits).value < value * 1.5 for value in below):
                return True
    return False


def _refuse_second_header(header: _Line, head: _Head) -> None:
    first = head.below(header)[0]
    if len(head.numeric) > 1 and _stands_apart(first, head, by_digits=False):
        raise unreadable(
            f"Row {first} is unlike the rows below it, and may hold maturities rather than samples. Set "
            f"header_row={first.number} if it names the columns, or header_row={header.number} if it is data."
        )


def _is_numbered_header(first: _Line, head: _Head) -> bool:
    """pandas' "0,1" above decimals, or numbers as names beside a column of row labels: "path,1.0,1.5"."""
    rows = list(takewhile(lambda row: row.texts != first.texts, head.below(first))) or head.below(first)
    left = min(head.columns)
    if not rows or any(left not in row.filled for row in rows):
        return False
    if left not in first.numbers:
        labelled = left not in first.filled and left not in head.numeric
        return labelled or count_from_start([row.cells[left] for row in rows])
    counts = len(first.cells) > 1 and first.texts == [str(place) for place in range(len(first.cells))]
    return counts and all(any(row.parsed[p].value % 1 > 0 for row in rows if p in row.numbers) for p in head.numeric)


def _stands_apart(first: _Line, head: _Head, by_digits: bool) -> bool:
    """Whether a row rises from left to right, as maturities do, and is far from the rows below.

    With `by_digits`, it is enough that it has far fewer decimals than they have.
    """
    places = sorted(place for place in head.numeric & first.numbers if is_number(first.parsed[place].kind))
    values = [first.parsed[place].value for place in places]
    if not places or any(left >= right for left, right in pairwise(values)):
        return False
    for place, value in zip(places, values, strict=True):
        rows = [row for row in head.below(first) if place in row.numbers and is_number(row.parsed[place].kind)]
        if len(rows) < 2:
            return False
        low, *_, high = sorted(row.parsed[place].value for row in rows)
        digits = _decimals(first.texts[place])
        far = digits <= 4 and low > 0 and not low / 5 < value < high * 5
        margin = 2 if len(places) > 1 else 3
        round_ = digits <= 2 and sum(_decimals(row.texts[place]) >= digits + margin for row in rows) > 0.8 * len(rows)
        if not (far or (by_digits and round_)):
            return False
    return True


def _decimals(text: str) -> int:
    match = re.search(r"[.,](\d*)[^.,]*$", text)
    return len(match[1]) if match else 0


def _refuse_split_numbers(head: _Head) -> None:
    """Without a header to count cells against, a leading zero is the only trace of "1,050.5" unquoted."""
    for line in head.data:
        for left, right in pairwise(line.texts):
            if re.match(r"0\d", right) and is_numeral(f"{left},{right}"):
                raise unreadable(
                    f"Row {line.number} holds {shown(f'{left},{right}')}, which may be one number split at "
                    "its comma. Put such numbers in quotes, or set delimiter=comma if these are two cells."
                )


def _under(header: _Line, head: _Head) -> Layout:
    names = ["", *header.texts] if head.lacks_index_name(header) else header.texts
    titles = [line for line in head.lines if line.number < header.number]
    following = (line for line in head.lines if line.number > header.number)
    units = list(
        takewhile(lambda line: line.is_units or (not line.numbers and len(line.words & head.numeric) > 1), following)
    )
    warnings = _about_titles(titles)
    if units:
        warnings.append(f"Left out row {units[0]}, which holds units or more names.")
    preamble = [*titles, header, *units]
    return Layout(names, preamble[-1].number + 1, [line.row for line in preamble], warnings)


def _headless(head: _Head) -> Layout:
    titles = list(takewhile(lambda line: not line.numbers, head.lines))
    return Layout([], head.data[0].number, [line.row for line in titles], _about_titles(titles))


def _about_titles(titles: list[_Line]) -> list[str]:
    return [f"Left out {len(titles)} title row(s) above the table, from row {titles[0]}."] if titles else []
