"""Model-free pricing bounds by martingale optimal transport."""

from importlib import import_module
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from motbounds.errors import MotboundsError

if TYPE_CHECKING:
    from motbounds.pricing import price
    from motbounds.wasserstein.distance import distance
    from motbounds.wasserstein.generator import train_generator

__version__ = version("motbounds")
__all__ = ["MotboundsError", "distance", "price", "train_generator"]

_HOMES = {"price": "pricing", "distance": "wasserstein.distance", "train_generator": "wasserstein.generator"}


def __getattr__(name: str) -> Any:
    # A program that only calls a service should not wait for the solvers' imports.
    if name in _HOMES:
        return getattr(import_module(f"motbounds.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
