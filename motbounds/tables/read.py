"""A file's bytes into a table: the whole path on one page."""

from typing import Any

from motbounds.errors import MotboundsError
from motbounds.spec.base import shown
from motbounds.tables.body import read_body
from motbounds.tables.chains.lookalikes import ADVICE, resemblance
from motbounds.tables.chains.read import read_chain
from motbounds.tables.columns import build_columns
from motbounds.tables.data_rows import find_data_rows
from motbounds.tables.formats import read_grid
from motbounds.tables.frames import frame_grid
from motbounds.tables.grid import Grid
from motbounds.tables.header import find_layout
from motbounds.tables.options import WHITESPACE, ReadOptions
from motbounds.tables.refusals import DEFAULT_MAX_BYTES
from motbounds.tables.table import Table

_MAX_WARNINGS = 20
_HEAD_BYTES = 2**16


def read_table(
    data: bytes,
    options: ReadOptions | None = None,
    *,
    filename: str | None = None,
    max_bytes: int = DEFAULT_MAX_BYTES,
) -> Table:
    """Reads delimited text, xlsx, JSON, Parquet or npy, or gzip of one of them.

    Raises `unreadable_file` or `too_large`. `max_bytes` applies after decompression too. `filename` is
    for messages, and for the expiry of a chain that names none. It never tells the format: names often lie.
    """
    try:
        return _read(data, options or ReadOptions(), max_bytes, filename)
    except MotboundsError as error:
        if not filename:
            raise
        raise MotboundsError(error.code, f"{shown(filename)}: {error.detail}") from None


def read_frame(frame: Any, options: ReadOptions | None = None) -> Table:
    """Reads a pandas DataFrame or Series as a file with the same columns would be read. A named index is a column."""
    options = options or ReadOptions()
    grid = frame_grid(frame, with_index=options.layout == "volatility_sheet")
    return read_chain(grid, options, None) or _samples(grid, options)


def _read(data: bytes, options: ReadOptions, max_bytes: int, filename: str | None) -> Table:
    grid = read_grid(data, options, max_bytes)
    if chain := read_chain(grid, options, filename):
        return chain
    if grid.delimiter == WHITESPACE and options.delimiter is None and b"\t" in data[:_HEAD_BYTES]:
        # The spaces inside a chain's symbols and dates can outscore the tabs between its cells.
        tabbed = read_grid(data, options.model_copy(update={"delimiter": "tab"}), max_bytes)
        if chain := read_chain(tabbed, options, filename):
            return chain
    return _samples(grid, options)


def _samples(grid: Grid, options: ReadOptions) -> Table:
    likeness = None if options.layout == "samples" else resemblance(grid)
    doubt = f"The file was read as samples, but looks like option quotes: {likeness}. {ADVICE}"
    try:
        return _columns(grid, options, [doubt] if likeness else [])
    except MotboundsError as error:
        raise MotboundsError(error.code, f"{error.detail} {doubt}") if likeness else error from None


def _columns(grid: Grid, options: ReadOptions, doubts: list[str]) -> Table:
    layout = find_layout(grid, options)
    body = read_body(grid, layout)
    keep, about_rows = find_data_rows(body, layout, grid.delimiter)
    columns, about_columns = build_columns(body, keep, layout.names, options.decimal, grid.delimiter)
    warnings = [*doubts, *grid.warnings, *layout.warnings, *about_rows, *about_columns]
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"There are {len(warnings) - _MAX_WARNINGS} more warnings about columns."]
    return Table(columns, body.row_numbers[keep], warnings)
