"""Submitting, following and removing jobs."""

import logging
from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Header, Request, Response

from app.bodies import read_json_body
from app.decoding import decode_json
from app.openapi import json_body
from app.replies import Job, JobPage, json_reply, view
from app.requests import Cursor, Limit, Wait
from app.service import Shared
from motbounds import MotboundsError
from motbounds.dispatch import check
from motbounds.spec import BoundsRequest, parse_request
from motbounds.spec.base import shown
from worker.records import JobRecord
from worker.store import Store

log = logging.getLogger(__name__)
router = APIRouter(prefix="/v1", tags=["jobs"])

_EXAMPLE = {
    "payoff": "abs(s2 - s1)",
    "marginals": [
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.0},
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.5},
    ],
}
_IdempotencyKey = Annotated[
    str | None,
    Header(
        alias="Idempotency-Key",
        min_length=1,
        max_length=1024,
        description="A repeat of the request with this key returns the same job.",
    ),
]


@router.post(
    "/bounds",
    status_code=202,
    response_model=Job,
    response_description="The job, which has not ended. `Location` is its address.",
    responses={200: {"model": Job, "description": "The job, which ended within `wait`."}},
    openapi_extra=json_body(BoundsRequest, _EXAMPLE),
)
async def submit_bounds(
    service: Shared, request: Request, wait: Wait = 0, idempotency_key: _IdempotencyKey = None
) -> Response:
    """Starts a job that bounds the price of a payoff, given the asset's law at each date."""
    body = await read_json_body(request)
    job = await service.compute(lambda: _accept(service.store, body, idempotency_key))
    body = b""  # A long wait need not keep a large body in memory.
    job = await service.wait(job, wait, request)
    return json_reply(view(job, Job), 200 if job.ended else 202, {"Location": f"/v1/jobs/{job.id}"})


def _accept(store: Store, body: bytes, idempotency_key: str | None) -> JobRecord:
    request = parse_request(decode_json(body))
    # Before any other check: a repeat gets its job even if a dataset has gone since.
    if idempotency_key is not None and (earlier := store.jobs.repeat_of(request, idempotency_key)):
        return earlier
    for id, pointer in request.datasets().items():
        if store.datasets.find(id) is None:
            raise MotboundsError(
                "invalid_request",
                f"There is no dataset with the id {shown(id)}. "
                "Upload the file with POST /v1/datasets, and give the id that comes back.",
                pointer,
            )
    if request.solver.warm_start is not None:
        _check_warm_start(store, request.solver.warm_start)
    check(request, store.datasets.tables(request.datasets()))
    job = store.jobs.submit(request, idempotency_key)
    log.info("Job %s accepted", job.id)
    return job


def _check_warm_start(store: Store, id: str) -> None:
    earlier = store.jobs.find(id)
    if earlier is None or earlier.status != "succeeded":
        fault = "there is no such job" if earlier is None else f"that job's status is {earlier.status}"
        raise MotboundsError(
            "invalid_request",
            f"solver/warm_start is {shown(id)}, but {fault}. Give the id of a job that succeeded, or leave it out.",
            "/solver/warm_start",
        )


@router.get("/jobs", response_model=JobPage)
def list_jobs(service: Shared, limit: Limit = 50, cursor: Cursor = None) -> Response:
    """Jobs, newest first."""
    jobs, next_cursor = service.store.jobs.page(limit, cursor)
    return json_reply({"jobs": [view(job, Job) for job in jobs], "next_cursor": next_cursor})


@router.get("/jobs/{id}", response_model=Job)
async def get_job(service: Shared, request: Request, id: str, wait: Wait = 0) -> Response:
    """The job's status, its progress and, once it has ended, its result or error."""
    job = await to_thread.run_sync(service.store.jobs.get, id)
    return json_reply(view(await service.wait(job, wait, request), Job))


@router.get("/jobs/{id}/request", response_model=BoundsRequest)
def get_request(service: Shared, id: str) -> Response:
    """The job's request, with its defaults filled in."""
    return Response(service.store.jobs.request(id), media_type="application/json")


@router.post("/jobs/{id}/cancel", response_model=Job)
def cancel_job(service: Shared, id: str) -> Response:
    """Stops a queued or running job. One that has ended is returned as it is."""
    return json_reply(view(service.store.jobs.cancel(id), Job))


@router.delete("/jobs/{id}", status_code=204)
def delete_job(service: Shared, id: str) -> None:
    """Stops the job if need be, and removes it with its result and its idempotency key."""
    service.store.jobs.delete(id)
