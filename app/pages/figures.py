"""The report's charts, drawn from a job's stored sides as any user of the API could draw them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from app.pages.chart import Chart, at_least
from motbounds.arrays import Floats
from motbounds.laws.law import Law
from motbounds.spec import Hedge, Maps

_BINS = 40
_TAIL = 0.002
_GRID = 110
_MOST_POINTS = 250
_MOST_ASSETS = 2
_PATHS_SHOWN = 40
_MOST_STEPS = 4000  # Of all the paths in one chart.
LEAST_SPAN = 0.01  # Of an axis in money, as a share of the result's scale.
_LEAST_WEIGHT = 0.005
# Shares of the result's scale, widest first, so that the tighter are drawn on top.
_SLACKS = (1.0, 0.3, 0.1, 0.03, 0.01)


class Model(NamedTuple):
    """One side's extremal model. `paths` has the shape (count, dates, assets), and `dates` has their names."""

    side: str
    name: str
    paths: Floats
    dates: Sequence[str]

    def span(self, date: int, asset: int = 0) -> Floats:
        return np.quantile(self.paths[:, date, asset], [_TAIL, 1 - _TAIL], method="inverted_cdf")

    def price_name(self, date: int, asset: int = 0) -> str:
        name, several = self.dates[date], self.paths.shape[2] > 1
        if name.startswith("s"):  # As the payoff writes it. A term sheet's dates are days.
            return name + f"[{asset}]" * several
        return f"asset {asset} on {name}" if several else f"price on {name}"


def marginals(models: Sequence[Model], dates: Sequence[int], laws: Mapping[int, Law]) -> list[Chart]:
    """Histograms of the price on `dates` under the models and, for those in `laws`, as given."""
    charts = []
    for date, asset in product(dates, range(min(models[0].paths.shape[2], _MOST_ASSETS))):
        low, high = models[0].span(date, asset)
        # An irrational margin keeps a round atom off a bin's edge, where rounding would choose its bin.
        margin = (high - low or abs(high) or 1.0) / _BINS
        edges = np.linspace(low - margin / np.e, high + margin / np.pi, _BINS + 1)
        drawn = [np.histogram(model.paths[:, date, asset], edges)[0] / len(model.paths) for model in models]
        given = [np.diff(laws[date].tail(edges, -1))] if date in laws else []
        price = models[0].price_name(date, asset)
        chart = Chart(f"Law of {price}", (price, edges), ("chance of each bin", [0, np.max(drawn + given)]), 170)
        for chances in given:
            chart.boxes("given", "as given", edges[:-1], edges[1:], 0, chances)
        for model, chances in zip(models, drawn, strict=True):
            chart.line(model.side, model.name, np.repeat(edges, 2)[1:-1], np.repeat(chances, 2))
        charts.append(chart)
    return charts


def maps(model: Model, table: Maps) -> Chart:
    x, y = ((model.price_name(date), model.span(date)) for date in (0, 1))
    chart = Chart(f"Maps of the {model.name}", x, y, 260)
    ends = [chart.x.low, chart.x.high]
    chart.line("guide", "no move", ends, ends)
    rows = thinned(np.arange(len(table.points)), _MOST_POINTS)
    points, targets, weights = (np.array(part)[rows] for part in (table.points, table.targets, table.weights))
    likely = weights >= _LEAST_WEIGHT
    starts = np.broadcast_to(points[:, None], targets.shape)
    chart.dots(model.side, "a target; larger is likelier", starts[likely], targets[likely], weights[likely])
    return chart


def paths(model: Model) -> Chart:
    _, dates, assets = model.paths.shape
    shown, steps = model.paths[: min(_PATHS_SHOWN, _MOST_STEPS // dates), :, 0], np.arange(dates)
    chart = Chart(f"Paths of the {model.name}", ("date", steps), ("price" + " of asset 0" * (assets > 1), shown))
    chart.x.names = model.dates
    for path in shown:
        chart.line(f"{model.side} thin", "a path", steps, path)
    return chart


def positions(model: Model, hedge: Hedge) -> list[Chart]:
    legs = {
        f"The {model.side} hedge: static claims": [
            ("first", f"on {model.dates[0]}", 0, hedge.static[0]),
            ("second", f"on {model.dates[1]}", 1, hedge.static[1]),
        ],
        f"The {model.side} hedge: delta": [("first", "held from the first date", 0, hedge.delta[0])],
    }
    charts = []
    for (title, parts), unit in zip(legs.items(), ("pays", "units of the asset"), strict=True):
        curves = []
        for style, name, date, line in parts:
            x = _axis(model, hedge, date, _MOST_POINTS)
            curves.append((style, name, date, x, np.interp(x, line.knots, line.values)))
        across, up = (np.concatenate([curve[index] for curve in curves]) for index in (3, 4))
        chart = Chart(title, ("price", across), (unit, up), 170)
        for style, name, date, x, y in curves:
            (chart.dots if hedge.on_atoms[date] else chart.line)(style, name, x, y)
        charts.append(chart)
    return charts


def tightness(model: Model, hedge: Hedge, slack: Callable[[Floats], Floats]) -> Chart:
    """Shades where the hedge nearly meets the payoff. `slack` is their gap on paths, as a share of the scale."""
    x, y = (_axis(model, hedge, date, _GRID) for date in (0, 1))
    gaps = slack(np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)).reshape(len(x), len(y))
    chart = Chart(f"Where the {model.side} hedge is tight", (model.price_name(0), x), (model.price_name(1), y), 260)
    (left, right), (low, high) = _cells(x, chart.x.high - chart.x.low), _cells(y, chart.y.high - chart.y.low)
    for shade, limit in enumerate(_SLACKS):
        within = gaps <= limit
        if hedge.on_atoms[1]:
            column, first = np.nonzero(within)
            last = first
        else:
            # One box for each run of cells up a column keeps the page small.
            changes = np.diff(within.astype(int), axis=1, prepend=0, append=0)
            (column, first), last = np.nonzero(changes > 0), np.nonzero(changes < 0)[1] - 1
        name = f"within {limit:.0%}" if shade == 0 else f"{limit:.0%}"
        chart.boxes(f"{model.side} shade{shade}", name, left[column], right[column], low[first], high[last])
    chart.dots("ink", "the model's paths", model.paths[:300, 0, 0], model.paths[:300, 1, 0], 0.0)
    return chart


def cover(model: Model, payoff: Floats, pays: Floats, own: int, unit: float) -> list[Chart]:
    """A hedge on paths, of which the first `own` are the model's: against the payoff, and its slack in `unit`s."""
    ends = at_least(np.quantile(payoff, [_TAIL, 1 - _TAIL]), LEAST_SPAN * abs(unit))
    reach = np.append(ends, np.quantile(pays, [0.05, 0.95]))
    scatter = Chart(f"What the {model.side} hedge pays", ("payoff", ends), ("hedge", reach), 260)
    scatter.line("guide", "the payoff", ends, ends)
    if len(pays) > own:
        scatter.dots("ink", "other paths", payoff[own:], pays[own:], 0.0)
    scatter.dots(model.side, "the model's paths", payoff[:own], pays[:own], 0.0)
    slack, shares = np.sort((pays - payoff)[:own] / unit), np.linspace(0, 1, own)
    across = "slack, as a share of the scale", [min(slack[0], 0.0), max(slack[own * 19 // 20], 0.01)]
    tight = Chart(f"How tight the {model.side} hedge is", across, ("share of paths", shares), 170)
    tight.line(model.side, "the model's paths with at most that slack", slack, shares)
    return [scatter, tight]


def _axis(model: Model, hedge: Hedge, date: int, count: int) -> Floats:
    """Prices at which the hedge is meant to hold."""
    if hedge.on_atoms[date]:
        return thinned(np.array(hedge.static[date].knots), count)
    low, high = np.clip(model.span(date), *hedge.domain[date])
    return np.unique(np.linspace(low, high, count))


def _cells(points: Floats, extent: float) -> tuple[Floats, Floats]:
    """Each point's cell reaches halfway to its neighbours, but stays small around a lone atom."""
    reach = np.minimum(np.diff(points, prepend=-np.inf, append=np.inf) / 2, extent / 50)
    reach[[0, -1]] = reach[[1, -2]] if len(points) > 1 else extent / 50
    return points - reach[:-1], points + reach[1:]


def thinned(values: np.ndarray, most: int) -> np.ndarray:
    return values[np.unique(np.linspace(0, len(values) - 1, min(most, len(values))).round().astype(int))]
