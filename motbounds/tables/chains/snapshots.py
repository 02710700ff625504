"""Picks one snapshot from a file that quotes the same options at several times."""

import math
from collections.abc import Sequence

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.spec.base import shown
from motbounds.tables.chains.chain import Log, iso
from motbounds.tables.chains.dates import SECONDS_A_DAY, moment
from motbounds.tables.chains.groups import OPTION, groups
from motbounds.tables.grid import Cell
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_REPEATED = 0.1  # The share of quotes that must be later prices of an option. Fewer are a feed's corrections.
_APART = 1800  # In seconds. A slow download takes less; in more, the market moves by many spreads.
_FEW_TIMES = 12  # More times than this, with no option repeated, are those of each option's last change.


def moments(cells: Sequence[Cell], utc_offset: float | None) -> Floats:
    known = {cell: moment(cell, utc_offset) for cell in set(cells)}
    return np.array([known[cell] for cell in cells])


def one_snapshot(quotes: np.ndarray, times: Floats, wanted: str | None, log: Log) -> np.ndarray:
    """`times` has each quote's `moment`, or NaN."""
    if np.isnan(times).all():
        if wanted is not None:
            raise unreadable("quote_time is set, but no column holds times of day. Set quote_time_column.")
        return quotes
    if wanted is not None:
        is_kept = _nearest(quotes, times, wanted)
        quotes, times = log.drop(quotes, ~is_kept, "other_time", f"of times other than {shown(wanted)}"), times[is_kept]
    later, _ = _repeats(quotes, times)
    if len(later) > _REPEATED * len(quotes):
        raise unreadable(
            "The file holds several snapshots: it quotes the same options at different times. "
            f"Set quote_time to one of: {_listed(quotes, times)}."
        )
    clocks = np.unique(times[(quotes["day"] == quotes["day"].max()) & ~np.isnan(times)])
    if 1 < len(clocks) <= _FEW_TIMES and np.ptp(clocks) > _APART:
        log.warnings.append(
            f"The quotes were taken at different times, {_listed(quotes, clocks)}, so no hedge could trade them "
            "all together. Set quote_time to keep one."
        )
    return quotes


def _repeats(quotes: np.ndarray, times: Floats) -> tuple[np.ndarray, Floats]:
    """The quotes that follow one of the same option at another price, and the time from each option's last."""
    group = groups(quotes, *OPTION, "root")
    order = np.lexsort((times, group))
    steps = np.diff(times[order])
    follows = (np.diff(group[order]) == 0) & (steps > 0)
    bids, asks = quotes["bid"][order], quotes["ask"][order]
    return order[1:][follows & ((bids[1:] != bids[:-1]) | (asks[1:] != asks[:-1]))], steps[follows]


def _nearest(quotes: np.ndarray, times: Floats, wanted: str) -> Bools:
    """Each option's quote nearest to the time, if it is nearer to this snapshot than to the next."""
    target = moment(wanted, 0.0)
    if math.isnan(target):
        raise unreadable(f"quote_time is {shown(wanted)}. Set it to one of: {_listed(quotes, times)}.")
    is_dated = target >= SECONDS_A_DAY and np.nanmax(times) >= SECONDS_A_DAY
    distances = np.abs(times - target if is_dated else times % SECONDS_A_DAY - target % SECONDS_A_DAY)
    steps = _repeats(quotes, times)[1]
    reach = min(np.median(steps) / 2 if len(steps) else math.inf, _APART / 2)
    group, least = groups(quotes, *OPTION, "root"), np.full(len(quotes), np.inf)
    np.fmin.at(least, group, distances)
    is_kept = (distances == least[group]) & (distances < reach)
    if not is_kept.any():
        raise unreadable(
            f"The file has no quotes at {shown(wanted)}. Set quote_time to one of: {_listed(quotes, times)}."
        )
    return is_kept


def _listed(quotes: np.ndarray, times: Floats) -> str:
    """Dates are shown only if the times have several and no column of quote dates tells them apart."""
    seconds = np.unique(times[~np.isnan(times)].astype(np.int64))
    has_dates = len(np.unique(seconds // SECONDS_A_DAY)) > 1 and seconds[0] >= SECONDS_A_DAY and not quotes["day"].any()
    labels = [
        (f"{iso(second // SECONDS_A_DAY)} " if has_dates else "")
        + f"{second // 3600 % 24:02d}:{second // 60 % 60:02d}:{second % 60:02d}"
        for second in (seconds if has_dates else np.unique(seconds % SECONDS_A_DAY)).tolist()
    ]
    return listed(labels)
