"""Schemathesis, on the service's own OpenAPI document."""

import subprocess
import sys
from pathlib import Path

import pytest

from tests.harness import running_service
from tests.service.support import ALICE, QUICK, bearer, solve, upload

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"

# Real ids, so that replies other than 404 are checked too; and no waiting, which would take all day.
CONFIG = """
[headers]
Authorization = "Bearer {key}"
[[operations]]
include-path-regex = "^/v1/jobs/.id."
exclude-method = "DELETE"
parameters = {{ id = "{job}" }}
[[operations]]
include-path-regex = "^/v1/batches/.id."
exclude-method = "DELETE"
parameters = {{ id = "{batch}" }}
[[operations]]
include-name = "GET /v1/datasets/{{id}}"
parameters = {{ id = "{dataset}" }}
[[operations]]
include-name = ["POST /v1/bounds", "POST /v1/batches", "POST /v1/distances", "POST /v1/generators"]
parameters = {{ wait = 0 }}
"""


@pytest.mark.parametrize(
    ("phases", "examples"),
    [("examples,fuzzing", 8), pytest.param("examples,coverage,fuzzing", 100, marks=pytest.mark.slow)],
)
def test_no_request_gets_a_500_or_a_reply_outside_the_schema(tmp_path, phases, examples):
    locked = {"data_dir": tmp_path / "data", "env": {"MOTBOUNDS_API_KEYS": ALICE}}
    with running_service(**locked) as service:
        service.headers.update(bearer(ALICE))
        job, dataset = solve(service, QUICK), upload(service)
        batch = service.post("/v1/batches?wait=90", json={"requests": [QUICK, {}]}).json()
    config = CONFIG.format(key=ALICE, job=job["id"], batch=batch["id"], dataset=dataset["id"])
    (tmp_path / "schemathesis.toml").write_text(config)

    # With no worker, nothing that it submits is solved. /readyz then answers 503, as it should.
    with running_service(workers=0, **locked) as service:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{service.url}/openapi.json"]
        command += ["--checks", CHECKS, "--phases", phases, "--max-examples", examples, "--seed", 1]
        command += ["--exclude-path", "/readyz", "--suppress-health-check", "all", "--no-color"]
        done = subprocess.run(list(map(str, command)), cwd=tmp_path, capture_output=True, text=True, timeout=1500)
        assert done.returncode == 0, done.stdout[-8000:] + done.stderr[-2000:]
        assert "Traceback" not in service.log(), service.log()[-5000:]
        answered = service.get("/metrics", headers=bearer(ALICE)).text
    for route in ("get_hedge", "get_paths", "evaluate_maps", "get_report", "get_batch_results", "get_dataset"):
        assert f'route="{route}",status="200"' in answered
