"""W_p between two laws, and the map that reaches it."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import PrivateAttr

from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.laws.joint import Cloud, JointLaw
from motbounds.solvers import device as devices
from motbounds.solvers.clock import Clock
from motbounds.spec import Progress, validate
from motbounds.spec.wasserstein import DistanceRequest, DistanceResult
from motbounds.tables import Table
from motbounds.wasserstein import exact
from motbounds.wasserstein.networks import Estimate, by_networks
from motbounds.wasserstein.problem import prepare_distance
from motbounds.wasserstein.stored import AtomMap, LineMap, TransportMap

_MOST_TABLE_ATOMS = 10_000  # Beyond it the map is stored as a thinned curve, which is smaller but not exact.
_RARE, _RARE_SHARE = 1e-15, 1e-4  # If tails this rare add this share, those beyond the grid matter too.


class Distance(DistanceResult):
    """A result that also holds the transport map."""

    _map: TransportMap = PrivateAttr()

    @property
    def transport_map(self) -> TransportMap:
        return self._map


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
            found = by_networks(first, second, asked, chosen, clock)
    elif method == "lp":
        assert isinstance(first, Cloud) and isinstance(second, Cloud)
        row, column, mass = exact.atom_pairs(first, second, asked.p, asked.solver.time_limit)
        table = _table(first.points, row, second.points[column], mass)
        found = Estimate(_norm(np.linalg.norm(first.points[row] - second.points[column], axis=1), mass, asked.p), table)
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
        history=list(found.history),
    )
    result._map = found.transport_map
    clock.advance(1.0, "done")
    return result


def _table(points: Floats, row: Ints, targets: Floats, mass: Floats) -> AtomMap:
    return AtomMap({"points": points, "row": row.astype(float), "targets": targets, "mass": mass})


def _norm(lengths: Floats, mass: Floats, p: float) -> float:
    longest = lengths.max() or 1.0
    return float(longest * (mass @ (lengths / longest) ** p) ** (1 / p))


def _by_quantiles(first: JointLaw, second: JointLaw, p: float) -> Estimate:
    x, y, mass = exact.quantile_pairs(first.assets[0], second.assets[0])
    found = _norm(np.abs(y - x), mass, p)
    tails = np.minimum(np.cumsum(mass), np.cumsum(mass[::-1])[::-1]) < _RARE
    is_cut = _norm(np.abs(y - x), mass * ~tails, p) < (1 - _RARE_SHARE) * found
    doubt = f"it rests on tails rarer than {_RARE:g}, so it is too low. Lower p." if is_cut else None
    points, row = np.unique(x, return_inverse=True)
    if isinstance(first, Cloud) and len(points) <= _MOST_TABLE_ATOMS:
        return Estimate(found, _table(points[:, None], row, y[:, None], mass), doubt=doubt)
    kept = np.unique(np.linspace(0, len(x) - 1, 8192).astype(int))
    usual = x[np.searchsorted(np.cumsum(mass), (np.arange(200) + 0.5) / 200)]
    return Estimate(found, LineMap({"points": np.unique(usual)[:, None], "x": x[kept], "y": y[kept]}), doubt=doubt)
