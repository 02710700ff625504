"""Checks at startup that a worker has its device, so that it does not take jobs only to fail them."""

import multiprocessing
import sys

from motbounds import MotboundsError
from worker.startup import StartupError


def require_device(device: str) -> None:
    if device in ("auto", "cpu"):
        return
    # In a child, because a CUDA call here would spoil CUDA in every process forked later.
    probe = multiprocessing.get_context("fork").Process(target=_probe, args=(device,))
    probe.start()
    probe.join()
    if probe.exitcode != 0:
        raise StartupError(
            f"PyTorch finds no device {device} on this machine. Use --device cpu or auto, "
            "or check the GPU's driver and that PyTorch was built with CUDA."
        )


def _probe(device: str) -> None:
    from motbounds.solvers.device import choose

    try:
        choose(device)
    except MotboundsError:
        sys.exit(1)
