"""A frozen SciPy distribution as a request's marginal."""

import math
import warnings
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError

_CELLS = 2000  # The error in a call price falls as the square of this. Some laws take a millisecond a quantile.
_ATOMS_A_CELL = 16  # No atom then holds over 0.0002, and the solvers treat so many as a continuous law.
_LAST_SCORE = 6.5  # Each outermost cell holds 4e-11, less than the check of convex order can see.
_CROWDING = 1.5  # Cells are cosh of this, 2.4 times, narrower in score at the median than at the ends.
_TAIL_SCORE = 20.0  # The outermost cells are integrated this far, to a probability of 1e-89.
_NODES = (2, 64)  # Gauss-Legendre nodes in a cell: the second count is for a quantile function that jumps.
_TAIL_NODES = 64
_MEAN_ERROR = 1e-4  # Of the mean deviation: the most by which the quantiles may miss the mean before they are scaled.
_NEGLIGIBLE = 1e-16  # The probability that is cut from each endless tail of a discrete law.
_MOST_ATOMS = 2**20


def is_scipy_law(value: Any) -> bool:
    """Known by its classes' modules, since importing scipy.stats takes a second."""
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def marginal_of(law: Any, pointer: str, notes: list[str]) -> dict[str, Any]:
    """A lognormal comes with a maturity of 1, so that its volatility is SciPy's `s`. `notes` gains warnings."""
    from scipy import stats

    if isinstance(law, type(stats.multivariate_normal())):
        std = np.sqrt(np.diag(law.cov))
        correlation = law.cov / np.outer(*[np.where(std > 0, std, 1.0)] * 2)
        np.fill_diagonal(correlation, 1.0)
        return {"type": "normal", "mean": law.mean.tolist(), "std": std.tolist(), "correlation": correlation.tolist()}
    if isinstance(law, stats.rv_histogram) or hasattr(law, "xk"):  # These have their parameters from the start.
        law = law()
    family = getattr(law, "dist", None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        detail = f"is a {type(law).__name__}. Give a frozen distribution, such as scipy.stats.gamma(25, scale=4)."
        raise _refusal(pointer, detail)
    name, (low, high) = f"is SciPy's {family.name}", law.support()
    if np.ndim(low) or np.isnan(low):
        raise _refusal(pointer, f"{name} with parameters that are arrays or out of range. Give one valid number each.")
    if not math.isfinite(mean := float(law.mean())):
        raise _refusal(pointer, f"{name}, which has no finite mean here. A price needs one: choose lighter tails.")
    if isinstance(family, stats.rv_discrete):
        return _discrete(law, name, pointer)
    if type(family) is type(stats.norm):
        return {"type": "normal", "mean": mean, "std": float(law.std())}
    if type(family) is type(stats.uniform):
        return {"type": "uniform", "low": float(low), "high": float(high)}
    if type(family) is type(stats.lognorm) and low == 0:
        sigma = float(law.args[0] if law.args else law.kwds["s"])
        return {"type": "lognormal", "forward": mean, "volatility": sigma, "maturity": 1.0}
    marginal = _continuous(law, mean, name, pointer)
    points = marginal["points"]
    notes.append(
        f"{pointer[1:]} {name}, and was priced as {len(points):,} atoms from {points[0]:.6g} to {points[-1]:.6g} with "
        "the same mean. A payoff that draws its value from beyond them is not bounded by this result."
    )
    return marginal


def _refusal(pointer: str, detail: str) -> MotboundsError:
    return MotboundsError("invalid_request", f"{pointer[1:]} {detail}", pointer)


def _discrete(law: Any, name: str, pointer: str) -> dict[str, Any]:
    low, high = law.support()
    if hasattr(law.dist, "xk"):
        points, weights = law.dist.xk + (low - law.dist.xk[0]), law.dist.pk
    else:
        median, reach = law.median(), 1
        while max(law.pmf([median - reach, median + reach])) * reach > _NEGLIGIBLE:
            if (reach := 2 * reach) > _MOST_ATOMS:
                raise _refusal(pointer, f"{name}, with over {_MOST_ATOMS:,} atoms that matter. Give samples of it.")
        points = np.arange(max(low, median - reach), min(high, median + reach) + 1)
        weights = law.pmf(points)
        kept = np.minimum(np.cumsum(weights), np.cumsum(weights[::-1])[::-1]) > _NEGLIGIBLE
        points, weights = points[kept], weights[kept]
        if not abs(weights.sum() - 1) < 1e-9:
            raise _refusal(pointer, f"{name}, whose atoms were not all found. Give them as Discrete(points, weights).")
    return {"type": "discrete", "points": points.astype(float).tolist(), "weights": (weights / weights.sum()).tolist()}


def _continuous(law: Any, mean: float, name: str, pointer: str) -> dict[str, Any]:
    """A law whose quantile function is linear between fixed levels p[i], cut into many atoms.

    Its quantile at p[i] is the law's mean between the midpoints on either side of p[i]. So its integrated quantile
    function is Schoenberg's quadratic spline of the law's own. That operator is linear and positive, and keeps the
    end values. Convex order is an inequality between integrated quantile functions, and the mean is their end
    value: both are kept, and so is the support. Each atom is the mean between two fixed levels, which keeps them too.
    """
    scores = _LAST_SCORE * np.sinh(np.linspace(0.0, _CROWDING, _CELLS // 2)) / math.sinh(_CROWDING)
    levels = np.append(ndtr(-scores), 0.0)  # From the median outwards. Each half keeps its own small probabilities.
    edges = np.append(0.0, -ndtri((levels[:-1] + levels[1:]) / 2))
    weights = np.concatenate([-np.diff(levels)[::-1], -np.diff(levels)])
    for nodes in _NODES:
        with warnings.catch_warnings(action="ignore"):  # SciPy's, about far quantiles, which are checked here.
            below, above = _half(law.ppf, law.cdf, edges, nodes), _half(law.isf, law.sf, edges, nodes)
        knots = np.maximum.accumulate(np.concatenate([below[:0:-1], [(below[0] + above[0]) / 2], above[1:]]))
        centres = (knots[:-1] + knots[1:]) / 2
        own = weights @ centres
        if abs(own - mean) <= _MEAN_ERROR * (weights @ np.abs(centres - mean)) < math.inf:
            break
    else:
        raise _refusal(
            pointer,
            f"{name}, whose quantiles average {own:.8g} where its mean is {mean:.8g}. Its tails are too heavy to "
            "follow, or its quantiles are inexact. Truncate it, or give samples.",
        )
    # What quadrature missed is put right about an end of the support, if there is one, so that no price crosses it.
    end = next((end for end in law.support() if math.isfinite(end)), None)
    knots = knots + (mean - own) * (1.0 if end is None else (knots - end) / (own - end))
    points = (knots[:-1, None] + np.diff(knots)[:, None] * (np.arange(_ATOMS_A_CELL) + 0.5) / _ATOMS_A_CELL).ravel()
    return {
        "type": "discrete",
        "points": points.tolist(),
        "weights": (weights / _ATOMS_A_CELL).repeat(_ATOMS_A_CELL).tolist(),
    }


def _half(quantile: Any, tail: Any, edges: Floats, nodes: int) -> Floats:
    """The mean of quantile(P(Z > z)), for a standard normal Z, between each two `edges` and beyond the last."""
    levels, weights = _quadrature(edges, nodes)
    means = np.average(quantile(levels), axis=1, weights=weights)
    (levels,), (weights,) = _quadrature(np.array([edges[-1], _TAIL_SCORE]), _TAIL_NODES)
    prices = quantile(levels)
    # Many of SciPy's quantiles are infinite or wild beyond a probability of 1e-16. The last sound one stands in.
    is_sound = np.logical_and.accumulate(np.abs(tail(prices) / levels - 1) < 0.5)
    last = prices[is_sound][-1] if is_sound.any() else means[-1]
    return np.append(means, np.average(np.where(is_sound, prices, last), weights=weights))


def _quadrature(edges: Floats, count: int) -> tuple[Floats, Floats]:
    """Tail probabilities and their weights, each [cells, count]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    scores = edges[:-1, None] + np.diff(edges)[:, None] * (nodes + 1) / 2
    return ndtr(-scores), weights * np.exp(-(scores**2) / 2)
