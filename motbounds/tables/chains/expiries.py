"""The quote date and the expiry of each row, from columns, symbols, section rows or the file's name."""

import math
import re
from collections.abc import Sequence

import numpy as np

from motbounds.arrays import Floats
from motbounds.spec.base import shown
from motbounds.tables.chains.chain import Calendar, Log, iso
from motbounds.tables.chains.dates import date_in, date_text, read_times, settle_order, utc_hour
from motbounds.tables.chains.roles import Roles
from motbounds.tables.chains.rows import Rows
from motbounds.tables.chains.symbols import Symbol
from motbounds.tables.grid import Cell, cell_text, is_blank
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

# Between these hours of UTC fall the Americas' midnights and Asia's closes, which keep their date.
_SAME_DATE_HOURS = (4, 10)
_NAMES_QUOTE_DATE = re.compile(r"(quotes?|snap(shot)?|as.?of|eod|close|prices|export|download)[-_ .]*$", re.IGNORECASE)


class Dates:
    def __init__(self, roles: Roles, rows: Rows, options: ReadOptions, log: Log) -> None:
        self._roles, self._rows, self._options, self._log = roles, rows, options, log

    def read(self, symbols: list[list[Symbol]], filename: str | None) -> tuple[Floats, Floats, Calendar]:
        """The quote dates [rows], and the expiries [legs, rows]."""
        options, place, day_place = self._options, self._roles.one("expiry"), self._roles.one("quote_date")
        stated = self._rows.section_expiries() if place is None else self._filled_down(place)
        dated = [] if day_place is None else self._rows.cells[day_place]
        coded = self._coded(symbols, [*stated, *dated], is_needed=not stated)
        has_symbols = not np.isnan(coded).all()
        if options.expiry is not None:
            if len(set(stated)) > 1 or len(np.unique(coded[~np.isnan(coded)])) > 1:
                raise unreadable("The file names several expiries of its own. Leave out expiry.")
            stated, place = [options.expiry] * len(self._rows), None
        elif not self._roles.is_sure("expiry") and np.isnan(coded).mean() < 0.5:
            stated = []
        order = settle_order(
            [*stated, *dated, *{s.written for leg in symbols for s in leg}], options.date_order, stated + dated
        )
        days, calendar = read_times(dated, order, "days", options.utc_offset) if dated else (np.zeros(0), "none")
        if calendar != "dates" or np.isnan(days).all():
            days = np.zeros(len(self._rows))
        elif self._roles.keys[day_place or 0] == "tradedate" and "quote_date" not in self._roles.mapped:
            days = self._unless_last_trades(dated, days)
        if stated:
            key = "" if place is None else self._roles.keys[place]
            unit = "days" if re.search("day|dte", key) else "years" if "year" in key else None
            expiries, calendar = read_times(stated, order, options.expiry_unit or unit, options.utc_offset)
            if np.isnan(expiries).all() and not has_symbols:
                raise unreadable(
                    f"The expiry {shown(cell_text(stated[0]))} is neither a date nor a maturity. Write it as "
                    "2025-06-20 or in years, or set expiry_column."
                )
            if calendar == "dates" and not np.isnan(expiries).all():
                return days, self._checked(stated, np.tile(expiries, (len(symbols), 1)), coded), calendar
            if not has_symbols:
                return days, np.tile(expiries, (len(symbols), 1)), calendar
        if has_symbols:
            return days, coded, "dates"
        named = self._from_name(filename or "", days)
        return days, np.full(coded.shape, named), "dates" if named else "none"

    def _unless_last_trades(self, cells: Sequence[Cell], days: Floats) -> Floats:
        """Some brokers' trade date is the instant of each option's last trade, and no date of the quotes."""
        if len(np.unique(days)) < 2 or not any(map(utc_hour, set(cells))):
            return days
        self._log.warnings.append(
            "The trade dates are instants on several days, so they were taken for those of last trades, and not "
            "used. If they date the quotes, set quote_date_column."
        )
        return np.zeros(len(days))

    def _filled_down(self, place: int) -> list[Cell]:
        """Merged cells and pivot tables write each expiry only on its first row."""
        cells = self._rows.cells[place]
        written = [cell for cell in cells if not is_blank(cell)]
        if is_blank(cells[0]) or 2 * len(written) > len(cells) or len(set(written)) < len(written):
            return cells
        self._log.warnings.append("Each expiry is written once, and was taken to hold for the rows below it.")
        return [written[count - 1] for count in np.cumsum([not is_blank(cell) for cell in cells]).tolist()]

    def _coded(self, symbols: list[list[Symbol]], others: Sequence[Cell], is_needed: bool) -> Floats:
        """The expiries in the symbols. Those that could give the day or the month first are NaN, unless needed."""
        known = {"": math.nan}
        if written := list({symbol.written for leg in symbols for symbol in leg} - {""}):
            order = settle_order([*written, *others], self._options.date_order, written * is_needed)
            found = read_times(written, order, None)[0] if order else np.full(len(written), np.nan)
            known = dict(zip(written, found.tolist(), strict=True))
        return np.array([[known[s.written] if s.written else s.expiry for s in leg] for leg in symbols])

    def _checked(self, stated: Sequence[Cell], expiries: Floats, coded: Floats) -> Floats:
        """An instant in UTC may fall on another date where the option trades. The symbol has that date."""
        hours = {cell: utc_hour(cell) for cell in set(stated)} if self._options.utc_offset is None else {}
        if instants := {cell for cell, hour in hours.items() if hour is not None}:
            is_instant = np.array([cell in instants for cell in stated])
            expiries = np.where(is_instant & (np.abs(coded - expiries) == 1), coded, expiries)
            early, late = _SAME_DATE_HOURS
            doubtful = {cell for cell, hour in hours.items() if hour and not early <= hour < late}
            for row in np.flatnonzero(np.array([cell in doubtful for cell in stated]) & np.isnan(coded[0]))[:1]:
                self._warn_of_zone(stated[row], hours[stated[row]] or 0.0, expiries[0, row])
        for leg, row in np.argwhere(np.abs(coded - expiries) > 0)[: self._options.expiry is None]:
            self._log.warnings.append(
                f"In row {self._rows.numbers[row]} the expiry is {iso(expiries[leg, row])}, but the symbol says "
                f"{iso(coded[leg, row])}. The symbols' dates were not used."
            )
        return np.where(np.isnan(expiries), coded, expiries)

    def _warn_of_zone(self, cell: Cell, hour: float, expiry: float) -> None:
        is_late = hour >= _SAME_DATE_HOURS[1]
        other = (
            f"If it stands for midnight at UTC+{24 - hour:g}, each expiry is a day later: set utc_offset={24 - hour:g}"
            if is_late
            else "West of Greenwich that may be the day before: set utc_offset, such as -5"
        )
        self._log.warnings.append(
            f"The expiries are instants, and UTC was assumed: {shown(cell_text(cell))} is {iso(expiry)} at "
            f"{int(hour):02d}:{int(hour % 1 * 60):02d} UTC. {other}. If the dates are right, set utc_offset=0."
        )

    def _from_name(self, filename: str, days: Floats) -> float:
        """The latest date in the file's name that is not that of the quotes, or 0."""
        found, rest = [], filename
        while written := date_text(rest):
            before, _, rest = rest.partition(written)
            if not _NAMES_QUOTE_DATE.search(before) and not math.isnan(day := date_in(written)) and day not in days:
                found.append(day)
        if found:
            self._log.warnings.append(
                f"The expiry, {iso(max(found))}, was taken from the file's name. If that is wrong, set expiry."
            )
            return max(found)
        self._log.warnings.append(
            "The file names no expiry, so it is taken to hold one: whichever expiry a quotes marginal gives it. "
            + ("The date in its name was not taken for it. " if rest != filename else "")
            + "To fix it now, upload it with expiry set, or with expiry_column."
        )
        return 0.0
