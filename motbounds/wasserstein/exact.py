"""Optimal couplings that need no training: by quantiles on the line, and by a linear program on atoms."""

import numpy as np
from scipy import sparse
from scipy.optimize import linear_sum_assignment, linprog
from scipy.spatial.distance import cdist
from scipy.special import ndtr, ndtri

from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.laws.joint import Cloud

_MOST_MATCHED, _MOST_PAIRS = 3000, 100_000  # Past these sizes an exact solve grows too slow, and networks take over.


def quantile_pairs(first: Law, second: Law) -> tuple[Floats, Floats, Floats]:
    """The Frechet-Hoeffding coupling, as prices x and y at the same quantiles and the mass of each pair."""
    edges = [np.linspace(-8.5, 8.5, 34_001)] * (not (isinstance(first, Atoms) and isinstance(second, Atoms)))
    for law in (first, second):
        kinks = law.points if isinstance(law, Atoms) else law.landmarks()
        edges += [ndtri(np.clip(law.tail(at, -1), 0.0, 1.0)) for at in (kinks, np.nextafter(kinks, -np.inf))]
    scores = np.unique(np.clip(np.concatenate([*edges, [-9.0, 9.0]]), -9.0, 9.0))
    mass = np.where(scores[1:] < 0, np.diff(ndtr(scores)), -np.diff(ndtr(-scores)))
    middle = (scores[:-1] + scores[1:]) / 2
    return first.at_score(middle), second.at_score(middle), mass


def _is_matching(first: Cloud, second: Cloud) -> bool:
    return len(first.masses) == len(second.masses) and np.ptp(np.append(first.masses, second.masses)) == 0


def fits(first: Cloud, second: Cloud) -> bool:
    if _is_matching(first, second):
        return len(first.masses) <= _MOST_MATCHED
    return len(first.masses) * len(second.masses) <= _MOST_PAIRS


LIMITS = f"{_MOST_MATCHED:,} equally likely atoms a side, or else {_MOST_PAIRS:,} pairs"


def atom_pairs(first: Cloud, second: Cloud, p: float, seconds: float) -> tuple[Ints, Ints, Floats]:
    """The optimal coupling: an atom of each law, and the mass between them."""
    cost = cdist(first.points, second.points)
    cost = (cost / (cost.max() or 1.0)) ** p
    if _is_matching(first, second):
        row, column = linear_sum_assignment(cost)
        return row, column, first.masses
    n, m = cost.shape
    sums = sparse.vstack([sparse.kron(sparse.eye(n), np.ones((1, m))), sparse.kron(np.ones((1, n)), sparse.eye(m))])
    # Both are scaled to about 1, clear of the solver's absolute tolerances.
    masses, unit = n * np.append(first.masses, second.masses[:-1]), np.median(cost[cost > 0]) if cost.any() else 1.0
    found = linprog(cost.ravel() / unit, A_eq=sums.tocsr()[:-1], b_eq=masses, options={"time_limit": seconds})
    if not found.success:
        detail = f"The linear program stopped: {found.message} Raise solver.time_limit, or use fewer atoms."
        raise MotboundsError("solver_failed", detail)
    used = np.flatnonzero(found.x > 0)
    return *np.divmod(used, m), found.x[used] / n


def between_samples(first: Floats, second: Floats) -> float:
    """W_2 between two sets of as many rows."""
    cost = cdist(first, second, "sqeuclidean")
    return float(np.sqrt(cost[linear_sum_assignment(cost)].mean()))
