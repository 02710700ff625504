"""The linear program on a tree of atoms, and the superhedge that its multipliers make."""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import OptimizeResult, linprog

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.solvers.tree.tree import Tree


@dataclass(frozen=True)
class TreeHedge:
    """A superhedge, checked on every path. `delta[t]` is [paths up to t, assets], against standard moves.

    It holds `quantities` of the quoted payoffs, at `prices` that are each one's ask if it is bought, and else its bid.
    """

    static: list[Floats]
    delta: list[Floats]
    cost: float
    quantities: Floats
    prices: Floats

    @classmethod
    def lifted(
        cls, tree: Tree, payoff: Floats, potentials: list[Floats], delta: list[Floats], quantities: Floats | None = None
    ) -> "TreeHedge":
        """Any `potentials`, one for each group of each condition, with the cash that makes them a superhedge."""
        bids, asks, _ = tree.quoted
        quantities = np.zeros(len(bids)) if quantities is None else quantities
        prices = np.select([quantities > 0, quantities < 0], [asks, bids], 0.0)
        payoff = payoff - np.tensordot(quantities, tree.information, 1)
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
        return cls(static, delta, cost + float(quantities @ prices), quantities, prices)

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
    program = _Program(tree, time.monotonic() + seconds)
    found = program.solve(payoff / tree.problem.size, len(tree.information))
    if found.status == 1:
        return None
    if found.status:
        raise (found.status == 2 and program.contradiction()) or _no_plan(tree, found.status == 2)
    unit, blocks = tree.problem.size, program.blocks
    parts = np.split(-unit * found.eqlin.marginals, np.cumsum([block.shape[0] for block in blocks])[:-1])
    count = len(tree.conditions)
    delta = [part.reshape(-1, tree.problem.shape[1]) for part in parts[count:]] or _no_delta(tree)
    held = np.maximum(-unit * found.ineqlin.marginals, 0.0) * program.scales
    quantities = np.bincount(program.entries, held, len(tree.information)).astype(float)
    plan = np.maximum(found.x, 0.0).reshape(tree.shape)
    return plan / plan.sum(), TreeHedge.lifted(tree, payoff, parts[:count], delta, quantities)


class _Program:
    """Each bid and ask is a row: the price of `entries[row]`, less that quote, times `scales[row]`, is at most 0."""

    def __init__(self, tree: Tree, deadline: float) -> None:
        self._tree, self._deadline, self.blocks = tree, deadline, _blocks(tree)
        self._matrix = sparse.vstack(self.blocks, format="csc")
        masses = np.concatenate([condition.masses for condition in tree.conditions])
        # HiGHS's tolerances are absolute, so masses and prices are brought well above them.
        self._rhs = np.pad(10.0 * max(tree.shape) * masses, (0, self._matrix.shape[0] - len(masses)))
        bids, asks, sizes = tree.quoted
        quotes = np.stack([bids, asks], axis=1)
        self.entries, is_ask = np.nonzero(np.isfinite(quotes))
        self.scales = (2 * is_ask - 1) / sizes[self.entries]
        values = tree.information.reshape(len(bids), self._matrix.shape[1])[self.entries]
        self._rows = self.scales[:, None] * (values - quotes[self.entries, is_ask, None])

    def solve(self, payoff: Floats, entries: int) -> OptimizeResult:
        """Maximises, given the first so many entries of the information."""
        rows, costs = self._rows[self.entries < entries], payoff.mean() - payoff.ravel()
        # With tiny masses either algorithm can break down or wrongly find no plan, so a failure gets a second opinion.
        for method in ("highs-ipm", "highs-ds"):
            options = {"time_limit": max(self._deadline - time.monotonic(), 1e-3), "presolve": False}
            found = linprog(costs, rows, np.zeros(len(rows)), self._matrix, self._rhs, method=method, options=options)
            if found.status <= 1:
                break
        return found

    def contradiction(self) -> MotboundsError | None:
        """The first entry whose spread lies outside the prices that the marginals and the entries before it allow."""
        tree, today = self._tree, self._tree.problem.discount_factor
        for index, (entry, values) in enumerate(
            zip(tree.problem.constraints.information, tree.information, strict=True)
        ):
            ends = [self.solve(sign * values / tree.quoted[2][index], index) for sign in (-1, 1)]
            if any(end.status for end in ends):
                return None
            low, high = (float(end.x @ values.ravel() / end.x.sum()) for end in ends)
            if entry.ask < low or entry.bid > high:
                return MotboundsError(
                    "arbitrage",
                    f"No model meets {entry.pointer[1:]}: the marginals{' and the entries before it' * (index > 0)} "
                    f"hold its price between {today * low:.8g} and {today * high:.8g}. Check its payoff, bid and ask.",
                    entry.pointer,
                )
        return None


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
