"""A quick search for prices at which a hedge falls short, one asset at a time. It proves nothing."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.basket.problem import Basket, Hedge

_ZOOMS, _STEPS = (
    4,
    np.linspace(-1.0, 1.0, 9),
)  # Around the best knot, each a quarter as wide, to find the payoff's kink.
_NUDGES = np.append(0.0, np.outer([-1, 1], [1e-8, 1e-5, 1e-3]))  # In deviations, to cross a jump that a point is on.


def ascended(basket: Basket, hedge: Hedge, starts: Floats, rng: np.random.Generator) -> Floats:
    """`starts` [n, assets] after one sweep, in which each asset moves to its worst price given the others."""
    owed, prices, rows = basket.owed(hedge), list(starts.T[:, :, None]), np.arange(len(starts))

    def worst(index: int, trials: Floats) -> Floats:
        shortfalls = owed([*prices[:index], trials, *prices[index + 1 :]]) - hedge.static(index, trials)
        shape = (len(starts), trials.shape[1])
        return np.broadcast_to(trials, shape)[rows, np.broadcast_to(shortfalls, shape).argmax(axis=1), None]

    for index in rng.permutation(len(prices)).tolist():
        knots, before = hedge.knots[index], prices[index]
        best = worst(index, knots[None])
        if basket.assets[index].atoms is None:
            at = np.searchsorted(knots, best)
            below, above = best - knots[(at - 1).clip(min=0)], knots[(at + 1).clip(max=len(knots) - 1)] - best
            best = worst(index, best + _STEPS * np.where(_STEPS < 0, below, above))
            reach = np.where(best < knots[at], below, np.where(best > knots[at], above, np.maximum(below, above)))
            for zoom in range(1, _ZOOMS):
                best = worst(index, (best + _STEPS * reach / 4**zoom).clip(knots[0], knots[-1]))
            nudged = (before + _NUDGES * basket.assets[index].unit).clip(knots[0], knots[-1])
            best = worst(index, np.hstack([best, nudged]))
        prices[index] = best
    return np.hstack(prices)


def jolted(hedge: Hedge, points: Floats, count: int, rng: np.random.Generator) -> Floats:
    """`count` of `points`, in most of which an asset or two has jumped to a knot: near, anywhere, or at an end."""
    starts = points[rng.integers(len(points), size=count)]
    for index, knots in enumerate(hedge.knots):
        near = np.searchsorted(knots, starts[:, index]) + rng.integers(-2, 3, count)
        anywhere = rng.integers(-len(knots) // 8, len(knots) + len(knots) // 8 + 1, count)
        jumps = knots[np.where(rng.random(count) < 0.5, near, anywhere).clip(0, len(knots) - 1)]
        starts[:, index] = np.where(rng.random(count) < 1.5 / len(hedge.knots), jumps, starts[:, index])
    return starts
