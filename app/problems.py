"""Every error as an RFC 9457 problem."""

import json
import logging
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from redis import RedisError
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from motbounds import MotboundsError
from motbounds.spec.base import shown, suggestion
from worker import full

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"
_RETRY_SECONDS = {429: 10, 503: 2}


def install(app: FastAPI) -> None:
    expected = (MotboundsError, RequestValidationError, HTTPException, RedisError, ClientDisconnect)
    for kind in (*expected, Exception):
        app.add_exception_handler(kind, _answer)


async def _answer(request: Request, error: Exception) -> Response:
    headers = {}
    match error:
        case MotboundsError():
            refusal = error
        case RequestValidationError():
            refusal = _bad_parameter(error)
        case HTTPException(status_code=405):
            headers["Allow"] = allowed = ", ".join(sorted(_operations(request)) or ["GET"])
            detail = f"{shown(request.scope['path'])} does not take {shown(request.method)}. Use {allowed}."
            refusal = MotboundsError("method_not_allowed", detail)
        case HTTPException():
            detail = f"There is no route {shown(request.scope['path'])}. /docs lists the routes."
            refusal = MotboundsError("not_found", detail)
        case RedisError() if isinstance(error, full.REFUSALS):
            log.warning("The store is full, and refused a request")
            refusal = MotboundsError("store_full", f"The store is full, or this would fill it. {full.FULL}")
        case RedisError():
            log.warning("The store failed a request: %s", error)
            refusal = MotboundsError(
                "store_unavailable",
                "The store that holds jobs and datasets cannot be reached, or cannot take writes. "
                "Try again in a few seconds; if it lasts, the service's log has the cause.",
            )
        case ClientDisconnect():
            refusal = MotboundsError("invalid_request", "The body was cut short. Send it again.")
        case _:
            detail = "The service met an unexpected error. Its log has the cause; report it with the request."
            refusal = MotboundsError("internal_error", detail)
    return problem_reply(refusal, headers)


def problem_reply(refusal: MotboundsError, headers: Mapping[str, str] | None = None) -> Response:
    headers = dict(headers or {})
    if refusal.status in _RETRY_SECONDS:
        headers["Retry-After"] = str(_RETRY_SECONDS[refusal.status])
    return Response(json.dumps(refusal.problem()), refusal.status, headers, MEDIA_TYPE)


async def refuse_stray_parameters(request: Request) -> None:
    """Refuses a query parameter that is repeated or unknown, so that a misspelling changes no answer."""
    counts = Counter(name for name, _ in request.query_params.multi_items())
    if not counts:
        return
    operation = _operations(request).get(request.method, {})
    known = [entry["name"] for entry in operation.get("parameters", ()) if entry["in"] == "query"]
    for name, count in counts.items():
        if name not in known:
            mend = suggestion(name, known) if known else "This route takes none."
            raise _parameter_error("query parameter", name, f"is not known. {mend}")
        if count > 1:
            raise _parameter_error("query parameter", name, "is given more than once. Give it once.")


def _operations(request: Request) -> Mapping[str, dict]:
    """What the OpenAPI document says of this path, by method."""
    for template, operations in request.app.openapi()["paths"].items():
        if _pattern(template).match(request.scope["path"]):
            return {method.upper(): operation for method, operation in operations.items()}
    return {}


@cache
def _pattern(template: str) -> re.Pattern[str]:
    return compile_path(template)[0]


def _bad_parameter(error: RequestValidationError) -> MotboundsError:
    fault = error.errors()[0]
    place, name = (*fault["loc"], "")[:2]
    if fault["type"] == "complaint":
        name, text = fault["ctx"]["field"], fault["ctx"]["text"]
    elif fault["type"] == "missing":
        text = "is required. Add it" + (": side=lower or side=upper." if name == "side" else ".")
    else:
        rule = fault["msg"].removeprefix("Input ").removeprefix("String ").split(", unable to")[0]
        text = f"{rule}, but is {shown(fault['input'])}."
    return _parameter_error("header" if place == "header" else "query parameter", str(name), text)


def _parameter_error(kind: str, name: str, text: str) -> MotboundsError:
    pointer = "/" + name[:60].replace("~", "~0").replace("/", "~1")
    return MotboundsError("invalid_request", f"The {kind} {shown(name)} {text}", pointer)
