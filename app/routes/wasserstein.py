"""Distances, and generators with their samples and anomaly scores."""

from fastapi import APIRouter, Request, Response

from app.bodies import read_json_body
from app.decoding import decode_json
from app.openapi import json_body
from app.replies import json_reply
from app.requests import EXAMPLE, MAX_NUMBERS, IdempotencyKey, SampleRequest, ScoreRequest, Wait
from app.routes.jobs import SUBMISSION, submit
from app.routes.solutions import succeeded
from app.service import Owned, Shared
from motbounds import MotboundsError
from motbounds.spec import validate
from motbounds.spec.wasserstein import DistanceRequest, GeneratedSamples, GeneratorRequest, Scores
from motbounds.wasserstein.stored import Generator, Stored
from worker.store import Store

router = APIRouter(prefix="/v1", tags=["distances and generators"])

_LAW = {"type": "lognormal", "forward": [1, 1], "volatility": [0.2, 0.2], "maturity": 1}


@router.post("/distances", **SUBMISSION, openapi_extra=json_body(DistanceRequest, {"marginals": EXAMPLE["marginals"]}))
async def submit_distance(
    service: Shared, store: Owned, request: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Starts a job that finds the Wasserstein distance between two laws, and the map that reaches it."""
    return await submit("distance", service, store, request, wait, idempotency_key)


@router.post("/generators", **SUBMISSION, openapi_extra=json_body(GeneratorRequest, {"marginal": _LAW}))
async def submit_generator(
    service: Shared, store: Owned, request: Request, wait: Wait = 0, idempotency_key: IdempotencyKey = None
) -> Response:
    """Starts a job that trains a generator, which takes the job's id."""
    return await submit("generator", service, store, request, wait, idempotency_key)


@router.post(
    "/generators/{id}/sample", response_model=GeneratedSamples, openapi_extra=json_body(SampleRequest, {"count": 10})
)
async def sample(service: Shared, store: Owned, request: Request, id: str) -> Response:
    """Draws from the generator. The same seed gives the same draws."""
    body = await read_json_body(request)

    def answer() -> Response:
        asked, generator = validate(SampleRequest, decode_json(body)), _generator(store, id)
        if asked.count > (most := MAX_NUMBERS // generator.dimension):
            detail = f"count is at most {most:,} for this generator. For more, ask again with another seed."
            raise MotboundsError("too_large", detail, "/count", limit=most)
        return json_reply(generator.sample(asked.count, asked.seed, asked.stress))

    return await service.compute(answer)


@router.post(
    "/generators/{id}/score", response_model=Scores, openapi_extra=json_body(ScoreRequest, {"points": [[1, 1], [3, 1]]})
)
async def score(service: Shared, store: Owned, request: Request, id: str) -> Response:
    """How strange each point is to the generator, and whether that is past the threshold."""
    body = await read_json_body(request)

    def answer() -> Response:
        asked = validate(ScoreRequest, decode_json(body))
        return json_reply(_generator(store, id).score(asked.points, asked.false_alarm_rate))

    return await service.compute(answer)


def _generator(store: Store, id: str) -> Generator:
    succeeded(store.jobs.get(id), "generator")
    return Stored.from_bytes(store.jobs.solution(id, "generator"))
