import csv
import io
import json
from uuid import uuid4

import pytest

from tests.service.support import (
    LOWER,
    QUICK,
    SLOW,
    UPPER,
    assert_quick_bounds,
    current,
    finished,
    from_dataset,
    problem,
    submit,
    times,
)


def post(service, requests, wait=0, headers=None, **fields):
    body = json.dumps({"requests": requests, **fields})
    return service.post("/v1/batches", params={"wait": wait}, content=body, headers=headers)


def rows(service, batch):
    reply = service.get(f"/v1/batches/{batch['id']}/results.csv")
    assert reply.headers["content-type"].startswith("text/csv")
    return list(csv.DictReader(io.StringIO(reply.text)))


def test_each_request_succeeds_or_fails_alone(service):
    wrong = {
        "/payof": {**QUICK, "payof": "s1"},
        "/payoff": {**QUICK, "payoff": "log(s2 - s1)"},
        "/discount_factor": {**QUICK, "discount_factor": float("nan")},
        "/marginals/1/dataset": from_dataset("absent"),
        "": {**QUICK, "payoff": "\ud800"},
    }
    reply = post(service, [times(2), *wrong.values(), 7, times(-1)], wait=90)
    batch = reply.json()
    assert (reply.status_code, batch["status"], batch["progress"]["fraction"]) == (200, "finished", 1)
    assert batch["counts"] == {"queued": 0, "running": 0, "succeeded": 2, "failed": 6, "cancelled": 0}
    assert service.get(reply.headers["location"]).json() == batch
    assert service.get("/v1/batches?limit=1").json()["batches"] == [{**batch, "jobs": None}]

    first = service.get(f"/v1/batches/{batch['id']}/jobs?limit=6").json()
    rest = service.get(f"/v1/batches/{batch['id']}/jobs", params={"offset": first["next_offset"]}).json()
    assert [job["id"] for job in first["jobs"] + rest["jobs"]] == batch["jobs"]
    assert rest["next_offset"] is None
    assert_quick_bounds(first["jobs"][0]["result"], 2)
    assert [job["error"]["pointer"] for job in first["jobs"][1:]] == list(wrong)
    problem(service.get(f"/v1/jobs/{batch['jobs'][1]}/request"), 409, "no_result")
    assert "payof is not a known field" in service.get(f"/v1/jobs/{batch['jobs'][1]}/report").text

    table = rows(service, batch)
    assert [row["job_id"] for row in table] == batch["jobs"]
    assert [float(table[-1][f"{side}_hedge_cost"]) for side in ("lower", "upper")] == pytest.approx([-UPPER, -LOWER])
    assert (table[2]["status"], table[2]["error_code"], table[2]["upper_value"]) == ("failed", "invalid_payoff", "")


def test_no_text_in_the_csv_starts_a_formula(service):
    labels = ["=1+1", "+1", "-1", "@SUM(A1)", "\t=1", " =1", "a;=1", "a\r\n=1", 'a;"=1', "plain, with a comma"]
    requests = [times(-1), *({"=cmd": 1} for _ in labels[1:])]
    batch = post(service, requests, wait=90, labels=labels).json()
    table = rows(service, batch)
    assert [row["label"] for row in table[::9]] == ["'=1+1", labels[-1]]
    assert table[0]["payoff"].startswith("'-1 *") and table[1]["error_detail"].startswith("'=cmd")
    text = service.get(f"/v1/batches/{batch['id']}/results.csv").text
    for delimiter in ",;\t":
        for row in csv.reader(io.StringIO(text), delimiter=delimiter):
            for cell in row:
                assert not cell.strip().startswith(tuple("=+@-")) or float(cell) < 0


def test_the_csv_has_no_value_for_a_side_that_did_not_converge(service):
    hurried = {**SLOW, "sides": ["upper"], "solver": {**SLOW["solver"], "time_limit": 0.2}}
    (row,) = rows(service, post(service, [hurried], wait=90).json())
    assert (row["status"], row["upper_converged"], row["upper_value"]) == ("succeeded", "false", "")
    assert float(row["upper_hedge_cost"]) > 14
    assert "did not converge" in row["warnings"]


def test_a_single_request_goes_ahead_of_a_batch(service, busy):
    batch = post(service, [SLOW] * 50).json()
    assert (batch["status"], batch["counts"]["queued"]) == ("queued", 50)
    single = submit(service, QUICK)
    service.post(f"/v1/jobs/{busy['id']}/cancel")
    finished(service, single)
    assert service.get(f"/v1/batches/{batch['id']}").json()["counts"]["queued"] >= 49

    service.delete(f"/v1/jobs/{batch['jobs'][-1]}")
    assert service.get(f"/v1/batches/{batch['id']}").json()["progress"]["fraction"] == 1 / 50
    cancelled = service.post(f"/v1/batches/{batch['id']}/cancel").json()
    assert (cancelled["status"], cancelled["counts"]["cancelled"]) == ("finished", 50)
    assert [row["status"] for row in rows(service, batch)] == ["cancelled"] * 49 + ["deleted"]
    assert current(service, {"id": batch["jobs"][0]})["batch"] == batch["id"]


def test_an_idempotency_key_makes_one_batch_and_deleting_it_removes_its_jobs(service):
    headers = {"Idempotency-Key": str(uuid4())}
    batch = post(service, [QUICK, SLOW], headers=headers).json()
    assert post(service, [QUICK, SLOW], headers=headers).json()["jobs"] == batch["jobs"]
    assert batch["id"] in problem(post(service, [QUICK], headers=headers), 409, "idempotency_conflict")
    assert service.delete(f"/v1/batches/{batch['id']}").status_code == 204
    for path in (f"batches/{batch['id']}", *(f"jobs/{id}" for id in batch["jobs"])):
        problem(service.get(f"/v1/{path}"), 404, "not_found")
    assert post(service, [QUICK], headers=headers).status_code == 202


@pytest.mark.parametrize(
    ("body", "pointer"),
    [
        ([QUICK], ""),
        ({}, "/requests"),
        ({"requests": []}, "/requests"),
        ({"requests": QUICK}, "/requests"),
        ({"requests": [QUICK], "label": ["a"]}, "/label"),
        ({"requests": [QUICK], "labels": ["a", "b"]}, "/labels"),
        ({"requests": [QUICK], "labels": [1]}, "/labels/0"),
    ],
)
def test_a_wrong_envelope_refuses_the_whole_batch(service, body, pointer):
    problem(service.post("/v1/batches", json=body), 422, "invalid_request", pointer)
