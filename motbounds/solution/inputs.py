"""A caller's points and paths, as decoded JSON or arrays, into checked arrays."""

from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError


def numbers(data: Any, field: str, form: str) -> Floats:
    """Nested lists of finite numbers, all of one shape. `form` says what is wanted, for a refusal."""
    try:
        if isinstance(data, np.ndarray) and data.dtype.kind in "fiu":  # Its type vouches for every cell.
            cells, is_numeric = np.asarray(data), not np.ma.is_masked(data)
        else:
            cells = np.array(data, dtype=object)
            is_numeric = all(_is_number(kind) for kind in set(map(type, cells.ravel())))
        values = cells.astype(float) if is_numeric and cells.ndim else np.array(np.nan)
    except (ValueError, OverflowError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise wrong_shape(field, form)
    return values


def _is_number(kind: type) -> bool:
    return issubclass(kind, int | float | np.integer | np.floating) and kind is not bool


def wrong_shape(field: str, form: str) -> MotboundsError:
    return MotboundsError("invalid_request", f"{field} must be a list of {form}, in finite numbers.", f"/{field}")


def read_paths(data: Any, dates: int, assets: int) -> Floats:
    """[paths, dates, assets]."""
    form = f"paths, each with {dates} " + ("prices" if assets == 1 else f"lists of {assets} prices")
    paths = numbers(data, "paths", form)
    if len(paths) and paths.shape[1:] != (dates, assets) and not (assets == 1 and paths.shape[1:] == (dates,)):
        raise wrong_shape("paths", form)
    return paths.reshape(len(paths), dates, assets)


def refuse_outside(paths: Floats, domain: Floats, field: str) -> None:
    """`domain` is [dates, assets, 2]; the paths may stop before its last date."""
    low, high = np.moveaxis(domain[: paths.shape[1]], -1, 0)
    rounding = 1e-9 * (np.abs(low) + np.abs(high))
    for index, date, asset in np.argwhere((paths < low - rounding) | (paths > high + rounding))[:1]:
        name = f"s{date + 1}" + (f"[{asset}]" if paths.shape[2] > 1 else "")
        raise MotboundsError(
            "invalid_request",
            f"{field}/{index} has {name} = {paths[index, date, asset]:.10g}, outside the domain that was solved. "
            f"Give prices from {low[date, asset]:.10g} to {high[date, asset]:.10g} there.",
            f"/{field}/{index}",
        )
