"""`--redis-url`, on the system's Redis."""

from contextlib import ExitStack

import pytest

from motbounds.spec import parse_request
from tests.harness import MOTBOUNDS, redis_server, running, running_service, until, unused_port
from tests.service.support import (
    PASSWORD,
    QUICK,
    SLOW,
    assert_quick_bounds,
    command_line,
    current,
    descendants,
    finished,
    from_dataset,
    metrics,
    needs_proc,
    needs_redis,
    problem,
    run,
    solve,
    submit,
    times,
    upload,
)
from worker import keys
from worker.connection import connect
from worker.drafts import draft_of
from worker.startup import StartupError
from worker.store import Store


@needs_redis
def test_a_separate_worker_prices_and_everything_recovers_from_an_outage(tmp_path):
    port = unused_port()
    url = f"redis://:{PASSWORD}@127.0.0.1:{port}/3"
    with ExitStack() as processes:
        with redis_server(port, tmp_path, PASSWORD):
            service = processes.enter_context(running_service("--redis-url", url, workers=0))
            problem(service.get("/readyz"), 503, "no_worker")
            job = submit(service, QUICK)
            dataset = upload(service)
            doomed = submit(service, from_dataset(dataset["id"]))
            with connect(url) as redis:
                redis.hset(keys.item("dataset", dataset["id"]), "table", b"damaged")
                overdue = draft_of(parse_request(SLOW))
                overdue.record.timeout = 1
                Store(redis).jobs.submit(overdue)
            worker, worker_log = processes.enter_context(running([*MOTBOUNDS, "worker", "--redis-url", url]))
            job = finished(service, job)
            assert_quick_bounds(job["result"])
            doomed = current(service, doomed, wait=60)
            assert (doomed["status"], doomed["result"]) == ("failed", None)
            assert doomed["error"]["code"] == "unreadable_file"
            assert "past its time limit" in current(service, {"id": overdue.record.id}, wait=60)["error"]["detail"]
            assert service.get("/readyz").status_code == 200

        for reply in (
            service.get("/readyz"),
            service.get("/v1/jobs"),
            service.post("/v1/bounds", json=QUICK),
        ):
            assert PASSWORD not in problem(reply, 503, "store_unavailable")
            assert reply.headers["retry-after"]
        assert service.get("/healthz").status_code == 200
        assert metrics(service)["motbounds_store_up",] == 0
        until(lambda: "Waiting for the store" in worker_log())

        with redis_server(port, tmp_path, PASSWORD):
            assert current(service, job) == job
            assert_quick_bounds(solve(service, QUICK)["result"])
            worker.terminate()
            assert worker.wait(60) == 0
            problem(service.get("/readyz"), 503, "no_worker")
        assert PASSWORD not in service.log() + worker_log()


@needs_redis
@pytest.mark.slow
def test_two_separate_workers_share_a_batch_and_need_only_the_url(tmp_path):
    port = unused_port()
    env = {"MOTBOUNDS_REDIS_URL": f"redis://:{PASSWORD}@127.0.0.1:{port}"}
    with (
        redis_server(port, tmp_path, PASSWORD),
        running_service(workers=0, env=env) as service,
        running([*MOTBOUNDS, "worker"], env) as (_, first_log),
        running([*MOTBOUNDS, "worker"], env) as (_, second_log),
    ):
        until(lambda: service.get("/readyz").json().get("workers") == 2)
        batch = service.post("/v1/batches?wait=90", json={"requests": [times(n) for n in range(1, 13)]}).json()
        for factor, id in enumerate(batch["jobs"], start=1):
            assert_quick_bounds(finished(service, {"id": id})["result"], factor)
        shares = [{id for id in batch["jobs"] if id in log()} for log in (first_log, second_log)]
    assert all(shares)
    assert sorted([*shares[0], *shares[1]]) == sorted(batch["jobs"])


@needs_redis
@needs_proc
def test_a_password_reaches_no_log_and_no_command_line_of_a_child(tmp_path):
    port = unused_port()
    with redis_server(port, tmp_path, PASSWORD):
        with running_service("--redis-url", f"redis://:{PASSWORD}@127.0.0.1:{port}") as service:
            (worker,) = descendants(service.process.pid)
            assert PASSWORD not in command_line(worker) + service.log()
        done = run("worker", env={"MOTBOUNDS_REDIS_URL": f"redis://:not-{PASSWORD}@127.0.0.1:{port}"})
    assert done.returncode == 2
    assert "refused the user name or password" in done.stderr
    assert PASSWORD not in done.stderr


def test_a_store_that_is_not_there_is_named_without_its_password():
    port = unused_port()
    done = run("serve", "--port", 0, "--redis-url", f"redis://:{PASSWORD}@127.0.0.1:{port}")
    assert done.returncode == 1
    assert f"Cannot reach the store at 127.0.0.1:{port}" in done.stderr
    assert PASSWORD not in done.stderr


@pytest.mark.parametrize(
    "url",
    [
        f"http://:{PASSWORD}@127.0.0.1",
        f"redis://:{PASSWORD}/x@127.0.0.1",
        f"redis://{PASSWORD}#x@127.0.0.1",
        f"redis://:{PASSWORD}@127.0.0.1:port",
        f"redis://127.0.0.1?pasword={PASSWORD}",
    ],
)
def test_a_malformed_url_is_explained_without_being_repeated(url):
    with pytest.raises(StartupError, match="URL is not valid") as refusal:
        connect(url)
    assert PASSWORD not in str(refusal.value)
