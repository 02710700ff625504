"""The library's front door: sends each request, and each stored solution, to the code for its shape.

Importing this module does not import torch. Solving does.
"""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.extremal import Extremal
from motbounds.joint.inputs import read_paths, refuse_outside
from motbounds.joint.two_dates import table_pays
from motbounds.problem import prepare
from motbounds.spec import BoundsRequest, Progress, SideName, parse_request
from motbounds.spec.joint import HedgePays
from motbounds.tables import Table

if TYPE_CHECKING:
    from motbounds.pricing import Pricing

AnyExtremal = Extremal


def check(request: BoundsRequest, datasets: Mapping[str, Table]) -> None:
    """Raises `MotboundsError` for all that is wrong with a request and can be seen without solving it."""
    if request.is_joint():
        raise MotboundsError("invalid_request", "Give one asset and two dates.", "/marginals")
    prepare(request, datasets)


def preload() -> None:
    """Imports all that a solve needs, and runs no tensor operation, so a process may fork afterwards."""
    import_module("motbounds.pricing")


def load_extremal(data: bytes) -> Extremal:
    """A solved side from its `to_bytes`."""
    return Extremal.from_bytes(data)


def evaluate_hedge(extremal: AnyExtremal, paths: Any) -> HedgePays:
    """What a side's hedge pays at the last date on each path. `paths` has the shape that `extremal.paths` gives."""
    hedge, read = extremal.hedge(), read_paths(paths, 2, 1)
    refuse_outside(read, np.array(hedge.domain)[:, None], "paths")
    return HedgePays(pays=table_pays(hedge, read).tolist())


def price(
    request: BoundsRequest | Mapping[str, Any],
    *,
    datasets: Mapping[str, Table] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    warm_start: Mapping[SideName, Extremal] | None = None,
) -> "Pricing":
    """The bounds for a request, as the service would give them. Raises `MotboundsError` for a wrong one.

    `datasets` holds the tables that marginals name. `progress` is called several times a second, and an
    exception from it aborts the solve. `warm_start` holds sides of an earlier result to start from, as the
    service finds them for `solver.warm_start`.
    """
    from motbounds import pricing

    if parse_request(request).is_joint():
        check(parse_request(request), {})
    return pricing.price(
        parse_request(request), datasets=datasets, device=device, progress=progress, warm_start=warm_start
    )
