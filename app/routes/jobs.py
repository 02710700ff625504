"""Submitting, following and removing jobs."""

from typing import Any

from anyio import to_thread
from fastapi import APIRouter, Request, Response

from app.bodies import read_json_body
from app.intake import accept
from app.openapi import json_body
from app.replies import json_reply, view
from app.requests import EXAMPLE, Cursor, IdempotencyKey, Limit, Wait
from app.service import Owned, Service, Shared
from motbounds import MotboundsError
from motbounds.resources import Job, JobPage
from motbounds.spec import BoundsRequest
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest
from worker.store import Store

router = APIRouter(prefix="/v1", tags=["jobs"])


SUBMISSION: dict[str, Any] = {
    "status_code": 202,
    "response_model": Job,
    "response_description": "The job, which has not ended. `Location` is its address.",
    "responses": {200: {"model": Job, "description": "The job, which ended within `wait`."}},
}


async def submit(
    kind: str, service: Service, store: Store, request: Request, wait: float, idempotency_key: str | None
) -> Response:
    body = await read_json_body(request)
    job = await service.compute(lambda: accept(store, body, idempotency_key, kind))
    body = b""  # A long wait need not keep a large body in memory.
    job = await service.wait(job, store.jobs.get, wait, request)
    return json_reply(view(job, Job), 200 if job.ended else 202, {"Location": f"/v1/jobs/{job.id}"})


@router.post("/bounds", **SUBMISSION, openapi_extra=json_body(BoundsRequest, EXAMPLE))
async def submit_bounds(
    service: Shared, store: Owned, request: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Starts a job that bounds the price of a payoff, given the asset's law at each date."""
    return await submit("bounds", service, store, request, wait, idempotency_key)


@router.get("/jobs", response_model=JobPage)
def list_jobs(store: Owned, limit: Limit = 50, cursor: Cursor = None) -> Response:
    """Jobs, newest first."""
    jobs, next_cursor = store.jobs.page(limit, cursor)
    return json_reply({"jobs": [view(job, Job) for job in jobs], "next_cursor": next_cursor})


@router.get("/jobs/{id}", response_model=Job)
async def get_job(service: Shared, store: Owned, request: Request, id: str, wait: Wait = 0) -> Response:
    """The job's status, its progress and, once it has ended, its result or error."""
    job = await to_thread.run_sync(store.jobs.get, id)
    return json_reply(view(await service.wait(job, store.jobs.get, wait, request), Job))


@router.get("/jobs/{id}/request", response_model=BoundsRequest | DistanceRequest | GeneratorRequest)
def get_request(store: Owned, id: str) -> Response:
    """The job's request, with its defaults filled in."""
    if store.jobs.get(id).was_refused:
        raise MotboundsError("no_result", "This entry of a batch was refused, so it has no request. Read its error.")
    return Response(store.jobs.request(id), media_type="application/json")


@router.post("/jobs/{id}/cancel", response_model=Job)
def cancel_job(store: Owned, id: str) -> Response:
    """Stops a queued or running job. One that has ended is returned as it is."""
    return json_reply(view(store.jobs.cancel(id), Job))


@router.delete("/jobs/{id}", status_code=204)
def delete_job(store: Owned, id: str) -> None:
    """Stops the job if need be, and removes it with its result and its idempotency key."""
    store.jobs.delete(id)
