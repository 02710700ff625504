"""The interior-point method's passes over every move, fused so that each reads its arrays once.

Each has a signature, so that it is compiled as a worker starts. A step changes x by x (aim + tight) and z by -z tight.
"""

import numpy as np
from numba import njit

from motbounds.arrays import Floats, Ints

_FAST = {"reassoc", "contract", "arcp", "nsz"}  # Lets sums run in vector registers, and still respects NaN.


def _compiled(signature: str):  # type: ignore[no-untyped-def]
    spelt = signature.replace("V", "f8[::1]").replace("M", "f8[:, ::1]").replace("T", "f8[:, :, ::1]")
    return njit(spelt, cache=True, fastmath=_FAST, error_model="numpy")


@_compiled("(M, M, M, i8[::1], i8[::1], V, i8)")
def moments(
    scaling: Floats, x: Floats, y: Floats, starts: Ints, rows: Ints, links: Floats, reached: int
) -> tuple[Floats, Floats, Floats]:
    """Sums over the targets of `scaling` [targets, sources] times m = (1, y - x), for `x` [assets, sources].

    They are: of m m', in the lower triangle of [1 + assets, 1 + assets, sources]; and of m times each target's links,
    given in compressed rows, as [reached, sources] for the 1 and [reached, assets, sources] for the rest.
    """
    assets, sources = x.shape
    squares, weighted = np.zeros((1 + assets, 1 + assets, sources)), np.empty(sources)
    masses, drifts = np.zeros((reached, sources)), np.zeros((reached, assets, sources))
    for target in range(len(y)):
        for a in range(1 + assets):
            own = scaling[target]
            if a:
                start, end = x[a - 1], y[target, a - 1]
                for s in range(sources):
                    weighted[s] = own[s] * (end - start[s])
                own = weighted
            total = squares[a, 0]
            for s in range(sources):
                total[s] += own[s]
            for b in range(a):
                total, start, end = squares[a, 1 + b], x[b], y[target, b]
                for s in range(sources):
                    total[s] += own[s] * (end - start[s])
            for entry in range(starts[target], starts[target + 1]):
                total, link = drifts[rows[entry], a - 1] if a else masses[rows[entry]], links[entry]
                for s in range(sources):
                    total[s] += link * own[s]
    return squares, masses, drifts


@_compiled("(T, M, M, T)")
def whiten(turn: Floats, own: Floats, masses: Floats, drifts: Floats) -> None:
    """Turns `drifts` by the lower triangles `turn` [assets, assets, sources], and takes `own` . them from `masses`."""
    reached, assets, sources = drifts.shape
    for row in range(reached):
        for a in range(assets - 1, -1, -1):
            turned, factor = drifts[row, a], turn[a, a]
            for s in range(sources):
                turned[s] *= factor[s]
            for b in range(a):
                other, factor = drifts[row, b], turn[a, b]
                for s in range(sources):
                    turned[s] += factor[s] * other[s]
            left, factor = masses[row], own[a]
            for s in range(sources):
                left[s] -= factor[s] * turned[s]


@_compiled("(V, V, V)")
def shrinkage(z: Floats, aim: Floats, tight: Floats) -> tuple[float, float]:
    """Divides `tight` by z, and returns the largest shares of x and of z that a whole step takes away."""
    primal = dual = 0.0
    for i in range(len(z)):
        tight[i] = share = tight[i] / z[i]
        primal, dual = max(primal, -aim[i] - share), max(dual, share)
    return primal, dual


@_compiled("(V, V, V, V, f8, f8)")
def gap_after(x: Floats, z: Floats, aim: Floats, tight: Floats, primal: float, dual: float) -> float:
    gap = 0.0
    for i in range(len(x)):
        gap += x[i] * z[i] * (1 + primal * (aim[i] + tight[i])) * (1 - dual * tight[i])
    return gap


@_compiled("(V, V, V, f8, f8, V, V, V)")
def mehrotra(
    x: Floats, z: Floats, weights: Floats, mu: float, second: float, tight: Floats, aim: Floats, pull: Floats
) -> None:
    """From the predictor's `tight`, the `aim` for x z = `mu` weights with a share of its second order, and x `aim`."""
    for i in range(len(x)):
        aim[i] = mu * weights[i] / (x[i] * z[i]) - 1 + second * (tight[i] - 1) * tight[i]
        pull[i] = x[i] * aim[i]


@_compiled("(V, V, V, f8, f8, f8, f8, V, V, V, V)")
def gondzio(
    x: Floats,
    z: Floats,
    weights: Floats,
    mu: float,
    band: float,
    primal: float,
    dual: float,
    before: Floats,
    tight: Floats,
    aim: Floats,
    pull: Floats,
) -> None:
    """The aim `before`, corrected so that steps of these lengths would leave x z within `band` times its target."""
    for i in range(len(x)):
        target = mu * weights[i] / (x[i] * z[i])
        ahead = (1 + primal * (before[i] + tight[i])) * (1 - dual * tight[i])
        aim[i] = before[i] + max(min(max(ahead, target / band), target * band) - ahead, -target * band)
        pull[i] = x[i] * aim[i]


@_compiled("(V, V, V, V, f8, f8)")
def advance(x: Floats, z: Floats, aim: Floats, tight: Floats, primal: float, dual: float) -> None:
    for i in range(len(x)):
        x[i] *= 1 + primal * (aim[i] + tight[i])
        z[i] *= 1 - dual * tight[i]
