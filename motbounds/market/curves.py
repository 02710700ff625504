"""One asset's listed expiries, and its forwards and discount factors on the days between them."""

import math
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.market.schedule import day_number
from motbounds.market.sources import strip_of, table_named
from motbounds.spec.base import shown
from motbounds.spec.market import Quotes
from motbounds.spec.term_sheet import Market
from motbounds.tables import Table
from motbounds.tables.chains.chain import iso
from motbounds.tables.chains.dates import DAYS_A_YEAR

_DATES_LISTED = 40  # In a message, which must stay readable.
# The field of a market that stands for each field of a `quotes` marginal.
_FIELDS = {"forward": "forwards", "discount_factor": "discount_factors", "expiry": "expiries"}


class Node(NamedTuple):
    day: str
    forward: float
    discount_factor: float


def market_pointer(market: str, field: str) -> str:
    """Where to mend, in the market at this pointer, what a `quotes` marginal would mend in `field`."""
    field = _FIELDS.get(field, field)
    return f"{market}/{field}" if field in Market.model_fields else market


class Curves:
    """An expiry is read only when a date needs it. Unless the request names it, one with no forward is left out."""

    def __init__(self, market: Market, datasets: Mapping[str, Table], pointer: str) -> None:
        self.market, self.pointer, self._datasets = market, pointer, datasets
        self.warnings: list[str] = []
        self._nodes: dict[str, Node | None] = {}
        chain = table_named(market.dataset, datasets, pointer).chain
        if chain is None:
            raise self._invalid(
                "dataset",
                "was read as samples: its column names show no option chain. Upload it again with strike_column, "
                "bid_column, ask_column and the like, or with layout=volatility_sheet.",
            )
        self._chain = chain
        self.today = self._quote_date()
        self._labels = self._listed()
        self.expiries = sorted(self._named() if market.expiries else self._labels)
        for field in ("forwards", "discount_factors"):
            for day in sorted(getattr(market, field).keys() - self._labels.keys()):
                raise self._invalid(f"{field}/{day}", f"is for no expiry of the file. {self._choices()}")

    def _invalid(self, field: str, text: str) -> MotboundsError:
        return MotboundsError("invalid_request", f"{self.pointer[1:]}/{field} {text}", f"{self.pointer}/{field}")

    def _choices(self) -> str:
        return f"Choose from: {', '.join(list(self._labels)[:_DATES_LISTED])}."

    def _quote_date(self) -> str:
        days, stated = self._chain.summary()["quote_dates"], self.market.quote_date
        if stated is None and len(days) == 1:
            return days[0]
        if stated is None or (days and stated not in days):
            remedy = f"Set it to one of: {', '.join(days[:_DATES_LISTED])}." if days else "The file states no day."
            fault = "is required." if stated is None else f"is {stated}, and the file has no quotes of that day."
            raise self._invalid("quote_date", f"{fault} {remedy}")
        return stated

    def _day_of(self, expiry: str | float) -> str:
        if isinstance(expiry, str):
            return expiry
        return iso(day_number(self.today) + round(min(expiry, 1000.0) * DAYS_A_YEAR))

    def _listed(self) -> dict[str, str | float]:
        """The file's own name for each expiry after today, by its date."""
        chain, quotes = self._chain, self._chain.quotes
        if chain.calendar == "none":
            if len(self.market.expiries or ()) != 1:
                raise self._invalid("expiries", "must have one date, since the file names no expiry. Give its expiry.")
            labels = list(self.market.expiries or ())
        else:
            of_today = np.isin(quotes["day"], (0, day_number(self.today)))
            labels = [chain.label(expiry) for expiry in np.unique(quotes["expiry"][of_today])]
        listed = {day: label for label in labels if (day := self._day_of(label)) > self.today}
        if not listed:
            raise self._invalid("quote_date", f"is {self.today}, and the file has no later expiry. Check both.")
        return listed

    def _named(self) -> Iterator[str]:
        days = [self._day_of(expiry) for expiry in self.market.expiries or ()]
        for index, day in enumerate(days):
            if day not in self._labels:
                fault = f"is {shown(day)}, which is no expiry of the file after the quote date."
                raise self._invalid(f"expiries/{index}", f"{fault} {self._choices()}")
            if day in days[:index]:
                raise self._invalid(f"expiries/{index}", f"repeats {day}. Name each expiry once.")
            yield day

    def quotes(self, expiry: str) -> Quotes:
        market = self.market
        return Quotes(
            type="quotes",
            expiry=self._labels[expiry],
            quote_date=self.today,
            forward=market.forwards.get(expiry),
            discount_factor=market.discount_factors.get(expiry),
            **market.model_dump(include={"dataset", "constraint", "exercise", "max_repair"}),
        )

    @contextmanager
    def _at(self, expiry: str) -> Iterator[None]:
        try:
            yield
        except MotboundsError as error:
            pointer = market_pointer(self.pointer, error.pointer.rpartition("/")[2])
            raise error.within(f"For the expiry {expiry}, in {pointer[1:]}: ", pointer) from None

    def _node(self, expiry: str) -> Node | None:
        if expiry not in self._nodes:
            try:
                with self._at(expiry):
                    strip = strip_of(self.quotes(expiry), self._datasets, self.pointer)
                self._nodes[expiry] = Node(expiry, strip.forward, strip.discount)
            except MotboundsError as error:
                if self.market.expiries and expiry in self.expiries:
                    raise
                self._nodes[expiry], self._fault = None, error
                self.warnings.append(f"An expiry was left out. {error.detail}")
        return self._nodes[expiry]

    def _first(self, expiries: Iterable[str]) -> Node | None:
        return next(filter(None, map(self._node, expiries)), None)

    def after(self, day: str, strictly: bool = False) -> Node | None:
        """The first usable expiry on or after `day`."""
        return self._first(each for each in self.expiries if each > day or (each == day and not strictly))

    def before(self, day: str) -> Node | None:
        return self._first(each for each in reversed(self.expiries) if each <= day)

    @property
    def last(self) -> Node:
        if (node := self.before(self.expiries[-1])) is None:
            raise self._fault
        return node

    def bearing_on(self, first: str, last: str) -> list[str]:
        """Those that are named; or else those from `first` to `last`, and the nearest on either side."""
        if self.market.expiries:
            return self.expiries
        start, end = self.before(first), self.after(last) or self.last
        return [day for day in self.expiries if (start.day if start else "") <= day <= end.day and self._node(day)]

    @cached_property
    def spot(self) -> float:
        """Left out, the forwards of the file's nearest expiries are carried back to today."""
        if self.market.spot:
            return self.market.spot
        near = self._first(self._labels) or self.last
        # The second lies at least as far again, so that the line does not magnify the errors in the two.
        twice = iso(2 * day_number(near.day) - day_number(self.today))
        far = self._first(day for day in self._labels if day >= twice)
        return _on_line(near, far, self.today).forward if far else near.forward * near.discount_factor

    def at(self, day: str) -> Node:
        """Log-linear in calendar days between today and the expiries. After the last, its average rates go on."""
        late = self.after(day) if day > self.today else None
        if late and late.day == day:
            return late
        early = self.before(day) if late else None
        start = early or Node(self.today, self.spot, 1.0)
        return start if day == self.today else _on_line(start, late or self.last, day)


def _on_line(first: Node, second: Node, day: str) -> Node:
    start = day_number(first.day)
    share = (day_number(day) - start) / (day_number(second.day) - start)
    # Far beyond a near expiry, an error in its rate would otherwise overflow.
    logs = np.clip(share * np.log(np.divide(second[1:], first[1:])), -50.0, 50.0)
    return Node(day, first.forward * math.exp(logs[0]), first.discount_factor * math.exp(logs[1]))
