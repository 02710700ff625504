"""Ties a process's life to its parent's, even if the parent is killed. Linux alone offers this.

As a script, `tether.py PARENT_PID COMMAND...` becomes COMMAND, tethered. That spares a parent with
threads from running Python between fork and exec. It needs only the standard library.
"""

import ctypes
import os
import signal
import sys
from collections.abc import Sequence

_PR_SET_PDEATHSIG = 1


def die_with(parent_pid: int, death: signal.Signals) -> None:
    """The kernel sends `death` when the thread that started this process ends."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(death))
    if os.getppid() != parent_pid:
        os._exit(1)


def tethered(command: Sequence[str]) -> list[str]:
    """`command`, made to get SIGTERM when this process ends. Start it from the main thread."""
    return [sys.executable, "-I", "-S", __file__, str(os.getpid()), *command]


if __name__ == "__main__":
    die_with(int(sys.argv[1]), signal.SIGTERM)
    os.execv(sys.argv[2], sys.argv[2:])
