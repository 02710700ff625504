"""Each stated limit, on an API process whose memory and processor time the kernel caps."""

import gzip
import io
import json
import re
import resource
import socket
import zipfile
from contextlib import suppress
from pathlib import Path

import httpx
import openpyxl
import pytest

from app.bodies import MAX_JSON_BYTES, MAX_UPLOAD_BYTES, MEGABYTE
from app.decoding import MAX_CONTAINERS, MAX_VALUES
from app.requests import MAX_BATCH, MAX_PATHS, MAX_POINTS
from motbounds.payoffs.parser import MAX_CHARACTERS, MAX_DEPTH, MAX_STEPS
from motbounds.spec.joint_marginals import MAX_ASSETS
from motbounds.spec.request import MAX_DATES
from motbounds.tables.refusals import DEFAULT_MAX_BYTES, MAX_CELLS, MAX_COLUMNS
from tests.harness import PATIENCE_SECONDS, running_service
from tests.service.support import QUICK, SLOW, needs_proc, problem, submit

CAPS = {resource.RLIMIT_DATA: 1536 * MEGABYTE, resource.RLIMIT_CPU: 90}
QUEUE = 3
JOB = f"/v1/jobs/{'0' * 32}"

pytestmark = needs_proc


@pytest.fixture(scope="module")
def capped():
    with running_service("--max-queued", QUEUE, workers=0) as service:
        for kind, cap in CAPS.items():
            resource.prlimit(service.process.pid, kind, (cap, cap))
        service.timeout = PATIENCE_SECONDS
        yield service


def request(**fields):
    return json.dumps({**SLOW, **fields})


def normal(assets, std):
    return {"type": "normal", "mean": [0] * assets, "std": [std] * assets}


def gzipped(size, line):
    return gzip.compress(line * (MEGABYTE // len(line))) * (size // MEGABYTE + 1)


def swollen_workbook():
    plain, swollen = io.BytesIO(), io.BytesIO()
    openpyxl.Workbook().save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(swollen, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for name in source.namelist():
            with copy.open(name, "w") as part:
                part.write(source.read(name))
                for _ in range(DEFAULT_MAX_BYTES // MEGABYTE + 1 if "sheet1" in name else 0):
                    part.write(b" " * MEGABYTE)
    return swollen.getvalue()


def balanced_sum(first, count):
    half = count // 2
    return f"s1**{first}" if count == 1 else f"({balanced_sum(first, half)}+{balanced_sum(first + half, half)})"


# A name, then the route, the body, the code, and the figure that the refusal must state.
LIMITS = {
    "lists": ("/v1/bounds", lambda: b"[" + b"[]," * (MAX_JSON_BYTES // 4), "too_large", MAX_CONTAINERS),
    "values": ("/v1/bounds", lambda: b"[" + b"1," * MAX_VALUES, "too_large", MAX_VALUES),
    "gzip": ("/v1/datasets", lambda: gzipped(20 * DEFAULT_MAX_BYTES, b"1\n"), "too_large", DEFAULT_MAX_BYTES),
    "workbook": ("/v1/datasets", swollen_workbook, "too_large", DEFAULT_MAX_BYTES),
    "rows": ("/v1/datasets", lambda: gzipped(2 * MAX_CELLS, b"1\n"), "too_large", MAX_CELLS),
    "columns": ("/v1/datasets", lambda: (b"1," * MAX_COLUMNS + b"1\n") * 3, "too_large", MAX_COLUMNS),
    "characters": ("/v1/bounds", lambda: request(payoff="s1+" * 10**6), "invalid_payoff", MAX_CHARACTERS),
    "depth": ("/v1/bounds", lambda: request(payoff="abs(" * 99 + "s1" + ")" * 99), "invalid_payoff", MAX_DEPTH),
    "steps": ("/v1/bounds", lambda: request(payoff=balanced_sum(2, 512)), "invalid_payoff", MAX_STEPS),
    "assets": ("/v1/bounds", lambda: request(marginals=[normal(10**5, 1)] * 2), "invalid_request", MAX_ASSETS),
    "dates": ("/v1/bounds", lambda: request(marginals=SLOW["marginals"] * 5000), "invalid_request", MAX_DATES),
    "maps": ("/v1/bounds", lambda: request(solver={"maps": 10**9}), "invalid_request", 256),
    "run time": ("/v1/bounds", lambda: request(solver={"time_limit": 1e9}), "invalid_request", 86_400),
    "batch": ("/v1/batches", lambda: json.dumps({"requests": [{}] * (MAX_BATCH + 1)}), "too_large", MAX_BATCH),
    "batch over the queue": ("/v1/batches", lambda: json.dumps({"requests": [QUICK] * 4}), "too_large", QUEUE),
    "points": (
        f"{JOB}/maps",
        lambda: json.dumps({"side": "upper", "points": [1] * 10**6}),
        "invalid_request",
        MAX_POINTS,
    ),
    "paths": (
        f"{JOB}/hedge",
        lambda: json.dumps({"side": "upper", "paths": [[1]] * 10**6}),
        "invalid_request",
        MAX_POINTS,
    ),
    "count": (f"{JOB}/paths?side=upper&count=1000000000", lambda: None, "invalid_request", MAX_PATHS),
}


@pytest.mark.parametrize(("path", "body", "code", "limit"), LIMITS.values(), ids=LIMITS)
def test_a_limit_is_stated_in_its_refusal_and_in_the_docs(capped, path, body, code, limit):
    content = body()
    refusal = capped.request("GET" if content is None else "POST", path, content=content).json()
    assert refusal["code"] == code, refusal
    assert re.search(rf"\b{limit}\b", refusal["detail"].replace(",", "")), refusal
    if limit != QUEUE:
        stated = f"{limit // MEGABYTE} MiB" if limit % MEGABYTE == 0 else f"{limit:,}"
        assert re.search(rf"\b{stated}\b", (Path(__file__).parents[2] / "docs/limits.md").read_text())


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(("path", "limit"), [("/v1/bounds", MAX_JSON_BYTES), ("/v1/datasets", MAX_UPLOAD_BYTES)])
def test_an_oversized_body_is_413_whether_or_not_it_declares_its_length(capped, path, limit, declared):
    count = limit // MEGABYTE + 1
    headers = {"Content-Length": str(count * MEGABYTE)} if declared else {}
    reply = capped.post(path, content=(b" " * MEGABYTE for _ in range(count)), headers=headers)
    assert f"{limit // MEGABYTE} MiB" in problem(reply, 413, "too_large")


def test_a_header_without_an_end_is_cut_off(capped):
    address, sent = httpx.URL(capped.url), 0
    with socket.create_connection((address.host, address.port), PATIENCE_SECONDS) as connection:
        connection.sendall(b"GET /healthz HTTP/1.1\r\nLong: ")
        with suppress(ConnectionError):
            while sent < 64:
                connection.sendall(b"x" * MEGABYTE)
                sent += 1
    assert sent < 64
    assert capped.get("/healthz").is_success


def test_a_full_queue_refuses_new_jobs_but_not_a_repeat_nor_the_other_queue(capped):
    repeatable = {"json": QUICK, "headers": {"Idempotency-Key": "first"}}
    first = capped.post("/v1/bounds", **repeatable).json()
    for _ in range(QUEUE - 1):
        submit(capped, QUICK)
    reply = capped.post("/v1/bounds", json=QUICK)
    assert "add workers" in problem(reply, 429, "queue_full")
    assert int(reply.headers["retry-after"]) > 0
    assert capped.post("/v1/bounds", **repeatable).json() == first

    assert capped.post("/v1/batches", json={"requests": [QUICK] * 2}).status_code == 202
    problem(capped.post("/v1/batches", json={"requests": [QUICK] * 2}), 429, "queue_full")
    assert len(capped.get("/v1/jobs").json()["jobs"]) == QUEUE + 2
    capped.post(f"/v1/jobs/{first['id']}/cancel")
    submit(capped, QUICK)
