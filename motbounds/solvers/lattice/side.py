"""One side's search, level by level, and the best hedge and model that it has found."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import Akima1DInterpolator, make_interp_spline

from motbounds.arrays import Floats
from motbounds.solution.legs.chain import Chain
from motbounds.solution.legs.written import terms_in
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.closed import cash_hedge, strip_hedge
from motbounds.solvers.lattice.grids import grid_of, guides
from motbounds.solvers.lattice.hedges import Holdings, ProvedHedge, holdings_of, prove
from motbounds.solvers.lattice.instruments import Instruments
from motbounds.solvers.lattice.levels import Level
from motbounds.solvers.lattice.measure import Measured, measure
from motbounds.solvers.lattice.newton import FIRST_SOFTNESS, Newton, Stage
from motbounds.solvers.lattice.registers import has_extremes
from motbounds.solvers.lattice.returns import favoured_return
from motbounds.solvers.lattice.smoothed import SmoothedDual
from motbounds.solvers.lattice.strikes import Strikes, held_strikes

log = logging.getLogger(__name__)

_RESTART = 2  # A finer lattice starts so many stages back, where interpolation errs by about the softness.
_SMOOTHING, _CUSHIONS = 0.2, (0.04, 0.15, 0.6, 3.0)  # Shares of the tolerance that each may cost.
# An error that falls as a cell's length squared has 0.8 of the last change still to come, or 0.36 of the one before.
_STILL_TO_COME = (1.0, 0.45)
# About 12 MB of expressions, and the share of the width that is given up for fewer. A proof loses about a third of it.
_MOST_TERMS, _SHORTER = 220_000, 0.01
_SLACK = 0.04  # The share of the tolerance that is given up for a table of deltas several times shorter.
_UNITS_MARGIN = 2e-6
_PRUNINGS, _MOST_MOVES = (1e-6, 2e-5, 1e-4, 1e-3), 1_000_000  # A model is pruned until it is about 20 MB.
_FAILED_MISS = 0.04  # A finer model that misses the market by more, and by more than the last, has not settled.
_ROUGHER = 3  # A proof errs in proportion to its cells, so one with cells so many times longer shows by how much.
# A finer proof has so many more cells than seem needed, takes this share of the time, and is finer by this range.
_SPARE, _HASTE, _LEAST_FINER, _MOST_FINER = 1.4, 0.6, 1.3, 4.0
_WORTHWHILE = 0.1  # The share of the gap wanted below which a proof's error is left alone.


@dataclass(frozen=True)
class Optimum:
    """One level's answer: the `position` for its hedge, and the stage `last` that gave its model."""

    level: Level
    instruments: Instruments
    stages: list[Stage]
    position: Floats
    last: Stage
    chain: Chain
    has_exact_memory: bool
    is_exact: bool
    is_feasible: bool  # A coarse lattice may have no model that meets tight quotes.

    def strikes(self, date: int) -> Strikes:
        own = self.instruments
        return held_strikes(own.axes, own.knots[date], self.position[own.dates[date]])


class Side:
    """Maximises `sign` times the payoff. `allowed` is the tolerance times the scale, as far as that is known."""

    def __init__(self, axes: Axes, sign: float, seed: int) -> None:
        self.axes, self.sign, self._seed = axes, sign, seed
        self.optimum: Optimum | None = None
        self._first: Optimum | None = None
        self.hedge: ProvedHedge | None = None
        self.hedge_level: Level
        self.models: list[Measured] = []
        self.level_seconds = self.proof_seconds = 0.0
        self.proof_error = 0.0  # What the latest level's hedge is thought to lose to its proof's cells.
        self._latest: tuple[Holdings, Level, float] | None = None  # With their cost.
        self._favoured = favoured_return(axes, sign)
        self._strikes: dict[int, Strikes] = {}
        self._model_level: Level | None = None
        self.has_new_strikes = False
        self._paths, self._ways = axes.usual_paths, [False, True][: 1 + has_extremes(axes)]

    @property
    def is_exact(self) -> bool:
        """Whether the lattice is the problem itself, as on atoms."""
        return self.optimum is not None and self.optimum.is_exact

    @property
    def first_level(self) -> Level:
        """The coarsest that had a model."""
        assert self._first is not None
        return self._first.level

    @property
    def unsettled(self) -> float:
        """How far further refinement may move the value, going by the last two."""
        if self.is_exact:
            return 0.0
        changes = np.abs(np.diff([model.lattice_value for model in self.models[-3:]]))[::-1]
        return float(np.max(changes * _STILL_TO_COME[: len(changes)])) if len(changes) else np.inf

    @property
    def gap(self) -> float:
        assert self.hedge is not None
        return float(np.ptp([self.models[-1].value, self.models[-1].price, self.hedge.cost]))

    def dearest(self, allowed: float) -> float:
        """The most that a hedge may cost, to be within `allowed` of the model, and of where refining may take it."""
        model = self.models[-1]
        return allowed + min(model.value, model.price, model.lattice_value - min(self.unsettled, allowed / 2))

    def moved_to(self, axes: Axes) -> "Side":
        """The same side on another domain, to be solved from this one's first optimum with the same strikes."""
        side = Side(axes, self.sign, self._seed)
        side.optimum = side._first = self._first
        if self._first is not None:
            side._strikes = {date: self._first.strikes(date).within(axes.dates[date]) for date in self._strikes}
        return side

    def optimise(self, level: Level, allowed: float, is_late: Callable[[], bool], is_over: Callable[[], bool]) -> bool:
        """Says whether it found a better model. One that was cut short is worse than the level before's."""
        axes, before, began = self.axes, self.optimum, time.monotonic()
        grid = grid_of(axes, level, self._paths, self._favoured, self._strikes)
        dual = SmoothedDual(axes, grid, self.sign)
        position, softness = np.zeros(dual.instruments.count), FIRST_SOFTNESS * axes.size
        is_exact = grid.has_exact_memory and all(axis.atoms is not None for axis in axes.dates)
        if before is not None and before.is_feasible:
            start = before.stages[max(len(before.stages) - 1 - _RESTART * (not is_exact), 0)]
            position, softness = _prolonged(before.instruments, start.position, dual.instruments), start.softness
        newton = Newton(dual, is_late)
        least = dual.least_value()
        cheapest = newton.anneal(position, softness, _SMOOTHING * allowed, least)
        last = newton.finish(_SMOOTHING * allowed / 2, is_exact)
        if before is not None and is_late():
            if self.hedge is not None:
                self.offer(holdings_of(dual.instruments, cheapest.position, _CUSHIONS[1] * allowed), level, is_over)
            return False
        dual.refresh()
        dual.start_value(last.position, last.softness)
        self.optimum = Optimum(
            level,
            dual.instruments,
            newton.stages,
            cheapest.position,
            last,
            _chain(dual),
            grid.has_exact_memory,
            is_exact,
            last.value >= least,
        )
        if before is None or not before.is_feasible:
            self._first, self.models = self.optimum, []
        if axes.automaton.most_registers and not is_exact:
            self._paths = guides(axes, self.optimum.chain, self._seed)
        self.level_seconds = time.monotonic() - began
        log.debug(
            "%+.0f %s %s: %.7f in %.1f s",
            self.sign,
            tuple(level),
            grid.lines(len(grid.prices) - 1)[:4],
            last.value,
            self.level_seconds,
        )
        return True

    def certify(self, allowed: float, is_late: Callable[[], bool]) -> None:
        """Proves the latest position, and measures the latest model."""
        found = self.optimum
        assert found is not None
        level = found.level._replace(slack=_SLACK * allowed / len(self.axes.dates) * (not found.is_exact))
        holdings, rough_cost = self._cushioned(found, allowed, is_late)
        hedge = self.offer(holdings, level, is_late)
        self._latest = (holdings, level, hedge.cost) if hedge else None
        self.proof_error = max(rough_cost - hedge.cost, 0.0) / (_ROUGHER - 1) if hedge else 0.0
        model = measure(
            found.instruments, found.last.position, found.chain, self.sign, found.has_exact_memory, self._seed
        )
        model = replace(model, lattice_value=found.last.value)
        log.debug("%+.0f model %.7f value %.7f miss %.1e", self.sign, model.price, model.value, model.miss)
        if not self.models or model.miss <= max(self.models[-1].miss, _FAILED_MISS):
            # A level that is solved again confirms nothing about the last one's value.
            self.models[len(self.models) - (found.level == self._model_level) :] = [model]
            self._model_level = found.level
        self._strikes = {
            date: found.strikes(date).within(self.axes.dates[date], missed)
            for date, missed in enumerate(model.missed_strikes)
            if self.axes.dates[date].marginal.quotes
        }
        self.has_new_strikes = any(map(len, model.missed_strikes))

    def sharpen(self, allowed: float, seconds: float, is_last: bool, is_late: Callable[[], bool]) -> None:
        """Proves the latest hedge on finer cells, if in `seconds` that can bring it within `allowed` of the model.

        If this `is_last` chance, it gains what it can.
        """
        ends = time.monotonic() + seconds
        while self._latest and self.hedge and self.hedge.cost > self.dearest(allowed):
            holdings, level, cost = self._latest
            room = self.dearest(allowed) - (cost - self.proof_error)
            wanted = _SPARE * self.proof_error / room if room > 0 else np.inf
            affordable = _HASTE * (ends - time.monotonic()) / self.proof_seconds
            finer = level.sharpened(self.axes, min(max(wanted, _LEAST_FINER), _MOST_FINER), affordable)
            factor, best = finer.proof_cells / level.proof_cells, level.sharpened(self.axes, wanted, affordable)
            if factor < 0.9 * _LEAST_FINER or self.proof_error < _WORTHWHILE * allowed:
                return
            if not is_last and best.proof_cells * _SPARE < wanted * level.proof_cells:
                return
            if (proved := self.offer(holdings, finer, is_late)) is None:
                return
            self._latest, self.proof_error = (holdings, finer, proved.cost), max(cost - proved.cost, 0.0) / (factor - 1)

    def _cushioned(self, found: Optimum, allowed: float, is_late: Callable[[], bool]) -> tuple[Holdings, float]:
        """How much the tails need depends on the payoff, so rough proofs choose among a few amounts."""
        level, best, cheapest = found.level, None, np.inf
        rough = level._replace(
            proof_cells=level.proof_cells // _ROUGHER, proof_nodes=max(level.proof_nodes // _ROUGHER, 2)
        )
        for share in _CUSHIONS[: 1 if found.is_exact else None]:
            holdings = holdings_of(found.instruments, found.position, share * allowed)
            tried = None if found.is_exact else self.proved(self.axes, holdings, rough, is_late)
            if best is not None and (tried is None or tried.cost > cheapest - share * allowed / 2):
                break
            best, cheapest = holdings, tried.cost if tried else -np.inf
        assert best is not None
        return best, cheapest

    def shorten(self, scale: float) -> None:
        """Proves the hedge again, with a table of deltas short enough to be written out as expressions."""
        assert self.hedge is not None
        holdings, level = self.hedge.holdings, self.hedge_level._replace(slack=_SHORTER * scale / len(self.axes.dates))
        while (terms := sum(terms_in(table) for date in self.hedge.proof.tables for table in date)) > _MOST_TERMS:
            if self.hedge_level.slack >= level.slack:
                level = level.shortened(self.axes, _MOST_TERMS / terms)
            self.hedge, self.hedge_level = self.proved(self.axes, holdings, level, lambda: False) or self.hedge, level
            if level.proof_cells == 4:
                break
        # Units that rise steeply and then cancel, beside a jump, are added up with more rounding than a polyline.
        margin = _UNITS_MARGIN * self.axes.size
        self.hedge = replace(
            self.hedge,
            proof=replace(self.hedge.proof, cash=self.hedge.proof.cash + margin),
            cost=self.hedge.cost + margin,
        )

    def offer_closed(self) -> None:
        """Keeps a hedge that can be written down, if that is the cheapest yet."""
        assert self.hedge is not None
        for write in (cash_hedge, strip_hedge):
            if (written := write(self.hedge)) and written.cost < self.hedge.cost:
                self.hedge = written

    def offer(self, holdings: Holdings, level: Level, is_late: Callable[[], bool]) -> ProvedHedge | None:
        """Keeps the hedge that these holdings give, if it is the cheapest yet. The first is proved however late."""
        began = time.monotonic()
        hedge = self.proved(self.axes, holdings, level, is_late if self.hedge else lambda: False)
        self.proof_seconds = time.monotonic() - began
        cost = hedge.cost if hedge else np.nan
        log.debug("%+.0f hedge %.7f on %d cells in %.1f s", self.sign, cost, level.proof_cells, self.proof_seconds)
        if hedge is not None and (self.hedge is None or hedge.cost < self.hedge.cost):
            self.hedge, self.hedge_level = hedge, level
        return hedge

    def proved(self, axes: Axes, holdings: Holdings, level: Level, is_late: Callable[[], bool]) -> ProvedHedge | None:
        """The first proof tries both ways of treating a running maximum, and later ones take the better."""
        hedges = {
            way: prove(axes, self.sign, holdings, level, way, self._paths, self._favoured, is_late)
            for way in self._ways
        }
        self._ways = [min(hedges, key=lambda way: getattr(hedges[way], "cost", np.inf))]
        return hedges[self._ways[0]]


def _chain(dual: SmoothedDual) -> Chain:
    for pruning in _PRUNINGS:
        chain = dual.model(pruning).chain
        if sum(len(link.p) for link in chain.links) <= _MOST_MOVES:
            break
    return chain


def _prolonged(old: Instruments, position: Floats, new: Instruments) -> Floats:
    """A position on finer knots. Between a law's knots it follows a spline, which does not ring beside a kink."""
    parts = []
    for axis, span, knots, finer in zip(old.axes.dates, old.dates, old.knots, new.knots, strict=True):
        if axis.marginal.quotes:  # Its calls go on paying where the domain widens.
            parts.append(make_interp_spline(knots, position[span], k=1)(finer))
            continue
        if len(knots) < 5 or not axis.marginal.is_law:
            parts.append(np.interp(finer, knots, position[span]) if len(knots) else finer)
            continue
        linear = np.interp(finer, knots, position[span])
        # A spline would carry a jump's slope into the cells beside it, so each run of ordinary cells has its own.
        cuts = np.flatnonzero(np.diff(knots) < 1e-5 * old.axes.spread) + 1
        for own, values in zip(np.split(knots[1:-1], cuts - 1), np.split(position[span][1:-1], cuts - 1), strict=True):
            if len(own) > 3:
                inside = (finer > own[0]) & (finer < own[-1])
                linear[inside] = Akima1DInterpolator(own, values)(finer[inside])
        parts.append(linear)
    return np.concatenate([*parts, position[old.information]])
