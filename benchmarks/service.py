"""The service under load, on loopback: python -m benchmarks.service [PART ...] [--smoke]

Each figure is a ratio of two measurements from this run, or a time against a stated ceiling. It needs Linux,
two idle cores and, for `scaling`, redis-server. It exits with 1 if a target is missed.
"""

import argparse
import asyncio
import json
import os
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import httpx
import numpy as np

from tests.harness import MOTBOUNDS, redis_server, running, running_service, until, unused_port
from tests.service.support import PASSWORD, QUICK, SLOW, children, current, solve, submit, until_solving
from worker.memory import mebibytes

# About half a second of solving, so that the batch measures the workers and not the queue.
_MEDIUM = {**SLOW, "solver": {"method": "lp", "tolerance": 0.05}}
_ENDLESS = {**SLOW, "solver": {"method": "neural", "tolerance": 1e-9, "maps": 64, "time_limit": 600}}


class Size(NamedTuple):
    clients: int
    poll_seconds: float
    stored: int
    reads: int
    jobs: int
    batch_seconds: float
    turns: int


_FULL = Size(clients=100, poll_seconds=8, stored=10_000, reads=300, jobs=1000, batch_seconds=8, turns=6)
_SMOKE = Size(clients=5, poll_seconds=0.5, stored=100, reads=5, jobs=10, batch_seconds=0, turns=1)


class Figure(NamedTuple):
    name: str
    value: float
    least: float
    most: float
    detail: str = ""


def polling(size: Size) -> Iterator[Figure]:
    """Clients poll without a pause: first with both workers idle, then with both solving."""
    with running_service(workers=2) as service:
        until(lambda: service.get("/readyz").json().get("workers") == 2)
        paths = [f"/v1/jobs/{solve(service, QUICK)['id']}"]
        idle, idle_errors = asyncio.run(_poll(service.url, paths, size))
        jobs = [until_solving(service, job) for job in [submit(service, _ENDLESS) for _ in range(2)]]
        busy, busy_errors = asyncio.run(_poll(service.url, paths + [f"/v1/jobs/{job['id']}" for job in jobs], size))
        if any(current(service, job)["status"] != "running" for job in jobs):
            raise RuntimeError("A solve ended before the polling did, so the cores were not busy throughout.")
    calm, loaded = (statistics.quantiles(times, n=100)[98] for times in (idle, busy))
    detail = f"{1000 * loaded:.0f} ms against {1000 * calm:.0f} ms, {size.clients} clients"
    yield Figure("99th percentile of a poll, busy over idle", loaded / calm, 0, 5, detail)
    yield Figure("errors while polling", idle_errors + busy_errors, 0, 0, f"in {len(idle) + len(busy):,} polls")


async def _poll(url: str, paths: Sequence[str], size: Size) -> tuple[list[float], int]:
    """On bare sockets: an HTTP library would take more of the machine than the service does."""
    address, times, errors = httpx.URL(url), [], 0
    deadline = time.monotonic() + size.poll_seconds

    async def client(path: str) -> None:
        nonlocal errors
        reader, writer = await asyncio.open_connection(address.host, address.port)
        while (began := time.monotonic()) < deadline:
            writer.write(f"GET {path} HTTP/1.1\r\nHost: {address.host}\r\n\r\n".encode())
            head = (await reader.readuntil(b"\r\n\r\n")).lower()
            await reader.readexactly(int(head.partition(b"content-length:")[2].split()[0]))
            times.append(time.monotonic() - began)
            errors += head.split()[1] != b"200"
        writer.close()

    clients = (asyncio.wait_for(client(paths[n % len(paths)]), size.poll_seconds + 30) for n in range(size.clients))
    dropped = sum(outcome is not None for outcome in await asyncio.gather(*clients, return_exceptions=True))
    return times, errors + dropped


def listing(size: Size) -> Iterator[Figure]:
    """Two services, one with ten times the other's jobs, are read in turn."""
    with running_service(workers=0) as few, running_service(workers=0) as many:
        polled, seconds = {}, 0.0
        for service, count in ((few, size.stored // 10), (many, size.stored)):
            began = time.monotonic()
            ids = service.post("/v1/batches", json={"requests": [QUICK] * count}).json()["jobs"]
            polled[service], seconds = f"/v1/jobs/{ids[count // 2]}", time.monotonic() - began
        print(f"A batch of {size.stored:,} requests was accepted in {seconds:.1f} s.")
        for name, paths in (("listing", dict.fromkeys(polled, "/v1/jobs?limit=10")), ("polling", polled)):
            pairs = [[_timed(service, path) for service, path in paths.items()] for _ in range(size.reads)]
            small, large = (statistics.median(times) for times in zip(*pairs, strict=True))
            title = f"{name} with {size.stored:,} jobs, over {size.stored // 10:,}"
            yield Figure(title, large / small, 0, 1.2, f"{1000 * large:.2f} ms against {1000 * small:.2f} ms")


def _timed(service: Any, path: str) -> float:
    began = time.perf_counter()
    service.get(path).raise_for_status()
    return time.perf_counter() - began


def memory(size: Size) -> Iterator[Figure]:
    """The larger of the worker and the process that it keeps for solving."""
    with running_service() as service:
        (worker,) = children(service.process.pid, "motbounds worker")
        _run_batch(service, [QUICK] * max(size.jobs // 50, 1))
        before = max(map(mebibytes, [worker, *children(worker)]))
        seconds = _run_batch(service, [QUICK] * size.jobs)
        after = max(map(mebibytes, [worker, *children(worker)]))
    detail = f"{after:.1f} MiB against {before:.1f} MiB; {1000 * seconds / size.jobs:.0f} ms a job"
    yield Figure(f"worker's memory after {size.jobs:,} jobs, over before", after / before, 0, 1.02, detail)


def scaling(size: Size) -> Iterator[Figure]:
    """Two `motbounds worker` processes, each held to its own core, on the system's Redis.

    A machine's speed drifts, so batches take turns: with the second worker suspended, and with both running.
    """
    port = unused_port()
    env = {"MOTBOUNDS_REDIS_URL": f"redis://:{PASSWORD}@127.0.0.1:{port}"}
    with ExitStack() as stack:
        stack.enter_context(redis_server(port, stack.enter_context(tempfile.TemporaryDirectory()), PASSWORD))
        service = stack.enter_context(running_service(workers=0, env=env))
        cores = sorted(os.sched_getaffinity(0))[:2]
        for core in cores:
            worker, log = stack.enter_context(running([*MOTBOUNDS, "worker"], env))
            os.sched_setaffinity(worker.pid, {core})
            until(lambda: "Worker ready" in log())  # noqa: B023
        stack.callback(worker.send_signal, signal.SIGCONT)
        each = _run_batch(service, [_MEDIUM] * 4) / 2
        book = [_MEDIUM] * 2 * max(round(size.batch_seconds / each / 2), 1)
        one, two = np.zeros((2, 2))
        for _ in range(size.turns):
            worker.send_signal(signal.SIGSTOP)
            time.sleep(1.5)  # Its wait for a ticket runs out, so that it takes none.
            one += _with_stolen(service, book, cores[:1])
            worker.send_signal(signal.SIGCONT)
            two += _with_stolen(service, book, cores)
    net = (one[0] - one[1]) / (two[0] - two[1])
    detail = f"{two[0]:.1f} s against {one[0]:.1f} s; {net:.2f} without the time that a hypervisor took from the cores"
    yield Figure("speed of two workers, over one", one[0] / two[0], 1.7, float("inf"), detail)


def _with_stolen(service: Any, requests: list[dict[str, Any]], cores: Sequence[int]) -> tuple[float, float]:
    """A batch's seconds, and for how many of them, on average, a virtual machine's host kept these cores from it."""

    def stolen() -> float:
        lines = dict(line.split(maxsplit=1) for line in Path("/proc/stat").read_text().splitlines())
        return statistics.mean(int(lines[f"cpu{core}"].split()[7]) for core in cores) / os.sysconf("SC_CLK_TCK")

    before = stolen()
    return _run_batch(service, requests), stolen() - before


def recovery(size: Size) -> Iterator[Figure]:
    with running_service() as service:
        job = until_solving(service, submit(service, _ENDLESS))
        (worker,) = children(service.process.pid, "motbounds worker")
        os.kill(worker, signal.SIGKILL)
        began = time.monotonic()
        until(lambda: current(service, job)["started_at"] not in (None, job["started_at"]))
        yield Figure("seconds until a dead worker's job runs again", time.monotonic() - began, 0, 30)

        # A stopped process stands for a solve deep in C code, which cannot notice for itself.
        until_solving(service, job)
        os.kill(children(children(service.process.pid, "motbounds worker")[0])[0], signal.SIGSTOP)
        behind, began = submit(service, QUICK), time.monotonic()
        service.post(f"/v1/jobs/{job['id']}/cancel")
        until(lambda: current(service, behind)["started_at"])
        yield Figure("seconds until a cancelled job's worker is free", time.monotonic() - began, 0, 2)


def _run_batch(service: Any, requests: list[dict[str, Any]]) -> float:
    began = time.monotonic()
    id = service.post("/v1/batches", json={"requests": requests}).json()["id"]
    counts = service.get(f"/v1/batches/{id}", params={"wait": 580}).json()["counts"]
    if counts["succeeded"] != len(requests):
        raise RuntimeError(f"The batch did not succeed: {json.dumps(counts)}")
    return time.monotonic() - began


_PARTS: dict[str, Callable[[Size], Iterator[Figure]]] = {
    part.__name__: part for part in (polling, listing, memory, scaling, recovery)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(_PARTS)}; all if left out")
    parser.add_argument("--smoke", action="store_true", help="a tiny run, whose figures mean nothing")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(_PARTS):
        parser.error(f"there is no part {', '.join(unknown)}. Choose from {', '.join(_PARTS)}.")
    missed = False
    for name in options.parts or _PARTS:
        for figure in _PARTS[name](_SMOKE if options.smoke else _FULL):
            is_met = figure.least <= figure.value <= figure.most
            missed |= not (is_met or options.smoke)
            target = f"at least {figure.least:g}" if figure.least else f"at most {figure.most:g}"
            verdict = "smoke" if options.smoke else "met" if is_met else "MISSED"
            print(f"{figure.name:50} {figure.value:6.2f}  {target:13} {verdict:6} {figure.detail}", flush=True)
    sys.exit(int(missed))


if __name__ == "__main__":
    main()
