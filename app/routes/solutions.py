"""The maps, hedge and paths of a job that has succeeded."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response

from app.bodies import read_json_body
from app.decoding import decode_json
from app.openapi import json_body
from app.replies import json_reply
from app.requests import MAX_PATHS, HedgeRequest, MapsRequest
from app.service import Owned, Shared
from app.trade_list import trades_csv
from motbounds import MotboundsError
from motbounds.solution.solution import Solution
from motbounds.spec import Hedge, Maps, Paths, SideName, validate
from motbounds.spec.joint import HedgePays, JointHedge, JointMaps, JointPaths
from motbounds.wasserstein.stored import Stored, TransportMap
from worker.records import JobRecord
from worker.store import Store

router = APIRouter(prefix="/v1/jobs/{id}", tags=["solutions"])


@router.get("/maps", response_model=Maps | JointMaps)
async def get_maps(service: Shared, store: Owned, id: str, side: SideName | None = None) -> Response:
    """The optimal maps, on a table of prices at the first date. A distance has one, and needs no side."""
    return await service.compute(lambda: json_reply(_mapping(store, id, side).maps()))


@router.post(
    "/maps",
    response_model=Maps | JointMaps,
    openapi_extra=json_body(MapsRequest, {"side": "upper", "points": [90, 100, 110]}),
)
async def evaluate_maps(service: Shared, store: Owned, request: Request, id: str) -> Response:
    """The optimal maps, at prices of your choice."""
    body = await read_json_body(request)

    def answer() -> Response:
        asked = validate(MapsRequest, decode_json(body))
        return json_reply(_mapping(store, id, asked.side).maps(asked.points))

    return await service.compute(answer)


@router.get("/hedge", response_model=Hedge | JointHedge)
async def get_hedge(service: Shared, store: Owned, id: str, side: SideName) -> Response:
    """The hedge whose cost is the side's `hedge_cost`."""
    return await service.compute(lambda: json_reply(stored_side(store, id, side).hedge()))


@router.get("/hedge.csv", response_class=Response, responses={200: {"content": {"text/csv": {}}}})
async def get_trade_list(service: Shared, store: Owned, id: str, side: SideName) -> Response:
    """A hedge in listed options, with a row for each trade. The costs sum to the side's `hedge_cost`."""

    def answer() -> Response:
        job = store.jobs.get(id)
        name = f"hedge-{job.id}-{side}.csv"
        headers = {"Content-Disposition": f'attachment; filename="{name}"', "X-Content-Type-Options": "nosniff"}
        return Response(trades_csv(_side(store, job, side)), headers=headers, media_type="text/csv")

    return await service.compute(answer)


@router.post(
    "/hedge",
    response_model=HedgePays,
    openapi_extra=json_body(HedgeRequest, {"side": "upper", "paths": [[100, 90], [100, 120]]}),
)
async def evaluate_hedge(service: Shared, store: Owned, request: Request, id: str) -> Response:
    """What the hedge pays on paths of your choice."""
    body = await read_json_body(request)

    def answer() -> Response:
        asked = validate(HedgeRequest, decode_json(body))
        return json_reply(stored_side(store, id, asked.side).pays(asked.paths, asked.exercise))

    return await service.compute(answer)


@router.get("/paths", response_model=Paths | JointPaths)
async def get_paths(
    service: Shared,
    store: Owned,
    id: str,
    side: SideName,
    count: Annotated[int, Query(ge=1, le=MAX_PATHS)] = 1000,
    seed: Annotated[int, Query(ge=0, lt=2**63)] = 0,
) -> Response:
    """Paths drawn from the extremal model. The same seed gives the same paths."""
    return await service.compute(lambda: json_reply(stored_side(store, id, side).paths(count, seed)))


def succeeded(job: JobRecord, kind: str) -> dict[str, Any]:
    """The result of a job of this kind, or the reason that there is none."""
    if job.kind != kind:
        raise MotboundsError("not_found", f"This is a {job.kind} job. Give the id of a {kind} job.")
    if not job.ended:
        raise MotboundsError(
            "not_finished", f"The job is {job.status}. Wait for it with GET /v1/jobs/{job.id}?wait=60."
        )
    if job.result is None:
        cause = "was cancelled" if job.error is None else f"failed with {job.error['code']}"
        raise MotboundsError("no_result", f"The job {cause}, so it has no solution. Submit a new one.")
    return job.result


def _mapping(store: Store, id: str, side: SideName | None) -> Solution | TransportMap:
    job = store.jobs.get(id)
    if job.kind == "distance":
        succeeded(job, "distance")
        return Stored.from_bytes(store.jobs.solution(id, "map"))
    return _side(store, job, side)


def stored_side(store: Store, id: str, side: SideName | None) -> Solution:
    return _side(store, store.jobs.get(id), side)


def _side(store: Store, job: JobRecord, side: SideName | None) -> Solution:
    result = succeeded(job, "bounds")
    if side is None:
        raise MotboundsError("invalid_request", "side is required. Give lower or upper.", "/side")
    if result.get(side) is None:
        raise MotboundsError(
            "side_not_solved",
            f"The job's request left out the {side} side. Submit one with '{side}' in its sides.",
            "/side",
        )
    return Solution.from_bytes(store.jobs.solution(job.id, side))
