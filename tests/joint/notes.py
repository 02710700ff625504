"""An autocallable's bounds by one sparse linear program, which shares no code with the project."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests.cases import SIDES
from tests.oracle import call_prices


def autocallable_bounds(asked, cells):
    """For laws with a forward of 1. The variables are each date's mass of live notes and two local times.

    One law follows another in convex order if their difference is the second difference of a local time.
    """
    note, dates = asked["payoff"], len(asked["marginals"])
    levels = np.array([1.0, note["protection"]])
    grid = np.exp(np.sinh(np.linspace(-2.55, 2.55, cells)) / 3.2)
    grid = np.unique([*grid[np.abs(grid[:, None] - levels).min(axis=1) > 1e-3], *levels, *(levels - 1e-5)])
    count, steps = len(grid), sparse.eye(len(grid) - 1, len(grid), 1) - sparse.eye(len(grid) - 1, len(grid))
    spread = (-steps.T @ sparse.diags(1 / np.diff(grid)) @ steps).tocsc()[:, 1:-1]
    slopes = [np.diff(call_prices(marginal, grid)) / np.diff(grid) for marginal in asked["marginals"]]
    laws = [np.diff(slope, prepend=-1.0, append=0.0) for slope in slopes]
    stays, same = sparse.diags(1.0 * (grid < 1)), sparse.eye(count)
    rows, owed = [[None] * (3 * dates - 2) for _ in range(2 * dates - 1)], [laws[0]]
    rows[0][0] = same
    for date in range(1, dates):
        live, called = rows[2 * date - 1], rows[2 * date]
        live[date], live[date - 1], live[dates + 2 * date - 2] = same, -stays, -spread
        called[date], called[date - 1], called[dates + 2 * date - 1] = same, -stays, spread
        owed += [np.zeros(count), laws[date] - laws[date - 1]]
    pays = [(grid >= 1) * (1 + (date + 1) * note["coupon"]) for date in range(dates)]
    pays[-1] = pays[-1] + (grid < 1) * np.where(grid >= note["protection"], 1.0, grid)
    gains = np.concatenate([*pays, np.zeros(2 * (dates - 1) * (count - 2))])
    limits = np.concatenate([*laws, np.full(len(gains) - dates * count, np.inf)]).clip(min=0)
    problem = {
        "A_eq": sparse.bmat(rows),
        "b_eq": 1e3 * np.concatenate(owed),
        "bounds": np.c_[np.zeros(len(limits)), 1e3 * limits],
    }
    return {
        side: -sign * linprog(-sign * gains, options={"presolve": False}, **problem).fun / 1e3
        for side, sign in SIDES.items()
    }
