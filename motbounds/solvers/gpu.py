"""What is asked of a GPU: whether it can train, whether it is fast in double precision, and whether it ran out."""

import os
from functools import cache

import torch
from torch import Tensor

from motbounds.errors import MotboundsError

NEEDS = (
    "PyTorch's usual build for Linux uses CUDA 13, which needs compute capability 7.5 or more and NVIDIA driver 580 "
    "or later."
)
# P100, V100, A100 and A30, H100 and H200, B200. They run float64 at half the speed of float32; others, at 1/32 or less.
_FAST_IN_DOUBLE = {(6, 0), (7, 0), (8, 0), (9, 0), (10, 0)}
_AGREEMENT = 1e-2  # Of the trial step with the CPU's. Loose enough for TensorFloat-32, if the caller allows that.
_CUDA_ERROR_MEMORY_ALLOCATION = 2
# Only torch's caching allocator raises OutOfMemoryError. The host's allocator and CUDA's libraries raise a plain
# RuntimeError, whose text is all that there is to go by.
_FAILED_ALLOCATIONS = (
    "can't allocate memory",
    "_STATUS_ALLOC_FAILED",
    "CUDA error: out of memory",
    "CUDA driver error: out of memory",
    "CUDA_ERROR_OUT_OF_MEMORY",
)


@cache
def require_working(device: torch.device) -> None:
    """Takes a real training step, since torch lists GPUs that it has no code for. A failure is not remembered."""
    _avoid_compilers()
    expected = _trial_step(torch.device("cpu"))
    try:
        found = _trial_step(device).cpu()
    except Exception as error:
        if is_out_of_memory(error):
            detail = f"The GPU {device} has too little free memory to start. Stop what else uses it, or use cpu."
            raise MotboundsError("out_of_memory", detail) from error
        cause = (str(error).strip().splitlines() or [type(error).__name__])[0].rstrip(".")
        raise _unusable(device, f"a trial step failed: {cause}") from error
    if not (found - expected).norm() <= _AGREEMENT * expected.norm():
        raise _unusable(device, "a trial step gave other numbers than on the CPU")


def describe(device: torch.device) -> str:
    try:
        major, minor = torch.cuda.get_device_capability(device)
        return f"{device} ({torch.cuda.get_device_name(device)}, compute capability {major}.{minor})"
    except Exception:  # CUDA itself did not start.
        return str(device)


def is_fast_in_double(device: torch.device) -> bool:
    """By its kind and not by a timing, so that the same machine always gives the same numbers."""
    return torch.cuda.get_device_capability(device) in _FAST_IN_DOUBLE


def is_out_of_memory(error: BaseException) -> bool:
    if isinstance(error, MemoryError | torch.OutOfMemoryError):
        return True
    if isinstance(error, torch.AcceleratorError) and getattr(error, "error_code", 0) == _CUDA_ERROR_MEMORY_ALLOCATION:
        return True
    return isinstance(error, RuntimeError) and any(words in str(error) for words in _FAILED_ALLOCATIONS)


def _unusable(device: torch.device, cause: str) -> MotboundsError:
    return MotboundsError(
        "invalid_request",
        f"The GPU {describe(device)} cannot be used with PyTorch {torch.__version__}: {cause}. {NEEDS} "
        "Update the driver, install a build of PyTorch for this GPU, or use cpu.",
    )


def _avoid_compilers() -> None:
    """Importing motbounds sets the variable, but too late for a program that imported torch first."""
    native = getattr(torch.backends, "python_native", None)
    if native is not None and os.environ.get("TORCH_DISABLE_NATIVE_JIT") == "1":
        for language in native.available_dsls:
            getattr(native, language).disable()


@torch.inference_mode(False)
@torch.enable_grad()
def _trial_step(device: torch.device) -> Tensor:
    """One of each kind of kernel that the solvers need: elementwise, cuBLAS, autograd, scatter and cuSOLVER."""
    weights = torch.linspace(-1.0, 1.0, 16, dtype=torch.float32, device=device).view(2, 8, 1).requires_grad_()
    inputs = torch.linspace(0.0, 2.0, 16, dtype=torch.float32, device=device).view(2, 1, 8)
    units = (weights @ inputs).tanh()  # A batch of outer products is what torch would compile.
    (slope,) = torch.autograd.grad((units @ units.mT).square().mean(), weights)
    rows = units.detach().double().flatten(0, 1)
    sums = rows.new_zeros(8).scatter_add_(0, torch.arange(16, device=device) % 8, slope.double().flatten().abs())
    lower = torch.linalg.cholesky(rows.T @ rows + torch.eye(8, dtype=rows.dtype, device=device))
    return torch.linalg.solve_triangular(lower, sums[:, None], upper=False)
