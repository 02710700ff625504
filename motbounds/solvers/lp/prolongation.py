"""Prolongation: a coarse grid's solution as a start on a finer one."""

import numpy as np
from scipy.interpolate import Akima1DInterpolator

from motbounds.arrays import Floats, Ints, cell_of
from motbounds.solvers.lp.pairs import GOLDEN, Grid, SparsePlan

_DRAWS = 6  # Pairs for each row and each knot. More saves rounds of cutting planes, and makes each slower.


def smoothly(knots: Floats, values: Floats, points: Floats) -> Floats:
    """Akima's spline follows a smooth potential to higher order, and does not ring beside a kink."""
    if len(knots) < 3:
        return np.interp(points, knots, values)
    return Akima1DInterpolator(knots, values)(points)


def prolonged(plan: SparsePlan, grid: Grid) -> Ints:
    """The pairs of a finer grid that lie where a coarser plan puts mass.

    They are drawn evenly by mass, for each row and for each knot, since a plan is dense wherever many
    couplings are optimal.
    """
    rows, knots = np.arange(len(grid.x)), np.arange(len(grid.knots))
    picked = _draw(plan.x[plan.row], plan.target, plan.mass, grid.x)
    target = plan.target[picked] + plan.drift[picked] * (grid.x[:, None] - plan.x[plan.row[picked]])
    forward = grid.pairs_near(np.repeat(rows, _DRAWS), target.ravel(), 1)
    source = plan.x[plan.row[_draw(plan.target, plan.x[plan.row], plan.mass, grid.knots)]]
    row = np.clip(np.searchsorted(grid.x, source)[..., None] + np.arange(-1, 2), 0, len(rows) - 1)
    return np.concatenate([forward, (row * grid.columns + knots[:, None, None]).ravel()])


def _draw(key: Floats, other: Floats, mass: Floats, points: Floats) -> Ints:
    """For each point, `_DRAWS` entries by mass, from those whose `key` lies next to the point."""
    order = np.lexsort((other, key))
    keys, starts, group = np.unique(key[order], return_index=True, return_inverse=True)
    shares = mass[order] / np.add.reduceat(mass[order], starts)[group]
    left, across = cell_of(keys, points)
    turn = (np.arange(len(points))[:, None] * GOLDEN) % 1
    draws = np.arange(_DRAWS)
    chosen = left[:, None] + (((draws * GOLDEN + 3 * turn) % 1) < across[:, None])
    found = np.searchsorted(np.cumsum(shares), chosen + 0.001 + 0.998 * (draws + turn) / _DRAWS)
    return order[np.minimum(found, len(order) - 1)]
