"""The service's own inputs. A pricing request is the library's model."""

from typing import Annotated

from fastapi import Query
from pydantic import Field

from motbounds.spec import Model, Number, SideName

MAX_POINTS = 100_000
# Building and encoding a reply holds the interpreter's lock, and so every other request.
MAX_PATHS = 250_000

Wait = Annotated[float, Query(ge=0, le=86_400, allow_inf_nan=False, description="Seconds to wait for the job to end.")]
Limit = Annotated[int, Query(ge=1, le=1000, description="The most entries on a page.")]
Cursor = Annotated[str | None, Query(pattern="^[0-9a-f]{32}$", description="The last page's `next_cursor`.")]


class MapsRequest(Model):
    side: SideName
    points: list[Number] = Field(
        min_length=1, max_length=MAX_POINTS, fail_fast=True, description="Prices at the first date."
    )
