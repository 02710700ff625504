"""From a body to an accepted job or batch."""

import json
import logging
from collections.abc import Callable
from functools import cache
from typing import Any

from app.decoding import decode_json
from app.requests import MAX_BATCH, BatchRequest
from motbounds import MotboundsError
from motbounds.pricing import check
from motbounds.spec import BoundsRequest, parse_request, validate
from motbounds.spec.base import shown
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest
from motbounds.wasserstein.problem import prepare_distance, prepare_rows
from worker import drafts
from worker.records import BatchRecord, DatasetRecord, JobRecord, digest
from worker.store import Store

log = logging.getLogger(__name__)

# By kind: the request's schema, and a check of its meaning that returns the warnings.
_KINDS: dict[str, tuple[Any, Callable[..., list[str]]]] = {
    "bounds": (BoundsRequest, lambda request, tables: check(request, tables).notes.warnings),
    "distance": (DistanceRequest, lambda request, tables: prepare_distance(request, tables)[-1]),
    "generator": (GeneratorRequest, lambda request, tables: prepare_rows(request, tables)[-1]),
}


def accept(store: Store, body: bytes, idempotency_key: str | None = None, kind: str = "bounds") -> JobRecord:
    model, check_meaning = _KINDS[kind]
    request = validate(model, decode_json(body))
    draft = drafts.draft_of(request)
    # Before any other check: a repeat gets its job even if a dataset has gone since.
    if earlier := store.jobs.repeat_of(idempotency_key, draft.record.fingerprint):
        return earlier
    _check_references(request, store.datasets.find, store.jobs.find)
    draft.record.warnings = list(dict.fromkeys(check_meaning(request, store.datasets.tables(request.datasets()))))
    job = store.jobs.submit(draft, idempotency_key)
    log.info("Job %s accepted", job.id, extra={"job_id": job.id, "owner": job.owner})
    return job


def accept_batch(store: Store, body: bytes, idempotency_key: str | None) -> BatchRecord:
    """Checks each request's shape only. Its meaning would take minutes for a book, so its worker checks that."""
    data = decode_json(body)
    entries, labels = _unwrap(data)
    fingerprint = digest(json.dumps(data, sort_keys=True))
    if earlier := store.batches.repeat_of(idempotency_key, fingerprint):
        return earlier
    find_dataset, find_job = cache(store.datasets.find), cache(store.jobs.find)
    jobs = []
    for index, entry in enumerate(entries):
        try:
            request = parse_request(entry)
            _check_references(request, find_dataset, find_job)
            draft = drafts.draft_of(request)
        except MotboundsError as error:
            draft = drafts.refused(error)
        draft.record.label = labels[index] if labels else None
        jobs.append(draft)
    batch = store.batches.submit(jobs, fingerprint, idempotency_key)
    log.info("Batch %s of %d accepted", batch.id, batch.total, extra={"batch_id": batch.id, "owner": batch.owner})
    return batch


def _unwrap(data: Any) -> tuple[list[Any], list[str] | None]:
    entries = data.get("requests") if isinstance(data, dict) else None
    if not isinstance(entries, list):
        entries = []
    elif len(entries) > MAX_BATCH:
        detail = f"The batch has {len(entries):,} requests, and the limit is {MAX_BATCH:,}. Split it."
        raise MotboundsError("too_large", detail, "/requests", limit=MAX_BATCH)
    else:
        # Without the entries, so that nothing in one of them can refuse the others.
        data = {**data, "requests": [None] * len(entries)}
    return entries, validate(BatchRequest, data).labels


def _check_references(
    request: drafts.AnyRequest,
    find_dataset: Callable[[str], DatasetRecord | None],
    find_job: Callable[[str], JobRecord | None],
) -> None:
    """Workers see every owner's records, so this is where a request is kept to its owner's."""
    for id, pointer in request.datasets().items():
        if find_dataset(id) is None:
            raise MotboundsError(
                "invalid_request",
                f"There is no dataset with the id {shown(id)}. "
                "Upload the file with POST /v1/datasets, and give the id that comes back.",
                pointer,
            )
    if isinstance(request, BoundsRequest) and (job_id := request.solver.warm_start) is not None:
        earlier = find_job(job_id)
        if earlier is None or (earlier.kind, earlier.status) != ("bounds", "succeeded"):
            fault = "there is no such job"
            if earlier is not None:
                fault = f"that is a {earlier.kind} job whose status is {earlier.status}"
            raise MotboundsError(
                "invalid_request",
                f"solver/warm_start is {shown(job_id)}, but {fault}. "
                "Give the id of a bounds job that succeeded, or leave it out.",
                "/solver/warm_start",
            )
