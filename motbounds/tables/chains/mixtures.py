"""Notices a file that holds several chains, which a column of unknown meaning tells apart."""

from collections.abc import Iterable

import numpy as np

from motbounds.spec.base import shown
from motbounds.tables.chains.chain import Log
from motbounds.tables.chains.cleaning import in_conflict
from motbounds.tables.chains.groups import OPTION, groups
from motbounds.tables.grid import Row, cell_at, cell_text
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed, positional_name

_MOST_CONFLICTS, _LEAST_OPTIONS = 0.1, 4  # A share of the quotes, and a count. Fewer are slips, and are merged.
_NO_ONE_CHAIN = 0.5  # With a larger share, the merged spreads would describe no market.
_OPTIONS_TRIED = 60
_ROWS_A_VALUE = 3  # A column that labels chains repeats each label. One that holds volumes or ids does not.


def check_one_chain(quotes: np.ndarray, names: list[str], used: set[int], rows: Iterable[Row], log: Log) -> None:
    clashing = quotes[in_conflict(quotes)]
    option = groups(clashing, *OPTION)
    if len(clashing) <= _MOST_CONFLICTS * len(quotes) or option.max() + 1 < _LEAST_OPTIONS:
        return
    fault = f"{option.max() + 1:,} options are each quoted more than once, at prices whose spreads do not meet"
    tried = option < _OPTIONS_TRIED
    option, numbers = option[tried].tolist(), clashing["row"][tried].astype(int).tolist()
    wanted = set(numbers)
    found = {row.number: row for row in rows if row.number in wanted}
    for place in sorted(set(range(len(names))) - used):
        labels = [cell_text(cell_at(found[number], place)) for number in numbers]
        is_split = len(set(zip(option, labels, strict=True))) >= 2 * len(set(option))
        if is_split and _ROWS_A_VALUE * len(set(labels)) <= len(labels):
            raise unreadable(
                f"{fault}. Column {shown(names[place] or positional_name(place))} tells them apart, with "
                f"{listed(sorted(set(labels)))}. Say what it holds: set expiry_column, quote_date_column, "
                "quote_time_column, right_column or root_column to it."
            )
    doubt = f"{fault}, so the file may mix several expiries, times or assets."
    remedy = "Add a column that tells them apart, with each expiry as a whole date, or send one chain."
    if len(clashing) > _NO_ONE_CHAIN * len(quotes):
        raise unreadable(f"{doubt} {remedy}")
    log.warnings.append(f"{doubt} Their spreads were merged into wider ones. {remedy}")
