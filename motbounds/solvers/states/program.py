"""The linear program over states: a mass for each move from a stop at one date, in one state, to a stop at the next.

    max  sum of mass * cash
    so that  the mass that leaves each source is the mass that reached it, its mean move is nothing,
             and each instrument has its price.

Once nothing more is paid the assets no longer interact, so each then moves in a sheet of its own.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.flags import Flags
from motbounds.problem.problem import Problem
from motbounds.solution.legs.states import OVER, Sheet
from motbounds.solvers.states.grids import Axes, product


@dataclass(frozen=True)
class Frame:
    """z = (price - centre) / spread, both [dates, assets], is a martingale of about unit size that starts at 0."""

    centre: Floats
    spread: Floats

    @classmethod
    def of(cls, problem: Problem) -> "Frame":
        return cls(problem.centre[-1] * problem.forwards / problem.forwards[-1], problem.spread)

    def standard(self, date: int, assets: tuple[int, ...], prices: Floats) -> Floats:
        return (prices - self.centre[date, list(assets)]) / self.spread[date, list(assets)]


@dataclass(frozen=True)
class Fan:
    """Every move of one sheet: from the stops `sources` of the date before, at `x`, to each of its own, at `y`.

    Arrays over moves are [targets, sources]. `rows` has the sources' rows of mass. `link` [reached, targets] has
    what a unit of mass that arrives adds to each of the rows `reached`: of the next date's mass, and the instruments'.
    """

    sheet: Sheet
    sources: Ints
    x: Floats
    y: Floats
    cash: Floats
    rows: slice
    reached: Ints
    link: sparse.csr_array
    guides: tuple[Floats, Floats]  # Rough masses of the targets and of the sources.

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @cached_property
    def back(self) -> sparse.csr_array:
        return self.link.T.tocsr()

    @cached_property
    def basis(self) -> Floats:
        """[targets, 1 + assets]: 1 and y."""
        return np.c_[np.ones(len(self.y)), self.y]


@dataclass(frozen=True)
class Program:
    """Rows are each date's mass, from `starts[date]`, and then the instruments'. The `limits` are only upper bounds."""

    axes: Axes
    fans: list[Fan]
    starts: list[int]
    prices: Floats
    limits: Ints
    instruments: dict[tuple[int, int], slice]  # The rows of each date and asset.

    @cached_property
    def moves(self) -> int:
        return sum(len(fan.x) * len(fan.y) for fan in self.fans)


Arrival = tuple[Sheet, Ints, Ints]  # Of a sheet's targets, these go on as these stops of a sheet of the next date.


def sheets_after(flags: Flags, date: int, state: int, assets: tuple[int, ...]) -> list[Sheet]:
    """Where `assets` go on from `date`, which left them in `state`."""
    if date + 1 == len(flags.dates):
        return []
    if state == OVER or flags.is_over[date + 1][state]:
        return [Sheet(date + 1, OVER, (asset,)) for asset in assets]
    return [Sheet(date + 1, state, assets)]


def outcomes(flags: Flags, sheet: Sheet, prices: Floats) -> tuple[Ints, Floats]:
    """The next states and the cash."""
    if sheet.state == OVER:
        return np.full(len(prices), OVER), np.zeros(len(prices))
    return flags.step(sheet.date, sheet.state, prices)


def _reached(flags: Flags, axes: Axes) -> tuple[dict[Sheet, Ints], dict[Sheet, tuple[Floats, list[Arrival]]]]:
    """Each sheet's sources, earliest first, and its cash and arrivals."""
    sources = {Sheet(0, 0, tuple(range(len(axes[0])))): np.zeros(1, np.intp)}
    found: dict[Sheet, tuple[Floats, list[Arrival]]] = {}
    for date in range(len(axes)):
        for sheet in [sheet for sheet in sources if sheet.date == date]:
            stops = [axes[date][asset].stops for asset in sheet.assets]
            states, cash = outcomes(flags, sheet, product(stops))
            found[sheet] = cash, []
            for state in np.unique(states).tolist():
                targets = np.flatnonzero(states == state)
                own = dict(zip(sheet.assets, np.unravel_index(targets, [len(each) for each in stops]), strict=True))
                for later in sheets_after(flags, date, state, sheet.assets):
                    places = own[later.assets[0]] if later.state == OVER else targets
                    sources[later] = np.union1d(sources.get(later, places), places)
                    found[sheet][1].append((later, targets, places))
    return sources, found


def size_of(flags: Flags, axes: Axes) -> tuple[int, int]:
    """How many moves there are, and the most sources that one date has."""
    sources, found = _reached(flags, axes)
    by_date = np.bincount([sheet.date for sheet in sources], [len(own) for own in sources.values()])
    return sum(len(own) * len(found[sheet][0]) for sheet, own in sources.items()), int(by_date.max())


def program_of(flags: Flags, frame: Frame, axes: Axes) -> Program:
    sources, found = _reached(flags, axes)
    rows, starts, count = {}, [0], 0
    for date in range(len(axes)):
        for sheet in (sheet for sheet in sources if sheet.date == date):
            rows[sheet], count = slice(count, count + len(sources[sheet])), count + len(sources[sheet])
        starts.append(count)
    prices, limits, instruments, pays = [np.eye(1, count)[0]], list[int](), {}, {}
    for date, asset in np.ndindex(len(axes), len(axes[0])):
        pays[date, asset], quoted = axes[date][asset].instruments()
        instruments[date, asset], count = slice(count, count + len(quoted)), count + len(quoted)
        prices.append(quoted)
        limits += [] if axes[date][asset].marginal.is_law else range(count - len(quoted), count)

    fans = []
    for sheet, own in sources.items():
        date, assets, (cash, arrivals) = sheet.date, sheet.assets, found[sheet]
        entries = [
            (at, rows[to].start + np.searchsorted(sources[to], places), -np.ones(len(at)))
            for to, at, places in arrivals
        ]
        places = product([np.arange(len(axes[date][asset].stops), dtype=float) for asset in assets]).astype(np.intp)
        for asset, place in zip(assets, places.T, strict=True):
            paid = sparse.csr_array(pays[date, asset])[place].tocoo()
            entries.append((paid.row, instruments[date, asset].start + paid.col, paid.data))
        target, row, value = map(np.concatenate, zip(*entries, strict=True))
        reached, row = np.unique(row, return_inverse=True)
        link = sparse.csr_array((value, (row, target)), shape=(len(reached), len(cash)))

        def stops(date: int, assets: tuple[int, ...] = assets) -> tuple[Floats, Floats]:
            each = [axes[date][asset] for asset in assets]
            z = frame.standard(date, assets, product([axis.stops for axis in each]))
            return z, product([axis.masses for axis in each]).prod(axis=1)

        (y, guide), (x, before) = stops(date), stops(date - 1) if date else (np.zeros((1, len(assets))), np.ones(1))
        fans.append(Fan(sheet, own, x[own], y, cash, rows[sheet], reached, link, (guide, before[own])))
    return Program(axes, fans, starts, np.concatenate(prices), np.array(limits, np.intp), instruments)
