"""Both methods on a tree of atoms, where every path can be listed and every hedge is checked on all of them."""

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.joint.pieces.atoms import AtomPiece
from motbounds.joint.problem import JointProblem
from motbounds.joint.solvers.found import Found, Solved
from motbounds.joint.solvers.program import TreeHedge, maximise
from motbounds.joint.solvers.tree_game import TreeGame
from motbounds.joint.tree import Tree
from motbounds.solvers.clock import Clock
from motbounds.solvers.polish import AIM, FLOOR, NO_WIDTH, SIGNS
from motbounds.spec import SideName
from motbounds.spec.solver import Solver

_ROUND = 100
_MOST_ROUNDS = 60
_ROUGH_ROUNDS = 2


def solve(problem: JointProblem, sides: list[SideName], settings: Solver, device: torch.device, clock: Clock) -> Solved:
    tree, method = Tree.of(problem), settings.method
    games = {side: TreeGame(tree, sign * tree.payoff, device) for side, sign in SIGNS.items()}
    found: dict[SideName, Found] = {}
    hedges: dict[SideName, TreeHedge] = {}
    for done, side in enumerate(sides):
        clock.advance(0.5 * done / len(sides), f"solving the program for the {side} side")
        payoff, left = SIGNS[side] * tree.payoff, settings.time_limit - clock.seconds
        solved = maximise(tree, payoff, left if method == "lp" else 0.7 * left / (len(sides) - done))
        hedges[side] = solved[1] if solved else TreeHedge.cash(tree, payoff)
        if method == "lp":
            # A program that ran out of time leaves no plan, so the untrained one stands in, as not converged.
            plan = solved[0] if solved else games[side].plan()
            found[side] = _found(tree, side, float(np.sum(plan * payoff)), plan, hedges[side])

    def scale() -> float:
        width = sum(SIGNS[side] * found[side].value if side in found else games[side].value() for side in SIGNS)
        if len(hedges) == len(SIGNS):
            width = min(width, sum(hedge.cost for hedge in hedges.values()))
        return width if width > 100 * NO_WIDTH * problem.size else FLOOR * problem.size

    for side in SIGNS.keys() - found.keys():
        games[side].train(_ROUGH_ROUNDS * _ROUND, clock.hurry)
    pending = [side for side in sides if side not in found]
    for done in range(_MOST_ROUNDS):
        for side in pending:
            clock.advance(1 - 0.5 * 0.9**done, "training")
            games[side].train(_ROUND, clock.hurry)
            hedges[side] = min(hedges[side], games[side].hedge(), key=lambda hedge: hedge.cost)
            found[side] = _found(tree, side, games[side].value(), games[side].plan(), hedges[side])
        pending = [side for side in pending if found[side].distance(scale()) > AIM * settings.tolerance]
        if not pending or clock.hurry():
            break
    return found, scale()


def _found(tree: Tree, side: SideName, value: float, plan: Floats, hedge: TreeHedge) -> Found:
    problem, sign = tree.problem, SIGNS[side]
    errors = tree.call_errors(plan)
    per_forward = problem.forwards[0] / problem.spread[0]
    piece = AtomPiece(
        atoms=tree.atoms,
        static=[sign * static for static in hedge.static],
        delta=[sign * delta * per_forward for delta in hedge.delta],
        plan=plan,
        forwards=problem.forwards,
    )
    miss = max(float((errors / problem.call_scale).max()), tree.misplaced(plan), tree.drift(plan))
    return Found(sign * value, sign * hedge.cost, float(np.sum(plan * tree.payoff)), float(errors.max()), miss, piece)
