import numpy as np
import pytest
from scipy import linalg, stats

import motbounds
from tests.cases import REFERENCES, discrete, lognormal, normal, samples, uniform
from tests.oracle import highs_bounds

LOGNORMALS = [lognormal(), lognormal(maturity=1.5)]


def distance(*marginals, p=2, **solver):
    return motbounds.distance({"marginals": list(marginals), "p": p, "solver": solver})


def monotone_map(x):
    return np.exp((np.log(x) + 0.02) * np.sqrt(1.5) - 0.03)


def test_the_formula_on_the_line():
    result = distance(*LOGNORMALS)
    assert (result.method, result.converged) == ("frechet_hoeffding", True)
    assert result.distance**2 == pytest.approx(-REFERENCES["paper_ot_difference"]["upper"], abs=1e-8)
    maps = result.transport_map.maps([0.7, 1.0, 1.5])
    np.testing.assert_allclose(np.ravel(maps.targets), monotone_map(np.array(maps.points)), rtol=1e-5)
    assert distance(uniform(0, 1), uniform(0, 2), p=3).distance == pytest.approx(0.25 ** (1 / 3))


@pytest.mark.parametrize("method", ["frechet_hoeffding", "lp"])
def test_atoms_on_the_line(method):
    rng = np.random.default_rng(0)
    x, y, p, q = rng.normal(size=30), rng.normal(size=45), rng.dirichlet(np.ones(30)), rng.dirichlet(np.ones(45))
    result = distance(discrete(x, p), discrete(y, q), p=1, method=method)
    assert result.distance == pytest.approx(stats.wasserstein_distance(x, y, p, q))
    maps = result.transport_map.maps(x)
    assert p @ np.sum(np.abs(np.array(maps.targets) - x[:, None]) * maps.weights, axis=1) == pytest.approx(
        result.distance
    )
    with pytest.raises(motbounds.MotboundsError, match="no atom"):
        result.transport_map.maps([17.0])


def test_equally_likely_atoms_in_the_plane():
    x, y = np.random.default_rng(1).normal(size=(2, 25, 2))
    cost, index = np.linalg.norm(x[:, None] - y, axis=2) ** 3, np.arange(25.0)
    least = highs_bounds(lambda *_: cost, index, np.full(25, 0.04), index, np.full(25, 0.04), False)["lower"]
    result = distance(*({"type": "discrete", "points": points.tolist()} for points in (x, y)), p=3)
    assert (result.method, result.distance) == ("lp", pytest.approx(least ** (1 / 3)))


@pytest.mark.slow
@pytest.mark.parametrize("dimension", [2, 10, 20])
def test_networks_between_the_papers_normal_laws(dimension):
    result = distance(*(normal([0] * dimension, [std] * dimension) for std in (1, 2**0.5)))
    assert (result.method, result.converged) == ("neural", True)
    assert result.distance**2 == pytest.approx(dimension * (2**0.5 - 1) ** 2, rel=0.01)


@pytest.mark.slow
def test_networks_against_the_bures_formula():
    stds, correlations = np.array([[1, 2, 0.5], [2, 1, 1]]), [0.6 + 0.4 * np.eye(3), -0.3 + 1.3 * np.eye(3)]
    a, b = (np.outer(std, std) * correlation for std, correlation in zip(stds, correlations, strict=True))
    bures = 3 * 0.5**2 + np.trace(a + b - 2 * linalg.sqrtm(linalg.sqrtm(a) @ b @ linalg.sqrtm(a)))
    laws = [
        {**normal([mean] * 3, std.tolist()), "correlation": correlation.tolist()}
        for mean, std, correlation in zip((0, 0.5), stds, correlations, strict=True)
    ]
    assert distance(*laws).distance ** 2 == pytest.approx(bures, rel=0.01)


def test_networks_where_no_affine_map_will_do():
    """Independent coordinates add, so the formula on the line gives the answer."""
    on_line = distance(uniform(0, 1), lognormal(1, 0.4)).distance
    result = distance(uniform([0, 0], [1, 1]), lognormal([1, 1], [0.4, 0.4]))
    assert result.distance == pytest.approx(2**0.5 * on_line, rel=0.01)


@pytest.mark.slow
def test_a_map_that_cannot_reach_the_law_or_runs_out_of_time_says_so():
    assert not distance(normal([0, 0], [1, 1]), normal([0, 0], [2, 2]), time_limit=1e-3).converged
    assert not distance(samples([0, 1]), normal(0, 1), method="neural").converged


@pytest.mark.parametrize(
    ("wrong", "pointer"),
    [
        ({"marginals": LOGNORMALS, "p": 0.5}, "/p"),
        ({"marginals": [normal(0, 1), normal([0, 0], [1, 1])]}, "/marginals"),
        ({"marginals": LOGNORMALS, "solver": {"method": "lp"}}, "/solver/method"),
        ({"marginals": [normal([0, 0], [1, 1])] * 2, "solver": {"method": "frechet_hoeffding"}}, "/solver/method"),
        ({"marginals": [normal(0, 1), lognormal(volatility=20)]}, "/marginals/1/volatility"),
    ],
)
def test_wrong_requests(wrong, pointer):
    with pytest.raises(motbounds.MotboundsError) as refusal:
        motbounds.distance(wrong)
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_request", pointer)


@pytest.mark.parametrize("name", ["paper_ot_sum", pytest.param("paper_ot_difference", marks=pytest.mark.slow)])
def test_the_brenier_map_of_a_bound_is_the_monotone_one(name):
    case = REFERENCES[name]
    result = motbounds.price({**case["request"], "solver": {"tolerance": 1e-3, "time_limit": 60}})
    for side in ("lower", "upper"):
        assert getattr(result, side).value == pytest.approx(case[side], abs=1e-3 * (case["upper"] - case["lower"]))
    x = np.exp(0.2 * stats.norm.ppf(np.linspace(0.01, 0.99, 99)) - 0.02)
    np.testing.assert_allclose(np.ravel(result.extremal("upper").maps(x).targets), monotone_map(x), rtol=0.01)
