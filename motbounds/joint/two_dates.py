"""A solved side of one asset and two dates, read in the arrays that joint problems use."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.spec import Hedge


def table_pays(hedge: Hedge, paths: Floats) -> Floats:
    """What the hedge's tables pay on paths [n, 2, 1]."""
    s1, s2 = paths[:, 0, 0], paths[:, 1, 0]
    first, second, delta = (
        np.interp(price, line.knots, line.values)
        for price, line in zip((s1, s2, s1), (*hedge.static, *hedge.delta), strict=True)
    )
    return first + second + delta * (s2 * hedge.forwards[0] / hedge.forwards[1] - s1)
