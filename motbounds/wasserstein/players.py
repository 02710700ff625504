"""The two players of the primal-dual algorithm in several dimensions: maps, and a potential that judges them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.solvers.clock import Clock
from motbounds.wasserstein.stored import network

_WIDTH = 64  # Units a layer. More bend the map more finely, and slow every step.
_DIRECTIONS, _STRIKES = 24, 16  # Baskets, and calls on each. The metric grows as the square of their product.
_RIDGE = 0.001  # Calls are nearly collinear. Less ridge resolves finer errors, and amplifies noise.
_CHUNK = 4096  # Points evaluated at once, which bounds the memory used.
_LONGEST_GRADIENT = 10.0  # Clips a batch with a far outlier, which would throw the maps off.
_READINGS = 25  # Points in the history: enough for a plot, since each costs more than a step.
_DUAL_RATE = 0.02  # A faster potential meets the second law sooner, until the players cycle.
_BETAS = (0.6, 0.98)  # Shorter than is usual for Adam: momentum feeds the cycling of a saddle point.
_WARM_UP, _LAST_RATE = 30, 0.005  # Steps while Adam learns its scales; a last share of the rate low enough to settle.


def roots(covariance: Floats) -> tuple[Floats, Floats]:
    """The symmetric square root and its inverse. A flat direction is given a little width."""
    sizes, axes = np.linalg.eigh(covariance)
    sizes = np.sqrt(np.maximum(sizes, 1e-12 * (sizes.max() or 1.0)))
    return (axes * sizes) @ axes.T, (axes / sizes) @ axes.T


class Map:
    """`stored.network` between standardised coordinates, starting as the affine map given."""

    def __init__(self, affine: Floats, rng: np.random.Generator, device: torch.device) -> None:
        inputs, outputs = affine.shape
        trained = {
            "affine": affine,
            "first": rng.normal(0.0, inputs**-0.5, (inputs, _WIDTH)),
            "first_bias": rng.normal(0.0, 0.7, _WIDTH),
            "second": rng.normal(0.0, 0.6 * _WIDTH**-0.5, (_WIDTH, _WIDTH)),
            "second_bias": rng.normal(0.0, 0.3, _WIDTH),
            "last": np.zeros((_WIDTH, outputs)),
            "bias": np.zeros(outputs),
        }
        fixed = {"centre": np.zeros(inputs), "whiten": np.eye(inputs)}
        fixed |= {"colour": np.eye(outputs), "mean": np.zeros(outputs)}
        self._weights = {
            name: torch.tensor(array, dtype=torch.float32, device=device, requires_grad=name in trained)
            for name, array in (trained | fixed).items()
        }
        self.trained = [self._weights[name] for name in trained]

    def __call__(self, points: Tensor) -> Tensor:
        return network(self._weights, points)

    def arrays(self, **units: Floats) -> dict[str, Floats]:
        """The weights, with the `units` that take the network out of standardised coordinates."""
        return {name: weight.detach().cpu().double().numpy() for name, weight in self._weights.items()} | units


class Potential:
    """A network with one hidden layer, of which the last is trained: u(y) = holdings . payoffs(y).

    The payoffs are the coordinates, their products, and calls on random baskets, made about uncorrelated
    on `sample`. The multiplier that the maps face includes the damping of an augmented Lagrangian.
    """

    def __init__(self, sample: Tensor, damping: float, rng: np.random.Generator) -> None:
        dimension = sample.shape[1]
        count = 1 if dimension == 1 else max(_DIRECTIONS, dimension + 8)
        directions = np.concatenate([np.eye(dimension), rng.normal(size=(count, dimension))])[:count]
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        self._directions = sample.new_tensor(directions.T)
        strikes = _STRIKES * (4 if dimension == 1 else 1)
        scores = (np.arange(strikes)[:, None] + rng.random(count)) / strikes * 6.4 - 3.2
        ranks = torch.special.ndtr(sample.new_tensor(scores)) * (len(sample) - 1)
        quantiles = (sample @ self._directions).sort(dim=0).values.gather(0, ranks.long())
        # Half way to an even spacing, so that a gap between two modes has strikes too.
        evenly = torch.lerp(quantiles[0], quantiles[-1], torch.linspace(0, 1, strikes, device=sample.device)[:, None])
        self._strikes = (quantiles + evenly) / 2
        self._damping = damping
        self._pairs = torch.triu_indices(dimension, dimension, device=sample.device)
        rows = sample[: 1 << 14]
        payoffs = torch.cat([rows, rows[:, self._pairs[0]] * rows[:, self._pairs[1]], self._calls(rows).flatten(1)], 1)
        covariance = torch.cov(payoffs.double().T)
        self._metric = torch.linalg.inv(covariance + _RIDGE * torch.eye(len(covariance), device=sample.device)).float()
        self.holdings = torch.zeros_like(payoffs[0])

    def _calls(self, points: Tensor) -> Tensor:
        return ((points @ self._directions)[:, None] - self._strikes).relu()

    def means(self, points: Tensor) -> Tensor:
        if len(points) > _CHUNK:
            return torch.stack([self.means(part) * len(part) for part in points.split(_CHUNK)]).sum(0) / len(points)
        products = (points.T @ points / len(points))[self._pairs[0], self._pairs[1]]
        return torch.cat([points.mean(dim=0), products, self._calls(points).mean(dim=0).flatten()])

    def charge(self, error: Tensor, rate: float) -> Tensor:
        """What the maps pay for this error in the payoffs' means, after the potential's own step.

        The damping also punishes a batch's noise, so batches must be evenly spread, not independent draws.
        """
        pull = self._damping * (self._metric @ error.detach())
        self.holdings = self.holdings + _DUAL_RATE * rate * pull
        return (self.holdings + pull) @ error


def play(
    maps: Sequence[Map],
    loss: Callable[[float], Tensor],
    watch: Callable[[], float],
    steps: int,
    first_rate: float,
    clock: Clock,
) -> tuple[bool, list[tuple[int, float]]]:
    """Adam steps down `loss`, which is told the rate's share of its first value.

    Returns whether they finished in time, and what `watch` read at some of them.
    """
    history: list[tuple[int, float]] = []
    adam = torch.optim.Adam([weight for each in maps for weight in each.trained], betas=_BETAS, fused=True)
    for step in range(steps):
        if step % 20 == 0:
            clock.advance(0.05 + 0.85 * step / steps, "training")
            if clock.past_deadline():
                return False, history
        if step % (steps // _READINGS) == 0 or step in (10, 20, steps - 1):
            with torch.no_grad():
                reading = watch()
            if math.isfinite(reading):
                history.append((step, reading))
        rate = min((step + 1) / _WARM_UP, _LAST_RATE + (1 + math.cos(math.pi * step / steps)) / 2)
        adam.param_groups[0]["lr"] = first_rate * rate
        descend(adam, loss, rate)
    return True, history


def descend(adam: torch.optim.Adam, loss: Callable[[float], Tensor], rate: float) -> None:
    """One step. Nothing in it waits for the device."""
    adam.zero_grad()
    loss(rate).backward()
    torch.nn.utils.clip_grad_norm_(adam.param_groups[0]["params"], _LONGEST_GRADIENT)
    adam.step()
