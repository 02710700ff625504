"""Metrics, logs, retention and memory."""

import json
from pathlib import Path

from tests.harness import running_service, until
from tests.service.support import (
    QUICK,
    SLOW,
    assert_quick_bounds,
    children,
    current,
    metrics,
    needs_proc,
    solve,
    submit,
    upload,
)


def test_metrics_follow_jobs_and_requests_and_name_no_id(service, busy):
    before = metrics(service)
    queued = submit(service, QUICK)
    during = metrics(service)
    assert (during["motbounds_jobs_running",], during["motbounds_workers",]) == (1, 1)
    for job in (queued, busy):
        service.post(f"/v1/jobs/{job['id']}/cancel")
    after = metrics(service)

    def rise(later, *name):
        return later[name] - before.get(name, 0)

    assert rise(during, "motbounds_jobs_queued", "single") == 1
    assert rise(after, "motbounds_jobs_ended_total", "bounds", "cancelled") == 2
    assert rise(after, "motbounds_job_seconds_count") == 1
    assert rise(after, "motbounds_http_requests_total", "cancel_job", "200") == 2
    assert busy["id"] not in service.get("/metrics").text


def test_each_line_of_the_log_is_json_and_a_jobs_lines_carry_its_id(service, solved):
    def story():
        lines = [json.loads(line) for line in service.log().splitlines()]
        return sorted(line["message"].split()[2] for line in lines if line.get("job_id") == solved["id"])

    until(lambda: len(story()) == 3)
    assert story() == ["accepted", "started,", "succeeded"]


def test_what_has_ended_expires_and_what_waits_does_not():
    with running_service("--retention-days", 1e-6, "--log-format", "text", workers=0) as service:
        waiting, ended, dataset = submit(service, QUICK), submit(service, QUICK), upload(service)
        service.post(f"/v1/jobs/{ended['id']}/cancel")
        for path in (f"/v1/jobs/{ended['id']}", f"/v1/datasets/{dataset['id']}"):
            until(lambda: service.get(path).status_code == 404)  # noqa: B023
        assert current(service, waiting)["status"] == "queued"
        assert " INFO [" in service.log()


@needs_proc
def test_a_job_over_the_memory_limit_fails_alone():
    hungry = {**SLOW, "solver": {**SLOW["solver"], "maps": 256}}
    with running_service("--job-memory", 40) as service:
        family = children(service.process.pid)
        job = current(service, submit(service, hungry), wait=90)
        assert (job["status"], job["attempt"], job["error"]["code"]) == ("failed", 1, "out_of_memory")
        assert "--job-memory" in job["error"]["detail"]
        assert_quick_bounds(solve(service, QUICK)["result"])
        assert children(service.process.pid) == family


@needs_proc
def test_the_kernel_would_kill_a_job_before_its_worker(service, busy):
    (worker,) = children(service.process.pid, "motbounds worker")
    scores = [int(Path(f"/proc/{pid}/oom_score").read_text()) for pid in (worker, *children(worker))]
    assert scores[0] < scores[1]
