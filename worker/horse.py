"""The process in which a worker's jobs run: forked from the worker, and kept from one job to the next.

A fresh fork spends as long on page faults as a small solve takes, and on a GPU it makes a new CUDA context.
The worker can still kill this process at any moment, and forks another for the next job.
"""

import json
import multiprocessing
import os
import signal
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

from worker import memory
from worker.tether import die_with


class Horse:
    def __init__(self, perform: Callable[..., bool]) -> None:
        """`perform` runs in the child, and returns whether the child is fit for another job."""
        self._line, theirs = multiprocessing.Pipe()
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._line.close()
                _serve(theirs, parent, perform)
            finally:
                os._exit(0)
        theirs.close()

    @property
    def mebibytes(self) -> float:
        """Its memory, less the copy of the worker's with which it began."""
        return memory.mebibytes(self.pid) - memory.mebibytes(os.getpid())

    def begin(self, *arguments: Any) -> None:
        with suppress(OSError):  # If it has died, `is_fit` says so.
            self._line.send_bytes(json.dumps(arguments).encode())

    def has_stopped(self, seconds: float = 0.0) -> bool:
        """Whether it has finished a job or died, waiting that long for either."""
        return self._line.poll(seconds)

    def is_fit(self) -> bool:
        """Once it has stopped: whether it finished, and can take another job."""
        with suppress(EOFError, OSError):
            return bool(self._line.recv_bytes())
        return False

    def kill(self) -> None:
        os.kill(self.pid, signal.SIGKILL)

    def bury(self) -> None:
        self.kill()
        os.waitpid(self.pid, 0)
        self._line.close()


def _serve(line: Connection, parent: int, perform: Callable[..., bool]) -> None:
    # Signals meant for the service reach the worker alone, which decides what becomes of the job.
    os.setpgrp()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    die_with(parent, signal.SIGKILL)
    memory.volunteer_for_oom_killer()
    memory.keep_freed_pages()
    while perform(*json.loads(line.recv_bytes())):
        line.send_bytes(b"fit")
