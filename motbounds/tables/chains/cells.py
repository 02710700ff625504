"""Columns of a chain as numbers, under one decimal mark."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.spec.base import shown
from motbounds.tables.grid import Cell, cell_text
from motbounds.tables.numbers import PERCENT, Kind, are_numbers, parse_cells
from motbounds.tables.refusals import unreadable


class Numbers(NamedTuple):
    """`values` are as written, and NaN where a cell is missing or `is_text`."""

    values: Floats
    is_text: Bools
    is_percent: Bools


def read_numbers(columns: Sequence[Sequence[Cell]], decimal: str | None, delimiter: str | None) -> list[Numbers]:
    parsed = [parse_cells(cells) for cells in columns]
    counts = np.bincount(np.concatenate([column.kinds for column in parsed]), minlength=Kind.TEXT + 1)
    if decimal is None and not counts[Kind.POINT] + counts[Kind.COMMA]:
        doubts = [Kind.COMMA_OR_GROUP, Kind.POINT_OR_GROUP] if delimiter == ";" else [Kind.COMMA_OR_GROUP]
        for cells, column in zip(columns, parsed, strict=True):
            for index in np.flatnonzero(np.isin(column.kinds, doubts))[:1]:
                raise unreadable(
                    f"In {shown(cell_text(cells[index]))} the mark may start the decimals or may separate "
                    "thousands. Set decimal to the file's decimal mark, '.' or ','."
                )
    is_comma = decimal == "," if decimal else counts[Kind.COMMA] > counts[Kind.POINT]
    wrong, grouped = (Kind.POINT, Kind.POINT_OR_GROUP) if is_comma else (Kind.COMMA, Kind.COMMA_OR_GROUP)
    return [
        Numbers(
            np.where(are_numbers(kinds) & (kinds != wrong), np.where(kinds == grouped, (1e3 * v).round(), v), np.nan),
            (kinds == Kind.TEXT) | (kinds == wrong),
            units == PERCENT,
        )
        for v, kinds, units in parsed
    ]


def as_fractions(volatilities: Floats, is_percent: bool, unit: str | None) -> tuple[Floats, list[str]]:
    """Volatilities as fractions, and a warning if their size alone showed them to be in percent."""
    stated = volatilities[(volatilities > 0) & np.isfinite(volatilities)]
    typical = float(np.median(stated)) if len(stated) else 0.0
    if unit or is_percent:
        return volatilities / (1 if unit == "fraction" else 100), []
    if 2 < typical < 4:
        raise unreadable(
            f"A volatility of {typical:g} may mean {typical:g}% or {100 * typical:g}%. "
            "Set volatility_unit to percent or fraction."
        )
    if typical <= 2:
        return volatilities, []
    return volatilities / 100, ["The volatilities were read as percent. If they are not, set volatility_unit."]
