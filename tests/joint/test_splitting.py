import numpy as np
import pytest

from motbounds import MotboundsError
from motbounds.payoffs import compile_path_payoff
from motbounds.spec import Hedge
from tests.cases import REFERENCES, SIDES, assert_matches, lognormal, normal, request, uniform
from tests.joint.support import assert_hedge_holds, assert_mean, pays, per_asset, solve, stored
from tests.posing import planned

INDEPENDENT = [normal([0, 0], std) for std in (1, 2, 3)]
TIED = [{**marginal, "correlation": [[1, 0.5], [0.5, 1]]} for marginal in INDEPENDENT]
FREE = [per_asset(normal(0, std), normal(0, std)) for std in (1, 2, 3)]


@pytest.mark.parametrize(
    ("payoff", "marginals", "legs"),
    [
        ("sum(abs(s2 - s1) + 2 * abs(s3 - s2) + 1) / 4 - 3", INDEPENDENT, 4),
        ("mean([2, -1] * max(s3 - s2, [0, 1])) - s1[1]^2", FREE, 4),
        ("norm(s2 - s1)^2 + (s3 * s2)[1]", INDEPENDENT, 4),
        ("abs(s3[0] - s1[0]) + abs(s2[1] - s1[1])", INDEPENDENT, 3),
        ("sum(abs(s2 - s1) + 2 * abs(s3 - s2) + 1) - (s3 * [2, 3])[1]", TIED, 2),
        ("norm(s2 - s1) - max(s3 - s2) + sum(s2 * s1[0])", INDEPENDENT, 2),
        ("norm(s2 - s1) - max(s3 - s2)", FREE, 1),
        ("sum(abs(s3 - s1) * s2[0])", INDEPENDENT, 1),
        ("max(sum(abs(s2 - s1) + abs(s3 - s2)), 1)", INDEPENDENT, 1),
    ],
)
def test_a_problem_splits_only_where_that_is_exact_and_the_legs_add_up(payoff, marginals, legs):
    plan = planned(request(payoff, marginals))
    paths = np.random.default_rng(0).normal(size=(50, 3, 2))
    parts = [leg.problem.payoff(paths[:, leg.dates][:, :, leg.assets]) for leg in plan.legs]
    assert len(parts) == legs
    np.testing.assert_allclose(np.sum(parts, axis=0), compile_path_payoff(payoff, 3, 2)(paths))


def straddles(paths):
    return np.abs(np.diff(paths, axis=1)).sum(axis=(1, 2))


@pytest.mark.parametrize(("name", "method"), [("two_straddles", "lp"), ("cube_straddles_10", "neural")])
def test_split_references_keep_their_proof_and_their_model(name, method):
    case = REFERENCES[name]
    result = solve(case["request"], method=method)
    assert_matches(result.model_dump(), case)
    for side in SIDES:
        assert getattr(result, side).guarantee == "pathwise"
        assert_hedge_holds(result, side, straddles, 2000)
        paths = np.array(stored(result, side).paths(20_000).paths)
        paths = paths.reshape(*paths.shape[:2], -1)
        assert_mean(straddles(paths), case[side], 0.005)
        assert_mean(paths[:, 1, 0] ** 2, 4 / 3, 0.005)
        assert_mean(pays(stored(result, side), paths), getattr(result, side).hedge_cost, 0.005)


def test_a_cliquet_with_drift_is_the_sum_of_its_legs():
    dates = [lognormal(100 * 1.02**date, 0.2, date + 1) for date in range(3)]
    collar, settings = {"floor": -0.05, "cap": 0.08}, {"method": "lp", "tolerance": 0.05}
    whole = solve(request({"type": "cliquet", **collar}, dates, discount_factor=0.9, sides=["upper"]), **settings)
    leg = {"type": "capped_floored_return", **collar}
    legs = [solve(request(leg, dates[date : date + 2], sides=["upper"]), **settings).upper for date in range(2)]
    assert whole.upper.converged
    assert whole.upper.value == pytest.approx(0.9 * sum(leg.value for leg in legs), rel=1e-4)
    maps = stored(whole, "upper").maps([[100, 95], [90, 110]])
    np.testing.assert_allclose((np.array(maps.targets) * maps.weights).sum(axis=1), [95 * 1.02, 110 * 1.02])


@pytest.fixture(scope="module")
def square():
    return stored(solve({**REFERENCES["cube_straddles_2"]["request"], "sides": ["upper"]}, method="lp"), "upper")


def test_maps_of_separate_assets_are_listed_as_joint_branches(square):
    maps = square.maps([[0.2, -0.5]])
    targets, weights = np.array(maps.targets[0]), np.array(maps.weights[0])
    np.testing.assert_allclose(weights @ targets, [0.2, -0.5], atol=1e-9)
    np.testing.assert_allclose(weights @ np.abs(targets - [0.2, -0.5]), 1, atol=0.02)


@pytest.mark.parametrize(
    ("paths", "says"),
    [
        ([[0, 0]], "2 lists of 2"),
        ([[[0, 0], [0]]], "2 lists"),
        ([[[0, "1"], [0, 0]]], "numbers"),
        ([[[0, 0], [0, 9]]], "s2[1] = 9"),
    ],
)
def test_wrong_paths_are_refused(square, paths, says):
    with pytest.raises(MotboundsError) as refusal:
        square.pays(paths)
    assert says in refusal.value.detail


def test_one_asset_written_as_a_list_has_the_one_asset_hedge():
    result = solve(request(marginals=[uniform([-1], [1]), per_asset(uniform(-2, 2))], sides=["upper"]), method="lp")
    extremal = stored(result, "upper")
    assert isinstance(extremal.hedge(), Hedge)
    np.testing.assert_allclose(pays(extremal, [[0.5, 1.5], [0, -1]]), 1, atol=0.01)


def test_dates_and_assets_that_the_payoff_does_not_read_add_nothing():
    marginals = [uniform([-half] * 2, half) for half in (0.5, 1, 2)]
    result = solve(request("1e-6 * (abs(s3 - s2)[1] + 1)", marginals, sides=["upper"]), method="lp")
    assert result.upper.hedge_cost == pytest.approx(2e-6, rel=1e-3)
    assert [(leg.assets, leg.dates) for leg in stored(result, "upper").hedge().legs] == [([1], [1, 2])]
    assert np.shape(stored(result, "upper").paths(3).paths) == (3, 3, 2)


def test_an_option_of_the_two_date_solver_is_refused_where_it_would_be_ignored():
    with pytest.raises(MotboundsError) as refusal:
        solve(request("norm(s2 - s1)", INDEPENDENT[:2]), recipe="paper")
    assert refusal.value.pointer == "/solver/recipe"
