"""One attempt at one job, in a process forked for it. Importing this module imports torch."""

import json
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from redis import RedisError
from rq import get_current_job
from rq.timeouts import JobTimeoutException

from motbounds import MotboundsError
from motbounds.dispatch import load_extremal, preload, price
from motbounds.spec import BoundsResult, Progress, parse_request
from worker.jobs import Ticket
from worker.store import Store

preload()

log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.2
_OUTAGE_SECONDS = 120.0

T = TypeVar("T")


class _Superseded(BaseException):
    """The job was cancelled, deleted or given to another worker. No `except Exception` may stop this."""


def run(job_id: str, attempt: int, *, device: str) -> None:
    """What a ticket calls. Queued tickets name this function, so it keeps its name and arguments."""
    current = get_current_job()
    assert current is not None
    store, ticket = Store(current.connection), Ticket(job_id, attempt)
    try:
        _solve(store, ticket, device)
    except _Superseded:
        pass
    except RedisError as error:
        log.error("Job %s gave up waiting for the store: %s", job_id, error)
    except Exception as error:
        refusal = _explain(error, job_id)
        if _patiently(lambda: store.jobs.fail(ticket, refusal)):
            log.info("Job %s failed: %s", job_id, refusal.code)


def _solve(store: Store, ticket: Ticket, device: str) -> None:
    request = parse_request(json.loads(_patiently(lambda: store.jobs.request(ticket.job_id))))
    tables = _patiently(lambda: store.datasets.tables(request.datasets()))
    earlier = request.solver.warm_start
    stored = {} if earlier is None else _patiently(lambda: store.jobs.solutions(earlier))
    warm_start = {side: load_extremal(data) for side, data in stored.items()} or None
    pricing = price(request, datasets=tables, device=device, progress=_Reporter(store, ticket), warm_start=warm_start)
    result = pricing.model_dump(mode="json")
    BoundsResult.model_validate(result)  # The last gate before a NaN, or a null in its place, is stored.
    if earlier is not None and not stored:
        result["warnings"].append(f"Job {earlier}, named in solver.warm_start, was deleted, so this one started cold.")
    solutions: dict[str, bytes] = {side: pricing.extremal(side).to_bytes() for side in request.sides}
    if _patiently(lambda: store.jobs.succeed(ticket, result, solutions)):
        log.info("Job %s succeeded in %.2f s", ticket.job_id, pricing.seconds)


class _Reporter:
    def __init__(self, store: Store, ticket: Ticket) -> None:
        self._store = store
        self._ticket = ticket
        self._due = 0.0

    def __call__(self, progress: Progress) -> None:
        if time.monotonic() < self._due:
            return
        # The solve goes on through an outage.
        with suppress(RedisError):
            if not self._store.jobs.report(self._ticket, progress):
                raise _Superseded
        self._due = time.monotonic() + _REPORT_SECONDS


def _patiently(action: Callable[[], T]) -> T:
    deadline = time.monotonic() + _OUTAGE_SECONDS
    while time.monotonic() < deadline:
        with suppress(RedisError):
            return action()
        time.sleep(0.5)
    return action()


def _explain(error: Exception, job_id: str) -> MotboundsError:
    if isinstance(error, MotboundsError):
        return error
    if isinstance(error, JobTimeoutException):
        return MotboundsError(
            "solver_failed",
            "The job ran minutes past its time limit and was stopped. Raise the limit, or make it smaller.",
            "/solver/time_limit",
        )
    log.error("Job %s raised an unexpected error", job_id, exc_info=error)
    return MotboundsError(
        "solver_failed",
        f"The solver stopped on an unexpected {type(error).__name__}. "
        f"The worker's log has the cause, under job {job_id}; report it with the request.",
    )
