"""What the service offers, and whether it can work."""

from fastapi import APIRouter, Response
from prometheus_client import CONTENT_TYPE_LATEST

from app.replies import Health, Payoffs, Readiness
from app.service import Shared
from motbounds import MotboundsError, __version__
from motbounds.spec.products import catalogue
from worker import durability, full

router = APIRouter(tags=["service"])


@router.get("/v1/payoffs")
async def list_payoffs() -> Payoffs:
    """The named products, each with its formula and parameters."""
    return Payoffs(payoffs=catalogue())


@router.get("/healthz")
async def check_health() -> Health:
    """Answers while the API process lives, whatever the state of the store."""
    return Health(version=__version__)


@router.get("/readyz")
def check_readiness(service: Shared) -> Readiness:
    """Answers 200 if the store is reachable and a worker has been heard from in the last few seconds.

    A full store is a warning and not a 503, or a load balancer would turn away the requests that empty it.
    """
    warnings = durability.risks(service.store.redis)
    try:
        full.require_room(service.store.redis)
    except full.REFUSALS:
        warnings.insert(0, f"The store is full. {full.FULL}")
    workers = service.store.workers.count()
    if not workers:
        raise MotboundsError(
            "no_worker",
            "No worker is running, so jobs wait in the queue. Workers take a few seconds to start; "
            "if this lasts, read the service's log or start one with `motbounds worker`.",
            warnings=warnings,
        )
    return Readiness(workers=workers, warnings=warnings)


@router.get("/metrics", response_class=Response, responses={200: {"content": {"text/plain": {}}}})
def get_metrics(service: Shared) -> Response:
    """Prometheus metrics. They count every key's jobs, and name none."""
    return Response(service.metrics.render(), media_type=CONTENT_TYPE_LATEST)
