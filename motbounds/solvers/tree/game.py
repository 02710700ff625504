"""The primal-dual game on a tree of atoms.

Each map leads to one atom, so only the maps' weights are learned: a softmax layer with a unit for each path. It
climbs by natural-gradient steps against the potentials and deltas, which descend by the error in their conditions.
As with continuous laws, each step also carries a damping term in that error.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solvers.tree.program import TreeHedge
from motbounds.solvers.tree.tree import Tree

_MAPS_RATE = 0.5  # Logits gained a step by a payoff of the usual size. More sharpens the plan sooner, but overshoots.
_DUAL_RATE = 0.3  # The share of each correction that the multipliers keep. More, and the players cycle.
_LEAST_LOGIT = -60.0  # A path that has fallen out of use can come back in a bounded number of steps.
_MOST_TILT = 2.0  # In logits. A longer Newton step overshoots where a row's mass sits on few atoms.
_SETTLING = 12  # Tilts that remove a plan's drift. Each costs a pass over every path.


class TreeGame:
    def __init__(self, tree: Tree, payoff: Floats, device: torch.device) -> None:
        self._tree, self._payoff, self._device = tree, payoff, device
        self._unit = tree.problem.size / _MAPS_RATE
        self._groups = [torch.as_tensor(condition.groups, device=device) for condition in tree.conditions]
        self._masses = [self._tensor(condition.masses) for condition in tree.conditions]
        self._potentials = [torch.zeros_like(masses) for masses in self._masses]
        steps = range(len(tree.shape) - 1)
        self._moves = [self._tensor(tree.moves(date)) for date in steps] if tree.problem.martingale else []
        self._delta = [self._tensor(np.zeros((math.prod(tree.shape[: t + 1]), tree.problem.shape[1]))) for t in steps]
        self._ridge = 1e-9 * torch.eye(tree.problem.shape[1], device=device)
        # The payoff less the potentials and the deltas' gains, kept up to date as they move.
        self._gain = self._tensor((payoff - payoff.mean()) / self._unit)
        self._logits = torch.zeros_like(self._gain)
        for date, masses in enumerate(tree.independent):
            self._logits += self._along(self._tensor(np.log(masses)), date)

    def _tensor(self, array: Floats) -> Tensor:
        return torch.as_tensor(array, dtype=torch.float64, device=self._device)

    def _along(self, values: Tensor, date: int) -> Tensor:
        return values.view(-1, *[1] * (self._gain.ndim - 1 - date))

    def train(self, steps: int, past_deadline: Callable[[], bool]) -> None:
        for _ in range(steps):
            if past_deadline():
                return
            before = (self._logits - self._logits.max()).clamp_(min=_LEAST_LOGIT) + self._gain
            self._logits = before.clone()
            for date in reversed(range(len(self._moves))):
                self._delta[date] += _DUAL_RATE * self._balance(self._logits, date)
            for index in range(len(self._masses)):
                self._potentials[index] += _DUAL_RATE * self._match(self._logits, index)
            self._gain += _DUAL_RATE * (self._logits - before)

    def _match(self, logits: Tensor, index: int) -> Tensor:
        """Takes one marginal condition's error off the logits, and returns it."""
        date, masses, groups = self._tree.conditions[index].date, self._masses[index], self._groups[index]
        plan = logits.flatten().softmax(0).view(math.prod(logits.shape[:date]), logits.shape[date], -1)
        reached = torch.zeros_like(masses).index_add_(0, groups, plan.sum((0, 2)))
        error = (reached / masses).log().clamp_(-_MOST_TILT, _MOST_TILT)
        logits -= self._along(error[groups], date)
        return error

    def _balance(self, logits: Tensor, date: int) -> Tensor:
        """Tilts each past's next step towards a martingale, by a bounded Newton step, and returns the tilt."""
        moves = self._moves[date]
        rows = logits.view(-1, *moves.shape[:2], math.prod(logits.shape[date + 2 :]))
        probabilities = (rows.logsumexp(3) if rows.shape[3] > 1 else rows[..., 0]).softmax(2)
        weighted = probabilities[..., None] * moves
        # `solve` would wait for the device, to check a matrix that the ridge keeps regular.
        tilt = torch.linalg.solve_ex(weighted.mT @ moves + self._ridge, weighted.sum(2)).result
        gains = torch.einsum("pxi,xyi->pxy", tilt, moves)
        share = (_MOST_TILT / gains.abs().amax(2, keepdim=True)).clamp_(max=1.0)
        rows -= (share * gains)[..., None]
        return (share * tilt).flatten(0, 1)

    def plan(self) -> Floats:
        """The maps' coupling, after a few more tilts towards an exact martingale."""
        logits = self._logits.clone()
        for _ in range(_SETTLING):
            for date in reversed(range(len(self._moves))):
                self._balance(logits, date)
        return logits.flatten().softmax(0).view(logits.shape).cpu().numpy()

    def value(self) -> float:
        """The saddle objective: the price under the maps, corrected by the multipliers for what they miss."""
        cost = sum(own @ masses for own, masses in zip(self._potentials, self._masses, strict=True))
        return self._unit * float(self._logits.flatten().softmax(0) @ self._gain.flatten() + cost) + self._payoff.mean()

    def hedge(self) -> TreeHedge:
        static, delta = ([self._unit * part.cpu().numpy() for part in each] for each in (self._potentials, self._delta))
        return TreeHedge.lifted(self._tree, self._payoff, static, delta)
