"""Speaks up about a file that looks like option quotes but was not read as a chain."""

import math
import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from motbounds.spec.base import shown
from motbounds.tables.chains.names import key_of, roles_of, sign_of
from motbounds.tables.chains.symbols import read_symbol
from motbounds.tables.grid import Grid, Row, cell_at, cell_text
from motbounds.tables.numbers import parse_cell, reads_as_number
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_ROWS, _COLUMNS = 60, 40  # How much of the file is looked at.
_LEAST_STEPS, _ORDERLY = 6, 0.9  # Random draws keep in order over so many steps too rarely to matter.
_LARGEST = 1e15  # No price is so large, and differences of larger numbers may overflow.
_DELTA = r"(5|10|15|20|25|30|35|40)(d|delta)?"
_DELTA_QUOTE = re.compile(
    rf"(rr|bf|fly|str|riskreversal|butterfly|strangle)({_DELTA})?|{_DELTA}(rr|bf|fly|str|riskreversal|butterfly|strangle)"
    r"|\d\d?(d|delta)(c|p|call|put)|(c|p|call|put)\d\d?(d|delta)|(10|25)(c|p|call|put)"
)
ADVICE = (
    "If it is a chain, name its columns with strike_column, expiry_column, right_column, bid_column and ask_column, "
    "or price_column or volatility_column. If it holds samples, set layout=samples."
)


def refuse_delta_quotes(top: Sequence[Row]) -> None:
    """Their strikes depend on conventions for delta, premium and the money that the file does not state."""
    texts = {text: key_of(text) for row in top for text in map(cell_text, row.cells[:_COLUMNS])}
    wings = [text for text, key in texts.items() if _DELTA_QUOTE.fullmatch(key)]
    at_the_money = [text for text, key in texts.items() if re.fullmatch("atmf?(vol|iv)?", key)]
    if wings and len(wings) + len(at_the_money) > 1:
        raise by_delta(listed([*at_the_money, *wings]))


def by_delta(evidence: str) -> Exception:
    return unreadable(
        f"The file quotes volatilities by delta ({evidence}), and delta quotes are not read. Turn each into a strike "
        "under your market's conventions, and send strikes and volatilities. If it holds samples, set layout=samples."
    )


def resemblance(grid: Grid) -> str | None:
    """What makes the file look like option quotes, if anything does."""
    rows = [Row(number, cells[:_COLUMNS]) for number, cells in islice(grid.rows(), _ROWS)]
    body = [row for row in rows if any(map(reads_as_number, row.cells))]
    headers = [grid.names] if grid.names else [list(map(cell_text, row.cells)) for row in rows if row not in body]
    width = max((len(row.cells) for row in body), default=0)
    columns = [[cell_text(cell_at(row, place)) for row in body] for place in range(width)]
    for names in headers:
        if found := _by_names(names[:_COLUMNS], columns):
            return found
    for texts in columns:
        if {1, -1} <= {sign_of(text) for text in set(texts)}:
            return "a column says call or put"
        if symbol := next((text for text in texts if not math.isnan(read_symbol(text).strike)), None):
            return f"it holds option symbols, such as {shown(symbol)}"
    values = np.array([[parse_cell(text).value for text in texts] for texts in columns])
    return "its prices fall as a column of round numbers rises, as calls do" if width and _has_ladder(values) else None


def _by_names(names: Sequence[str], columns: Sequence[Sequence[str]]) -> str | None:
    keys = list(map(key_of, names))
    for name, key, texts in zip(names, keys, columns, strict=False):
        is_strike = roles_of(key).get("strike") == 0 or re.search("strike|moneyness", key)
        if is_strike and len(set(texts)) > 1:
            return f"it has the column {shown(name)}"
    signs = (
        ("bid", "ask|offer"),
        ("^call|call$", "^put|put$"),
        ("^delta$", "vol|^iv$"),
        ("expir|tenor", "vol$|^iv$|impl"),
    )
    for patterns in signs:
        found = [next((n for n, key in zip(names, keys, strict=True) if re.search(p, key)), "") for p in patterns]
        if all(found):
            return f"it has the columns {listed(found)}"
    return None


def _has_ladder(values: np.ndarray) -> bool:
    """Whether one of the columns [columns, rows] rises in even steps while another falls, ever more slowly."""
    values = np.where(np.abs(values) < _LARGEST, values, np.nan)
    for lag in (1, 2):  # Calls and puts may take turns.
        for start in range(lag):
            steps = np.diff(values[:, start::lag], axis=1)
            for runs in steps:
                rising = runs > 1 / _LARGEST
                if (
                    rising.sum() < max(_LEAST_STEPS, len(runs) / 2)
                    or 2 * len(set(runs[rising].round(9))) > rising.sum()
                ):
                    continue
                slopes = steps[:, rising] / runs[rising]
                is_call = ((slopes <= 0) & (slopes > -1.1)).mean(axis=1) >= _ORDERLY
                if (is_call & ((slopes < 0).mean(axis=1) > 0.5) & (np.ptp(np.nan_to_num(slopes), axis=1) > 0.1)).any():
                    return True
    return False
