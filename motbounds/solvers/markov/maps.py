"""A date's map as a network of the payoff's memory and the price. It gives a martingale step whatever its weights."""

from functools import partial

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats, Ints
from motbounds.solvers.device import send
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.steps import Step

_HIDDEN = 32  # Units a layer. The rows times the targets cost more than this does.
_SCALES = (3, 6, 12)  # Bumps across the targets at each scale. A wide one moves many targets' odds together.
_FAINTEST = -25.0  # The least log-odds beside the likeliest target. A fainter one could not come back.
_SHORT_STEP = 1 / 6  # In deviations of the last price. A longer step counts by its logarithm.
_RIDGE = 0.02  # A sum and the price are nearly collinear. Less would magnify what tells them apart still more.
_USUAL = 4.0  # In deviations: inputs beyond it are squeezed, so that far rows do not swamp the layers.
_FEW_PATHS = 30  # A state that fewer usual paths reach is scaled by its own rows.


class StepMap:
    """The odds of each target are the reference model's, times the exponential of the network's output there.

    The last layer has an output for staying put, for the step's length each way, and for bumps from wide ones down to
    single targets, so that a map can land just beside a barrier. The first reads each state and price as a case of its
    own too, so that the map can jump there.
    """

    def __init__(
        self, axes: Axes, grid: Grid, date: int, step: Step, rng: np.random.Generator, device: torch.device
    ) -> None:
        tensor = partial(send, device=device, dtype=torch.float32)
        inputs, cases = _inputs(axes, grid, date, step.x)
        self._inputs, self._bumps = tensor(inputs), tensor(_bumps(len(step.y)))
        self._cases, self._prices = send(cases, device), send(cases % len(step.x), device)
        weights = {
            "first": rng.normal(size=(inputs.shape[1], _HIDDEN)) * np.sqrt(2 / inputs.shape[1]),
            "first_bias": rng.normal(size=_HIDDEN),
            "cases": np.zeros((cases.max() + 1, _HIDDEN)),
            "second": rng.normal(size=(_HIDDEN, _HIDDEN)) * np.sqrt(2 / _HIDDEN),
            "second_bias": np.zeros(_HIDDEN),
            "targets": np.zeros((_HIDDEN, len(self._bumps))),
            "ways": np.zeros((_HIDDEN, 3)),
        }
        self.weights = {name: tensor(array).requires_grad_() for name, array in weights.items()}
        down, level, up = _ways(step)
        lengths = np.abs(step.y - step.x[:, None]) / axes.spread
        pace, prior = np.log1p(lengths / _SHORT_STEP), np.where(level, 0.0, step.log_weights)
        self._tables = tensor(np.stack([down, level, up, down * pace, up * pace, lengths, prior]))

    def __call__(self, rows: Tensor | None = None) -> tuple[Tensor, Tensor]:
        """For some rows, or all: each target's probability, and the reference model's log-odds."""
        own, chosen = self.weights, slice(None) if rows is None else rows
        first = torch.addmm(own["first_bias"], self._inputs[chosen], own["first"]) + own["cases"][self._cases[chosen]]
        hidden = torch.addmm(own["second_bias"], first.relu(), own["second"]).relu()
        tables = self._tables if rows is None else self._tables[:, self._prices[rows]]
        down, level, up, falling, rising, lengths, prior = tables.unbind()
        by_way = (hidden @ own["ways"]).view(-1, len(prior), 3, 1).unbind(2)
        logits = (hidden @ (own["targets"] @ self._bumps)).view(-1, *prior.shape) + prior
        for output, shape in zip(by_way, (falling, level, rising), strict=True):
            logits = logits.addcmul(output, shape)
        odds = (logits - logits.detach().amax(-1, keepdim=True)).clamp(min=_FAINTEST).exp()
        downs, ups = odds * down, odds * up
        fall, rise = ((moves * lengths).sum(-1, keepdim=True) + 1e-30 for moves in (downs, ups))
        ratio = (rise / fall).sqrt()
        p = (odds * level).addcmul(downs, ratio).addcdiv(ups, ratio)
        return p / p.sum(-1, keepdim=True), prior


def _ways(step: Step) -> list[np.ndarray]:
    """Whether each target is down from each price, level with it, or up. With no way back, it takes the nearest."""
    places, spans = np.arange(len(step.y)), step.spans[:, :, None]
    down, level, up = ((places >= spans[:, at]) & (places < spans[:, at + 1]) for at in range(3))
    can_move = down.any(axis=1, keepdims=True) & up.any(axis=1, keepdims=True)
    level |= ~can_move & ~level.any(axis=1, keepdims=True) & (places == np.minimum(spans[:, 1], len(places) - 1))
    return [down & can_move, level, up & can_move]


def _inputs(axes: Axes, grid: Grid, date: int, x: Floats) -> tuple[Floats, Ints]:
    """For each row: its state, with its price and registers made uncorrelated on usual paths; and its case."""
    if not date:
        return np.zeros((1, 1)), np.zeros(1, np.intp)
    states, registers, _ = list(axes.automaton.run(axes.usual_paths[:, :date]))[-1]
    usual = np.column_stack([axes.usual_paths[:, date - 1] / axes.dates[date - 1].growth, *registers])
    found, cases = [], []
    for state, (first, second) in enumerate(grid.memory[date]):
        rows = np.stack(np.meshgrid(first.nodes, second.nodes, x, indexing="ij"), -1).reshape(-1, 3)[:, [2, 0, 1]]
        seen = usual[states == state] if np.sum(states == state) > _FEW_PATHS else rows
        varies = seen.std(axis=0) > 1e-12 * np.abs(seen).max(axis=0)
        z, typical = (
            (own - seen.mean(axis=0)) * varies / np.where(varies, seen.std(axis=0), 1) for own in (rows, seen)
        )
        z = np.linalg.solve(np.linalg.cholesky(typical.T @ typical / len(seen) + _RIDGE * np.eye(3)), z.T).T
        flags = np.tile(np.arange(len(grid.memory[date])) == state, (len(z), 1))
        found.append(np.hstack([_USUAL * np.arcsinh(z / _USUAL), flags]))
        cases.append(state * len(x) + np.arange(len(z)) % len(x))
    return np.concatenate(found), np.concatenate(cases)


def _bumps(count: int) -> Floats:
    places = np.linspace(0.0, 1.0, count)
    return np.vstack([*(np.exp(-((places * n - np.arange(n + 1)[:, None]) ** 2)) for n in _SCALES), np.eye(count)])
