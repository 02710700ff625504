"""An outside store that is full, badly set up, or at the end of a slow link."""

import os
import socket
import threading
import time
from contextlib import contextmanager, suppress

import pytest
import redis

from motbounds.spec import Progress, parse_request
from motbounds.tables import read_table
from tests.harness import redis_server, running_service, until, unused_port
from tests.service.support import (
    DRAWS,
    PASSWORD,
    QUICK,
    SLOW,
    assert_quick_bounds,
    current,
    finished,
    from_dataset,
    needs_redis,
    problem,
    solve,
    submit,
    times,
    until_solving,
    upload,
)
from worker import connection, full, keys
from worker.connection import connect
from worker.drafts import draft_of
from worker.durability import risks
from worker.embedded import embedded_store
from worker.jobs import Ticket
from worker.retention import expire
from worker.store import Store

MEBIBYTE = 2**20


@contextmanager
def outside_store(kind, directory):
    if kind == "valkey":
        with embedded_store(directory) as (url, _):
            yield url
    else:
        port = unused_port()
        with redis_server(port, directory, PASSWORD):
            yield f"redis://:{PASSWORD}@127.0.0.1:{port}"


@pytest.fixture(params=["valkey", pytest.param("redis", marks=needs_redis)])
def url(request, tmp_path):
    with outside_store(request.param, tmp_path) as url:
        yield url


@pytest.fixture
def store(url):
    with connect(url) as client:
        yield Store(client)


def add_dataset(store, original=DRAWS):
    return store.datasets.add(original, read_table(DRAWS), None, {})


def add_job(store, request=QUICK):
    return Ticket(store.jobs.submit(draft_of(parse_request(request))).id, 1)


@pytest.mark.slow
def test_a_full_store_is_emptied_through_the_api_and_loses_no_job(tmp_path):
    with outside_store("valkey", tmp_path) as url, connect(url) as admin, running_service("--redis-url", url) as api:
        done, held = solve(api, QUICK), upload(api)
        running = until_solving(api, submit(api, SLOW))
        waiting = {1: submit(api, from_dataset(held["id"])), 2: submit(api, times(2))}
        admin.config_set("maxmemory", admin.info("memory")["used_memory"] + 2 * MEBIBYTE)
        datasets, ballast = [], b"a\n" + b"1.5\n2.5\n" * 8000
        while (reply := api.post("/v1/datasets", content=ballast)).is_success and len(datasets) < 100:
            datasets.append(reply.json())
        assert "maxmemory" in problem(reply, 503, "store_full")
        # A refused file's buffers are freed, which leaves a little room. This takes that away too.
        admin.config_set("maxmemory", admin.info("memory")["used_memory"] - MEBIBYTE // 2)
        problem(api.post("/v1/bounds", json=QUICK), 503, "store_full")
        assert "The store is full" in api.get("/readyz").json()["warnings"][0]

        beats = admin.zscore(keys.RUNNING, running["id"])
        until(lambda: admin.zscore(keys.RUNNING, running["id"]) > beats)
        assert api.post(f"/v1/jobs/{running['id']}/cancel").json()["status"] == "cancelled"
        until(lambda: "Waiting for the store: it is full" in api.log())
        assert current(api, waiting[1])["status"] == "queued"
        for dataset in (held, *datasets):
            assert api.delete(f"/v1/datasets/{dataset['id']}").status_code == 204

        for factor, job in waiting.items():
            assert_quick_bounds(finished(api, job)["result"], factor)
            assert current(api, job)["attempt"] == 1
        assert_quick_bounds(solve(api, times(3))["result"], 3)
        assert current(api, done) == done
        assert api.get("/readyz").json()["warnings"] == []
        assert not admin.keys("motbounds:dataset:*")
        assert "Traceback" not in api.log(), api.log()


def test_in_a_full_store_accepted_jobs_change_and_everything_can_be_removed(store):
    dataset, jobs = add_dataset(store), store.jobs
    ticket, doomed = add_job(store, from_dataset(dataset.id)), add_job(store)
    batch = store.batches.submit([draft_of(parse_request(times(n))) for n in range(1, 31)], "fingerprint", "key")
    store.redis.config_set("maxmemory", 1)
    with pytest.raises(full.REFUSALS):
        add_job(store)

    store.workers.sign_in("a worker")
    assert store.workers.count() == 1
    expire(store, 0)  # The dataset is in use, so this only puts its expiry off.
    store.datasets.delete(dataset.id)
    assert jobs.start(ticket) and jobs.give_back(ticket, died=True)
    stale, ticket = ticket, ticket._replace(attempt=2)
    assert jobs.is_in_queue(jobs.get(ticket.job_id))
    assert jobs.start(ticket) and not jobs.heartbeat(stale)
    assert store.datasets.tables([dataset.id])[dataset.id].rows == 4
    solution = bytes(range(256))
    assert jobs.succeed(ticket, {"value": 1}, {"upper": solution})
    assert jobs.solution(ticket.job_id, "upper") == solution

    jobs.delete(doomed.job_id)
    store.batches.delete(batch.id)
    expire(store, 0)
    assert set(store.redis.keys("motbounds*")) == {keys.TOTALS.encode(), keys.WORKERS.encode()}
    assert len(store.redis.keys("rq:job:*")) == 2  # The two that this test started, and did not take from the queue.


def test_a_change_in_a_full_store_starts_again_if_its_record_changed(store):
    ticket, seen = add_job(store), []
    store.jobs.start(ticket)
    store.redis.config_set("maxmemory", 1)

    def change(pipe):
        seen.append(store.jobs.get(ticket.job_id, pipe).progress["stage"])
        store.jobs.report(ticket, Progress(fraction=0.5, stage="later"))
        pipe.multi()
        pipe.rpush("written", seen[-1])

    full.change_anyway(store.redis, change, [store.jobs.key(ticket.job_id)])
    assert (seen, store.redis.lrange("written", 0, -1)) == (["starting", "later"], [b"later"])


def test_each_setting_that_can_lose_jobs_is_named(store):
    client = store.redis
    assert risks(client) == []
    client.config_set("appendfsync", "everysec")
    assert ["appendfsync is everysec" in risk for risk in risks(client)] == [True]
    client.config_set("maxmemory-policy", "allkeys-lru")
    client.config_set("appendonly", "no")
    client.execute_command("ACL", "SETUSER", "default", "-config")  # As on a hosted store.
    eviction, persistence = risks(client)
    assert "allkeys-lru" in eviction and "appendonly off" in persistence
    client.execute_command("ACL", "SETUSER", "default", "-info")
    assert ["does not show its settings" in risk for risk in risks(client)] == [True]


@pytest.mark.slow
def test_a_risky_store_is_warned_of_at_start_and_in_readyz(tmp_path):
    with outside_store("valkey", tmp_path) as url, connect(url) as admin:
        admin.config_set("maxmemory-policy", "allkeys-lru")
        with running_service("--redis-url", url, workers=0) as api:
            (warning,) = api.get("/readyz").json()["warnings"]
            assert "allkeys-lru" in warning and warning in api.log()


@contextmanager
def slow_link(path, store_path, most_bytes=float("inf")):
    """A socket at `path` that passes about 4 MB a second on to the store, and stalls after `most_bytes` of each
    connection. Yields the connections that it has taken.
    """
    taken = []

    def relay(source, target, pause, left):
        with suppress(OSError):
            while left > 0 and (data := source.recv(2**15)):
                target.sendall(data)
                left -= len(data)
                time.sleep(pause)

    def accept():
        with suppress(OSError):
            while True:
                near, far = listener.accept()[0], socket.socket(socket.AF_UNIX)
                far.connect(store_path)
                taken.append((near, far))
                for way in ((near, far, 0.008, most_bytes), (far, near, 0, float("inf"))):
                    threading.Thread(target=relay, args=way, daemon=True).start()

    with socket.create_server(path, family=socket.AF_UNIX) as listener:
        threading.Thread(target=accept, daemon=True).start()
        yield taken
        for each in (listener, *(end for ends in taken for end in ends)):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
            each.close()


def test_an_upload_may_outlast_the_timeout_while_it_moves_and_fails_once_it_stalls(tmp_path, monkeypatch):
    original = os.urandom(8 * MEBIBYTE)  # At least two seconds of the link.
    monkeypatch.setattr(connection, "_BUFFERED_BYTES", 0)  # So that the timeout is the URL's own.
    with outside_store("valkey", tmp_path) as url:
        path = url.removeprefix("unix://")
        with slow_link(f"{path}.slow", path), connect(f"{url}.slow?socket_timeout=1") as client:
            dataset = add_dataset(Store(client), original)
            assert client.hget(keys.item("dataset", dataset.id), "original") == original
        with slow_link(f"{path}.dead", path, MEBIBYTE) as taken, connect(f"{url}.dead?socket_timeout=0.5") as client:
            with pytest.raises(redis.TimeoutError):
                add_dataset(Store(client), original)
            assert len(taken) <= 4
