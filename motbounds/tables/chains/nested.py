"""Finds the options in nested JSON, as exchanges and brokers send it, and makes a flat record of each.

An option is an object with a price. It takes what it lacks from the objects around it, and from keys on the way
down that are a right, a date or a strike. An inner object that holds no options, such as `last_quote`, is part of it.
"""

import math
import re
from collections.abc import Iterator
from functools import cache
from itertools import islice
from typing import Any, NamedTuple

from motbounds.tables.chains.dates import date_text, day_of
from motbounds.tables.chains.names import key_of, roles_of, sign_of
from motbounds.tables.chains.symbols import read_symbol
from motbounds.tables.numbers import count_from_start, reads_as_number
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import check_shape

Record = dict[str, Any]

_TERMS = {
    "strike",
    "expiry",
    "right",
    "symbol",
    "root",
    "asset",
    "quote_date",
    "quote_time",
    "forward",
    "underlying",
    "exercise",
}
_NOT_PRICES = _TERMS | {"side"}
_ITEMS_TRIED = 200  # A list or an object whose first items hold no option is something else, and may be very long.
_DEEPEST = 16
_WORDS = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\dA-Za-z_]+")


class _Place(NamedTuple):
    """What the way down has said: the terms of the objects around, and the right, date and number among the keys."""

    terms: Record
    path: tuple[str, ...] = ()
    right: str = ""
    date: str = ""
    number: str = ""


def option_records(document: Any, options: ReadOptions) -> list[Record] | None:
    """None unless the document holds options of more than one strike."""
    finder = _Finder(options)
    records = [record for record in finder.walk(document, _Place({}), 0) if record]
    return records if len(finder.strikes) > 1 else None


class _Finder:
    def __init__(self, options: ReadOptions) -> None:
        self._options = options
        self.strikes: set[Any] = set()
        self._mapped = {key_of(name): role for role, name in options.column_mapping.items()}
        self._paths: dict[tuple, tuple[str, ...]] = {}
        self._cells = 0
        self._roles, self._label, self._day = cache(self._roles_of), cache(_label), cache(day_of)

    def _roles_of(self, name: str) -> frozenset[str]:
        key = key_of(name)
        return frozenset([self._mapped[key]] if key in self._mapped else roles_of(key))

    def walk(self, node: Any, place: _Place, depth: int) -> Iterator[Record | None]:
        """Yields None for an option that another branch has given already."""
        if depth > _DEEPEST:
            return
        if isinstance(node, list):
            found = False
            for index, item in enumerate(node):
                if index == _ITEMS_TRIED and not found:
                    return
                for record in self.walk(item, place, depth + 1):
                    found = True
                    yield record
        elif isinstance(node, dict) and self._may_hold_options(node, place, depth):
            yield from self._object(node, place, depth)

    def _may_hold_options(self, node: Record, place: _Place, depth: int) -> bool:
        if len(node) <= _ITEMS_TRIED:
            return True
        return any(_Finder(self._options).walk(dict(islice(node.items(), _ITEMS_TRIED)), place, depth + 1))

    def _object(self, node: Record, place: _Place, depth: int) -> Iterator[Record | None]:
        own, branches = self._fields(node)
        found = False
        if branches:
            terms = place.terms | {name: value for name, value in own.items() if self._roles(name) & _TERMS}
            counts_rows = count_from_start(list(branches))
            for key, branch in [("", self._as_records(node)), *branches.items()]:
                kind, label = self._label(key) if not counts_rows else ("row", "")
                inner = place._replace(terms=terms, path=(*place.path, key) if kind == "path" else place.path)
                inner = inner._replace(terms=terms | {"symbol": key}) if kind == "symbol" else inner
                inner = inner._replace(**{kind: label}) if kind in ("right", "date", "number") else inner  # type: ignore[arg-type]
                for record in self.walk(branch, inner, depth + 1):
                    found = True
                    yield record
        if not found and any(self._roles(name) - _NOT_PRICES for name in own):
            yield from self._option(own, place)

    def _fields(self, node: Record) -> tuple[Record, Record]:
        """The plain values, with those of inner objects that only describe this one; and what may hold options."""
        own = {name: value for name, value in node.items() if not isinstance(value, dict | list)}
        branches = {}
        for name, value in node.items():
            if name in own:
                continue
            if self._roles(name) & {"bid", "ask", "strike", "expiry", "price", "last", "volatility"} and isinstance(
                value, dict
            ):
                stated = [
                    value[key] for key in ("raw", "price", "value") if not isinstance(value.get(key, []), dict | list)
                ]
                if stated:
                    own[name] = stated[0]
                    continue
            branches[name] = value
            is_small = isinstance(value, dict) and len(value) <= _ITEMS_TRIED
            if is_small and self._label(name)[0] == "path" and not self._is_option(value):
                prefix = f"{name}_" if re.match("(?i)underl", name) else ""
                for key, item in value.items():
                    if not isinstance(item, dict | list):
                        own.setdefault(prefix + key, item)
                if not any(isinstance(item, dict | list) for item in value.values()):
                    del branches[name]
        return own, branches

    def _is_option(self, node: Record) -> bool:
        roles = {role for name in node for role in self._roles(name)}
        return bool(roles - _NOT_PRICES) and "strike" in roles

    def _as_records(self, node: Record) -> list[Record]:
        """The rows of an object that holds a list for each column, or its `columns` beside its `data`."""
        names, rows = node.get("columns"), node.get("data")
        if isinstance(names, list) and isinstance(rows, list) and all(isinstance(name, str) for name in names):
            if any("strike" in self._roles(name) or "symbol" in self._roles(name) for name in names):
                return [dict(zip(names, row, strict=False)) for row in rows if isinstance(row, list)]
            return []
        lists = {name: v for name, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
        if not self._is_option(lists) or len(set(map(len, lists.values()))) > 1:
            return []
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]

    def _option(self, own: Record, place: _Place) -> Iterator[Record | None]:
        record = own | {name: value for name, value in place.terms.items() if name not in own}
        named = {role: name for name in reversed(record) for role in self._roles(name)}
        symbols = (
            read_symbol(v).strike for n, v in record.items() if isinstance(v, str) and "symbol" in self._roles(n)
        )
        strike = record[named["strike"]] if "strike" in named else next((s for s in symbols if not math.isnan(s)), None)
        if strike is None and "strike" not in named:
            if not place.number:
                return
            strike = record["strike"] = place.number
        if place.right and math.isnan(sign_of(str(record.get(named.get("right", ""))))):
            record["right"] = place.right
        if place.date:
            self._date(record, place)
        self.strikes.add(strike)
        identity = (*own.items(), strike, place.right, place.date, record.get(named.get("expiry", "")))
        self._cells += len(record)
        check_shape(self._cells, 1)
        # A reply may list the nearest expiry a second time, under another key.
        yield record if self._paths.setdefault(identity, place.path) == place.path else None

    def _date(self, record: Record, place: _Place) -> None:
        """A date among the keys is the expiry, unless the option has a different one. Then it is the quote date."""
        names = [name for name in record if "expiry" in self._roles(name)]
        days = [self._day(record[name]) for name in names if isinstance(record[name], str | float)]
        if not names or any(abs(day - self._day(place.date)) <= 1 for day in days):
            for name in names:
                del record[name]
            record[next((name for name in names if key_of(name) in self._mapped), "expiry")] = place.date
        elif not all(map(math.isnan, days)) and not any("quote_date" in self._roles(name) for name in record):
            record["quote_date"] = place.date


def _label(key: str) -> tuple[str, str]:
    """What a key says of the options under it: a "symbol", "right", "date" or "number", or only their "path"."""
    if read_symbol(key).root:
        return "symbol", key
    if written := date_text(key):
        return "date", key if re.fullmatch(r"[-\d]{10}[T ]\d\d:.*", key) else written
    if reads_as_number(key):
        return ("number" if math.isnan(day_of(key)) or len(key) < len("1000000000") else "date"), key
    words = _WORDS.findall(key)
    signs = {sign for word in words if (len(word) > 1 or len(words) == 1) and not math.isnan(sign := sign_of(word))}
    return ("right", "call" if signs == {1} else "put") if len(signs) == 1 else ("path", key)
