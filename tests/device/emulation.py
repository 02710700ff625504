"""A CUDA device for a machine that has none. Tensors are tagged as being on it, and their data stays on the CPU.

It raises where CUDA would refuse to mix host and device data, and lists each call that would make the host wait
for the device. It knows nothing of CUDA's kernels, their speed or their rounding, and cannot see inside autograd.
"""

from contextlib import contextmanager
from unittest.mock import patch

import numpy as np
import torch
from torch import Tensor
from torch.overrides import TorchFunctionMode

from motbounds.solvers import gpu

CUDA = torch.device("cuda:0")
A100, T4 = (8, 0), (7, 5)
_READS = {"item", "tolist", "__bool__", "__float__", "__int__", "__index__", "__format__", "equal", "allclose"}
_SIZED_BY_DATA = {"nonzero", "argwhere", "masked_select", "unique", "unique_consecutive", "bincount"}
_CHECKED = {"linalg_solve", "linalg_inv", "linalg_cholesky", "linalg_eigh", "linalg_lstsq", "linalg_svd", "cov"}
_FROM_HOST = {"tensor", "as_tensor", "asarray", "new_tensor"}
_INDEXING = {"__getitem__", "__setitem__"}


def _leaves(value):
    if isinstance(value, list | tuple):
        return [leaf for part in value for leaf in _leaves(part)]
    return [value]


def is_on_device(value):
    return isinstance(value, Tensor) and "_on_device" in value.__dict__


class EmulatedDevice(TorchFunctionMode):
    def __init__(self):
        super().__init__()
        self.waits, self.launches = [], 0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        kwargs, name = dict(kwargs or {}), function.__name__
        if name == "__get__":
            name = function.__self__.__name__
            if name in ("device", "is_cuda", "is_cpu") and is_on_device(args[0]):
                return {"device": CUDA, "is_cuda": True, "is_cpu": False}[name]
        if name == "pin_memory":
            args[0]._pinned = True
            return args[0]
        if name in ("to", "cpu", "cuda"):
            return self._move(name, args[0], args[1:], kwargs)
        inputs = _leaves([args, list(kwargs.values())])
        arrives = any(map(is_on_device, inputs))
        if arrives:
            self._check(name, args, inputs)
        lands = arrives
        if kwargs.get("device") is not None:
            lands, kwargs["device"] = torch.device(kwargs["device"]).type == "cuda", "cpu"
        if name in _FROM_HOST and lands and not is_on_device(args[-1]):
            self.waits.append(name)
            # On a CPU the tensor would share the array's memory.
            return self._tagged(function(*args, **kwargs).clone() if name == "as_tensor" else function(*args, **kwargs))
        result = function(*args, **kwargs)
        return self._tagged(result) if lands and not (name == "copy_" and not is_on_device(args[0])) else result

    def _tagged(self, result):
        tensors = [leaf for leaf in _leaves(result) if isinstance(leaf, Tensor)]
        for tensor in tensors:
            tensor._on_device = True
        self.launches += any(not tensor._is_view() for tensor in tensors)
        return result

    def _move(self, name, tensor, args, kwargs):
        given = [*args, kwargs.get("device"), kwargs.get("dtype")]
        dtype = next((getattr(a, "dtype", a) for a in given if isinstance(a, torch.dtype | Tensor)), tensor.dtype)
        lands = is_on_device(tensor) if name == "to" else name == "cuda"
        for each in given:
            if isinstance(each, str | torch.device | Tensor):
                lands = is_on_device(each) if isinstance(each, Tensor) else torch.device(each).type == "cuda"
        crosses = lands != is_on_device(tensor)
        if crosses and not (lands and kwargs.get("non_blocking") and hasattr(tensor, "_pinned")):
            self.waits.append(name)
        moved = tensor.to(dtype, copy=crosses)
        return self._tagged(moved) if lands else moved

    def _check(self, name, args, inputs):
        """For a call with an argument on the device."""
        if name in ("numpy", "__array__"):
            raise TypeError("can't convert cuda:0 device type tensor to numpy")
        arrays = [each for each in inputs if isinstance(each, np.ndarray)]
        host = [each for each in inputs if isinstance(each, Tensor) and not is_on_device(each) and each.ndim]
        if name in _INDEXING:
            index = args[1] if isinstance(args[1], tuple) else (args[1],)
            if not is_on_device(args[0]) and any(map(is_on_device, index)):
                raise RuntimeError("indices should be either on cpu or on the same device as the indexed tensor")
            # A mask must be counted, and a lone index read. Writing one number under a mask is only a fill.
            is_fill = name == "__setitem__" and not isinstance(args[2], Tensor)
            read = [i for i in index if is_on_device(i) and (not i.ndim or (i.dtype == torch.bool and not is_fill))]
            if host or arrays or read or any(isinstance(i, list) for i in index):
                self.waits.append(name)
        elif name == "copy_":
            self.waits += [name] * bool(host)
        elif name not in _FROM_HOST and (host or arrays or (name[-1] == "_" != name[-2] and _is_host(args[0]))):
            raise RuntimeError(f"Expected all tensors to be on the same device, but {name} got cuda:0 and cpu")
        elif name in _READS | _SIZED_BY_DATA | _CHECKED or (name == "where" and len(inputs) == 1):
            self.waits.append(name)


def _is_host(value):
    return isinstance(value, Tensor) and not is_on_device(value)


def _grouped(lists, with_indices, group=torch._C._group_tensors_by_device_and_dtype):
    """Optimisers sort their tensors by device in C++, which sees where the data really is."""
    groups = group(lists, with_indices).items()
    return {(CUDA if is_on_device(found[0][0][0]) else device, dtype): found for (device, dtype), found in groups}


@contextmanager
def emulated_gpu(capability=A100):
    forget_probes = gpu.require_working.cache_clear
    forget_probes()
    facts = {"device_count": lambda: 1, "get_device_capability": lambda _: capability, "get_device_name": lambda _: "X"}
    try:
        with (
            patch.multiple(torch.cuda, **facts),
            patch.object(torch._C, "_group_tensors_by_device_and_dtype", _grouped),
            EmulatedDevice() as device,
        ):
            yield device
    finally:
        forget_probes()
