"""What the desk knows or believes beside the marginals: other prices, limits on the dynamics, and its own model."""

from collections.abc import Mapping
from typing import Annotated, Self

from pydantic import Discriminator, Field, StrictStr, Tag, model_validator

from motbounds.spec.base import Model, NonNegative, Number, Positive, complaint
from motbounds.spec.products import AnyProduct, Product

MAX_DATES = 260  # A year of daily fixings. Each solver has its own limit below this.

PayoffSpec = Annotated[
    Annotated[StrictStr, Tag("an expression")]
    | Annotated[Annotated[AnyProduct, Field(discriminator="type")], Tag("a product")],
    Discriminator(lambda value: "a product" if isinstance(value, Mapping | Product) else "an expression"),
]

_TWO = Field(min_length=2, max_length=2)
_EACH_DATE = Field(min_length=1, max_length=MAX_DATES, fail_fast=True)
PositiveByDate = Annotated[list[Positive], _EACH_DATE]


class QuotedPayoff(Model):
    """Today's price of another payoff on the same dates."""

    payoff: PayoffSpec
    bid: Number | None = None
    ask: Number | None = None

    @model_validator(mode="after")
    def _check_sides(self) -> Self:
        if self.bid is None and self.ask is None:
            raise complaint("bid", "is missing, and so is ask. Give either, or both.")
        if self.bid is not None and self.ask is not None and self.ask < self.bid:
            raise complaint("ask", f"is {self.ask:g}, below the bid of {self.bid:g}. Swap them.")
        return self


class Assumptions(Model):
    """Limits on each step's return, net of the forwards' drift. Each is [low, high]."""

    moves: Annotated[list[Number], _TWO] | None = Field(None, description="The range of every return.")
    step_variance: Annotated[list[NonNegative], _TWO] | None = Field(
        None, description="The range of a return's mean square, given the past."
    )
    forward_volatility: Annotated[list[NonNegative], _TWO] | None = Field(
        None, description="With a `schedule`: the same as an annual volatility, on calendar days over 365."
    )

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name, ends in self:
            if ends and ends[1] < ends[0]:
                raise complaint(name, f"runs from {ends[0]:g} down to {ends[1]:g}. Give the low end first.")
        if self.moves and not self.moves[0] <= 0 <= self.moves[1]:
            raise complaint("moves", "leaves out 0, which is a martingale's mean return. Give it as in [-0.1, 0.1].")
        if self.step_variance and self.forward_volatility:
            raise complaint("forward_volatility", "says the same as step_variance. Give one of the two.")
        return self


class ModelPaths(Model):
    """Equally likely paths of one asset, from the desk's own model."""

    values: Annotated[list[Annotated[list[Number], _EACH_DATE]], Field(min_length=2, fail_fast=True)] | None = Field(
        None, description="A row for each path, with a price for each date."
    )
    dataset: str | None = Field(None, max_length=4096, description="The id of an uploaded file with a row a path.")
    columns: Annotated[list[str], _EACH_DATE] | None = Field(None, description="Its column for each date, in order.")
    forwards: PositiveByDate | None = Field(None, description="One for each date. Left out, the price has no drift.")

    @property
    def dates(self) -> int:
        return len(self.values[0] if self.values else self.columns or ())

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        either = "Give either values, or dataset and columns."
        for name in ("dataset", "columns"):
            if (getattr(self, name) is None) == (self.values is None):
                raise complaint(name, f"{'cannot go with values' if self.values else 'is missing'}. {either}")
        for index, row in enumerate(self.values or ()):
            if len(row) != self.dates:
                text = f"has {len(row)} prices in path {index}, and {self.dates} in the first. Give one for each date."
                raise complaint("values", text)
        if self.forwards and len(self.forwards) != self.dates:
            raise complaint("forwards", f"has {len(self.forwards)} entries for {self.dates} dates. Give one for each.")
        return self
