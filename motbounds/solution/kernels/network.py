"""The maps as a network of the first price. The same formulas run on torch to train and on NumPy to serve."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from motbounds.arrays import AnyArray, Bools, Floats, cell_of, namespace
from motbounds.solution.kernels.base import balanced, merged

_COARSE_CELLS = (8, 32)  # Wide hats learn a trend in a few steps, where the finest would take many.
_TINY = 1e-150  # Keeps 0 / 0 from a price that cannot move, and its square is still a float.


def local_units(coordinates: Floats, cells: int) -> Floats:
    """Hat functions of coordinates in [0, 1], at a few coarse widths and last at `cells`: [units, len(coordinates)]."""
    levels = [count for count in _COARSE_CELLS if 2 * count <= cells] + [cells]
    return np.concatenate([np.maximum(1 - np.abs(coordinates * n - np.arange(n + 1)[:, None]), 0.0) for n in levels])


def forward(
    hidden: AnyArray, output: AnyArray, local: AnyArray, coordinates: AnyArray, units: AnyArray
) -> tuple[AnyArray, AnyArray]:
    """A layer of tanh units, for the broad shape, beside a layer of hat units, for kinks and tails.

    hidden [..., width, 2] holds each tanh unit's slope and offset. output is [..., outputs, width], local
    [..., outputs, units], and the result [..., outputs, len(coordinates)], with the tanh units' activations.
    """
    activations = namespace(coordinates).tanh(hidden[..., :1] * (coordinates - 0.5) + hidden[..., 1:])
    return output / hidden.shape[-2] @ activations + local @ units, activations


def _softmax(logits: AnyArray) -> AnyArray:
    xp = namespace(logits)
    weights = xp.exp(logits - xp.amax(logits, -2)[..., None, :])
    return weights / weights.sum(-2)[..., None, :]


class MartingaleMoves(NamedTuple):
    """From each of n prices: K moves down and K up, and the probability of moving at all.

    lengths, shares: [..., 2, K, n], where shares sum to 1 in each direction. directions: [..., 2, 1, n], the
    probabilities of down and up given a move, which make it a martingale. span: [..., n], the two mean lengths added.
    """

    lengths: AnyArray
    shares: AnyArray
    directions: AnyArray
    span: AnyArray
    moving: AnyArray


def martingale_moves(outputs: AnyArray, room: AnyArray) -> MartingaleMoves:
    """outputs [..., 4 K + 1, n] are log lengths, logits of shares, and the logit of moving.

    `room` [2, 1, n] is how far a price may go down and up. No length reaches it.
    """
    xp = namespace(outputs)
    branches = outputs.shape[-2] // 4
    outputs = outputs.clip(-100.0, 100.0)
    shape = (*outputs.shape[:-2], 2, branches, outputs.shape[-1])
    lengths = room / (1 + room * xp.exp(-outputs[..., : 2 * branches, :].reshape(shape)))
    shares = _softmax(outputs[..., 2 * branches : -1, :].reshape(shape))
    means = (shares * lengths).sum(-2) + _TINY
    span = means.sum(-2)
    directions = xp.flip(means, (-2,)) / span[..., None, :]
    return MartingaleMoves(lengths, shares, directions[..., None, :], span, 1 / (1 + xp.exp(-outputs[..., -1, :])))


def free_moves(outputs: AnyArray) -> tuple[AnyArray, AnyArray]:
    """Without a martingale, outputs [..., 2 K, n] give each target's coordinate in (0, 1) and its probability."""
    branches = outputs.shape[-2] // 2
    coordinates = 1 / (1 + namespace(outputs).exp(-outputs[..., :branches, :].clip(-30.0, 30.0)))
    return coordinates, _softmax(outputs[..., branches:, :])


def room_in(components: Floats, x: Floats) -> Floats:
    """How far each price may move down and up, [2, 1, n]: within its irreducible component, if it is in one."""
    if not len(components):
        return np.zeros((2, 1, len(x)))
    low, high = components[np.maximum(np.searchsorted(components[:, 0], x, side="right") - 1, 0)].T
    return (np.stack([x - low, high - x]) * ((x > low) & (x < high)))[:, None, :]


@dataclass(frozen=True)
class NetworkKernel:
    """`nodes` are the first prices at even coordinates, and `prices` the second's.

    If the second date has `atoms`, a target between two of them is shared between them, keeping its mean.
    """

    kind: ClassVar[str] = "network"

    hidden: Floats
    output: Floats
    local: Floats
    nodes: Floats
    prices: Floats
    components: Floats
    atoms: Floats
    martingale: Bools

    def __call__(self, x: Floats) -> tuple[Floats, Floats]:
        coordinates = np.interp(x, self.nodes, np.linspace(0.0, 1.0, len(self.nodes)))
        units = local_units(coordinates, len(self.nodes) - 1)
        outputs, _ = forward(self.hidden, self.output, self.local, coordinates, units)
        if self.martingale:
            moves = martingale_moves(outputs, room_in(self.components, x))
            targets = np.concatenate([x - moves.lengths[0], x + moves.lengths[1], [x]]).T
            weights = np.concatenate([*(moves.moving * moves.directions * moves.shares), [1 - moves.moving]]).T
        else:
            places, weights = (part.T for part in free_moves(outputs))
            targets = np.interp(places, np.linspace(0.0, 1.0, len(self.prices)), self.prices)
        if len(self.atoms):
            left, across = cell_of(self.atoms, targets)
            targets = self.atoms[np.concatenate([left, np.minimum(left + 1, len(self.atoms) - 1)], axis=1)]
            weights = np.concatenate([weights * (1 - across), weights * across], axis=1)
        targets, weights = merged(targets, weights)
        return balanced(x, targets, weights) if self.martingale else (targets, weights)
