"""The maximising player: a network's outputs as targets and probabilities, and the gradient back to them.

The gradients are written out for one reason beyond speed. A branch whose probability has fallen to nothing gets
no true gradient, and would be lost for good. Here it keeps a small one, goes on looking for a better
target, and comes back when it finds one.
"""

from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solution.kernels.network import free_moves, martingale_moves

_REVIVAL = 0.01  # The least probability that a gradient sees. More revives branches sooner, but adds bias.
_SHARE_REVIVAL = 0.04  # The same within a direction, as a part of an even share.
_SHORTEST, _LONGEST = 1.2, 4.0  # First moves, in usual ones: a wide range finds rare moves, a narrow one is finer.


class Maps(Protocol):
    """Tensors are [sides, branches, points]. `gradient` refers to the latest call of `place`."""

    rate: float  # The first learning rate.

    def place(self, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Targets, their probabilities, and how far each target moves for one unit of its output."""

    def gradient(self, gain: Tensor, slope: Tensor) -> Tensor:
        """The gradient of the expected gain in the outputs, given the gain and its slope at each target."""


class MartingaleMaps:
    """K moves down, K up and a branch that stays put, weighted so that each point is a martingale."""

    rate = 0.1  # Outputs are log lengths, which must cross orders of magnitude in a few hundred steps.

    def __init__(self, x: Tensor, room: Tensor) -> None:
        self._x, self._room = x, room
        self._turn = x.new_tensor([-1.0, 1.0])[:, None, None]
        self._is_free = room[0, 0] > 0

    @staticmethod
    def start(branches: int, reach: Floats, std: float) -> Floats:
        """Outputs that spread the moves from well short of the usual `reach` at each point to across the law."""
        longest = max(_LONGEST, 2 * std / float(np.median(reach)))
        multiples = np.log(np.tile(np.geomspace(_SHORTEST / branches, longest, branches), 2))[:, None]
        # A long move starts out rare, so that no branch brings more than its share of the variance.
        logits = np.append(-2 * np.maximum(multiples - np.log(2.0), 0.0), 0.0)[:, None]
        return np.concatenate([multiples + np.log(reach), logits + 0 * reach])

    def place(self, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        self._moves = moves = martingale_moves(outputs, self._room)
        self._steps = self._turn * moves.lengths
        self._speed = moves.lengths * (1 - moves.lengths / (self._room + 1e-300))
        moving = moves.moving[:, None]
        none = torch.zeros_like(moving)
        return (
            self._x + torch.cat([self._steps.flatten(1, 2), none], dim=1),
            torch.cat([(moves.directions * moves.shares).flatten(1, 2) * moving, 1 - moving], dim=1),
            torch.cat([self._speed.flatten(1, 2), none], dim=1),
        )

    def gradient(self, gain: Tensor, slope: Tensor) -> Tensor:
        """Everything is measured from the chord between the mean gains down and up. Its slope is the delta."""
        moves, shape = self._moves, self._steps.shape
        staying, gain, slope = gain[:, -1], gain[:, :-1].view(shape), slope[:, :-1].view(shape)
        means = (moves.shares * gain).sum(2)
        delta = ((means[:, 1] - means[:, 0]) / moves.span * self._is_free)[:, None, None]
        level = (moves.directions[:, :, 0] * means).sum(1)
        edge, lead = gain - level[:, None, None] - delta * self._steps, level - staying
        probability = moves.directions * (moves.moving[:, None, None] + _REVIVAL)
        least = _SHARE_REVIVAL / shape[2]
        by_length = probability * (moves.shares + least) * (slope - delta) * self._turn * self._speed
        by_share = probability * torch.add(moves.shares * edge, edge.relu(), alpha=least)
        revived = torch.where(lead > 0, 1 - moves.moving, moves.moving)
        by_moving = torch.add(moves.moving * (1 - moves.moving), revived, alpha=_REVIVAL) * lead
        return torch.cat([by_length.flatten(1, 2), by_share.flatten(1, 2), by_moving[:, None]], dim=1)


class FreeMaps:
    """Plain transport: K maps anywhere in the second date's range. With K = 1 it is the Brenier map."""

    rate = 0.04  # Lower than a martingale's, since one unit of an output crosses much of the law.

    def __init__(self, prices: Tensor) -> None:
        self._prices, self._lengths = prices, prices.diff()

    @staticmethod
    def start(branches: int, points: int) -> Floats:
        places = np.linspace(-1.5, 1.5, branches + 2)[1:-1]
        return np.repeat(np.append(places, 0 * places)[:, None], points, axis=1)

    def place(self, outputs: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        coordinates, self._shares = free_moves(outputs)
        cells = len(self._lengths)
        cell = (coordinates * cells).long().clamp_(0, cells - 1)
        length = self._lengths.take(cell)
        self._speed = length * cells * coordinates * (1 - coordinates)
        return self._prices.take(cell) + (coordinates * cells - cell) * length, self._shares, self._speed

    def gradient(self, gain: Tensor, slope: Tensor) -> Tensor:
        edge = gain - (self._shares * gain).sum(1, keepdim=True)
        least = _SHARE_REVIVAL / gain.shape[1]
        by_share = torch.add(self._shares * edge, edge.relu(), alpha=least)
        return torch.cat([(self._shares + least) * slope * self._speed, by_share], dim=1)
