"""Keeps the options of one deliverable, judging each root by its prices as well as its name.

A root is the first part of an option's symbol. One asset may have several: weekly ones, as SPXW beside SPX, or one
for each band of strikes. After a merger or a spin-off, an adjusted root such as XYZ1 delivers something else.
"""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from motbounds.tables.chains.chain import Calendar, Log, expiry_name
from motbounds.tables.chains.dates import DAYS_A_YEAR
from motbounds.tables.chains.groups import Curve, groups, places_by
from motbounds.tables.refusals import unreadable
from motbounds.tables.table import listed

_MOST_ROOTS = 60  # An index once needed a few dozen for its strikes. More is a file of many assets.
_EXPIRIES_COMPARED, _LEAST_STRIKES = 20, 3
# The range of slopes in the strike, and the slack as a share of it, for call less put, for calls and for puts.
# Settling in the morning or the afternoon moves the forward by little, but an option by a day's time value.
_CURVES = ((0, (-1.05, -0.75), 0.001), (1, (-1.0, 0.0), 0.004), (-1, (0.0, 1.0), 0.004))
_CURVE_SLACK = 0.005  # Between forwards of different expiries: noise in parity, or a small dividend.
_CARRY, _BEND = 0.06, 0.04  # A year: the most that carry moves a forward, and that it strays from a known trend.


class _Evidence(NamedTuple):
    """`is_same` is None if the prices do not say. `shown` completes a sentence about the two roots."""

    is_same: bool | None
    shares_expiry: bool
    shown: str


def is_adjusted(name: str, standard: str) -> bool:
    return bool(standard) and re.fullmatch(rf"\d{re.escape(standard)}|{re.escape(standard)}\d\d?", name) is not None


def are_akin(first: str, second: str) -> bool:
    return first.startswith(second) or second.startswith(first)


def of_one_asset(
    quotes: np.ndarray, assets: np.ndarray, roots: Sequence[str], wanted: str | None, log: Log
) -> np.ndarray:
    """`assets` is the underlying's ticker beside each quote, or empty text."""
    tickers = sorted(set(assets.tolist()) - {""})
    if wanted is None:
        if len(tickers) > 1:
            raise _several(tickers)
        return quotes
    if wanted in roots:
        tickers = sorted(set(assets[quotes["root"] == roots.index(wanted)].tolist()))
    elif wanted in tickers:
        tickers = [wanted]
    elif known := sorted({*tickers, *roots} - {""}):
        raise unreadable(f"The file has no root {listed([wanted])}. Set root to one of: {listed(known)}.")
    else:
        raise unreadable("root is set, but no column or symbol names a root. Set root_column, or leave out root.")
    return log.drop(quotes, ~np.isin(assets, tickers), "other_root", f"of roots other than {wanted}")


class Roots:
    """`names` has the name of each value of the quotes' `root`. `ticker` is the underlying's, if a column gives it."""

    def __init__(self, names: Sequence[str], ticker: str, calendar: Calendar, holds_prices: bool, log: Log) -> None:
        self._names, self._ticker, self._log = names, ticker, log
        self._calendar, self._holds_prices = calendar, holds_prices

    def keep_one(self, quotes: np.ndarray, wanted: str | None) -> np.ndarray:
        counts = np.bincount(quotes["root"].astype(int), minlength=len(self._names))
        present = [root for root in np.argsort(-counts, kind="stable").tolist() if counts[root] and self._names[root]]
        if wanted in self._names:
            return self._only(quotes, self._names.index(wanted), present)
        if len(present) < 2:
            return quotes
        if len(present) > _MOST_ROOTS:
            raise _several(self._sorted(present))
        main = max(present, key=lambda root: self._precedence(root, present))
        family = [main]  # It and the roots that only carry on its strikes.
        for root in [root for root in present if root != main]:
            ours, theirs = quotes[np.isin(quotes["root"], family)], quotes[quotes["root"] == root]
            name, standard, evidence = self._names[root], self._names[main], self._compare(ours, theirs)
            if any(is_adjusted(name, self._names[other]) for other in present):
                quotes = self._adjusted(quotes, root, standard, evidence)
            elif evidence.is_same and evidence.shares_expiry and _is_band(ours, theirs, are_akin(name, standard)):
                family.append(root)
            elif evidence.is_same is False and evidence.shares_expiry:
                raise unreadable(
                    f"The roots {listed([standard, name])} are not one deliverable: {evidence.shown}. "
                    f"Set root to one of: {listed(self._sorted(present))}."
                )
            elif not (self._ticker or are_akin(name, standard)):
                raise _several(self._sorted(present))
            elif not evidence.is_same and not evidence.shares_expiry:
                self._doubt(standard, name, evidence)
        return self._commonest(quotes, family)

    def _sorted(self, roots: Sequence[int]) -> list[str]:
        return sorted(self._names[root] for root in roots)

    def _precedence(self, root: int, present: Sequence[int]) -> tuple[bool, int]:
        name, others = self._names[root], self._sorted(present)
        return name == self._ticker, sum(other.startswith(name) or is_adjusted(other, name) for other in others)

    def _only(self, quotes: np.ndarray, wanted: int, present: Sequence[int]) -> np.ndarray:
        """A root that is also the asset's ticker stands for its bands of strikes too."""
        family, name = [wanted], self._names[wanted]
        if wanted not in present:
            raise unreadable(f"The root {listed([name])} has no usable quote. {' '.join(self._log.warnings)}")
        for root in present[:_MOST_ROOTS] if name == self._ticker else ():
            ours, theirs = quotes[np.isin(quotes["root"], family)], quotes[quotes["root"] == root]
            if not are_akin(self._names[root], name) and _is_band(ours, theirs, False):
                evidence = self._compare(ours, theirs)
                family += [root] if evidence.is_same and evidence.shares_expiry else []
        return self._log.drop(quotes, ~np.isin(quotes["root"], family), "other_root", f"of roots other than {name}")

    def _adjusted(self, quotes: np.ndarray, root: int, standard: str, evidence: _Evidence) -> np.ndarray:
        """Some exchanges number their weekly roots, so one whose forward fits is kept, though not in silence."""
        name = self._names[root]
        if evidence.is_same and not evidence.shares_expiry:
            self._doubt(standard, name, evidence)
            return quotes
        why = (
            f"of the root {listed([name])}, which is named as an adjusted option, on another deliverable than "
            f"{listed([standard])}: {evidence.shown}. Set root to choose"
        )
        return self._log.drop(quotes, quotes["root"] == root, "other_root", why)

    def _doubt(self, standard: str, name: str, evidence: _Evidence) -> None:
        self._log.warnings.append(
            f"The roots {listed([standard, name])} were read as one asset, but may be different deliverables: "
            f"{evidence.shown}. If they are, set root."
        )

    def _commonest(self, quotes: np.ndarray, family: Sequence[int]) -> np.ndarray:
        """Two roots on one date, as SPX and SPXW, settle at different times: they are not the same option."""
        kinds = np.where(np.isin(quotes["root"], [*family, 0]), family[0], quotes["root"]).astype(int)
        group = groups(quotes, "day", "expiry")
        _, first, counts = np.unique(group * len(self._names) + kinds, return_index=True, return_counts=True)
        commonest = np.zeros(group.max() + 1, dtype=int)
        for place in first[np.argsort(counts, kind="stable")].tolist():
            commonest[group[place]] = kinds[place]
        names = listed(self._sorted(np.unique(kinds).tolist()))
        why = f"whose expiry has more quotes under another of the roots {names}; set root to choose"
        return self._log.drop(quotes, kinds != commonest[group], "other_root", why)

    def _compare(self, ours: np.ndarray, theirs: np.ndarray) -> _Evidence:
        own, other = _by_expiry(ours), _by_expiry(theirs)
        shared = sorted(own.keys() & other.keys())[-_EXPIRIES_COMPARED:]
        if not shared:
            return self._compare_forwards(own, other)
        votes = {key: vote for key in shared if (vote := self._agree(own[key], other[key])) is not None}
        if not votes:
            return _Evidence(None, True, "their prices cannot be compared")
        is_same = 2 * sum(votes.values()) > len(votes)
        key = next(key for key, vote in votes.items() if vote == is_same)
        first, second = self._forward(own[key]), self._forward(other[key])
        found = f"forwards are {first:.5g} and {second:.5g}"
        if math.isnan(first + second):
            found = "prices agree" if is_same else "prices differ by more than their spreads"
        return _Evidence(is_same, True, f"at {expiry_name(key[1], self._calendar)} their {found}")

    def _agree(self, ours: np.ndarray, theirs: np.ndarray) -> bool | None:
        """Whether two roots' prices of one expiry could lie on one curve, judged where their strikes are nearest."""
        for sign, (steepest, flattest), slack in _CURVES if self._holds_prices else ():
            own, other = (Curve.of_right(q, sign) if sign else Curve.of_parity(q) for q in (ours, theirs))
            if not (len(own.strikes) and len(other.strikes)):
                continue
            middles = (own.strikes[1:] + own.strikes[:-1]) / 2
            own = own.only(np.searchsorted(middles, other.strikes))
            runs, rises = other.strikes - own.strikes, other.prices - own.prices
            misses = np.abs(rises - runs * (steepest + flattest) / 2) - np.abs(runs) * (flattest - steepest) / 2
            is_off = misses > own.errors + other.errors + slack * own.strikes
            is_near = np.abs(runs) <= np.sort(np.abs(runs))[:_LEAST_STRIKES][-1]
            # Far out of the money any two assets agree, so a third of the strikes is enough to differ.
            return bool(3 * is_off[is_near].sum() < is_near.sum())
        ratio = self._forward(ours) / self._forward(theirs)
        return None if math.isnan(ratio) else abs(ratio - 1) < _CURVE_SLACK

    def _compare_forwards(self, own: dict[tuple, np.ndarray], other: dict[tuple, np.ndarray]) -> _Evidence:
        """Whether the other root's forward lies on our curve, at its expiry that is nearest to one of ours."""
        day = max({key[0] for key in own} & {key[0] for key in other}, default=None)
        ours, theirs = (
            {key[1]: f for key, quotes in part.items() if key[0] == day and (f := self._forward(quotes)) > 0}
            for part in (own, other)
        )
        if not (ours and theirs):
            return _Evidence(None, False, "they share no expiry, and the quotes give no forwards to compare")
        unit = DAYS_A_YEAR if self._calendar == "dates" else 1
        known = np.array(list(ours))
        expiry = min(theirs, key=lambda expiry: np.abs(known - expiry).min())
        near, span = float(known[np.abs(known - expiry).argmin()]), float(np.ptp(known))
        years, move = (expiry - near) / unit, math.log(theirs[expiry] / ours[near])
        is_same = abs(move) <= _CURVE_SLACK + _CARRY * abs(years)
        if span >= abs(expiry - near):
            trend = math.log(ours[known.max()] / ours[known.min()]) / (span / unit)
            is_same = abs(move - trend * years) <= _CURVE_SLACK + _BEND * abs(years)
        first, second = (expiry_name(each, self._calendar) for each in (near, expiry))
        return _Evidence(
            is_same, False, f"their forwards are {ours[near]:.5g} at {first} and {theirs[expiry]:.5g} at {second}"
        )

    def _forward(self, quotes: np.ndarray) -> float:
        """Roughly, from parity near the money or else from the file. NaN if neither gives it."""
        pairs = Curve.of_parity(quotes)
        if self._holds_prices and len(pairs.strikes):
            near = pairs.only(np.argsort(np.abs(pairs.prices))[:_LEAST_STRIKES])
            return float(np.median(near.strikes + near.prices))
        stated = quotes["forward"][~np.isnan(quotes["forward"])]
        return float(np.median(stated)) if len(stated) else math.nan


def _by_expiry(quotes: np.ndarray) -> dict[tuple, np.ndarray]:
    parts = (quotes[places] for places in places_by(quotes, "day", "expiry"))
    return {(float(part["day"][0]), float(part["expiry"][0])): part for part in parts}


def _is_band(ours: np.ndarray, theirs: np.ndarray, is_akin: bool) -> bool:
    """Whether a root only adds strikes. One named like a weekly must also keep to a range of its own."""
    group = groups(np.concatenate([ours, theirs]), "day", "expiry", "strike")
    if len(np.intersect1d(group[: len(ours)], group[len(ours) :])):
        return False
    return not is_akin or theirs["strike"].min() > ours["strike"].max() or theirs["strike"].max() < ours["strike"].min()


def _several(names: list[str]) -> Exception:
    return unreadable(f"The file may hold options on several assets: {listed(names)}. Set root to one of them.")
