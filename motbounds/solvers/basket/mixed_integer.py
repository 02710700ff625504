"""The worst shortfall of a hedge against any piecewise-linear payoff, by a mixed-integer program."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import highspy
import numpy as np

from motbounds.arrays import Floats, Ints
from motbounds.payoffs.piecewise import TESTS, Node
from motbounds.solvers.basket.assets import kinks_of
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.highs import Program
from motbounds.solvers.basket.problem import Basket, Hedge

_MARGIN = 1e-6  # In sizes of the payoff: ten times the tolerances within which HiGHS bounds a branch.
_TIE = 1e-10  # A test may go either way within this share of its sides' range, which holds every tie.


class _Linear(NamedTuple):
    columns: Ints
    weights: Floats
    shift: float = 0.0


def _total(terms: Sequence[tuple[float, _Linear]], shift: float = 0.0) -> _Linear:
    return _Linear(
        np.concatenate([np.zeros(0, int), *(term.columns for _, term in terms)]),
        np.concatenate([np.zeros(0), *(weight * term.weights for weight, term in terms)]),
        shift + sum(weight * term.shift for weight, term in terms),
    )


class WorstPath:
    """Each price is an average of knots. Whole variables choose among the convex stretches of its position."""

    def __init__(self, basket: Basket, hedge: Hedge) -> None:
        self._basket, self._program, owed = basket, Program(), basket.owed(hedge)
        self._ranges = owed.ranges(basket.domain)
        self._known: dict[tuple[Node, float], _Linear] = {}
        self._knots: list[Floats] = []
        self._shares: list[tuple[Ints, Ints]] = []  # For each asset, columns and the knot of each.
        statics = []
        for index, (asset, knots) in enumerate(zip(basket.assets, hedge.knots, strict=True)):
            if asset.atoms is not None:
                knots, runs = asset.atoms, [np.array([at]) for at in range(len(asset.atoms))]
            else:
                bends = kinks_of(knots, hedge.static(index, knots))[1]
                is_break = bends < -1e-12 * basket.sizes[0] / asset.unit
                runs = [np.arange(a, b + 1) for a, b in pairwise([0, *1 + np.flatnonzero(is_break), len(knots) - 1])]
            at = np.concatenate(runs)
            columns, rows = self._program.columns(len(at), high=1.0), self._program.rows(len(runs), 0.0, 0.0)
            self._program.put(np.repeat(rows, list(map(len, runs))), columns, 1.0)
            # Each says whether the price is in its stretch or a later one, so that a branch halves the range.
            passed = self._program.columns(len(runs), low=np.eye(1, len(runs))[0], high=1.0, whole=True)
            self._program.put(rows, passed, -1.0)
            self._program.put(rows[:-1], passed[1:], 1.0)
            self._knots.append(knots)
            self._shares.append((columns, at))
            statics.append((-1.0, _Linear(columns, hedge.static(index, knots[at]))))
        self._shortfall = _total([(1.0, self._under(owed, 1.0)), *statics])

    def solve(self, gap: float, enough: float, deadline: Deadline) -> tuple[float, Floats]:
        """A proved bound, infinite if there is none yet, and points [n, assets] that fall short.

        It stops when the bound is within `gap` of a point, or a point falls short by `enough`.
        """
        program, size, (columns, weights, shift) = self._program, self._basket.sizes[0], self._shortfall
        program.load(
            mip_rel_gap=0.0,
            mip_abs_gap=gap / size,
            mip_feasibility_tolerance=1e-7,
            mip_improving_solution_save=True,
            objective_target=(enough - shift) / size,
            mip_heuristic_run_feasibility_jump=False,
            mip_heuristic_run_rins=False,
            mip_heuristic_run_rens=False,
            mip_heuristic_run_root_reduced_cost=False,
            mip_allow_restart=False,
            mip_pscost_minreliable=0,
        )
        program.set_gains(np.arange(program.width), np.bincount(columns, weights / size, program.width).astype(float))
        program.run(deadline)
        status = highspy.HighsModelStatus
        is_sound = program.highs.getModelStatus() in (status.kOptimal, status.kTimeLimit, status.kObjectiveTarget)
        bound = program.highs.getInfo().mip_dual_bound
        found = [np.array(each.col_value) for each in program.highs.getSavedMipSolutions()]
        points = np.zeros((len(found), len(self._knots)))
        for index, (knots, (own, at)) in enumerate(zip(self._knots, self._shares, strict=True)):
            is_atom = self._basket.assets[index].atoms is not None
            points[:, index] = [knots[x[own].argmax()] if is_atom else x[own] @ knots[at] for x in found]
        proved = shift + size * (bound + _MARGIN) if is_sound and np.isfinite(bound) else np.inf
        return proved, points.clip(*self._basket.domain.T)

    def _one_of(self, count: int) -> Ints:
        columns = self._program.columns(count, high=1.0, whole=True)
        self._program.put(self._program.rows(1, 1.0, 1.0), columns, 1.0)
        return columns

    def _require(self, value: _Linear, span: float, switch: int | None = None) -> None:
        """That `value` is not negative, if the whole variable `switch` is 1. It is never below -`span`."""
        if switch is not None:
            value = _total([(1.0, value), (-span, _Linear(np.array([switch]), np.ones(1)))], span)
        unit = min(span, self._basket.sizes[0]) or 1.0
        self._program.put(self._program.rows(1, -value.shift / unit, np.inf), value.columns, value.weights / unit)

    def _ends(self, node: Node, sign: float) -> list[float]:
        return sorted(sign * end for end in self._ranges[node])

    def _under(self, node: Node, sign: float) -> _Linear:
        """A form that can reach `sign` * `node`, and no more."""
        if (node, sign) not in self._known:
            self._known[node, sign] = self._build(node, sign)
        return self._known[node, sign]

    def _build(self, node: Node, sign: float) -> _Linear:
        if node.op == "price":
            columns, at = self._shares[int(node.number)]
            return _Linear(columns, sign * self._knots[int(node.number)][at])
        if node.op == "sum":
            return _total([(abs(w), self._under(arg, sign * np.sign(w))) for w, arg in node.terms], sign * node.number)
        if node.op in TESTS:
            return _Linear(self._outcomes(node)[:1], np.array([sign]))
        low, high = self._ends(node, sign)
        unit = min(high - low, self._basket.sizes[0]) or 1.0
        value = _Linear(self._program.columns(1, 0.0, low / unit, high / unit), np.array([unit]))
        args = node.args[node.op == "where" :]
        if node.op == "where":
            switches = self._outcomes(node.args[0]).tolist()
        else:
            switches = self._one_of(len(args)).tolist() if sign > 0 else [None] * len(args)
        for arg, switch in zip(args, switches, strict=True):
            span = max(high - self._ends(arg, sign)[0], 0.0)
            self._require(_total([(1.0, self._under(arg, sign)), (-1.0, value)]), span, switch)
        return value

    def _outcomes(self, test: Node) -> Ints:
        """Whole variables for passing and for failing."""
        if (test, 0.0) not in self._known:
            switches = self._one_of(2)
            tie = 2 * test.number + _TIE * min(np.abs(self._ranges[side]).max() for side in test.args)
            for switch, (more, less) in zip(switches, (test.args, test.args[::-1]), strict=True):
                lead = _total([(1.0, self._under(more, 1.0)), (1.0, self._under(less, -1.0))], tie)
                self._require(lead, max(self._ranges[less][1] - self._ranges[more][0], 0.0), switch)
            self._known[test, 0.0] = _Linear(switches, np.ones(2))
        return self._known[test, 0.0].columns
