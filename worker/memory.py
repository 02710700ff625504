"""Keeps a job that exhausts memory from harming anything else. Linux alone offers this."""

import ctypes
import re
from contextlib import suppress
from pathlib import Path

from motbounds import MotboundsError

DEFAULT_JOB_MEBIBYTES = 8192

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def volunteer_for_oom_killer() -> None:
    """If the machine runs out, the kernel kills this process rather than the worker, the API or the store."""
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")


def keep_freed_pages() -> None:
    """Stops glibc handing each freed array back to the kernel, only to fault the next one in again."""
    with suppress(AttributeError):
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def mebibytes(pid: int) -> float:
    """A process's memory, resident or swapped, without mapped files. 0 if it cannot be read."""
    with suppress(OSError):
        status = Path(f"/proc/{pid}/status").read_text()
        return sum(map(int, re.findall(r"^(?:RssAnon|VmSwap):\s*(\d+)", status, re.M))) / 1024
    return 0.0


def exhausted(limit: int | None = None) -> MotboundsError:
    cause = "ran out of memory" if limit is None else f"took more than the worker's limit of {limit:,} MiB"
    mend = "give the worker more" if limit is None else "raise the worker's --job-memory"
    return MotboundsError("out_of_memory", f"The job {cause}. Use fewer points, maps, assets or dates, or {mend}.")
