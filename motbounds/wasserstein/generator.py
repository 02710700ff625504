"""A map from a standard normal to data, trained to minimise the Wasserstein distance between them."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import torch
from pydantic import PrivateAttr
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist
from scipy.special import ndtri, softmax
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws.joint import even_levels
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.spec import Progress, validate
from motbounds.spec.wasserstein import GeneratorRequest, GeneratorResult
from motbounds.tables import Table
from motbounds.wasserstein.exact import between_samples
from motbounds.wasserstein.players import Map, Potential, play, roots
from motbounds.wasserstein.problem import prepare_rows
from motbounds.wasserstein.stored import Generator, generate, log_density

_BATCH, _STEPS, _RATE = 512, 2000, 1e-2  # A closer fit against the time that it takes.
_HELD_OUT, _MOST_HELD_OUT = 0.25, 10_000  # Rows that judge the fit and set alarms, and so are lost to training.
_SLICES, _SLICED = 24, 2.0  # Lines, and the weight of distances along them. More would drown the potential.
_RAYS, _STRAIGHT = 32, 0.05  # Rays, and the weight of their bending. More would straighten real curves too.
_CLOUD, _REFITS = 8192, 5  # Samples kept, and steps of EM: a smoother density against size and time.
_NEIGHBOURS, _TOO_FEW = 12, 0.35  # A sample with under this share of its due of real neighbours is on a thread.
_COMPARED, _COMPARISONS = 400, 24  # Matching rows takes cubic time, so many small matchings are averaged.
_CLOSE = 1.5  # Times the distance between two samples of the data, which is the least that a generator can expect.
_DAMPING = 0.3  # Lighter than for a distance, since the sliced term already steadies the steps.


class TrainedGenerator(GeneratorResult):
    """A result that also holds the generator, with its `sample` and `score`."""

    _generator: Generator = PrivateAttr()

    @property
    def generator(self) -> Generator:
        return self._generator


def train_generator(
    request: GeneratorRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
) -> TrainedGenerator:
    """A generator for a request, as the service would train it. The arguments are those of `motbounds.price`."""
    asked = request if isinstance(request, GeneratorRequest) else validate(GeneratorRequest, request)
    clock, rng = Clock(asked.solver.time_limit, progress), np.random.default_rng([asked.solver.seed, 1])
    clock.advance(0.0, "checking the request")
    rows, warnings = prepare_rows(asked, datasets or {})
    held_out, rows = np.split(rows, [min(round(_HELD_OUT * len(rows)), _MOST_HELD_OUT)])
    latent, chosen = asked.latent_dim or rows.shape[1], devices.choose(device)
    with devices.repeatable(chosen):
        arrays, is_finished, history = _train(rows, latent, rng, chosen, clock)
    cloud = generate(arrays, rng.normal(size=(_CLOUD, latent)))
    if not np.isfinite(cloud).all():
        raise MotboundsError("solver_failed", "Training diverged. Try another solver.seed.")

    clock.advance(0.9, "judging held-out rows")
    noise = _fit_noise(rows[:1536], cloud, arrays["colour"])
    count, distances = min(len(held_out), _COMPARED), []
    for _ in range(_COMPARISONS):
        real = rng.choice(held_out, count, replace=False)
        distances.append([between_samples(real, rng.choice(other, count, replace=False)) for other in (cloud, rows)])
    found, baseline = np.mean(distances, axis=0).tolist()
    cloud = _without_threads(cloud, rows[:_CLOUD], noise, rng)
    if not is_finished:
        warnings.append("The generator did not converge: time ran out. Raise solver.time_limit.")
    elif found > _CLOSE * baseline:
        warnings.append(
            "The generator did not converge: its samples lie far from the data. Raise latent_dim, or try another seed."
        )
    result = TrainedGenerator(
        dimension=rows.shape[1],
        latent_dim=latent,
        rows=len(rows),
        held_out_rows=len(held_out),
        distance=found,
        baseline_distance=baseline,
        converged=is_finished and found <= _CLOSE * baseline,
        device=str(chosen),
        seed=asked.solver.seed,
        warnings=warnings,
        seconds=clock.seconds,
        history=history,
    )
    scores = -log_density(held_out, cloud, noise)
    result._generator = Generator({**arrays, "cloud": cloud, "noise": noise, "held_out": scores})
    clock.advance(1.0, "done")
    return result


def _train(
    rows: Floats, latent: int, rng: np.random.Generator, device: torch.device, clock: Clock
) -> tuple[dict[str, Floats], bool, list[tuple[int, float]]]:
    """min over G and T, max over u of E|T(x) - x|^2 + E u(G(z)) - E u(T(x)), with each column scaled to unit size.

    T carries the data onto the generator's law, so its cost is their distance. G starts on the principal axes.
    """
    mean, spread = rows.mean(axis=0), rows.std(axis=0)
    scaled = (rows - mean) / spread
    sizes, axes = np.linalg.eigh(np.atleast_2d(np.cov(scaled.T)))
    data = torch.tensor(scaled, dtype=torch.float32, device=device)
    generator = Map((axes * np.sqrt(np.maximum(sizes, 0.0))).T[::-1][:latent].copy(), rng, device)
    transport, potential = Map(np.eye(len(mean)), rng, device), Potential(data, _DAMPING, rng)

    noise = data.new_tensor(ndtri(even_levels(128 * _BATCH, latent, rng))).split(_BATCH)
    prices = potential.means(data)
    directions = rng.normal(size=(_SLICES, len(mean)))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    levels = (np.arange(_BATCH) + 0.5) / _BATCH
    slices = data.new_tensor(directions)
    quantiles = data.new_tensor(np.quantile(directions @ scaled.T, levels, axis=1).T)
    radii = latent**0.5 + torch.linspace(-0.2, 0.8, _RAYS, device=device)[:, None]
    further = data.new_tensor([0.0, 1.0, 2.0])[:, None, None]

    def loss(rate: float) -> Tensor:
        x = data[devices.send(rng.integers(len(data), size=_BATCH // 2), device)]
        drawn = noise[rng.integers(len(noise))]
        rays = drawn[:_RAYS] / drawn[:_RAYS].norm(dim=1, keepdim=True)
        outer = rays * (radii + rng.random() + further)
        made, near, middle, far = generator(torch.cat([drawn, *outer])).split([_BATCH, _RAYS, _RAYS, _RAYS])
        # Where draws are rare nothing else stops the map from folding back, and a stress would land among the data.
        moved, bend = transport(x), (near - 2 * middle + far).norm(dim=1).mean()
        # Only what T changes is read from the batch, so that the batch's own noise cancels.
        error = potential.means(made) - (prices + potential.means(moved) - potential.means(x))
        # Distances along lines steady the early steps, and empty the space between modes, which option prices
        # barely see.
        sliced = ((slices @ made.T).sort().values - quantiles).abs().mean()
        cost = (moved - x).square().sum(dim=1).mean()
        return cost + potential.charge(error, rate) + _SLICED * sliced + _STRAIGHT * bend

    def so_far() -> float:
        made = generator(noise[0][: len(rows)]).cpu().numpy() * spread + mean
        return between_samples(rows[: len(made)], made) if np.isfinite(made).all() else np.nan

    is_finished, history = play([generator, transport], loss, so_far, _STEPS, _RATE, clock)
    return generator.arrays(colour=np.diag(spread), mean=mean), is_finished, history


def _without_threads(cloud: Floats, rows: Floats, noise: Floats, rng: np.random.Generator) -> Floats:
    """A continuous map must leave a thread of samples between two modes. Real rows are far or too few near those."""
    samples, real = cloud @ noise, rows @ noise
    blurred = samples + rng.normal(size=samples.shape)
    rank = round(_NEIGHBOURS * len(samples) / len(real))
    nearest, found = [], []
    for part in np.array_split(samples, 16):
        reach = np.partition(cdist(part, blurred), rank, axis=1)[:, [rank]]
        distances = cdist(part, real)
        nearest.append(distances.min(axis=1))
        found.append((distances <= reach).sum(axis=1))
    apart, count = np.concatenate(nearest), np.concatenate(found)
    is_near = apart <= max(np.sqrt(rows.shape[1]) + 1, np.median(apart))
    return cloud[is_near & (count >= _TOO_FEW * min(_NEIGHBOURS, np.median(count)))]


def _fit_noise(rows: Floats, cloud: Floats, colour: Floats) -> Floats:
    """The matrix that whitens the normal noise under which real rows are likeliest.

    It starts in the shape of the rows' misses from their nearest samples, and takes a few steps of EM. The noise
    gives a density to a generator of lower dimension than its data, and smooths one known only through samples.
    """
    unit = np.linalg.inv(colour)
    misses = (rows - cloud[KDTree(cloud @ unit).query(rows @ unit)[1]]) @ unit
    shape = misses.T @ misses / len(misses)
    whiten = unit @ roots(shape + (0.05 * np.trace(shape) / len(shape) + 1e-10) * np.eye(len(shape)))[1]
    whiten = max((whiten / size for size in (1.0, 2.0, 4.0)), key=lambda w: log_density(rows, cloud, w).mean())
    for _ in range(_REFITS):
        real, samples = ((points - cloud.mean(axis=0)) @ whiten for points in (rows, cloud))
        shares = softmax(-cdist(real, samples, "sqeuclidean") / 2, axis=1)
        mixed = real.T @ (shares @ samples)
        spread = (real.T @ real - mixed - mixed.T + (samples.T * shares.sum(axis=0)) @ samples) / len(rows)
        whiten = whiten @ roots(spread + 0.01 * np.eye(len(spread)))[1]
    # Alarms are set on the strangest rows, which often lie beyond an end of the samples, where this noise is thin.
    sizes, axes = np.linalg.eigh(np.linalg.inv(colour @ whiten @ whiten.T @ colour))
    rounder = [unit @ axes / np.sqrt(np.maximum(sizes, share * sizes.max())) for share in (0.0, 0.3, 0.6, 1.0)]
    return max(rounder, key=lambda w: _fit(log_density(rows, cloud, w)))


def _fit(densities: Floats) -> float:
    """The mean log density, with extra weight on the strangest 2% of rows, where alarms are set."""
    return float(densities.mean() + 0.3 * np.sort(densities)[: 1 + len(densities) // 50].mean())
