"""Which device each stage of a solve runs on, and the settings under which it repeats exactly."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor

from motbounds.errors import MotboundsError
from motbounds.solvers import gpu

# On a GPU a small step's time goes on launching kernels, so more paths lessen its noise for little. The host still
# draws them, which is what bounds this.
_GPU_BATCHES = 4


def choose(name: str) -> torch.device:
    """`auto` is CUDA if it works. This asks CUDA, so never call it in a process that will fork."""
    if name == "auto":
        try:
            return choose("cuda:0" if torch.cuda.device_count() else "cpu")
        except MotboundsError as error:
            warnings.warn(f"Solving on the CPU. {error.detail}", RuntimeWarning, stacklevel=1)
            return torch.device("cpu")
    kind, _, index = name.partition(":")
    is_cuda = kind == "cuda" and (index or "0").isdecimal() and int(index or 0) < torch.cuda.device_count()
    if name != "cpu" and not is_cuda:
        raise MotboundsError(
            "invalid_request",
            f"There is no device {name!r}: this machine has {torch.cuda.device_count()} CUDA devices. "
            "Use auto, cpu, or cuda:N for one that is there.",
        )
    device = torch.device(name)
    if is_cuda:
        gpu.require_working(device)
    return device


def for_programs(device: torch.device) -> torch.device:
    """Where a solve on `device` factors float64 matrices. Most GPUs do that slowly, and the CPU can use sparsity."""
    return device if device.type != "cuda" or gpu.is_fast_in_double(device) else torch.device("cpu")


def for_method(name: str, method: str | None) -> torch.device:
    """Where a method does most of its work, which is the device that its result names."""
    return for_programs(choose(name)) if method in ("lp", "sinkhorn") else choose(name)


def batch_size(on_cpu: int, device: torch.device) -> int:
    return on_cpu * (_GPU_BATCHES if device.type == "cuda" else 1)


def send(array: np.ndarray, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """A copy on `device`, for use inside a training step: a plain copy waits for all that the GPU has queued."""
    if device.type != "cuda":
        return torch.tensor(array, dtype=dtype, device=device)
    return torch.tensor(array, dtype=dtype, device="cpu").pin_memory().to(device, non_blocking=True)


@contextmanager
def repeatable(device: torch.device) -> Iterator[torch.device]:
    """Fixes the order of every sum, which the thread count decides on a CPU and atomics do on a GPU.

    The tensors are too small to gain from threads. The caller's own settings are put back.
    Every solve on a GPU runs inside this, so it is also where running out of memory gets its code.
    """
    threads, was_strict = torch.get_num_threads(), torch.are_deterministic_algorithms_enabled()
    switches = device.type == "cuda" and not was_strict
    torch.set_num_threads(1)
    if switches:
        os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
        torch.use_deterministic_algorithms(True, warn_only=True)
    try:
        yield device
    except RuntimeError as error:
        if device.type != "cuda" or not gpu.is_out_of_memory(error):
            raise
        detail = f"The solve ran out of memory on {device}. Use fewer points, maps, assets or dates, or the device cpu."
        raise MotboundsError("out_of_memory", detail) from error
    finally:
        torch.set_num_threads(threads)
        if switches:
            torch.use_deterministic_algorithms(False)
