"""Columns of numbers, the choice of one as samples, and the form in which they are stored."""

import json
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import safetensors.numpy
from safetensors import SafetensorError

from motbounds.errors import MotboundsError
from motbounds.spec.base import shown
from motbounds.tables.chains.chain import QUOTE, Chain
from motbounds.tables.code_pages import misreadings

_FORMAT_VERSION = 2  # 2 gave chains their roots, their losses by expiry and the roles of their columns.
_METADATA_KEY = "motbounds_table"
_NAMES_LISTED = 30


def name_key(name: str) -> str:
    """What is left of a name once case and spacing are ignored."""
    return re.sub(r"[\s_]+", "", unicodedata.normalize("NFKC", name).casefold())


def positional_name(index: int) -> str:
    return f"column_{index + 1}"


def listed(names: list[str]) -> str:
    more = f" and {len(names) - _NAMES_LISTED} more" if len(names) > _NAMES_LISTED else ""
    return ", ".join(map(shown, names[:_NAMES_LISTED])) + more


@dataclass(frozen=True, eq=False)
class Column:
    """`values` has one entry a row, NaN for a blank. It is empty if there is a `problem`.

    A `candidate` is a column that the user may have meant when naming none. A damaged column of numbers
    is still one, so that its neighbour is never taken in its place.
    """

    name: str
    values: np.ndarray
    candidate: bool
    problem: str | None = None


class Table:
    """A file's columns. A bad cell is an error only when its column is asked for.

    A file of option quotes has a `chain`, and its columns are only names.
    """

    def __init__(
        self, columns: list[Column], row_numbers: np.ndarray, warnings: list[str], chain: Chain | None = None
    ) -> None:
        self.chain = chain
        self._columns = columns
        self._row_numbers = row_numbers
        self.warnings = warnings

    @property
    def rows(self) -> int:
        return len(self._row_numbers)

    @property
    def columns(self) -> list[str]:
        return [column.name for column in self._columns]

    @property
    def contents(self) -> list[Column]:
        return list(self._columns)

    def summary(self) -> dict[str, Any]:
        """Extra JSON fields for the dataset's reply: none for an ordinary table."""
        return self.chain.summary() if self.chain else {}

    def samples(self, column: str | None, weight_column: str | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """The finite values of one column without its blanks, and the weights on the same rows."""
        if self.chain:
            raise _invalid(str(self._columns[0].problem), "/dataset")
        weights = None if weight_column is None else self._named(weight_column, "/weight_column")
        chosen = self._only_candidate(weights) if column is None else self._named(column, "/columns")
        if chosen is weights:
            raise _invalid(
                f"Column {shown(chosen.name)} is named for both values and weights. Name two columns.",
                "/weight_column",
            )
        filled = ~np.isnan(_usable(chosen, "/columns"))
        return chosen.values[filled], None if weights is None else self._weights(weights, filled)

    def vectors(self, columns: Sequence[str], weight_column: str | None = None) -> tuple[np.ndarray, np.ndarray | None]:
        """The values of several columns on the same rows, as [rows, columns], and those rows' weights."""
        if self.chain:
            raise _invalid(str(self._columns[0].problem), "/dataset")
        weights = None if weight_column is None else self._named(weight_column, "/weight_column")
        chosen = [self._named(name, f"/columns/{index}") for index, name in enumerate(columns)]
        if weights in chosen:
            raise _invalid(
                f"Column {shown(weight_column)} is named for both values and weights. Name another.", "/weight_column"
            )
        values = np.stack([_usable(column, f"/columns/{index}") for index, column in enumerate(chosen)], axis=1)
        blank = np.isnan(values)
        filled = ~blank.all(axis=1)
        for row, index in np.argwhere(blank & filled[:, None])[:1]:
            raise _invalid(
                f"Row {self._row_numbers[row]} is blank in column {shown(chosen[index].name)} but not in the others. "
                "Fill the cell, or remove the row.",
                f"/columns/{index}",
            )
        return values[filled], None if weights is None else self._weights(weights, filled)

    def _weights(self, column: Column, filled: np.ndarray) -> np.ndarray:
        weights = _usable(column, "/weight_column")[filled]
        wrong = np.flatnonzero(~(weights >= 0))
        if wrong.size:
            row, weight = int(self._row_numbers[filled][wrong[0]]), weights[wrong[0]]
            fault = "is blank beside a value" if np.isnan(weight) else f"holds the negative weight {weight:g}"
            raise _invalid(
                f"Row {row} of column {shown(column.name)} {fault}. Give each value a weight of 0 or more.",
                "/weight_column",
            )
        if not weights.any():
            raise _invalid(
                f"Every weight in column {shown(column.name)} is 0. Give at least one positive weight.",
                "/weight_column",
            )
        return weights

    def _named(self, name: str, pointer: str) -> Column:
        key = name_key(name)
        places = range(len(self._columns))
        matches = (
            [i for i in places if self._columns[i].name == name.strip()]
            or [i for i in places if name_key(self._columns[i].name) == key]
            or [i for i in places if name_key(positional_name(i)) == key]
            or [i for i in places if self._columns[i].name in misreadings(name.strip())]
        )
        if not matches:
            raise _invalid(f"The file has no column {shown(name)}. Choose from: {listed(self.columns)}.", pointer)
        if len(matches) > 1:
            raise _invalid(
                f"{shown(name)} matches {len(matches)} columns: "
                f"{listed([self._columns[i].name for i in matches])}. "
                f"Name one by its position: {listed([positional_name(i) for i in matches])}.",
                pointer,
            )
        return self._columns[matches[0]]

    def _only_candidate(self, weights: Column | None) -> Column:
        others = [column for column in self._columns if column is not weights]
        candidates = [column for column in others if column.candidate]
        if len(candidates) == 1 or len(others) == 1:
            return (candidates or others)[0]
        raise _invalid(
            f"The file has {len(candidates) or 'no'} columns that could hold the samples. "
            f"Name one in columns: {listed([column.name for column in candidates] or self.columns)}.",
            "/columns",
        )

    def to_bytes(self) -> bytes:
        """A safetensors file: `row_numbers`, a tensor for each column, and the rest as JSON metadata."""
        tensors = {str(i): np.ascontiguousarray(column.values) for i, column in enumerate(self._columns)}
        description: dict[str, Any] = {
            "version": _FORMAT_VERSION,
            "warnings": self.warnings,
            "columns": [
                {"name": column.name, "candidate": column.candidate, "problem": column.problem}
                for column in self._columns
            ],
        }
        if self.chain:
            description["chain"] = {name: value for name, value in vars(self.chain).items() if name != "quotes"}
            tensors |= {f"quotes.{name}": self.chain.quotes[name].copy() for name in QUOTE.names or ()}
        return safetensors.numpy.save(
            {"row_numbers": self._row_numbers, **tensors}, {_METADATA_KEY: json.dumps(description)}
        )

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Opens what `to_bytes` wrote, in this release or an earlier one."""
        try:
            tensors = safetensors.numpy.load(data)
            # safetensors gives metadata only for files on disk. Its header is a length, then JSON.
            header = json.loads(data[8 : 8 + int.from_bytes(data[:8], "little")])
            description = json.loads(header["__metadata__"][_METADATA_KEY])
            if description["version"] > _FORMAT_VERSION:
                raise MotboundsError(
                    "unreadable_file",
                    "The dataset was stored by a later release of motbounds. Upgrade, or upload it again.",
                )
            columns = [
                Column(entry["name"], tensors[str(i)], entry["candidate"], entry["problem"])
                for i, entry in enumerate(description["columns"])
            ]
            chain = None
            if "chain" in description:
                quotes = np.zeros(len(tensors["quotes.row"]), QUOTE)
                for name in QUOTE.names or ():
                    if name != "root" or description["version"] > 1:
                        quotes[name] = tensors[f"quotes.{name}"]
                chain = Chain(quotes, **description["chain"])
            return cls(columns, tensors["row_numbers"], description["warnings"], chain)
        except (SafetensorError, ValueError, KeyError, TypeError):
            raise MotboundsError("unreadable_file", "The stored dataset is damaged. Upload the file again.") from None


def _usable(column: Column, pointer: str) -> np.ndarray:
    if column.problem is not None:
        raise _invalid(column.problem, pointer)
    if np.isnan(column.values).all():
        raise _invalid(f"Column {shown(column.name)} is empty. Name a column that holds numbers.", pointer)
    return column.values


def _invalid(detail: str, pointer: str) -> MotboundsError:
    return MotboundsError("invalid_request", detail, pointer)
