"""Requests and small steps that the service's tests share."""

import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest
from prometheus_client.parser import text_string_to_metric_families

from tests.harness import MOTBOUNDS, PATIENCE_SECONDS, environment, until

# The payoff is 20 on the path from 110 to 130, and 0 on the others. A martingale with these laws goes
# from 110 to 130 with a chance between 1/3 and 1/2, and starts at 110 half the time.
LOWER, UPPER = 10 / 3, 5
QUICK = {
    "payoff": "max(s2 - s1, 0) * (s1 - 90) / 20",
    "marginals": [
        {"type": "discrete", "points": [90, 110]},
        {"type": "discrete", "points": [70, 100, 130], "weights": [0.25, 0.5, 0.25]},
    ],
}
SLOW = {
    "payoff": "abs(s2 - s1)",
    "marginals": [
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.0},
        {"type": "lognormal", "forward": 100, "volatility": 0.2, "maturity": 1.5},
    ],
    "solver": {"method": "neural", "tolerance": 1e-6},
}
DRAWS = b"early,late\n90,70\n90,100\n110,100\n110,130\n"

PASSWORD = "made-up-for-this-test"
ALICE, BOB = "made-up-key-of-alice", "made-up-key-of-bob"

needs_redis = pytest.mark.skipif(not shutil.which("redis-server"), reason="redis-server is not installed")
needs_proc = pytest.mark.skipif(sys.platform != "linux", reason="Reads processes from Linux's /proc")


def from_dataset(name):
    """The same laws as QUICK, from DRAWS."""
    marginals = [{"type": "samples", "dataset": name, "columns": [column]} for column in ("early", "late")]
    return {**QUICK, "marginals": marginals, "solver": {"method": "lp"}}


def times(factor):
    """QUICK, with bounds that are `factor` times its own."""
    return {**QUICK, "payoff": f"{factor} * {QUICK['payoff']}"}


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


def metrics(client):
    """Each sample's value, by its name and then its labels' values."""
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(item.name, *item.labels.values()): item.value for family in families for item in family.samples}


def assert_quick_bounds(result, factor=1):
    for side, expected in (("lower", LOWER), ("upper", UPPER)):
        assert result[side]["converged"]
        assert result[side]["value"] / factor == pytest.approx(expected, abs=1e-4)
        assert result[side]["hedge_cost"] / factor == pytest.approx(expected, abs=1e-4)


def submit(client, request):
    reply = client.post("/v1/bounds", json=request)
    assert reply.status_code == 202, reply.text
    return reply.json()


def solve(client, request):
    return finished(client, submit(client, request))


def current(client, job, wait=0):
    reply = client.get(f"/v1/jobs/{job['id']}", params={"wait": wait})
    assert reply.status_code == 200, reply.text
    return reply.json()


def finished(client, job):
    job = current(client, job, PATIENCE_SECONDS)
    assert job["status"] == "succeeded", job
    return job


def until_solving(client, job):
    def look():
        now = current(client, job)
        assert now["status"] in ("queued", "running"), now
        return now["progress"]["stage"] not in ("queued", "starting") and now

    return until(look)


def upload(client, data=DRAWS, **query):
    reply = client.post("/v1/datasets", content=data, params=query)
    assert reply.status_code == 201, reply.text
    return reply.json()


def problem(reply, status, code, pointer=""):
    """Checks that the reply is this problem, and returns its detail."""
    assert reply.headers["content-type"] == "application/problem+json", reply.text
    body = reply.json()
    assert (reply.status_code, body["code"], body["pointer"]) == (status, code, pointer), body
    assert body["status"] == status and body["title"] and body["type"].endswith(code)
    return body["detail"]


def run(*arguments, env=None, cwd=None):
    """Runs `motbounds` to its end. No input, however wrong, may bring out a traceback."""
    command = [*MOTBOUNDS, *map(str, arguments)]
    done = subprocess.run(
        command, env=environment(env), cwd=cwd, capture_output=True, text=True, timeout=PATIENCE_SECONDS
    )
    assert "Traceback" not in done.stderr, done.stderr
    return done


def _status(pid):
    """A process's state and its parent's pid."""
    with suppress(OSError):
        state, parent = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[:2]
        return state, int(parent)
    return "X", 0


def is_alive(pid):
    return _status(pid)[0] not in "XZ"


def is_running(pid):
    return _status(pid)[0] == "R"


def children(parent, word=""):
    """The living children of a process that have `word` in their command line."""
    pids = [int(entry.name) for entry in Path("/proc").iterdir() if entry.name.isdigit()]
    return [pid for pid in pids if _status(pid)[1] == parent and is_alive(pid) and word in command_line(pid)]


def descendants(parent):
    return [pid for child in children(parent) for pid in (child, *descendants(child))]


def command_line(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_text().replace("\0", " ")
    return ""
