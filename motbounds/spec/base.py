"""Strict models, and pydantic's complaints turned into errors in the user's terms."""

import difflib
import re
from collections.abc import Mapping
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails, PydanticCustomError

from motbounds.errors import MotboundsError

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]

_MAX_DEPTH = 24
_SHOWN_CHARACTERS = 60
_SURROGATE = re.compile("[\ud800-\udfff]")


class Model(BaseModel):
    """Refuses unknown fields, so that a misspelling never changes a price."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_fields(cls, data: Any) -> Any:
        for name in data if isinstance(data, Mapping) else ():
            if name not in cls.model_fields:
                known = list(cls.model_fields)
                raise complaint(str(name), f"is not a known field. {suggestion(str(name), known)}")
        return data


def complaint(field: str | tuple[str | int, ...], text: str) -> PydanticCustomError:
    """An error about one field, or a path to one, for a validator that sees the whole model."""
    return PydanticCustomError("complaint", "{text}", {"field": field, "text": text})


def suggestion(name: str, known: list[str]) -> str:
    close = difflib.get_close_matches(name[:_SHOWN_CHARACTERS].lower(), known, n=1)
    guess = f"Did you mean '{close[0]}'? " if close else ""
    return f"{guess}Choose from: {', '.join(known)}."


def shown(value: Any) -> str:
    """A user's value, quoted and cut short for a message."""
    try:
        text = repr(value)
    except ValueError:
        return "a number with thousands of digits"
    return text if len(text) <= _SHOWN_CHARACTERS else text[:_SHOWN_CHARACTERS] + "..."


M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], data: Any) -> M:
    """`data` as a `model`, or a `MotboundsError` that points at the first wrong field."""
    _refuse_malformed(data)
    try:
        return model.model_validate(data)
    except ValidationError as error:
        raise _explain(error.errors(include_url=False)[0], data) from None


def _refuse_malformed(data: Any) -> None:
    """Refuses what would break validation or the reply itself: deep nesting, and lone surrogates."""
    level = [data]
    for _ in range(_MAX_DEPTH):
        if any(isinstance(item, str) and _SURROGATE.search(item) for item in level):
            raise MotboundsError("invalid_request", "The request holds text that is not Unicode. Remove it.")
        groups = [item for item in level if isinstance(item, dict | list)]
        groups += [list(item.values()) for item in groups if isinstance(item, dict)]
        level = [child for group in groups for child in group if type(child) is not float]
        if not level:
            return
    raise MotboundsError(
        "invalid_request",
        f"The request is nested more than {_MAX_DEPTH} levels deep. Write a mixture of mixtures as one mixture.",
    )


def _explain(error: ErrorDetails, data: Any) -> MotboundsError:
    path = _path_in(data, error["loc"])
    context = error.get("ctx", {})
    value = error["input"]
    match error["type"]:
        case "complaint":
            steps = [context["field"]] if isinstance(context["field"], str) else context["field"]
            path, text = [*path, *map(str, steps)], context["text"]
        case "missing":
            path, text = [*path, str(error["loc"][-1])], "is required. Add it."
        case "union_tag_invalid":
            known = context["expected_tags"].replace("'", "").split(", ")
            path = [*path, "type"]
            text = f"is {shown(context['tag'])}, which is not known. {suggestion(context['tag'], known)}"
        case "union_tag_not_found":
            path, text = [*path, "type"], "is required. Add it."
        case "model_type" | "model_attributes_type":
            text = f"should be a JSON object, but is {shown(value)}."
        case "finite_number":
            text = f"is {shown(value)}. Give a finite number."
        case "float_type" if isinstance(value, list):
            text = "is a list. Give one number here."
        case "too_short":
            text = f"has {context['actual_length']} entries. Give at least {context['min_length']}."
        case "too_long":
            text = f"has too many entries. Give at most {context['max_length']}."
        case _:
            text = f"{error['msg'].removeprefix('Input ').removeprefix('String ')}, but is {shown(value)}."
    path = [part[:_SHOWN_CHARACTERS] for part in path]
    pointer = "".join("/" + part.replace("~", "~0").replace("/", "~1") for part in path)
    in_payoff = path[:1] == ["payoff"] and "payoff" in data
    code = "invalid_payoff" if in_payoff else "invalid_request"
    return MotboundsError(code, f"{pointer.removeprefix('/') or 'The request'} {text}", pointer)


def _path_in(data: Any, location: tuple[int | str, ...]) -> list[str]:
    """The steps of pydantic's `location` that exist in `data`: it also names the members of unions."""
    path = []
    for step in location:
        in_object = isinstance(data, Mapping) and step in data
        if in_object or (isinstance(data, list | tuple) and isinstance(step, int)):
            path.append(str(step))
            data = data[step]
    return path
