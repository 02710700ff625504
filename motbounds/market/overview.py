"""What pricing would take from each expiry of a chain, before any request is made."""

from typing import NamedTuple

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.market.sources import exercise_of, strip_of
from motbounds.spec.market import Quotes
from motbounds.spec.result import Expiry
from motbounds.tables import Table
from motbounds.tables.chains.chain import iso

_ANY_EXPIRY = 1.0  # A file that names none stands for whichever it is given.


class Listed(NamedTuple):
    """`terms` is None if the expiry cannot be priced as it stands, and the one note then says why."""

    expiry: str | float | None
    terms: Expiry | None
    notes: list[str]


def overview(table: Table, quote_date: str | None = None) -> list[Listed]:
    """The expiries of one quote date: by default the latest."""
    chain = table.chain
    if chain is None:
        return []
    days = {iso(day): day for day in np.unique(chain.quotes["day"]) if day}
    quote_date = quote_date or max(days, default=None)
    if days and quote_date not in days:
        detail = f"The file has no quotes of that date. Give one from {min(days)} to {max(days)}."
        raise MotboundsError("invalid_request", detail)
    quotes = chain.quotes[chain.quotes["day"] == days.get(quote_date or "", 0)]
    exercise, bare, found = exercise_of(chain, quotes), Table([], np.empty(0), [], chain), []
    for expiry in np.unique(quotes["expiry"]):
        label = chain.label(expiry) if expiry else None
        marginal = Quotes(
            type="quotes", dataset="", expiry=label or _ANY_EXPIRY, quote_date=quote_date, exercise=exercise
        )
        try:
            strip = strip_of(marginal, {"": bare}, "/marginal")
            found.append(Listed(label, strip.report, strip.warnings))
        except MotboundsError as error:
            found.append(Listed(label, None, [error.detail]))
    return found
