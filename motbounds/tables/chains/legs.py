"""Chooses the columns that hold a chain's quotes, by their cells as well as their names."""

from collections.abc import Iterable
from itertools import islice

import numpy as np

from motbounds.tables.chains.chain import Log
from motbounds.tables.chains.roles import Leg, Roles
from motbounds.tables.grid import Row, cell_at
from motbounds.tables.numbers import PERCENT, Kind, is_number, parse_cell, reads_as_number
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_ROWS_SAMPLED = 500
_SMOOTH = 1.15  # The most that volatilities typically differ by, as a ratio, from one row to the next.


def choose_legs(roles: Roles, rows: Iterable[Row], log: Log) -> list[Leg]:
    """The best named columns that hold any number, and hold no volumes."""
    if next(iter(rows), None) is None:
        raise unreadable("The chain has a header but no rows. Send the whole file.")
    choices, passed_over = roles.choices(), []
    for legs in choices:
        places = [place for leg in legs for place in leg.places]
        names = listed([roles.names[place] for place in places])
        if not any(reads_as_number(cell_at(row, place)) for row in rows for place in places):
            passed_over.append(f"{names} holds no number")
        elif legs[0].holds == "vol" and _are_volumes(places[0], rows, has_rival=legs is not choices[-1]):
            passed_over.append(f"{names} holds whole numbers that look like volumes, not volatilities")
        else:
            if passed_over:
                log.warnings.append(f"The quotes were read from {names}, since {' and '.join(passed_over)}.")
            return legs
    raise unreadable(
        f"No price column was found: {' and '.join(passed_over)}. Set bid_column and ask_column, price_column "
        "or volatility_column."
    )


def _are_volumes(place: int, rows: Iterable[Row], has_rival: bool) -> bool:
    """Volatilities in whole percent are believed only if they are smooth and nothing else could be the price."""
    cells = [parse_cell(cell_at(row, place)) for row in islice(rows, _ROWS_SAMPLED)]
    cells = [cell for cell in cells if is_number(cell.kind)]
    values = np.array([cell.value for cell in cells])
    # A volume such as 1,250 is parsed as 1.25 until the file's decimal mark is known.
    fractions = sum(cell.value % 1 > 0 and cell.kind != Kind.COMMA_OR_GROUP for cell in cells)
    if any(cell.unit == PERCENT for cell in cells) or 2 * fractions > np.count_nonzero(values):
        return False
    if has_rival or len(values) < 2 or values.min() <= 0:
        return True
    return bool(np.median(np.abs(np.diff(np.log(values)))) > np.log(_SMOOTH))
