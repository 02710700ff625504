"""W_p between two laws, and the map that reaches it."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch
from pydantic import PrivateAttr
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.joint.laws import Cloud, JointLaw
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.spec import Progress, validate
from motbounds.spec.wasserstein import DistanceRequest, DistanceResult
from motbounds.tables import Table
from motbounds.wasserstein import exact
from motbounds.wasserstein.players import Map, Potential, play, roots
from motbounds.wasserstein.problem import prepare_distance
from motbounds.wasserstein.stored import AtomMap, LineMap, NetworkMap, TransportMap

_DRAWS, _BATCH, _STEPS = 1 << 16, 1024, 1200
_MOST_TABLE_ATOMS = 10_000


class Distance(DistanceResult):
    """A result that also holds the transport map."""

    _map: TransportMap = PrivateAttr()

    @property
    def transport_map(self) -> TransportMap:
        return self._map


class _Found(NamedTuple):
    distance: float
    transport_map: TransportMap
    marginal_error: float = 0.0
    doubt: str | None = None


def distance(
    request: DistanceRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
) -> Distance:
    """The distance for a request, as the service would give it. The arguments are those of `motbounds.price`."""
    asked = request if isinstance(request, DistanceRequest) else validate(DistanceRequest, request)
    clock = Clock(asked.solver.time_limit, progress)
    clock.advance(0.0, "checking the request")
    first, second, method, warnings = prepare_distance(asked, datasets or {})
    chosen = devices.choose(device if method == "neural" else "cpu")
    if method == "neural":
        with devices.repeatable(chosen):
            found = _by_networks(first, second, asked, chosen, clock)
    elif method == "lp":
        assert isinstance(first, Cloud) and isinstance(second, Cloud)
        row, column, mass = exact.atom_pairs(first, second, asked.p, asked.solver.time_limit)
        table = AtomMap(
            {"points": first.points, "row": row.astype(float), "targets": second.points[column], "mass": mass}
        )
        found = _Found(_norm(np.linalg.norm(first.points[row] - second.points[column], axis=1), mass, asked.p), table)
    else:
        found = _by_quantiles(first, second, asked.p)
    if not np.isfinite([found.distance, found.marginal_error]).all():
        raise MotboundsError("solver_failed", "The solve gave no finite distance. Try a lower p, or another seed.")
    result = Distance(
        distance=found.distance,
        p=asked.p,
        converged=found.doubt is None,
        marginal_error=found.marginal_error,
        method=method,
        device=str(chosen),
        seed=asked.solver.seed,
        warnings=warnings + [f"The distance did not converge: {found.doubt}"] * (found.doubt is not None),
        seconds=clock.seconds,
    )
    result._map = found.transport_map
    clock.advance(1.0, "done")
    return result


def _norm(lengths: Floats, mass: Floats, p: float) -> float:
    longest = lengths.max() or 1.0
    return float(longest * (mass @ (lengths / longest) ** p) ** (1 / p))


def _by_quantiles(first: JointLaw, second: JointLaw, p: float) -> _Found:
    x, y, mass = exact.quantile_pairs(first.assets[0], second.assets[0])
    found = _norm(np.abs(y - x), mass, p)
    tails = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1]) < 1e-15
    is_cut = _norm(np.abs(y - x), mass * ~tails, p) < (1 - 1e-4) * found
    doubt = "it rests on tails rarer than 1e-15, so it is too low. Lower p." if is_cut else None
    points, row = np.unique(x, return_inverse=True)
    if isinstance(first, Cloud) and len(points) <= _MOST_TABLE_ATOMS:
        table = AtomMap({"points": points[:, None], "row": row.astype(float), "targets": y[:, None], "mass": mass})
        return _Found(found, table, doubt=doubt)
    kept = np.unique(np.linspace(0, len(x) - 1, 8192).astype(int))
    usual = x[np.searchsorted(np.cumsum(mass), (np.arange(200) + 0.5) / 200)]
    return _Found(found, LineMap({"points": np.unique(usual)[:, None], "x": x[kept], "y": y[kept]}), doubt=doubt)


def _by_networks(
    first: JointLaw, second: JointLaw, request: DistanceRequest, device: torch.device, clock: Clock
) -> _Found:
    """min over T, max over u of E|T(x) - x|^p + E u(T(x)) - E u(y), from the affine map that matches moments."""
    rng, p = np.random.default_rng(request.solver.seed), request.p
    (root, whiten), (colour, uncolour) = roots(first.covariance), roots(second.covariance)
    unit = float(np.sqrt(np.trace(first.covariance + second.covariance) / (2 * len(root)))) or 1.0

    def tensor(array: Floats) -> Tensor:
        return torch.tensor(array, dtype=torch.float32, device=device)

    def draw(law: JointLaw, standardise: Floats) -> Tensor:
        return tensor((law.sample(_DRAWS, rng) - law.mean) @ standardise)

    back, forth, shift = tensor(root / unit), tensor(colour / unit), tensor((second.mean - first.mean) / unit)

    def costs(x: Tensor, y: Tensor) -> Tensor:
        return ((y @ forth - x @ back + shift).square().sum(dim=1) + 1e-12) ** (p / 2)

    x, y = draw(first, whiten), draw(second, uncolour)
    mapping = Map(roots(root @ second.covariance @ root)[0] @ whiten @ uncolour, rng, device)
    with torch.no_grad():
        stiffness = max(float(costs(x, mapping(x)).mean()), 0.1**p) ** (1 - 2 / p) * p * p / 4
    # In more dimensions a batch is noisier, and the damping would chase that noise.
    potential = Potential(y, 8 / np.sqrt(len(root)) * stiffness, rng)

    owed, batches = potential.means(y), x.split(_BATCH)

    def loss(rate: float) -> Tensor:
        batch = batches[rng.integers(len(batches))]
        moved = mapping(batch)
        return costs(batch, moved).mean() + potential.charge(potential.means(moved) - owed, rate)

    is_finished = play([mapping], loss, _STEPS, 3e-3, clock)
    with torch.no_grad():
        x, y, other = draw(first, whiten), draw(second, uncolour), draw(second, uncolour)
        moved = mapping(x)
        plain = float(costs(x, moved).mean())
        corrected = plain + float(potential.holdings @ (potential.means(moved) - potential.means(y)))
        error, noise = (
            unit * _sliced(points @ forth, y @ forth, rng.normal(size=(len(root), 64))) for points in (moved, other)
        )
    found, by_map = (unit * max(value, 0.0) ** (1 / p) for value in (corrected, plain))
    allowed = request.solver.tolerance * max(found, 0.1 * unit)
    doubt = None
    if not is_finished:
        doubt = "time ran out. Raise solver.time_limit."
    elif abs(found - by_map) > allowed or error > 2 * noise + 10 * allowed:
        doubt = "the map does not reach the second law closely enough. Loosen solver.tolerance; for few atoms use lp."
    arrays = mapping.arrays(centre=first.mean, whiten=whiten, colour=colour, mean=second.mean)
    return _Found(found, NetworkMap({**arrays, "points": np.unique(first.sample(256, rng), axis=0)}), error, doubt)


def _sliced(first: Tensor, second: Tensor, directions: Floats) -> float:
    """W_2 as seen along random directions, scaled so that it is exact for a shift."""
    along = first.new_tensor(directions / np.linalg.norm(directions, axis=0))
    gaps = (along.T @ first.T).sort().values - (along.T @ second.T).sort().values
    return float((gaps.square().mean() * first.shape[1]).sqrt())
