"""A worker: it takes tickets from the queue and forks a process for each.

This parent imports torch, so that its children need not, and never uses it: one tensor operation here
would hang them, and one CUDA call would spoil CUDA in them. It has no threads, which makes forking safe.
"""

import gc
import importlib
import logging
import os
import signal
import socket
import time
from contextlib import suppress
from types import FrameType

from redis import RedisError
from rq import Queue, Worker
from rq.exceptions import DequeueTimeout
from rq.executions import Execution
from rq.job import Job
from rq.serializers import JSONSerializer

from motbounds import MotboundsError
from worker import keys, memory
from worker.connection import address, connect, require_reachable
from worker.devices import require_device
from worker.jobs import Ticket
from worker.store import Store
from worker.tether import die_with

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1
_RQ_BEAT_SECONDS = 60
# Autograd imports the second on first use, which would cost each neural job half a second.
_PRELOADED = ("worker.tasks", "torch.fx.experimental.symbolic_shapes")


def work(redis_url: str, device: str, job_mebibytes: int) -> None:
    """Runs jobs until SIGINT or SIGTERM, which put a running job back in the queue."""
    store = Store(connect(redis_url))
    require_reachable(store.redis)
    for module in _PRELOADED:
        importlib.import_module(module)
    require_device(device)
    gc.freeze()  # Children's collections then skip, and so do not copy, all that was imported.
    log.info("Worker ready, on device %s, with the store at %s", device, address(store.redis))
    while True:
        # RQ leaves its loop when the store fails between two of its own steps.
        worker = _Worker(store, device, job_mebibytes)
        try:
            worker.work(logging_level="ERROR")
        except RedisError as error:
            worker.await_store(error)
        else:
            if not worker.stopping:
                time.sleep(_BEAT_SECONDS)
        if worker.stopping:
            return


class _Worker(Worker):
    def __init__(self, store: Store, device: str, job_mebibytes: int) -> None:
        super().__init__(
            keys.QUEUES,
            connection=store.redis,
            serializer=JSONSerializer,
            job_monitoring_interval=_BEAT_SECONDS,
            prepare_for_work=False,  # It would need the store, and commands that hosted ones forbid.
        )
        self._store = store
        self._device = device
        self._job_mebibytes = job_mebibytes
        self._over_memory = False
        self._parent_pid = self.pid = os.getpid()
        self.hostname = socket.gethostname()
        # RQ's name is new each time its loop starts again; this one lasts as long as the process.
        self._roster_name = f"{self.hostname}:{self.pid}"
        self._install_signal_handlers()

    @property
    def stopping(self) -> bool:
        return self._stop_requested

    @property
    def dequeue_timeout(self) -> int:
        """RQ also sets the connection's timeout from this."""
        return _BEAT_SECONDS

    def subscribe(self) -> None:
        """No thread for RQ's commands: the record says when to stop, and that thread can stall an exit."""

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        self._stop_requested = True
        self.kill_horse()

    def kill_horse(self, sig: signal.Signals = signal.SIGKILL) -> None:
        # RQ kills the child's process group, which just after the fork is still this process's own.
        if self.horse_pid:
            with suppress(ProcessLookupError):
                os.kill(self.horse_pid, sig)

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        """Waits for a ticket, through any outage, until asked to stop."""
        rq_beat_due = time.monotonic() + _RQ_BEAT_SECONDS
        while not self.stopping:
            try:
                self._store.workers.sign_in(self._roster_name)
                if time.monotonic() > rq_beat_due:
                    self.heartbeat()
                    rq_beat_due = time.monotonic() + _RQ_BEAT_SECONDS
                return Queue.dequeue_any(self.queues, timeout, self.connection, serializer=JSONSerializer)
            except DequeueTimeout:
                pass
            except RedisError as error:
                self.await_store(error)
        return None

    def await_store(self, error: RedisError) -> None:
        """Returns once the store takes a write, or the worker is asked to stop."""
        if not self.stopping:
            log.warning("Waiting for the store: %s", error)
        while not self.stopping:
            time.sleep(_BEAT_SECONDS / 2)
            with suppress(RedisError):
                self._store.workers.sign_in(self._roster_name)
                break

    def execute_job(self, job: Job, queue: Queue) -> None:
        ticket = Ticket(*job.args)
        if not self._start(ticket):
            queue.intermediate_queue.remove(job.id)
            job.delete(remove_from_queue=False)
            return
        job.kwargs = {"device": self._device}
        self._over_memory = False
        try:
            super().execute_job(job, queue)
        finally:
            if self.horse_pid:
                self.kill_horse()
                self.wait_for_horse()
                self._horse_pid = 0
            self._settle(ticket)

    def _settle(self, ticket: Ticket) -> None:
        """Does nothing to a job that has ended. If the store is down, the reaper takes the job later."""
        if self._over_memory:
            if self._store.jobs.fail(ticket, memory.exhausted(self._job_mebibytes)):
                log.warning("Job %s failed: out_of_memory", ticket.job_id, extra=ticket.fields)
        elif self._store.jobs.give_back(ticket, died=not self.stopping):
            cause = "the worker is stopping" if self.stopping else "its process died"
            log.warning("Job %s left unfinished on attempt %d: %s", *ticket, cause, extra=ticket.fields)

    def _start(self, ticket: Ticket) -> bool:
        try:
            started = self._store.jobs.start(ticket, self._device)
        except MotboundsError as error:
            log.error("Job %s is left for another worker: %s", ticket.job_id, error.detail, extra=ticket.fields)
            return False
        if started:
            log.info("Job %s started, attempt %d", *ticket, extra=ticket.fields)
        return started

    def main_work_horse(self, job: Job, queue: Queue) -> None:
        die_with(self._parent_pid, signal.SIGKILL)
        memory.volunteer_for_oom_killer()
        super().main_work_horse(job, queue)

    def maintain_heartbeats(self, job: Job, execution: Execution) -> None:
        """Each second of a job. The kill frees the worker of a cancelled solve that is deep in C code."""
        # The child began with a copy of this process's memory, which is not the job's doing.
        if memory.mebibytes(self.horse_pid) - memory.mebibytes(self._parent_pid) > self._job_mebibytes:
            self._over_memory = True
            self.kill_horse()
        with suppress(RedisError):
            if self.stopping or not self._store.jobs.heartbeat(Ticket(*job.args)):
                self.kill_horse()
            self._store.workers.sign_in(self._roster_name)
            super().maintain_heartbeats(job, execution)

    def teardown(self) -> None:
        if not self.is_horse:
            self._store.workers.sign_out(self._roster_name)
        super().teardown()
