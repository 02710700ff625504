"""The desk's simulated paths, made a martingale where only sampling error keeps them from being one.

At each step the drift, as a function of the price before it, is estimated by least squares and taken out. This is
Duan and Simonato's empirical martingale simulation, with a piecewise-linear drift in place of their constant one.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.problem.joint_order import STANDARD_ERRORS
from motbounds.problem.marginals import reading
from motbounds.spec.desk import ModelPaths
from motbounds.spec.marginals import Samples
from motbounds.spec.result import Repair
from motbounds.tables import Table

_MOST_KNOTS, _PATHS_A_KNOT = 8, 500  # More knots follow a drift more closely, but each is one more noisy estimate.
_CHANCE = 1e-6  # Of calling a true martingale's drift real, over all its steps.
_ROUNDING = 1e-12  # As a share of the price: a drift that arithmetic alone explains.


class Simulation(NamedTuple):
    """`paths` [n, dates] are repaired, and `stated` are as they came."""

    paths: Floats
    stated: Floats
    forwards: list[float] | None
    repairs: list[Repair]
    warnings: list[str]

    def marginals(self) -> dict[str, Samples]:
        forwards: Sequence[float | None] = self.forwards or [None] * self.paths.shape[1]
        return {
            f"/model/dates/{date}": Samples.model_construct(type="samples", values=prices.tolist(), forward=forward)
            for date, (prices, forward) in enumerate(zip(self.paths.T, forwards, strict=True))
        }


def simulation_of(model: ModelPaths, datasets: Mapping[str, Table], martingale: bool) -> Simulation:
    stated, warnings = np.array(model.values), list[str]()
    if model.dataset is not None:
        with reading(model.dataset, datasets, "/model") as (table, warnings):
            stated, _ = table.vectors(model.columns or [])
    if len(stated) < 2 or np.abs(stated).max() > 1e30:
        raise MotboundsError("invalid_request", "model needs two paths or more, with prices below 1e30.", "/model")
    if not martingale:
        return Simulation(stated, stated, model.forwards, [], warnings)
    forwards = np.array(model.forwards or np.ones(stated.shape[1]))
    deflated = stated / forwards
    _check_means(deflated, model.forwards)
    repaired, drifting = _without_drift(deflated, 1.0 if model.forwards else float(deflated[:, 0].mean()))
    paths = np.where(repaired == deflated, stated, repaired * forwards)
    repairs = [
        Repair(kind="mean", marginal=t, size=move) for t, move in enumerate((paths - stated).mean(axis=0)) if move
    ]
    sizes = np.sqrt(((paths - stated) ** 2).mean(axis=0))
    repairs += [Repair(kind="martingale", marginal=date, size=size) for date, size in enumerate(sizes) if size]
    if sizes.any():
        warnings.append(
            "The paths of model were repaired for sampling error, to make them a martingale. Prices moved by at most "
            f"{sizes.max():.3g} in root mean square, at date {sizes.argmax() + 1} of {len(sizes)}. See repairs."
        )
    if drifting:
        warnings.append(
            f"The paths of model are no martingale: after date {drifting[0]} their drift depends on the price by more "
            "than sampling error explains. Only their means were repaired there, so the mark may lie outside."
        )
    return Simulation(paths, stated, model.forwards, repairs, warnings)


def _check_means(deflated: Floats, forwards: list[float] | None) -> None:
    gains = deflated - (1.0 if forwards else deflated[:, :1])
    errors = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
    allowed = STANDARD_ERRORS * errors + 1e3 * _ROUNDING * np.abs(deflated).max()
    for date in np.flatnonzero(np.abs(gains.mean(axis=0)) > allowed)[:1]:
        unit = forwards[date] if forwards else 1.0
        wanted = f"their forward of {unit:.8g}" if forwards else f"the first date's {deflated[:, 0].mean():.8g}"
        raise MotboundsError(
            "not_convex_order",
            f"The paths of model average {unit * deflated[:, date].mean():.8g} at date {date + 1}, too far from "
            f"{wanted} for a standard error of {unit * errors[date]:.3g}. "
            + ("Check the forwards and the columns." if forwards else "If the asset drifts, give model.forwards."),
            f"/model/forwards/{date}" if forwards else "/model/forwards",
        )


def _without_drift(stated: Floats, mean: float) -> tuple[Floats, list[int]]:
    """The paths repaired, and the dates after which the drift is too large to be sampling error.

    Prices that are never negative are scaled, and others shifted. A correction carries over to the later dates.
    """
    paths, drifting, is_positive = stated.copy(), [], bool(stated.min() >= 0)
    for date in range(paths.shape[1]):
        before = paths[:, date - 1] if date else np.full(len(paths), mean)
        moves, hats = paths[:, date] - before, _hats(before)
        moments = hats.T @ moves
        if np.abs(moments).max() <= _ROUNDING * np.abs(paths[:, date]).sum():
            continue
        unit = paths[:, date] if is_positive else np.ones(len(paths))
        drift = hats @ np.linalg.lstsq((hats.T * unit) @ hats, moments)[0]
        statistic = moments @ np.linalg.lstsq((hats.T * moves**2) @ hats, moments)[0]
        is_real = hats.shape[1] > 1 and chdtrc(hats.shape[1], statistic) < _CHANCE / paths.shape[1]
        drifting += [date] * bool(is_real)
        if is_real or (is_positive and drift.max() >= 1):
            drift = np.full(len(paths), moves.sum() / unit.sum())
        paths[:, date:] -= drift[:, None] * (paths[:, date:] if is_positive else 1.0)
    return paths, drifting


def _hats(prices: Floats) -> Floats:
    """[n, knots]: piecewise-linear functions that sum to 1, with knots at quantiles of the prices."""
    count = int(np.clip(len(prices) // _PATHS_A_KNOT, 1, _MOST_KNOTS))
    knots = np.unique(np.quantile(prices, np.linspace(0.0, 1.0, count)))
    return np.stack([np.interp(prices, knots, peak) for peak in np.eye(len(knots))], axis=1)
