"""Which rows of a body are data: not blank, not a repeated header, not a footer."""

import re

import numpy as np

from motbounds.tables.body import Body, CellColumn
from motbounds.tables.grid import cell_text
from motbounds.tables.header import Layout
from motbounds.tables.numbers import Kind, are_numbers, is_number, parse_cell
from motbounds.tables.options import WHITESPACE
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import name_key

_FOOTER_ROWS = 30
_STATISTIC_NAME = (
    r"[^\w\0]{0,3}(?:(?:grand|sub|sample)[ -]?)?(?:totals?|sum|mean|average|avg|median"
    r"|st\.?d\.?[ _]?(?:dev|err)?|stdev|sd|standard (?:deviation|error)|variance|min(?:imum)?|max(?:imum)?"
    r"|count|summe|gesamt(?:summe)?|mittelwert|durchschnitt|somme|moyenne|totale|totaal|suma|promedio"
    r"|итого|合計|合计|平均)\b"
)
_STATISTIC = re.compile(_STATISTIC_NAME + "(?P<rest>.*)", re.IGNORECASE)


def find_data_rows(body: Body, layout: Layout, delimiter: str | None) -> tuple[np.ndarray, list[str]]:
    """A mask over the body's rows, and a warning for each kind of row left out."""
    keep = np.zeros(len(body.row_numbers), bool)
    has_number = keep.copy()
    for column in body.columns:
        keep |= column.kinds != Kind.BLANK
        has_number |= are_numbers(column.kinds)
    if not has_number.any():
        found = f"; its first row of data is {body.quote(int(keep.argmax()))}" if keep.any() else ""
        raise unreadable(f"The file holds no numbers{found}. Send a column of numbers, or set delimiter or encoding.")
    warnings = []
    if repeats := _repeats(body, layout, keep & ~has_number):
        keep[repeats] = False
        warnings.append(f"Left out {len(repeats)} repeat(s) of the header, from row {body.quote(repeats[0])}.")
    if footer := _footer(body, keep, has_number):
        keep[footer] = False
        warnings.append(f"Left out {len(footer)} footer row(s), from row {body.quote(footer[0])}.")
    rows = np.flatnonzero(keep)
    numeric = [column for column in body.columns if 2 * are_numbers(column.kinds[rows]).sum() > _filled(column, rows)]
    warnings += _check_last_rows(body, rows, numeric)
    warnings += _check_short_rows(body, rows, numeric, delimiter)
    return keep, warnings


def _filled(column: CellColumn, rows: np.ndarray) -> int:
    return int(np.count_nonzero(column.kinds[rows]))


def counts_rows(values: np.ndarray) -> bool:
    return len(values) > 1 and values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def _repeats(body: Body, layout: Layout, wordy: np.ndarray) -> list[int]:
    """Rows that say again what stood above the table, as where files were joined."""

    def key(texts: list[str]) -> tuple[str, ...]:
        return tuple(name_key(text) for text in texts if text)

    above = {key([cell_text(cell) for cell in row.cells]) for row in layout.preamble}
    suspects = wordy & bool(above)
    # A header may itself hold numbers, as the ",0,1" of pandas does.
    names = [parse_cell(name) for name in layout.names]
    if numbered := [place for place, name in enumerate(names) if is_number(name.kind)]:
        suspects |= np.all([body.columns[p].values == names[p].value for p in numbered], axis=0)
    repeats = [
        index
        for index in np.flatnonzero(suspects).tolist()
        if key([column.text(index) for column in body.columns]) in above
    ]
    if len(numbered) == len(names) and (doubtful := [index for index in repeats if not wordy[index]]):
        raise unreadable(
            f"Row {body.quote(doubtful[0])} is the same as the header, and may be a repeat of it or data. "
            "Remove it, or give the columns names that are not numbers."
        )
    return repeats


def _labels(body: Body, keep: np.ndarray) -> dict[int, bool]:
    """The rows that start with the name of a statistic, each with whether that is all the label says."""
    found, unseen = {}, keep.copy()
    for column in body.columns:
        may_label = unseen & (column.kinds == Kind.TEXT)
        for index in column.starting_with(_STATISTIC_NAME) if may_label.any() else ():
            if may_label[index] and (match := _STATISTIC.match(column.text(index))):
                found[index] = not re.search(r"\w", match["rest"])
        unseen &= column.kinds == Kind.BLANK
    return found


def _footer(body: Body, keep: np.ndarray, has_number: np.ndarray) -> list[int]:
    rows = np.flatnonzero(keep)
    labels = _labels(body, keep)
    first_column = next(column for column in body.columns if column.kinds[rows].any())
    counted = rows[are_numbers(first_column.kinds[rows])]
    last_counted = counted[-1] if len(counted) > 2 and counts_rows(first_column.values[counted]) else rows[-1]

    def is_footer(place: int) -> bool:
        index = int(rows[place])
        cells = [(column.kinds[index], column.text(index)) for column in body.columns if column.kinds[index]]
        words = [text for kind, text in cells if kind == Kind.TEXT]
        if index in labels:
            return True
        if has_number[index]:
            match = _STATISTIC.match(cells[-1][1])
            labelled_at_right = bool(match and not match["rest"].strip(": ")) and len(words) == 1
            return labelled_at_right or (index > last_counted and first_column.kinds[index] == Kind.TEXT)
        # A lone word may be a damaged sample, which must be reported. A sentence or a rule is a note.
        is_note = any(re.match(r"\D\S*\s+\S|[-=_*]{3}", text) for text in words)
        return len(words) == len(cells) and (is_note or index - rows[place - 1] > 1)

    end = len(rows)
    while end > max(1, len(rows) - _FOOTER_ROWS) and is_footer(end - 1):
        end -= 1
    inside = {index: bare for index, bare in sorted(labels.items()) if index <= rows[end - 1]}
    for index, bare in inside.items():
        if bare:
            raise unreadable(
                f"Row {body.quote(index)} looks like a summary, but is not at the foot of the table. "
                "Remove it or, if it is a sample, change its label."
            )
    footer = rows[end:].tolist()
    if inside:
        # Labels such as "mean reverting" are in use for data, so they do not mark a footer either.
        return [index for index in footer if labels.get(index, True)]
    return footer


def _check_last_rows(body: Body, rows: np.ndarray, numeric: list[CellColumn]) -> list[str]:
    """Looks for a summary that has no label."""
    gaps = np.flatnonzero(np.diff(rows) > 1) + 1
    start = int(gaps[0]) if len(gaps) == 1 and len(rows) - gaps[0] <= min(5, gaps[0] / 3) else None
    last = len(rows) - 1 if start is None else start
    if last < (7 if start is None else 3):
        return []
    found = [
        _statistic(column.values[rows[:last]], column.values[rows[last]], set_apart=start is not None)
        for column in numeric
        if not np.isnan(column.values[rows[last]]) and not counts_rows(column.values[rows[: last + 1]])
    ]
    if found and all(found):
        raise unreadable(
            f"Row {body.quote(rows[last])} equals the {found[0]} of the rows above it, so it may not be a "
            "sample. Remove it or, if it is one, move it to the top."
        )
    if start is None:
        return []
    return [f"Row {body.quote(rows[start])} is set apart from the rows above it, and was read as data."]


def _statistic(above: np.ndarray, value: float, set_apart: bool) -> str | None:
    above = above[~np.isnan(above)]
    with np.errstate(all="ignore"):
        if len(above) < 3 or not 0 < (spread := above.std()) < np.inf:
            return None
        if abs(value - above.sum()) <= 1e-4 * abs(value) and abs(value) > 2 * np.abs(above).max():
            return "sum"
        # With no gap above it, only a match to many digits is more than chance.
        if abs(value - above.mean()) <= (2e-3 if set_apart else 1e-10) * spread and (set_apart or value % 0.5):
            return "mean"
    return None


def _check_short_rows(body: Body, rows: np.ndarray, numeric: list[CellColumn], delimiter: str | None) -> list[str]:
    """A row that stops early may lack any of its cells, unless the columns on its right have ended."""
    if not len(rows) or (lengths := body.lengths[rows]).min() == len(body.columns):
        return []
    warnings: list[str] = []
    for place, column in enumerate(body.columns):
        short = np.flatnonzero(lengths <= place)
        if not len(short) or (column not in numeric and delimiter != WHITESPACE):
            continue
        start = f"Row {body.quote(rows[short[0]])} has {lengths[short[0]]} of {len(body.columns)} cells"
        if delimiter == WHITESPACE:
            raise unreadable(
                f"{start}, and spaces do not show which are missing. Save the file with commas or tabs "
                "between cells, or set header_row or delimiter."
            )
        if column.kinds[rows[short[0] :]].any():
            raise unreadable(
                f"{start}, while later rows have more, so its numbers may be in the wrong columns. "
                "Write a blank cell for each one that is missing."
            )
        warnings = warnings or [f"{start}. The columns on its right were taken to end there."]
    return warnings
