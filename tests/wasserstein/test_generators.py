from pathlib import Path

import numpy as np
import pytest

import motbounds
from motbounds.spec import validate
from motbounds.spec.wasserstein import GeneratorRequest
from motbounds.tables import read_table
from motbounds.wasserstein.problem import prepare_rows
from tests.cases import samples
from tests.harness import running_service

STOCKS = Path(__file__).parents[3] / "shared/market/prices_sp500_20stocks_1990-2022.csv.gz"


def train(rows, **fields):
    return motbounds.train_generator({"marginal": {"type": "samples", "values": rows.tolist()}, **fields})


def test_the_papers_lognormal_and_a_distance_over_http():
    rows = np.exp(0.2 * np.random.default_rng(0).normal(size=(2, 2**13, 2)) - 0.02)
    with running_service() as service:
        asked = {"marginal": {"type": "samples", "values": rows[0].tolist()}, "latent_dim": 2}
        job = service.post("/v1/generators?wait=200", json=asked).json()
        assert (job["kind"], job["result"]["converged"]) == ("generator", True)
        assert job["result"]["distance"] <= 1.5 * job["result"]["baseline_distance"]

        def post(route, **body):
            return service.post(f"/v1/generators/{job['id']}/{route}", json=body).json()

        np.testing.assert_allclose(np.std(post("sample", count=5000)["samples"], axis=0), 0.202, rtol=0.06)
        assert np.mean(post("score", points=post("sample", count=2000, stress=3)["samples"])["anomalous"]) > 0.99
        assert np.mean(post("score", points=rows[1].tolist())["anomalous"]) == pytest.approx(0.01, abs=0.007)
        assert post("score", points=[[1, 1]], false_alarm_rate=1e-5)["pointer"] == "/false_alarm_rate"
        assert post("score", points=[[1, 1, 1]])["pointer"] == "/points"
        assert service.get(f"/v1/jobs/{job['id']}/hedge?side=upper").json()["code"] == "not_found"
        assert "stress 3" in service.get(f"/v1/jobs/{job['id']}/report").text

        job = service.post("/v1/distances?wait=60", json={"marginals": [samples([0, 1]), samples([3, 2])]}).json()
        assert job["result"]["distance"] == pytest.approx(2)
        assert service.get(f"/v1/jobs/{job['id']}/maps").json()["targets"] == [[2], [3]]
        assert service.post(f"/v1/jobs/{job['id']}/maps", json={"points": [1]}).json()["targets"] == [[3]]
        assert "The transport map" in service.get(f"/v1/jobs/{job['id']}/report").text
        assert post("sample", count=1)["code"] == "not_found"


@pytest.mark.slow
def test_a_curve_from_one_latent_dimension():
    rng = np.random.default_rng(0)
    along = rng.normal(size=2**13)
    result = train(np.c_[along, along**2] + 0.05 * rng.normal(size=(2**13, 2)), latent_dim=1)
    assert result.converged
    assert result.generator.score([[0, 1], [1, 0], [1, 1], [0, 0]]).anomalous == [True, True, False, False]


@pytest.mark.slow
def test_two_modes():
    rng = np.random.default_rng(0)
    result = train(0.5 * rng.normal(size=(2**13, 2)) + np.outer(rng.choice([-3, 3], 2**13), [1, 0]))
    assert result.converged
    assert result.generator.score([[0, 0], [3, 0], [-3, 0]]).anomalous == [True, False, False]


@pytest.mark.slow
@pytest.mark.skipif(not STOCKS.exists(), reason="the market files are not beside the checkout")
def test_the_crashes_of_2008_and_2020_are_among_the_strangest_days():
    days = np.loadtxt(STOCKS, delimiter=",", skiprows=1, dtype=str)
    dates, returns = days[1:, 0], np.diff(np.log(days[:, 1:].astype(float)), axis=0)
    later = dates >= "2007"
    scores = train(returns[~later]).generator.score(returns[later]).scores
    strangest = {date[:7] for date in dates[later][np.argsort(scores)[-20:]]}
    assert {"2008-10", "2020-03"} <= strangest


def test_a_dated_table_of_prices_becomes_returns():
    prices = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, (300, 2)), axis=0))
    lines = [f"{np.datetime64('2020-01-01') + day},{a},{b}" for day, (a, b) in enumerate(prices)]
    table = read_table("\n".join(["date,a,b", *lines]).encode())
    asked = {"marginal": {"type": "samples", "dataset": "file", "columns": ["a", "b"]}, "returns": "log"}
    rows, _ = prepare_rows(validate(GeneratorRequest, asked), {"file": table})
    np.testing.assert_allclose(np.sort(rows, axis=0), np.sort(np.diff(np.log(prices), axis=0), axis=0))


@pytest.mark.parametrize(
    ("rows", "fields", "pointer"),
    [
        (np.arange(20.0), {}, "/marginal"),
        (np.ones(500), {}, "/marginal"),
        (np.arange(500.0), {"latent_dim": 2}, "/latent_dim"),
        (np.arange(500.0), {"returns": "log"}, "/returns"),
    ],
)
def test_wrong_requests(rows, fields, pointer):
    with pytest.raises(motbounds.MotboundsError) as refusal:
        train(rows, **fields)
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_request", pointer)
