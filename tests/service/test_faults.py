"""Jobs are sent while the service's processes get SIGKILL, at seeded random moments."""

import os
import random
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import httpx
import pytest

from motbounds.client import Client
from tests.harness import MOTBOUNDS, redis_server, running, until, unused_port
from tests.service.support import (
    PASSWORD,
    assert_quick_bounds,
    children,
    is_alive,
    is_running,
    metrics,
    needs_proc,
    needs_redis,
    times,
)

VICTIMS = ["solver", "worker", "store", "api"]
PATIENCE = 300

pytestmark = needs_proc


class OneMachine:
    """`serve` with its own store and workers. It restarts those, and the test restarts it."""

    def __init__(self, stack, directory):
        self.stack, self.directory, self.port = stack, directory, unused_port()
        self.start_api()

    def start_api(self):
        command = [*MOTBOUNDS, "serve", "--port", self.port, "--workers", 2, "--data-dir", self.directory]
        self.api, _ = self.stack.enter_context(running(command))

    def pids(self, victim):
        if victim == "api":
            return [self.api.pid]
        if victim == "solver":
            return [pid for worker in self.pids("worker") for pid in children(worker)]
        return children(self.api.pid, "valkey" if victim == "store" else "motbounds worker")

    def mend(self, victim, pid):
        if victim == "api":
            self.api.wait()
            self.start_api()


class SeveralMachines(OneMachine):
    """The system's Redis, an API and two workers, none the child of another. The test restarts each."""

    def __init__(self, stack, directory):
        self.stack, self.directory, self.store_port = stack, directory, unused_port()
        self.env = {"MOTBOUNDS_REDIS_URL": f"redis://:{PASSWORD}@127.0.0.1:{self.store_port}"}
        self.processes, self.port = {}, unused_port()
        for role in ("store", "api", "worker", "worker"):
            self.start(role)

    def start(self, role):
        if role == "store":
            process = self.stack.enter_context(redis_server(self.store_port, self.directory, PASSWORD))
        else:
            words = ["worker"] if role == "worker" else ["serve", "--port", self.port, "--workers", 0]
            process, log = self.stack.enter_context(running([*MOTBOUNDS, *words], self.env))
            until(lambda: "Worker ready" in log() or "Listening on" in log())
        self.processes[process.pid] = role, process

    def pids(self, victim):
        found = [pid for pid, (role, _) in self.processes.items() if role == victim]
        return found or super().pids(victim)

    def mend(self, victim, pid):
        if victim != "solver":
            self.processes.pop(pid)[1].wait()
            self.start(victim)


@pytest.mark.parametrize(
    ("layout", "count", "rounds", "seed"),
    [
        (OneMachine, 20, 1, 0),
        pytest.param(OneMachine, 200, 5, 1, marks=pytest.mark.slow),
        pytest.param(SeveralMachines, 200, 5, 2, marks=[pytest.mark.slow, needs_redis]),
    ],
)
def test_every_accepted_job_ends_once_with_its_own_answer(tmp_path, layout, count, rounds, seed):
    chance = random.Random(seed)
    victims = chance.sample(VICTIMS * rounds, len(VICTIMS) * rounds)
    factors = iter(range(1, count + 1))
    with ExitStack() as stack:
        machines = layout(stack, tmp_path)
        url = f"http://127.0.0.1:{machines.port}"
        client = stack.enter_context(Client(url, retry_seconds=PATIENCE, trust_env=False))
        senders = stack.enter_context(ThreadPoolExecutor(count))

        def send(factor, delay):
            time.sleep(delay)
            return factor, client.wait(client.submit(times(factor)), timeout=PATIENCE)

        def is_ready():
            with suppress(httpx.HTTPError):
                return httpx.get(f"{url}/readyz", trust_env=False).is_success

        def counted():
            with httpx.Client(base_url=url, trust_env=False, timeout=PATIENCE) as plain:
                return metrics(plain)

        def strike(victim):
            pids = machines.pids(victim)
            if victim in ("worker", "solver"):
                pids = [pid for pid in pids if any(map(is_running, [pid, *children(pid)]))] or pids * (
                    victim == "worker"
                )
            for pid in chance.sample(pids, min(len(pids), 1)):
                with suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
                until(lambda pid=pid: not is_alive(pid))
                machines.mend(victim, pid)

        sent = []
        for victim in victims:
            until(is_ready)
            lost = counted()["motbounds_attempts_lost_total",]
            sent += [senders.submit(send, next(factors), chance.uniform(0, 0.4)) for _ in range(count // len(victims))]
            if victim == "solver":
                # A solver may be hit after it has written its result. Then another is.
                until(lambda lost=lost: counted()["motbounds_attempts_lost_total",] > lost or strike("solver"))
            else:
                # The blow falls while jobs are being solved, and often while others are being accepted.
                until(lambda last=sent[-1]: counted()["motbounds_jobs_running",] or last.done())
                time.sleep(chance.uniform(0, 0.1))
                strike(victim)

        first_seen = dict(sending.result() for sending in sent)
        assert len(first_seen) == count
        for factor, job in first_seen.items():
            assert job.status == "succeeded", job
            assert_quick_bounds(job.result.model_dump(), factor)
        assert {job.id: job for job in client.jobs()} == {job.id: job for job in first_seen.values()}
        assert any(job.attempt > 1 for job in first_seen.values())
        # This counter rises in the transaction that ends a job, so a second ending would show.
        totals = counted()
        assert sum(value for name, value in totals.items() if name[0] == "motbounds_jobs_ended_total") == count
        assert totals["motbounds_jobs_running",] == totals["motbounds_jobs_queued", "single"] == 0
