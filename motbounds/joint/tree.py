"""Every path through the atoms of a problem that has finitely many."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.joint.build import Date
from motbounds.joint.laws import Cloud
from motbounds.joint.problem import JointProblem
from motbounds.marginals import Atoms

MOST_PATHS = 300_000
MOST_CONDITIONS = 12_000


def _counts(problem: JointProblem) -> list[int] | None:
    counts = []
    for date in problem.dates:
        own = [len(law.points) for law in date.law.assets if isinstance(law, Atoms)]
        if len(own) < len(date.assets) or not (isinstance(date.law, Cloud) or date.is_separate):
            return None
        counts.append(len(date.law.points) if isinstance(date.law, Cloud) else math.prod(own))
    return counts


def why_no_tree(problem: JointProblem) -> tuple[str, str] | None:
    """An error's code and its cause if the paths cannot be listed, and None if they can."""
    counts = _counts(problem)
    if counts is None:
        return "invalid_request", "needs discrete marginals here, since the payoff does not split into two-date legs"
    pasts = sum(math.prod(counts[:date]) for date in range(1, len(counts))) * problem.martingale
    given = sum(count for count, date in zip(counts, problem.dates, strict=True) if not date.is_free)
    for count, most, what in (
        (math.prod(counts), MOST_PATHS, "paths"),
        (pasts * problem.shape[1] + given, MOST_CONDITIONS, "conditions"),
    ):
        if count > most:
            shown = f"{count:,}" if count < 10**12 else f"about 1e{len(str(count)) - 1}"
            return "too_large", f"would need {shown} {what}, and takes at most {most:,}"
    return None


@dataclass(frozen=True)
class Condition:
    """Atom a of `date` belongs to group `groups[a]`, and the groups must have these `masses`."""

    date: int
    groups: Ints
    masses: Floats


@dataclass(frozen=True)
class Tree:
    """Arrays over paths have an axis for each date's `atoms` [n, assets]. `independent` is one law for each."""

    problem: JointProblem
    atoms: list[Floats]
    independent: list[Floats]
    conditions: list[Condition]

    @classmethod
    def of(cls, problem: JointProblem) -> "Tree":
        atoms, masses, conditions = zip(*map(_atoms, problem.dates, range(len(problem.dates))), strict=True)
        return cls(problem, list(atoms), list(masses), [condition for own in conditions for condition in own])

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.atoms))

    @cached_property
    def payoff(self) -> Floats:
        index = np.indices(self.shape).reshape(len(self.shape), -1)
        values = [
            self.problem.refuse_faults(np.stack([own[at] for own, at in zip(self.atoms, part, strict=True)], axis=1))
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
        if date.is_free:
            return points, masses, [Condition(index, at, law.masses) for law, at in zip(laws, groups, strict=True)]
    return points, masses, [Condition(index, np.arange(len(points)), masses)]
