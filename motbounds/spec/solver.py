"""How a request is to be solved."""

from typing import Literal

from pydantic import Field, StrictInt

from motbounds.spec.base import Model, Number, Positive

Method = Literal["neural", "lp"]


class Solver(Model):
    method: Method | None = Field(None, description="Left out: `lp` for discrete marginals and quotes, else `neural`.")
    seed: StrictInt = Field(0, ge=0, lt=2**63)
    tolerance: Number = Field(0.01, gt=0, lt=1, description="A share of the interval's width.")
    time_limit: Positive = Field(300.0, le=86_400, description="In seconds, from the start of the solve.")
    maps: StrictInt | None = Field(None, ge=1, le=256, description="`neural`: how many maps. Left out, it chooses.")
    warm_start: str | None = Field(None, max_length=200, description="The id of an earlier, similar job to start from.")
