"""Marginals that come from the option market."""

from typing import Literal

from motbounds.spec.base import Model, Positive


class Smile(Model):
    type: Literal["smile"]
    forward: Positive
    maturity: Positive
    strikes: list[Positive]
    volatilities: list[Positive]


class Quotes(Model):
    type: Literal["quotes"]
    dataset: str
    expiry: str | Positive
    constraint: Literal["bid_ask", "fitted"] = "bid_ask"
    forward: Positive | None = None
    discount_factor: Positive | None = None
    quote_date: str | None = None
