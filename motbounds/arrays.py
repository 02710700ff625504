"""Names for arrays, and the few lines that let one formula run on NumPy and on torch."""

import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
AnyArray = Any  # A NumPy array or a torch tensor. torch is not imported here: the API process runs without it.


def namespace(array: AnyArray) -> Any:
    """The module, numpy or torch, whose functions take `array`."""
    return np if isinstance(array, np.ndarray | np.generic) else sys.modules["torch"]


def cell_of(knots: Floats, points: Floats) -> tuple[Ints, Floats]:
    """For each point, the knot at the left of its cell and how far across the cell it lies, in [0, 1]."""
    if len(knots) == 1:
        return np.zeros(points.shape, dtype=np.intp), np.zeros(points.shape)
    left = np.clip(np.searchsorted(knots, points, side="right") - 1, 0, len(knots) - 2)
    return left, np.clip((points - knots[left]) / (knots[left + 1] - knots[left]), 0.0, 1.0)
