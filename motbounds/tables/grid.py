"""Rows of cells with the file's own row numbers: what every format becomes before it is interpreted."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import NamedTuple

from motbounds.tables.refusals import check_shape

BLOCK_ROWS = 2048

# A float is a number that the format itself marks as one. A blank is "".
Cell = str | float


class Row(NamedTuple):
    number: int
    cells: Sequence[Cell]


class Block(NamedTuple):
    """Consecutive rows. Work is done a block at a time, so a file is never held as one object a cell."""

    numbers: Sequence[int]
    rows: Sequence[Sequence[Cell]]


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
        for block in self.blocks():
            for number, cells in zip(*block, strict=True):
                if not all(map(is_blank, cells)):
                    yield Row(number, cells)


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
        check_shape(first + len(batch) - 1, max(map(len, batch)))
        yield Block(range(first, first + len(batch)), batch)
        first += len(batch)
