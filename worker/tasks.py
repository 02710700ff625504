"""One attempt at one job, in the worker's horse. Importing this module imports torch."""

import json
import logging
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

import torch
from redis import RedisError
from rq.timeouts import JobTimeoutException

from motbounds import MotboundsError
from motbounds.pricing import preload, price
from motbounds.solution.solution import Solution
from motbounds.solvers.gpu import is_out_of_memory
from motbounds.solvers.lattice.kernels import compile_in_background
from motbounds.spec import BoundsResult, Progress, parse_request, validate
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest
from motbounds.tables import Table
from motbounds.wasserstein.distance import distance
from motbounds.wasserstein.generator import train_generator
from worker import memory
from worker.drafts import AnyRequest
from worker.jobs import Ticket
from worker.store import Store

preload()
compile_in_background()

log = logging.getLogger(__name__)

_REPORT_SECONDS = 0.2  # Between reports: a prompt cancellation against writes to the store.
_OUTAGE_SECONDS, _RETRY_SECONDS = 120.0, 0.5  # Long enough for the store to restart without losing a solve.
_MOST_STAGES = 40  # Kept with a job, so that one of many legs does not swell its record.

T = TypeVar("T")
_Solved = tuple[dict[str, Any], dict[str, bytes]]  # A job's result, and the solutions to store beside it.
# By kind: the request's schema, its solver, the result's attribute to store, and the name to store it under.
_WASSERSTEIN: dict[str, tuple[type[DistanceRequest | GeneratorRequest], Callable[..., Any], str, str]] = {
    "distance": (DistanceRequest, distance, "transport_map", "map"),
    "generator": (GeneratorRequest, train_generator, "generator", "generator"),
}


class _Superseded(BaseException):
    """The job was cancelled, deleted or given to another worker. No `except Exception` may stop this."""


def perform(store: Store, ticket: Ticket, device: str) -> bool:
    """Returns whether this process is fit for another job. After an unexpected error CUDA may not be."""
    try:
        _solve(store, ticket, device)
    except _Superseded:
        pass
    except RedisError as error:
        log.error("Job %s gave up waiting for the store: %s", ticket.job_id, error, extra=ticket.fields)
    except Exception as error:
        refusal = _explain(error, ticket)
        if _patiently(lambda: store.jobs.fail(ticket, refusal)):
            log.info("Job %s failed: %s", ticket.job_id, refusal.code, extra=ticket.fields)
        return isinstance(error, MotboundsError) and error.code != "out_of_memory"
    torch.cuda.empty_cache()  # Other workers may share the GPU. Without a context, it does nothing.
    return True


def _solve(store: Store, ticket: Ticket, device: str) -> None:
    kind = _patiently(lambda: store.jobs.get(ticket.job_id)).kind
    if kind != "bounds" and kind not in _WASSERSTEIN:
        raise MotboundsError("newer_format", f"This worker cannot run jobs of the kind {kind}. Upgrade the workers.")
    request = json.loads(_patiently(lambda: store.jobs.request(ticket.job_id)))
    reporter, run = _Reporter(store, ticket), _bounds if kind == "bounds" else partial(_wasserstein, kind)
    result, solutions = run(store, request, device, reporter)
    if _patiently(lambda: store.jobs.succeed(ticket, result, solutions, reporter.stages)):
        log.info("Job %s succeeded in %.2f s", ticket.job_id, reporter.seconds, extra=ticket.fields)


def _bounds(store: Store, stated: Any, device: str, progress: Callable[[Progress], None]) -> _Solved:
    request = parse_request(stated)
    tables = _tables(store, request)
    earlier = request.solver.warm_start
    stored = {} if earlier is None else _patiently(lambda: store.jobs.solutions(earlier))
    warm_start = {side: Solution.from_bytes(data) for side, data in stored.items()} or None
    pricing = price(request, datasets=tables, device=device, progress=progress, warm_start=warm_start)
    result = pricing.model_dump(mode="json")
    BoundsResult.model_validate(result)  # The last gate before a NaN, or a null in its place, is stored.
    if earlier is not None and not stored:
        result["warnings"].append(f"Job {earlier}, named in solver.warm_start, was deleted, so this one started cold.")
    return result, {side: pricing.extremal(side).to_bytes() for side in request.sides}


def _wasserstein(kind: str, store: Store, stated: Any, device: str, progress: Callable[[Progress], None]) -> _Solved:
    schema, solve, attribute, name = _WASSERSTEIN[kind]
    request = validate(schema, stated)
    found = solve(request, datasets=_tables(store, request), device=device, progress=progress)
    return found.model_dump(mode="json"), {name: getattr(found, attribute).to_bytes()}


def _tables(store: Store, request: AnyRequest) -> Mapping[str, Table]:
    return _patiently(lambda: store.datasets.tables(request.datasets()))


class _Reporter:
    def __init__(self, store: Store, ticket: Ticket) -> None:
        self._store = store
        self._ticket = ticket
        self._began = time.monotonic()
        self._due = 0.0
        self.stages: list[tuple[float, str]] = []

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def __call__(self, progress: Progress) -> None:
        if len(self.stages) < _MOST_STAGES and (not self.stages or self.stages[-1][1] != progress.stage):
            self.stages.append((round(self.seconds, 3), progress.stage))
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
        time.sleep(_RETRY_SECONDS)
    return action()


def _explain(error: Exception, ticket: Ticket) -> MotboundsError:
    if isinstance(error, MotboundsError):
        return error
    if is_out_of_memory(error):
        return memory.exhausted()
    if isinstance(error, JobTimeoutException):
        return MotboundsError(
            "solver_failed",
            "The job ran minutes past its time limit and was stopped. Raise the limit, or make it smaller.",
            "/solver/time_limit",
        )
    log.error("Job %s raised an unexpected error", ticket.job_id, exc_info=error, extra=ticket.fields)
    return MotboundsError(
        "solver_failed",
        f"The solver stopped on an unexpected {type(error).__name__}. "
        f"The worker's log has the cause, under job {ticket.job_id}; report it with the request.",
    )
