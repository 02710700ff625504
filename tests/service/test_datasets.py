import hashlib
import re
from pathlib import Path

import pytest

from tests.service.support import (
    DRAWS,
    assert_quick_bounds,
    finished,
    from_dataset,
    needs_proc,
    problem,
    solve,
    upload,
)


@pytest.mark.parametrize("content_type", ["text/csv", "application/x-www-form-urlencoded", "application/json"])
def test_the_body_is_the_file_under_any_content_type(service, content_type):
    reply = service.post("/v1/datasets", content=DRAWS, headers={"Content-Type": content_type})
    assert reply.status_code == 201
    dataset = reply.json()
    assert (dataset["rows"], dataset["columns"], dataset["warnings"]) == (4, ["early", "late"], [])
    assert service.get(reply.headers["location"]).json() == dataset
    assert service.get("/v1/datasets?limit=1").json()["datasets"] == [dataset]


def test_a_file_from_a_form_is_priced_and_the_job_records_its_hash(service):
    dataset = service.post("/v1/datasets", files={"file": ("zürich.csv", DRAWS)}).json()
    assert (dataset["filename"], dataset["size"]) == ("zürich.csv", len(DRAWS))
    job = solve(service, from_dataset(dataset["id"]))
    assert_quick_bounds(job["result"])
    assert job["datasets"] == {dataset["id"]: hashlib.sha256(DRAWS).hexdigest()}


def test_read_options_come_from_the_query_and_are_kept(service):
    data = b"early;late\n90,000;70,000\n90,000;100,000\n110,000;100,000\n110,000;130,000\n"
    dataset = upload(service, data, decimal=",", delimiter="semicolon", header_row=1)
    assert dataset["options"] == {"decimal": ",", "delimiter": "semicolon", "header_row": 1}
    assert_quick_bounds(solve(service, from_dataset(dataset["id"]))["result"])


@pytest.mark.parametrize(
    "form",
    [
        {"files": {"data": ("a.csv", DRAWS)}},
        {"files": {"file": ("a.csv", DRAWS)}, "data": {"decimal": ","}},
        {"files": [("file", ("a.csv", DRAWS)), ("file", ("b.csv", DRAWS))]},
        {"content": b"not a form", "headers": {"Content-Type": "multipart/form-data; boundary=x"}},
    ],
)
def test_a_form_must_hold_the_file_and_nothing_else(service, form):
    assert "curl -F" in problem(service.post("/v1/datasets", **form), 422, "invalid_request", "/file")


@pytest.mark.parametrize("data", [b"", bytes(range(256))])
def test_what_is_not_a_table_is_refused(service, data):
    reply = service.post("/v1/datasets", content=data)
    assert (reply.status_code, reply.json()["code"]) == (422, "unreadable_file")


def test_a_dataset_id_is_never_taken_for_a_path(service, tmp_path):
    (tmp_path / "draws.csv").write_bytes(DRAWS)
    reply = service.post("/v1/bounds", json=from_dataset(str(tmp_path / "draws.csv")))
    assert "no dataset" in problem(reply, 422, "invalid_request", reply.json()["pointer"])
    assert re.fullmatch(r"/marginals/\d/dataset", reply.json()["pointer"])


def test_a_job_outlives_the_deletion_of_its_dataset(service, busy):
    id = upload(service)["id"]
    repeatable = {"json": from_dataset(id), "headers": {"Idempotency-Key": id}}
    job = service.post("/v1/bounds", **repeatable).json()
    assert service.delete(f"/v1/datasets/{id}").status_code == 204
    problem(service.get(f"/v1/datasets/{id}"), 404, "not_found")
    assert service.post("/v1/bounds", json=from_dataset(id)).status_code == 422
    assert service.post("/v1/bounds", **repeatable).json()["id"] == job["id"]
    service.post(f"/v1/jobs/{busy['id']}/cancel")
    assert_quick_bounds(finished(service, job)["result"])


@needs_proc
def test_a_million_rows_take_far_less_than_a_gigabyte(service):
    rows = b"".join(b"%.15f,%.15f\n" % (90 + i / 50, 70 + i / 17) for i in range(1000))
    dataset = upload(service, b"early,late\n" + rows * 1000)
    service.delete(f"/v1/datasets/{dataset['id']}")
    assert dataset["rows"] == 1_000_000
    peak_kb = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{service.process.pid}/status").read_text())[1]
    assert int(peak_kb) < 700_000
