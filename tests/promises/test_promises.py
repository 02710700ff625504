"""Whatever a program could do with release 0.2.0 keeps working. Never regenerate its snapshot from later code."""

import json
from pathlib import Path

import pytest

from motbounds.spec import parse_request
from tests.promises.surface import breaches, command_line, openapi_facts, python_names, routes
from worker.drafts import draft_of

RELEASE = json.loads((Path(__file__).parent / "0.2.0.json").read_text())


def test_routes_and_their_fields_remain():
    # One schema describes a request and its echo, so an input that became optional reads as an output that may go.
    now_optional = ["Cliquet > floor", "Cliquet > cap", "Autocallable > initial", "BoundsRequest > marginals"]
    assert sorted(breaches(RELEASE["routes"], routes())) == sorted(f"out {name} lost always" for name in now_optional)


@pytest.mark.parametrize(
    ("payoff", "fields"),
    [
        ({"type": "cliquet"}, {"floor", "cap"}),
        ({"type": "autocallable", "strike_date": 1, "coupon": 0.1, "protection": 0.5}, {"initial"}),
    ],
)
def test_the_echo_of_a_request_keeps_the_fields_that_became_optional(payoff, fields):
    echo = json.loads(draft_of(parse_request({"payoff": payoff, "model": {"values": [[1, 1], [1, 1]]}})).request)
    assert "marginals" in echo
    assert fields <= echo["payoff"].keys()


def test_commands_and_their_flags_remain():
    assert breaches(RELEASE["command line"], command_line()) == []


def test_python_names_and_their_arguments_remain():
    assert breaches(RELEASE["python"], python_names(RELEASE["python"])) == []


def document(required, **fields):
    schema = {"type": "object", "properties": fields, "required": required}
    body = {"content": {"application/json": {"schema": {"$ref": "#/components/schemas/Ask"}}}}
    paths = {"/ask": {"post": {"requestBody": body, "responses": {"200": body}}}}
    return openapi_facts({"paths": paths, "components": {"schemas": {"Ask": schema}}})


TEXT, CHOICE = {"type": "string"}, {"enum": ["x", "y"]}


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (document(["a"], a=TEXT, b={"enum": ["x", "y", "z"]}, c=TEXT), []),
        (document(["a"], a=TEXT), ["in Ask > b is gone", "out Ask > b is gone"]),
        (document(["a"], a=TEXT, b={"const": "x"}), ["in Ask > b lost =y", "out Ask > b lost =y"]),
        (document(["a", "b"], a=TEXT, b=CHOICE), ["in Ask > b is now required"]),
        (document(["a", "c"], a=TEXT, b=CHOICE, c=TEXT), ["in Ask > c is now required"]),
        (document([], a=TEXT, b=CHOICE), ["out Ask > a lost always"]),
    ],
)
def test_additions_pass_while_removals_and_new_demands_fail(later, expected):
    assert breaches(document(["a"], a=TEXT, b=CHOICE), later) == expected
