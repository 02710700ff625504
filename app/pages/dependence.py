"""How several assets move together in an extremal model."""

from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from app.pages.chart import Chart
from app.pages.figures import Model
from motbounds.arrays import Floats, Ints

_DOTS = 1500
_STILL = 1e-9  # An asset whose prices spread by less than this share of their size has no correlation.


class Correlation(NamedTuple):
    """Over the pairs of assets, on `draws` paths at one date."""

    date: str
    draws: int
    mean: float
    lowest: float
    highest: float
    of_ranks: float


def correlation(model: Model, date: int) -> Correlation | None:
    _, prices = _moving(model, date)
    if prices.shape[1] < 2:
        return None
    pairs, ranks = _pairs(prices), _pairs(rankdata(prices, axis=0))
    return Correlation(model.dates[date], len(prices), pairs.mean(), pairs.min(), pairs.max(), ranks.mean())


def scatter(model: Model, date: int) -> Chart:
    x, y = ((model.price_name(date, asset), model.span(date, asset)) for asset in (0, 1))
    chart = Chart(f"The first two assets in the {model.name}", x, y, 260)
    points, counts = np.unique(model.paths[:_DOTS, date, :2], axis=0, return_counts=True)
    chart.dots(model.side, "paths; larger is likelier", points[:, 0], points[:, 1], (counts - 1) / counts.max())
    return chart


def matrix(model: Model, date: int) -> Chart:
    assets, (moving, prices) = model.paths.shape[2], _moving(model, date)
    axis, names = ("asset", [-0.5, assets - 0.5]), [str(asset) for asset in range(assets)]
    chart = Chart(f"Correlation of each pair in the {model.name}", axis, axis, 260)
    chart.x.names = chart.y.names = names
    values = np.corrcoef(prices, rowvar=False).ravel()
    x, y = (own.ravel() for own in np.meshgrid(moving, moving))
    for style, name, rows in chart.bands(values, -1.0, 1.0):
        chart.boxes(style, name, x[rows] - 0.5, x[rows] + 0.5, y[rows] - 0.5, y[rows] + 0.5)
    return chart


def _moving(model: Model, date: int) -> tuple[Ints, Floats]:
    """The assets whose prices vary, and those prices with their far tails pulled in.

    Quotes leave a trace of probability at huge prices, and one such draw would decide a correlation.
    """
    low, high = np.transpose([model.span(date, asset) for asset in range(model.paths.shape[2])])
    moving = np.flatnonzero(high - low > _STILL * np.abs(high))
    return moving, np.clip(model.paths[:, date], low, high)[:, moving]


def _pairs(columns: Floats) -> Floats:
    return np.asarray(np.corrcoef(columns, rowvar=False))[np.triu_indices(columns.shape[1], 1)]
