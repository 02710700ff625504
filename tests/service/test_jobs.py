from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from uuid import uuid4

import numpy as np
import pytest

from motbounds.resources import Job
from tests.harness import until
from tests.service.support import (
    QUICK,
    SLOW,
    assert_quick_bounds,
    children,
    current,
    finished,
    needs_proc,
    problem,
    solve,
    submit,
)


def test_a_submission_answers_202_and_its_location_gives_the_result(service):
    reply = service.post("/v1/bounds", json=QUICK)
    assert reply.status_code == 202
    assert reply.json()["status"] == "queued"
    assert reply.json()["result"] is None

    job = service.get(reply.headers["location"], params={"wait": 60}).json()
    Job.model_validate(job)
    assert (job["kind"], job["status"], job["error"]) == ("bounds", "succeeded", None)
    assert job["progress"] == {"fraction": 1.0, "stage": "done"}
    assert job["created_at"] <= job["started_at"] <= job["finished_at"]
    assert_quick_bounds(job["result"])


def test_a_job_that_ends_within_the_wait_answers_200(service):
    reply = service.post("/v1/bounds", params={"wait": 60}, json=QUICK)
    assert reply.status_code == 200
    assert_quick_bounds(reply.json()["result"])


def test_a_job_keeps_its_request_with_defaults_apart_from_what_polling_reads(service, solved):
    request = service.get(f"/v1/jobs/{solved['id']}/request").json()
    assert request["marginals"][0]["points"] == [90, 110]
    assert request["sides"] == ["lower", "upper"]
    assert request["solver"]["tolerance"] == 0.01
    assert "request" not in solved
    assert (solved["seed"], solved["attempt"], solved["device"]) == (0, 1, solved["result"]["device"])
    assert_quick_bounds(solve(service, request)["result"])


def test_a_running_job_shows_progress_and_outlasts_a_short_wait(service, busy):
    assert busy["status"] == "running"
    until(lambda: current(service, busy)["progress"]["fraction"] > busy["progress"]["fraction"])
    assert current(service, busy, wait=0.1)["status"] == "running"
    behind = service.post("/v1/bounds", params={"wait": 0.1}, json=QUICK)
    assert (behind.status_code, behind.json()["status"]) == (202, "queued")
    assert "running" in problem(service.get(f"/v1/jobs/{busy['id']}/maps?side=upper"), 409, "not_finished")


def test_cancelling_stops_a_queued_and_a_running_job_and_frees_the_worker(service, busy):
    queued, last = submit(service, SLOW), submit(service, QUICK)
    for job in (queued, busy):
        assert service.post(f"/v1/jobs/{job['id']}/cancel").json()["status"] == "cancelled"
    finished(service, last)
    for job in (queued, busy):
        after = current(service, job)
        assert (after["status"], after["result"]) == ("cancelled", None)
    assert current(service, queued)["started_at"] is None
    assert "cancelled" in problem(service.get(f"/v1/jobs/{busy['id']}/hedge?side=upper"), 409, "no_result")


def test_more_waiters_than_threads_block_nothing_and_all_hear_of_the_end(service, busy):
    with ThreadPoolExecutor(60) as pool:
        waiters = [pool.submit(current, service, busy, 600) for _ in range(60)]
        assert current(service, busy, wait=0.5)["status"] == "running"
        service.post(f"/v1/jobs/{busy['id']}/cancel")
        assert {waiter.result(60)["status"] for waiter in waiters} == {"cancelled"}


def test_cancelling_a_finished_job_changes_nothing(service, solved):
    assert service.post(f"/v1/jobs/{solved['id']}/cancel").json() == solved


def test_deleting_a_running_job_stops_it_for_good(service, busy):
    assert service.delete(f"/v1/jobs/{busy['id']}").status_code == 204
    solve(service, QUICK)
    problem(service.get(f"/v1/jobs/{busy['id']}"), 404, "not_found")
    problem(service.delete(f"/v1/jobs/{busy['id']}"), 404, "not_found")
    assert busy["id"] not in service.get("/v1/jobs").text


def test_pages_run_newest_first_even_if_the_cursor_is_deleted(service):
    ids = [submit(service, QUICK)["id"] for _ in range(4)]
    first = service.get("/v1/jobs", params={"limit": 2}).json()
    service.delete(f"/v1/jobs/{ids[2]}")
    second = service.get("/v1/jobs", params={"limit": 2, "cursor": first["next_cursor"]}).json()
    assert [job["id"] for job in first["jobs"] + second["jobs"]] == ids[::-1]
    assert service.get("/v1/jobs", params={"limit": 1000}).json()["next_cursor"] is None


def test_an_idempotency_key_makes_one_job_until_that_is_deleted(service):
    headers = {"Idempotency-Key": str(uuid4())}

    def post(request):
        return service.post("/v1/bounds", json=request, headers=headers)

    with ThreadPoolExecutor(8) as pool:
        (id,) = {reply.json()["id"] for reply in pool.map(post, [QUICK] * 8)}
    assert post({"martingale": True, **dict(reversed(QUICK.items()))}).json()["id"] == id
    other = {**QUICK, "payoff": "s1 * s2"}
    assert id in problem(post(other), 409, "idempotency_conflict")
    service.delete(f"/v1/jobs/{id}")
    assert post(other).status_code == 202


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_maps_hedge_and_paths_are_those_of_the_side_asked_for(service, solved, side):
    base, value = f"/v1/jobs/{solved['id']}", solved["result"][side]["value"]

    maps = service.get(f"{base}/maps", params={"side": side}).json()
    points, targets, weights = (np.array(maps[name]) for name in ("points", "targets", "weights"))
    assert (weights * targets).sum(axis=1) == pytest.approx(points)
    assert 10 * weights[points == 110][targets[points == 110] > 110].sum() == pytest.approx(value, abs=1e-4)
    at_110 = service.post(f"{base}/maps", json={"side": side, "points": [110]}).json()
    assert np.dot(at_110["weights"][0], at_110["targets"][0]) == pytest.approx(110)

    first, second = service.get(f"{base}/hedge", params={"side": side}).json()["static"]
    cost = np.interp([90, 110], first["knots"], first["values"]).mean()
    cost += np.interp([70, 100, 100, 130], second["knots"], second["values"]).mean()
    assert cost == pytest.approx(value, abs=1e-4)

    pays = service.post(f"{base}/hedge", json={"side": side, "paths": [[110, 130], [90, 100]]}).json()["pays"]
    assert pays == pytest.approx([20, 0], abs=1e-4)

    def paths(seed):
        return service.get(f"{base}/paths", params={"side": side, "count": 20_000, "seed": seed}).json()

    drawn = paths(1)
    assert drawn == paths(1) != paths(2)
    assert np.shape(drawn["paths"]) == (20_000, 2)
    assert 20 * np.isclose(drawn["paths"], [110, 130]).all(axis=1).mean() == pytest.approx(value, abs=0.3)


def test_a_side_left_out_has_no_maps(service):
    job = solve(service, {**QUICK, "sides": ["upper"]})
    assert service.get(f"/v1/jobs/{job['id']}/maps?side=upper").status_code == 200
    problem(service.get(f"/v1/jobs/{job['id']}/maps?side=lower"), 404, "side_not_solved", "/side")


def test_a_point_outside_the_support_is_named(service, solved):
    reply = service.post(f"/v1/jobs/{solved['id']}/maps", json={"side": "upper", "points": [90, 1e6]})
    problem(reply, 422, "invalid_request", "/points/1")
    reply = service.post(f"/v1/jobs/{solved['id']}/maps", json={"side": "upper", "points": [90, [90, 110]]})
    assert "one asset" in problem(reply, 422, "invalid_request", "/points")


@needs_proc
def test_only_workers_load_torch_and_they_have_no_threads_to_fork(service, solved):
    for part in ("maps", "hedge", "paths"):
        assert service.get(f"/v1/jobs/{solved['id']}/{part}?side=upper").status_code == 200
    (worker,) = children(service.process.pid, "motbounds worker")
    assert "libtorch" not in Path(f"/proc/{service.process.pid}/maps").read_text()
    assert "libtorch" in Path(f"/proc/{worker}/maps").read_text()
    assert len(list(Path(f"/proc/{worker}/task").iterdir())) == 1


def test_a_warm_start_names_a_job_that_succeeded_and_survives_its_deletion(service, solved, busy):
    def warmed_by(job):
        return {**QUICK, "solver": {"warm_start": job["id"]}}

    for job, cause in ((busy, "running"), ({"id": "yesterday"}, "no such job")):
        reply = service.post("/v1/bounds", json=warmed_by(job))
        assert cause in problem(reply, 422, "invalid_request", "/solver/warm_start")
    service.post(f"/v1/jobs/{busy['id']}/cancel")
    doomed = solve(service, QUICK)
    blocker = submit(service, SLOW)
    warm, cold = (submit(service, warmed_by(job)) for job in (solved, doomed))
    for job in (doomed, blocker):
        service.delete(f"/v1/jobs/{job['id']}")
    for job, is_cold in ((warm, False), (cold, True)):
        result = finished(service, job)["result"]
        assert_quick_bounds(result)
        assert any("was deleted" in warning for warning in result["warnings"]) == is_cold
