"""The rows below the header, parsed a block at a time into one array a column."""

import re
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

import numpy as np

from motbounds.spec.base import shown
from motbounds.tables.grid import Block, Cell, Grid, cell_text, is_blank
from motbounds.tables.header import Layout
from motbounds.tables.numbers import Kind, ParsedCells, parse_cells, reads_as_number
from motbounds.tables.refusals import check_shape, unreadable

_ROWS_SAMPLED = 200
_GROUP = re.compile(r"\d{3}(?:\.\d*)?")


class CellColumn:
    """A column's parsed cells, and their text for messages."""

    def __init__(self) -> None:
        self._parts: list[ParsedCells] = []
        self._starts: list[int] = []
        self._texts: list[str] = []
        self._length = 0

    def add(self, start: int, cells: Sequence[Cell]) -> None:
        self._pad_to(start)
        parsed = parse_cells(cells)
        self._parts.append(parsed)
        self._length += len(cells)
        self._starts.append(start)
        # One string a block takes a quarter of the memory of one a cell.
        try:
            self._texts.append("\0".join(cells) if (parsed.kinds > Kind.PLAIN).any() else "")  # type: ignore[arg-type]
        except TypeError:
            self._texts.append("\0".join(map(cell_text, cells)))

    def _pad_to(self, length: int) -> None:
        if (count := length - self._length) > 0:
            blanks = np.zeros(count, np.uint8)
            self._parts.append(ParsedCells(np.full(count, np.nan), blanks, blanks))
            self._length = length

    def finish(self, length: int) -> None:
        self._pad_to(length)
        self.values, self.kinds, self.units = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        self._open: tuple[int, list[str]] = (-1, [])

    def starting_with(self, pattern: str) -> Iterator[int]:
        """The cells whose text starts with a match of `pattern`, in any case."""
        search = re.compile(f"\0 *(?:{pattern})", re.IGNORECASE)
        for index, text in zip(self._starts, self._texts, strict=True):
            position = 0
            for match in search.finditer("\0" + text):
                index += text.count("\0", position, match.start())
                position = match.start()
                yield index

    def text(self, index: int) -> str:
        if self.kinds[index] == Kind.BLANK:
            return ""
        block = bisect_right(self._starts, index) - 1
        if not self._texts[block]:
            return cell_text(float(self.values[index]))
        if self._open[0] != block:
            self._open = (block, self._texts[block].split("\0"))
        return cell_text(self._open[1][index - self._starts[block]])


@dataclass(frozen=True)
class Body:
    """`lengths` is the number of cells that each row was written with."""

    row_numbers: np.ndarray
    lengths: np.ndarray
    columns: list[CellColumn]

    def quote(self, index: int) -> str:
        """A row's number and cells, for a message."""
        texts = filter(None, (column.text(index) for column in self.columns))
        return f"{self.row_numbers[index]} ({shown(' | '.join(texts))})"


def read_body(grid: Grid, layout: Layout) -> Body:
    columns = [CellColumn() for _ in layout.names]
    numbers, lengths, count = [np.empty(0, np.int32)], [np.empty(0, np.int32)], 0
    limit = _RowLimit(layout.names, grid.delimiter)
    for whole in grid.blocks():
        block = whole.starting_at(layout.first_row)
        if not block.numbers:
            continue
        limit.check(block)
        numbers.append(np.fromiter(block.numbers, np.int32))
        lengths.append(block.lengths)
        columns += [CellColumn() for _ in range(len(columns), block.lengths.max())]
        check_shape(count + len(block.numbers), len(columns))
        for column, cells in zip(columns, block.columns, strict=False):
            column.add(count, cells)
        count += len(block.numbers)
    if not count:
        raise unreadable("The file has no rows of data. Send one with a column of numbers.")
    for column in columns:
        column.finish(count)
    return Body(np.concatenate(numbers), np.concatenate(lengths), columns)


class _RowLimit:
    """Refuses a row of text with too many cells: a delimiter inside a cell has moved those after it."""

    def __init__(self, names: list[str], delimiter: str | None) -> None:
        self._delimiter = delimiter
        self._source = "the header" if names else "the first row"
        self._width = len(names)
        self._named = max((place + 1 for place, name in enumerate(names) if name), default=0)
        self._usual = 0

    def check(self, block: Block) -> None:
        if not self._delimiter:
            return
        lengths = block.lengths
        if not self._usual:
            filled = [len(row.cells) for row in islice(block.rows(), _ROWS_SAMPLED)]
            if not filled:
                return
            if not self._width:
                self._width = self._named = filled[0]
            # Some writers end every row but the header with a delimiter.
            self._usual = max(self._width, min(filled))
        for index in np.flatnonzero((lengths != self._width) & (lengths > self._named)).tolist():
            cells = block.cells(index)
            spills = not all(map(is_blank, cells[self._named :]))
            if (spills and any(map(reads_as_number, cells))) or (len(cells) > self._usual and self._splits(cells)):
                raise unreadable(
                    f"Row {block.numbers[index]} ({shown(self._delimiter.join(map(cell_text, cells)))}) has "
                    f"{len(cells)} cells, but {self._source} has {self._named}. Put quotes round any number "
                    "or text that holds the delimiter, and name every column; or set delimiter or header_row."
                )

    def _splits(self, cells: Sequence[Cell]) -> bool:
        return self._delimiter == "," and any(
            _GROUP.fullmatch(right) and reads_as_number(f"{left},{right}")
            for left, right in pairwise(map(cell_text, cells))
        )
