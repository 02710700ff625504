"""A chain with a header: one row for each option, or for each strike with calls and puts side by side."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.spec.base import shown
from motbounds.tables.chains import cleaning
from motbounds.tables.chains.cells import as_fractions, read_numbers
from motbounds.tables.chains.chain import QUOTE, Calendar, Chain, Log, iso
from motbounds.tables.chains.dates import date_in, read_times, settle_order
from motbounds.tables.chains.roles import Leg, Roles
from motbounds.tables.chains.symbols import Symbol, read_symbol
from motbounds.tables.chains.units import in_one_unit
from motbounds.tables.grid import Cell, Row, cell_text, is_blank
from motbounds.tables.numbers import reads_as_number
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

_SIGNS = dict.fromkeys(["c", "ce", "call", "calls"], 1.0) | dict.fromkeys(["p", "pe", "put", "puts"], -1.0)
_KEPT = ("strike", "expiry", "quote_date", "right", "symbol", "root", "forward", "underlying", "exercise", "side")


class Listing:
    """The cells of the columns that have a role."""

    def __init__(self, roles: Roles, rows: Iterable[Row], options: ReadOptions, delimiter: str | None) -> None:
        self.roles, self.options, self.legs, self.log = roles, options, roles.legs(), Log()
        prices = {place for leg in self.legs for place in (leg.bid, leg.ask) if place is not None}
        self._cells: dict[int, list[Cell]] = {place: [] for place in prices.union(*map(roles.all, _KEPT))}
        self.rows: list[int] = []
        width, spills = len(roles.names), []
        for number, cells in rows:
            if cells[0] == roles.names[0] and list(map(cell_text, cells)) == roles.names:
                continue
            self.rows.append(number)
            # A delimiter inside a cell has moved the cells after it.
            spills.append(bool(delimiter) and not all(map(is_blank, cells[width:])))
            for place, column in self._cells.items():
                column.append(cells[place] if place < len(cells) else "")
        if not self.rows:
            raise unreadable("The chain has a header but no rows. Send the whole file.")
        self._spills = np.array(spills)
        places = sorted(prices.union(*map(roles.all, ("strike", "forward", "underlying"))))
        numbers = read_numbers([self._cells[place] for place in places], options.decimal, delimiter)
        self._numbers = dict(zip(places, numbers, strict=True))

    def chain(self, filename: str | None) -> Chain:
        symbols = self._symbols()
        in_coins = any(symbol.in_coins for symbol in symbols[0])
        if self.options.premium_unit:
            in_coins = self.options.premium_unit == "asset"
        parts = [self._leg(index, symbols[index]) for index in range(len(self.legs))]
        quotes, is_broken = (np.concatenate(part) for part in zip(*parts, strict=True))
        days, expiries, calendar = self._times(np.array([[s.expiry for s in leg] for leg in symbols]), filename)
        quotes["day"], quotes["expiry"] = np.tile(days, len(parts)), expiries.ravel()
        # Only beside premiums in coins is the underlying's price known to be the forward, not the spot.
        place = next(iter(self.roles.all("forward") or self.roles.all("underlying") * in_coins), None)
        forwards = np.tile(self._values(place), len(parts))
        quotes["forward"] = np.where(forwards > 0, forwards, np.nan)

        terms = sum(quotes[name] for name in ("day", "expiry", "sign", "strike"))
        is_broken |= np.isnan(terms) | ~((quotes["strike"] > 1e-15) & (quotes["strike"] < 1e15))
        why = "whose strike, date, right or price cannot be read, or whose row has too many cells"
        roots = np.concatenate([self._roots(leg) for leg in symbols])[~is_broken]
        quotes = self.log.drop(quotes, is_broken, "unreadable", why)
        quotes = self._by_side(cleaning.one_root(quotes, roots, self.options.root, self.log))
        if calendar == "dates":
            quotes = self.log.drop(quotes, quotes["expiry"] < quotes["day"], "expired", "that had expired")
        quotes = cleaning.clean(quotes, self.log)
        if len(dates := np.unique(quotes["day"])) > 1:
            self.log.warnings.append(
                f"The file has {len(dates)} quote dates, from {iso(dates[0])} to {iso(dates[-1])}. "
                "Set quote_date in each quotes marginal."
            )
        return self._in_units(quotes, calendar, in_coins)

    def _in_units(self, quotes: np.ndarray, calendar: Calendar, in_coins: bool) -> Chain:
        styles = {text[:1] for text in self._texts("exercise")}
        exercise = "american" if "a" in styles else "european" if styles == {"e"} else None
        if self._holds_volatilities:
            is_percent = bool(self._numbers[self.roles.all("volatility")[0]].is_percent.any())
            quotes["strike"] /= self.options.strike_divisor or 1.0
            for side in ("bid", "ask"):
                quotes[side], warnings = as_fractions(quotes[side], is_percent, self.options.volatility_unit)
            self.log.warnings += warnings
            return Chain(quotes, calendar, "volatility", None, self.log.dropped)
        is_optionmetrics = "strikeprice" in self.roles.keys and bool({"cpflag", "exdate"} & set(self.roles.keys))
        in_one_unit(quotes, self.options, in_coins, is_optionmetrics, self.log)
        is_forward = in_coins or self.roles.keys[self.legs[0].bid or 0].endswith("fv")
        return Chain(quotes, calendar, "undiscounted" if is_forward else "present", exercise, self.log.dropped)  # type: ignore[arg-type]

    @property
    def _holds_volatilities(self) -> bool:
        return self.legs[0].bid in self.roles.all("volatility")

    def _texts(self, role: str) -> list[str]:
        place = self.roles.one(role)
        return [] if place is None else [cell_text(cell).lower() for cell in self._cells[place]]

    def _values(self, place: int | None) -> Floats:
        return np.full(len(self.rows), np.nan) if place is None else self._numbers[place].values

    def _of_leg(self, places: list[int], index: int) -> int | None:
        """A role may have a column for each leg, or one for both."""
        return places[index if len(places) == len(self.legs) else 0] if places else None

    def _symbols(self) -> list[list[Symbol]]:
        places = [self._of_leg(self.roles.all("symbol"), index) for index in range(len(self.legs))]
        texts = [[""] * len(self.rows) if place is None else self._cells[place] for place in places]
        known = {cell: read_symbol(cell_text(cell)) for cells in texts for cell in set(cells)}
        return [[known[cell] for cell in cells] for cells in texts]

    def _roots(self, symbols: list[Symbol]) -> np.ndarray:
        names = self._texts("root")
        if any(symbol.root for symbol in symbols) or not names or len(set(names)) > len(names) / 2:
            return np.array([symbol.root for symbol in symbols])
        return np.array(["" if reads_as_number(name) else name[:20].upper() for name in names])

    def _leg(self, index: int, symbols: list[Symbol]) -> tuple[np.ndarray, Bools]:
        leg, quotes = self.legs[index], np.zeros(len(self.rows), QUOTE)
        quotes["row"], quotes["bid"], quotes["ask"] = self.rows, self._values(leg.bid), self._values(leg.ask)
        place = self._of_leg(self.roles.all("strike"), index)
        quotes["strike"] = [symbol.strike for symbol in symbols] if place is None else self._values(place)
        quotes["sign"] = leg.sign or self._signs(leg, symbols, quotes)
        texts = [self._numbers[place].is_text for place in (leg.bid, leg.ask) if place is not None]
        return quotes, np.any([self._spills, *texts], axis=0)

    def _signs(self, leg: Leg, symbols: list[Symbol], quotes: np.ndarray) -> Floats | float:
        if len(self.legs) == 1 and (self.roles.one("right") is not None):
            signs = np.array([_SIGNS.get(text, math.nan) for text in self._texts("right")])
            if not np.isnan(signs).all():
                return signs
        signs = np.array([symbol.sign for symbol in symbols])
        if len(self.roles.all("symbol")) >= len(self.legs) and not np.isnan(signs).all():
            return signs
        if self._holds_volatilities:
            return 1.0
        # No label says which these are, but only calls get cheaper as the strike rises.
        quoted = quotes[(quotes["ask"] > 0) & (quotes["strike"] > 0)]
        trend = np.sign(np.diff(quoted["strike"]) * np.diff(quoted["ask"]))
        if abs(trend.sum()) <= 0.5 * np.abs(trend).sum() or (
            len(self.legs) == 1 and not np.diff(quoted["strike"]).all()
        ):
            raise unreadable(
                f"Nothing says whether column {shown(self.roles.names[leg.ask or 0])} holds calls or puts. Set "
                "right_column; or call_bid_column, call_ask_column, put_bid_column and put_ask_column."
            )
        if len(self.legs) == 1:
            right, moves = ("calls", "fall") if trend.sum() < 0 else ("puts", "rise")
            self.log.warnings.append(f"The options were read as {right}, since their prices {moves} with the strike.")
        return float(-np.sign(trend.sum()))

    def _times(self, from_symbols: Floats, filename: str | None) -> tuple[Floats, Floats, Calendar]:
        """The quote date of each row, and the expiry of each leg of each row."""
        place, day_place = self.roles.one("expiry"), self.roles.one("quote_date")
        stated: Sequence[Cell] = [] if place is None else self._cells[place]
        if self.options.expiry is not None:
            if len(set(stated)) > 1 or len(np.unique(from_symbols[~np.isnan(from_symbols)])) > 1:
                raise unreadable("The file names several expiries of its own. Leave out expiry.")
            stated, place = [self.options.expiry] * len(self.rows), None
        has_symbols = not np.isnan(from_symbols).all()
        dated = [] if day_place is None else self._cells[day_place]
        order = settle_order([*stated, *dated], self.options.date_order)
        days, calendar = read_times(dated, order, "days") if dated else (np.zeros(0), "none")
        if calendar != "dates" or np.isnan(days).all():
            days = np.zeros(len(self.rows))
        if stated:
            key = "" if place is None else self.roles.keys[place]
            unit = "days" if re.search("day|dte", key) else "years" if "year" in key else None
            expiries, calendar = read_times(stated, order, self.options.expiry_unit or unit)
            if np.isnan(expiries).all() and not has_symbols:
                raise unreadable(
                    f"The expiry {shown(cell_text(stated[0]))} is neither a date nor a maturity. Write it as "
                    "2025-06-20 or in years, or set expiry_column."
                )
            if not has_symbols or (calendar == "dates" and not np.isnan(expiries).all()):
                return days, np.tile(expiries, (len(self.legs), 1)), calendar
        if has_symbols:
            return days, from_symbols, "dates"
        if not math.isnan(named := date_in(filename or "")):
            self.log.warnings.append(
                f"The expiry, {iso(named)}, was taken from the file's name. If that is wrong, set expiry."
            )
            return days, np.full(from_symbols.shape, named), "dates"
        self.log.warnings.append(
            "The file names no expiry, so it is taken to hold one: whichever expiry a quotes marginal gives it. "
            "To fix it now, upload it with expiry set, or with expiry_column."
        )
        return days, np.zeros(from_symbols.shape), "none"

    def _by_side(self, quotes: np.ndarray) -> np.ndarray:
        """With one column of prices, another may say whether each row is a bid, an ask or a mid."""
        if self.legs[0].bid != self.legs[0].ask:
            return quotes
        labels = np.array([text[:8] for text in self._texts("side")] or [""] * len(self.rows))
        sides = labels[np.searchsorted(self.rows, quotes["row"])]
        is_bid, is_ask = sides == "bid", np.isin(sides, ["ask", "offer"])
        if not (is_bid | is_ask).any():
            self.log.warnings.append("The file has one price for each option, which is taken as both bid and ask.")
            return quotes
        quotes["bid"][~is_bid], quotes["ask"][~is_ask] = np.nan, np.nan
        why = "marked as neither bid nor ask, such as mids, at which nobody has offered to trade"
        return cleaning.join_sides(self.log.drop(quotes, ~(is_bid | is_ask), "not_tradable", why))
