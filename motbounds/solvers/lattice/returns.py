"""Lattices that suit a payoff of returns, such as a cliquet. Extremal models move by exactly its caps and floors."""

from collections import defaultdict
from functools import lru_cache

import numpy as np

from motbounds.arrays import Floats
from motbounds.payoffs import Payoff
from motbounds.payoffs.automaton import BEFORE, PRICE, Program, as_increment, evaluate, reads
from motbounds.payoffs.breaks import moving_breaks
from motbounds.payoffs.program import Step
from motbounds.solvers.lattice.axes import Axes

_SCAN = np.geomspace(0.2, 5.0, 64)  # The ratios of one price to the one before, among which kinks are looked for.
_CHOICES = np.linspace(0.8, 1.3, 11)  # Times the count of nodes asked for.
_NUDGE, _SAME = 1e-5, 1e-9  # In ratios: a step across a kink, and what rounding may move one by.
_LONGEST = 1.5  # A kink's distance from no move may be this much less than a cell's length, and still set the pitch.


@lru_cache(maxsize=256)
def _kinks_of(program: Program, price: float) -> tuple[float, ...]:
    """The ratios at which it kinks, whatever the earlier price and the registers are."""
    if not {BEFORE, PRICE} <= reads(program):
        return ()
    found = []
    for before, register in ((price, 0.0), (1.1 * price, 0.37)):
        paired = (
            step if step.op != "price" else Step("constant", (), register) if step.number < BEFORE
            else step._replace(number=step.number - BEFORE)
            for step in program
        )  # fmt: skip
        breaks = moving_breaks(Payoff(tuple(paired)), np.array([before]), before * _SCAN)
        found.append(breaks.at[~breaks.is_jump] / before)
    return tuple(ratio for ratio in found[0] if np.any(np.abs(found[1] - ratio) < _SAME))


def return_kinks(axes: Axes, date: int) -> Floats:
    """The ratios of the date's price to the one before, in the user's units, at which the step kinks."""
    if not date or min(axes.dates[date].low, axes.forward) <= 0:
        return np.zeros(0)
    ratios = np.unique([own for program in axes.automaton.programs(date) for own in _kinks_of(program, axes.forward)])
    return ratios[np.diff(ratios, prepend=0.0) > _SAME]


def favoured_return(axes: Axes, sign: float) -> float:
    """The kink at which the signed payoff is most concave, as a logarithm in first-date terms. Nil if there is none."""
    paths, bends, places = axes.usual_paths, defaultdict[float, float](float), defaultdict[float, list[float]](list)
    for date in range(1, len(axes.dates)):
        for ratio in return_kinks(axes, date):
            moved = np.repeat(paths[None], 3, axis=0)
            factors = ratio * (1 + _NUDGE * np.array([[-1.0], [0.0], [1.0]])) * paths[:, date - 1] / paths[:, date]
            moved[..., date:] *= factors[..., None]
            means = [axes.problem.payoff(own[..., None]).mean() for own in moved]
            key = round(ratio, 8)
            bends[key] += sign * np.diff(means, 2)[0]
            places[key].append(np.log(ratio * axes.dates[date - 1].growth / axes.dates[date].growth))
    sharpest = min(bends, key=lambda key: bends[key], default=None)
    if sharpest is None or not bends[sharpest] < 0 or len(places[sharpest]) < 2:
        return 0.0
    return float(np.median(places[sharpest]))


def log_pitch(axes: Axes, favoured: float, deviations: float) -> float:
    """A step of about so many `deviations`, in logarithms, of which the `favoured` return is a multiple. Or nil."""
    if not favoured:
        return 0.0
    spacing = deviations * axes.spread / axes.forward
    return abs(favoured) / max(round(abs(favoured) / spacing), 1) * (_LONGEST * abs(favoured) > spacing)


def sum_pitch(axes: Axes, favoured: float, spacing: float) -> float:
    """For a running sum of returns: a step between nodes of which the `favoured` return adds a multiple. Nil if none.

    It is about `spacing`, and suits the other kinks as well as it can.
    """
    date = len(axes.dates) // 2
    updates = [update for own in axes.automaton.dates[date] for branch in own for update in branch.updates]
    ratios = return_kinks(axes, date)
    if axes.automaton.most_registers != 1 or not updates or not len(ratios) or as_increment(updates[0])[1] < 0:
        return 0.0
    before = np.full(len(ratios), axes.forward)
    added = np.abs(evaluate(as_increment(updates[0])[0], [before, before, before, before * ratios]) + 0 * ratios)
    own = added[np.argmin(np.abs(np.log(ratios) - favoured))]
    if not own > spacing / _LONGEST:
        return 0.0
    pitches = own / np.unique(np.maximum(np.rint(own / spacing * _CHOICES), 1))
    counts = added / pitches[:, None]
    return float(pitches[np.argmin(np.abs(counts - np.rint(counts)).sum(axis=1).round(3))])
