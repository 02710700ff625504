"""`motbounds inspect`: what was understood of a file."""

import json
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from app.logs import printable
from app.price.display import EXPIRY_COLUMNS, aligned, expiry_row, expiry_text, warn
from app.price.files import read_bytes, read_options
from motbounds.market.overview import Listed, overview
from motbounds.tables import Table, read_table
from motbounds.tables.table import Column

_PREMIUMS = {"present": "prices", "undiscounted": "undiscounted prices", "volatility": "implied volatilities"}
_STATISTICS: dict[str, Callable[[np.ndarray], Any]] = {"mean": np.mean, "std": np.std, "min": np.min, "max": np.max}


def inspect_file(path: Path, as_json: bool, settings: Iterable[str], quote_date: str | None) -> None:
    """Prints what the file holds to standard output, and the warnings to standard error."""
    table = read_table(read_bytes(path), read_options(settings), filename=path.name)
    expiries = overview(table, quote_date)
    warnings = list(dict.fromkeys([*table.warnings, *(note for each in expiries for note in each.notes)]))
    if as_json:
        print(json.dumps(_data(table, expiries) | {"warnings": warnings}, indent=2), flush=True)
    else:
        lines = _chain_lines(table, expiries) if table.chain else _sample_lines(table)
        print("\n".join(map(printable, lines)), flush=True)
    warn(warnings)


def _data(table: Table, expiries: list[Listed]) -> dict[str, Any]:
    data = {"layout": "chain" if table.chain else "samples", "rows": table.rows, "columns": table.columns}
    if not table.chain:
        return data | {"statistics": list(map(_statistics, table.contents))}
    terms = [each.terms and each.terms.model_dump() | {"expiry": each.expiry} for each in expiries]
    return data | table.summary() | {"terms": [entry for entry in terms if entry]}


def _statistics(column: Column) -> dict[str, Any]:
    values = column.values[~np.isnan(column.values)]
    with np.errstate(over="ignore", invalid="ignore"):
        found = {name: float(measure(values)) if len(values) else np.nan for name, measure in _STATISTICS.items()}
    finite = {name: value if np.isfinite(value) else None for name, value in found.items()}
    return {"column": column.name, "numbers": len(values), **finite, "problem": column.problem}


def _sample_lines(table: Table) -> Iterator[str]:
    found = list(map(_statistics, table.contents))
    rows = [
        (
            each["column"],
            f"{each['numbers']:,}",
            *("-" if each[name] is None else f"{each[name]:.8g}" for name in _STATISTICS),
        )
        for each in found
    ]
    yield from (f"Read as samples: {table.rows:,} rows.", "", *aligned([("column", "numbers", *_STATISTICS), *rows]))
    if problems := [f"Not usable: {each['problem']}" for each in found if each["problem"]]:
        yield from ("", *problems)


def _chain_lines(table: Table, expiries: list[Listed]) -> Iterator[str]:
    assert table.chain
    summary = table.summary()
    premiums = _PREMIUMS[table.chain.premiums]
    yield f"Read as an option chain of {premiums}: {summary['quotes']:,} quotes from {table.rows:,} rows."
    if roles := [f"{role} = {' and '.join(names)}" for role, names in summary["read_as"].items()]:
        yield f"Columns: {', '.join(roles)}."
    if day := next((each.terms.quote_date for each in expiries if each.terms), None):
        count = len(summary["quote_dates"])
        yield f"Quote date: {day}{f', one of {count}. Choose another with --quote-date' if count > 1 else ''}."
    rows = [
        (expiry_text(each.expiry), *(expiry_row(each.terms)[1:] if each.terms else ["?"] * (len(EXPIRY_COLUMNS) - 1)))
        for each in expiries
    ]
    yield from ("", *aligned([EXPIRY_COLUMNS, *rows]))
