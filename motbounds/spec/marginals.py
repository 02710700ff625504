"""The ways to state the law of the asset at one date."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from motbounds.spec.base import Model, NonNegative, Number, Positive, complaint
from motbounds.spec.market import Quotes, Smile

Numbers = Annotated[list[Number], Field(min_length=1, fail_fast=True)]
Weights = Annotated[list[NonNegative], Field(min_length=1, fail_fast=True)]


class Lognormal(Model):
    type: Literal["lognormal"]
    forward: Positive
    volatility: NonNegative = Field(description="A year's volatility as a fraction: 0.2 for 20%.")
    maturity: NonNegative = Field(description="In years.")


class Normal(Model):
    type: Literal["normal"]
    mean: Number
    std: NonNegative


class Uniform(Model):
    type: Literal["uniform"]
    low: Number
    high: Number

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.high <= self.low:
            raise complaint("high", f"is {self.high:g}. It must be above low, which is {self.low:g}.")
        return self


class Discrete(Model):
    type: Literal["discrete"]
    points: Numbers
    weights: Weights | None = Field(None, description="Equal if left out; rescaled to sum to 1.")

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        check_weights(self.weights, len(self.points), "points")
        return self


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


class Samples(Model):
    type: Literal["samples"]
    values: Numbers | None = None
    dataset: str | None = Field(None, max_length=4096, description="The id of an uploaded file.")
    columns: Annotated[list[str] | None, BeforeValidator(_as_list)] = Field(
        None, description="The dataset's column of prices. May be left out if it has only one."
    )
    weight_column: str | None = None
    forward: Positive | None = Field(None, description="The true mean, to which the samples are scaled.")

    @model_validator(mode="after")
    def _check_source(self) -> Self:
        check_source(self)
        if self.columns is not None and len(self.columns) != 1:
            raise complaint("columns", "must name exactly one column here: this marginal is of one asset.")
        return self


class Free(Model):
    """The payoff reads the price at this date, and nothing is quoted there."""

    type: Literal["free"]
    forward: Positive | None = Field(None, description="Left out: that of the dates around it, which must agree.")
    discount_factor: Positive | None = Field(None, description="From this date to today, for cash that is paid then.")


class Mixture(Model):
    type: Literal["mixture"]
    components: list["Marginal"] = Field(min_length=1, max_length=100)
    weights: Weights | None = Field(None, description="Equal if left out; rescaled to sum to 1.")

    @model_validator(mode="after")
    def _check_weights(self) -> Self:
        check_weights(self.weights, len(self.components), "components")
        return self


def check_source(samples: Any) -> None:
    if samples.values is None and samples.dataset is None:
        raise complaint("values", "is missing. Give either values, or dataset and columns.")
    for name in ("dataset", "columns", "weight_column"):
        if samples.values is not None and getattr(samples, name) is not None:
            raise complaint(name, "cannot go with values. Give either values, or dataset and columns.")


def check_weights(weights: list[float] | None, count: int, of: str) -> None:
    if weights is None:
        return
    if len(weights) != count:
        raise complaint("weights", f"has {len(weights)} entries for {count} {of}. Give one for each.")
    if not any(weights):
        raise complaint("weights", "are all zero. Make at least one positive.")


Marginal = Annotated[
    Lognormal | Normal | Uniform | Mixture | Discrete | Samples | Smile | Quotes | Free, Field(discriminator="type")
]
Mixture.model_rebuild()
