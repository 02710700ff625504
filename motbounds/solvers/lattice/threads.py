"""Shares a compiled loop's lines out among the cores. The parts depend on the work alone, and so do the results."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from typing import TypeVar

import numpy as np

Part = TypeVar("Part")
Found = TypeVar("Found")

_MOST_THREADS = 4  # For each side. Memory's speed is the limit beyond that.
_MOST_PARTS = 8  # More parts than threads, since the middle lines carry the mass and take longest.
_LEAST_WORK = 500_000  # Entries in a part. Starting a thread costs about a fifth as much.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def parts_of(lines: int, work: float, least: int = 1) -> list[slice]:
    """`work` counts the entries that a loop over all the lines visits."""
    count = max(int(min(work // _LEAST_WORK, _MOST_PARTS, lines)), least, 1)
    return [slice(*ends) for ends in pairwise(np.linspace(0, lines, count + 1).round().astype(int).tolist())]


def shared_out(job: Callable[[Part], Found], parts: Sequence[Part]) -> list[Found]:
    """No thread outlives the call, so a worker may still fork."""
    if (threads := min(len(parts), cores(), _MOST_THREADS)) < 2:
        return [job(part) for part in parts]
    with ThreadPoolExecutor(threads) as pool:
        return list(pool.map(job, parts))


def by_lines(job: Callable[[slice], Sequence[np.ndarray]], lines: int, work: float) -> list[np.ndarray]:
    """The arrays that `job` gives for each run of lines, joined."""
    return joined(shared_out(job, parts_of(lines, work)))


def joined(found: Sequence[Sequence[np.ndarray]]) -> list[np.ndarray]:
    return list(found[0]) if len(found) == 1 else [np.concatenate(own) for own in zip(*found, strict=True)]
