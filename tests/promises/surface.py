"""What a program can see of a release, as flat facts: its routes, its command line and its Python names.

A fact is a name with a list of what is true of it. Run as a script inside a checkout of a release, this prints that
release's snapshot: `PYTHONPATH=. python path/to/surface.py`.
"""

import ast
import dataclasses
import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path
from typing import get_type_hints

import typer
from pydantic import BaseModel

import motbounds
from app.api import create_app
from app.cli import cli
from app.service import Service
from app.settings import Settings

MODULES = ("spec", "tables", "client", "resources")
REQUIRED = "required"  # Of an input. A new one breaks a caller, while a lost one breaks nobody.
ALWAYS = "always"  # Of a reply's field, which a caller may rely on.


def routes():
    # The service connects to its store on first use, and describing it is no use.
    service = Service("unix:///nonexistent/store.sock", Settings("127.0.0.1", 0, Path(), 0))
    return openapi_facts(create_app(service).openapi())


def openapi_facts(document):
    """A schema's fields are listed once, under its name, for each direction in which it travels."""
    facts, seen = {}, set()

    def forms(schema, owner, way):
        if "$ref" in schema:
            name = schema["$ref"].rpartition("/")[2]
            if (way, name) not in seen:
                seen.add((way, name))
                facts[f"{way} {name}"] = forms(document["components"]["schemas"][name], f"{way} {name}", way)
            return [name]
        if members := schema.get("anyOf") or schema.get("oneOf"):
            return sorted({form for member in members for form in forms(member, owner, way)})
        if values := schema.get("enum") or [schema[key] for key in ("const",) if key in schema]:
            return [f"={value}" for value in values]
        if schema.get("type") == "array":
            return [f"[{form}]" for form in forms(schema.get("items", {}), owner, way)]
        for name, field in schema.get("properties", {}).items():
            needed = [REQUIRED if way == "in" else ALWAYS] * (name in schema.get("required", []))
            facts[f"{owner} > {name}"] = forms(field, f"{owner} > {name}", way) + needed
        return [schema.get("type", "any")]

    def body(part, owner, way):
        content = part.get("content", {})
        return [f"{kind} {form}" for kind in content for form in forms(content[kind].get("schema", {}), owner, way)]

    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            facts[route] = []
            for each in operation.get("parameters", []):
                name = f"{route} > {each['in']} {each['name']}"
                facts[name] = forms(each["schema"], name, "in") + [REQUIRED] * each.get("required", False)
            if sent := operation.get("requestBody"):
                facts[f"{route} > body"] = body(sent, f"{route} > body", "in") + [REQUIRED] * sent.get("required", 0)
            for status, reply in operation["responses"].items():
                if status not in ("4XX", "5XX") or path == "/v1/bounds":  # Every route has the same errors.
                    facts[f"{route} > {status}"] = body(reply, f"{route} > {status}", "out")
    return facts


def command_line():
    root, facts = typer.main.get_command(cli), {}
    for name, command in {"motbounds": root, **root.commands}.items():
        facts[name] = []
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        for each in command.params:
            known = [f"${each.envvar}"] * bool(each.envvar) + [REQUIRED] * each.required
            known += ["switch" if getattr(each, "is_flag", False) else "value"]
            for flag in [f"argument {arguments.index(each)}"] if each in arguments else each.opts:
                facts[f"{name} > {flag}"] = known
    return facts


def python_names(promised=()):
    """A name in `promised` counts even where its module now imports it from a new home."""
    facts = {}
    for name in motbounds.__all__:
        describe(getattr(motbounds, name), name, facts)
    for module in modules():
        own = own_names(module)
        for name, value in vars(module).items():
            whole = f"{module.__name__.removeprefix('motbounds.')}.{name}"
            if not name.startswith("_") and (name in own or whole in promised):
                describe(value, whole, facts)
    for name, kind in results().items():
        describe_members(kind, name, facts)
    facts.update({f"MotboundsError().{name}": [] for name in vars(motbounds.MotboundsError("not_found", ""))})
    return facts


def modules():
    for name in MODULES:
        yield (package := import_module(f"motbounds.{name}"))
        for found in pkgutil.walk_packages(getattr(package, "__path__", []), f"{package.__name__}."):
            yield import_module(found.name)


def own_names(module):
    """Those that the module defines or exports, and does not only import."""
    names = set(getattr(module, "__all__", ()))
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.add(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            names.update(n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store))
    return names


def results():
    """The classes that the three functions return. That of `price` once depended on the request."""
    two = [{"type": "discrete", "points": points} for points in ([1, 3], [0, 4])]
    one_asset = motbounds.price({"payoff": "abs(s2 - s1)", "marginals": two})
    joint = motbounds.price({"payoff": "s1[0] * s1[1]", "marginals": [{"type": "per_asset", "assets": two}]})
    returned = {name: get_type_hints(getattr(motbounds, name))["return"] for name in ("distance", "train_generator")}
    for name, method in (("distance", "transport_map"), ("train_generator", "generator")):
        member = getattr(returned[name], method)
        returned[f"{name}().{method}"] = get_type_hints(getattr(member, "fget", member))["return"]
    return {
        "price()": type(one_asset),
        "price().upper": type(one_asset.upper),
        "price().extremal()": type(one_asset.extremal("upper")),
        "price(joint)": type(joint),
        "price(joint).extremal()": type(joint.extremal("upper")),
        **{f"{name}()": kind for name, kind in returned.items()},
    }


def describe(value, name, facts):
    facts[name] = []
    if inspect.isclass(value):
        describe_members(value, name, facts)
        if inspect.isfunction(value.__init__) and not issubclass(value, BaseModel):
            describe_arguments(value, name, facts)
        for field, about in value.model_fields.items() if issubclass(value, BaseModel) else ():
            facts[f"{name} > {field}"] = [REQUIRED] * about.is_required()
    elif inspect.isroutine(value):
        describe_arguments(value, name, facts)


def describe_members(kind, name, facts):
    own = [base for base in kind.__mro__ if base.__module__.startswith("motbounds")]
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for member in {*fields, *(member for base in own for member in vars(base))} - {"model_config", "model_post_init"}:
        if not member.startswith("_") or member in ("__enter__", "__exit__", "__iter__", "__call__"):
            value = getattr(kind, member, None)
            describe(value if inspect.isroutine(value) and callable(value) else None, f"{name}.{member}", facts)
    if name.endswith((")", ".upper")):
        facts.update({f"{name}.{field}": [] for field in getattr(kind, "model_fields", ())})


def describe_arguments(function, name, facts):
    arguments = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    for place, each in enumerate(arguments):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            facts[f"{name} > {'*' if each.kind is each.VAR_POSITIONAL else '**'}"] = []
        else:
            known = [f"at {place}"] * (each.kind is not each.KEYWORD_ONLY)
            known += ["positional only"] * (each.kind is each.POSITIONAL_ONLY)
            facts[f"{name} > {each.name}"] = known + [REQUIRED] * (each.default is each.empty)


def breaches(before, now):
    """What a program written for `before` would trip over in `now`."""
    found = [f"{name} is gone" for name in before if name not in now]
    for name, facts in now.items():
        if name in before:
            found += [f"{name} lost {fact}" for fact in before[name] if fact not in facts and fact != REQUIRED]
        if name in before or name.rpartition(" > ")[0] in before:
            demands = {REQUIRED, "positional only"} if name in before else {REQUIRED}
            found += [f"{name} is now {fact}" for fact in facts if fact in demands - set(before.get(name, []))]
    return found


SURFACES = {"routes": routes, "command line": command_line, "python": python_names}

if __name__ == "__main__":
    parts = [
        f"{json.dumps(title)}: {{\n"
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in sorted(read().items()))
        for title, read in SURFACES.items()
    ]
    print("{" + "\n},\n".join(parts) + "\n}}")
