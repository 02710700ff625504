"""Couplings that can be written down. A list of pairs that holds one is feasible.

Each is given as the rows and knots of its pairs, and is optimal for a cost with the matching twist.
"""

import numpy as np

from motbounds.arrays import Floats, Ints


def monotone(p: Floats, q: Floats) -> tuple[Ints, Ints]:
    """Pairs the two laws in order."""
    x_levels, y_levels = np.cumsum(p)[:-1], np.cumsum(q)[:-1]
    levels = np.concatenate([[0.0], x_levels, y_levels])
    return np.searchsorted(x_levels, levels, side="right"), np.searchsorted(y_levels, levels, side="right")


def left_curtain(x: Floats, p: Floats, y: Floats, q: Floats) -> tuple[Ints, Ints]:
    """The martingale in which each x, from the lowest up, takes the nearest mass left that has its mean."""
    targets, room = y.tolist(), q.tolist()
    pairs: list[tuple[int, int]] = []
    below: list[int] = []
    above = 0
    for row, (start, mass) in enumerate(zip(x.tolist(), p.tolist(), strict=True)):
        while above < len(targets) and targets[above] <= start:
            below.append(above)
            above += 1
        while mass > 0 and below and above < len(targets):
            down = below[-1]
            up_share = (start - targets[down]) / (targets[above] - targets[down])
            limits = mass, room[down] / (1 - up_share or 1e-300), room[above] / up_share if up_share else np.inf
            taken = min(limits)
            pairs += (row, down), (row, above)
            mass -= taken
            room[down] = max(room[down] - taken * (1 - up_share), 0.0)
            room[above] = max(room[above] - taken * up_share, 0.0)
            if taken == limits[1]:
                below.pop()
            if taken == limits[2]:
                above += 1
        if mass > 0:  # Rounding has left no mass on one side.
            pairs.append((row, below[-1] if below else min(above, len(targets) - 1)))
    rows, knots = np.array(pairs, dtype=np.intp).T
    return rows, knots
