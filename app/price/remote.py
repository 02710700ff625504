"""Pricing through a service."""

import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import httpx

from app.price.errors import ServiceError
from app.price.files import local_files, read_bytes, with_dataset_ids
from motbounds.spec import BoundsRequest, Progress
from motbounds.tables import ReadOptions

_POLL_SECONDS = 0.3
# Long enough for a service to restart, which its jobs survive.
_OUTAGE_SECONDS = 60.0
_PASSING_FAULTS = ("unreachable", "store_unavailable")


class Remote:
    def __init__(self, url: str) -> None:
        try:
            base = httpx.URL(url if "://" in url else f"http://{url}")
        except httpx.InvalidURL:
            base = httpx.URL()
        if base.scheme not in ("http", "https") or not base.host:
            raise ServiceError("invalid_request", "--url is not valid. Write it as http://HOST:PORT.")
        self._client = httpx.Client(base_url=base, timeout=httpx.Timeout(300, connect=10))
        self._shown_url = str(base.copy_with(username=None, password=None)).rstrip("/")

    def close(self) -> None:
        self._client.close()

    def submit(self, request: BoundsRequest, directory: Path, options: ReadOptions) -> str:
        """The new job's id. Uploads are deleted at once: the job holds them for as long as it needs to."""
        with ExitStack() as uploads:
            ids = {}
            for name, path in local_files(request, directory).items():
                ids[name] = self._upload(path, options, request.datasets()[name])
                uploads.callback(self._try, "DELETE", f"/v1/datasets/{ids[name]}")
            return self._call("POST", "/v1/bounds", json=with_dataset_ids(request, ids))["id"]

    def address(self, job_id: str) -> str:
        return f"{self._shown_url}/v1/jobs/{job_id}"

    def result(self, job_id: str, progress: Callable[[Progress], None]) -> dict[str, Any]:
        """Follows the job to its end. Ctrl-C cancels it."""
        try:
            while (job := self._poll(job_id))["status"] in ("queued", "running"):
                progress(Progress.model_validate(job["progress"]))
        except KeyboardInterrupt:
            self._try("POST", f"/v1/jobs/{job_id}/cancel")
            raise
        if job["status"] == "cancelled":
            raise ServiceError("no_result", "The job was cancelled by someone else. Run it again.")
        if job["status"] == "failed":
            raise _refusal(job["error"])
        return job["result"]

    def _upload(self, path: Path, options: ReadOptions, pointer: str) -> str:
        form = {"file": (path.name, read_bytes(path, pointer))}
        query = options.model_dump(exclude_none=True)
        try:
            dataset = self._call("POST", "/v1/datasets", files=form, params=query)
        except ServiceError as error:
            if error.code in _PASSING_FAULTS:
                raise
            raise ServiceError(error.code, f"{path}: {error.detail}", pointer) from None
        return dataset["id"]

    def _poll(self, job_id: str) -> dict[str, Any]:
        deadline = time.monotonic() + _OUTAGE_SECONDS
        while True:
            try:
                return self._call("GET", f"/v1/jobs/{job_id}", params={"wait": _POLL_SECONDS})
            except ServiceError as error:
                if error.code not in _PASSING_FAULTS or time.monotonic() > deadline:
                    raise
            time.sleep(1)

    def _try(self, method: str, path: str) -> None:
        with suppress(httpx.HTTPError):
            self._client.request(method, path, timeout=5)

    def _call(self, method: str, path: str, **arguments: Any) -> dict[str, Any]:
        try:
            reply = self._client.request(method, path, **arguments)
        except httpx.HTTPError as error:
            cause = str(error).rstrip(".") or type(error).__name__
            raise self._unreachable(f"cannot be reached: {cause}") from None
        try:
            body = reply.json()
        except ValueError:
            body = None
        if isinstance(body, dict) and reply.is_success and "id" in body:
            return body
        if isinstance(body, dict) and reply.is_error and {"code", "detail"} <= body.keys():
            raise _refusal(body)
        raise self._unreachable(f"gave a reply that is not from motbounds (HTTP {reply.status_code})")

    def _unreachable(self, fault: str) -> ServiceError:
        return ServiceError(
            "unreachable",
            f"The service at {self._shown_url} {fault}. Check --url, and that `motbounds serve` is running.",
        )


def _refusal(problem: dict[str, Any]) -> ServiceError:
    return ServiceError(problem["code"], problem["detail"], problem.get("pointer", ""))
