"""A request file, and the files of samples that it names."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from app.decoding import decode_json
from motbounds import MotboundsError
from motbounds.spec import BoundsRequest, parse_request, validate
from motbounds.spec.base import shown
from motbounds.tables import ReadOptions
from worker.drafts import AnyRequest


def read_bytes(path: Path, pointer: str = "") -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        detail = f"Cannot read {path}: {error.strerror}. Check the path."
        raise MotboundsError("unreadable_file", detail, pointer) from None


def read_request(path: Path) -> BoundsRequest:
    return parse_request(decode_json(read_bytes(path)))


def local_files(request: AnyRequest, directory: Path) -> dict[str, Path]:
    """The path of each `dataset` that is the name of a file, taken from `directory` if it is relative."""
    return {name: directory / name for name in request.datasets() if os.path.isfile(directory / name)}


def read_options(settings: Iterable[str]) -> ReadOptions:
    options = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise MotboundsError(
                "invalid_request", f"--read-option is {shown(setting)}. Write NAME=VALUE, such as decimal=,"
            )
        options[name] = value
    try:
        return validate(ReadOptions, options)
    except MotboundsError as error:
        raise MotboundsError(error.code, f"--read-option {error.detail}") from None


def with_dataset_ids(request: AnyRequest, ids: Mapping[str, str]) -> dict[str, Any]:
    """The request as JSON data, with each uploaded file's name replaced by its id."""

    def replace(marginals: list[dict[str, Any]]) -> None:
        for marginal in marginals:
            replace([*marginal.get("components", []), *marginal.get("assets", [])])
            if marginal.get("dataset") in ids:
                marginal["dataset"] = ids[marginal["dataset"]]

    data = request.model_dump(mode="json", exclude_unset=True)
    for named in filter(None, map(data.get, ("marginals", "marginal", "market", "model"))):
        replace(named if isinstance(named, list) else [named])
    return data
