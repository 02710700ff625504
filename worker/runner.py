"""A worker: it takes tickets from the queue and watches a forked process run each.

This parent imports torch, so that its children need not, and never uses it: one tensor operation here
would hang them, and one CUDA call would spoil CUDA in them. It has no threads, which makes forking safe.
"""

import gc
import importlib
import logging
import os
import socket
import time
from collections.abc import Callable
from contextlib import suppress
from types import FrameType
from typing import Any

from redis import RedisError
from rq import Queue, Worker
from rq.exceptions import DequeueTimeout
from rq.job import Job
from rq.serializers import JSONSerializer
from rq.timeouts import JobTimeoutException
from rq.worker import WorkerStatus

from motbounds import MotboundsError
from worker import full, keys, memory
from worker.connection import address, connect, require_reachable
from worker.devices import usable_device
from worker.horse import Horse
from worker.jobs import Ticket
from worker.store import Store

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1
_RQ_BEAT_SECONDS = 60
_OVERDUE_SECONDS = 60
_KEPT_MEBIBYTES = 256
# Autograd imports the second on first use, which would cost each neural job half a second.
_PRELOADED = ("worker.tasks", "torch.fx.experimental.symbolic_shapes")


def work(redis_url: str, device: str, job_mebibytes: int) -> None:
    """Runs jobs until SIGINT or SIGTERM, which put a running job back in the queue."""
    store = Store(connect(redis_url))
    require_reachable(store.redis)
    for module in _PRELOADED:
        importlib.import_module(module)
    device = usable_device(device)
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


def _unless_full(method: Callable[..., object]) -> Callable[..., None]:
    def attempt(*arguments: Any, **options: Any) -> None:
        with suppress(*full.REFUSALS):
            method(*arguments, **options)

    return attempt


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
        self._horse: Horse | None = None
        self._rq_beat_due = 0.0
        self.pid = os.getpid()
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

    # RQ's own records are only for its tools, so a full store that refuses them must stop no job and no worker.
    set_state = _unless_full(Worker.set_state)
    heartbeat = _unless_full(Worker.heartbeat)
    check_for_suspension = _unless_full(Worker.check_for_suspension)
    run_maintenance_tasks = _unless_full(Worker.run_maintenance_tasks)

    def request_stop(self, signum: int, frame: FrameType | None) -> None:
        self._stop_requested = True
        if self._horse:
            self._horse.kill()

    def dequeue_job_and_maintain_ttl(
        self, timeout: int | None, max_idle_time: int | None = None
    ) -> tuple[Job, Queue] | None:
        """Waits for a ticket, through any outage, until asked to stop."""
        while not self.stopping:
            try:
                self._show_life()
                # A running job may store its result in a full store. So that this stays bounded, no other starts.
                full.require_room(self.connection)
                return Queue.dequeue_any(self.queues, timeout, self.connection, serializer=JSONSerializer)
            except DequeueTimeout:
                pass
            except RedisError as error:
                self.await_store(error)
        return None

    def await_store(self, error: RedisError) -> None:
        """Returns once the store takes a write, or the worker is asked to stop."""
        if not self.stopping:
            log.warning("Waiting for the store: %s", "it is full" if isinstance(error, full.REFUSALS) else error)
        while not self.stopping:
            time.sleep(_BEAT_SECONDS / 2)
            with suppress(RedisError):
                self._store.workers.sign_in(self._roster_name)
                full.require_room(self.connection)
                break

    def execute_job(self, job: Job, queue: Queue) -> None:
        ticket = Ticket(*job.args)
        is_started = self._start(ticket)
        is_over_memory = False
        try:
            # From here on the job's record says who has it, so the ticket is spent.
            try:
                job.delete(remove_from_queue=False)
            except full.REFUSALS:
                self.connection.delete(job.key)
            if is_started:
                self.set_state(WorkerStatus.BUSY)
                is_over_memory = self._ride(ticket, job.timeout or Queue.DEFAULT_TIMEOUT)
        finally:
            if is_started:
                self._settle(ticket, is_over_memory)
        self.set_state(WorkerStatus.IDLE)

    def _ride(self, ticket: Ticket, timeout: float) -> bool:
        """Runs the attempt until it ends or must be ended. Returns whether it took too much memory."""
        if self._horse and self._horse.has_stopped():
            self._retire_horse()
        horse = self._horse = self._horse or Horse(self._perform)
        overdue, is_kept = time.monotonic() + timeout + _OVERDUE_SECONDS, False
        try:
            horse.begin(*ticket, timeout)
            while not horse.has_stopped(_BEAT_SECONDS):
                if horse.mebibytes > self._job_mebibytes:
                    return True
                # The kill frees the worker of a cancelled solve that is deep in C code.
                if self.stopping or time.monotonic() > overdue or not self._is_wanted(ticket):
                    return False
            is_kept = horse.is_fit() and horse.mebibytes < min(_KEPT_MEBIBYTES, self._job_mebibytes / 4)
            return False
        finally:
            if not is_kept:
                self._retire_horse()

    def _perform(self, job_id: str, attempt: int, timeout: float) -> bool:
        """In the horse. The function that a ticket names is not looked up, so the store cannot choose one."""
        from worker import tasks

        with self.death_penalty_class(timeout, JobTimeoutException):
            return tasks.perform(self._store, Ticket(job_id, attempt), self._device)

    def _is_wanted(self, ticket: Ticket) -> bool:
        """Shows that the attempt lives. An outage does not end it."""
        with suppress(RedisError):
            if not self._store.jobs.heartbeat(ticket):
                return False
            self._show_life()
        return True

    def _show_life(self) -> None:
        self._store.workers.sign_in(self._roster_name)
        if time.monotonic() > self._rq_beat_due:
            self.heartbeat(2 * _RQ_BEAT_SECONDS)
            self._rq_beat_due = time.monotonic() + _RQ_BEAT_SECONDS

    def _retire_horse(self) -> None:
        horse, self._horse = self._horse, None
        if horse:
            horse.bury()

    def _settle(self, ticket: Ticket, is_over_memory: bool) -> None:
        """Does nothing to a job that has ended. If the store is down, the reaper takes the job later."""
        if is_over_memory:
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

    def teardown(self) -> None:
        self._retire_horse()
        self._store.workers.sign_out(self._roster_name)
        super().teardown()
