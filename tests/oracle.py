"""Bounds and expectations by other means than the project's: SciPy's distributions, and HiGHS on a dense grid."""

import numpy as np
from scipy import sparse, stats
from scipy.optimize import linprog


def call_prices(marginal, strikes):
    """Undiscounted, for a marginal as a request states it."""
    match marginal["type"]:
        case "lognormal":
            forward, sigma = marginal["forward"], marginal["volatility"] * np.sqrt(marginal["maturity"])
            d = np.log(forward / np.maximum(strikes, 1e-300)) / sigma + sigma / 2
            return forward * stats.norm.cdf(d) - strikes * stats.norm.cdf(d - sigma)
        case "normal":
            d = (marginal["mean"] - strikes) / marginal["std"]
            return marginal["std"] * (d * stats.norm.cdf(d) + stats.norm.pdf(d))
        case "uniform":
            low, high = marginal["low"], marginal["high"]
            return (np.maximum(high - strikes, 0) ** 2 - np.maximum(low - strikes, 0) ** 2) / (2 * (high - low))
        case "mixture":
            parts = [call_prices(part, strikes) for part in marginal["components"]]
            return np.average(parts, axis=0, weights=marginal["weights"])
    points = np.array(marginal.get("points") or marginal["values"])
    return np.average(np.maximum(points - strikes[:, None], 0), axis=1, weights=marginal.get("weights"))


def expectation(marginal, function):
    """Of a hedge's piecewise-linear function, flat beyond its knots: a bond and a strip of call spreads."""
    knots, values = np.array(function["knots"]), np.array(function["values"])
    return values[0] - np.diff(values) / np.diff(knots) @ np.diff(call_prices(marginal, knots))


def highs_bounds(cost, x, p, y, q, martingale=True):
    """The least and greatest E[cost] over couplings of masses p at x and q at y, as a reference case."""
    gains = cost(x[:, None], y[None, :]) + np.zeros((len(x), len(y)))
    by_row = sparse.kron(sparse.eye(len(x)), np.ones((1, len(y))))
    by_column = sparse.kron(np.ones((1, len(x))), sparse.eye(len(y)))
    rows, sums = [by_row, by_column], [p, q]
    if martingale:
        rows.append(by_row.multiply((y[None, :] - x[:, None]).ravel() / y.std()))
        sums.append(np.zeros(len(x)))
    bounds, scale = {}, np.abs(gains).mean() or 1.0
    for side, sign in (("lower", 1), ("upper", -1)):
        # Masses are scaled up so that the tails' stand clear of the solver's tolerance.
        equations = {"A_eq": sparse.vstack(rows), "b_eq": 1e3 * np.concatenate(sums)}
        found = linprog(sign * gains.ravel() / scale, **equations, options={"presolve": False})
        assert found.success, found.message
        bounds[side] = sign * found.fun * scale / 1e3
    return {**bounds, "uncertainty": 1e-9 * scale}


def grid_bounds(cost, marginals, grid):
    """`highs_bounds` with both marginals on one grid, matching call prices at its nodes.

    The uncertainty is the change from every other node, which is more than the error if that falls with the step.
    """

    def solve(nodes):
        mean = call_prices(marginals[1], nodes[:1] - np.ptp(nodes))[0] + nodes[0] - np.ptp(nodes)
        masses = []
        for marginal in marginals:
            calls = np.concatenate([[mean - nodes[0]], call_prices(marginal, nodes[1:-1]), [0.0]])
            masses.append(np.maximum(np.diff(np.diff(calls) / np.diff(nodes), prepend=-1.0, append=0.0), 0.0))
        p, q = masses
        return highs_bounds(cost, nodes[p > 0], p[p > 0], nodes, q)

    fine, coarse = solve(grid), solve(grid[::2])
    return {**fine, "uncertainty": max(abs(fine[side] - coarse[side]) for side in ("lower", "upper"))}


def lognormal_grid(marginal, cells=120):
    """Closer in the middle, and out to where a call is worth about 1e-7 of the forward."""
    sigma = marginal["volatility"] * np.sqrt(marginal["maturity"])
    scores = np.sinh(np.linspace(-np.arcsinh(4.5 / 1.5), np.arcsinh((4.5 + sigma) / 1.5), cells + 1)) * 1.5
    scores[[0, -1]] += [-1.5, 1.5]  # A wide last cell has room for the mass beyond it.
    return marginal["forward"] * np.exp(sigma * scores - sigma**2 / 2)
