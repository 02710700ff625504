"""What the maps of every method have in common."""

from typing import ClassVar, Protocol

import numpy as np

from motbounds.arrays import Floats


class Kernel(Protocol):
    """A dataclass of arrays, which is all that is stored of it."""

    kind: ClassVar[str]

    @property
    def nodes(self) -> Floats:
        """First-date prices between which the maps change smoothly."""

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        """Targets and their probabilities, each [len(x), branches]."""


def balanced(x: Floats, targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Makes each row's mean exactly x, by trading probability between its moves up and its moves down.

    A row with moves on one side only has nothing to trade: they are cut back to x.
    """
    steps = targets - x[:, None]
    sides = [weights * (steps > 0), weights * (steps < 0)]
    (up, down), (rise, fall) = (
        [(side * size).sum(axis=1, keepdims=True) for side in sides] for size in (1.0, np.abs(steps))
    )
    can_trade = (rise > 0) & (fall > 0)
    scale = (up + down) / np.where(can_trade, up * fall + down * rise, 1.0)
    traded = np.where(steps == 0, weights, (sides[0] * fall + sides[1] * rise) * scale)
    return np.where(can_trade, targets, x[:, None]), np.where(can_trade, traded, weights)


def merged(targets: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each row's distinct targets that have weight, in increasing order, padded with weights of 0."""
    order = np.argsort(np.where(weights > 0, targets, np.inf), axis=1, kind="stable")
    targets, weights = (np.take_along_axis(part, order, axis=1) for part in (targets, weights))
    is_new = (np.diff(targets, axis=1, prepend=np.nan) != 0) & (weights > 0)
    place = np.cumsum(is_new, axis=1) - 1
    row = np.broadcast_to(np.arange(len(targets))[:, None], targets.shape)
    width = place.max() + 1
    distinct = np.full((len(targets), width), -np.inf)
    distinct[row[is_new], place[is_new]] = targets[is_new]
    summed = np.bincount((row * width + place).ravel(), weights.ravel(), distinct.size).astype(float)
    return np.maximum.accumulate(distinct, axis=1), summed.reshape(distinct.shape)
