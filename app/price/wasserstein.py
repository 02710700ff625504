"""Distances and generators from a request file, in this process or through a service."""

import json
from collections.abc import Iterable
from pathlib import Path

import motbounds
from app.decoding import decode_json
from app.price.display import progress_bar, warn
from app.price.files import read_bytes, read_options
from app.price.local import local_tables
from app.price.remote import solved_there
from motbounds.spec import validate
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest


def distance_file(path: Path, url: str | None, settings: Iterable[str], device: str) -> None:
    request, options = validate(DistanceRequest, decode_json(read_bytes(path))), read_options(settings)
    if url is None:
        tables = local_tables(request, path.parent, options)
        with progress_bar() as progress:
            result = motbounds.distance(request, datasets=tables, device=device, progress=progress).model_dump()
    else:
        with solved_there(request, path.parent, options, url) as (_, job):
            result = job.data["result"]
    print(json.dumps(result, indent=2), flush=True)
    warn(result["warnings"])


def generate_file(path: Path, url: str | None, count: int, stress: float, settings: Iterable[str], device: str) -> None:
    request, options = validate(GeneratorRequest, decode_json(read_bytes(path))), read_options(settings)
    if url is None:
        tables = local_tables(request, path.parent, options)
        with progress_bar() as progress:
            found = motbounds.train_generator(request, datasets=tables, device=device, progress=progress)
        result = found.model_dump() | found.generator.sample(count, request.solver.seed, stress).model_dump()
    else:
        with solved_there(request, path.parent, options, url) as (client, job):
            result = job.data["result"] | {"samples": client.sample(job, count, request.solver.seed, stress)}
    print(json.dumps(result), flush=True)
    warn(result["warnings"])
