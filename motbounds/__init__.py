"""Model-free pricing bounds by martingale optimal transport."""

from importlib import import_module
from importlib.metadata import version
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

__version__ = version("motbounds")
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
        return getattr(import_module(f"motbounds.{_HOMES.get(name, 'notebook.marginals')}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
