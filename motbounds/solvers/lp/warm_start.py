"""What a solve leaves behind, so that the same trade can be repriced quickly after a small market move.

Prices are kept as coordinates of the grid transforms, which move with the market. A warm start is only a
starting point: every check is made afresh.
"""

from collections.abc import Mapping

import numpy as np

from motbounds.arrays import Floats
from motbounds.problem.transport import Transport
from motbounds.spec import SideName

WarmStart = dict[str, Floats]

_NEAR = 0.25  # The most that `likeness` may differ. From further off, a warm start is slower than a cold one.


def likeness(transport: Transport) -> Floats:
    """A few numbers that change little with the market and much with the problem: the kind of each date,
    how far the law spreads between them, and the cost's shape at matching quantiles."""
    first, second = transport.first, transport.second
    scores = np.array([-1.5, -0.9, -0.3, 0.2, 0.7, 1.4])
    cost = transport.cost(first.law.at_score(scores)[:, None], second.law.at_score(scores)[None, :])
    spreading = np.log(abs(second.law.std**2 - first.law.std**2) / (second.law.std**2 or 1.0) + 1e-9)
    kind = [transport.martingale, first.atoms is None, second.atoms is None, transport.has_no_width]
    shape = (cost - cost.mean()).ravel() / transport.size
    return np.concatenate([kind, [0.5 * spreading * transport.martingale], 0.5 * shape])


def usable(transport: Transport, warm_starts: Mapping[SideName, WarmStart]) -> dict[SideName, WarmStart]:
    """The warm starts that come from a problem like this one."""
    here = likeness(transport) if warm_starts else np.zeros(0)
    return {
        side: warm_start
        for side, warm_start in warm_starts.items()
        if len(warm_start.get("likeness", ())) == len(here) and np.abs(warm_start["likeness"] - here).max() <= _NEAR
    }


def stretched(values: Floats, count: int) -> Floats:
    """Each row of `values`, read at `count` evenly spaced places."""
    places, old = np.linspace(0.0, 1.0, count), np.linspace(0.0, 1.0, values.shape[-1])
    return np.stack([np.interp(places, old, row) for row in values])
