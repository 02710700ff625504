"""Starting, stopping and killing `motbounds serve` and its children."""

import os
import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.harness import running_service, until
from tests.service.support import (
    QUICK,
    SLOW,
    assert_quick_bounds,
    children,
    current,
    descendants,
    finished,
    from_dataset,
    is_alive,
    needs_proc,
    problem,
    run,
    solve,
    submit,
    until_solving,
    upload,
)
from worker.jobs import MAX_DEATHS


@needs_proc
def test_work_survives_a_stop_and_a_kill_and_neither_leaves_a_process(tmp_path):
    data_dir = tmp_path / "my data, 'quoted'" / ("long " * 40 + "name") / ("x" * 200)
    (tmp_path / "app.py").write_text("raise SystemExit('The module of a user, not ours')")

    with running_service(data_dir=data_dir, cwd=tmp_path) as service, ThreadPoolExecutor() as pool:
        done, dataset = solve(service, QUICK), upload(service)
        hedge = service.get(f"/v1/jobs/{done['id']}/hedge?side=upper").json()
        interrupted = until_solving(service, submit(service, SLOW))
        waiter = pool.submit(service.post, "/v1/bounds?wait=600", json=from_dataset(dataset["id"]))
        until(lambda: len(service.get("/v1/jobs").json()["jobs"]) == 3)
        family = descendants(service.process.pid)
        assert len(family) == 3
        service.process.send_signal(signal.SIGINT)
        assert service.process.wait(60) == 0
        assert not any(map(is_alive, family))
        assert "Traceback" not in service.log()
        assert waiter.result().status_code == 202

    with running_service(data_dir=data_dir, workers=0) as service:
        assert current(service, interrupted)["status"] == "queued"
        problem(service.get("/readyz"), 503, "no_worker")
        service.post(f"/v1/jobs/{interrupted['id']}/cancel")
        assert "in use by another" in run("serve", "--port", 0, "--data-dir", data_dir).stderr
        accepted = submit(service, QUICK)
        service.process.kill()

    with running_service(data_dir=data_dir) as service:
        assert current(service, done) == done
        assert service.get(f"/v1/jobs/{done['id']}/hedge?side=upper").json() == hedge
        assert service.get(f"/v1/datasets/{dataset['id']}").json() == dataset
        for job in (waiter.result().json(), accepted):
            assert_quick_bounds(finished(service, job)["result"])
        until_solving(service, submit(service, SLOW))
        family = descendants(service.process.pid)
        service.process.kill()
        until(lambda: not any(map(is_alive, family)))


@needs_proc
def test_a_job_is_taken_up_again_whichever_process_dies():
    with running_service() as service:
        job = until_solving(service, submit(service, SLOW))

        def restarted():
            return current(service, job)["started_at"] not in (None, job["started_at"])

        (worker,) = children(service.process.pid, "motbounds worker")
        os.kill(*children(worker), signal.SIGKILL)
        until(restarted)

        job = until_solving(service, job)
        (solver,) = children(worker)
        os.kill(worker, signal.SIGKILL)
        until(lambda: not is_alive(solver))
        (store,) = children(service.process.pid, "valkey")
        os.kill(store, signal.SIGKILL)
        until(lambda: not is_alive(store) and service.get("/v1/jobs").is_success)
        until(restarted)

        (worker,) = children(service.process.pid, "motbounds worker")
        for _ in range(MAX_DEATHS - 2):
            attempt = until_solving(service, job)["attempt"]
            os.kill(*children(worker), signal.SIGKILL)
            until(lambda: (now := current(service, job))["attempt"] > attempt or now["error"])  # noqa: B023
        job = current(service, job, wait=60)
        assert (job["status"], job["error"]["code"]) == ("failed", "worker_lost")
        assert "worker_lost" in problem(service.get(f"/v1/jobs/{job['id']}/maps?side=upper"), 409, "no_result")
        assert_quick_bounds(solve(service, QUICK)["result"])


@needs_proc
def test_cancelling_frees_the_worker_of_a_solve_that_no_longer_reports(service, busy):
    (worker,) = children(service.process.pid, "motbounds worker")
    os.kill(*children(worker), signal.SIGSTOP)
    service.post(f"/v1/jobs/{busy['id']}/cancel")
    assert_quick_bounds(solve(service, QUICK)["result"])


@needs_proc
def test_one_process_solves_job_after_job_and_its_death_between_them_harms_none(service):
    (worker,) = children(service.process.pid, "motbounds worker")
    solvers = []
    for _ in range(3):
        solve(service, QUICK)
        solvers.append(children(worker))
    assert solvers[1] == solvers[2]
    os.kill(*solvers[2], signal.SIGKILL)
    until(lambda: not children(worker))
    assert solve(service, QUICK)["attempt"] == 1


def test_a_port_in_use_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run("serve", "--data-dir", tmp_path, env={"MOTBOUNDS_PORT": str(port)})
    assert done.returncode == 2
    assert f"Port {port} on 127.0.0.1 is already in use" in done.stderr


def test_a_data_directory_that_is_a_file_is_named(tmp_path):
    (tmp_path / "file").touch()
    done = run("serve", "--port", 0, "--data-dir", tmp_path / "file")
    assert done.returncode == 2
    assert "Give another --data-dir" in done.stderr


@pytest.mark.parametrize(
    ("device", "message"), [("gpu", "auto, cpu"), pytest.param("cuda:99", "no device cuda:99", marks=pytest.mark.slow)]
)
def test_a_device_that_is_not_there_stops_the_service(tmp_path, device, message):
    done = run("serve", "--port", 0, "--workers", 1, "--data-dir", tmp_path, "--device", device)
    assert done.returncode == 2
    assert message in done.stderr
