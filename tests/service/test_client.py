import subprocess
import sys

import httpx
import numpy as np
import pytest

from motbounds.client import Client, ServiceError
from motbounds.spec import parse_request
from tests.harness import unused_port
from tests.service.support import DRAWS, LOWER, QUICK, UPPER, from_dataset, times


@pytest.fixture
def client(service):
    with Client(service.url, trust_env=False) as client:
        yield client


class Unreliable(httpx.HTTPTransport):
    """The service gets every request. Of every three replies, one is lost and one is a proxy's error."""

    calls = 0

    def handle_request(self, request):
        reply = super().handle_request(request)
        reply.read()
        self.calls += 1
        if self.calls % 3 == 1:
            raise httpx.ReadError("The connection was reset")
        return httpx.Response(502, text="Bad gateway") if self.calls % 3 == 2 else reply


def test_it_imports_neither_torch_nor_a_solver_nor_the_service():
    code = "import sys, motbounds.client; print({'torch', 'scipy', 'fastapi', 'redis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


def test_a_file_is_uploaded_priced_and_looked_into(client, tmp_path):
    (tmp_path / "draws.csv").write_bytes(DRAWS)
    dataset = client.upload(tmp_path / "draws.csv", decimal=".")
    assert (dataset.filename, dataset.options) == ("draws.csv", {"decimal": "."})
    assert client.dataset(dataset.id) == dataset
    job = client.submit(parse_request(from_dataset(dataset.id)))
    result = client.result(job)
    assert (result.lower.hedge_cost, result.upper.hedge_cost) == pytest.approx((LOWER, UPPER))
    assert client.maps(job, "upper")["points"] == [90, 110]
    assert client.maps(job.id, "upper", np.array([110]))["points"] == [110]
    assert client.hedge(job, "upper")["domain"] == [[90, 110], [70, 130]]
    assert client.hedge(job, "upper", [[110, 130]])["pays"] == pytest.approx([20])
    assert np.shape(client.paths(job, "lower", 5)) == (5, 2)
    assert job.id in client.report(job)


def test_lost_replies_make_nothing_twice(service, client):
    def counts():
        return np.array([len(service.get(f"/v1/{kind}?limit=1000").json()[kind]) for kind in kinds])

    kinds = ("jobs", "batches", "datasets")
    before = counts()
    with Client(service.url, transport=Unreliable()) as unlucky:
        assert unlucky.price(QUICK).upper.value == pytest.approx(UPPER)
        batch, dataset = unlucky.submit_batch([QUICK]), unlucky.upload(DRAWS)
        assert list(counts() - before) == [2, 1, 1]
        unlucky.delete(dataset)
    client.delete(batch)
    assert list(counts() - before) == [1, 0, 0]
    assert len(list(client.jobs())) == counts()[0]


def test_a_batch_gives_its_jobs_in_order(client):
    batch = client.wait_batch(client.submit_batch([times(3), {"payoff": "s1"}], labels=["good", "bad"]))
    good, bad = client.batch_jobs(batch)
    assert (good.label, good.result.upper.value) == ("good", pytest.approx(3 * UPPER))
    assert (bad.status, bad.error.pointer) == ("failed", "/marginals")
    assert client.cancel_batch(batch) == client.batch(batch.id) == batch
    assert len(client.batch_csv(batch).splitlines()) == 3
    with pytest.raises(ServiceError, match="marginals is required"):
        client.result(bad)


def test_a_timeout_leaves_the_job_running_and_a_cancelled_one_has_no_result(client, busy):
    seen = []
    with pytest.raises(TimeoutError, match="still running"):
        client.wait(busy["id"], timeout=0.5, progress=seen.append)
    assert seen and client.job(busy["id"]).status == "running"
    with pytest.raises(ServiceError, match="cancelled"):
        client.result(client.cancel(busy["id"]))


def test_a_refusal_is_raised_with_its_code_and_pointer(client):
    with pytest.raises(ServiceError) as refusal:
        client.price({**QUICK, "discount_factor": np.float32("nan")})
    assert (refusal.value.code, refusal.value.pointer) == ("invalid_request", "/discount_factor")
    assert refusal.value.problem["status"] == 422


def test_fields_of_a_later_release_are_kept(service, solved):
    later = {**solved, "result": {**solved["result"], "upper": {**solved["result"]["upper"], "novel": [1]}}}
    with Client(transport=httpx.MockTransport(lambda request: httpx.Response(200, json=later))) as client:
        assert client.job("id").data["result"]["upper"]["novel"] == [1]


def test_it_gives_up_on_a_service_that_is_not_there_and_never_repeats_a_key():
    with Client(f"127.0.0.1:{unused_port()}", retry_seconds=0.3) as client, pytest.raises(ServiceError) as error:
        client.job("id")
    assert error.value.code == "unreachable"
    with pytest.raises(ServiceError, match="API key") as error:
        Client(api_key="made\nup")
    assert "made" not in str(error.value)
