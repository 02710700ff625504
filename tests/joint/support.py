"""Requests for several assets or dates, and checks of a solved side that trust nothing but its replies."""

import numpy as np

import motbounds
from motbounds.solution.solution import Solution
from tests.cases import SIDES


def per_asset(*assets):
    return {"type": "per_asset", "assets": list(assets)}


def solve(asked, datasets=None, **solver):
    return motbounds.price({**asked, "solver": {"time_limit": 60, **solver}}, datasets=datasets)


def stored(result, side):
    """A side as the service has it."""
    return Solution.from_bytes(result.extremal(side).to_bytes())


def pays(extremal, paths):
    return np.array(extremal.pays(np.asarray(paths).tolist()).pays)


def assert_hedge_holds(result, side, payoff, count=20_000):
    """On paths all over the domain: anywhere, on its faces, and with prices that stand still."""
    extremal, rng = stored(result, side), np.random.default_rng(1)
    low, high = np.moveaxis(np.array(extremal.hedge().domain), -1, 0)
    paths = low + (high - low) * rng.uniform(-0.1, 1.1, (count, *low.shape)).clip(0, 1)
    paths[::2, -1] = np.where(rng.random(paths[::2, -1].shape) < 0.5, paths[::2, 0], paths[::2, -1])
    own = np.reshape(extremal.paths(count // 10).paths, (-1, *low.shape))
    paths = np.concatenate([paths, own, own + 0.01 * (high - low) * rng.normal(size=own.shape)]).clip(low, high)
    assert (SIDES[side] * (pays(extremal, paths) - payoff(paths))).min() >= -1e-12


def assert_mean(values, expected, slack=0.0):
    assert abs(np.mean(values) - expected) <= 4 * np.std(values) / np.sqrt(len(values)) + slack + 1e-12
