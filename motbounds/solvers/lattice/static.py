"""Hedges that can be written down, such as a strip of calls for an Asian. They need no optimiser."""

from collections.abc import Callable, Iterator

import numpy as np

from motbounds.solvers.lattice.hedges import Holdings, holdings_of
from motbounds.solvers.lattice.levels import Level
from motbounds.solvers.lattice.side import Side


def static_hedges(side: Side, is_late: Callable[[], bool]) -> Iterator[tuple[Holdings, Level]]:
    """With g(s) the payoff of a path that stands still at s: an even share of g at each date, all of g at the last,
    and no options at all. Each is tried on a coarse lattice, and given only if it might be the cheapest there is.
    """
    assert side.optimum is not None and side.hedge is not None
    axes, instruments, level = side.axes, side.optimum.instruments, side.optimum.level
    still = [
        side.sign
        * axes.problem.payoff(np.broadcast_to((axis.growth * knots)[:, None, None], (len(knots), len(axes.dates), 1)))
        for axis, knots in zip(axes.dates, instruments.knots, strict=True)
    ]
    # What a free date would have held goes to the next date that has a market, which is worth more if g is convex.
    known = np.flatnonzero([len(own) for own in still])
    even, last = np.zeros((2, len(still)))
    even[known], last[-1] = np.diff(known, prepend=-1) / len(still), 1.0
    rough = level._replace(proof_cells=40, proof_nodes=min(level.proof_nodes, 40))
    for shares in (even, last, 0 * last):
        position = np.concatenate([share * own for share, own in zip(shares, still, strict=True)])
        position = np.append(
            np.nan_to_num(position, posinf=0.0, neginf=0.0), np.zeros(instruments.count - len(position))
        )
        holdings = holdings_of(instruments, position, 0.0)
        tried = side.proved(axes, holdings, rough, is_late)
        if tried is not None and tried.cost < side.hedge.cost + 0.05 * axes.size:
            yield holdings, level
