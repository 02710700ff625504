"""A chain with a header: one row for each option, or for each strike with calls and puts side by side."""

import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.spec.base import shown
from motbounds.tables.chains import cleaning
from motbounds.tables.chains.cells import as_fractions, read_numbers
from motbounds.tables.chains.chain import QUOTE, Calendar, Chain, Exercise, Log, Premiums
from motbounds.tables.chains.expiries import Dates
from motbounds.tables.chains.legs import choose_legs
from motbounds.tables.chains.mixtures import check_one_chain
from motbounds.tables.chains.names import sign_of
from motbounds.tables.chains.roles import Leg, Roles
from motbounds.tables.chains.roots import Roots, of_one_asset
from motbounds.tables.chains.rows import Rows
from motbounds.tables.chains.snapshots import moments, one_snapshot
from motbounds.tables.chains.splits import without_other_level
from motbounds.tables.chains.symbols import Symbol, read_symbol
from motbounds.tables.chains.units import are_in_coins, in_one_unit
from motbounds.tables.grid import Cell, Row, cell_text
from motbounds.tables.numbers import reads_as_number
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_NUMERIC = ("strike", "forward", "underlying")
_TEXTUAL = ("expiry", "quote_date", "quote_time", "right", "symbol", "root", "asset", "exercise", "side")
_MARKED_STRIKE = re.compile(
    r"(?i)(?P<before>call|put|[cp]e?)?[ -]?(?P<strike>\d[\d.,' ]*?)[ -]?(?P<after>call|put|[cp]e?)?"
)
_LONGEST_ROOT = 40


class Listing:
    """The cells of the columns that have a role, and the steps that make quotes of them."""

    def __init__(
        self, roles: Roles, rows: Iterable[Row], options: ReadOptions, delimiter: str | None, titles: Sequence[Row] = ()
    ) -> None:
        """`rows` are those under the header, and are gone through several times. `titles` are those above it."""
        self.roles, self.options, self.log = roles, options, Log()
        self._below, self._delimiter = list(rows) if isinstance(rows, Iterator) else rows, delimiter
        self.legs = choose_legs(roles, self._below, self.log)
        prices = {place for leg in self.legs for place in leg.places}
        numeric = sorted(prices.union(*map(roles.all, _NUMERIC)))
        self.rows = Rows(roles, titles, self._below, set(numeric).union(*map(roles.all, _TEXTUAL)), numeric)
        self._cells = self.rows.cells
        self._strike_signs = {place: self._unmark_strikes(place) for place in roles.all("strike")}
        numbers = read_numbers([self._cells[place] for place in numeric], options.decimal, delimiter)
        self._numbers = dict(zip(numeric, numbers, strict=True))
        self._holds_prices = self.legs[0].holds == "price"

    def chain(self, filename: str | None) -> Chain:
        options, log, symbols = self.options, self.log, self._symbols()
        quotes, is_broken = map(np.concatenate, zip(*map(self._leg, range(len(self.legs)), symbols), strict=True))
        days, expiries, calendar = Dates(self.roles, self.rows, options, log).read(symbols, filename)
        quotes["day"], quotes["expiry"] = np.tile(days, len(self.legs)), expiries.ravel()
        tickers, wanted = self._labels("asset"), options.root and _as_root(options.root)
        roots, quotes["root"] = self._roots(symbols, tickers)

        self._note_missing_prices()
        quotes = self._readable(quotes, is_broken, calendar)
        quotes = of_one_asset(quotes, tickers[self._rows_of(quotes)], roots, wanted, log)
        quotes = cleaning.with_markets(self._by_side(quotes), log)
        quotes = one_snapshot(quotes, self._times()[self._rows_of(quotes)], options.quote_time, log)
        premiums = self._in_units(quotes, any(symbol.in_coins for symbol in symbols[0]))
        quotes = self._in_range(quotes)
        ticker = max(tickers[self._rows_of(quotes)].tolist())
        quotes = Roots(roots, ticker, calendar, self._holds_prices, log).keep_one(quotes, wanted)
        if self._holds_prices:
            quotes = without_other_level(quotes, calendar, log)
        check_one_chain(quotes, self.roles.names, self._in_use(), self._below, log)
        quotes = cleaning.merged(quotes, log)

        chain = Chain(quotes, calendar, premiums, self._exercise(), log.dropped, log.losses, roots, self._read_as())
        log.warnings += chain.about_days()
        return chain

    def _rows_of(self, quotes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.rows.numbers, quotes["row"])

    def _texts(self, role: str) -> list[str]:
        place = self.roles.one(role)
        known = {} if place is None else {cell: cell_text(cell).lower() for cell in set(self._cells[place])}
        return [] if place is None else [known[cell] for cell in self._cells[place]]

    def _values(self, place: int | None) -> Floats:
        return np.full(len(self.rows), np.nan) if place is None else self._numbers[place].values

    def _of_leg(self, places: list[int], index: int) -> int | None:
        """A role may have a column for each leg, or one for both."""
        return places[index if len(places) == len(self.legs) else 0] if places else None

    def _unmark_strikes(self, place: int) -> Floats:
        """Takes the right out of strikes such as 95.00C, and gives each row's sign, or NaN."""
        known: dict[Cell, tuple[Cell, float]] = {}
        for cell in set(self._cells[place]):
            match = _MARKED_STRIKE.fullmatch(cell_text(cell)[:_LONGEST_ROOT])
            right = match and (match["before"] or "") + (match["after"] or "")
            known[cell] = (match["strike"], sign_of(right)) if match and right else (cell, math.nan)
        signs = np.array([known[cell][1] for cell in self._cells[place]])
        self._cells[place] = [known[cell][0] for cell in self._cells[place]]
        return signs

    def _symbols(self) -> list[list[Symbol]]:
        places = [self._of_leg(self.roles.all("symbol"), index) for index in range(len(self.legs))]
        texts = [[""] * len(self.rows) if place is None else self._cells[place] for place in places]
        known = {cell: read_symbol(cell_text(cell)) for cells in texts for cell in set(cells)}
        return [[known[cell] for cell in cells] for cells in texts]

    def _labels(self, role: str) -> np.ndarray:
        """Each row's root or ticker. A column that was not named by the user may hold prices or symbols instead."""
        texts = self._texts(role)
        known = {text: _as_root(text) for text in set(texts)}
        if role not in self.roles.mapped:
            if 2 * len(known) > len(texts) or any(read_symbol(text).root for text in known):
                return np.full(len(self.rows), "", dtype=object)
            known = {text: "" if reads_as_number(text) else label for text, label in known.items()}
        return np.array([known[text] for text in texts] or [""] * len(self.rows), dtype=object)

    def _roots(self, symbols: list[list[Symbol]], tickers: np.ndarray) -> tuple[list[str], list[int]]:
        """The names, of which the first is empty, and each quote's place among them."""
        stated, is_mapped = self._labels("root").tolist(), "root" in self.roles.mapped
        found = [
            (root if is_mapped else symbol.root or root) or ticker
            for leg in symbols
            for symbol, root, ticker in zip(leg, stated, tickers.tolist(), strict=True)
        ]
        places = {name: place for place, name in enumerate(sorted({"", *found}))}
        return list(places), [places[name] for name in found]

    def _times(self) -> Floats:
        for role in ("quote_time", "quote_date"):
            if (place := self.roles.one(role)) is not None:
                times = moments(self._cells[place], self.options.utc_offset)
                if not np.isnan(times).all():
                    return times
        return np.full(len(self.rows), np.nan)

    def _leg(self, index: int, symbols: list[Symbol]) -> tuple[np.ndarray, Bools]:
        leg, quotes = self.legs[index], np.zeros(len(self.rows), QUOTE)
        quotes["row"], quotes["bid"], quotes["ask"] = self.rows.numbers, self._values(leg.bid), self._values(leg.ask)
        place = self._of_leg(self.roles.all("strike"), index)
        quotes["strike"] = [symbol.strike for symbol in symbols] if place is None else self._values(place)
        quotes["sign"] = leg.sign or self._signs(leg, symbols, place, quotes)
        spills = self.rows.spills & bool(self._delimiter)
        return quotes, np.any([spills, *(self._numbers[place].is_text for place in leg.places)], axis=0)

    def _signs(self, leg: Leg, symbols: list[Symbol], strike: int | None, quotes: np.ndarray) -> Floats | float:
        texts = self._texts("right")
        known = {text: sign_of(text) for text in set(texts)}
        stated = np.array([known[text] for text in texts])
        if len(self.legs) > 1 and {1, -1} <= set(known.values()) and len(self.roles.all("right")) == 1:
            names = listed([self.roles.names[place] for leg in self.legs for place in leg.places])
            raise unreadable(f"Each option has several prices: {names}. Set bid_column and ask_column to one pair.")
        sources = [stated] if len(self.legs) == 1 else []
        if len(self.roles.all("symbol")) >= len(self.legs):
            sources.append(np.array([symbol.sign for symbol in symbols]))
        if strike is not None and len(self.roles.all("strike")) >= len(self.legs):
            sources.append(self._strike_signs[strike])
        if len(self.legs) == 1 and (headed := self.rows.section_signs()) is not None:
            sources.append(headed)
        for signs in sources:
            if not np.isnan(signs).all():
                return signs
        return self._sign_by_trend(leg, quotes) if self._holds_prices else 1.0

    def _sign_by_trend(self, leg: Leg, quotes: np.ndarray) -> float:
        """No label says which these are, but only calls get cheaper as the strike rises."""
        quoted = quotes[(quotes["ask"] > 0) & (quotes["strike"] > 0)]
        trend = np.sign(np.diff(quoted["strike"]) * np.diff(quoted["ask"]))
        if abs(trend.sum()) <= 0.5 * np.abs(trend).sum() or (
            len(self.legs) == 1 and not np.diff(quoted["strike"]).all()
        ):
            raise unreadable(
                f"Nothing says whether column {shown(self.roles.names[leg.ask or 0])} holds calls or puts. Set "
                "right_column; or call_bid_column, call_ask_column, put_bid_column and put_ask_column; or, if it "
                "holds volatilities, volatility_column."
            )
        if len(self.legs) == 1:
            right, moves = ("calls", "fall") if trend.sum() < 0 else ("puts", "rise")
            self.log.warnings.append(f"The options were read as {right}, since their prices {moves} with the strike.")
        return float(-np.sign(trend.sum()))

    def _note_missing_prices(self) -> None:
        """A blank or a dash is the usual way to quote no price. An error, or a column of nothing, may be a slip."""
        for place in (place for leg in self.legs for place in leg.places):
            numbers, name = self._numbers[place], shown(self.roles.names[place])
            missing = np.flatnonzero(np.isnan(numbers.values) & ~numbers.is_text).tolist()
            errors = [row for row in missing if cell_text(self._cells[place][row]).strip("-—.")]
            if len(missing) == len(self.rows):
                self.log.warnings.append(f"Column {name} holds no number, so that side of every quote is missing.")
            elif errors:
                self.log.warnings.append(
                    f"{len(errors):,} cell(s) of column {name} were read as no price, from "
                    f"{shown(cell_text(self._cells[place][errors[0]]))} in row {self.rows.numbers[errors[0]]}."
                )

    def _readable(self, quotes: np.ndarray, is_broken: Bools, calendar: Calendar) -> np.ndarray:
        terms = sum(quotes[name] for name in ("day", "expiry", "sign", "strike"))
        size = np.abs(quotes["strike"])
        is_broken = is_broken | np.isnan(terms) | (size >= 1e15) | ((size > 0) & (size <= 1e-15))
        if is_broken.any():
            why = "whose strike, date, right or price cannot be read, or whose row has too many cells"
            why += self._fault(quotes[is_broken])
            quotes = self.log.drop(quotes, is_broken, "unreadable", why)
        quotes = cleaning.with_positive_strikes(quotes, self.log)
        if calendar == "years":
            why = "that expire today, with no time left. To use them, give the expiries as dates"
            quotes = self.log.drop(quotes, quotes["expiry"] == 0, "expired", why)
        start = quotes["day"] if calendar == "dates" else 0
        return self.log.drop(quotes, quotes["expiry"] < start, "expired", "that had expired")

    def _fault(self, broken: np.ndarray) -> str:
        """Names the cell that spoils the first of these quotes."""
        quote = broken[broken["row"].argmin()]
        row = int(np.searchsorted(self.rows.numbers, quote["row"]))
        fields = {"strike": "strike", "expiry": "expiry", "day": "quote_date", "sign": "right"}
        lacking = [self.roles.all(role) or self.roles.all("symbol") for f, role in fields.items() if np.isnan(quote[f])]
        texts = [place for leg in self.legs for place in leg.places if self._numbers[place].is_text[row]]
        for place in [*(places[0] for places in lacking if places), *texts][: not self.rows.spills[row]]:
            cell = cell_text(self._cells[place][row])
            return f", such as {shown(cell) if cell else 'a blank'} in column {shown(self.roles.names[place])}"
        return ""

    def _by_side(self, quotes: np.ndarray) -> np.ndarray:
        """With one column of prices, another may say whether each row is a bid, an ask or a mid."""
        if self.legs[0].bid != self.legs[0].ask:
            return quotes
        labels = np.array([text[:8] for text in self._texts("side")] or [""] * len(self.rows))
        sides = labels[self._rows_of(quotes)]
        is_bid, is_ask = sides == "bid", np.isin(sides, ["ask", "offer"])
        if not (is_bid | is_ask).any():
            names = listed([self.roles.names[leg.places[0]] for leg in self.legs])
            self.log.warnings.append(
                f"The file has one {'price' if self._holds_prices else 'volatility'} for each option, in {names}, "
                "which is taken as both bid and ask. If it has those too, set bid_column and ask_column."
            )
            return quotes
        quotes["bid"][~is_bid], quotes["ask"][~is_ask] = np.nan, np.nan
        why = "marked as neither bid nor ask, such as mids, at which nobody has offered to trade"
        return cleaning.join_sides(self.log.drop(quotes, ~(is_bid | is_ask), "not_tradable", why))

    def _in_units(self, quotes: np.ndarray, suggests_coins: bool) -> Premiums:
        """Converts the quotes in place, and gives them their forwards."""
        forward, underlying = self.roles.one("forward"), self.roles.one("underlying")
        forwards = self._values(underlying if forward is None else forward)[self._rows_of(quotes)]
        quotes["forward"] = np.where(forwards > 0, forwards, np.nan)
        in_coins = are_in_coins(quotes, self.options, suggests_coins) if self._holds_prices else suggests_coins
        if forward is None and not in_coins:
            # Only beside premiums in coins is the underlying's price known to be the forward, not the spot.
            quotes["forward"] = np.nan
        if not self._holds_prices:
            is_percent = any(self._numbers[place].is_percent.any() for leg in self.legs for place in leg.places)
            quotes["strike"] /= self.options.strike_divisor or 1.0
            stated = np.stack([quotes["bid"], quotes["ask"]])
            (quotes["bid"], quotes["ask"]), warnings = as_fractions(stated, is_percent, self.options.volatility_unit)
            self.log.warnings += warnings
            return "volatility"
        is_optionmetrics = "strikeprice" in self.roles.keys and bool({"cpflag", "exdate"} & set(self.roles.keys))
        in_one_unit(quotes, self.options, in_coins, is_optionmetrics, self.log)
        return "undiscounted" if in_coins or self.roles.keys[self.legs[0].bid or 0].endswith("fv") else "present"

    def _in_range(self, quotes: np.ndarray) -> np.ndarray:
        low, high = self.options.min_strike or 0.0, self.options.max_strike or math.inf
        is_outside = (quotes["strike"] < low) | (quotes["strike"] > high)
        if is_outside.all():
            raise unreadable(
                f"The strikes run from {quotes['strike'].min():g} to {quotes['strike'].max():g}, and min_strike and "
                "max_strike leave none of them. Widen that range."
            )
        return self.log.drop(quotes, is_outside, "outside_range", "beyond min_strike or max_strike")

    def _exercise(self) -> Exercise | None:
        styles = {text[:1] for text in set(self._texts("exercise"))} if self._holds_prices else set()
        return "american" if "a" in styles else "european" if styles == {"e"} else None

    def _in_use(self) -> set[int]:
        prices = {place for leg in self.legs for place in leg.places}
        return prices.union(*map(self.roles.all, _NUMERIC))

    def _read_as(self) -> dict[str, list[str]]:
        found = {role: self.roles.all(role)[: len(self.legs)] for role in ("strike", "symbol")}
        found |= {role: self.roles.all(role)[:1] for role in ("expiry", "quote_date", "right", "root", "forward")}
        for leg in self.legs:
            right, kind = {1: "call_", -1: "put_", 0: ""}[leg.sign], "" if self._holds_prices else "_volatility"
            sides = (
                {f"bid{kind}": leg.bid, f"ask{kind}": leg.ask} if leg.bid != leg.ask else {kind[1:] or "price": leg.bid}
            )
            for side, place in sides.items():
                found.setdefault(right + side, []).extend([] if place is None else [place])
        return {role: [self.roles.names[place] for place in places] for role, places in found.items() if places}


def _as_root(text: str) -> str:
    return unicodedata.normalize("NFKC", text[:_LONGEST_ROOT]).strip().rstrip(".").upper()
