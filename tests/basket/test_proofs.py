"""Each way of bounding a shortfall, on arbitrary positions, against a dense grid."""

import numpy as np
import pytest

from motbounds import pricing
from motbounds.solvers.basket.branching import branched
from motbounds.solvers.basket.convolution import convolved
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.mixed_integer import WorstPath
from motbounds.solvers.basket.problem import Hedge, pose_basket
from motbounds.solvers.clock import Clock
from motbounds.spec import parse_request
from tests.basket.support import PAYOFFS
from tests.cases import request, uniform
from tests.joint.support import per_asset

CASES = PAYOFFS | {"digital": ("s1[0] - 2 * s1[1] > -1", lambda s: 1.0 * (s[:, 0] - 2 * s[:, 1] > -1))}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 3))])
@pytest.mark.parametrize("sign", [-1, 1])
def test_no_price_falls_short_by_more_than_the_bound(name, seed, sign):
    (text, payoff), count, rng = CASES[name], 2 + seed % 2, np.random.default_rng(seed)
    marginals = [per_asset(*(uniform(0.5 + 0.1 * asset, 1.6) for asset in range(count)))]
    quoted = [{"payoff": "(s1[0] - 1) * (s1[1] + s1[0])", "bid": -1, "ask": 1}]
    basket = pose_basket(pricing.plan(parse_request(request(text, marginals, information=quoted)), {}).problem).times(
        sign
    )
    knots = [np.sort(np.append(rng.uniform(*ends, 7), ends)) for ends in basket.domain]
    values = [0.3 * (own - 1) ** 2 + 0.02 * rng.normal(size=len(own)) - 1 for own in knots]
    axes = [np.union1d(own, np.linspace(own[0], own[-1], 300 if count == 2 else 40)) for own in knots]
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, count)
    shortfalls = sign * payoff(grid) - sum(np.interp(*own) for own in zip(grid.T, knots, values, strict=True))
    deadline, plain, hedge = Deadline(Clock(60), 60), basket.alone(basket.payoff), Hedge(knots, values, np.zeros(0))

    found = [(WorstPath(plain, hedge).solve(1e-5, np.inf, deadline)[0], shortfalls.max())]
    if plain.shared_sum:
        found.append((convolved(plain, plain.shared_sum, hedge, 4096, deadline)[0], shortfalls.max()))
    held = rng.normal(size=1)
    net = shortfalls - held * (grid[:, 0] - 1) * (grid[:, 1] + grid[:, 0])
    found.append((branched(basket, Hedge(knots, values, held), 1e-3, np.inf, deadline)[0], net.max()))
    for bound, worst in found:
        assert worst - 1e-12 <= bound <= worst + (0.01 if count == 2 else 0.05)
