"""The Hessian of the smoothed dual, a block of columns at a time, by tangents through the sparse model.

A change dh in the gains of a row's landings moves its value by E[dh]. It moves each probability by p times what is
left of dh after regressing it on 1, the step and, where a limit binds, the step's square, over the softness.
"""

from typing import Any

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.lattice.gibbs import compiled, inner


@compiled
def regressors(starts: Any, landings: Any, p: Floats, x: Floats, y: Floats, is_bent: Any) -> Floats:
    """[moves, 2]: each row's step and squared step, made orthonormal to each other and to 1."""
    found = np.zeros((len(p), 2))
    for row in range(len(x)):
        square, skew, rest = 0.0, 0.0, 0.0
        for move in range(starts[row], starts[row + 1]):
            step = y[landings[move]] - x[row]
            square += p[move] * step**2
            skew += p[move] * step**3
        if starts[row + 1] - starts[row] < 2 or square < 1e-300:
            continue
        for move in range(starts[row], starts[row + 1]):
            step = y[landings[move]] - x[row]
            found[move, 0], found[move, 1] = step / np.sqrt(square), step**2 - square - skew / square * step
            rest += p[move] * found[move, 1] ** 2
        for move in range(starts[row], starts[row + 1]):
            found[move, 1] *= 1 / np.sqrt(rest) if is_bent[row] and rest > 1e-20 * square**2 else 0.0
    return found


@inner
def backward(
    starts: Any,
    landings: Any,
    p: Floats,
    rows: Any,
    shares: Floats,
    ahead: Floats,
    direct: Floats,
    place: Any,
    gains: Floats,
    values: Floats,
) -> None:
    """Adds up the tangents of the landings' `gains` and the rows' `values`. A landing gains `direct[place]` at once."""
    width = ahead.shape[1]
    for landing in range(len(rows)):
        gain = gains[landing]
        if len(direct):
            own = direct[place[landing]]
            for k in range(width):
                gain[k] = own[k]
        for corner in range(rows.shape[1] if len(ahead) else 0):
            share, later = shares[landing, corner], ahead[rows[landing, corner]]
            for k in range(width):
                gain[k] += share * later[k]
    for row in range(len(values)):
        value = values[row]
        for move in range(starts[row], starts[row + 1]):
            probability, gain = p[move], gains[landings[move]]
            for k in range(width):
                value[k] += probability * gain[k]


@inner
def forward(
    starts: Any,
    landings: Any,
    p: Floats,
    basis: Floats,
    mass: Floats,
    gains: Floats,
    values: Floats,
    moved: Floats,
    flow: Floats,
    work: Floats,
) -> None:
    """Adds up `flow`, the tangents of the landings' masses times the softness, given those of the rows, `moved`."""
    width = gains.shape[1]
    first, second, level = work[0], work[1], work[2]
    for row in range(len(mass)):
        weight, value, own = mass[row], values[row], moved[row]
        for k in range(width):
            first[k], second[k], level[k] = 0.0, 0.0, own[k] - weight * value[k]
        for move in range(starts[row], starts[row + 1]):
            a, b, gain = weight * p[move] * basis[move, 0], weight * p[move] * basis[move, 1], gains[landings[move]]
            for k in range(width):
                change = gain[k] - value[k]
                first[k] += a * change
                second[k] += b * change
        for move in range(starts[row], starts[row + 1]):
            probability, a, b, gain, out = (
                p[move],
                basis[move, 0],
                basis[move, 1],
                gains[landings[move]],
                flow[landings[move]],
            )
            for k in range(width):
                out[k] += probability * (level[k] + weight * gain[k] - a * first[k] - b * second[k])


@inner
def gathered(flow: Floats, places: Any, shares: Floats, totals: Floats) -> None:
    """Adds each landing's tangents into its `places` [landings, corners], in those `shares`."""
    for landing in range(len(flow)):
        own = flow[landing]
        for corner in range(places.shape[1]):
            share, total = shares[landing, corner], totals[places[landing, corner]]
            for k in range(len(own)):
                total[k] += share * own[k]
