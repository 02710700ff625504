"""The reference cases, and a Monte Carlo upload, over HTTP with default settings."""

import json
import subprocess

import numpy as np
import pytest

from tests import audit
from tests.cases import REFERENCES, SIDES, assert_matches, names, request
from tests.harness import running_service

CASES = names("one_asset", "transport")


@pytest.fixture(scope="module")
def service():
    with running_service() as client:
        yield client


def solve(service, asked):
    job = service.post("/v1/bounds", params={"wait": 120}, json=asked).json()
    assert job["status"] == "succeeded", job
    return job


@pytest.mark.parametrize(
    ("name", "seed"),
    [
        pytest.param(name, seed, marks=[] if seed == index % 5 else pytest.mark.slow)
        for index, name in enumerate(CASES)
        for seed in range(5)
    ],
)
def test_reference(service, name, seed):
    case = REFERENCES[name]
    result = solve(service, {**case["request"], "solver": {"seed": seed}})["result"]
    assert result["method"] == "neural"
    assert_matches(result, case)


def test_a_monte_carlo_file_prices_like_the_laws_it_came_from(service, tmp_path):
    sigmas = 0.2 * np.sqrt([1.0, 1.5])
    prices = np.exp(sigmas * np.random.default_rng(0).normal(size=(100_000, 2)) - sigmas**2 / 2)
    np.savetxt(tmp_path / "draws.csv", prices, delimiter=",", header="june,december", comments="")
    upload = ["curl", "-sS", "--noproxy", "*", "-F", f"file=@{tmp_path / 'draws.csv'}", f"{service.url}/v1/datasets"]
    dataset = json.loads(subprocess.run(upload, capture_output=True, check=True).stdout)
    marginals = [{"type": "samples", "dataset": dataset["id"], "columns": [name]} for name in dataset["columns"]]
    job = solve(service, request(marginals=marginals))

    for side in SIDES:
        found = job["result"][side]
        hedge = service.get(f"/v1/jobs/{job['id']}/hedge", params={"side": side}).json()
        assert found["converged"]
        assert audit.worst_shortfall(hedge, side, lambda a, b: np.abs(b - a), [lambda a: a]) <= 0
        # To first order a bound moves with the draws as its hedge's cost does, which gives its standard error.
        legs = [np.interp(prices[:, date], *part.values()) for date, part in enumerate(hedge["static"])]
        residuals = [leg - np.polyval(np.polyfit(x, leg, 1), x) for leg, x in zip(legs, prices.T, strict=True)]
        error = np.sqrt(sum(residual.var() for residual in residuals) / len(prices))
        assert error < 0.02 * job["result"]["scale"]
        assert found["value"] == pytest.approx(REFERENCES["forward_start_straddle"][side], abs=3 * error)
