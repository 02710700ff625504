"""Tries a worker's device at startup, so that it does not take jobs only to fail them."""

import logging
import multiprocessing
from contextlib import suppress
from multiprocessing.connection import Connection

from motbounds import MotboundsError
from worker.startup import StartupError

log = logging.getLogger(__name__)

_PROBE_SECONDS = 120.0  # CUDA starts in seconds. A driver that hangs must not hang the worker.


def usable_device(device: str) -> str:
    """The setting to run jobs with: `device`, or cpu if that is auto and the GPU fails a training step."""
    fault = None if device == "cpu" else _fault(device)
    if not fault:
        return device
    if device != "auto":
        raise StartupError(fault)
    log.warning("Solving on the CPU. %s", fault)
    return "cpu"


def _fault(device: str) -> str:
    # In a child, because a CUDA call here would spoil CUDA in every process forked later.
    ours, theirs = multiprocessing.Pipe(duplex=False)
    probe = multiprocessing.get_context("fork").Process(target=_probe, args=(device, theirs))
    probe.start()
    theirs.close()
    try:
        with suppress(EOFError):
            if ours.poll(_PROBE_SECONDS):
                return ours.recv_bytes().decode()
        return f"A trial step on the device {device} crashed or hung. Check the GPU's driver, or use --device cpu."
    finally:
        ours.close()
        probe.kill()
        probe.join()


def _probe(device: str, line: Connection) -> None:
    import torch

    from motbounds.solvers.device import choose

    count, fault = torch.cuda.device_count(), ""
    try:
        if device != "auto" or count:
            choose("cuda:0" if device == "auto" else device)
    except MotboundsError as error:
        fault = error.detail
        if int(device.partition(":")[2] or 0) >= count:
            fault = (
                f"PyTorch finds no device {device} on this machine. Use --device cpu or auto, "
                "or check the GPU's driver and that PyTorch was built with CUDA."
            )
    line.send_bytes(fault.encode())
