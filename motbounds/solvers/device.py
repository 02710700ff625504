"""Which device a solve runs on, and the settings under which it repeats exactly."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from motbounds.errors import MotboundsError


def choose(name: str) -> torch.device:
    """`auto` is CUDA if it is there. This asks CUDA, so never call it in a process that will fork."""
    if name == "auto":
        name = "cuda:0" if torch.cuda.is_available() else "cpu"
    kind, _, index = name.partition(":")
    is_cuda = kind == "cuda" and (index or "0").isdecimal() and int(index or 0) < torch.cuda.device_count()
    if name != "cpu" and not is_cuda:
        raise MotboundsError(
            "invalid_request",
            f"There is no device {name!r}: this machine has {torch.cuda.device_count()} CUDA devices. "
            "Use auto, cpu, or cuda:N for one that is there.",
        )
    return torch.device(name)


@contextmanager
def repeatable(device: torch.device) -> Iterator[torch.device]:
    """Fixes the order of every sum, which the thread count decides on a CPU and atomics do on a GPU.

    The tensors are too small to gain from threads. The caller's own settings are put back.
    """
    threads, was_strict = torch.get_num_threads(), torch.are_deterministic_algorithms_enabled()
    switches = device.type == "cuda" and not was_strict
    torch.set_num_threads(1)
    if switches:
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        yield device
    finally:
        torch.set_num_threads(threads)
        if switches:
            torch.use_deterministic_algorithms(False)
