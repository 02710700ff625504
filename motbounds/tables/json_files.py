"""JSON and JSON lines into a grid. A row's number is its place in the list, from 1."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import zip_longest
from typing import Any

from motbounds.spec.base import shown
from motbounds.tables.chains.nested import option_records
from motbounds.tables.grid import Cell, Grid, cell_text, in_blocks
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import check_shape, unreadable
from motbounds.tables.table import listed

# A bracket before a word starts a header such as "[STRIKE], [C_BID]".
_OPENING = re.compile(r"(?:\s*+//.*+)*+\s*+(?:\{|\[(?![A-Za-z])|\[(?:null|NaN|Infinity|true|false)\b)")
_SPACE = re.compile(r"\s*")


def is_json(text: str) -> bool:
    return _OPENING.match(text) is not None


def json_grid(text: str, options: ReadOptions | None = None) -> Grid:
    options = options or ReadOptions()
    check_shape(text.count(",") + text.count("[") + text.count("{"), 1)
    documents = list(_documents(text))
    document = documents[0] if len(documents) == 1 else documents
    if options.layout != "samples" and _is_nested(document) and (records := option_records(document, options)):
        return _from_list(records)
    while isinstance(document, dict) and len(document) == 1 and _wraps_a_table(*document.values()):
        (document,) = document.values()
    return _from_list(document) if isinstance(document, list) else _from_object(document)


def _is_nested(document: Any) -> bool:
    first = document[0] if isinstance(document, list) and document else document
    return isinstance(first, dict) and any(isinstance(value, dict | list) for value in first.values())


def _documents(text: str) -> Iterator[Any]:
    decoder = json.JSONDecoder(parse_int=float, object_pairs_hook=_without_repeats)
    position = 0
    try:
        while (gap := _SPACE.match(text, position)) and gap.end() < len(text):
            document, position = decoder.raw_decode(text, gap.end())
            yield document
    except json.JSONDecodeError as error:
        raise unreadable(
            f"The JSON is not valid at line {error.lineno}, column {error.colno}: {error.msg}. "
            "Mend it there or, if the file is delimited text, set delimiter."
        ) from None
    except RecursionError:
        raise unreadable("The JSON is nested too deeply. Send a list of numbers, rows or records.") from None


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise unreadable(f"A JSON object has the key {shown(name)} twice. Give each column its own name.")
    return record


def _wraps_a_table(value: Any) -> bool:
    return isinstance(value, dict) and any(isinstance(item, list) for item in value.values())


def _cell(value: Any) -> Cell:
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        return value.replace("\0", "?")
    if isinstance(value, bool):
        return json.dumps(value)
    return "" if value is None else "[...]" if isinstance(value, list) else "{...}"


def _from_list(items: list[Any], names: list[str] | None = None) -> Grid:
    shape = next((type(item) for item in items if item is not None), float)
    if shape not in (list, dict):
        return _from_rows([[item] for item in items], names)
    for number, item in enumerate(items, 1):
        if item is not None and not isinstance(item, shape):
            expected = "a list" if shape is list else "an object"
            raise unreadable(f"Row {number} of the JSON is not {expected}, as the first is. Make them alike.")
    if shape is list:
        return _from_rows([item or [] for item in items], names)
    keys = list({key: None for item in items for key in item or ()})
    check_shape(len(items), len(keys))
    return Grid(
        lambda: in_blocks([_cell((item or {}).get(key)) for key in keys] for item in items),
        names=list(map(cell_text, keys)),
    )


def _from_rows(rows: list[list[Any]], names: list[str] | None) -> Grid:
    # JSON numbers are never names, so only a first row with text can be a header.
    if names is None and not any(isinstance(value, str) for row in rows[:1] for value in row):
        names = []
    return Grid(lambda: in_blocks(list(map(_cell, row)) for row in rows), names=names)


def _from_object(document: dict[str, Any]) -> Grid:
    names, rows = document.get("columns"), document.get("data")
    if isinstance(names, list) and isinstance(rows, list):  # pandas' "split" layout
        return _from_list(rows, [cell_text(_cell(name)) for name in names])
    if document and all(isinstance(value, dict) for value in document.values()):
        return _from_labelled(document)
    columns = {name: value for name, value in document.items() if isinstance(value, list)}
    if not columns:
        if inner := [name for name, value in document.items() if isinstance(value, dict) and _is_nested(value)]:
            raise unreadable(
                f"The JSON has more levels under {listed(inner)}, in which no table or options were recognised. Send "
                "a list of records; or, for a chain, name its keys with strike_column, bid_column and ask_column."
            )
        return _from_list([document])
    tables = [name for name, value in columns.items() if value and isinstance(value[0], list | dict)]
    if len(columns) == len(tables) == 1:
        grid = _from_list(columns[tables[0]])
    else:
        check_shape(max(map(len, columns.values())), len(columns))
        grid = Grid(
            lambda: in_blocks(list(map(_cell, row)) for row in zip_longest(*columns.values())),
            names=list(map(cell_text, columns)),
        )
    if ignored := [name for name in document if name not in columns]:
        grid.warnings.append(f"Left out the keys that do not hold lists: {listed(ignored)}.")
    return grid


def _from_labelled(document: dict[str, dict[str, Any]]) -> Grid:
    """An object of objects, as pandas writes: the level whose keys are row numbers holds the rows."""
    labels = list({label: None for inner in document.values() for label in inner})
    check_shape(len(labels) * len(document), 1)
    if all(map(str.isdigit, labels)):
        return _from_object({name: list(map(inner.get, labels)) for name, inner in document.items()})
    if all(map(str.isdigit, document)):
        return _from_list(list(document.values()))
    raise unreadable(
        "The JSON is an object of objects, and either level could hold the columns. "
        "Send an object with a list for each column, or a list of records; or, for a chain, name its keys with "
        "strike_column, bid_column and ask_column."
    )
