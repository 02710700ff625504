"""A pandas DataFrame or Series into a grid, without importing pandas. A row's number is its position plus 1."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from motbounds.tables.grid import BLOCK_ROWS, Block, Cell, Grid, cell_text
from motbounds.tables.refusals import check_shape, unreadable


def is_frame(value: Any) -> bool:
    return hasattr(value, "iloc") and hasattr(value, "isna")


def frame_grid(frame: Any, with_index: bool) -> Grid:
    """The index is a column if it has a name, or `with_index`. A missing value, NaN included, is a blank."""
    if not is_frame(frame):
        raise unreadable(f"A {type(frame).__name__} is not a pandas DataFrame or Series. Convert it to one.")
    if frame.ndim == 1:
        frame = frame.to_frame("" if frame.name is None else frame.name)
    if not frame.size:
        raise unreadable("The frame is empty. Give one with a column of numbers.")
    check_shape(*frame.shape)
    levels = [frame.index.get_level_values(level).to_series() for level in range(frame.index.nlevels)]
    labels = [(name, levels[p]) for p, name in enumerate(frame.index.names) if with_index or name is not None]
    named = labels + [(name, frame.iloc[:, place]) for place, name in enumerate(frame.columns)]

    def blocks() -> Iterator[Block]:
        for start in range(0, len(frame), BLOCK_ROWS):
            cells = [_cells(column.iloc[start : start + BLOCK_ROWS]) for _, column in named]
            count = len(cells[0])
            yield Block(range(start + 1, start + 1 + count), np.full(count, len(cells), np.int32), cells)

    return Grid(blocks, names=[_name(name) for name, _ in named])


def _name(label: Any) -> str:
    """The levels of a label such as ("call", "bid") are joined by spaces."""
    parts = label if isinstance(label, tuple) else [label]
    return " ".join(cell_text(_cell(part)) for part in parts if part is not None).strip()


def _cells(column: Any) -> list[Cell]:
    pairs = zip(column.tolist(), column.isna().tolist(), strict=True)
    return ["" if is_missing else value if type(value) is float else _cell(value) for value, is_missing in pairs]


def _cell(value: Any) -> Cell:
    if isinstance(value, Real | Decimal) and not isinstance(value, bool):
        return float(value)
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()
    if isinstance(value, timedelta):
        return f"{value / timedelta(days=1)!r} days"
    return str(value).replace("\0", "?")
