"""Drops the quotes that cannot be used, and says why."""

import numpy as np

from motbounds.arrays import Ints
from motbounds.tables.chains.chain import Log
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_LARGEST = 1e15


def one_root(quotes: np.ndarray, roots: np.ndarray, wanted: str | None, log: Log) -> np.ndarray:
    """Two roots on one date, as SPX and SPXW, settle at different times: they are not the same option."""
    names = sorted(set(roots.tolist()) - {""})
    if wanted is not None:
        if wanted.upper() not in names:
            raise unreadable(f"The file has no root {listed([wanted])}. Set root to one of: {listed(names)}.")
        return log.drop(quotes, roots != wanted.upper(), "other_root", f"of roots other than {wanted.upper()}")
    if len(names) < 2:
        return quotes
    if not all(name.startswith(names[0]) for name in names):
        raise unreadable(f"The file may hold options on several assets: {listed(names)}. Set root to one of them.")
    group, kinds = _groups(quotes, "day", "expiry"), np.unique(roots, return_inverse=True)[1]
    pairs, first, counts = np.unique(np.stack([group, kinds]), axis=1, return_index=True, return_counts=True)
    commonest = np.zeros(group.max() + 1, dtype=int)
    for index in np.argsort(counts, kind="stable"):
        commonest[pairs[0, index]] = kinds[first[index]]
    why = f"whose expiry has more quotes under another of the roots {listed(names)}; set root to choose"
    return log.drop(quotes, kinds != commonest[group], "other_root", why)


def clean(quotes: np.ndarray, log: Log) -> np.ndarray:
    """Takes NaN for a missing price, and gives one entry an option, in order."""
    is_wrong = (np.fmin(quotes["bid"], quotes["ask"]) < 0) | (np.fmax(quotes["bid"], quotes["ask"]) > _LARGEST)
    quotes = log.drop(quotes, is_wrong, "impossible_price", "with a negative or absurd price")
    quotes["bid"] = np.nan_to_num(quotes["bid"])
    if count := int(np.sum((quotes["ask"] == 0) & (quotes["bid"] > 0))):
        log.warnings.append(f"{count:,} quote(s) have an ask of zero, read as no offer. Their bids are kept.")
    quotes["ask"] = np.where(quotes["ask"] > 0, quotes["ask"], np.inf)
    is_empty = (quotes["bid"] == 0) & np.isinf(quotes["ask"])
    quotes = log.drop(quotes, is_empty, "no_market", "with neither bid nor offer: both are zero or missing")
    quotes = log.drop(quotes, quotes["bid"] > quotes["ask"], "crossed", "that are crossed: the bid is above the ask")
    if not len(quotes):
        raise unreadable(f"The file has no usable quote. {' '.join(log.warnings)} Check its columns and prices.")
    return _merged(quotes, log)


def join_sides(quotes: np.ndarray) -> np.ndarray:
    """Makes one quote of a row that holds an option's bid and a row that holds its ask."""
    group = _groups(quotes, "day", "expiry", "strike", "sign")
    for side, widest in (("bid", np.fmin), ("ask", np.fmax)):
        prices = np.full(len(quotes), np.nan)
        widest.at(prices, group, quotes[side])
        quotes[side] = prices[group]
    return quotes[np.unique(group, return_index=True)[1]]


def _groups(quotes: np.ndarray, *fields: str) -> Ints:
    keys = np.stack([quotes[name] for name in fields])
    order = np.lexsort(keys[::-1])
    group = np.zeros(len(quotes), dtype=np.intp)
    group[order[1:]] = np.cumsum(np.diff(keys[:, order]).any(axis=0))
    return group


def _merged(quotes: np.ndarray, log: Log) -> np.ndarray:
    group = _groups(quotes, "day", "expiry", "strike", "sign")
    first = np.unique(group, return_index=True)[1]
    merged = quotes[first]
    repeats = np.ones(len(quotes), dtype=bool)
    repeats[first] = False
    same = (quotes["bid"] == merged["bid"][group]) & (quotes["ask"] == merged["ask"][group])
    log.drop(quotes, repeats & same, "duplicate", "that duplicate an earlier row")
    why = "that duplicate an option at other prices; the lowest bid and the highest ask are kept"
    log.drop(quotes, repeats & ~same, "conflicting_duplicate", why)
    np.minimum.at(merged["bid"], group, quotes["bid"])
    np.maximum.at(merged["ask"], group, quotes["ask"])
    return merged
