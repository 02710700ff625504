"""This release opens, whole, the store that each release has written."""

import json
import shutil

import pytest

from motbounds import __version__
from tests.fixtures.stores import DIRECTORY, REPEATABLE, SETTINGS, answers
from tests.harness import running_service
from tests.service.support import ALICE, assert_quick_bounds, bearer, finished, solve

ARCHIVES = sorted(DIRECTORY.glob("store-*.tar.xz"))


def assert_holds(now, then, place=""):
    """A later release may add fields, and its arithmetic may round differently."""
    if isinstance(then, dict):
        for name, value in then.items():
            assert name in now, f"{place}: {name} is gone"
            assert_holds(now[name], value, f"{place} {name}")
    elif isinstance(then, list):
        assert len(now) == len(then), place
        for pair in zip(now, then, strict=True):
            assert_holds(*pair, place)
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), place


def test_this_release_has_its_fixture():
    assert DIRECTORY / f"store-{__version__}.tar.xz" in ARCHIVES, "Run python -m tests.fixtures.stores"


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda path: path.name)
def test_a_stored_service_answers_as_it_did_and_finishes_its_work(archive, tmp_path):
    shutil.unpack_archive(archive, tmp_path, filter="data")
    with running_service(data_dir=tmp_path, env=SETTINGS, workers=0) as service:
        assert_holds(answers(service), json.loads((tmp_path / "answers.json").read_text()))
        service.headers.update(bearer(ALICE))
        jobs = service.get("/v1/jobs").json()["jobs"]
        assert {job["status"] for job in jobs} == {"queued", "succeeded", "failed", "cancelled"}
        assert service.post("/v1/bounds", **REPEATABLE).json() in jobs
        for job in jobs:
            report = service.get(f"/v1/jobs/{job['id']}/report").raise_for_status().text
            assert "Not drawn" not in report, service.log()[-3000:]
            assert ("<figure>" in report or 'id="decided"' in report) == (job["status"] == "succeeded")

    with running_service(data_dir=tmp_path, env=SETTINGS) as service:
        service.headers.update(bearer(ALICE))
        for job in jobs:
            if job["status"] == "queued":
                assert_quick_bounds(finished(service, job)["result"])
        for dataset in service.get("/v1/datasets").json()["datasets"]:
            reader = next(job for job in jobs if dataset["id"] in job["datasets"])
            again = solve(service, service.get(f"/v1/jobs/{reader['id']}/request").json())["result"]
            before = reader["result"]
            assert again["upper"]["hedge_cost"] == pytest.approx(
                before["upper"]["hedge_cost"], abs=before["scale"] / 50
            )
