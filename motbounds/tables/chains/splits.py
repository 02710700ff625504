"""Finds strikes that are priced on another level of the asset, as those left over from before a split."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.tables.chains.chain import Calendar, Log, expiry_name
from motbounds.tables.chains.groups import Curve, places_by
from motbounds.tables.refusals import unreadable

_LEAST_PAIRS = 2  # One strike that is far off is a stale quote, which pricing repairs or names.
_JUMP = 0.12  # As a share of the forward: under the smallest usual split, five for four, and over any stale price.
_BEND = 0.1  # For each unit of strike from the forward: what early exercise or a rough slope can add to a miss.
_AGREE = 0.05  # How closely the stray strikes must imply one forward of their own.
_MAJORITY = 2  # The current level must have this many times the other's strikes, in the whole file.
_STRIKES_LISTED = 12


class _Level(NamedTuple):
    """Some strikes of an expiry, and the forward that parity gives them."""

    forward: float
    strikes: Floats


def without_other_level(quotes: np.ndarray, calendar: Calendar, log: Log) -> np.ndarray:
    parts = places_by(quotes, "day", "expiry", "root")
    levels = [_levels(Curve.of_parity(quotes[places])) for places in parts]
    mixed = [(places, found) for places, found in zip(parts, levels, strict=True) if len(found) == 2]
    if not mixed:
        return quotes
    forwards, counts = np.array([(level.forward, len(level.strikes)) for found in levels for level in found]).T
    is_stray, example = np.zeros(len(quotes), dtype=bool), ""
    for places, found in mixed:
        distances = [np.abs(np.log(forwards / level.forward)) for level in found]
        support = counts[distances[0] <= distances[1]].sum(), counts[distances[0] > distances[1]].sum()
        current, stray = found if support[0] >= support[1] else found[::-1]
        about = (
            f"at {expiry_name(quotes['expiry'][places[0]], calendar)}, parity gives the strikes "
            f"{_listed(stray.strikes)} a forward of {stray.forward:.5g}, and the others {current.forward:.5g}"
        )
        if max(support) < _MAJORITY * min(support):
            raise unreadable(
                f"The file mixes two levels of the asset, as from before and after a split: {about}. "
                "Set min_strike or max_strike to keep the current ones, or remove the others."
            )
        is_stray[places], example = _among(quotes["strike"][places], stray, current), example or about
    why = f"that are priced on another level of the asset, as from before a split: {example}"
    return log.drop(quotes, is_stray, "other_level", f"{why}. To keep those instead, set min_strike or max_strike")


def _levels(pairs: Curve) -> list[_Level]:
    slope = pairs.slope()
    if slope is None or slope >= 0:
        return []
    implied = pairs.strikes - pairs.prices / slope
    forward = float(np.sort(implied)[len(implied) // 2])
    if forward <= 0:
        return []
    reach = _JUMP * np.minimum(forward, np.abs(implied)) + _BEND * np.abs(pairs.strikes - forward) + pairs.errors
    is_far = np.abs(implied - forward) > reach
    main = _Level(forward, pairs.strikes[~is_far])
    if is_far.sum() < _LEAST_PAIRS or (other := float(np.median(implied[is_far]))) <= 0:
        return [main]
    is_other = (np.abs(implied - other) < _AGREE * other) & (np.abs(implied - other) < np.abs(implied - forward))
    if is_other.sum() < max(_LEAST_PAIRS, is_far.sum() / 2):
        return [main]
    return [_Level(forward, pairs.strikes[~is_other]), _Level(other, pairs.strikes[is_other])]


def _among(strikes: Floats, stray: _Level, current: _Level) -> Bools:
    """A strike that lacks a call or a put goes with the nearest that has both."""
    distances = [np.abs(np.log(strikes[:, None] / level.strikes)).min(axis=1) for level in (stray, current)]
    return distances[0] < distances[1]


def _listed(strikes: Floats) -> str:
    if len(strikes) > _STRIKES_LISTED:
        return f"{strikes[0]:g} to {strikes[-1]:g}"
    return ", ".join(f"{strike:g}" for strike in strikes)
