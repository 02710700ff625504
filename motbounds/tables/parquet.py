"""A Parquet file into a grid. A row's number is its index plus 1."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.tables.grid import BLOCK_ROWS, Block, Cell, Grid, cell_text
from motbounds.tables.refusals import check_bytes, check_shape, unreadable

_MAGIC = b"PAR1"
_LONGEST_TEXT = 500  # A file can repeat one vast text on every row for a few bytes. No number or name is so long.


def is_parquet(data: bytes) -> bool:
    """A text file may start with a column named PAR1, but goes on with more text."""
    return data.startswith(_MAGIC) and (data.endswith(_MAGIC) or b"\0" in data[:64])


def parquet_grid(data: bytes, max_bytes: int) -> Grid:
    from pyarrow import parquet, types  # Slow to import, and few files need it.

    with _undamaged():
        described = parquet.ParquetFile(io.BytesIO(data))
        metadata = described.metadata
        check_shape(metadata.num_rows, metadata.num_columns)
        unpacked = sum(metadata.row_group(group).total_byte_size for group in range(metadata.num_row_groups))
        check_bytes(unpacked, max_bytes, "Once decompressed, the file")
        # pandas stores an index without a name under one of its own.
        fields = [field for field in described.schema_arrow if not field.name.startswith("__index_level_")]
        flat = [field.name for field in fields if not types.is_nested(field.type)]
    if not flat or not metadata.num_rows or len(set(flat)) < len(flat):
        raise unreadable("The Parquet file needs rows, and columns of plain values that each have their own name.")

    def blocks() -> Iterator[Block]:
        first = 1
        with _undamaged():
            file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat)
            for batch in file.iter_batches(BLOCK_ROWS, columns=flat, use_threads=False):
                count = batch.num_rows
                columns = [_cells(batch.column(name)) for name in flat]
                yield Block(range(first, first + count), np.full(count, len(flat), np.int32), columns)
                first += count

    nested = [field.name for field in fields if field.name not in flat]
    warnings = [f"Left out {len(nested)} column(s) that hold lists or records."] if nested else []
    return Grid(blocks, names=list(map(cell_text, flat)), warnings=warnings)


@contextmanager
def _undamaged() -> Iterator[None]:
    try:
        yield
    except MotboundsError:
        raise
    except Exception:  # Arrow raises many types.
        raise unreadable("The Parquet file is cut short, damaged or encrypted. Save it again.") from None


def _cells(column: Any) -> list[Cell]:
    from pyarrow import types

    if types.is_dictionary(column.type):
        values = _cells(column.dictionary)
        return ["" if index is None else values[index] for index in column.indices.to_pylist()]
    if types.is_decimal(column.type):
        return ["" if value is None else float(value) for value in column.to_pylist()]
    if types.is_floating(column.type) or types.is_integer(column.type):
        return ["" if value is None else value for value in column.cast("float64", safe=False).to_pylist()]
    if types.is_duration(column.type):
        return ["" if value is None else f"{value.total_seconds() / 86_400!r} days" for value in column.to_pylist()]
    is_text = types.is_temporal(column.type) or types.is_boolean(column.type)
    values = (column.cast("string") if is_text else column).to_pylist()
    texts = (value.decode(errors="replace") if isinstance(value, bytes) else value for value in values)
    return ["" if text is None else str(text)[:_LONGEST_TEXT].replace("\0", "?") for text in texts]
