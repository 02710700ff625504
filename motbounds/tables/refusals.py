"""The reader's two errors, and the limits that keep a small file from filling memory."""

from motbounds.errors import MotboundsError

DEFAULT_MAX_BYTES = 512 * 2**20
MAX_COLUMNS = 2048
MAX_CELLS = 32_000_000


def unreadable(detail: str) -> MotboundsError:
    return MotboundsError("unreadable_file", detail)


def too_large(detail: str) -> MotboundsError:
    return MotboundsError("too_large", detail)


def check_bytes(size: int, max_bytes: int, what: str) -> None:
    if size > max_bytes:
        raise too_large(f"{what} is over the limit of {max_bytes:,} bytes. Send fewer rows or columns.")


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise too_large(
            f"The file has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Put each date's samples down a column, not along a row."
        )
    if rows * max(columns, 1) > MAX_CELLS:
        raise too_large(f"The file has more than {MAX_CELLS:,} cells. Send fewer rows or columns.")
