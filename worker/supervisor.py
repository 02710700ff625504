"""Child processes that are restarted when they die, and that never outlive this one."""

import logging
import subprocess
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from worker.tether import tethered

log = logging.getLogger(__name__)

_HEALTHY_SECONDS = 10.0
_LONGEST_PAUSE_SECONDS = 5.0
_STOP_SECONDS = 15.0


@dataclass
class Child:
    """Use it from the main thread. Secrets go in `env`: anyone can read a command line."""

    name: str
    command: Sequence[str]
    env: Mapping[str, str] = field(repr=False)
    cwd: Path | None = None
    pass_fds: Sequence[int] = ()
    _process: subprocess.Popen[bytes] | None = field(default=None, init=False)
    _started: float = field(default=0.0, init=False)
    _pause: float = field(default=0.0, init=False)
    _restart_at: float | None = field(default=None, init=False)

    def start(self) -> None:
        self._started, self._restart_at = time.monotonic(), None
        # In its own session, so that Ctrl-C reaches the parent alone, which stops children in order.
        self._process = subprocess.Popen(
            tethered(self.command),
            env=self.env,
            cwd=self.cwd,
            pass_fds=self.pass_fds,
            stdin=subprocess.DEVNULL,
            start_new_session=True,
        )

    @property
    def exit_status(self) -> int | None:
        return None if self._process is None else self._process.poll()

    def revive(self) -> None:
        """Restarts a dead child: at once, or after a growing pause if it keeps dying young."""
        if self.exit_status is None:
            return
        now = time.monotonic()
        if self._restart_at is None:
            healthy = now - self._started > _HEALTHY_SECONDS
            self._pause = 0.0 if healthy else min(2 * self._pause + 0.25, _LONGEST_PAUSE_SECONDS)
            self._restart_at = now + self._pause
            log.warning("The %s ended with status %d; restarting it", self.name, self.exit_status)
        if now >= self._restart_at:
            try:
                self.start()
            except OSError as error:
                log.error("Cannot start the %s: %s", self.name, error)

    def terminate(self) -> None:
        if self._process is not None:
            self._process.terminate()

    def wait(self, deadline: float) -> None:
        if self._process is None:
            return
        try:
            self._process.wait(max(deadline - time.monotonic(), 0))
        except subprocess.TimeoutExpired:
            log.warning("The %s did not stop; killing it", self.name)
            self._process.kill()
            self._process.wait()


def stop(children: Sequence[Child]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _STOP_SECONDS
    for child in children:
        child.wait(deadline)
