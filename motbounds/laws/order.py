"""Convex order between two laws with one mean: no call may be worth less under the second."""

import numpy as np
from scipy.optimize import minimize_scalar

from motbounds.arrays import Floats
from motbounds.laws.atoms import Atoms
from motbounds.laws.law import Law
from motbounds.laws.parametric import Lognormal


def telling_strikes(first: Law, second: Law) -> Floats:
    """Strikes at which the two laws' call prices come closest or cross: every atom, and a fine grid."""
    scores = np.linspace(-8.0, 8.0, 2049)
    parts = [
        law.points if isinstance(law, Atoms) else np.append(law.at_score(scores), law.landmarks())
        for law in (first, second)
    ]
    return np.union1d(*parts)


def calendar_spread(first: Law, second: Law, strikes: Floats) -> Floats:
    """The second law's call price less the first's, for laws with one mean."""
    return second.time_value(strikes, first.mean) - first.time_value(strikes, first.mean)


def worst_breach(first: Law, second: Law) -> tuple[float, float]:
    """The strike at which a call loses most value from the first law to the second, and how much it loses."""
    strikes = telling_strikes(first, second)
    breach = -calendar_spread(first, second, strikes)
    worst = int(np.argmax(breach))
    if (
        isinstance(first, Lognormal)
        and isinstance(second, Lognormal)
        and first.shift == second.shift
        and first.sigma <= second.sigma
    ):  # With one mean they are in order, and no strike between these loses.
        return float(strikes[worst]), float(breach[worst])
    low, high = strikes[max(worst - 1, 0)], strikes[min(worst + 1, len(strikes) - 1)]
    best = minimize_scalar(
        lambda t: calendar_spread(first, second, np.array([low + t * (high - low)]))[0],
        bounds=(0.0, 1.0),
        method="bounded",
    )
    if -best.fun > breach[worst]:
        return float(low + best.x * (high - low)), float(-best.fun)
    return float(strikes[worst]), float(breach[worst])
