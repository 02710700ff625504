"""Distances and generators from a request file, in this process."""

import json
from collections.abc import Iterable
from pathlib import Path

import motbounds
from app.decoding import decode_json
from app.price.display import progress_bar, warn
from app.price.files import read_bytes, read_options
from app.price.local import local_tables
from motbounds.spec import validate
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest


def distance_file(path: Path, settings: Iterable[str], device: str) -> None:
    request = validate(DistanceRequest, decode_json(read_bytes(path)))
    tables = local_tables(request, path.parent, read_options(settings))
    with progress_bar() as progress:
        result = motbounds.distance(request, datasets=tables, device=device, progress=progress)
    print(result.model_dump_json(indent=2), flush=True)
    warn(result.warnings)


def generate_file(path: Path, count: int, stress: float, settings: Iterable[str], device: str) -> None:
    request = validate(GeneratorRequest, decode_json(read_bytes(path)))
    tables = local_tables(request, path.parent, read_options(settings))
    with progress_bar() as progress:
        result = motbounds.train_generator(request, datasets=tables, device=device, progress=progress)
    samples = result.generator.sample(count, request.solver.seed, stress)
    print(json.dumps(result.model_dump() | samples.model_dump()), flush=True)
    warn(result.warnings)
