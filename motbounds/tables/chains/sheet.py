"""A volatility sheet: strikes down the side and maturities across."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from motbounds.tables.chains.cells import as_fractions, read_numbers
from motbounds.tables.chains.chain import QUOTE, Chain, Log
from motbounds.tables.chains.cleaning import clean
from motbounds.tables.chains.dates import is_date, read_times, settle_order, tenor
from motbounds.tables.chains.lookalikes import by_delta
from motbounds.tables.grid import Cell, Row, cell_at, cell_text, is_blank
from motbounds.tables.numbers import PERCENT, parse_cell, reads_as_number
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

MOST_ROWS = 1000

_STRIKES = re.compile(r"strike|moneyness|^k\b|of spot|^delta\b")
_SHARES = re.compile(r"moneyness|%|of spot|k ?/ ?s")
_TITLE = re.compile(r"\b(vols?|volatilit(y|ies)) (surface|sheet|matrix|grid)|implied vol|\bsmile")
_FORWARDS = re.compile(r"(forward|fwd)s?\b")


@dataclass(frozen=True)
class Sheet:
    """`side` is the column of strikes, and `places` those of the maturities."""

    titles: Sequence[Row]
    header: Row
    body: Sequence[Row]
    side: int
    places: list[int]

    @classmethod
    def under(cls, rows: Sequence[Row], index: int) -> "Sheet | None":
        """The sheet whose maturities are in `rows[index]`, if they can be."""
        header = rows[index]
        places = [place for place, cell in enumerate(header.cells) if _is_maturity(cell)]
        if not places or not places[0] or not all(map(is_blank, header.cells[: places[0] - 1])):
            return None
        side = places[0] - 1
        if re.match("spot|forward|fwd|date|as of", _text(header, side)):
            return None
        body = [row for row in rows[index + 1 :] if reads_as_number(cell_at(row, side))]
        return cls([*rows[:index]], header, rows[index + 1 :], side, places) if len(body) > 1 else None

    @property
    def _quoted(self) -> list[Row]:
        return [row for row in self.body if reads_as_number(cell_at(row, self.side))]

    def is_evident(self) -> bool:
        """Whether this is no table of samples, whose first column may number paths under a header of dates."""
        strikes = [parse_cell(cell_at(row, self.side)) for row in self._quoted]
        steps = np.diff([strike.value for strike in strikes])
        corner = _text(self.header, self.side)
        if _STRIKES.search(corner):
            return bool(steps.all())
        if strikes[0].value <= 0 or not ((steps > 0).all() or (steps < 0).all()):
            return False
        if strikes[0].value == 1 and (steps == 1).all():
            return False
        if any(_TITLE.search(cell_text(cell).lower()) for row in [*self.titles, self.header] for cell in row.cells):
            return True
        cells = [parse_cell(cell_at(row, place)) for row in self._quoted for place in self.places]
        is_small = not any(cell.value < 0 or (cell.value > 1 and cell.unit != PERCENT) for cell in cells)
        return not corner and (strikes[0].unit == PERCENT or (is_small and len(self.places) > 1))

    def chain(self, options: ReadOptions, delimiter: str | None, log: Log) -> Chain:
        if "delta" in _text(self.header, self.side):
            raise by_delta("the column down its side")
        rows = self._quoted
        stated = next((row for row in [*self.titles, *self.body] if _FORWARDS.match(_text(row, self.side))), Row(0, []))
        columns = [[cell_at(row, place) for row in rows] for place in (self.side, *self.places)]
        extras = [[cell_at(stated, place) for place in self.places], [self._spot()]]
        strikes, *smiles, forwards, spot = read_numbers([*columns, *extras], options.decimal, delimiter)
        heads = [self.header.cells[place] for place in self.places]
        expiries, calendar = read_times(heads, settle_order(heads, options.date_order), options.expiry_unit)

        quotes = np.zeros((len(smiles), len(rows)), QUOTE)
        quotes["row"], quotes["sign"], quotes["expiry"] = [row.number for row in rows], 1, expiries[:, None]
        quotes["forward"] = np.where(forwards.values > 0, forwards.values, np.nan)[:, None]
        quotes["strike"] = strikes.values * self._strike_unit(
            strikes.values, bool(strikes.is_percent.any()), options.spot or spot.values[0], options, log
        )
        is_percent = any(smile.is_percent.any() for smile in smiles)
        volatilities, warnings = as_fractions(np.stack([s.values for s in smiles]), is_percent, options.volatility_unit)
        quotes["bid"] = quotes["ask"] = volatilities
        log.warnings += warnings
        is_broken = np.stack([s.is_text for s in smiles]) | ~(quotes["strike"] > 0) | ~(quotes["expiry"] > 0)
        kept = log.drop(
            quotes.ravel(), is_broken.ravel(), "unreadable", "whose strike, maturity or value is unreadable"
        )
        return Chain(clean(kept, log), calendar, "volatility", None, log.dropped, log.losses)

    def _spot(self) -> Cell:
        for row in [*self.titles, *self.body]:
            for label, value in pairwise([*(cell for cell in row.cells if not is_blank(cell)), ""]):
                if match := re.fullmatch(r"spot(?: price| ref| level)? ?[:=]? ?([\d.,]*)", cell_text(label).lower()):
                    return match[1] or value
        return ""

    def _strike_unit(self, strikes: np.ndarray, is_percent: bool, spot: float, options: ReadOptions, log: Log) -> float:
        """What one unit of the side's numbers is worth."""
        if options.strike_divisor:
            return (options.spot or 1.0) / options.strike_divisor
        low, high = np.nanmin(strikes), np.nanmax(strikes)
        around = next((level for level in (1, 100) if level / 10 <= low <= level <= high <= 5 * level), None)
        is_marked = is_percent or bool(_SHARES.search(_text(self.header, self.side)))
        if not is_marked and (around is None or low <= spot <= high or (around == 100 and not spot > 0)):
            if around == 100 and spot != 100:
                log.warnings.append(
                    "The strikes were read as prices. If they are percent of spot, set spot and strike_divisor=100."
                )
            return 1.0
        if not spot > 0:
            raise unreadable(
                f"The strikes, {low:g} to {high:g}, look like shares of spot, and the sheet gives no spot. "
                "Set spot; or, if they are prices, set strike_divisor=1."
            )
        log.warnings.append(
            f"The strikes were read as shares of a spot of {spot:g}. If they are prices, set strike_divisor=1."
        )
        return spot / (100 if is_percent or high > 10 else 1)


def _text(row: Row, place: int) -> str:
    return cell_text(cell_at(row, place)).lower()


def _is_maturity(cell: Cell) -> bool:
    text = cell_text(cell)
    return reads_as_number(cell) or is_date(text) or not math.isnan(tenor(text))
