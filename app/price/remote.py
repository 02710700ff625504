"""Solving through a service."""

import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

from app.price.display import note, progress_bar
from app.price.files import local_files, with_dataset_ids
from app.settings import api_keys
from motbounds.client import Client, Dataset, Job, ServiceError
from motbounds.spec import BoundsRequest
from motbounds.spec.wasserstein import DistanceRequest
from motbounds.tables import ReadOptions
from worker.drafts import AnyRequest

# A wrong URL is told soon. An accepted job survives a restart of the service, so it is worth waiting for.
_FIRST_CONTACT_SECONDS = 2.0
_OUTAGE_SECONDS = 60.0


@contextmanager
def solved_there(request: AnyRequest, directory: Path, options: ReadOptions, url: str) -> Iterator[tuple[Client, Job]]:
    """Follows the job to its end, and raises its error if it has one. Ctrl-C cancels it."""
    key = os.environ.get("MOTBOUNDS_API_KEY") or next(iter(api_keys()), "")
    with Client(url, key, retry_seconds=_FIRST_CONTACT_SECONDS) as client:
        job = _submit(client, request, directory, options)
        client.retry_seconds = _OUTAGE_SECONDS
        try:
            note(f"Job: {client.url}/v1/jobs/{job.id}")
            with progress_bar() as progress:
                job = client.wait(job, progress=progress)
        except KeyboardInterrupt:
            client.retry_seconds = 0
            _try(partial(client.cancel, job))
            raise
        if job.result is None:
            client.result(job)
        yield client, job


def _submit(client: Client, request: AnyRequest, directory: Path, options: ReadOptions) -> Job:
    """Uploads are deleted at once: the job holds them for as long as it needs to."""
    with ExitStack() as uploads:
        ids = {}
        for name, path in local_files(request, directory).items():
            dataset = _upload(client, path, options, request.datasets()[name])
            uploads.callback(_try, partial(client.delete, dataset))
            ids[name] = dataset.id
        data = with_dataset_ids(request, ids)
        if isinstance(request, BoundsRequest):
            return client.submit(data)
        return client.submit_distance(data) if isinstance(request, DistanceRequest) else client.submit_generator(data)


def _upload(client: Client, path: Path, options: ReadOptions, pointer: str) -> Dataset:
    try:
        return client.upload(path, **options.model_dump(mode="json"))
    except OSError as error:
        raise ServiceError(
            "unreadable_file", f"Cannot read {path}: {error.strerror}. Check the path.", pointer
        ) from None
    except ServiceError as error:
        if error.code in ("unreachable", "store_unavailable", "store_full", "unauthorized"):
            raise
        raise ServiceError(error.code, f"{path}: {error.detail}", pointer) from None


def _try(action: Callable[[], object]) -> None:
    with suppress(ServiceError):
        action()
