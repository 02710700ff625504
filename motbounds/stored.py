"""The one stored form: a safetensors file, one of whose tensors is a JSON header with the format's version."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import safetensors.numpy

from motbounds.errors import MotboundsError


def to_json(value: Any) -> np.ndarray:
    return np.frombuffer(json.dumps(value).encode(), dtype=np.uint8)


def from_json(array: np.ndarray) -> Any:
    return json.loads(array.tobytes())


def save(arrays: Mapping[str, Any]) -> bytes:
    return safetensors.numpy.save({name: np.array(array, order="C") for name, array in arrays.items()})


def load(data: bytes, latest: Mapping[str, int]) -> dict[str, Any]:
    """`latest` has, for each name that a header may have, the latest format that this release reads."""
    arrays = safetensors.numpy.load(data)
    for name in latest.keys() & arrays.keys():
        if (version := from_json(arrays[name])["format"]) > latest[name]:
            detail = f"This solution has format {version}, from a later release. Upgrade motbounds."
            raise MotboundsError("newer_format", detail)
    return arrays
