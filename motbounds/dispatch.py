"""The library's front door: sends each request, and each stored solution, to the code for its shape.

Importing this module does not import torch. Solving does.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from motbounds.extremal import Extremal
from motbounds.joint import plan
from motbounds.joint.extremal import JointExtremal, is_joint_file
from motbounds.joint.inputs import read_paths, refuse_outside
from motbounds.joint.pieces.two_dates import table_pays
from motbounds.problem import prepare
from motbounds.spec import BoundsRequest, Progress, SideName, parse_request
from motbounds.spec.joint import HedgePays
from motbounds.tables import Table

if TYPE_CHECKING:
    from motbounds.joint.pricing import JointPricing
    from motbounds.pricing import Pricing

AnyExtremal = Extremal | JointExtremal


def check(request: BoundsRequest, datasets: Mapping[str, Table]) -> None:
    """Raises `MotboundsError` for all that is wrong with a request and can be seen without solving it."""
    (plan.prepare if request.is_joint() else prepare)(request, datasets)


def preload() -> None:
    """Imports all that a solve needs, and runs no tensor operation, so a process may fork afterwards."""
    for name in ("motbounds.pricing", "motbounds.joint.pricing", "scipy.stats", "torch._dynamo"):
        import_module(name)


def load_extremal(data: bytes) -> AnyExtremal:
    """A solved side from its `to_bytes`."""
    return JointExtremal.from_bytes(data) if is_joint_file(data) else Extremal.from_bytes(data)


def evaluate_hedge(extremal: AnyExtremal, paths: Any) -> HedgePays:
    """What a side's hedge pays at the last date on each path. `paths` has the shape that `extremal.paths` gives."""
    if isinstance(extremal, JointExtremal):
        return extremal.pays(paths)
    hedge, read = extremal.hedge(), read_paths(paths, 2, 1)
    refuse_outside(read, np.array(hedge.domain)[:, None], "paths")
    return HedgePays(pays=table_pays(hedge, read).tolist())


def price(
    request: BoundsRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    warm_start: Mapping[SideName, AnyExtremal] | None = None,
) -> "Pricing | JointPricing":
    """The bounds for a request, as the service would give them. Raises `MotboundsError` for a wrong one.

    `datasets` holds the tables that marginals name. `progress` is called several times a second, and an
    exception from it aborts the solve. `warm_start` holds sides of an earlier result to start from, as the
    service finds them for `solver.warm_start`.
    """
    from motbounds import pricing
    from motbounds.joint import pricing as joint

    request = parse_request(request)
    usable = {side: earlier for side, earlier in (warm_start or {}).items() if isinstance(earlier, Extremal)}
    result: Pricing | JointPricing
    if request.is_joint():
        result, usable = joint.price(request, datasets or {}, device, progress), {}
    else:
        result = pricing.price(request, datasets=datasets, device=device, progress=progress, warm_start=usable or None)
    if warm_start and not usable:
        result.warnings.append("Warm starts are for one asset and two dates, so this solve started cold.")
    return result
