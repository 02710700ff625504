"""The weights nearest to a prior, in relative entropy, whose averages lie inside given ranges."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve
from scipy.special import logsumexp

from motbounds.arrays import Floats

_MOST_STEPS, _HALVINGS = 120, 40  # Limits on time. The caller checks the weights against the quotes either way.
_CLOSE = 0.05  # An average this share of its half range from where it belongs is done. Less gains nothing visible.
_EDGE_ROOM = 0.05  # A step leaves the ratio this share of its way to -1 or 1, where it would stick.


class Ranges(NamedTuple):
    """Each average is held between `low` and `high`, and drawn towards `target`.

    `freedom` is how weak that pull is. The `proximal` weight is how far an average may leave its range for each
    unit of its multiplier: without any, ranges that no weights meet would have no answer.
    """

    low: Floats
    high: Floats
    target: Floats
    freedom: Floats
    proximal: Floats


def nearest(log_priors: Sequence[Floats], features: Sequence[Floats], ranges: Ranges) -> list[Floats]:
    """One set of weights for each prior. The averages are sum(features[d] @ weights[d]).

    Newton's method on the dual. With multipliers m, weights are prior * exp(-m @ features), and each average
    must equal middle + half * t / sqrt(1 + t^2) + proximal * m, where t = start + freedom * half * m. The ratio in
    that formula is kept as a variable of its own, which keeps the steps from overshooting where it saturates.
    """
    middle, half = (ranges.low + ranges.high) / 2, (ranges.high - ranges.low) / 2
    place = np.clip((ranges.target - middle) / np.maximum(half, 1e-300), -0.999999, 0.999999)
    start, gain = place / np.sqrt(1 - place**2), ranges.freedom * half

    def dual(multipliers: Floats) -> tuple[float, list[Floats]]:
        logs = [prior - multipliers @ rows for prior, rows in zip(log_priors, features, strict=True)]
        totals = [logsumexp(log) for log in logs]
        penalty = np.hypot(1, start + gain * multipliers) / ranges.freedom + ranges.proximal * multipliers**2 / 2
        weights = [np.exp(log - total) for log, total in zip(logs, totals, strict=True)]
        return float(sum(totals) + middle @ multipliers + penalty.sum()), weights

    multipliers = np.zeros(len(middle))
    value, weights = dual(multipliers)
    for _ in range(_MOST_STEPS):
        t = start + gain * multipliers
        length, means = np.hypot(1, t), [rows @ w for rows, w in zip(features, weights, strict=True)]
        slope = middle + half * t / length + ranges.proximal * multipliers - sum(means)
        if np.all(np.abs(slope) <= _CLOSE * half / length**2 + 1e-12):
            break
        bend = (1 - place * t / length) / length
        spread = np.hstack([(f - m[:, None]) * np.sqrt(w) for f, m, w in zip(features, means, weights, strict=True)])
        spread[np.abs(spread) < 1e-100] = 0.0  # Denormal products are many times slower.
        step = -_solved(spread @ spread.T + np.diag(half * gain * bend + ranges.proximal), slope)
        for _ in range(_HALVINGS):
            trial, moved = dual(multipliers + step)
            if trial <= value + 0.1 * slope @ step + 1e-13 * (1 + abs(value)):
                break
            step /= 2
        else:
            break
        multipliers, value, weights = multipliers + step, trial, moved
        aim = t / length + bend * gain * step
        place = np.clip(aim, -1 + _EDGE_ROOM * (1 + place), 1 - _EDGE_ROOM * (1 - place))
    return weights


def _solved(matrix: Floats, vector: Floats) -> Floats:
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-60))
    scaled = matrix * scale * scale[:, None] + 1e-11 * np.eye(len(scale))
    return scale * solve(scaled, scale * vector, assume_a="pos", check_finite=False)
