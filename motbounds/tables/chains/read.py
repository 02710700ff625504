"""Tells a chain or a volatility sheet from a table of samples, and reads it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.tables.chains.chain import Chain, Log
from motbounds.tables.chains.listing import Listing
from motbounds.tables.chains.lookalikes import refuse_delta_quotes
from motbounds.tables.chains.roles import Roles
from motbounds.tables.chains.sheet import MOST_ROWS, Sheet
from motbounds.tables.chains.symbols import read_symbol
from motbounds.tables.grid import Grid, Row, cell_at, cell_text
from motbounds.tables.numbers import reads_as_number
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import Column, Table, positional_name

_TITLE_ROWS = 30
_NOT_SAMPLES = "The file was read as option quotes. Use a quotes marginal, or upload it again with layout=samples."


@dataclass(frozen=True)
class _Below:
    """The rows under a header, read afresh each time so that they are never all in memory."""

    grid: Grid
    header: int

    def __iter__(self) -> Iterator[Row]:
        return (row for row in self.grid.rows() if row.number > self.header)


def read_chain(grid: Grid, options: ReadOptions, filename: str | None) -> Table | None:
    """None if the file does not hold quotes."""
    layout = options.layout or ("chain" if options.column_mapping else None)
    if layout == "samples":
        return None
    top = list(islice(grid.rows(), _TITLE_ROWS + 10))
    if layout != "volatility_sheet" and (found := _find_header(grid, top, options, layout == "chain")):
        number, roles = found
        listing = Listing(
            roles, _Below(grid, number), options, grid.delimiter, [row for row in top if row.number < number]
        )
        chain = listing.chain(filename)
        return _table(chain, roles.names, listing.rows.numbers.tolist(), grid.warnings + listing.log.warnings)
    refuse_delta_quotes([Row(0, grid.names or []), *top])
    if sheet := _find_sheet(grid, options, layout is not None):
        log = Log()
        chain = sheet.chain(options, grid.delimiter, log)
        names = [cell_text(sheet.header.cells[place]) for place in (sheet.side, *sheet.places)]
        return _table(chain, names, [row.number for row in sheet.body], grid.warnings + log.warnings)
    return None


def _table(chain: Chain, names: list[str], rows: list[int], warnings: list[str]) -> Table:
    columns = [Column(name, np.empty(0), False, _NOT_SAMPLES) for name in names if name]
    return Table(columns, np.array(rows, dtype=np.int32), warnings, chain)


def _find_header(grid: Grid, top: list[Row], options: ReadOptions, is_required: bool) -> tuple[int, Roles] | None:
    if grid.names:
        headers = [Row(0, grid.names)]
    elif options.header_row == 0:
        headers = [Row(0, [positional_name(place) for place in range(len(row.cells))]) for row in top[:1]]
    elif options.header_row:
        headers = [row for row in top if row.number == options.header_row]
    else:
        headers = [row for row in top[:_TITLE_ROWS] if not any(map(reads_as_number, row.cells))]
        headers += [grid.comment] if grid.comment else []
    refusal = unreadable(
        "No row names the columns of a chain: a strike or a symbol, and a bid and an ask, a price or a volatility. "
        "Set strike_column, bid_column, ask_column and the like, and header_row if need be."
    )
    for header in headers:
        try:
            roles = Roles(list(map(cell_text, header.cells)), options)
        except MotboundsError as error:
            refusal = error if len(header.cells) == max(len(row.cells) for row in headers) else refusal
            continue
        if _names_quotes(roles, [row for row in top if row.number > header.number], is_required):
            return header.number, roles
    if is_required:
        refuse_delta_quotes([*headers, *top])
        raise refusal
    return None


def _names_quotes(roles: Roles, below: Sequence[Row], is_required: bool) -> bool:
    if not (legs := roles.legs()):
        return False
    roles.look_at(below)
    is_certain = is_required or legs[0].bid != legs[0].ask
    # Simulated prices may well sit beside a strike and a maturity, but there the strike stays the same.
    if (place := roles.one("strike")) is None:
        symbols = (read_symbol(cell_text(cell_at(row, place))) for row in below for place in roles.all("symbol"))
        return len({symbol.strike for symbol in symbols if symbol.root}) > (not is_certain)
    if is_certain or len({cell_at(row, place) for row in below}) < 2:
        return is_certain
    has_terms = any(roles.one(role) is not None for role in ("expiry", "right", "forward")) or bool(legs[0].sign)
    if roles.is_sure("strike"):
        return has_terms
    return roles.one("expiry") is not None and legs[0].bid not in roles.all("last")


def _find_sheet(grid: Grid, options: ReadOptions, is_required: bool) -> Sheet | None:
    rows = [*([Row(0, grid.names)] if grid.names else []), *islice(grid.rows(), MOST_ROWS + 1)]
    for index, row in enumerate(rows[:_TITLE_ROWS] if len(rows) <= MOST_ROWS else []):
        if options.header_row in (None, row.number) and (sheet := Sheet.under(rows, index)):
            if is_required or sheet.is_evident():
                return sheet
            break
    if is_required:
        raise unreadable(
            f"No row holds maturities above a column of at most {MOST_ROWS:,} strikes. Put the maturities across, "
            "as dates, years or tenors such as 3M, and the strikes down the column to their left."
        )
    return None
