"""The saddle-point problem and the Arrow-Hurwicz step, for both sides at once.

    min over u, max over T of   E[cost(x, T(x)) - u(T(x))] + E[u(y)] - damping * |error in option prices|^2 / 2

The damping is an augmented Lagrangian's. It leaves the saddle point alone, and without it the steps diverge.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.payoffs.breaks import moving_breaks
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.network import NetworkKernel, room_in
from motbounds.solvers.clock import falling_rate
from motbounds.solvers.lp.warm_start import WarmStart, stretched
from motbounds.solvers.neural import basis as bases
from motbounds.solvers.neural.maps import FreeMaps, Maps, MartingaleMaps
from motbounds.solvers.neural.network import Network
from motbounds.solvers.neural.pace import pace_for
from motbounds.solvers.neural.potential import Potential

_POINTS_PER_CELL = 3  # Fewer let the maps overfit between hat units; more slow every step.
_MOST_NODES = 400  # Hat units on a discrete first date: one an atom, until that makes a step too slow.
_PRICE_KNOTS = 513  # Of the stored table from a coordinate to a second price: its size against its smoothness.
_LAST_RATE = 0.01  # As a share of the first: low enough to settle, yet still correcting.
_BLUR, _JUMP_BLUR, _LAST_BLUR = 0.1, 0.4, 0.003  # In units of an output. Wider finds far jumps, but biases targets.
_LIGHT_ATOM = 0.005  # An atom with less mass need not spread, so the law counts as continuous.
_BRANCHES_PER_MASS, _MOST_TARGETS = 40, 8000  # How finely a heavy atom spreads, against the cost of a step.


@dataclass(frozen=True)
class NetworkSize:
    """A training run: its steps, the cells of the maps' and the potential's networks, and the moves each way."""

    steps: int
    cells: int
    options: int
    branches: int
    maps: int | None = None  # The caller's own choice, which overrides `branches`.


class TwoDateGame:
    def __init__(
        self,
        transport: Transport,
        signs: Sequence[float],
        size: NetworkSize,
        rng: np.random.Generator,
        device: torch.device,
        warm_starts: Sequence[WarmStart] = (),
    ) -> None:
        """`signs` has 1 for an upper bound and -1 for a lower. `warm_starts` is empty or has one for each."""
        self.transport = transport
        self._pace = pace_for(transport)
        basis = bases.build(transport, size.options, self._pace.borrowed)
        self._nodes, x = _points(transport, size.cells)
        p = transport.first.law.weights(x)
        self._prices = transport.second.transform.price(np.linspace(0.0, 1.0, _PRICE_KNOTS))

        count, branches = len(basis.widths), _branches(transport, size, p)
        if transport.martingale:
            reach = np.interp(self._nodes, basis.strikes[:count], basis.reach[:count])
            start = MartingaleMaps.start(branches, reach, transport.second.law.std)
        else:
            start = FreeMaps.start(branches, len(self._nodes))
        self._size, self._start = size, start
        coordinates = np.interp(x, self._nodes, np.linspace(0.0, 1.0, len(self._nodes)))
        self.network = Network(start + _learnt(warm_starts, "maps", len(signs), start.shape), coordinates, rng, device)
        tensor = self.network.tensor
        self._x, self._p, self._signs = tensor(x), tensor(p), tensor(np.array(signs))
        self._atoms = None if transport.second.atoms is None else tensor(transport.second.atoms)
        self._maps: Maps = (
            MartingaleMaps(self._x, tensor(room_in(transport.components, x)))
            if transport.martingale
            else FreeMaps(tensor(self._prices))
        )
        # A payoff that is flat beside a moving jump gives a map no hint of it, unless slopes are taken from afar.
        # At a jump that stands still the potential has a digital, and wide slopes would only blur the marginal.
        self._blur = _JUMP_BLUR if transport.martingale and _has_moving_jump(transport, self._nodes) else _BLUR
        options = len(basis.strikes)
        ranks = np.argsort(np.argsort(basis.strikes, kind="stable"))
        learnt = _learnt(warm_starts, "potential", len(signs), (1, options))
        dual = Network(learnt, ranks / max(options - 1, 1), rng, device)
        # Measuring gains from the training points themselves cancels the quadrature's error.
        self.potential = Potential(basis, dual, self._signs, basis.options.worth(x, p) * transport.martingale)

    @torch.inference_mode()
    def step(self, progress: float) -> None:
        """One step of each player, `progress` of the way through a run. Nothing in it waits for the device."""
        pace = self._pace
        rate = falling_rate(progress, _LAST_RATE)
        damping = pace.damping[0] * (pace.damping[1] / pace.damping[0]) ** progress
        targets, probabilities, speed = self._maps.place(self.network())
        ends, length, upper = self._either_side(targets, (_LAST_BLUR + self._blur * rate**1.5) * speed)
        masses = probabilities * self._p
        masses = torch.stack([masses * (1 - upper), masses * upper], dim=1)
        potential = self.potential.step(
            ends.flatten(1), masses.flatten(1), rate * pace.rate, damping, pace.last_leak**progress
        )
        cost = self._signs[:, None, None, None] * self.transport.cost(self._x, ends)
        low, high = (cost - potential.view(ends.shape)).unbind(1)
        rise = high - low
        gradient = self._maps.gradient(low + upper * rise, rise / length)
        self.network.ascend(gradient * self._p, rate * self._maps.rate)

    def corrected_step(self, progress: float) -> None:
        """The paper's predictor-corrector: the step is taken again, with the gradients from where it led."""
        with self.network.anchored(), self.potential.network.anchored():
            self.step(progress)
            self.step(progress)

    def _either_side(self, targets: Tensor, blur: Tensor) -> tuple[Tensor, Tensor, Tensor | float]:
        """Two prices that stand in for each target, the distance between them, and the upper one's share.

        They are the atoms around it, or else `blur` to each side. Differences across them give a slope even
        at a jump, where the true gradient is zero and would let a map fall off the edge.
        """
        second = self.transport.second
        if self._atoms is None:
            ends = torch.stack([targets - blur, targets + blur], dim=1).clamp_(second.low, second.high)
            return ends, 2 * blur + 1e-300, 0.5
        last = len(self._atoms) - 1
        right = torch.searchsorted(self._atoms, targets).clamp_(min(1, last), last)
        ends = self._atoms.take(torch.stack([(right - 1).clamp_(min=0), right], dim=1))
        length = ends[:, 1] - ends[:, 0] + 1e-300
        return ends, length, ((targets - ends[:, 0]) / length).clamp_(0.0, 1.0)

    def warm_start(self, side: int) -> WarmStart:
        """What training added to each network's start. The starts themselves move with the market."""
        return {
            "size": np.array([self._size.cells, self._size.options, self._size.branches], dtype=float),
            "maps": self.network.at_knots(side) - self._start,
            "potential": self.potential.network.at_knots(side),
        }

    def kernel(self, side: int) -> NetworkKernel:
        hidden, output, local = self.network.arrays(side)
        transport, atoms = self.transport, self.transport.second.atoms
        return NetworkKernel(
            hidden=hidden,
            output=output,
            local=local,
            nodes=self._nodes,
            prices=self._prices,
            components=transport.components,
            atoms=np.zeros(0) if atoms is None else atoms,
            martingale=np.array(transport.martingale),
        )


def _learnt(warm_starts: Sequence[WarmStart], name: str, sides: int, shape: tuple[int, ...]) -> Floats:
    """What each side had learnt. A side whose network had another number of maps starts afresh."""
    learnt = np.zeros((sides, *shape))
    for side, warm_start in enumerate(warm_starts):
        if len(warm_start[name]) == shape[0]:
            learnt[side] = stretched(warm_start[name], shape[1])
    return learnt


def _has_moving_jump(transport: Transport, x: Floats) -> bool:
    if transport.second.atoms is not None:
        return False  # Slopes are then taken between atoms, whatever the payoff.
    breaks = moving_breaks(transport.cost, x, transport.second.grid(_PRICE_KNOTS))
    return bool(np.any(breaks.is_jump & (breaks.slope != 0)))


def _points(transport: Transport, cells: int) -> tuple[Floats, Floats]:
    """The first prices at which the maps' network has its hat units, and those on which it is trained."""
    first, extra = transport.first, transport.landmarks[0]
    if first.atoms is not None:
        nodes = first.grid(_MOST_NODES)
        return nodes, first.atoms if len(first.atoms) <= _POINTS_PER_CELL * _MOST_NODES else nodes
    if not transport.martingale:
        # The edge of a bounded law may have to map onto a whole tail.
        scores = np.arange(2.0, 4.6, 0.25)
        tails = first.law.at_score(np.append(scores, -scores))
        extra = np.append(extra, tails[np.minimum(tails - first.low, first.high - tails) < 0.1 * first.law.std])
    nodes = first.grid(cells, extra)
    rank = np.linspace(0, len(nodes) - 1, _POINTS_PER_CELL * (len(nodes) - 1) + 1)
    return nodes, np.interp(rank, np.arange(len(nodes)), nodes)


def _branches(transport: Transport, size: NetworkSize, p: Floats) -> int:
    """One map is enough for a twisted cost. A heavy atom needs many, since it must spread by itself."""
    if size.maps is not None:
        return max(size.maps // 2, 1) if transport.martingale else size.maps
    law = transport.first.law
    kinks = law.landmarks()
    heaviest = float(np.max(law.tail(kinks, -1) - law.tail(np.nextafter(kinks, -np.inf), -1), initial=0.0))
    is_atomless = transport.first.atoms is None and heaviest < _LIGHT_ATOM
    if is_atomless and transport.martingale and transport.martingale_twist:
        # One move each way is optimal. The spare ones only help training to find it.
        return max(size.branches - 2, 1)
    if is_atomless and not transport.martingale and transport.is_twisted:
        return 1
    needed = min(_BRANCHES_PER_MASS * size.branches * heaviest, _MOST_TARGETS / len(p))
    if transport.second.atoms is not None:
        needed = min(needed, len(transport.second.atoms))
    return max(size.branches, int(needed)) * (1 if transport.martingale else 2)
