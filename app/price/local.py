"""Pricing in this process."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from app.price.files import local_files, read_bytes
from motbounds import MotboundsError
from motbounds.pricing import check, price
from motbounds.spec import BoundsRequest, Progress
from motbounds.tables import ReadOptions, Table, read_table
from worker.drafts import AnyRequest


def price_here(
    request: BoundsRequest,
    directory: Path,
    options: ReadOptions,
    device: str,
    progress: Callable[[Progress], None],
) -> dict[str, Any]:
    tables = local_tables(request, directory, options)
    check(request, tables)  # So that a wrong request is refused without the seconds that torch takes.
    return price(request, datasets=tables, device=device, progress=progress).model_dump(mode="json")


def local_tables(request: AnyRequest, directory: Path, options: ReadOptions) -> dict[str, Table]:
    files = local_files(request, directory)
    tables = {}
    for name, pointer in request.datasets().items():
        if name not in files:
            raise MotboundsError(
                "invalid_request",
                f"There is no file {directory / name}. Give a path from the request file's folder or, "
                "if this is the id of an uploaded dataset, give --url.",
                pointer,
            )
        tables[name] = _read(files[name], options, pointer)
    return tables


def _read(path: Path, options: ReadOptions, pointer: str) -> Table:
    data = read_bytes(path, pointer)
    try:
        return read_table(data, options, filename=path.name)
    except MotboundsError as error:
        raise error.within(f"{path}: ", pointer) from None
