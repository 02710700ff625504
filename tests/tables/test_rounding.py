"""Weights that have passed through float32."""

import numpy as np
import pytest

from motbounds import MotboundsError
from motbounds.spec import parse_request
from tests.posing import planned


def tree(seed, dates=3, assets=1):
    """A martingale in which only some atoms move, so that convex order is tight at many strikes."""
    rng = np.random.default_rng(seed)
    points, weights = rng.uniform(50, 150, (6, assets)), rng.dirichlet(np.ones(6))
    laws = [(points, weights)]
    for _ in range(dates - 1):
        step, share = rng.uniform(1, 3, (2, assets)), rng.uniform(0.2, 0.8)
        points = np.concatenate([points[2:], points[:2] + step * share, points[:2] - step * (1 - share)])
        weights = np.concatenate([weights[2:], weights[:2] * (1 - share), weights[:2] * share])
        laws.append((points, weights))
    return [(points[:, 0] if assets == 1 else points, w.astype(np.float32).astype(float)) for points, w in laws]


def problem(laws, payoff="abs(s2 - s1)"):
    dates = [{"type": "discrete", "points": p.tolist(), "weights": w.tolist()} for p, w in laws]
    return planned(parse_request({"payoff": payoff, "marginals": dates}), {}).problem


def assert_in_order(laws):
    strikes = np.concatenate([[0.0], *(law.points for law in laws)])
    calls = np.array([np.maximum(law.points - strikes[:, None], 0) @ law.masses for law in laws])
    assert np.ptp(calls[:, 0]) < 1e-10 and np.diff(calls, axis=0).min() > -1e-10


@pytest.mark.parametrize("seed", range(8))
def test_only_weights_move_and_only_by_rounding(seed):
    given = tree(seed)
    laws = [marginal.law for marginal in problem(given, "abs(s3 - s1) + s2").marginals]
    assert_in_order(laws)
    for law, (points, weights) in zip(laws, given, strict=True):
        assert law.points.tolist() == sorted(points)
        np.testing.assert_allclose(law.masses, weights[np.argsort(points)], rtol=1.1e-6)


def test_a_law_of_two_assets():
    found = problem(tree(0, dates=2, assets=2), "abs(s2[0] - s1[1])")
    for asset in range(2):
        assert_in_order([date.law.assets[asset] for date in found.dates])


@pytest.mark.parametrize("moves", [(1e-4, 0, -1e-4), (-1e-4, 2e-4, -1e-4)], ids=["means", "calls"])
def test_more_than_rounding_is_refused(moves):
    points, weights = np.array([90.0, 100, 110]), np.array([0.3, 0.4, 0.3])
    with pytest.raises(MotboundsError) as caught:
        problem([(points, weights), (points, weights + moves)])
    assert caught.value.code == "not_convex_order"
