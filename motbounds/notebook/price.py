"""`motbounds.price`: a whole request, or a payoff with marginals and keywords."""

from collections.abc import Callable, Mapping
from typing import Any

from motbounds import pricing
from motbounds.errors import MotboundsError
from motbounds.notebook.arguments import request_of, tables_of
from motbounds.notebook.result import Result
from motbounds.solution.solution import Solution
from motbounds.spec import BoundsRequest, Progress, SideName


def price(
    request: Any = None,
    marginals: Any = None,
    *,
    datasets: Mapping[str, Any] | None = None,
    device: str = "auto",
    progress: Callable[[Progress], None] | None = None,
    warm_start: Mapping[SideName, Solution] | Result | None = None,
    **fields: Any,
) -> Result:
    """The lowest and highest price of a payoff, each with its hedge. Raises `MotboundsError` for wrong input.

        price("abs(s2 - s1)", [Lognormal(100, 0.2, 1.0), Lognormal(100, 0.2, 1.5)], method="lp")
        price({"payoff": ..., "marginals": [...], "solver": {...}})

    The first argument is a payoff, or a whole request as the service takes it. Beside a payoff, each marginal is an
    object such as `Lognormal`, a dict, a frozen SciPy distribution or an array of samples. Other keywords are fields
    of the request, such as `sides`, or of its solver, such as `method`, `tolerance`, `seed` and `time_limit`.

    `datasets` holds the tables or pandas frames that marginals name. `progress` is called several times a second, and
    an exception from it aborts the solve. `warm_start` is an earlier result to start from, or its `extremal(side)` by
    side.
    """
    warnings: list[str] = []
    datasets = tables_of(datasets or {})
    if marginals is not None or fields or isinstance(request, str):
        is_whole = isinstance(request, BoundsRequest) or (isinstance(request, Mapping) and "payoff" in request)
        if is_whole or (request is not None and "payoff" in fields):
            detail = "Give either a whole request alone, or one payoff with marginals and keywords."
            raise MotboundsError("invalid_request", detail)
        request, datasets, warnings = request_of({"payoff": request, "marginals": marginals, **fields}, datasets)
    if isinstance(warm_start, Result):
        warm_start = {name: warm_start.extremal(name) for name in warm_start.sides}
    priced = pricing.price(request, datasets=datasets, device=device, progress=progress, warm_start=warm_start)
    priced.warnings.extend(warnings)
    return Result.of(priced)
