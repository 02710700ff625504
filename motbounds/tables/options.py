"""What a user can say to settle an ambiguous file."""

from typing import Any, Literal, Self

from pydantic import Field, model_validator

from motbounds.spec.base import Model, complaint, shown

WHITESPACE = " "
ONE_COLUMN = ""
DELIMITER_NAMES = {
    "comma": ",",
    "semicolon": ";",
    "tab": "\t",
    "\\t": "\t",
    "pipe": "|",
    "space": WHITESPACE,
    "none": ONE_COLUMN,
}


def _column(holds: str) -> Any:
    return Field(default=None, max_length=255, description=f"A chain's column with {holds}: a name, or column_4.")


def _positive(description: str) -> Any:
    return Field(default=None, ge=1e-12, le=1e12, description=description)


class ReadOptions(Model):
    """Each is worked out from the file when it is left out."""

    encoding: str | None = Field(
        default=None, max_length=40, description="The text encoding, such as utf-8, utf-16-le or cp1252."
    )
    delimiter: str | None = Field(
        default=None,
        description="One character, or comma, semicolon, tab, pipe, space, or none for a single column.",
    )
    decimal: Literal[".", ","] | None = Field(default=None, description="The decimal mark.")
    header_row: int | None = Field(
        default=None, ge=0, description="The row of column names, counted from 1; 0 if there is none."
    )
    sheet: str | None = Field(
        default=None, max_length=255, description="A workbook's sheet: its name, or its position from 1."
    )
    layout: Literal["samples", "chain", "volatility_sheet"] | None = Field(
        default=None, description="What the file holds."
    )
    strike_column: str | None = _column("the strike")
    expiry_column: str | None = _column("the expiry")
    right_column: str | None = _column("call or put")
    symbol_column: str | None = _column("the option's symbol")
    bid_column: str | None = _column("the bid")
    ask_column: str | None = _column("the ask")
    call_bid_column: str | None = _column("the call's bid")
    call_ask_column: str | None = _column("the call's ask")
    put_bid_column: str | None = _column("the put's bid")
    put_ask_column: str | None = _column("the put's ask")
    quote_date_column: str | None = _column("the quote date")
    forward_column: str | None = _column("the forward")
    price_column: str | None = _column("one price, taken as both bid and ask")
    call_price_column: str | None = _column("the call's one price")
    put_price_column: str | None = _column("the put's one price")
    volatility_column: str | None = _column("the implied volatility")
    bid_volatility_column: str | None = _column("the bid as a volatility")
    ask_volatility_column: str | None = _column("the ask as a volatility")
    call_volatility_column: str | None = _column("the call's implied volatility")
    put_volatility_column: str | None = _column("the put's implied volatility")
    quote_time_column: str | None = _column("the time of the quote")
    root_column: str | None = _column("the root, or any label by which `root` should choose rows")
    exercise_column: str | None = _column("American or European")
    side_column: str | None = _column("bid, ask or mid, beside one price")
    expiry: str | None = Field(
        default=None, max_length=40, description="The expiry of a chain that names none: an ISO date, or years."
    )
    expiry_unit: Literal["days", "months", "years"] | None = Field(
        default=None, description="The unit of expiries that are bare numbers."
    )
    date_order: Literal["day_first", "month_first"] | None = Field(default=None, description="How to read 01/02/2024.")
    root: str | None = Field(default=None, max_length=40, description="The option root to keep, such as SPXW.")
    quote_time: str | None = Field(
        default=None, max_length=40, description="The snapshot to keep, such as 10:00, in a file that has several."
    )
    utc_offset: float | None = Field(
        default=None, ge=-12, le=14, description="The exchange's hours ahead of UTC, for dates given as instants."
    )
    min_strike: float | None = _positive("Quotes at lower strikes are dropped.")
    max_strike: float | None = _positive("Quotes at higher strikes are dropped.")
    strike_divisor: float | None = _positive("Divides each strike: 1000 for strikes in thousandths.")
    premium_multiplier: float | None = _positive("Multiplies each premium: 0.01 for premiums in cents.")
    premium_unit: Literal["currency", "asset"] | None = Field(
        default=None, description="Premiums in units of the asset, such as coins, are multiplied by the forward."
    )
    volatility_unit: Literal["fraction", "percent"] | None = Field(default=None, description="0.2 or 20, for 20%.")
    spot: float | None = _positive("For a volatility sheet whose strikes are shares of spot.")

    @model_validator(mode="after")
    def _check_delimiter(self) -> Self:
        given = self.delimiter
        if given is None or given.lower() in DELIMITER_NAMES:
            return self
        if len(given) != 1 or given.isalnum() or given in '"\r\n\0.+-':
            raise complaint(
                "delimiter",
                f"is {shown(given)}, which cannot separate numbers. "
                "Give one punctuation mark, or comma, semicolon, tab, pipe, space or none.",
            )
        return self

    @property
    def column_mapping(self) -> dict[str, str]:
        """The column that the user named for each role."""
        return {name.removesuffix("_column"): value for name, value in self if name.endswith("_column") and value}

    @property
    def separator(self) -> str | None:
        """`delimiter` with its name turned into the character."""
        if self.delimiter is None:
            return None
        return DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
