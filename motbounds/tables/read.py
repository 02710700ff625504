"""A file's bytes into a table."""

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.tables.options import ReadOptions
from motbounds.tables.table import Column, Table


def read_table(
    data: bytes, options: ReadOptions | None = None, *, filename: str | None = None, max_bytes: int = 2**29
) -> Table:
    """Reads a clean CSV file with a header."""
    if len(data) > max_bytes:
        raise MotboundsError("too_large", f"The file is over the limit of {max_bytes} bytes.")
    try:
        header, *lines = data.decode("utf-8-sig").splitlines()
        values = np.loadtxt(lines, delimiter=",", ndmin=2)
        columns = [Column(n.strip(), v, True) for n, v in zip(header.split(","), values.T, strict=True)]
    except ValueError as error:
        raise MotboundsError("unreadable_file", f"The file is not a clean CSV file: {error}") from None
    return Table(columns, np.arange(len(values)) + 2, [])
