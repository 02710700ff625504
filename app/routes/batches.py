"""Many requests in one submission."""

from contextlib import suppress
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Query, Request, Response

from app.bodies import read_json_body
from app.intake import accept_batch
from app.openapi import json_body
from app.replies import batch_view, json_reply, view
from app.requests import EXAMPLE, MAX_BATCH, BatchRequest, Cursor, IdempotencyKey, Limit, Wait
from app.service import Owned, Service, Shared
from app.spreadsheet import results_csv
from motbounds import MotboundsError
from motbounds.resources import Batch, BatchJobs, BatchPage, Job
from worker.store import Store

router = APIRouter(prefix="/v1/batches", tags=["batches"])


@router.post(
    "",
    status_code=202,
    response_model=Batch,
    response_description="The batch, which has not ended. `Location` is its address.",
    responses={200: {"model": Batch, "description": "The batch, all of whose jobs ended within `wait`."}},
    openapi_extra=json_body(BatchRequest, {"requests": [EXAMPLE], "labels": ["trade 1"]}),
)
async def submit_batch(
    service: Shared, store: Owned, request: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Starts a job for each request. Each succeeds or fails alone, and single requests go ahead of them."""
    body = await read_json_body(request)
    id = (await service.run_batch(lambda: accept_batch(store, body, idempotency_key))).id
    body = b""  # A long wait need not keep a large body in memory.
    batch = await _after_waiting(service, store, id, wait, request)
    return json_reply(batch, 200 if batch["status"] == "finished" else 202, {"Location": f"/v1/batches/{id}"})


@router.get("", response_model=BatchPage)
def list_batches(store: Owned, limit: Limit = 50, cursor: Cursor = None) -> Response:
    """Batches, newest first, without their jobs' ids."""
    records, next_cursor = store.batches.page(limit, cursor)
    batches = []
    for record in records:
        with suppress(MotboundsError):  # It was deleted a moment ago.
            batches.append(batch_view(store.batches.state(record.id), None))
    return json_reply({"batches": batches, "next_cursor": next_cursor})


@router.get("/{id}", response_model=Batch)
async def get_batch(service: Shared, store: Owned, request: Request, id: str, wait: Wait = 0) -> Response:
    """The batch's progress, and its jobs' ids."""
    return json_reply(await _after_waiting(service, store, id, wait, request))


@router.get("/{id}/jobs", response_model=BatchJobs)
def list_batch_jobs(
    store: Owned, id: str, limit: Limit = 50, offset: Annotated[int, Query(ge=0, le=MAX_BATCH)] = 0
) -> Response:
    """The batch's jobs, in the order of its requests."""
    entries = store.batches.entries(id)
    jobs = store.jobs.find_many(job_id for job_id, _ in entries[offset : offset + limit])
    next_offset = offset + limit if offset + limit < len(entries) else None
    return json_reply({"jobs": [job and view(job, Job) for job in jobs], "next_offset": next_offset})


@router.get("/{id}/results.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def get_batch_results(service: Shared, store: Owned, id: str) -> Response:
    """A row for each request, as it stands now."""

    def rows() -> str:
        entries = store.batches.entries(id)
        return results_csv(entries, store.jobs.find_many(job_id for job_id, _ in entries))

    text = await service.run_batch(rows)
    headers = {"Content-Disposition": f'attachment; filename="batch-{id}.csv"', "X-Content-Type-Options": "nosniff"}
    return Response(text, headers=headers, media_type="text/csv")


@router.post("/{id}/cancel", response_model=Batch)
async def cancel_batch(service: Shared, store: Owned, request: Request, id: str) -> Response:
    """Stops the jobs that have not ended. The others keep their results."""
    await service.run_batch(lambda: store.batches.cancel(id))
    return json_reply(await _after_waiting(service, store, id, 0, request))


@router.delete("/{id}", status_code=204)
async def delete_batch(service: Shared, store: Owned, id: str) -> None:
    """Stops and removes the batch and all its jobs."""
    await service.run_batch(lambda: store.batches.delete(id))


async def _after_waiting(service: Service, store: Store, id: str, wait: float, request: Request) -> dict:
    state, entries = await to_thread.run_sync(lambda: (store.batches.state(id), store.batches.entries(id)))
    state = await service.wait(state, store.batches.state, wait, request)
    return batch_view(state, [job_id for job_id, _ in entries])
