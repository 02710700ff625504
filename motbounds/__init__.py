"""Model-free pricing bounds by martingale optimal transport."""

from importlib.metadata import version
from typing import TYPE_CHECKING, Any

from motbounds.errors import MotboundsError

if TYPE_CHECKING:
    from motbounds.dispatch import price

__version__ = version("motbounds")
__all__ = ["MotboundsError", "price"]


def __getattr__(name: str) -> Any:
    # A program that only calls a service should not wait for the solvers' imports.
    if name == "price":
        from motbounds.dispatch import price

        return price
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
