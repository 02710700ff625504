"""`motbounds doctor`: a small problem for each solver that uses the device, on the CPU and then on the GPU."""

import platform
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import torch

from motbounds import MotboundsError, __version__
from motbounds.pricing import preload, price
from motbounds.solvers import device as devices
from motbounds.solvers import gpu
from motbounds.wasserstein.distance import distance
from motbounds.wasserstein.generator import train_generator

_TOLERANCE = 0.05  # Loose, so that the examination takes minutes at most. A broken kernel errs by far more.
_GENERATORS_APART = 0.25  # Of the distance between two samples of the data, which is itself that noisy.
_ROW = "{:<24}{:>8}{:>8}{:>10}  {}"


class Reading(NamedTuple):
    """Two converged readings of one case agree if their `values` are within the sum of their `errors`."""

    values: list[float]
    error: float
    converged: bool
    device: str


class Case(NamedTuple):
    name: str
    solve: Callable[[Mapping[str, Any], str], Reading]
    request: Mapping[str, Any]


def _bounds(request: Mapping[str, Any], device: str) -> Reading:
    result = price(request, device=device)
    sides = [side for side in (result.lower, result.upper) if side is not None]
    values = [float(number) for side in sides for number in (side.value, side.hedge_cost) if number is not None]
    error = request["solver"]["tolerance"] * result.scale
    return Reading(values, error, all(side.converged for side in sides), result.device)


def _distance(request: Mapping[str, Any], device: str) -> Reading:
    result = distance(request, device=device)
    return Reading([result.distance], _TOLERANCE * result.distance, result.converged, result.device)


def _generator(request: Mapping[str, Any], device: str) -> Reading:
    result = train_generator(request, device=device)
    return Reading([result.distance], _GENERATORS_APART * result.baseline_distance, result.converged, result.device)


def _law(maturity: float, volatility: float | list[float] = 0.2) -> dict[str, Any]:
    forward = [100] * len(volatility) if isinstance(volatility, list) else 100
    return {"type": "lognormal", "forward": forward, "volatility": volatility, "maturity": maturity}


def _pricing(name: str, method: str, payoff: str = "abs(s2 - s1)", marginals: Any = None, **options: Any) -> Case:
    solver = {"method": method, "tolerance": _TOLERANCE, **options}
    return Case(name, _bounds, {"payoff": payoff, "marginals": marginals or [_law(1.0), _law(1.5)], "solver": solver})


_ATOMS = [
    {"type": "discrete", "points": np.linspace(100 - 10 * n, 100 + 10 * n, 2 * n + 1).tolist()} for n in (1, 2, 3)
]
_ASSETS = [{"type": "per_asset", "assets": [_law(1.0, volatility) for volatility in (0.15, 0.3)]}]
CASES = (
    _pricing("neural", "neural"),
    _pricing("neural, on atoms", "neural", "max(s1, s2, s3) - s3", _ATOMS),
    _pricing("neural, two assets", "neural", "max(s1[0] * s1[1] / 100 - 100, 0)", _ASSETS),
    _pricing("neural, three dates", "neural", "max(s1, s2, s3) - s3", [_law(years) for years in (0.5, 1.0, 1.5)]),
    _pricing("lp", "lp"),
    _pricing("sinkhorn", "sinkhorn"),
    _pricing("entropic", "entropic"),
    _pricing("penalty", "penalty"),
    Case("distance", _distance, {"marginals": [_law(1.0, [0.2, 0.2]), _law(1.0, [0.3, 0.4])]}),
    Case("generator", _generator, {"marginal": _law(1.0, [0.2, 0.2])}),
)


def examine(name: str, say: Callable[[str], None]) -> bool:
    """Whether every case passed. With no GPU, they run on the CPU alone. A GPU that cannot start raises."""
    build = f"for CUDA {torch.version.cuda}" if torch.version.cuda else "without CUDA"
    say(f"motbounds {__version__}, Python {platform.python_version()}, PyTorch {torch.__version__} {build}")
    if name == "auto":
        name = "cuda:0" if torch.cuda.device_count() else "cpu"
    device = devices.choose(name)
    if device.type == "cuda":
        place = "there" if gpu.is_fast_in_double(device) else "on the CPU, since it is slow in double precision"
        say(f"The GPU {gpu.describe(device)} took a trial step. Linear programs run {place}.")
    else:
        say(f"No GPU is used, so this checks the CPU alone. {gpu.NEEDS}")
    preload()  # So that no case is charged for imports.
    say(_ROW.format("Method", "CPU s", "GPU s", "Speed-up", "Verdict"))
    passed = [_check(case, name, say) for case in CASES]
    say("Every method passed." if all(passed) else f"{passed.count(False)} of {len(passed)} failed.")
    return all(passed)


def _check(case: Case, device: str, say: Callable[[str], None]) -> bool:
    readings, seconds, fault = [], [], None
    for place in dict.fromkeys(("cpu", device)):
        began = time.perf_counter()
        try:
            readings.append(case.solve(case.request, place))
        except Exception as error:  # One method's failure must not hide the others'.
            detail = error.detail if isinstance(error, MotboundsError) else f"{type(error).__name__}: {error}"
            fault = f"on {place}, {detail.strip().splitlines()[0]}"
            break
        seconds.append(time.perf_counter() - began)
        if not readings[-1].converged:
            fault = f"it did not converge on {place}"
            break
    verdict = "converged"
    if not fault and len(readings) == 2:
        host, other = readings
        apart = float(np.abs(np.subtract(host.values, other.values)).max())
        if not apart <= host.error + other.error:
            fault = f"the devices differ by {apart:.3g}, where {host.error + other.error:.3g} is allowed"
        verdict = "kept on the CPU" if other.device == "cpu" else "agrees"
    cells = [f"{each:.1f}" for each in seconds] + ["-"] * (2 - len(seconds))
    speed_up = f"{seconds[0] / seconds[1]:.2f}" if len(seconds) == 2 and verdict == "agrees" and not fault else "-"
    say(_ROW.format(case.name, *cells, speed_up, f"FAILED: {fault}" if fault else verdict))
    return not fault
