import json
import re
from pathlib import Path

import pytest

from motbounds.errors import _KINDS
from tests.service.support import QUICK, SLOW, problem

TEXT = json.dumps(QUICK)
NO_JOB = "0" * 32


def spoiled(old, new):
    assert old in TEXT
    return TEXT.replace(old, new, 1).encode()


WRONG_BODIES = {
    "empty": (b"", "", "empty"),
    "cut short": (TEXT[:-1].encode(), "", "line 1"),
    "not text": (b'{"payoff": "\xff\xfe\xfd"}', "", "UTF-8"),
    "not an object": (b"[1, 2]", "", "object"),
    "null": (b"null", "", "object"),
    "NaN": (spoiled("110", "NaN"), "/marginals/0/points/1", "finite"),
    "Infinity": (spoiled("130", "-Infinity"), "/marginals/1/points/2", "finite"),
    "overflow": (spoiled("110", "1e999"), "/marginals/0/points/1", "finite"),
    "endless number": (spoiled("110", "1" * 5000), "", "digits"),
    "repeated key": (spoiled('"weights"', '"points": [1], "weights"'), "/marginals/1/points", "once"),
    "repeat in a repeat": (b'{"a": {"b": 1, "b": 2}, "a": 3}', "/a", "once"),
    "deep": (b"[" * 100 + b"]" * 100, "", "nested"),
    "absurdly deep": (b'{"a":' * 200_000, "", "nested"),
    "misspelling": (spoiled('"weights"', '"wieghts"'), "/marginals/1/wieghts", "'weights'"),
    "lone surrogate": (spoiled('"weights"', r'"\ud800"'), "", "not Unicode"),
}


@pytest.mark.parametrize(("body", "pointer", "cause"), WRONG_BODIES.values(), ids=WRONG_BODIES)
def test_a_wrong_body_is_refused_with_its_cause(service, body, pointer, cause):
    assert cause in problem(service.post("/v1/bounds", content=body), 422, "invalid_request", pointer)


@pytest.mark.parametrize(
    ("request_", "code"),
    [
        ({**QUICK, "payoff": "abs(s3)"}, "invalid_payoff"),
        ({**QUICK, "payoff": "log(s2 - s1)"}, "invalid_payoff"),
        ({**SLOW, "marginals": SLOW["marginals"][::-1]}, "not_convex_order"),
    ],
)
def test_a_request_without_a_price_is_refused_before_it_becomes_a_job(service, request_, code):
    newest = [job["id"] for job in service.get("/v1/jobs?limit=1").json()["jobs"]]
    reply = service.post("/v1/bounds", json=request_)
    assert (reply.status_code, reply.json()["code"]) == (422, code)
    assert [job["id"] for job in service.get("/v1/jobs?limit=1").json()["jobs"]] == newest


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_json_is_read_whatever_its_content_type_and_encoding(service, encoding):
    headers = {"Content-Type": "application/x-www-form-urlencoded"}
    assert service.post("/v1/bounds", content=TEXT.encode(encoding), headers=headers).status_code == 202


@pytest.mark.parametrize(
    ("method", "path", "pointer"),
    [
        ("POST", "/v1/bounds?wait=-1", "/wait"),
        ("POST", "/v1/bounds?wait=nan", "/wait"),
        ("POST", "/v1/bounds?wait=soon", "/wait"),
        ("POST", "/v1/bounds?wiat=1", "/wiat"),
        ("GET", "/v1/jobs?limit=0", "/limit"),
        ("GET", "/v1/jobs?cursor=next", "/cursor"),
        ("GET", f"/v1/jobs/{NO_JOB}/hedge", "/side"),
        ("GET", f"/v1/jobs/{NO_JOB}/hedge?side=middle", "/side"),
        ("GET", f"/v1/jobs/{NO_JOB}/hedge?side=lower&side=upper", "/side"),
        ("GET", f"/v1/jobs/{NO_JOB}/paths?side=upper&count=1000000000", "/count"),
        ("GET", f"/v1/jobs/{NO_JOB}/paths?side=upper&seed=-1", "/seed"),
        ("POST", "/v1/datasets?decimals=,", "/decimals"),
        ("POST", "/v1/datasets?decimal=x", "/decimal"),
        ("POST", "/v1/datasets?delimiter=abc", "/delimiter"),
        ("POST", "/v1/datasets?header_row=first", "/header_row"),
    ],
)
def test_a_wrong_query_parameter_is_named(service, method, path, pointer):
    reply = service.request(method, path, content=TEXT if method == "POST" else None)
    assert pointer[1:] in problem(reply, 422, "invalid_request", pointer)


@pytest.mark.parametrize(
    "path",
    ["/v2", f"/v1/jobs/{NO_JOB}", "/v1/jobs/%00%0a%ff", f"/v1/jobs/{NO_JOB}/request", "/v1/datasets/x"],
)
def test_what_does_not_exist_is_404(service, path):
    assert problem(service.get(path), 404, "not_found").startswith("There is no")


def test_a_wrong_method_is_told_every_right_one(service):
    reply = service.put(f"/v1/jobs/{NO_JOB}")
    problem(reply, 405, "method_not_allowed")
    assert reply.headers["allow"] == "DELETE, GET"


def test_every_error_code_is_documented_with_its_status():
    text = (Path(__file__).parents[2] / "docs/api.md").read_text()
    documented = {code: int(status) for code, status in re.findall(r"^\| `(\w+)` \| (\d{3}) \|", text, re.M)}
    assert documented == {code: status for code, (status, _) in _KINDS.items()}
