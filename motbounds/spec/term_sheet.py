"""A term sheet's dates and the option market that prices it, which together stand in place of marginals."""

import re
from datetime import date
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Discriminator, Field, StrictStr, Tag, field_validator, model_validator
from pydantic_core import PydanticCustomError

from motbounds.spec.base import Model, Positive, complaint
from motbounds.spec.joint_marginals import MAX_ASSETS, EachPositive

MAX_FIXINGS = 2600  # Ten years of business days, past ones included.
_MOST_DAYS = 10_000  # In a list of holidays or a history of prices.
_MOST_EXPIRIES = 260


def _checked_date(text: str) -> str:
    try:
        # The years leave room to roll a date and to count periods from it.
        if date.fromisoformat(text).isoformat() == text and "1900" <= text < "3000":
            return text
    except ValueError:
        pass
    raise PydanticCustomError("date", "should be a calendar date written as 2025-06-20")


IsoDate = Annotated[StrictStr, AfterValidator(_checked_date), Field(json_schema_extra={"format": "date"})]
Roll = Literal["modified_following", "following", "preceding", "none"]
ListedExpiry = Annotated[
    Annotated[IsoDate, Tag("a date")] | Annotated[Positive, Tag("years")],
    Discriminator(lambda value: "a date" if isinstance(value, str) else "years"),
]


class Schedule(Model):
    dates: Annotated[list[IsoDate], Field(min_length=1, max_length=MAX_FIXINGS, fail_fast=True)] | None = Field(
        None, description="The fixing dates, earliest first, past ones included. They are never moved."
    )
    start: IsoDate | None = Field(None, description="In place of `dates`: the first fixing, before it rolls.")
    end: IsoDate | None = Field(None, description="The last fixing, before it rolls.")
    every: StrictStr | None = Field(None, description="Such as `1M`, `3M`, `1Y`, `1W`, or `1D` for business days.")
    roll: Roll = Field("modified_following", description="Where a date goes that is no business day.")
    holidays: list[IsoDate] = Field([], max_length=_MOST_DAYS, description="Weekdays that are no business days.")
    fixings: dict[IsoDate, EachPositive] = Field(
        {},
        max_length=_MOST_DAYS,
        description="The price on each date before the quote date; a list for several assets.",
    )
    payment_date: IsoDate | None = Field(None, description="The last fixing date if left out. It only discounts.")

    @field_validator("dates")
    @classmethod
    def _check_order(cls, dates: list[str] | None) -> list[str] | None:
        for index, (before, day) in enumerate(pairwise(dates or ()), 1):
            if day <= before:
                fault = "repeats the date before it" if day == before else f"comes before {before}"
                raise complaint(str(index), f"is {day}, which {fault}. List each date once, earliest first.")
        return dates

    @field_validator("every")
    @classmethod
    def _check_period(cls, every: str | None) -> str | None:
        if every is not None and not re.fullmatch(r"[1-9][0-9]{0,2}[DWMY]", every):
            raise PydanticCustomError("period", "should be a count and one of D, W, M and Y, such as 3M")
        return every

    @model_validator(mode="after")
    def _check_form(self) -> Self:
        for name in ("start", "end", "every"):
            if (getattr(self, name) is None) == (self.dates is None):
                fault = "is missing" if self.dates is None else "cannot go with dates"
                raise complaint(name, f"{fault}. Give either dates, or start, end and every.")
        if self.start and self.end and self.end < self.start:
            raise complaint("end", f"is {self.end}, before the start on {self.start}. Swap them.")
        return self


class Market(Model):
    dataset: str = Field(max_length=4096, description="The id of an uploaded option chain or volatility sheet.")
    quote_date: IsoDate | None = Field(None, description="Today. It may be left out if the file states one day.")
    spot: Positive | None = Field(None, description="Today's price. Left out, it comes from the file or the forwards.")
    expiries: Annotated[list[ListedExpiry], Field(min_length=1, max_length=_MOST_EXPIRIES)] | None = Field(
        None, description="Which of the dataset's `expiries` to use. Left out, all that bear on the trade."
    )
    constraint: Literal["bid_ask", "fitted"] = Field("bid_ask", description="As for a `quotes` marginal.")
    forwards: dict[IsoDate, Positive] = Field(
        {}, max_length=_MOST_EXPIRIES, description="By expiry, in place of those from the file or put-call parity."
    )
    discount_factors: dict[IsoDate, Positive] = Field({}, max_length=_MOST_EXPIRIES, description="Likewise.")
    exercise: Literal["european", "american"] | None = Field(None, description="As for a `quotes` marginal.")
    max_repair: Positive = Field(0.2, description="As for a `quotes` marginal.")


def _form(value: Any) -> str:
    return "a list" if isinstance(value, list | tuple) else "one market"


Markets = Annotated[
    Annotated[Market, Tag("one market")]
    | Annotated[list[Market], Field(min_length=1, max_length=MAX_ASSETS), Tag("a list")],
    Discriminator(_form),
]
