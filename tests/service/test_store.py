"""The rules of the job store, on a real server, with the test in the workers' place."""

import json
import zlib

import pytest

from motbounds import MotboundsError
from motbounds.spec import Progress, parse_request
from motbounds.tables import read_table
from tests.service.support import DRAWS, QUICK, from_dataset
from worker import keys
from worker.connection import connect
from worker.drafts import draft_of
from worker.embedded import embedded_store
from worker.jobs import MAX_DEATHS, Ticket
from worker.reaper import Reaper
from worker.records import FORMAT
from worker.retention import expire
from worker.store import Store


@pytest.fixture
def store(tmp_path):
    with embedded_store(tmp_path) as (url, _), connect(url) as redis:
        yield Store(redis)


@pytest.fixture
def ticket(store):
    return Ticket(store.jobs.submit(draft_of(parse_request(QUICK))).id, 1)


def test_only_the_current_attempt_may_write_and_only_once(store, ticket):
    jobs, second = store.jobs, ticket._replace(attempt=2)
    assert jobs.start(ticket)
    assert not jobs.start(ticket)
    assert jobs.give_back(ticket, died=True)
    assert jobs.start(second)

    assert not jobs.heartbeat(ticket)
    assert not jobs.report(ticket, Progress(fraction=0.5, stage="stale"))
    assert not jobs.succeed(ticket, {"from": 1}, {"upper": b"first"})
    assert jobs.succeed(second, {"from": 2}, {"upper": b"second"})
    assert not jobs.fail(second, MotboundsError("solver_failed", "Too late."))
    assert jobs.get(ticket.job_id).result == {"from": 2}
    assert jobs.solution(ticket.job_id, "upper") == b"second"


def test_a_job_that_keeps_killing_workers_fails_but_clean_stops_do_not_count(store, ticket):
    for attempt, died in enumerate([False] * 5 + [True] * MAX_DEATHS, start=1):
        assert store.jobs.start(Ticket(ticket.job_id, attempt))
        store.jobs.give_back(Ticket(ticket.job_id, attempt), died=died)
    job = store.jobs.get(ticket.job_id)
    assert (job.status, job.error["code"]) == ("failed", "worker_lost")


def test_the_reaper_takes_a_silent_job_and_leaves_one_with_a_heartbeat(store, ticket):
    reaper = Reaper(store, silence=1e-9)
    store.jobs.start(ticket)
    for _ in range(3):
        store.jobs.heartbeat(ticket)
        reaper.sweep()
    assert store.jobs.get(ticket.job_id).status == "running"
    reaper.sweep()
    job = store.jobs.get(ticket.job_id)
    assert (job.status, job.attempt) == ("queued", 2)


def test_the_reaper_replaces_a_ticket_that_a_worker_took_and_died_with(store, ticket):
    reaper = Reaper(store, silence=0)
    reaper.sweep()
    assert store.jobs.get(ticket.job_id).attempt == 1
    assert store.redis.lpop(f"rq:queue:{keys.QUEUE}")
    reaper.sweep()
    job = store.jobs.get(ticket.job_id)
    assert job.attempt == 2
    assert store.jobs.is_in_queue(job)


def test_the_reaper_sees_a_lost_ticket_of_a_single_job_while_a_batch_waits(store):
    store.batches.submit([draft_of(parse_request(QUICK)) for _ in range(40)], "fingerprint")
    single = store.jobs.submit(draft_of(parse_request(QUICK)))
    assert store.redis.lpop(f"rq:queue:{keys.QUEUE}")
    Reaper(store, silence=0).sweep()
    assert store.jobs.get(single.id).attempt == 2


def test_only_what_is_idle_expires_and_then_nothing_is_left(store):
    held, unused = (store.datasets.add(DRAWS, read_table(DRAWS), None, {}, key).id for key in "ab")
    drafts = [draft_of(parse_request(request)) for request in (QUICK, from_dataset(held))]
    batch = store.batches.submit(drafts, "fingerprint", "c")
    ended, waiting = (draft.record.id for draft in drafts)
    store.jobs.cancel(ended)
    expire(store, 3600)
    assert store.jobs.find(ended) and store.datasets.find(unused)

    expire(store, 0)
    assert not store.jobs.find(ended) and not store.datasets.find(unused)
    assert store.jobs.find(waiting) and store.datasets.find(held) and store.batches.find(batch.id)

    store.jobs.cancel(waiting)
    expire(store, 0)
    assert store.redis.keys("motbounds*") == [keys.TOTALS.encode()]


def test_a_ticket_is_json(store, ticket):
    data = store.redis.hget(f"rq:job:{ticket.job_id}-1", "data")
    assert json.loads(zlib.decompress(data)) == ["worker.tasks.run", None, [ticket.job_id, 1], {}]


def test_a_deleted_dataset_stays_until_its_last_job_ends_and_then_nothing_is_left(store):
    id = store.datasets.add(DRAWS, read_table(DRAWS), "draws.csv", {}).id
    first, second = (store.jobs.submit(draft_of(parse_request(from_dataset(id))), key) for key in "ab")
    store.datasets.delete(id)
    store.jobs.cancel(first.id)
    assert store.datasets.tables([id])[id].rows == 4
    assert store.redis.hget(store.datasets.key(id), "original") == DRAWS
    for job in (first, second):
        store.jobs.delete(job.id)
    assert store.redis.keys("motbounds:*") == [keys.TOTALS.encode()]


def test_unknown_fields_are_kept_and_a_later_format_is_refused(store, ticket):
    key = store.jobs.key(ticket.job_id)
    fields = json.loads(store.redis.hget(key, "record"))
    store.redis.hset(key, "record", json.dumps({**fields, "desk": "rates"}))
    store.jobs.cancel(ticket.job_id)
    assert json.loads(store.redis.hget(key, "record"))["desk"] == "rates"

    store.redis.hset(key, "record", json.dumps({**fields, "format": FORMAT + 1}))
    with pytest.raises(MotboundsError, match="Upgrade"):
        store.jobs.get(ticket.job_id)
