import numpy as np
import pytest

from motbounds import MotboundsError, pricing
from motbounds.problem.dates import dates_of
from motbounds.spec import parse_request
from motbounds.tables import read_table
from tests.cases import discrete, lognormal, mixture, normal, request, uniform
from tests.joint.support import per_asset
from tests.posing import planned


def correlated(marginal, rho):
    return {**marginal, "correlation": [[1, rho], [rho, 1]]}


def rows(values, **fields):
    return {"type": "samples", "values": np.asarray(values).tolist(), **fields}


def law_of(marginal, datasets=None):
    marginals = parse_request(request("1", [marginal, marginal])).marginals
    return dates_of({"/marginals/0": marginals[0]}, datasets or {}, True)[0].law


PAIR, WIDER = normal([0, 0], 1), normal([0, 0], 2)
CROSS = 6 * np.expm1(-0.5 * 0.2 * 0.3 * 2)


@pytest.mark.parametrize(
    ("marginal", "mean", "covariance"),
    [
        (correlated(normal([1, 2], [1, 3]), 0.6), [1, 2], [[1, 1.8], [1.8, 9]]),
        (correlated(normal(0, 2), 1), [0, 0], [[4, 4], [4, 4]]),
        (
            correlated(lognormal([2, 3], [0.2, 0.3], 2), -0.5),
            [2, 3],
            [[4 * np.expm1(0.08), CROSS], [CROSS, 9 * np.expm1(0.18)]],
        ),
        (uniform([0, -3], 3), [1.5, 0], [[0.75, 0], [0, 3]]),
        (mixture([normal([-1, -1], 1), normal([3, 3], 1)], [3, 1]), [0, 0], [[4, 3], [3, 4]]),
        ({"type": "discrete", "points": [[0, 4], [4, 0]], "weights": [3, 1]}, [1, 3], [[3, -3], [-3, 3]]),
    ],
)
def test_moments_and_draws_agree_with_the_formulas(marginal, mean, covariance):
    law = law_of(marginal)
    draws = law.sample(2**14, np.random.default_rng(0))
    np.testing.assert_allclose(law.mean, mean, atol=1e-12)
    np.testing.assert_allclose(law.covariance, covariance, rtol=1e-4)
    np.testing.assert_allclose(draws.mean(axis=0), mean, atol=2e-3)
    np.testing.assert_allclose(np.cov(draws.T), covariance, rtol=0.01, atol=0.01)


def test_a_file_gives_a_column_to_each_asset():
    table = read_table(b"a,b,w\n1,10,1\n2,30,3\n")
    marginal = {"type": "samples", "dataset": "d", "columns": ["b", "a"], "weight_column": "w"}
    np.testing.assert_allclose(law_of(marginal, {"d": table}).mean, [25, 1.75])
    assert parse_request(request("1", [per_asset({**marginal, "columns": "a"})] * 2)).datasets() == {
        "d": "/marginals/1/assets/0/dataset"
    }


def test_sample_means_are_pooled_over_every_date():
    rng = np.random.default_rng(0)
    marginals = [rows(1 + std * rng.normal(size=(2000, 2))) for std in (0.1, 0.2, 0.3)]
    plan = planned(request("norm(s3 - s1)", marginals))
    means = plan.legs[0].problem.centre
    np.testing.assert_allclose(means, means[[0, 0, 0]], rtol=1e-12)
    assert {repair.marginal for repair in plan.notes.repairs} == {0, 1, 2}
    assert "Sampling error" in plan.notes.warnings[0]


# The same mean and a larger covariance, but the sum of the two assets has lost its tails.
DIAGONAL = {"type": "discrete", "points": [[-3, -3], [0, 0], [3, 3]], "weights": [1, 98, 1]}
STAR = {"type": "discrete", "points": [[4, -4], [-4, 4], [1, 1], [-1, -1]]}


@pytest.mark.parametrize(
    ("asked", "code", "pointer", "says"),
    [
        (request("1", [normal([0, 0], [1, 1, 1]), WIDER]), "invalid_request", "/marginals/0/std", "3 entries for 2"),
        (request("1", [normal([0, 0], [1, -1]), WIDER]), "invalid_request", "/marginals/0/std/1", "greater"),
        (request("1", [PAIR, normal(0, 2)]), "invalid_request", "/marginals", "2, 1 assets"),
        (request("1", [normal([0] * 51, 1)] * 2), "invalid_request", "/marginals/0/mean", "at most 50"),
        (request("1", [normal(0, 1)] * 261), "invalid_request", "/marginals", "1 to 260"),
        (request("1", [PAIR]), "invalid_request", "/marginals", "per_asset"),
        (request("1", [correlated(PAIR, 60), WIDER]), "invalid_request", "/marginals/0/correlation", "-1 to 1"),
        (
            request("1", [{"type": "samples", "values": [[1, 2], [3]]}, WIDER]),
            "invalid_request",
            "/marginals/0/values",
            "row 1",
        ),
        (request("1", [per_asset(PAIR)]), "invalid_request", "/marginals/0/assets", "one-asset"),
        (request("1", [PAIR, normal([0, 0], [2, 0.5])]), "not_convex_order", "/marginals/1", "of asset 1"),
        (request("1", [normal(0, s) for s in (1, 3, 2)]), "not_convex_order", "/marginals/2", "s2 and s3"),
        (request("1", [PAIR, normal([0, 1], 2)]), "not_convex_order", "/marginals/1", "means"),
        (request("1", [PAIR, correlated(WIDER, 0.9)]), "not_convex_order", "/marginals/1", "less variance"),
        (request("1", [DIAGONAL, STAR]), "not_convex_order", "/marginals/1", "has a call"),
        (request("log(sum(s2))", [PAIR, WIDER]), "invalid_payoff", "/payoff", "undefined"),
        (request("s2[0] / s1[1]", [PAIR, WIDER]), "invalid_payoff", "/payoff", "infinite"),
        (request("exp(4 * sum(s2))", [PAIR, WIDER]), "invalid_payoff", "/payoff", "grows so fast"),
        (
            request("s1 + log(s3)", [uniform(1, 3), uniform(0.5, 3.5), uniform(-1, 5)]),
            "invalid_payoff",
            "/payoff",
            "s2 to s3",
        ),
        (request("norm(s2)", [PAIR, WIDER], solver={"method": "lp"}), "invalid_request", "/solver/method", "neural"),
        (
            request("norm(s1)", [per_asset(*[discrete(range(10))] * 50)], solver={"method": "lp"}),
            "too_large",
            "/solver/method",
            "neural",
        ),
    ],
)
def test_what_cannot_be_priced_is_refused_before_solving(asked, code, pointer, says):
    with pytest.raises(MotboundsError) as refusal:
        pricing.check(parse_request(asked), {})
    assert (refusal.value.code, refusal.value.pointer) == (code, pointer)
    assert says in refusal.value.detail
