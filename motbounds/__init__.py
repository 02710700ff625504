"""Model-free pricing bounds by martingale optimal transport."""

import os
from importlib import import_module
from importlib.metadata import version
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from motbounds.errors import MotboundsError

if TYPE_CHECKING:
    from motbounds.notebook.marginals import (
        Discrete,
        Free,
        Lognormal,
        Mixture,
        Normal,
        PerAsset,
        Quotes,
        Samples,
        Smile,
        Uniform,
    )
    from motbounds.notebook.price import price
    from motbounds.notebook.result import Result
    from motbounds.wasserstein.distance import distance
    from motbounds.wasserstein.generator import train_generator

# The distribution motbounds-client has this file, the client and the schemas, and no solver.
_HAS_SOLVERS = find_spec("motbounds.pricing") is not None
if _HAS_SOLVERS:
    # On CUDA, torch would send some products to Triton, which needs a C compiler. It reads this as it is imported.
    os.environ.setdefault("TORCH_DISABLE_NATIVE_JIT", "1")

__version__ = version("motbounds" if _HAS_SOLVERS else "motbounds-client")
__all__ = [
    "Discrete",
    "Free",
    "Lognormal",
    "Mixture",
    "MotboundsError",
    "Normal",
    "PerAsset",
    "Quotes",
    "Result",
    "Samples",
    "Smile",
    "Uniform",
    "distance",
    "price",
    "train_generator",
]

_HOMES = {
    "price": "notebook.price",
    "Result": "notebook.result",
    "distance": "wasserstein.distance",
    "train_generator": "wasserstein.generator",
}


def __getattr__(name: str) -> Any:
    # A program that only calls a service should not wait for the solvers' imports.
    if name in __all__:
        if not _HAS_SOLVERS:
            raise ImportError(
                f"motbounds.{name} needs the full package, and only motbounds-client is installed. "
                "Install motbounds, or call a service with motbounds.client.Client."
            )
        return getattr(import_module(f"motbounds.{_HOMES.get(name, 'notebook.marginals')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *(__all__ if _HAS_SOLVERS else ())})
