"""Marginals that come from the option market."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, WrapValidator, model_validator
from pydantic_core import PydanticCustomError

from motbounds.spec.base import Model, Positive, complaint

MOST_STRIKES = 1000

Positives = Annotated[list[Positive], Field(min_length=1, max_length=MOST_STRIKES, fail_fast=True)]


class Smile(Model):
    type: Literal["smile"]
    forward: Positive
    maturity: Positive = Field(description="In years.")
    strikes: Positives
    volatilities: Positives = Field(description="Black's implied volatility at each strike: 0.2 for 20%.")

    @model_validator(mode="after")
    def _check_lists(self) -> Self:
        if len(self.volatilities) != len(self.strikes):
            raise complaint(
                "volatilities",
                f"has {len(self.volatilities)} entries for {len(self.strikes)} strikes. Give one for each.",
            )
        if len(set(self.strikes)) < len(self.strikes):
            raise complaint("strikes", "names a strike twice. Give each once.")
        return self


def _date_or_years(value: Any, check: Any) -> Any:
    try:
        return check(value)
    except ValueError:
        raise PydanticCustomError("expiry", "should be an ISO date or a positive number of years") from None


class Quotes(Model):
    type: Literal["quotes"]
    dataset: str = Field(max_length=4096, description="The id of an uploaded option chain or volatility sheet.")
    expiry: Annotated[Annotated[str, Field(max_length=40)] | Positive, WrapValidator(_date_or_years)] = Field(
        description="One of the dataset's `expiries`: an ISO date, or years."
    )
    constraint: Literal["bid_ask", "fitted"] = Field(
        "bid_ask", description="Assume only the quotes, or take one smooth law that lies inside their spreads."
    )
    forward: Positive | None = Field(None, description="Left out: the file's own, or else from put-call parity.")
    discount_factor: Positive | None = Field(None, description="From this expiry. Left out: from put-call parity.")
    quote_date: str | None = Field(None, max_length=40, description="An ISO date, for a file that has several.")
    exercise: Literal["european", "american"] | None = Field(
        None, description="`american` uses only out-of-the-money quotes. Left out: judged from put-call parity."
    )
    max_repair: Positive = Field(
        0.2, description="The most that arbitrage may move one quote, as a share of the at-the-money option's price."
    )
