"""A result as a matplotlib figure: a row for each side, with its extremal model and its hedge."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from motbounds.arrays import Floats
from motbounds.notebook.display import side_text
from motbounds.notebook.holdings import Holdings, holdings, usual_range
from motbounds.notebook.positions import StaticPosition, static_positions, summed
from motbounds.solution.solution import Solution
from motbounds.spec import Side, SideName

_DRAWS = 2000
_PATHS_SHOWN = 60
_TAIL = 0.002  # Of the model's prices, left out at each end: a hedge's domain is far wider than they are.
_FAINTEST = 1e-3  # A branch less likely than this would stretch the axes and leave no mark.
_MOST_NAMED = 8  # Curves in a legend.
_MOST_DATES_TICKED = 12
_PANEL_INCHES = (4.2, 3.5)


def draw(sides: Mapping[SideName, tuple[Side, Solution]], days: Sequence[str] = ()) -> Figure:
    """`days` are a term sheet's dates of a path, which need not be those of its payoff."""
    rows = [_panels(side, solution) for side, solution in sides.values()]
    size = _PANEL_INCHES[0] * max(map(len, rows)), _PANEL_INCHES[1] * len(rows)
    figure = pyplot.figure(figsize=size, layout="constrained")
    parts = figure.subfigures(len(rows), squeeze=False)[:, 0]
    for part, panels, (name, (side, _)) in zip(parts, rows, sides.items(), strict=True):
        part.suptitle(f"{name.capitalize()} bound: {side_text(side)}", fontweight="bold", fontsize="medium")
        for axes, panel in zip(part.subplots(1, len(panels), squeeze=False)[0], panels, strict=True):
            panel(axes)
            axes.spines[["top", "right"]].set_visible(False)
    if days:
        figure.supxlabel(f"Here s1 to s{len(days)} are the path_dates, {days[0]} to {days[-1]}.", fontsize="small")
    return figure


def _panels(side: Side, solution: Solution) -> list[Callable[[Axes], None]]:
    paths, positions = np.atleast_3d(solution.paths_array(_DRAWS)), static_positions(solution)
    dates, assets = paths.shape[1:]
    single = summed(positions)
    joint = [position for position in positions if len(position.assets) > 1]
    panels: list[tuple[object, Callable[[Axes], None]]] = [
        (assets > 1, partial(_dependence, paths)),
        (dates > 2, partial(_paths, paths)),
        (dates > 1, partial(_maps, solution, paths) if solution.two_dates else partial(_last_step, paths)),
        (single, partial(_static, single, paths)),
        (joint, partial(_joint_static, joint)),
        (solution.two_dates, partial(_delta, solution, paths)),
    ]
    if held := holdings(solution, paths, side.guarantee != "conditional"):
        panels.append((True, partial(_holdings, held, paths)))
    return [panel for applies, panel in panels if applies] or [partial(_paths, paths)]


def _name(date: int, asset: int, paths: Floats) -> str:
    return f"s{date + 1}" + f"[{asset}]" * (paths.shape[2] > 1)


def _maps(solution: Solution, paths: Floats, axes: Axes) -> None:
    maps = solution.maps()
    targets, weights = np.array(maps.targets), np.array(maps.weights)
    points = np.broadcast_to(np.c_[maps.points], weights.shape)
    is_taken = (weights > _FAINTEST) & _among(points, paths[:, 0]) & _among(targets, paths[:, 1])
    area = 16 if len(points) > 100 else 60
    axes.scatter(points[is_taken], targets[is_taken], area * weights[is_taken], linewidths=0)
    axes.set(title="Likely maps, with area for probability", xlabel="s1", ylabel="s2")


def _among(prices: Floats, drawn: Floats) -> np.ndarray:
    """Within the range that was drawn: quotes leave a trace of probability at huge prices."""
    margin = 1e-9 * np.abs(drawn).max()
    return (prices >= drawn.min() - margin) & (prices <= drawn.max() + margin)


def _cloud(x: Floats, y: Floats, axes: Axes) -> None:
    """Draws that coincide, as those of atoms do, make one larger dot."""
    points, counts = np.unique(np.c_[x, y], axis=0, return_counts=True)
    axes.scatter(points[:, 0], points[:, 1], 5 * np.sqrt(counts), alpha=0.5, linewidths=0)


def _last_step(paths: Floats, axes: Axes) -> None:
    last = paths.shape[1] - 1
    _cloud(paths[:, last - 1, 0], paths[:, last, 0], axes)
    axes.set(title="The model's last step", xlabel=_name(last - 1, 0, paths), ylabel=_name(last, 0, paths))


def _dependence(paths: Floats, axes: Axes) -> None:
    last = paths.shape[1] - 1
    _cloud(paths[:, last, 0], paths[:, last, 1], axes)
    axes.set(title="The first two assets", xlabel=_name(last, 0, paths), ylabel=_name(last, 1, paths))


def _paths(paths: Floats, axes: Axes) -> None:
    dates = np.arange(1, paths.shape[1] + 1)
    axes.plot(dates, paths[:_PATHS_SHOWN, :, 0].T, color="C0", alpha=0.35, linewidth=0.8)
    axes.set_xticks(dates[:: -(-len(dates) // _MOST_DATES_TICKED)])
    axes.set(title="Paths of the model", xlabel="date", ylabel="price" + " of asset 0" * (paths.shape[2] > 1))


def _likely(knots: Floats, values: Floats, prices: Floats) -> tuple[Floats, Floats]:
    """The part of a polyline where the model's `prices` fall."""
    low, high = np.quantile(prices, [_TAIL, 1 - _TAIL])
    shown = np.unique(np.clip(knots, low, high))
    return shown, np.interp(shown, knots, values)


def _static(positions: list[StaticPosition], paths: Floats, axes: Axes) -> None:
    for date, (asset,), knots, values in [position for position in positions if position.values.any()] or positions:
        x, y = _likely(knots, values, paths[:, date, asset])
        axes.plot(x, y, marker="o" if len(x) < 12 else "", label=_name(date, asset, paths))
    if len(axes.lines) <= _MOST_NAMED:
        axes.legend(frameon=False)
    axes.set(title="Static positions", xlabel="price", ylabel="pays")


def _joint_static(positions: list[StaticPosition], axes: Axes) -> None:
    date, assets, prices, values = positions[-1]
    dots = axes.scatter(prices[:, 0], prices[:, 1], 12 if len(values) > 100 else 60, values, linewidths=0)
    axes.figure.colorbar(dots, ax=axes, label="pays")
    x, y = (f"s{date + 1}[{asset}]" for asset in assets[:2])
    axes.set(title="The last static position", xlabel=x, ylabel=y)


def _holdings(held: Holdings, paths: Floats, axes: Axes) -> None:
    """A colour for each case or, where the delta reads a second number, for the delta in the commonest case."""
    cases, several = held.by_case(), paths.shape[2] > 1
    low, high = usual_range(held.deltas)
    axes.set(title=f"Delta{' in asset 0' * several} after date {held.date + 1}", xlabel=_name(held.date, 0, paths))
    if held.second is None:
        for rows in cases[:_MOST_NAMED]:
            axes.scatter(held.prices[rows], held.deltas[rows], 8, linewidths=0, label=f"case {held.cases[rows[0]]}")
        axes.set(ylabel="units held")
        if len(cases) > 1:
            axes.legend(frameon=False)
        return
    rows = held.live_case()
    dots = axes.scatter(held.prices[rows], held.second[rows], 12, held.deltas[rows], vmin=low, vmax=high, linewidths=0)
    axes.figure.colorbar(dots, ax=axes, label="units held" + f", in case {held.cases[rows[0]]}" * (len(cases) > 1))
    axes.set(ylabel=_name(held.date, 1, paths) if several else "memory: the running number")


def _delta(solution: Solution, paths: Floats, axes: Axes) -> None:
    assert solution.two_dates
    position = solution.two_dates.position
    x, y = _likely(position.x, position.delta, paths[:, 0, 0])
    axes.plot(x, y, marker="o" if len(x) < 12 else "")
    axes.set(title="Delta", xlabel="s1", ylabel="units held")
