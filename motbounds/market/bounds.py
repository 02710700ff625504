"""Bounds that assume only the quotes, and the check that they do not rest on where the domain is cut."""

from dataclasses import dataclass, replace

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.extremal import Extremal, FirstDate
from motbounds.kernels.plan import PlanKernel
from motbounds.marginals import Atoms
from motbounds.market.portfolio import trades
from motbounds.market.problem import QuotedProblem
from motbounds.market.program import chances
from motbounds.market.search import Search
from motbounds.solvers.clock import Clock
from motbounds.spec import Side, SideName
from motbounds.spec.result import Tails

_SIGNS: dict[SideName, float] = {"lower": -1.0, "upper": 1.0}
_WIDENINGS = (1.0, 30.0, 900.0, 27_000.0)
# As shares of the tolerance: what each of the hedge's approximations may cost, and what a wider domain may add.
_BUDGET, _SETTLED = 0.06, 0.15
_NO_WIDTH = 1e-4


@dataclass(frozen=True)
class Bound:
    side: Side
    extremal: Extremal
    doubt: str | None


@dataclass(frozen=True)
class _Reach:
    """The side's value on each wider domain that was tried, and which domain to hedge on."""

    values: list[float]
    tails: Tails
    widening: float = 1.0


def solve(
    problem: QuotedProblem, sides: list[SideName], tolerance: float, clock: Clock
) -> tuple[dict[SideName, Bound], float]:
    """Each side's bound, and the undiscounted scale of the tolerance."""
    size = problem.size
    clock.advance(0.05, "solving over the quotes")
    searches = {name: Search(problem, sign, clock.hurry) for name, sign in _SIGNS.items()}
    scale = size
    for _ in range(4):
        for search in searches.values():
            search.settle(_BUDGET * tolerance * scale)
        width = sum(search.program.value for search in searches.values())
        rough, scale = scale, width if width > _NO_WIDTH * size else 0.1 * size
        if scale > 0.7 * rough:
            break

    clock.advance(0.4, "widening the domain")
    reaches = {name: _reach(search, tolerance * scale) for name, search in searches.items()}
    if any(reach.tails != "settled" for reach in reaches.values()):
        # An open side makes the width meaningless, so the other is judged against the payoff's own size.
        for name, reach in reaches.items():
            if reach.tails == "settled" and size < scale:
                reaches[name] = _reach(searches[name], tolerance * size)
        scale = min(scale, size)
    elif (width := sum(reach.values[-1] for reach in reaches.values())) > _NO_WIDTH * size:
        scale = width
    bounds = {}
    for done, name in enumerate(sides):
        clock.advance(0.6 + 0.4 * done / len(sides), f"proving the {name} hedge")
        bounds[name] = _bound(problem, name, searches[name], reaches[name], tolerance, scale, clock)
    return bounds, scale


def _value_on(search: Search, widening: float, allowed: float, earlier: list[float]) -> float | None:
    """None if the time runs out, or a cost grown vast takes the program's precision."""
    try:
        is_solved = search.cut_at(widening) and search.settle(_BUDGET * allowed, min(earlier, default=np.inf))
    except MotboundsError:
        return None
    return search.program.value if is_solved else None


def _reach(search: Search, allowed: float) -> _Reach:
    values: list[float] = []
    for widening in _WIDENINGS:
        if (value := _value_on(search, widening, allowed, values)) is None:
            break
        values.append(value)
        # A cost that grows no faster than the price is safe to try on the widest domain at once.
        if widening == 1.0 and search.cut_at(_WIDENINGS[-1], 2 * _WIDENINGS[-1] * search.largest):
            widest = _value_on(search, _WIDENINGS[-1], allowed, values)
            if widest is not None and widest - value <= _SETTLED * allowed:
                return _Reach([value, widest], "settled")
        gains = np.diff(values)
        if len(gains) > 1 and gains[-1] > max(3 * gains[-2], 100 * allowed):
            break
    gains = np.diff(values)
    if len(values) == len(_WIDENINGS) and gains[-1] <= _SETTLED * allowed:
        first = next(index for index, value in enumerate(values) if values[-1] - value <= _SETTLED * allowed)
        return _Reach(values, "settled", _WIDENINGS[first])
    if not len(gains) or gains[-1] <= _SETTLED * allowed:
        return _Reach(values, "unchecked")
    return _Reach(values, "unbounded" if len(gains) > 1 and gains[-1] > 0.7 * gains[-2] else "domain_dependent")


def _bound(
    problem: QuotedProblem, name: SideName, search: Search, reach: _Reach, tolerance: float, scale: float, clock: Clock
) -> Bound:
    sign, budget = _SIGNS[name], _BUDGET * tolerance * scale
    search.cut_at(reach.widening)
    statics, position = search.hedge(budget)
    position = replace(
        position, first=sign * position.first, second=sign * position.second, delta=sign * position.delta
    )
    held = trades(problem, statics, sign)
    moves, masses = search.program.model
    targets, weights = moves[:, 1:], masses[:, None] * chances(moves)
    today = problem.discount_factor
    value = sign * today * search.program.value + 0.0
    model_price = today * float(np.sum(weights * problem.cost(moves[:, :1], targets)))
    errors = _errors(problem, [Atoms(moves[:, 0], masses), Atoms(targets.ravel(), weights.ravel())])
    gap = float(np.ptp([value, model_price, held.cost])) / (today * scale)

    is_met = all(error <= 0.1 * tolerance * s.at_the_money for error, s in zip(errors, problem.strips, strict=True))
    cause = None
    if gap > tolerance:
        cause = f"value, hedge_cost and model_price differ by {gap:.2g} of the scale"
    elif not is_met:
        cause = "its maps do not meet the marginals closely enough"
    elif any(problem.laws) and reach.tails == "settled":
        coarse = Search(problem.coarser(), sign, clock.hurry)
        coarse.cut_at(reach.widening)
        if not coarse.settle(budget) or coarse.program.value - search.program.value > tolerance * scale:
            cause = "the strikes that stand for the other date's law are too far apart to confirm it"
    side = Side(
        value=value,
        hedge_cost=held.cost,
        model_price=model_price,
        marginal_error=max(error * strip.forward for error, strip in zip(errors, problem.strips, strict=True)),
        guarantee="pathwise",
        converged=cause is None and reach.tails == "settled",
        gap=gap,
        tails=reach.tails,
    )
    kernel, first = _maps(moves, weights, position.y, problem.martingale)
    forwards = [strip.forward for strip in problem.strips]
    extremal = Extremal(position, kernel, first, forwards, today, [False, False], {}, held)
    return Bound(side, extremal, _doubt(name, cause, reach, sign * today, extremal.hedge().domain[1]))


def _errors(problem: QuotedProblem, reached: list[Atoms]) -> list[float]:
    """For each date, the most by which the model's calls leave the quotes, as a share of the forward."""
    errors = []
    for model, strip, law in zip(reached, problem.strips, problem.laws, strict=True):
        strikes, low, high = strip.bands[:3]
        if law is not None:
            strikes = np.union1d(strikes, (strikes[:-1] + strikes[1:]) / 2)
            low = high = law.option(strip.forward * strikes, 1) / strip.forward
        calls = model.option(problem.forward * strikes, 1) / problem.forward
        errors.append(max(np.maximum(low - calls, calls - high).max(), abs(model.mean / problem.forward - 1)))
    return errors


def _maps(moves: Floats, weights: Floats, y: Floats, martingale: bool) -> tuple[PlanKernel, FirstDate]:
    is_used = weights.ravel() > 0
    paths = np.stack([np.repeat(moves[:, 0], 2), moves[:, 1:].ravel()], axis=1)[is_used]
    paths, index = np.unique(paths, axis=0, return_inverse=True)
    mass = np.bincount(index, weights.ravel()[is_used])
    nodes, row = np.unique(paths[:, 0], return_inverse=True)
    totals = np.bincount(row, mass)
    kernel = PlanKernel(
        nodes=nodes,
        starts=np.searchsorted(row, np.arange(len(nodes) + 1)),
        targets=paths[:, 1],
        weights=mass / totals[row],
        drift=(paths[:, 0] == paths[:, 1]).astype(float),
        limits=y[[0, -1]],
        martingale=np.array(martingale),
    )
    return kernel, FirstDate(nodes, np.cumsum(totals) / totals.sum())


def _doubt(name: SideName, cause: str | None, reach: _Reach, today: float, domain: tuple[float, float]) -> str | None:
    within = f"hold only while prices stay within the hedge's domain, {domain[0]:.6g} to {domain[1]:.6g}"
    if reach.tails == "unchecked":
        return (
            f"The {name} side did not converge: it may depend on where the domain is cut, and wider domains could "
            f"not be checked. Its value is not a bound. Its hedge and hedge_cost {within}. To mend this, raise "
            "solver.time_limit if it was reached, or cap the payoff."
        )
    if reach.tails != "settled":
        trend = ", ".join(f"{today * value:.6g}" for value in reach.values)
        fault = "is unbounded by the quotes" if reach.tails == "unbounded" else "has not settled"
        return (
            f"The {name} side {fault}: it depends on where the domain is cut, and reads {trend} as that widens "
            f"{_WIDENINGS[1]:g}-fold at a time. Its value is not a bound. Its hedge and hedge_cost {within}. "
            'To mend this, cap the payoff, or assume tails with constraint "fitted".'
        )
    if cause is None:
        return None
    return (
        f"The {name} side did not converge: {cause}. Its value is not a bound; its hedge_cost is safe, but may be "
        "loose. To mend this, raise solver.time_limit if it was reached, or loosen solver.tolerance."
    )
