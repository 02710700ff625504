"""Drops the quotes that cannot be used, and says why."""

import numpy as np

from motbounds.arrays import Bools
from motbounds.tables.chains.chain import Calendar, Log
from motbounds.tables.chains.dates import DAYS_A_YEAR
from motbounds.tables.chains.groups import OPTION, groups
from motbounds.tables.chains.roots import Roots, of_one_asset
from motbounds.tables.refusals import unreadable

_LARGEST = 1e15
_NO_PRICE = (-1, -9, -99, -99.99, -999, -9999, -99999)  # What brokers and databases write for a missing number.


def clean(quotes: np.ndarray, log: Log) -> np.ndarray:
    """Takes NaN for a missing price, and gives one entry an option, in order."""
    return merged(with_markets(quotes, log), log)


def one_root(quotes: np.ndarray, roots: np.ndarray, wanted: str | None, log: Log) -> np.ndarray:
    """The quotes of one deliverable, where nothing is known beyond their prices and the name of each one's root."""
    names, places = np.unique(np.append("", roots), return_inverse=True)
    named, wanted = quotes.copy(), wanted and wanted.upper()
    named["root"] = places[1:]
    named = of_one_asset(named, np.full(len(named), ""), names.tolist(), wanted, log)
    calendar: Calendar = "dates" if (named["expiry"] > DAYS_A_YEAR).all() else "years"
    return Roots(names.tolist(), "", calendar, True, log).keep_one(named, wanted)


def with_markets(quotes: np.ndarray, log: Log) -> np.ndarray:
    """Takes NaN for a missing price, and keeps the quotes that someone could trade on."""
    negative = np.unique(np.concatenate([quotes[side][quotes[side] < 0] for side in ("bid", "ask")]))
    if len(negative) == 1 and negative[0] in _NO_PRICE:
        log.warnings.append(f"A price of {negative[0]:g} was read as no bid, or no offer.")
        for side in ("bid", "ask"):
            quotes[side][quotes[side] < 0] = np.nan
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
    return quotes


def with_positive_strikes(quotes: np.ndarray, log: Log) -> np.ndarray:
    """One such strike is a slip. Several show an asset whose price can be negative, which spoils the rest too."""
    wrong = quotes[quotes["strike"] <= 0]
    if len(np.unique(wrong["strike"])) > 1:
        raise unreadable(
            f"The file has strikes of 0 or less, down to {wrong['strike'].min():g}, from row {wrong['row'].min():.0f}. "
            "Chains need positive strikes, on an asset whose price stays positive. For a spread or a rate that can "
            "be negative, use normal, discrete or samples marginals, or add one constant to every strike."
        )
    return log.drop(quotes, quotes["strike"] <= 0, "unreadable", "with a strike of 0 or less: it must be positive")


def join_sides(quotes: np.ndarray) -> np.ndarray:
    """Makes one quote of a row that holds an option's bid and a row that holds its ask."""
    group = groups(quotes, *OPTION, "root")
    for side, widest in (("bid", np.fmin), ("ask", np.fmax)):
        prices = np.full(len(quotes), np.nan)
        widest.at(prices, group, quotes[side])
        quotes[side] = prices[group]
    return quotes[np.unique(group, return_index=True)[1]]


def in_conflict(quotes: np.ndarray) -> Bools:
    """The quotes of each option that has two whose spreads do not even meet."""
    group = groups(quotes, *OPTION)
    bids, asks = np.zeros(len(quotes)), np.full(len(quotes), np.inf)
    np.maximum.at(bids, group, quotes["bid"])
    np.minimum.at(asks, group, quotes["ask"])
    return (bids > asks)[group]


def merged(quotes: np.ndarray, log: Log) -> np.ndarray:
    """One entry an option, in order."""
    group = groups(quotes, *OPTION)
    first = np.unique(group, return_index=True)[1]
    kept = quotes[first]
    repeats = np.ones(len(quotes), dtype=bool)
    repeats[first] = False
    same = (quotes["bid"] == kept["bid"][group]) & (quotes["ask"] == kept["ask"][group])
    log.drop(quotes, repeats & same, "duplicate", "that duplicate an earlier row")
    why = "that duplicate an option at other prices; the lowest bid and the highest ask are kept"
    log.drop(quotes, repeats & ~same, "conflicting_duplicate", why)
    np.minimum.at(kept["bid"], group, quotes["bid"])
    np.maximum.at(kept["ask"], group, quotes["ask"])
    return kept
