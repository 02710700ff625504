"""What a validator can do with a hedge's JSON alone, trusting nothing else of the project."""

import numpy as np

from tests.cases import SIDES
from tests.oracle import call_prices, expectation


def pays(hedge, s1, s2, forwards=(1.0, 1.0)):
    def read(function, prices):
        return np.interp(prices, function["knots"], function["values"])

    gain = s2 * forwards[0] / forwards[1] - s1
    return read(hedge["static"][0], s1) + read(hedge["static"][1], s2) + read(hedge["delta"][0], s1) * gain


def _prices(function, rng, count, is_atomic):
    knots = np.array(function["knots"])
    return (
        rng.choice(knots, count)
        if is_atomic
        else np.interp(rng.uniform(0, len(knots) - 1, count), range(len(knots)), knots)
    )


def worst_shortfall(hedge, side, payoff, breaks=(), forwards=(1.0, 1.0)):
    """Tries random paths, paths on and beside the lines s2 = b(s1) of `breaks`, then climbs from the worst."""
    rng = np.random.default_rng(0)
    s1, s2 = (_prices(hedge["static"][date], rng, 200_000, hedge["on_atoms"][date]) for date in (0, 1))
    if not hedge["on_atoms"][1]:
        beside = [line(s1[:30_000]) * (1 + nudge) for line in breaks for nudge in (-1e-13, 0.0, 1e-13)]
        s1, s2 = np.concatenate([s1, *(s1[:30_000] for _ in beside)]), np.concatenate([s2, *beside])

    def short(s1, s2):
        s1, s2 = np.clip(s1, *hedge["domain"][0]), np.clip(s2, *hedge["domain"][1])
        return SIDES[side] * (payoff(s1, s2) - pays(hedge, s1, s2, forwards))

    worst = np.argsort(short(s1, s2))[-2000:]
    paths = np.stack([s1[worst], s2[worst]])
    sizes = np.array([0 if atomic else row.std() for atomic, row in zip(hedge["on_atoms"], (s1, s2), strict=True)])
    for reach in np.geomspace(0.03, 1e-8, 120):
        moved = paths + reach * sizes[:, None] * rng.normal(size=paths.shape)
        paths = np.where(short(*moved) > short(*paths), moved, paths)
    return short(*paths).max()


def cost(hedge, marginals, discount_factor=1.0):
    return discount_factor * sum(expectation(m, part) for m, part in zip(marginals, hedge["static"], strict=True))


def mass_left_out(hedge, marginals):
    """A call's slope is the mass above its strike."""
    left_out = []
    for marginal, (low, high) in zip(marginals, hedge["domain"], strict=True):
        step = 1e-4 * min(high - low, abs(low) or 1.0)
        calls = call_prices(marginal, np.array([low - step, low, high, high + step]))
        left_out.append(1 - (calls[0] - calls[1]) / step + (calls[2] - calls[3]) / step)
    return max(left_out)
