"""Python arguments into a request, as JSON data, and the tables that it names."""

import os
from collections.abc import Mapping
from datetime import date, datetime, time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pydantic import BaseModel

from motbounds.errors import MotboundsError
from motbounds.notebook.marginals import Marginal
from motbounds.notebook.scipy_laws import is_scipy_law, marginal_of
from motbounds.spec import BoundsRequest, validate
from motbounds.spec.base import suggestion
from motbounds.spec.solver import Solver
from motbounds.tables import ReadOptions, Table, read_frame, read_table
from motbounds.tables.frames import is_frame

_LISTS_OF_MARGINALS = ("marginals", "components", "assets")


class Call(NamedTuple):
    request: Any
    datasets: Mapping[str, Table]
    warnings: list[str]


def request_of(keywords: Mapping[str, Any], datasets: Mapping[str, Table]) -> Call:
    """A keyword that is a field of `Solver` goes there, and any other to the request. None leaves a field out."""
    known = [*BoundsRequest.model_fields, *Solver.model_fields]
    for name in keywords:
        if name not in known:
            raise MotboundsError("invalid_request", f"{name} is not a keyword. {suggestion(name, known)}", f"/{name}")
    writer = _Writer(datasets)
    request = writer.plain({name: value for name, value in keywords.items() if value is not None}, "")
    writer.date_lognormals()
    for name in [name for name in request if name in Solver.model_fields]:
        solver = request.setdefault("solver", {})
        if not isinstance(solver, dict) or name in solver:
            detail = f"{name} is a keyword, so solver must be a dict without it. Give it in one place."
            raise MotboundsError("invalid_request", detail, f"/solver/{name}")
        solver[name] = request.pop(name)
    return Call(request, writer.tables, writer.warnings)


class _Writer:
    """Leaves what it does not know as it is, for the request's own checks to refuse."""

    def __init__(self, datasets: Mapping[str, Table]) -> None:
        self.tables = dict(datasets)
        self.warnings: list[str] = []
        self._names: dict[tuple[Any, str], str] = {}
        self._dated: list[tuple[dict[str, Any], bool]] = []  # Marginals with a maturity, and whether it was stated.

    def plain(self, value: Any, pointer: str) -> Any:
        match value:
            case Marginal():
                return self._object({"type": value.type, **value.stated()}, pointer)
            case BaseModel():
                return self.plain(value.model_dump(exclude_unset=True), pointer)
            case Mapping():
                return self._object(value, pointer)
            case list() | tuple() | range():
                return [x if type(x) is float else self.plain(x, f"{pointer}/{i}") for i, x in enumerate(value)]
            case date():
                is_midnight = isinstance(value, datetime) and value.time() == time()
                return value.isoformat()[: len("2000-01-01") if is_midnight else None]
            case _ if hasattr(value, "__array__"):
                array = np.asanyarray(value)  # A masked entry becomes None, which is refused.
                if array.dtype.kind in "MO":
                    return self.plain(array.astype("M8[D]" if array.dtype.kind == "M" else object).tolist(), pointer)
                return array.tolist()
        return value

    def _object(self, value: Mapping[Any, Any], pointer: str) -> dict[str, Any]:
        fields = {self.plain(name, pointer): item for name, item in value.items()}
        if fields.get("dataset") is not None:
            fields["dataset"] = self._dataset(fields["dataset"], fields.pop("read_options", {}), f"{pointer}/dataset")
        if hasattr(fields.get("model"), "__array__"):
            fields["model"] = {"values": fields["model"]}
        if hasattr(fields.get("fixings"), "to_dict") and pointer:  # A schedule's, as a pandas Series by date.
            fields["fixings"] = fields["fixings"].to_dict()
        for name, item in fields.items():
            if name in _LISTS_OF_MARGINALS and isinstance(item, list | tuple):
                fields[name] = [self._marginal(each, f"{pointer}/{name}/{index}") for index, each in enumerate(item)]
            elif name in _LISTS_OF_MARGINALS and hasattr(item, "__array__"):
                detail = f"{name} is one array. Give a list with an entry for each, such as list(paths.T)."
                raise MotboundsError("invalid_request", detail, f"{pointer}/{name}")
            else:
                fields[name] = self.plain(item, f"{pointer}/{name}")
        return fields

    def _marginal(self, value: Any, pointer: str) -> Any:
        if is_scipy_law(value):
            marginal = marginal_of(value, pointer, self.warnings)
        elif hasattr(value, "__array__"):
            if np.ndim(value) not in (1, 2):
                detail = f"{pointer[1:]} has the shape {np.shape(value)}. Give samples as [draws] or [draws, assets]."
                raise MotboundsError("invalid_request", detail, pointer)
            marginal = {"type": "samples", "values": self.plain(value, pointer)}
        else:
            marginal = self.plain(value, pointer)
        if not isinstance(marginal, dict):
            detail = f"is a {type(value).__name__}. Give a marginal object, a dict, a SciPy law or a NumPy array."
            raise MotboundsError("invalid_request", f"{pointer[1:]} {detail}", pointer)
        if isinstance(marginal.get("maturity"), int | float) and marginal["maturity"] > 0:
            self._dated.append((marginal, not is_scipy_law(value)))
        return marginal

    def date_lognormals(self) -> None:
        """SciPy's lognormal has no maturity. It takes a neighbour's, so that the dates stay in order."""
        maturity = next((marginal["maturity"] for marginal, is_stated in self._dated if is_stated), 1.0)
        for marginal, is_stated in self._dated:
            if is_stated:
                maturity = marginal["maturity"]
            else:
                marginal.update(maturity=maturity, volatility=marginal["volatility"] / maturity**0.5)

    def _dataset(self, source: Any, options: Mapping[str, Any], pointer: str) -> str:
        """The name in `tables` of a path, a table or a DataFrame. Each is read once."""
        is_path = isinstance(source, str | os.PathLike)
        is_read = isinstance(source, Table) or (isinstance(source, str) and source in self.tables)
        key = os.fspath(source) if is_path else id(source), repr(options)
        if key in self._names:
            return self._names[key]
        if is_read and options:
            raise MotboundsError("invalid_request", "This table is already read. Remove read_options.", pointer)
        if is_read and isinstance(source, str):
            return source
        name = os.fspath(source) if is_path else "table"
        while name in self.tables:
            name += "'"
        self._names[key], self.tables[name] = name, source if is_read else _read(source, options, pointer)
        return name


def tables_of(datasets: Mapping[str, Any]) -> dict[str, Table]:
    """`datasets` with its frames and paths read."""
    return {
        name: source if isinstance(source, Table) else _read(source, {}, f"/datasets/{name}")
        for name, source in datasets.items()
    }


def _read(source: Any, options: Mapping[str, Any], pointer: str) -> Table:
    try:
        settings = validate(ReadOptions, dict(options))
        if isinstance(source, str | os.PathLike):
            return read_table(Path(source).expanduser().read_bytes(), settings, filename=Path(source).name)
        if is_frame(source):
            return read_frame(source, settings)
    except OSError as error:
        detail = f"Cannot read {source}: {error.strerror}. Check the path."
        raise MotboundsError("unreadable_file", detail, pointer) from None
    except MotboundsError as error:
        raise error.within("", pointer) from None
    detail = f"{pointer[1:]} is a {type(source).__name__}. Give a path, a Table or a pandas DataFrame."
    raise MotboundsError("invalid_request", detail, pointer)
