"""Whatever a program could do with release 0.2.0 keeps working. Never regenerate its snapshot from later code."""

import json
from pathlib import Path

import pytest

from tests.promises.surface import breaches, command_line, openapi_facts, python_names, routes

RELEASE = json.loads((Path(__file__).parent / "0.2.0.json").read_text())


def test_routes_and_their_fields_remain():
    assert breaches(RELEASE["routes"], routes()) == []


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
