"""API keys: who gets in, and what each key can see."""

import json
from pathlib import Path

import pytest

from app.access import COOKIE, Keyring, owner_of
from app.settings import Settings
from tests.harness import running_service
from tests.service.support import (
    ALICE,
    BOB,
    DRAWS,
    QUICK,
    bearer,
    command_line,
    descendants,
    from_dataset,
    needs_proc,
    problem,
    run,
)


@pytest.fixture(scope="module")
def locked():
    with running_service(env={"MOTBOUNDS_API_KEYS": f"{ALICE}, {BOB}"}) as service:
        yield service


@pytest.fixture(scope="module")
def of_alice(locked):
    """The id of something of each kind, all made with one idempotency key."""
    headers = {**bearer(ALICE), "Idempotency-Key": "shared"}
    return {
        "jobs": locked.post("/v1/bounds?wait=90", json=QUICK, headers=headers).json()["id"],
        "batches": locked.post("/v1/batches?wait=90", json={"requests": [QUICK]}, headers=headers).json()["id"],
        "datasets": locked.post("/v1/datasets", content=DRAWS, headers=headers).json()["id"],
    }


def operations(service):
    paths = service.get("/openapi.json", headers=bearer(ALICE)).json()["paths"]
    return [(method, path, operation) for path in paths for method, operation in paths[path].items()]


@pytest.mark.parametrize("headers", [{}, bearer("wrong"), bearer(ALICE[:-1]), {"Authorization": ALICE}])
def test_every_route_but_the_probes_needs_a_key(locked, headers):
    routes = [(method, path) for method, path, _ in operations(locked)]
    for method, path in [*routes, ("get", "/"), ("get", "/docs"), ("get", "/openapi.json"), ("post", "/run")]:
        reply = locked.request(method, path, headers=headers)
        if path in ("/healthz", "/readyz"):
            assert reply.status_code == 200
        else:
            assert "Authorization: Bearer" in problem(reply, 401, "unauthorized")
            assert reply.headers["www-authenticate"] == "Bearer"


def test_another_key_gets_404_from_every_route_that_takes_an_id(locked, of_alice):
    bodies = {"maps": {"side": "upper", "points": [90]}, "hedge": {"side": "upper", "paths": [[90, 100]]}}
    bodies |= {"sample": {"count": 1}, "score": {"points": [0]}}
    untrained = {"marginal": {"type": "normal", "mean": 0, "std": 1}, "solver": {"time_limit": 1e-3}}
    generator = locked.post("/v1/generators?wait=90", json=untrained, headers=bearer(ALICE)).json()
    of_alice = {**of_alice, "generators": generator["id"]}
    with_id = [entry for entry in operations(locked) if "{id}" in entry[1]]
    assert len(with_id) > 15
    for method, path, operation in with_id:
        arguments = {
            "method": method,
            "url": path.format(id=of_alice[path.split("/")[2]]),
            "params": {"side": "upper"} if any(entry["name"] == "side" for entry in operation["parameters"]) else {},
            "json": bodies.get(path.rpartition("/")[2]) if method == "post" else None,
        }
        problem(refusal := locked.request(**arguments, headers=bearer(BOB)), 404, "not_found")
        if path.endswith(("/hedge.csv", "/hedge/table")):  # This job's hedge has neither, as only its owner is told.
            assert "hedge" in locked.request(**arguments, headers=bearer(ALICE)).json()["detail"]
            assert "hedge" not in refusal.json()["detail"]
        elif method != "delete":
            assert locked.request(**arguments, headers=bearer(ALICE)).status_code == 200


def test_lists_and_idempotency_keys_are_each_owners_own(locked, of_alice):
    job = locked.post("/v1/bounds", json=QUICK, headers={**bearer(BOB), "Idempotency-Key": "shared"}).json()
    assert job["id"] != of_alice["jobs"]
    for kind, id in [*of_alice.items(), ("", of_alice["jobs"])]:
        path = f"/v1/{kind}" if kind else "/"
        assert id in locked.get(path, headers=bearer(ALICE)).text
        assert id not in locked.get(path, headers=bearer(BOB)).text


def test_a_request_cannot_name_another_keys_dataset_or_job(locked, of_alice):
    requests = [from_dataset(of_alice["datasets"]), {**QUICK, "solver": {"warm_start": of_alice["jobs"]}}]
    for key, status, failed in ((BOB, 422, 2), (ALICE, 202, 0)):
        for request in requests:
            assert locked.post("/v1/bounds", json=request, headers=bearer(key)).status_code == status
        batch = locked.post("/v1/batches?wait=90", json={"requests": requests}, headers=bearer(key)).json()
        assert (batch["status"], batch["counts"]["failed"]) == ("finished", failed)


def test_a_cookie_holds_no_key_and_reads_but_does_not_delete(locked, of_alice):
    reply = locked.post("/sign-in", data={"key": ALICE, "next": "//elsewhere.invalid"})
    locked.cookies.clear()
    assert reply.headers["location"] == "/"
    assert ALICE not in reply.headers["set-cookie"] and "HttpOnly" in reply.headers["set-cookie"]
    headers, path = {"Cookie": f"{COOKIE}={reply.cookies[COOKIE]}"}, f"/v1/jobs/{of_alice['jobs']}"
    assert locked.get(path, headers=headers).status_code == 200
    problem(locked.delete(path, headers=headers), 401, "unauthorized")


def test_a_session_ends_with_its_time_or_its_key_and_cannot_be_altered():
    keyring, alice = Keyring([ALICE, BOB]), owner_of(ALICE)
    session = keyring.session(alice)
    assert keyring.by_session(session) == alice
    assert Keyring([BOB]).by_session(session) is None
    altered = [session.replace(alice, owner_of(BOB)), session.replace(".", ".9", 1), session + "é", ""]
    assert not any(map(keyring.by_session, [keyring.session(alice, seconds=-1), *altered]))


@pytest.mark.parametrize("headers", [{"Sec-Fetch-Site": "cross-site"}, {"Origin": "http://elsewhere.invalid"}])
def test_a_page_of_another_site_cannot_post(service, headers):
    problem(service.post("/v1/bounds", json=QUICK, headers=headers), 403, "forbidden")
    assert service.post("/v1/bounds", json=QUICK, headers={"Origin": service.url}).status_code == 202


def test_the_command_line_takes_its_key_from_a_variable(locked, tmp_path):
    (tmp_path / "request.json").write_text(json.dumps(QUICK))
    arguments = ["price", tmp_path / "request.json", "--url", locked.url]
    assert "unauthorized" in run(*arguments).stderr
    done = run(*arguments, env={"MOTBOUNDS_API_KEY": BOB})
    assert done.returncode == 0, done.stderr


@needs_proc
def test_keys_reach_no_log_no_metric_and_no_child(locked, of_alice):
    family = descendants(locked.process.pid)
    seen = [locked.log(), locked.get("/metrics", headers=bearer(ALICE)).text, *map(command_line, family)]
    seen += [Path(f"/proc/{pid}/environ").read_text(errors="replace") for pid in family[:2]]
    assert owner_of(ALICE) in seen[0]
    assert not any(key in text for key in (ALICE, BOB) for text in seen)


def test_without_keys_it_will_not_listen_beyond_loopback_unless_told(tmp_path):
    done = run("serve", "--host", "0.0.0.0", "--port", 0, "--data-dir", tmp_path)
    assert done.returncode == 2
    assert "MOTBOUNDS_API_KEYS" in done.stderr and "--allow-anonymous" in done.stderr


@pytest.mark.parametrize(("setting", "warns"), [({"allow_anonymous": True}, True), ({"api_keys": [ALICE]}, False)])
def test_keys_or_the_option_allow_it(tmp_path, caplog, setting, warns):
    Settings("0.0.0.0", 0, tmp_path, 0, **setting).check_exposure("0.0.0.0")
    assert ("no API keys" in caplog.text) == warns


@pytest.mark.parametrize("keys", [" , ", f"{ALICE} {BOB}"])
def test_a_malformed_list_of_keys_is_refused_without_being_repeated(tmp_path, keys):
    done = run("serve", "--port", 0, "--data-dir", tmp_path, env={"MOTBOUNDS_API_KEYS": keys})
    assert done.returncode == 2
    assert "separated by commas" in done.stderr and ALICE not in done.stderr
