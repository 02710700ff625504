"""The charts of a hedge over several dates or assets: its static positions, and its delta."""

import numpy as np

from app.pages.chart import Chart, at_least
from app.pages.figures import LEAST_SPAN, Model, thinned
from motbounds.notebook.holdings import Holdings, usual_range
from motbounds.notebook.positions import StaticPosition, summed

_MOST_SERIES = 6  # As many as have a colour.
_MOST_POINTS = 200


def static(model: Model, positions: list[StaticPosition], scale: float) -> list[Chart]:
    """Those in single assets, where the model's prices fall. There is no chart if the hedge has none."""
    held = [position for position in summed(positions) if np.any(position.values)]
    curves = []
    for date, (asset,), knots, values in (held[index] for index in thinned(np.arange(len(held)), _MOST_SERIES)):
        x = thinned(np.unique(np.clip(knots, *model.span(date, asset))), _MOST_POINTS)
        curves.append((model.price_name(date, asset), x, np.interp(x, knots, values)))
    if not curves:
        return []
    some = f", {len(curves)} of {len(held)}" if len(held) > len(curves) else ""
    across, up = (np.concatenate([curve[index] for curve in curves]) for index in (1, 2))
    chart = Chart(
        f"The {model.side} hedge: static positions{some}", ("price", across), ("pays", at_least(up, LEAST_SPAN * scale))
    )
    for index, (name, x, y) in enumerate(curves):
        (chart.line if len(x) > 1 else chart.dots)(f"series{index}", name, x, y)
    return [chart]


def delta(model: Model, held: Holdings, scale: float) -> Chart:
    """A colour for each case, or, where the delta reads a second number, for each range of deltas."""
    several, cases = model.paths.shape[2] > 1, held.by_case()
    title = f"The {model.side} hedge: delta{' in asset 0' * several} after {model.dates[held.date]}"
    price = model.price_name(held.date), model.span(held.date)
    least = LEAST_SPAN * scale / (float(np.ptp(model.span(-1))) or 1.0)
    if held.second is None:
        ends = at_least(usual_range(held.deltas), least)
        chart = Chart(title, price, ("units of the asset", ends), 260)
        for index, rows in enumerate(cases[:_MOST_SERIES]):
            name = f"case {held.cases[rows[0]]}" if len(cases) > 1 else "delta"
            chart.dots(f"series{index}", name, held.prices[rows], held.deltas[rows], 0.6, len(held.deltas))
        return chart
    rows = held.live_case()
    x, y, deltas = held.prices[rows], held.second[rows], held.deltas[rows]
    second = model.price_name(held.date, 1) if several else "memory: the running number"
    title += f", in case {held.cases[rows[0]]}" * (len(cases) > 1)
    chart = Chart(title, price, (second, np.quantile(y, [0.005, 0.995])), 260)
    for style, name, own in chart.bands(deltas, *at_least(usual_range(deltas), least)):
        chart.dots(style, name, x[own], y[own], 0.8, len(held.deltas))
    return chart
