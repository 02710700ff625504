"""The saddle-point problem for several assets or dates, and its Arrow-Hurwicz step.

    min over u, max over maps of   E[payoff - sum of u_t(s_t)] + sum of E[u_t] - damping * |pricing errors|^2 / 2

Branches at the last date are summed over. Every other choice is drawn, and its probability learns from the draw's
advantage over a critic's value and delta. At the saddle point that advantage is zero on every path, so its noise dies.
"""

import math
from typing import NamedTuple

import numpy as np
import torch
from scipy.special import ndtri
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.laws.joint import even_levels
from motbounds.payoffs.program import JUMPS
from motbounds.solution.legs.base import Arrays
from motbounds.solution.legs.formulas import Moves, hedge_pays, moves
from motbounds.solution.legs.network import NetworkMaps
from motbounds.solvers.clock import falling_rate
from motbounds.solvers.device import batch_size, send
from motbounds.solvers.paths.basis import HedgeBases, StaticBasis
from motbounds.solvers.paths.hedging import PathHedge
from motbounds.solvers.paths.start import first_weights

_POOL = 2**14  # Draws made at once, and those stored of a given first date: evenness against memory.
# A table entry moves few paths and a dense weight moves them all, so the table can learn faster.
_RATES = {"table": 0.05, "last": 0.003, "last_bias": 0.01, "first": 0.005, "first_bias": 0.005, "second": 0.003}
_CRITIC_RATE = 0.01  # Above the dense layers' rates, so that the critic keeps up with the maps.
_LAST_RATE = 0.01  # As a share of the first: low enough to settle, yet still correcting.
# Strong at first, or every map can collapse onto staying put. Weak at last, or its noise drowns the payoff.
_DAMPING = (15.0, 2.0)
_DUAL_RATE = 0.036  # Faster potentials meet the marginals sooner, until the players cycle.
_ERROR_DECAY = 0.7  # Averages the damped error over steps: less noise, more lag.
_RIDGE = 0.03  # Options are nearly collinear. Less ridge resolves finer errors, and amplifies noise.
_BLUR = (0.2, 0.02)  # In standard units: wide at first to find jumps, narrow at last for little bias.
_EXCESS = 0.1  # The charge for aiming outside the domain, where a clipped target has no slope to bring it back.
_BETAS = (0.7, 0.98)  # Shorter than is usual for Adam: momentum feeds the cycling of a saddle point.
_PAIRED = 24  # Up to this many assets every covariance is enforced. Their number grows as the square.


class TrainingSize(NamedTuple):
    """A training run: its steps and paths a step, the shared branches, each asset's own moves, and the strikes."""

    steps: int
    paths: int
    branches: int
    own: int
    strikes: int
    penalty: float = 1.0  # Times the usual damping.


class _Potential:
    """One date's holdings of its static basis. They step in the metric of the instruments' own covariance."""

    def __init__(self, basis: StaticBasis, typical: Floats, device: torch.device) -> None:
        self.basis = basis
        self._layer = basis.layer.converted(lambda array: _tensor(array, device))
        covariance = np.atleast_2d(np.cov(basis.layer(typical).T))
        ridge = _RIDGE * (np.sqrt(np.diag(covariance)) + 0.05)
        self._metric = _tensor(np.linalg.inv(covariance + np.diag(ridge)), device)
        self._prices = _tensor(basis.prices, device)
        self.holdings, self._error = torch.zeros_like(self._prices), torch.zeros_like(self._prices)

    def step(self, aimed: Tensor, landed: Tensor, masses: Tensor, rate: float, damping: float) -> Tensor:
        """Steps against the law of `landed` [assets, n], and returns the damped potential at `aimed`."""
        units = self._layer(aimed.T)
        with torch.no_grad():
            error = self._metric @ (masses @ (units if landed is aimed else self._layer(landed.T)) - self._prices)
            self._error.lerp_(error, 1 - _ERROR_DECAY)
            self.holdings += rate * damping * error
        return units @ (self.holdings + damping * self._error)


def _tensor(array: Floats, device: torch.device) -> Tensor:
    return send(np.asarray(array), device, torch.float32)


def _paths(dates: list[Tensor]) -> Tensor:
    """Each date's prices [assets, 1 or K, n] as paths [K, n, dates, assets]."""
    return torch.stack([prices.expand_as(dates[-1]).permute(1, 2, 0) for prices in dates], 2)


class PathGame:
    """Maximises `sign` times the payoff, measured in `unit`s. Tensors have the paths along their last axis."""

    def __init__(
        self, bases: HedgeBases, sign: float, unit: float, hedge: PathHedge, size: TrainingSize, device: torch.device
    ) -> None:
        self._problem = problem = bases.problem
        self._memory = bases.memory
        (dates, assets), rng = problem.shape, bases.rng
        self._factor, self._size, self._rng, self._device = sign / unit, size, rng, device
        self._jumps = any(step.op in JUMPS for step in problem.payoff.steps)
        self._first = 0 if problem.dates[0].has_free_dependence else 1
        self._start = [first_weights(bases, date, size.branches, size.own) for date in range(self._first, dates)]
        self._nets = [{name: _tensor(array, device) for name, array in net.items()} for net in self._start]
        self._critics = [
            torch.zeros(assets + 1, net["last"].shape[1] + 1, device=device, requires_grad=True) for net in self._nets
        ]
        groups = [{"params": self._critics, "lr": _CRITIC_RATE}]
        # The dense layer reads every asset, so its steps add more noise to each asset's moves the more there are.
        rates = _RATES | {"last": _RATES["last"] / assets}
        for name, rate in rates.items():
            groups.append({"params": [net[name].requires_grad_() for net in self._nets], "lr": rate})
        self._rates = [_CRITIC_RATE, *rates.values()]
        self._adam = torch.optim.Adam(groups, betas=_BETAS, eps=1e-10, fused=True)
        baskets = min(6 + 2 * assets, 32)  # More pin the joint law down better, and slow every step.
        self._potentials = [
            _Potential(bases.static(date, size.strikes, baskets, assets <= _PAIRED), bases.typical[:, date], device)
            for date in range(self._first, dates)
        ]
        self._frame = _tensor(problem.centre, device), _tensor(problem.spread, device)
        self._domain = _tensor(np.moveaxis(problem.domain, -1, 0), device)
        # Every model prices a hedge alike, so taking it off the payoff only moves where the potentials start.
        self._layers = [layer.converted(lambda array: _tensor(array, device)) for layer in hedge.layers]
        self._outputs = [_tensor(output / unit, device) for output in hedge.outputs]
        self._refill()

    def _refill(self) -> None:
        """Consecutive runs of a Sobol sequence are each evenly spread, which quietens every step's errors."""
        problem, assets = self._problem, self._problem.shape[1]
        levels = even_levels(_POOL, assets + 1 + len(self._nets) * (assets + 1), self._rng)
        first = ndtri(levels[:, :assets])
        if self._first:
            first = (problem.dates[0].law.at_levels(levels[:, : assets + 1]) - problem.centre[0]) / problem.spread[0]
        self._pool, self._used = _tensor(np.concatenate([first, levels[:, assets + 1 :]], axis=1).T, self._device), 0

    def step(self, progress: float) -> None:
        """One step of each player, `progress` of the way through a run."""
        rate = falling_rate(progress, _LAST_RATE)
        assets, count = self._problem.shape[1], batch_size(self._size.paths, self._device)
        damping = self._size.penalty * _DAMPING[0] * (_DAMPING[1] / _DAMPING[0]) ** progress / math.sqrt(assets)
        if self._used + count > _POOL:
            self._refill()
        batch, self._used = self._pool[:, self._used : self._used + count], self._used + count
        path, stages, loss = [batch[:assets]], [], batch.new_zeros(())
        aims = [batch[:assets, None]] * self._first
        for index, net in enumerate(self._nets):
            past = torch.stack(path)
            known = past[0, :0]  # A free first date starts from noise, and remembers nothing.
            if index or self._first:
                known = self._memory.of_standard(past.detach().permute(2, 0, 1), *self._frame).T
            found = moves(net, past, known)
            levels = batch[assets + index * (assets + 1) :][: assets + 1]
            aimed, masses, log_prob = self._draw(found, levels, is_last=index == len(self._nets) - 1)
            landed = self._onto_atoms(aimed, net)
            flat = aimed.flatten(1)
            if index == len(self._nets) - 1:
                seen, probabilities = flat if landed is aimed else landed.flatten(1), masses
            else:
                # One branch is followed, but all of them show the marginal's error, and with less noise.
                with torch.no_grad():
                    every, probabilities, _ = self._draw(found, levels, is_last=True)
                    seen = self._onto_atoms(every, net).flatten(1)
            potential = self._potentials[index].step(flat, seen, probabilities.flatten(), _DUAL_RATE, damping)
            critic = self._critics[index][:, 1:] @ found.features.detach() + self._critics[index][:, :1]
            gains = None
            if found.excess is not None:
                gains = (critic[1:, None] * (landed - path[-1][:, None]).detach()).sum(0)
                loss = loss + _EXCESS * ((found.weights * found.probabilities).detach() * found.excess**2).sum() / count
            stages.append((potential.view(masses.shape), log_prob, critic[0], gains))
            aims.append(aimed)
            path = [*(path if index or self._first else []), landed[:, 0]]

        z = _paths([*(earlier[:, None] for earlier in path[:-1]), landed])
        gain = self._blurred(z, rate) if self._jumps else self._gain(z, _paths(aims))
        weights = masses.detach()
        ahead = gain.detach()
        for potential, log_prob, value, gains in reversed(stages):
            gain, ahead = gain - potential, ahead - potential.detach()
            advantage = ahead - value if gains is None else ahead - value - gains
            advantage = advantage - (weights * advantage).sum()
            loss = loss + (weights * (advantage**2 - log_prob * advantage.detach())).sum()
            ahead = ahead if gains is None else ahead - gains.detach()
        self._adam.zero_grad()
        (loss - (masses * gain).sum()).backward()
        for group, first_rate in zip(self._adam.param_groups, self._rates, strict=True):
            group["lr"] = rate * first_rate
        self._adam.step()

    def _gain(self, landed: Tensor, aimed: Tensor) -> Tensor:
        """The payoff less the starting hedge, on paths [K, n, dates, assets]."""
        if landed.requires_grad:
            # A branch of the payoff that is not taken may have no slope. That must not spoil the other paths'.
            landed.register_hook(lambda slope: slope.nan_to_num(0.0, 0.0, 0.0))
        payoff = self._problem.payoff((self._frame[0] + self._frame[1] * landed).clamp(*self._domain))
        known = self._memory.of_standard(landed.flatten(0, 1), *self._frame)
        pays = hedge_pays(self._layers, self._outputs, aimed.flatten(0, 1), known)
        return self._factor * payoff - pays.view(payoff.shape)

    def _blurred(self, z: Tensor, rate: float) -> Tensor:
        """A jump has no gradient, so the slope is a difference in a random direction, over a shrinking distance."""
        blur = _BLUR[1] + (_BLUR[0] - _BLUR[1]) * rate
        turn = _tensor(self._rng.choice([-1.0, 1.0], z.shape), self._device)
        turn[:, :, : self._first] = 0
        with torch.no_grad():
            ahead, behind = (self._gain(end, end) for end in (z + blur * turn, z - blur * turn))
        return (ahead + behind) / 2 + (ahead - behind) / (2 * blur) * (turn * (z - z.detach())).sum((2, 3))

    def _draw(self, found: Moves, levels: Tensor, is_last: bool) -> tuple[Tensor, Tensor, Tensor]:
        """Next prices [assets, K, n], their masses [K, n], and the log-probability of the draw. K = 1 till last."""
        weights, targets, probabilities = found.weights, found.targets, found.probabilities
        log_prob = torch.zeros_like(weights)
        if not is_last:
            branch = (weights.cumsum(0)[:-1] < levels[0]).sum(0, keepdim=True)
            targets, probabilities = (
                part.gather(2, branch.expand(*part.shape[:2], 1, -1)) for part in (targets, probabilities)
            )
            log_prob = weights.gather(0, branch).log()
            weights = torch.ones_like(log_prob)
        if targets.shape[1] > 1:
            turns = torch.arange(len(weights), device=self._device)[:, None] / len(weights)
            own = (probabilities.cumsum(1)[:, :-1] < ((levels[1:, None] + turns) % 1)[:, None]).sum(1, keepdim=True)
            targets, log_prob = targets.gather(1, own), log_prob + probabilities.gather(1, own).log().sum((0, 1))
        return targets[:, 0], weights / weights.shape[1], log_prob

    def _onto_atoms(self, aimed: Tensor, net: Arrays) -> Tensor:
        """Rounds at random to a neighbouring atom, without bias. The gradient passes straight through."""
        listed = [(int(name[6:]), atoms) for name, atoms in net.items() if name.startswith("atoms.")]
        if not listed:
            return aimed
        landed, levels = aimed.detach().clone(), _tensor(self._rng.random(aimed.shape), self._device)
        for asset, atoms in listed:
            right = torch.searchsorted(atoms, landed[asset].contiguous()).clamp_(max=len(atoms) - 1)
            lower, upper = atoms[(right - 1).clamp(min=0)], atoms[right]
            landed[asset] = torch.where(landed[asset] - lower > levels[asset] * (upper - lower), upper, lower)
        return landed + (aimed - aimed.detach())

    def maps(self) -> NetworkMaps:
        problem = self._problem
        nets = [
            start | {name: net[name].detach().cpu().numpy().astype(float) for name in _RATES}
            for start, net in zip(self._start, self._nets, strict=True)
        ]
        given = [{"pool": problem.dates[0].law.sample(_POOL, self._rng)}] if self._first else []
        return NetworkMaps(given + nets, problem.centre, problem.spread, self._memory)

    def potentials(self) -> dict[int, tuple[StaticBasis, Floats]]:
        """For each date that the maps must meet, its basis and the holdings, in the payoff's own units and sign."""
        return {
            self._first + index: (potential.basis, potential.holdings.cpu().numpy().astype(float) / self._factor)
            for index, potential in enumerate(self._potentials)
        }
