"""Every path through the atoms of a problem that has finitely many."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms
from motbounds.laws.joint import Cloud
from motbounds.problem.dates import Date
from motbounds.problem.problem import Problem


@dataclass(frozen=True)
class Condition:
    """Atom a of `date` belongs to group `groups[a]`, and the groups must have these `masses`."""

    date: int
    groups: Ints
    masses: Floats


@dataclass(frozen=True)
class Tree:
    """Arrays over paths have an axis for each date's `atoms` [n, assets]. `independent` is one law for each."""

    problem: Problem
    atoms: list[Floats]
    independent: list[Floats]
    conditions: list[Condition]

    @classmethod
    def of(cls, problem: Problem) -> "Tree":
        atoms, masses, conditions = zip(*map(_atoms, problem.dates, range(len(problem.dates))), strict=True)
        tree = cls(problem, list(atoms), list(masses), [condition for own in conditions for condition in own])
        _ = tree.payoff, tree.information  # Refuses one that is undefined on some path.
        return tree

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.atoms))

    @cached_property
    def payoff(self) -> Floats:
        return self._on_paths(self.problem)

    @cached_property
    def information(self) -> Floats:
        """[entries, *shape]: what each quoted payoff pays."""
        values = np.zeros((len(self.problem.constraints.information), *self.shape))
        for index, entry in enumerate(self.problem.constraints.information):
            try:
                values[index] = self._on_paths(replace(self.problem, payoff=entry.payoff))
            except MotboundsError as error:
                raise error.within(f"In {entry.pointer[1:]}: ", f"{entry.pointer}/payoff") from None
        return values

    @cached_property
    def quoted(self) -> tuple[Floats, Floats, Floats]:
        """For each quoted payoff: its bid, its ask, and a size against which to measure them."""
        entries = self.problem.constraints.information
        sizes = [float(own.std()) or float(np.abs(own).max()) or 1.0 for own in self.information]
        return np.array([each.bid for each in entries]), np.array([each.ask for each in entries]), np.array(sizes)

    def mispriced(self, plan: Floats) -> float:
        """How far a plan prices a quoted payoff outside its spread, in that payoff's sizes."""
        (bids, asks, sizes), prices = self.quoted, np.tensordot(self.information, plan, plan.ndim)
        return float((np.maximum(bids - prices, prices - asks) / sizes).max(initial=0.0))

    def _on_paths(self, problem: Problem) -> Floats:
        index = np.indices(self.shape).reshape(len(self.shape), -1)
        values = [
            problem.refuse_faults(np.stack([own[at] for own, at in zip(self.atoms, part, strict=True)], axis=1))
            for part in np.array_split(index, 1 + index.size * self.problem.shape[1] // 500_000, axis=1)
        ]
        return np.concatenate(values).reshape(self.shape)

    @cached_property
    def standard(self) -> list[Floats]:
        problem = self.problem
        return [(own - c) / s for own, c, s in zip(self.atoms, problem.centre, problem.spread, strict=True)]

    def moves(self, date: int) -> Floats:
        """[atoms at `date`, atoms at the next, assets], in standard units."""
        return self.standard[date + 1] - self.standard[date][:, None]

    def law_at(self, plan: Floats, date: int) -> Floats:
        return plan.sum(axis=tuple(axis for axis in range(plan.ndim) if axis != date))

    def call_errors(self, plan: Floats) -> Floats:
        """[dates, assets]: the largest error that a plan makes in a call on each price."""
        errors = np.zeros(self.problem.shape)
        for date, asset in np.ndindex(*errors.shape):
            reached = Atoms(self.atoms[date][:, asset], self.law_at(plan, date))
            strikes, law = np.unique(self.atoms[date][:, asset]), self.problem.dates[date].law.assets[asset]
            errors[date, asset] = np.abs(reached.option(strikes, 1) - law.option(strikes, 1)).max()
        return errors

    def misplaced(self, plan: Floats) -> float:
        """The most mass that a plan puts on the wrong atoms of one marginal."""
        return max(
            float(np.abs(np.bincount(c.groups, self.law_at(plan, c.date)) - c.masses).sum() / 2)
            for c in self.conditions
        )

    def drift(self, plan: Floats) -> float:
        """The largest mean size of an expected move, in standard units. A martingale has none."""
        drifts = [0.0]
        for date in range(plan.ndim - 1 if self.problem.martingale else 0):
            pairs = plan.reshape(-1, *self.shape[date : date + 2], math.prod(self.shape[date + 2 :])).sum(axis=-1)
            drifts.append(np.abs(np.einsum("pxy,xyi->pxi", pairs, self.moves(date))).sum(axis=(0, 1)).max())
        return float(max(drifts))


def _atoms(date: Date, index: int) -> tuple[Floats, Floats, list[Condition]]:
    if isinstance(date.law, Cloud):
        points, masses = date.law.points, date.law.masses
    else:
        laws = [law for law in date.law.assets if isinstance(law, Atoms)]
        counts = [len(law.points) for law in laws]
        groups = [np.arange(math.prod(counts)) // math.prod(counts[i + 1 :]) % n for i, n in enumerate(counts)]
        points = np.stack([law.points[at] for law, at in zip(laws, groups, strict=True)], axis=1)
        masses = np.prod([law.masses[at] for law, at in zip(laws, groups, strict=True)], axis=0)
        if date.has_free_dependence:
            return points, masses, [Condition(index, at, law.masses) for law, at in zip(laws, groups, strict=True)]
    return points, masses, [Condition(index, np.arange(len(points)), masses)]
