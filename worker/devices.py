"""Checks at startup that a worker has its device, so that it does not take jobs only to fail them."""

import multiprocessing
import sys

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
    import torch

    index = torch.device(device).index or 0
    sys.exit(0 if torch.cuda.is_available() and index < torch.cuda.device_count() else 1)
