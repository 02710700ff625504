"""What each entry of a static position pays, between its knots."""

import numpy as np

from motbounds.arrays import Floats, cell_of

_UNEVEN = 3.0  # A curve through cells whose lengths differ by more than this factor would swing too far.


def shapes_on(prices: Floats, knots: Floats, corners: Floats | None = None) -> Floats:
    """[prices, knots]: the payoff that is 1 at one knot and nil at the others.

    It is linear between knots, unless `corners` are given. Each cell then follows the polynomial through its ends and
    the next knot on each side, where no corner intervenes. That fits a smooth hedge as well as twice the knots would.
    """
    found = np.zeros((len(prices), len(knots)))
    if len(knots) < 2:
        return found + 1.0
    cell, lengths = cell_of(knots, prices)[0], np.diff(knots)
    is_smooth = np.zeros(len(knots), bool)
    if corners is not None:
        is_smooth[1:-1] = np.abs(np.log(lengths[1:] / lengths[:-1])) < np.log(_UNEVEN)
        is_smooth[np.abs(knots - corners[:, None]).argmin(axis=1)] = False
    first, last = cell - is_smooth[cell], cell + 1 + is_smooth[cell + 1]
    prices = np.clip(prices, knots[0], knots[-1])
    for at in (first + offset for offset in range(4)):
        rows = np.flatnonzero(at <= last)
        share = np.ones(len(rows))
        for other in (first[rows] + offset for offset in range(4)):
            is_used = (other <= last[rows]) & (other != at[rows])
            own, root = rows[is_used], knots[other[is_used]]
            share[is_used] *= (prices[own] - root) / (knots[at[own]] - root)
        found[rows, at[rows]] = share
    return found
