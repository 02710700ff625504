"""The minimising player: a network that says how much of each option the potential holds."""

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solvers.neural.basis import Basis
from motbounds.solvers.neural.network import Network

_MOST_GROWTH = 4.0  # Caps the sinh: room to mend a poor guess of `size`, but not to run away.
_SMOOTHING = 0.5  # In usual moves. More sees local piles of mass better, and stiffens the step.
_MOST_SMOOTHING = 3.0  # In cells. Beyond it the finest errors rule the step, and the players cycle.
_LEAK = 1e-4  # Pulls holdings back to their start. More steadies them, and biases the marginal.
_ROUGHNESS = 0.01  # The same pull between neighbouring holdings. More would blunt the potential's kinks.


class Potential:
    """u = sum over options of (start + size * sinh(network)) * payoff, for each side.

    The sinh lets a holding grow fifty-fold where `size` guessed too low, and the damping grows with it.
    """

    def __init__(self, basis: Basis, network: Network, signs: Tensor, already: Floats) -> None:
        """`already` is each option's worth at the first date's training points, or zero with no martingale."""
        self.basis, self.network = basis, network
        knots, shapes = basis.options.knots, basis.options.shapes
        parts = (knots, 1 / np.diff(knots), shapes.reshape(-1, shapes.shape[-1]), basis.prices + already)
        self._knots, self._inverse, self._shapes, self._prices = (network.tensor(part) for part in parts)
        self._usual, self._size = network.tensor(basis.usual), network.tensor(basis.size)
        self._start = signs[:, None] * network.tensor(basis.start)
        self._stake, self._smooth = self._usual * self._size, network.tensor(_smoother(basis))
        # Some errors cannot be removed by maps on finitely many points. Without a leak, Adam would chase
        # them into an ever rougher potential.
        difference = np.diff(np.eye(len(basis.size))[: len(basis.widths)], axis=0)
        self._leak = network.tensor(_LEAK * np.eye(len(basis.size)) + _ROUGHNESS * difference.T @ difference)

    def step(self, targets: Tensor, masses: Tensor, rate: float, damping: float, leak: float) -> Tensor:
        """Steps against the law with these `masses` at these `targets`, both [sides, n].

        `leak` scales the pull back to the start.
        Returns the damped potential at the targets: u plus the gradient of the penalty on the options' errors.
        """
        sides, cells = len(targets), len(self._inverse)
        cell = torch.searchsorted(self._knots[1:-1], targets, right=True)
        across = (targets - self._knots.take(cell)) * self._inverse.take(cell)
        first_moment = masses * across
        moments = torch.stack([masses, first_moment, first_moment * across], dim=1)
        index = cell[:, None].expand(-1, 3, -1)
        worth = masses.new_zeros(sides, 3, cells).scatter_add_(2, index, moments).view(sides, -1) @ self._shapes
        # In the tails an error can be a million times the usual. The asinh keeps it from ruling the step.
        error = torch.asinh((worth - self._prices) / self._usual) @ self._smooth

        output = self._output()
        self.network.ascend(((error - leak * (output @ self._leak)) * self._stake)[:, None], rate)
        holdings = self._start + self._size * (output.sinh() + damping * error * output.cosh())
        constant, linear, square = (holdings @ self._shapes.T).view(sides, 3, cells).gather(2, index).unbind(1)
        return torch.addcmul(constant, torch.addcmul(linear, square, across), across)

    def holdings(self, side: int) -> Floats:
        return (self._start + self._size * self._output().sinh())[side].cpu().numpy()

    def _output(self) -> Tensor:
        return self.network()[:, 0].clamp(-_MOST_GROWTH, _MOST_GROWTH)


def _smoother(basis: Basis) -> Floats:
    """The penalty's metric. It also charges for the difference between neighbouring options' errors.

    Option prices are the density integrated twice, so alone they barely see mass that piles up locally.
    """
    stake, count = basis.usual * basis.size, len(basis.widths)

    def lesser(values: Floats) -> Floats:
        return np.minimum(values[: count - 1], values[1:count])

    cells = _SMOOTHING * lesser(basis.reach) / ((basis.widths[:-1] + basis.widths[1:]) / 2)
    difference = np.diff(np.eye(len(stake))[:count], axis=0)
    if basis.parity is not None:
        difference[basis.parity, -1] = -1.0
    charge = difference.T * lesser(stake) * np.minimum(cells, _MOST_SMOOTHING) ** 2
    return np.eye(len(stake)) + charge @ difference / stake
