"""A NumPy npy file into a grid. A row's number is its index plus 1."""

import io
import math
import warnings
from collections.abc import Iterator
from tokenize import TokenError

import numpy as np
from numpy.lib import format as npy

from motbounds.tables.grid import BLOCK_ROWS, Block, Cell, Grid, cell_text
from motbounds.tables.refusals import check_shape, unreadable

MAGIC = b"\x93NUMPY"


def array_grid(data: bytes) -> Grid:
    try:
        array = _load(data)
    except (ValueError, TypeError, SyntaxError, OverflowError, RecursionError, TokenError):
        raise unreadable("The npy file is cut short or damaged. Save it again with numpy.save.") from None
    names = array.dtype.names or ()
    columns = [array[name] for name in names] or list(array.reshape(len(array), -1).T)
    if any(column.ndim != 1 for column in columns):
        raise _wrong_shape(array.shape)

    def blocks() -> Iterator[Block]:
        for start in range(0, len(array), BLOCK_ROWS):
            cells = [_cells(column[start : start + BLOCK_ROWS]) for column in columns]
            count = len(cells[0])
            yield Block(range(start + 1, start + 1 + count), np.full(count, len(cells), np.int32), cells)

    return Grid(blocks, names=list(map(cell_text, names)))


def _load(data: bytes) -> np.ndarray:
    """Checks the header first, because NumPy sets memory aside for whatever shape it claims."""
    stream = io.BytesIO(data)
    read_header = npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
    with warnings.catch_warnings(action="ignore"):
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            raise unreadable(
                "The npy file holds pickled Python objects, which are never opened. "
                "Save an array of floats, as with array.astype(float)."
            )
        if len(shape) not in (1, 2) or min(shape) < 1:
            raise _wrong_shape(shape)
        if math.prod(shape) * dtype.itemsize > len(data) - stream.tell():
            raise ValueError("fewer bytes than the shape needs")
        if math.prod(shape) * dtype.itemsize < len(data) - stream.tell():
            raise unreadable("The npy file goes on after its first array. Save one array in each file.")
        check_shape(shape[0], math.prod(shape[1:]) * len(dtype.names or [None]))
        return np.load(io.BytesIO(data), allow_pickle=False)


def _wrong_shape(shape: tuple[int, ...]) -> Exception:
    return unreadable(
        f"The array has shape {shape}, or fields that are arrays. "
        "Save one with a row for each sample and a column for each date."
    )


def _cells(column: np.ndarray) -> list[Cell]:
    if column.dtype.kind in "fiu":
        with np.errstate(all="ignore"):
            return column.astype(np.float64).tolist()
    if column.dtype.kind == "S":
        return [item.decode(errors="replace").replace("\0", "?") for item in column.tolist()]
    if column.dtype.kind == "U" and column.dtype.itemsize:
        order = "utf-32-be" if column.dtype.str[0] == ">" else "utf-32-le"
        texts = (column[i : i + 1].tobytes().decode(order, "replace") for i in range(len(column)))
        return [text.rstrip("\0").replace("\0", "?") for text in texts]
    return [f"a value of type {column.dtype.name}"] * len(column)
