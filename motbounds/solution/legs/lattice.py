"""A solved leg of one asset over many dates: a hedge that is a table over price and memory, and a Markov chain."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.payoffs.automaton import Automaton
from motbounds.solution.kernels.base import balanced, merged
from motbounds.solution.legs.base import Arrays, Branches, nested, unnested
from motbounds.solution.legs.chain import Chain, Link
from motbounds.solution.legs.deltas import DeltaTable
from motbounds.spec.joint import LatticeHedge
from motbounds.stored import from_json, to_json

_ON_ATOM = 1e-9
_CHUNK = 20_000


@dataclass(frozen=True)
class LatticeLeg:
    """`shown` has the static part. `tables[t][state]` and `chain` are in first-date terms, and the tables are those
    of the superhedge of `sign` times the payoff. `variance` has each step's range, if it is limited.
    """

    kind: ClassVar[str] = "lattice"

    shown: LatticeHedge
    automaton: Automaton
    tables: list[list[DeltaTable]]
    sign: float
    early_delta: Floats  # Added to each step's delta. It stands for a forward that matures on a free first date.
    variance: Floats
    chain: Chain

    @cached_property
    def domain(self) -> Floats:
        return np.array(self.shown.domain)[:, None]

    @cached_property
    def growth(self) -> Floats:
        return np.array(self.shown.forwards) / self.shown.forwards[0]

    @property
    def has_exercise(self) -> bool:
        return any(map(self.automaton.has_choice, range(len(self.growth))))

    def hedge(self) -> LatticeHedge:
        return self.shown

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """Paths [count, dates], and each one's date of exercise, or -1."""
        paths, exercise = self.chain.draw(count, rng)
        return np.clip(paths * self.growth, *self.domain[:, 0].T), exercise

    def start(self, count: int, rng: np.random.Generator) -> Floats:
        link, landings = next(self.chain.walk(count, rng))
        return link.prices[landings, None]

    def branches(self, past: Floats) -> Branches:
        date, x = past.shape[1], past[..., 0] / self.growth[: past.shape[1]]
        nearest, targets, weights = self.chain.after(x)
        # From between nodes, the move that stays put follows the price, and the others are balanced about it.
        is_level = np.abs(targets - nearest[:, None]) <= 1e-12 * np.abs(targets)
        targets = np.where(is_level & (not self.shown.on_atoms[date]), x[:, -1:], targets)
        targets, weights = balanced(x[:, -1], *merged(targets, weights))
        return Branches(np.ones((len(x), 1)), self.growth[date] * targets[:, None, None], weights[:, None, None])

    def pays(self, paths: Floats, exercise: Ints | None = None) -> Floats:
        return self.follow(paths, exercise)[0]

    def deltas(self, paths: Floats) -> Floats:
        return self.follow(paths)[1]

    def follow(self, paths: Floats, exercise: Ints | None = None) -> tuple[Floats, Floats, Floats]:
        """What the hedge pays on paths [n, dates, 1], and its deltas and gammas [n, dates - 1]."""
        exercise = np.full(len(paths), -1) if exercise is None else exercise
        parts = [
            self._follow(paths[at : at + _CHUNK, :, 0], exercise[at : at + _CHUNK])
            for at in range(0, len(paths), _CHUNK)
        ]
        pays, deltas, gammas = (np.concatenate(own) for own in zip(*parts, strict=True))
        return pays, deltas, gammas

    def _follow(self, prices: Floats, exercise: Ints) -> tuple[Floats, Floats, Floats]:
        prices = np.asfortranarray(prices)
        x, held = prices / self.growth, np.zeros((2, prices.shape[1] - 1, len(prices)))
        quantities = np.array([each.quantity for each in self.shown.information_positions or ()])
        pays = np.zeros(len(prices))
        for date, (states, registers, cash) in enumerate(self.automaton.run(prices, exercise)):
            pays += self._static(date, prices[:, date]) + quantities @ cash[1:]
            for state, table in enumerate(self.tables[date] if date < len(self.tables) else ()):
                rows = np.flatnonzero(states == state)
                held[:, date, rows] = table(registers[:, rows], x[rows, date])
        deltas, gammas = held[0].T + self.early_delta, held[1].T
        gains = (deltas * np.diff(x, axis=1)).sum(axis=1)
        if len(self.variance):
            levels = np.where(gammas > 0, self.variance[:, 1], self.variance[:, 0])
            gains += (gammas * ((x[:, 1:] / x[:, :-1] - 1) ** 2 - levels)).sum(axis=1)
        return pays + self.sign * gains, self.sign * deltas / self.growth[:-1] + 0.0, self.sign * gammas + 0.0

    @cached_property
    def _statics(self) -> list[tuple[Floats, Floats]]:
        return [(np.array(line.knots), np.array(line.values)) for line in self.shown.static]

    def _static(self, date: int, prices: Floats) -> Floats:
        knots, values = self._statics[date]
        if self.shown.on_atoms[date]:
            nearest = knots[np.searchsorted((knots[:-1] + knots[1:]) / 2, prices)]
            for price in prices[np.abs(prices - nearest) > _ON_ATOM * np.abs(knots).max()][:1]:
                detail = (
                    f"s{date + 1} = {price:.10g} is not an atom of its marginal, and the hedge is known on atoms alone."
                )
                raise MotboundsError("invalid_request", f"{detail} Give prices from the marginals' points.", "/paths")
        return np.interp(prices, knots, values)

    def table_arrays(self) -> Arrays:
        """The deltas as they are downloaded, with the machine that says which table to read."""
        tables = {
            f"{date}.{state}": vars(own) for date, each in enumerate(self.tables) for state, own in enumerate(each)
        }
        arrays = {f"table.{place}.{name}": array for place, own in tables.items() for name, array in own.items()}
        about = {"sign": np.array(self.sign), "early_delta": self.early_delta, "variance": self.variance}
        return {"automaton": to_json(self.automaton.dates), "growth": self.growth, **about, **arrays}

    def arrays(self) -> Arrays:
        links = [{field.name: getattr(link, field.name) for field in fields(Link)} for link in self.chain.links]
        return {"shown": to_json(self.shown.model_dump()), **self.table_arrays(), **nested("link", links)}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "LatticeLeg":
        def states(date: Any) -> list[DeltaTable]:
            return [DeltaTable(**own) for own in unnested("state", {f"state.{key}": a for key, a in date.items()})]

        return cls(
            LatticeHedge(**from_json(arrays["shown"])),
            Automaton.from_lists(from_json(arrays["automaton"])),
            [states(date) for date in unnested("table", arrays)],
            float(arrays["sign"]),
            arrays["early_delta"],
            arrays["variance"],
            Chain([Link(**own) for own in unnested("link", arrays)]),
        )
