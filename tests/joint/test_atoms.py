import itertools

import numpy as np
import pytest
from scipy.stats import binom

from motbounds import MotboundsError
from tests.cases import REFERENCES, SIDES, assert_matches, discrete, names, request
from tests.harness import running_service
from tests.joint.support import assert_mean, pays, per_asset, solve, stored

CASES = [pytest.param(name, marks=[pytest.mark.slow] * ("spread" in name)) for name in names("discrete_many")]


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize(("method", "within"), [(None, 1e-5), ("neural", 0.01)])
def test_references(name, method, within):
    result = solve(REFERENCES[name]["request"], method=method)
    assert result.method == (method or "lp")
    assert_matches(result.model_dump(), REFERENCES[name], value=within, hedge=1e-5)


def test_the_hedge_table_holds_on_every_path_and_costs_what_is_said():
    first, second = np.array([[9, 20], [11, 22]]), np.array([[6, 15], [14, 17], [7, 27], [13, 25]])
    third = np.array([[2, 9], [18, 11], [2, 33], [18, 31]])
    marginals = [{"type": "discrete", "points": points.tolist()} for points in (first, second, third)]
    result = solve(request("max(s3[0] - s1[1] / 2, 0) + min(s2)", marginals, discount_factor=0.5))
    for side, sign in SIDES.items():
        hedge = stored(result, side).hedge().legs[0].hedge
        at = np.array(list(itertools.product(range(2), range(4), range(4))))
        paths = np.stack([np.array(hedge.atoms[date])[at[:, date]] for date in range(3)], axis=1)
        delta = np.stack([np.array(hedge.delta[0])[at[:, 0]], np.array(hedge.delta[1])[4 * at[:, 0] + at[:, 1]]], 1)
        table = sum(np.array(hedge.static[date])[at[:, date]] for date in range(3))
        table += (delta * np.diff(paths, axis=1)).sum(axis=(1, 2))
        payoff = np.maximum(paths[:, 2, 0] - paths[:, 0, 1] / 2, 0) + paths[:, 1].min(axis=1)
        assert (sign * (table - payoff)).min() >= 0
        np.testing.assert_allclose(pays(stored(result, side), paths), table)
        assert 0.5 * sum(map(np.mean, hedge.static)) == pytest.approx(getattr(result, side).hedge_cost)
        assert getattr(result, side).converged


def test_one_date_bounds_a_basket_between_its_opposite_and_its_like_orderings():
    prices = np.array([6.0, 9, 11, 18]), np.array([4.0, 10, 12, 14])
    result = solve(request({"type": "basket_call", "strike": 10}, [per_asset(*map(discrete, prices))]))
    for side, other in (("lower", prices[1][::-1]), ("upper", prices[1])):
        expected = np.maximum((prices[0] + other) / 2 - 10, 0).mean()
        assert getattr(result, side).value == pytest.approx(expected)
        assert_mean(np.maximum(np.mean(stored(result, side).paths(4000).paths, axis=(1, 2)) - 10, 0), expected)


def test_joint_laws_that_pass_the_quick_checks_can_still_have_no_martingale():
    # Two of the four corners lie outside the hull of the later atoms, by too little for a basket call to show.
    first = {"type": "discrete", "points": [[1, 1], [-1, -1], [1, -1], [-1, 1], [0, 0]], "weights": [1, 1, 1, 1, 96]}
    second = {"type": "discrete", "points": [[1.999, 0], [-1.999, 0], [0, 1.999], [0, -1.999]]}
    with pytest.raises(MotboundsError) as refusal:
        solve(request("norm(s2 - s1)", [first, second]))
    assert refusal.value.code == "not_convex_order"


@pytest.mark.parametrize("method", ["lp", "neural"])
def test_a_run_cut_short_is_not_converged_and_still_safe(method):
    case = REFERENCES["spread_free_dependence"]
    result = solve(case["request"], method=method, time_limit=0.05)
    for side, sign in SIDES.items():
        assert not getattr(result, side).converged
        assert sign * (getattr(result, side).hedge_cost - case[side]) >= 0
    assert "time_limit" in result.warnings[-1]


def test_tiny_tail_weights_do_not_break_the_program():
    marginals = [discrete(np.arange(-n, n + 1, 2), binom.pmf(np.arange(n + 1), n, 0.5)) for n in (10, 20, 36)]
    result = solve(request("max((s3 - s1)^2, -1)", marginals, sides=["upper"]))
    assert result.upper.converged
    assert result.upper.hedge_cost == pytest.approx(26, rel=1e-6)


def test_the_service_serves_maps_paths_and_the_hedge_on_them():
    case = REFERENCES["asian_basket_free_dependence"]
    with running_service() as service:
        job = service.post("/v1/bounds", params={"wait": 60}, json=case["request"]).json()
        assert_matches(job["result"], case)
        route, side = f"/v1/jobs/{job['id']}", {"side": "upper"}
        paths = service.get(f"{route}/paths", params={**side, "count": 50}).json()["paths"]
        paid = service.post(f"{route}/hedge", json={**side, "paths": paths}).json()["pays"]
        maps = service.post(f"{route}/maps", json={**side, "points": [paths[0][0]]}).json()
        assert service.get(f"{route}/hedge", params=side).json()["legs"][0]["hedge"]["kind"] == "atoms"
    np.testing.assert_allclose(paid, np.maximum(np.mean(paths, axis=(1, 2)) - 10, 0), atol=1e-8)
    np.testing.assert_allclose(np.array(maps["weights"][0]) @ maps["targets"][0], paths[0][0])
