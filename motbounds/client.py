"""A client for a motbounds service. It imports no solver, and so no torch.

with Client("http://127.0.0.1:8000") as client:
    result = client.price({"payoff": "abs(s2 - s1)", "marginals": [...]})
"""

import json
import os
import random
import re
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeVar
from urllib.parse import quote
from uuid import uuid4

import httpx
from pydantic import BaseModel

from motbounds.errors import ServiceError
from motbounds.resources import Batch, BatchJobs, Dataset, Job, JobPage
from motbounds.spec import BoundsRequest, BoundsResult, Progress, SideName
from motbounds.spec.wasserstein import Scores

__all__ = ["Batch", "Client", "Dataset", "Job", "ServiceError"]

Request = BoundsRequest | Mapping[str, Any]
Listener = Callable[[Progress], None]
M = TypeVar("M", bound=BaseModel)
Ending = TypeVar("Ending", Job, Batch)

_PASSING_STATUSES = (429, 502, 503, 504)
_POLL_SECONDS = 0.3
# Shorter than the time that proxies let a request stay silent.
_LONG_POLL_SECONDS = 25.0
_LONGEST_PAUSE_SECONDS = 5.0


class Client:
    """Raises `ServiceError` for a refusal, and for an outage that outlasts `retry_seconds`.

    Every call is safe to retry: one that makes something carries an idempotency key, yours or a random one.
    `api_key` defaults to the variable MOTBOUNDS_API_KEY, and `options` go to `httpx.Client`.
    """

    def __init__(
        self,
        url: str = "http://127.0.0.1:8000",
        api_key: str | None = None,
        *,
        retry_seconds: float = 60.0,
        **options: Any,
    ) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise ServiceError("invalid_request", "The service's URL is not valid. Write it as http://HOST:PORT.")
        key = (os.environ.get("MOTBOUNDS_API_KEY", "") if api_key is None else api_key).strip()
        # httpx would refuse it too, in a message that repeats it.
        if not re.fullmatch(r"[!-~]*", key):
            raise ServiceError("unauthorized", "The API key holds a space or a character outside ASCII. Check it.")
        self._http = httpx.Client(base_url=base, **{"timeout": httpx.Timeout(300, connect=10), **options})
        if key:
            self._http.headers["Authorization"] = f"Bearer {key}"
        self.url = str(base.copy_with(username=None, password=None)).rstrip("/")
        self.retry_seconds = retry_seconds

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()

    def price(
        self, request: Request, *, timeout: float | None = None, progress: Listener | None = None
    ) -> BoundsResult:
        """Submits and waits. A result is not a promise of convergence: read each side's `converged`."""
        return self.result(self.submit(request), timeout=timeout, progress=progress)

    def submit(self, request: Request, *, idempotency_key: str | None = None) -> Job:
        return self._read(Job, "POST", "/v1/bounds", content=_encoded(request), headers=_once(idempotency_key))

    def job(self, job: Job | str) -> Job:
        return self._read(Job, "GET", _path("jobs", job))

    def jobs(self) -> Iterator[Job]:
        """Every job of this key, newest first."""
        query: dict[str, Any] = {"limit": 200}
        while True:
            page = self._read(JobPage, "GET", "/v1/jobs", params=query)
            yield from page.jobs
            if page.next_cursor is None:
                return
            query["cursor"] = page.next_cursor

    def wait(self, job: Job | str, *, timeout: float | None = None, progress: Listener | None = None) -> Job:
        """The job once it has ended, however it ended. After `timeout` seconds, `TimeoutError`; the job goes on."""
        return self._wait(Job, _path("jobs", job), timeout, progress)

    def result(self, job: Job | str, *, timeout: float | None = None, progress: Listener | None = None) -> BoundsResult:
        """Waits for a bounds job, and raises its error if it did not succeed."""
        ended = job if isinstance(job, Job) and job.ended else self.wait(job, timeout=timeout, progress=progress)
        if ended.error is not None:
            raise _refusal(ended.error.data)
        if ended.result is None:
            raise ServiceError("no_result", f"Job {ended.id} was cancelled. Submit it again.")
        if not isinstance(ended.result, BoundsResult):
            raise ServiceError("invalid_request", f"Job {ended.id} is a {ended.kind} job. Read wait(job).result.")
        return ended.result

    def submit_distance(self, request: BaseModel | Mapping[str, Any], *, idempotency_key: str | None = None) -> Job:
        return self._read(Job, "POST", "/v1/distances", content=_encoded(request), headers=_once(idempotency_key))

    def submit_generator(self, request: BaseModel | Mapping[str, Any], *, idempotency_key: str | None = None) -> Job:
        return self._read(Job, "POST", "/v1/generators", content=_encoded(request), headers=_once(idempotency_key))

    def sample(self, generator: Job | str, count: int, seed: int = 0, stress: float = 0.0) -> list[Any]:
        body = _encoded({"count": count, "seed": seed, "stress": stress})
        return self._send("POST", _path("generators", generator, "sample"), content=body).json()["samples"]

    def score(self, generator: Job | str, points: Sequence[Any], false_alarm_rate: float = 0.01) -> Scores:
        body = _encoded({"points": points, "false_alarm_rate": false_alarm_rate})
        return self._read(Scores, "POST", _path("generators", generator, "score"), content=body)

    def cancel(self, job: Job | str) -> Job:
        return self._read(Job, "POST", _path("jobs", job, "cancel"))

    def delete(self, item: Job | Batch | Dataset) -> None:
        """Removes it. That it is already gone is no error."""
        collection = "jobs" if isinstance(item, Job) else "batches" if isinstance(item, Batch) else "datasets"
        try:
            self._send("DELETE", _path(collection, item))
        except ServiceError as error:
            if error.code != "not_found":
                raise

    def maps(self, job: Job | str, side: SideName, points: Sequence[Any] | None = None) -> dict[str, Any]:
        """As JSON data, like the hedge and paths: their shape depends on the job's assets and dates."""
        return self._solution(job, "maps", side, "points", points)

    def hedge(
        self,
        job: Job | str,
        side: SideName,
        paths: Sequence[Any] | None = None,
        exercise: Sequence[int | None] | None = None,
    ) -> dict[str, Any]:
        """The hedge or, given `paths`, what it pays on each. A Bermudan's also takes each path's date of `exercise`."""
        if exercise is None:
            return self._solution(job, "hedge", side, "paths", paths)
        body = _encoded({"side": side, "paths": paths, "exercise": exercise})
        return self._send("POST", _path("jobs", job, "hedge"), content=body).json()

    def hedge_csv(self, job: Job | str, side: SideName) -> str:
        """A hedge in listed options, with a row for each trade."""
        return self._send("GET", _path("jobs", job, "hedge.csv"), params={"side": side}).text

    def paths(self, job: Job | str, side: SideName, count: int = 1000, seed: int = 0) -> list[Any]:
        query = {"side": side, "count": count, "seed": seed}
        return self._send("GET", _path("jobs", job, "paths"), params=query).json()["paths"]

    def report(self, job: Job | str) -> str:
        """One self-contained HTML page."""
        return self._send("GET", _path("jobs", job, "report")).text

    def upload(
        self, file: str | os.PathLike[str] | bytes, *, idempotency_key: str | None = None, **read_options: Any
    ) -> Dataset:
        """Stores a file, given as its path or its bytes, for marginals to name by the dataset's `id`."""
        body: dict[str, Any] = (
            {"content": file}
            if isinstance(file, bytes)
            else {"files": {"file": (Path(file).name, Path(file).read_bytes())}}
        )
        query = {name: value for name, value in read_options.items() if value is not None}
        return self._read(Dataset, "POST", "/v1/datasets", params=query, headers=_once(idempotency_key), **body)

    def dataset(self, id: str) -> Dataset:
        return self._read(Dataset, "GET", _path("datasets", id))

    def submit_batch(
        self, requests: Sequence[Request], labels: Sequence[str] | None = None, *, idempotency_key: str | None = None
    ) -> Batch:
        body = _encoded({"requests": list(requests), "labels": None if labels is None else list(labels)})
        return self._read(Batch, "POST", "/v1/batches", content=body, headers=_once(idempotency_key))

    def batch(self, batch: Batch | str) -> Batch:
        return self._read(Batch, "GET", _path("batches", batch))

    def wait_batch(
        self, batch: Batch | str, *, timeout: float | None = None, progress: Listener | None = None
    ) -> Batch:
        return self._wait(Batch, _path("batches", batch), timeout, progress)

    def cancel_batch(self, batch: Batch | str) -> Batch:
        return self._read(Batch, "POST", _path("batches", batch, "cancel"))

    def batch_jobs(self, batch: Batch | str) -> list[Job | None]:
        """A job for each request, in order; None for one that was deleted."""
        jobs: list[Job | None] = []
        while True:
            query = {"limit": 1000, "offset": len(jobs)}
            page = self._read(BatchJobs, "GET", _path("batches", batch, "jobs"), params=query)
            jobs += page.jobs
            if page.next_offset is None:
                return jobs

    def batch_csv(self, batch: Batch | str) -> str:
        return self._send("GET", _path("batches", batch, "results.csv")).text

    def _solution(self, job: Job | str, part: str, side: SideName, name: str, at: Sequence[Any] | None) -> Any:
        if at is None:
            return self._send("GET", _path("jobs", job, part), params={"side": side}).json()
        return self._send("POST", _path("jobs", job, part), content=_encoded({"side": side, name: at})).json()

    def _wait(self, model: type[Ending], path: str, timeout: float | None, progress: Listener | None) -> Ending:
        deadline = time.monotonic() + (float("inf") if timeout is None else timeout)
        while True:
            left = max(deadline - time.monotonic(), 0)
            seconds = min(_POLL_SECONDS if progress else _LONG_POLL_SECONDS, left)
            now = self._read(model, "GET", path, params={"wait": seconds})
            if now.ended:
                return now
            if progress:
                progress(now.progress)
            if time.monotonic() >= deadline:
                raise TimeoutError(f"{path} is still {now.status} after {timeout:g} s. Wait again, or cancel it.")

    def _read(self, model: type[M], method: str, path: str, **arguments: Any) -> M:
        reply = self._send(method, path, **arguments)
        try:
            return model.model_validate(reply.json())
        except ValueError:
            raise self._foreign(reply) from None

    def _send(self, method: str, path: str, **arguments: Any) -> httpx.Response:
        deadline, pause = None, 0.2
        while True:
            asked = 0.0
            try:
                reply = self._http.request(method, path, **arguments)
            except httpx.HTTPError as error:
                fault = self._unreachable(f"cannot be reached: {str(error).rstrip('.') or type(error).__name__}")
            else:
                if reply.is_success:
                    return reply
                fault = self._fault(reply)
                if reply.status_code not in _PASSING_STATUSES:
                    raise fault
                retry_after = reply.headers.get("retry-after", "")
                asked = float(retry_after) if retry_after.isdecimal() else 0.0
            deadline = deadline or time.monotonic() + self.retry_seconds
            if (left := deadline - time.monotonic()) <= 0:
                raise fault
            # Spread out, so that clients cut off together do not return together.
            time.sleep(min(max(asked, pause) * random.uniform(1, 1.25), left))
            pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

    def _fault(self, reply: httpx.Response) -> ServiceError:
        try:
            return _refusal(reply.json())
        except (ValueError, KeyError, TypeError):
            return self._foreign(reply)

    def _foreign(self, reply: httpx.Response) -> ServiceError:
        return self._unreachable(f"gave a reply that is not from motbounds (HTTP {reply.status_code})")

    def _unreachable(self, fault: str) -> ServiceError:
        detail = f"The service at {self.url} {fault}. Check the URL, and that `motbounds serve` is running."
        return ServiceError("unreachable", detail)


def _refusal(problem: dict[str, Any]) -> ServiceError:
    return ServiceError(problem["code"], problem["detail"], problem.get("pointer", ""), problem)


def _once(idempotency_key: str | None) -> dict[str, str]:
    if idempotency_key is not None and not re.fullmatch(r"[!-~]([ -~]*[!-~])?", idempotency_key):
        raise ServiceError("invalid_request", "An idempotency key must be ASCII text with no space at either end.")
    return {"Idempotency-Key": idempotency_key or str(uuid4())}


def _path(collection: str, item: Job | Batch | Dataset | str, *rest: str) -> str:
    return "/".join(["/v1", collection, quote(item if isinstance(item, str) else item.id, safe=""), *rest])


def _encoded(data: Any) -> bytes:
    """NaN is let through, so that the service names the field that holds it."""
    return json.dumps(data, default=_plain).encode()


def _plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(mode="json", exclude_unset=True)
    if isinstance(value, Mapping):
        return dict(value)
    for method in ("tolist", "isoformat"):  # Arrays, and dates.
        if hasattr(value, method):
            return getattr(value, method)()
    raise TypeError(f"A request cannot hold a {type(value).__name__}. Use numbers, text, lists, dicts or arrays.")
