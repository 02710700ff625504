"""The linear program on a tree of atoms, and the superhedge that its multipliers make."""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.solvers.tree.tree import Tree


@dataclass(frozen=True)
class TreeHedge:
    """A superhedge, checked on every path. `delta[t]` is [paths up to t, assets], against standard moves."""

    static: list[Floats]
    delta: list[Floats]
    cost: float

    @classmethod
    def lifted(cls, tree: Tree, payoff: Floats, potentials: list[Floats], delta: list[Floats]) -> "TreeHedge":
        """Any `potentials`, one for each group of each condition, with the cash that makes them a superhedge."""
        static = [np.zeros(count) for count in tree.shape]
        for condition, potential in zip(tree.conditions, potentials, strict=True):
            static[condition.date] += potential[condition.groups]
        pays = static[0]
        for date in range(1, len(static)):
            held = delta[date - 1].reshape(-1, tree.shape[date - 1], tree.problem.shape[1])
            gains = np.einsum("pxi,xyi->pxy", held, tree.moves(date - 1))
            pays = pays[..., None] + static[date] + gains.reshape(tree.shape[: date + 1])
        rounding = 1e-13 * float(np.abs(pays).max() + np.abs(payoff).max())
        short = (payoff - pays).reshape(tree.shape[0], -1).max(axis=1) + rounding
        static[0] += short.max() if tree.problem.dates[0].has_free_dependence else short
        cost = sum(float(own @ masses) for own, masses in zip(static, tree.independent, strict=True))
        return cls(static, delta, cost)

    @classmethod
    def cash(cls, tree: Tree, payoff: Floats) -> "TreeHedge":
        """The hedge that needs no solve."""
        return cls.lifted(tree, payoff, [0 * condition.masses for condition in tree.conditions], _no_delta(tree))


def _no_delta(tree: Tree) -> list[Floats]:
    return [np.zeros((math.prod(tree.shape[:date]), tree.problem.shape[1])) for date in range(1, len(tree.shape))]


def maximise(tree: Tree, payoff: Floats, seconds: float) -> tuple[Floats, TreeHedge] | None:
    """The plan with the highest price and its hedge, or None if time ran out."""
    if seconds <= 0:
        return None
    blocks = _blocks(tree)
    rhs = np.zeros(sum(block.shape[0] for block in blocks))
    masses = np.concatenate([condition.masses for condition in tree.conditions])
    # HiGHS's tolerances are absolute, so masses and prices are brought well above them.
    total, unit = 10.0 * max(tree.shape), tree.problem.size
    rhs[: len(masses)] = total * masses
    matrix, deadline = sparse.vstack(blocks, format="csc"), time.monotonic() + seconds
    # With tiny masses either algorithm can break down or wrongly find no plan, so a failure gets a second opinion.
    for method in ("highs-ipm", "highs-ds"):
        options = {"time_limit": max(deadline - time.monotonic(), 1e-3), "presolve": False}
        found = linprog(-(payoff.ravel() - payoff.mean()) / unit, A_eq=matrix, b_eq=rhs, method=method, options=options)
        if found.status <= 1:
            break
    if found.status == 1:
        return None
    if found.status:
        raise _no_plan(tree, found.status == 2)
    parts = np.split(-unit * found.eqlin.marginals, np.cumsum([block.shape[0] for block in blocks])[:-1])
    count = len(tree.conditions)
    delta = [part.reshape(-1, tree.problem.shape[1]) for part in parts[count:]] or _no_delta(tree)
    plan = np.maximum(found.x, 0.0).reshape(tree.shape)
    return plan / plan.sum(), TreeHedge.lifted(tree, payoff, parts[:count], delta)


def _blocks(tree: Tree) -> list[sparse.coo_array]:
    """A block of rows for each marginal condition, and then for each step's martingale conditions."""
    count, assets = math.prod(tree.shape), tree.problem.shape[1]
    path, at = np.arange(count), np.indices(tree.shape).reshape(len(tree.shape), -1)
    blocks = [
        sparse.coo_array((np.ones(count), (c.groups[at[c.date]], path)), shape=(len(c.masses), count))
        for c in tree.conditions
    ]
    for date in range(len(tree.shape) - 1 if tree.problem.martingale else 0):
        pasts = math.prod(tree.shape[: date + 1])
        rows = (path // (count // pasts))[:, None] * assets + np.arange(assets)
        moves = tree.moves(date)[at[date], at[date + 1]].ravel()
        blocks.append(sparse.coo_array((moves, (rows.ravel(), path.repeat(assets))), shape=(pasts * assets, count)))
    return blocks


def _no_plan(tree: Tree, is_infeasible: bool) -> MotboundsError:
    if is_infeasible and not all(date.is_separate for date in tree.problem.dates):
        return MotboundsError(
            "not_convex_order",
            "Each asset's laws are in convex order, but the linear program finds no martingale between the joint "
            "laws. Raw samples of several assets seldom have one. Widen the later dates, or use per_asset to leave "
            "the dependence free.",
            "/marginals",
        )
    return MotboundsError(
        "solver_failed", "The linear program broke down. Merge atoms that nearly coincide or have almost no weight."
    )
