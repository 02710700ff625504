"""What FastAPI cannot see for itself: bodies that the routes parse, and the shape of an error."""

from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from app import problems
from app.access import OPEN_PATHS
from app.requests import BatchRequest, HedgeRequest, MapsRequest, SampleRequest, ScoreRequest
from motbounds.resources import Problem
from motbounds.spec import BoundsRequest
from motbounds.spec.wasserstein import DistanceRequest, GeneratorRequest

_REFERENCE = "#/components/schemas/{model}"
_FILE = {"type": "string", "format": "binary"}

FILE_BODY = {
    "requestBody": {
        "required": True,
        "content": {
            "multipart/form-data": {"schema": {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}},
            "application/octet-stream": {"schema": _FILE},
        },
    }
}


def json_body(model: type[BaseModel], example: dict[str, Any]) -> dict[str, Any]:
    """A route's `openapi_extra`. The model must be among those in `complete`."""
    content = {"application/json": {"schema": _reference(model), "example": example}}
    return {"requestBody": {"required": True, "content": content}}


def complete(document: dict[str, Any], *, needs_key: bool) -> None:
    models: list[type[BaseModel]] = [BoundsRequest, BatchRequest, MapsRequest, HedgeRequest, Problem]
    models += [DistanceRequest, GeneratorRequest, SampleRequest, ScoreRequest]
    _, found = models_json_schema([(model, "validation") for model in models], ref_template=_REFERENCE)
    schemas = document["components"]["schemas"]
    schemas.update(found["$defs"])
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    error = {"description": "An error", "content": {problems.MEDIA_TYPE: {"schema": _reference(Problem)}}}
    document["components"]["securitySchemes"] = {"key": {"type": "http", "scheme": "bearer"}}
    for path, operations in document["paths"].items():
        for operation in operations.values():
            if needs_key and path not in OPEN_PATHS:
                operation["security"] = [{"key": []}]
            operation["responses"].pop("422", None)
            operation["responses"].update({"4XX": error, "5XX": error})


def _reference(model: type[BaseModel]) -> dict[str, str]:
    return {"$ref": _REFERENCE.format(model=model.__name__)}
