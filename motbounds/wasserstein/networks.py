"""The primal-dual algorithm for a distance: one map against a potential."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.laws.joint import JointLaw
from motbounds.solvers.clock import Clock
from motbounds.spec.wasserstein import DistanceRequest
from motbounds.wasserstein.players import Map, Potential, play, roots
from motbounds.wasserstein.stored import NetworkMap, TransportMap

_DRAWS, _BATCH, _STEPS, _RATE = 1 << 17, 2048, 1000, 3e-3  # Less noise in the distance against the time that it takes.
_WATCHED = 4096  # Draws behind each reading of the history, which is only plotted.
_NEAR = 0.1  # In deviations. A shorter distance is scaled as if it were this, or its tolerance would vanish.
_DAMPING = 8  # In one dimension. In more a batch is noisier, and as much damping would chase that noise.
_NOISES, _TOLERANCES = 2, 10  # The miss allowed in the second law, which is looser than the distance's own error.


class Estimate(NamedTuple):
    distance: float
    transport_map: TransportMap
    marginal_error: float = 0.0
    doubt: str | None = None
    history: tuple[tuple[int, float], ...] = ()


def by_networks(
    first: JointLaw, second: JointLaw, asked: DistanceRequest, device: torch.device, clock: Clock, is_cold: bool = False
) -> Estimate:
    """min over T, max over u of E|T(x) - x|^p + E u(T(x)) - E u(y).

    T starts as the affine map that matches moments or, if it `is_cold`, as a mere shift.
    """
    rng, p = np.random.default_rng(asked.solver.seed), asked.p
    (root, whiten), (colour, uncolour) = roots(first.covariance), roots(second.covariance)
    unit = float(np.sqrt(np.trace(first.covariance + second.covariance) / (2 * len(root)))) or 1.0
    tensor = partial(torch.tensor, dtype=torch.float32, device=device)

    def draw(law: JointLaw, standardise: Floats) -> Tensor:
        return tensor((law.sample(_DRAWS, rng) - law.mean) @ standardise)

    back, forth, shift = tensor(root / unit), tensor(colour / unit), tensor((second.mean - first.mean) / unit)

    def costs(x: Tensor, y: Tensor) -> Tensor:
        return ((y @ forth - x @ back + shift).square().sum(dim=1) + 1e-12) ** (p / 2)

    x, y = draw(first, whiten), draw(second, uncolour)
    affine = roots(root @ second.covariance @ root)[0] @ whiten @ uncolour
    mapping = Map(root @ uncolour if is_cold else affine, rng, device)
    stiffness = max(float(costs(x, x @ tensor(affine)).mean()), _NEAR**p) ** (1 - 2 / p) * p * p / 4
    potential = Potential(y, _DAMPING / np.sqrt(len(root)) * stiffness, rng)

    prices, batches = potential.means(y), x.split(_BATCH)

    def loss(rate: float) -> Tensor:
        batch = batches[rng.integers(len(batches))]
        moved = mapping(batch)
        return costs(batch, moved).mean() + potential.charge(potential.means(moved) - prices, rate)

    def so_far() -> float:
        return unit * float(costs(x[:_WATCHED], mapping(x[:_WATCHED])).mean()) ** (1 / p)

    is_finished, history = play([mapping], loss, so_far, _STEPS, _RATE, clock)
    with torch.no_grad():
        x, y, other = draw(first, whiten), draw(second, uncolour), draw(second, uncolour)
        moved = mapping(x)
        plain = float(costs(x, moved).mean())
        corrected = plain + float(potential.holdings @ (potential.means(moved) - potential.means(y)))
        error, noise = (
            unit * _sliced(points @ forth, y @ forth, rng.normal(size=(len(root), 64))) for points in (moved, other)
        )
    found, by_map = (unit * max(value, 0.0) ** (1 / p) for value in (corrected, plain))
    allowed = asked.solver.tolerance * max(found, _NEAR * unit)
    doubt = None
    if not is_finished:
        doubt = "time ran out. Raise solver.time_limit."
    elif abs(found - by_map) > allowed or error > _NOISES * noise + _TOLERANCES * allowed:
        doubt = "the map does not reach the second law closely enough. Loosen solver.tolerance; for few atoms use lp."
    arrays = mapping.arrays(centre=first.mean, whiten=whiten, colour=colour, mean=second.mean)
    arrays["points"] = np.unique(first.sample(256, rng), axis=0)
    return Estimate(found, NetworkMap(arrays), error, doubt, tuple(history))


def _sliced(first: Tensor, second: Tensor, directions: Floats) -> float:
    """W_2 as seen along random directions, scaled so that it is exact for a shift."""
    along = first.new_tensor(directions / np.linalg.norm(directions, axis=0))
    gaps = (along.T @ first.T).sort().values - (along.T @ second.T).sort().values
    return float((gaps.square().mean() * first.shape[1]).sqrt())
