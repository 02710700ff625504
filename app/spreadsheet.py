"""A batch's results as CSV, for a spreadsheet or a program."""

import csv
import io
import re
from collections.abc import Iterable
from typing import Any

from worker.records import JobRecord

_SIDE_FIELDS = ("hedge_cost", "value", "converged", "guarantee", "standard_error", "tails")
_COLUMNS = [
    *("index", "label", "job_id", "status", "payoff"),
    *(f"{side}_{name}" for side in ("lower", "upper") for name in _SIDE_FIELDS),
    *("method", "warnings", "error_code", "error_pointer", "error_detail"),
    *("mark_price", "mark_inside", "mark_position"),
]
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# Where the list separator is a semicolon, a spreadsheet starts a cell after each one, whatever the quotes.
_FORMULA = re.compile(r"""(^|;)(?=[\s"]*[-=+@\uff0b\uff0d\uff1d\uff20])""")


def results_csv(entries: Iterable[tuple[str, str | None]], jobs: Iterable[JobRecord | None]) -> str:
    """A row for each entry, a job's id and label, in order."""
    rows = (
        {"index": index, "label": label, "job_id": id, **(_fields(job) if job else {"status": "deleted"})}
        for index, ((id, label), job) in enumerate(zip(entries, jobs, strict=True))
    )
    return to_csv(_COLUMNS, rows)


def to_csv(columns: list[str], rows: Iterable[dict[str, Any]]) -> str:
    """No text in it can run as a formula."""
    output = io.StringIO()
    writer = csv.DictWriter(output, columns)
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return output.getvalue()


def _fields(job: JobRecord) -> dict[str, Any]:
    row: dict[str, Any] = {"status": job.status, "payoff": job.title}
    if job.error:
        row |= {f"error_{name}": job.error.get(name) for name in ("code", "pointer", "detail")}
    if job.result:
        row |= {"method": job.result["method"], "warnings": " | ".join(job.result["warnings"])}
        if mark := job.result.get("mark"):
            row |= {f"mark_{name}": mark[name] for name in ("price", "inside", "position")}
        for name in ("lower", "upper"):
            if side := job.result.get(name):
                row |= {f"{name}_{field}": side.get(field) for field in _SIDE_FIELDS}
                if not side["converged"]:
                    row[f"{name}_value"] = None  # A column gets summed without a look at its neighbours.
                if side.get("tails") not in (None, "settled"):
                    row[f"{name}_hedge_cost"] = None  # A wider domain would move it.
    return row


def _cell(value: Any) -> Any:
    if isinstance(value, bool):
        return str(value).lower()
    return _FORMULA.sub(r"\1'", _CONTROL.sub(" ", value)) if isinstance(value, str) else value
