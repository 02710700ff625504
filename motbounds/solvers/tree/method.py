"""Both methods on a tree of atoms, where every path can be listed and every hedge is checked on all of them."""

import numpy as np

from motbounds.arrays import Floats
from motbounds.solution.legs.atoms import AtomLeg
from motbounds.solution.verdict import AIM, SIGNS, Bound, Solved, scale_of
from motbounds.solvers import device as devices
from motbounds.solvers.task import Task
from motbounds.solvers.tree.game import TreeGame
from motbounds.solvers.tree.program import TreeHedge, maximise
from motbounds.solvers.tree.tree import Tree
from motbounds.spec import SideName

_ROUND = 100  # Steps between checks of the gap: a prompt stop against the cost of checking.
_MOST_ROUNDS = 60  # A gap still open by then closes too slowly to wait for.
_ROUGH_ROUNDS = 2  # Enough to know the width roughly, which is all that a side not asked for must give.
_PROGRAM_TIME = 0.7  # The share of the time left that the hedges' programs may take. Training needs the rest.
_RESOLUTION = 1e-4  # Of the payoff's size. A rough side cannot resolve a narrower interval.


def solve(tree: Tree, task: Task) -> Solved:
    sides, settings, clock, method = task.sides, task.settings, task.clock, task.settings.method
    with devices.repeatable(devices.for_method(task.device, method)) as device:
        games = {side: TreeGame(tree, sign * tree.payoff, device) for side, sign in SIGNS.items()}
        found: dict[SideName, Bound] = {}
        hedges: dict[SideName, TreeHedge] = {}
        for done, side in enumerate(sides):
            clock.advance(0.5 * done / len(sides), f"solving the program for the {side} side")
            payoff, left = SIGNS[side] * tree.payoff, settings.time_limit - clock.seconds
            solved = maximise(tree, payoff, left if method == "lp" else _PROGRAM_TIME * left / (len(sides) - done))
            hedges[side] = solved[1] if solved else TreeHedge.cash(tree, payoff)
            if method == "lp":
                # A program that ran out of time leaves no plan, so the untrained one stands in, as not converged.
                plan = solved[0] if solved else games[side].plan()
                found[side] = _bound(tree, side, float(np.sum(plan * payoff)), plan, hedges[side])

        def scale() -> float:
            width = sum(SIGNS[side] * found[side].value if side in found else games[side].value() for side in SIGNS)
            if len(hedges) == len(SIGNS):
                width = min(width, sum(hedge.cost for hedge in hedges.values()))
            return scale_of(width, tree.problem.size, _RESOLUTION)

        for side in SIGNS.keys() - found.keys():
            games[side].train(_ROUGH_ROUNDS * _ROUND, clock.past_deadline)
        pending = [side for side in sides if side not in found]
        for done in range(_MOST_ROUNDS):
            for side in pending:
                clock.advance(1 - 0.5 * 0.9**done, "training")
                games[side].train(_ROUND, clock.past_deadline)
                hedges[side] = min(hedges[side], games[side].hedge(), key=lambda hedge: hedge.cost)
                found[side] = _bound(tree, side, games[side].value(), games[side].plan(), hedges[side])
            pending = [side for side in pending if found[side].distance(scale()) > AIM * settings.tolerance]
            if not pending or clock.past_deadline():
                break
        return Solved(found, scale(), str(device))


def _bound(tree: Tree, side: SideName, value: float, plan: Floats, hedge: TreeHedge) -> Bound:
    problem, sign = tree.problem, SIGNS[side]
    errors = tree.call_errors(plan)
    per_forward = problem.forwards[0] / problem.spread[0]
    leg = AtomLeg(
        atoms=tree.atoms,
        static=[sign * static for static in hedge.static],
        delta=[sign * delta * per_forward for delta in hedge.delta],
        plan=plan,
        forwards=problem.forwards,
        positions=np.stack([sign * hedge.quantities, problem.discount_factor * hedge.prices], axis=1),
        information=np.tensordot(sign * hedge.quantities, tree.information, 1) if len(tree.information) else None,
    )
    miss = max(float((errors / problem.call_scale).max()), tree.misplaced(plan), tree.drift(plan), tree.mispriced(plan))
    return Bound(sign * value, sign * hedge.cost, float(np.sum(plan * tree.payoff)), float(errors.max()), miss, leg)
