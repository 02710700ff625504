"""Rows of cells with the file's own row numbers: what every format becomes before it is interpreted."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice, zip_longest
from typing import NamedTuple

import numpy as np

from motbounds.tables.refusals import check_shape

BLOCK_ROWS = 2048

# A float is a number that the format itself marks as one. A blank is "". Text holds no zero byte.
Cell = str | float


class Row(NamedTuple):
    number: int
    cells: Sequence[Cell]


class Block(NamedTuple):
    """Consecutive rows, held by column. A file is worked on a block at a time, to bound memory.

    `lengths` is the number of cells that each row was written with; `columns` are padded with blanks.
    """

    numbers: Sequence[int]
    lengths: np.ndarray
    columns: Sequence[Sequence[Cell]]

    @classmethod
    def of_rows(cls, numbers: Sequence[int], rows: Sequence[Sequence[Cell]]) -> "Block":
        lengths = np.fromiter(map(len, rows), np.int32, len(rows))
        check_shape(numbers[-1], int(lengths.max()))
        return cls(numbers, lengths, list(zip_longest(*rows, fillvalue="")))

    def cells(self, index: int) -> list[Cell]:
        return [column[index] for column in self.columns[: self.lengths[index]]]

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        for index in np.flatnonzero(self.lengths).tolist():
            if not all(map(is_blank, cells := self.cells(index))):
                yield Row(self.numbers[index], cells)

    def starting_at(self, number: int) -> "Block":
        skip = bisect_left(self.numbers, number)
        if not skip:
            return self
        return Block(self.numbers[skip:], self.lengths[skip:], [column[skip:] for column in self.columns])


@dataclass(frozen=True)
class Grid:
    """`blocks()` starts again from the top on each call.

    `delimiter` is None unless the cells were split from text. `names` is None if a header has to be
    sought among the rows, and otherwise what the format calls its columns, which may be nothing.
    `comment` is the last comment line above the rows, where NumPy puts a header.
    """

    blocks: Callable[[], Iterator[Block]]
    delimiter: str | None = None
    names: list[str] | None = None
    comment: Row | None = None
    warnings: list[str] = field(default_factory=list)

    def rows(self) -> Iterator[Row]:
        """The rows that are not blank."""
        return (row for block in self.blocks() for row in block.rows())


def cell_at(row: Row, place: int) -> Cell:
    return row.cells[place] if place < len(row.cells) else ""


def is_blank(cell: Cell) -> bool:
    return isinstance(cell, str) and not cell.strip()


def cell_text(cell: Cell) -> str:
    """A cell as the user sees it. Lone surrogates, which JSON allows and replies cannot carry, become '?'."""
    if isinstance(cell, str):
        return cell.strip().encode(errors="replace").decode()
    return repr(cell).removesuffix(".0")


def in_blocks(rows: Iterable[Sequence[Cell]]) -> Iterator[Block]:
    """`rows`, numbered from 1."""
    remaining, first = iter(rows), 1
    while batch := list(islice(remaining, BLOCK_ROWS)):
        yield Block.of_rows(range(first, first + len(batch)), batch)
        first += len(batch)
