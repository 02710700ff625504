"""The service's own inputs. A pricing request is the library's model."""

from typing import Annotated

from fastapi import Query
from pydantic import Discriminator, Field, Tag

from motbounds.spec import Model, Number, SideName

MAX_POINTS = 100_000
# Building and encoding a reply holds the interpreter's lock, and so every other request.
MAX_PATHS = 250_000

Wait = Annotated[float, Query(ge=0, le=86_400, allow_inf_nan=False, description="Seconds to wait for the job to end.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
Cursor = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description="The last page's `next_cursor`.")]


def _shape(value: object) -> str:
    return "a list" if isinstance(value, list) else "a number"


_Numbers = Annotated[list[Number], Field(fail_fast=True)]
# One asset's price, or one for each asset. The library knows which shape a job takes.
Prices = Annotated[Annotated[Number, Tag("a number")] | Annotated[_Numbers, Tag("a list")], Discriminator(_shape)]
_Path = Annotated[list[Prices], Field(fail_fast=True)]
_Point = Annotated[Annotated[Number, Tag("a number")] | Annotated[_Path, Tag("a list")], Discriminator(_shape)]


class MapsRequest(Model):
    side: SideName
    points: list[_Point] = Field(
        min_length=1,
        max_length=MAX_POINTS,
        fail_fast=True,
        description="Prices at the first date: numbers, or lists of them for several assets or dates.",
    )


class HedgeRequest(Model):
    side: SideName
    paths: list[_Path] = Field(
        min_length=1,
        max_length=MAX_POINTS,
        fail_fast=True,
        description="Each has an entry for each date: a price, or a list of the assets' prices.",
    )
