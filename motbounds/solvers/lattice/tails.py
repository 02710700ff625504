"""Whether a bound from quotes stays where it is on wider domains."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.solution.verdict import TailCheck
from motbounds.solvers.lattice.axes import Axes, pose_lattice
from motbounds.solvers.lattice.hedges import with_wings
from motbounds.solvers.lattice.side import Side

_SETTLED, _WIDENING = 0.3, 6.0  # The share of the tolerance that a domain so many times as wide may add.
_STILL_RISING = 0.7  # A second widening that adds this share of what the first did shows no limit.


def check_tails(side: Side, allowed: float, is_late: Callable[[], bool]) -> TailCheck | None:
    """It stays if the hedge, with wings and new deltas, can be proved on a wider domain for little more.

    That can also fail because the far cells are long, so the first lattice's costs on ever wider domains then decide.
    """
    axes = side.axes
    if not axes.has_open_tails:
        return None
    values: list[float] = []
    with suppress(MotboundsError):
        widest = pose_lattice(axes.problem, axes.widening * _WIDENING**2)
        values = _proved_costs(side, widest, allowed, is_late) or _lattice_values(side, widest, allowed, is_late)
    gains, shown = np.diff(values), [side.sign * value for value in values]
    if len(gains) < 2:
        return TailCheck("unchecked", shown)
    if gains.sum() <= 2 * _SETTLED * allowed:
        return TailCheck("settled", shown)
    return TailCheck("unbounded" if gains[1] > _STILL_RISING * gains[0] > 0 else "domain_dependent", shown)


def _proved_costs(side: Side, wider: Axes, allowed: float, is_late: Callable[[], bool]) -> list[float]:
    axes, hedge = side.axes, side.hedge
    assert hedge is not None
    if axes.automaton.most_registers or any(axes.reads_before):
        return []
    proved = side.proved(wider, with_wings(axes, hedge.holdings, _SETTLED * allowed / 2), side.hedge_level, is_late)
    return [hedge.cost, hedge.cost, proved.cost] if proved and proved.cost - hedge.cost <= _SETTLED * allowed else []


def _lattice_values(side: Side, widest: Axes, allowed: float, is_late: Callable[[], bool]) -> list[float]:
    axes, level, values = side.axes, side.first_level, []
    for domain in (axes, pose_lattice(axes.problem, axes.widening * _WIDENING), widest):
        trial = side.moved_to(domain)
        if not trial.optimise(level, allowed, is_late, is_late) or trial.optimum is None or is_late():
            break
        values.append(trial.optimum.last.value)
    return values
