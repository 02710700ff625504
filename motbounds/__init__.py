"""Model-free pricing bounds by martingale optimal transport."""

from importlib.metadata import version

from motbounds.errors import MotboundsError

__version__ = version("motbounds")
__all__ = ["MotboundsError"]
