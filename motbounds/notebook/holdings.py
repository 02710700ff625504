"""The delta of a hedge over many dates on one of them, against what it depends on."""

from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.solution.legs.states import StatesLeg
from motbounds.solution.legs.two_dates import TwoDateLeg
from motbounds.solution.solution import Solution

_OUTLIERS = 0.02  # Of the deltas, left off the scale at each end: beside a jump they are huge.
_PATHS = 1500  # Enough to fill a chart, and each costs a walk over every date.


class Holdings(NamedTuple):
    """After `date`, path n is at `prices[n]` in the case `cases[n]`, and holds `deltas[n]` of the first asset.

    `second` is the other number that the delta reads, if any: the hedge's first running number, or a second asset.
    """

    date: int
    prices: Floats
    second: Floats | None
    cases: Ints
    deltas: Floats
    memory: str

    def by_case(self) -> list[Ints]:
        """The rows of each case, the commonest first."""
        return sorted((np.flatnonzero(self.cases == case) for case in np.unique(self.cases)), key=len, reverse=True)

    def live_case(self) -> Ints:
        """The rows of the commonest case in which `second` varies, or else of the commonest."""
        return max(self.by_case(), key=lambda rows: self.second is not None and bool(np.ptp(self.second[rows])))


def usual_range(deltas: Floats) -> Floats:
    """The ends of a chart's scale for them."""
    return np.quantile(deltas, [_OUTLIERS, 1 - _OUTLIERS])


def holdings(solution: Solution, paths: Floats, any_move: bool) -> Holdings | None:
    """At the middle date of the model's `paths` [n, dates, assets], before any exercise. None for other forms of hedge.

    An extremal model keeps to a few curves. So if the hedge holds after `any_move`, each asset takes that date's
    price from another path, which fills the space between them.
    """
    leg, date = solution.pieces[0], (paths.shape[1] - 1) // 2
    if paths.shape[1] < 2:
        return None
    if len(solution.legs) > 1:
        return _of_chain(solution, paths[:_PATHS, date, 0], date) if paths.shape[2] == 1 else None
    paths = paths[:_PATHS].copy()
    for asset in range(paths.shape[2] * any_move):
        paths[:, date, asset] = np.roll(paths[:, date, asset], 1 + asset)
    prices = paths[:, date, 0]
    if isinstance(leg, StatesLeg):
        cases, deltas = leg.flags.states(paths[:, :-1])[:, date], leg.deltas(paths)[:, date, 0]
        # Once nothing more is paid the assets are hedged apart, which shows nothing of the note.
        is_over = np.array(leg.flags.is_over[date + 1])[cases]
        rows = ~is_over | is_over.all()
        return Holdings(date, prices[rows], paths[rows, date, 1], cases[rows], deltas[rows], leg.hedge().memory)
    if not (lattice := solution.lattice):
        return None
    *_, (cases, registers, _) = lattice.automaton.run(paths[:, : date + 1, 0])
    second = registers[0] if np.ptp(registers[0]) else None
    return Holdings(date, prices, second, cases, lattice.deltas(paths)[:, date], lattice.shown.memory)


def _of_chain(solution: Solution, prices: Floats, date: int) -> Holdings | None:
    """Where the payoff is a sum over steps, and each step has a two-date hedge of its own."""
    for piece, _, dates, is_hedged in solution.legs:
        if is_hedged and dates.start == date and isinstance(leg := solution.pieces[piece], TwoDateLeg):
            deltas = np.interp(prices, leg.position.x, leg.position.delta)
            return Holdings(date, prices, None, np.zeros(len(prices), np.intp), deltas, "nothing but the latest price")
    return None
