"""A network's maps with one more layer, which tilts their probabilities so that they meet the second marginal."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from motbounds.arrays import Floats, cell_of
from motbounds.solution.kernels.base import balanced
from motbounds.solution.kernels.network import NetworkKernel

_NEWTON_STEPS, _BALANCED = 12, 1e-9  # For each row's slope, which stops at this log ratio of its rise to its fall.
_MOST_EXPONENT = 200.0  # Keeps every probability, and its square, a float.


def tilted(steps: Floats | None, weights: Floats, tilt: Floats) -> tuple[Floats, Floats]:
    """weights * exp(tilt + slope * steps) with each row rescaled to sum to 1, and the log of what it summed to.

    A row's slope keeps its mean step at 0. `steps` is None without a martingale.
    """
    with np.errstate(divide="ignore"):
        logits = np.log(weights) + tilt
    if steps is not None:
        logits = logits + _slopes(steps, logits)[:, None] * steps
    top = logits.max(axis=1)
    weights = np.exp(np.maximum(logits - top[:, None], -_MOST_EXPONENT)) * (weights > 0)
    total = weights.sum(axis=1)
    return weights / total[:, None], top + np.log(total)


def _slopes(steps: Floats, logits: Floats) -> Floats:
    """Newton's method on the log of a row's rise over its fall, which is nearly linear in the slope."""
    slopes, rows = np.zeros(len(steps)), np.arange(len(steps))
    for _ in range(_NEWTON_STEPS):
        own = steps[rows]
        exponents = logits[rows] + slopes[rows, None] * own
        moments = np.exp(exponents - exponents.max(axis=1, keepdims=True)) * own
        up, down = np.maximum(moments, 0.0), np.minimum(moments, 0.0)
        rise, fall = up.sum(axis=1), -down.sum(axis=1)
        with np.errstate(all="ignore"):
            excess = np.log(rise / fall)
            change = excess / ((up * own).sum(axis=1) / rise + (down * own).sum(axis=1) / fall)
        is_open = np.isfinite(change) & (np.abs(excess) > _BALANCED)
        rows = rows[is_open]
        if not len(rows):
            break
        slopes[rows] -= change[is_open]
    return slopes


@dataclass(frozen=True)
class CalibratedKernel(NetworkKernel):
    """The tilt at a target a share t across a cell between `knots` is sum_d tilt[d, cell] * t**d. No target moves."""

    kind: ClassVar[str] = "calibrated_network"

    knots: Floats
    tilt: Floats

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        targets, weights = super().__call__(x)
        cell, across = cell_of(self.knots, targets)
        constant, linear, square = self.tilt[:, cell]
        steps = targets - x[:, None] if self.martingale else None
        weights, _ = tilted(steps, weights, constant + across * (linear + across * square))
        return balanced(x, targets, weights) if self.martingale else (targets, weights)
