"""The saddle-point problem over states, and its Arrow-Hurwicz step.

    min over u, max over maps of   E[payoff - sum of u_t(s_t)] + sum of E[u_t] - damping * |errors in mass|^2 / 2

No path is drawn. Mass is pushed forward through the maps over a grid of memories and prices, and their own values are
carried back, so the marginals and each move's advantage are exact at every step.
"""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solution.legs.chain import Chain
from motbounds.solvers.clock import falling_rate
from motbounds.solvers.device import batch_size, send
from motbounds.solvers.lattice import gibbs
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.instruments import Instruments
from motbounds.solvers.lattice.steps import steps_of
from motbounds.solvers.markov.maps import StepMap
from motbounds.solvers.markov.start import fitted_statics

_RATE, _CASE_RATE = 0.004, 0.015  # A case's weights move few rows, so they can learn faster.
_LAST_RATE = 0.03  # As a share of the first: low enough to settle, yet still correcting.
_BETAS = (0.7, 0.98)  # Shorter than is usual for Adam: momentum feeds the cycling of a saddle point.
# In widths, shared among the dates. With a quarter of it the maps gain several percent by missing the marginals.
_DAMPING = 24.0
_DUAL_RATE = 0.009  # Times the root of the dates and of the rate. Faster, and the players cycle.
# An error is measured against its knot's mass plus this, or the tails would set the pace. Beyond so many deviations
# it falls with the distance, since a little mass far out carries much of a call's price.
_LIGHT, _FAR = 3e-3, 2.0
# In widths: the reward for entropy at first, over the dates squared, and at last, and its rise with the damping's own
# charge. Maps that turn sharp before the potentials settle lose their gradient, and the potentials then run away.
_FIRST_SOFTNESS, _LAST_SOFTNESS, _REHEATING = 18.0, 0.002, 0.1
_ROWS = 256  # A date's rows that one step learns from.
_TEMPERING = 0.6  # They count by this power of their mass, so that the tails learn too.
_LEAST_MASS = 1e-12  # Products of lesser ones would be subnormal numbers, which are slow.
_PRUNING = 1e-4  # Of a target's usual mass: lighter moves are thinned out of the model that is stored.


class _Pass(NamedTuple):
    """One date: the mass on its rows, their moves [lines, prices, targets], and the mass on its landings."""

    mass: Tensor
    p: Tensor
    prior: Tensor
    flow: Tensor


class StateGame:
    """Maximises `sign` times the payoff, measured in `unit`s. A date with a law has a potential on its knots."""

    def __init__(
        self, axes: Axes, grid: Grid, sign: float, unit: float, rng: np.random.Generator, device: torch.device
    ) -> None:
        tensor = partial(send, device=device, dtype=torch.float32)
        self.instruments = Instruments(axes, replace(grid, is_curved=False))
        self._unit, self._rng, self._steps = unit, rng, steps_of(axes, grid)
        self._maps = [StepMap(axes, grid, date, step, rng, device) for date, step in enumerate(self._steps)]
        self._counts = [step.lines * len(step.x) for step in self._steps] + [len(grid.prices[-1])]
        self._cash = [tensor(sign / unit * step.cash[0]) for step in self._steps]
        self._ahead = [(send(step.rows.astype(np.intp), device), tensor(step.shares)) for step in self._steps]
        self._masses = [tensor(self.instruments.linear[span]) for span in self.instruments.dates]
        self._hats = [tensor(self.instruments.basis(date, own)) for date, own in enumerate(grid.prices)]
        self._weights = [
            masses + tensor(_LIGHT / np.maximum(np.abs(knots - axes.forward) / (_FAR * axis.law.std or 1.0), 1.0))
            for masses, axis, knots in zip(self._masses, axes.dates, grid.knots, strict=True)
        ]
        self._potentials = [tensor(sign / unit * own) for own in fitted_statics(axes, grid.knots)]
        self._batch = torch.arange(batch_size(_ROWS, device), device=device)
        self._rates = {name: _CASE_RATE if name == "cases" else _RATE for name in self._maps[0].weights}
        groups = [{"params": [own.weights[name] for own in self._maps]} for name in self._rates]
        self._adam = torch.optim.Adam(groups, betas=_BETAS, eps=1e-10, fused=True)

    def resume(self, earlier: "StateGame") -> None:
        """Starts from the potentials of a game on another grid."""
        old, position = earlier.instruments, earlier.position() / self._unit
        for potential, knots, own, span in zip(
            self._potentials, self.instruments.knots, old.knots, old.dates, strict=True
        ):
            if len(knots):
                potential[:] = send(np.interp(knots, own, position[span]), potential.device, torch.float32)

    def _forward(self) -> list[_Pass]:
        """A date with few rows keeps its graph, and learns from them all."""
        mass, found = self._cash[0].new_ones(1), []
        for date, (step, own, (rows, shares)) in enumerate(zip(self._steps, self._maps, self._ahead, strict=True)):
            with torch.set_grad_enabled(len(mass) <= len(self._batch)):
                p, prior = own()
            by_line = mass.view(step.lines, 1, -1)
            flow = (by_line.mT * p.detach() if step.reads_before else by_line @ p.detach()).flatten(0, 1)
            found.append(_Pass(mass, p, prior, flow))
            mass = mass.new_full((self._counts[date + 1],), _LEAST_MASS)
            mass.index_add_(0, rows.flatten(), (flow[..., None] * shares).flatten())
        return found

    def step(self, progress: float) -> None:
        """One step of each player, `progress` of the way through a run."""
        rate = falling_rate(progress, _LAST_RATE)
        dates = len(self._steps)
        softness = (_FIRST_SOFTNESS / dates**2) ** (1 - progress) * _LAST_SOFTNESS**progress
        values, losses = self._cash[-1].new_zeros(self._counts[-1]), []
        for date, own in reversed(list(enumerate(self._forward()))):
            (rows, shares), masses = self._ahead[date], self._masses[date]
            gains = self._cash[date] + (values[rows] * shares).sum(-1)
            warmth: Tensor | float = softness
            if len(masses):
                error = _DAMPING / dates * (own.flow.sum(0) @ self._hats[date] - masses) / self._weights[date]
                warmth = softness + _REHEATING * (error**2 @ self._weights[date])
                self._potentials[date].add_(error, alpha=_DUAL_RATE * math.sqrt(rate * dates))
                gains -= self._hats[date] @ (self._potentials[date] + error)
            gains = gains.view(len(own.p), -1, gains.shape[-1])
            p = own.p.detach()
            values = ((p * gains).sum(-1) if gains.shape[1] > 1 else p @ gains.mT).flatten()
            losses.append(self._loss(date, own, gains, values, warmth))
        self._adam.zero_grad()
        torch.stack(losses).sum().backward()
        for group, first_rate in zip(self._adam.param_groups, self._rates.values(), strict=True):
            group["lr"] = rate * first_rate
        self._adam.step()

    def _loss(self, date: int, own: _Pass, gains: Tensor, values: Tensor, softness: Tensor | float) -> Tensor:
        """Its gradient leads a date's map towards the moves that gain more than their row does on average."""
        weights, p, prior = own.mass**_TEMPERING, own.p, own.prior
        if not p.requires_grad:
            totals = weights.cumsum(0)
            levels = (self._batch + self._rng.random()) * (totals[-1] / len(self._batch))
            rows = torch.searchsorted(totals, levels).clamp_(max=len(totals) - 1)
            gains = gains.flatten(0, 1)[rows if gains.shape[1] > 1 else rows // p.shape[1]]
            (p, prior), values, weights = self._maps[date](rows), values[rows], torch.ones_like(levels)
        advantages = gains - values.view(*p.shape[:2], 1) - softness * ((p.detach() + 1e-30).log() - prior)
        return -(weights / weights.sum()) @ (p * advantages).sum(-1).flatten()

    def position(self) -> Floats:
        """The potentials, as a position in `instruments`."""
        return self._unit * torch.cat(self._potentials).cpu().numpy().astype(float)

    def chain(self) -> Chain:
        """The maps written out on their grid, each step a martingale to double precision."""
        is_reached, links = np.ones(1, bool), []
        for step, own, count in zip(self._steps, self._forward(), self._counts[1:], strict=True):
            mass, p = (part.detach().cpu().numpy().astype(float) for part in (own.mass, own.p.flatten(0, 1)))
            least = _PRUNING * step.usual / self.instruments.axes.leverage(step.y)
            _, starts, landed, kept = gibbs.transitions(
                *(np.log(p + 1e-300), step.x, step.y, step.spans, 0 * step.y, np.zeros((len(p), 2))),
                *(1.0, mass, is_reached, least),
            )
            if not step.reads_before:
                landed = landed // (len(step.x) * len(step.y)) * len(step.y) + landed % len(step.y)
            link, _, ahead = step.link(starts, landed, kept, count)
            links.append(link)
            is_reached = np.isin(np.arange(count), ahead)
        return Chain(links)
