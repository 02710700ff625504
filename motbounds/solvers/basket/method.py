"""Both sides of a one-date problem: each is opened, and then improved until its hedge and model agree."""

import numpy as np

from motbounds.errors import MotboundsError
from motbounds.solution.legs.basket import BasketLeg
from motbounds.solution.verdict import AIM, SIGNS, Bound, Solved, TailCheck, scale_of
from motbounds.solvers.basket.deadline import Deadline
from motbounds.solvers.basket.portfolio import positions
from motbounds.solvers.basket.problem import Basket
from motbounds.solvers.basket.proof import finished
from motbounds.solvers.basket.side import Model, Side
from motbounds.solvers.task import Task
from motbounds.spec import SideName

_GRACE = 1.0  # Seconds that the opening may always take, so that even a hasty hedge is the classical one.
_RESOLUTION = 1e-4  # Of the payoff's size. A coupling of finitely many points cannot resolve a narrower interval.
_ROUGH = 0.1  # The share of the width to which a side that was not asked for is found, for the scale.
_TAIL_TIME, _SETTLED = 0.15, 0.15  # For the check of the tails: its share of the time, and of the tolerance.
_ARBITRAGE = 1e-5  # In sizes of the payoff: the least gain that shows one.


def solve(basket: Basket, task: Task) -> Solved:
    clock, tolerance, size = task.clock, task.settings.tolerance, basket.sizes[0]
    has_quotes = any(asset.quotes for asset in basket.assets)
    end = Deadline(clock, clock.limit)
    deadline, opening = end.share(1 - _TAIL_TIME * has_quotes), Deadline(clock, max(0.8 * clock.limit, _GRACE))
    sides = {name: Side(basket.times(sign), task.settings.seed) for name, sign in SIGNS.items()}
    for done, name in enumerate(sorted(sides, key=lambda name: (name not in task.sides, name))):
        clock.advance(0.1 * done, f"opening the {name} side")
        sides[name].open(opening.share(0.6 if not done else 1.0 if name in task.sides else 0.3))

    steps = 0
    while True:
        widest = sum(side.cost for side in sides.values())
        if widest < -_ARBITRAGE * size and basket.information:
            raise _arbitrage(basket, sides)
        reached = min(sum(side.reached(tolerance) for side in sides.values()), widest)
        scale = scale_of(reached, size, _RESOLUTION)
        scale = min(scale, widest) if widest > _RESOLUTION * size else scale
        aims = {name: AIM * tolerance if name in task.sides else max(_ROUGH, tolerance) for name in sides}
        pending = [
            n
            for n, side in sides.items()
            if side.distance(side.best(scale, tolerance), scale) > aims[n] and not side.is_spent
        ]
        if not set(pending) & set(task.sides) or deadline.is_past():
            break
        # Until models have shown some width, the hedges' is the better guide.
        guide = scale if reached > _RESOLUTION * size else max(scale, min(widest, size))
        for done, name in enumerate(pending):
            steps += 1
            clock.advance(0.9 - 0.7 * 0.85**steps, f"improving the {name} side")
            floor = sides[name].cost - sum(side.cost for side in sides.values()) - 2 * _ARBITRAGE * size
            share = 1 / (len(pending) - done) if name in task.sides else 0.2
            sides[name].step(aims[name] * guide, floor, deadline.share(share))

    bounds = {}
    for done, name in enumerate(task.sides):
        clock.advance(0.9, "checking the tails" if has_quotes else "writing out the hedges")
        own = Deadline(clock, max(clock.limit, _GRACE)).share(1 / (len(task.sides) - done))
        tails = _tails(sides[name], name, _SETTLED * tolerance * scale, own) if has_quotes else None
        bounds[name] = _bound(sides[name], name, sides[name].best(scale, tolerance), tails)
    return Solved(bounds, scale)


def _tails(side: Side, name: SideName, allowed: float, deadline: Deadline) -> TailCheck:
    if (wider := side.on_wider_domain(allowed, deadline)) is None:
        return TailCheck("unchecked")
    values = [SIGNS[name] * side.cost, SIGNS[name] * wider]
    return TailCheck("settled" if wider <= side.cost + allowed else "domain_dependent", values)


def _bound(side: Side, name: SideName, model: Model, tails: TailCheck | None) -> Bound:
    basket, sign = side.basket, SIGNS[name]
    hedge, stated = finished(basket, side.hedge), side.basket.stated
    points, masses = model.coupling.points, model.coupling.masses
    price = float(stated.refuse_faults(points[:, None]) @ masses)
    leg = BasketLeg(
        domain=basket.domain[None],
        knots=list(hedge.knots),
        values=[sign * own for own in hedge.values],
        cash=sign * hedge.cash,
        on_atoms=[hedge.on_atoms and asset.atoms is not None for asset in basket.assets],
        positions=positions(basket, hedge, sign),
        information=[each.payoff for each in stated.constraints.information],
        points=points,
        masses=masses,
    )
    cost = sign * basket.cost(hedge)
    return Bound(price, cost, price, model.error, model.miss, leg, unsettled=model.unsettled, tails=tails)


def _arbitrage(basket: Basket, sides: dict[SideName, Side]) -> MotboundsError:
    """The two hedges together never pay less than nothing, and cost less than nothing."""
    held = np.abs(sum(side.hedge.holdings for side in sides.values())) * basket.sizes[1:]
    entries = basket.stated.constraints.information
    pointer = entries[int(held.argmax())].pointer
    others = [each.pointer[1:] for each, own in zip(entries, held, strict=True) if own > 1e-6 * held.max()]
    others.remove(pointer[1:])
    beside = f", together with {', '.join(others)}" if others else ""
    return MotboundsError(
        "arbitrage",
        f"No dependence between the assets gives {pointer[1:]} a price within its bid and ask{beside}. "
        "Check that they are today's prices in the payoff's units, widen them, or remove the entry.",
        pointer,
    )
