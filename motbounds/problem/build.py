"""A request into a problem, with what the caller should be told of its inputs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms
from motbounds.payoffs.decided import FAR, constant_payoff, decided_value
from motbounds.payoffs.parser import compile_exercise, compile_on
from motbounds.problem.constraints import constraints_of
from motbounds.problem.dates import Date, dates_of
from motbounds.problem.marginals import Marginal
from motbounds.problem.model_paths import Simulation, simulation_of
from motbounds.problem.order import align
from motbounds.problem.problem import Problem
from motbounds.problem.term_sheet import TermSheet, timeline_of
from motbounds.spec import BoundsRequest
from motbounds.spec.joint_marginals import AnyMarginal
from motbounds.spec.marginals import Free
from motbounds.spec.result import Expiry, Repair, ResolvedSchedule
from motbounds.spec.timeline import Timeline
from motbounds.tables import Table

_SAME_DISCOUNT = 1e-4  # A basis point, which is about what put-call parity can resolve.
_LEAST_SCORE = -40.0  # A normal law has mass below zero long before it, or none that a float can hold.


class Notes(NamedTuple):
    repairs: list[Repair]
    expiries: list[Expiry]
    warnings: list[str]
    schedule: ResolvedSchedule | None = None
    simulation: Simulation | None = None


def build_problem(request: BoundsRequest, datasets: Mapping[str, Table]) -> tuple[Problem, Notes]:
    problem, notes = (_of_term_sheet if request.schedule else _of_marginals)(request, datasets)
    marginals = problem.marginals
    warnings = [warning for marginal in marginals for warning in marginal.warnings] + notes.warnings
    for payoff in (request.payoff, *(entry.payoff for entry in request.information)):
        warnings += [] if isinstance(payoff, str) else payoff.warnings()
    repairs = notes.repairs + [repair for marginal in marginals for repair in marginal.repairs]
    expiries = [marginal.expiry for marginal in marginals if marginal.expiry]
    return problem, notes._replace(repairs=repairs, expiries=expiries, warnings=warnings)


def _of_term_sheet(request: BoundsRequest, datasets: Mapping[str, Table]) -> tuple[Problem, Notes]:
    sheet = TermSheet(request, datasets)
    schedule = sheet.resolved(sheet.ahead)
    timeline, today = timeline_of(schedule), schedule.payment_discount_factor
    payoff, shape = compile_on(request.payoff, timeline), (timeline.length, timeline.assets)
    value = decided_value(payoff, np.full(shape, 1 / FAR), np.full(shape, FAR)) if today else 0.0
    if value is not None and not compile_exercise(request.payoff, timeline):
        constraints_of(request, timeline, today or 1.0, schedule.path_dates)  # Only to refuse what is wrong in them.
        forwards = np.array([sheet.forwards(day) for day in schedule.path_dates])
        warning = "The trade is decided: it pays the same on every path from here, so no quote or constraint was used."
        return _decided(value, forwards, today or 1.0), Notes([], [], [*sheet.warnings, warning], schedule)
    days, stated = sheet.marginals()
    with sheet.located(days):
        dates, forwards = align(dates_of(stated, datasets, request.martingale), request.martingale)
    schedule = sheet.resolved(days)
    return _posed(request, timeline_of(schedule), dates, forwards, today, days), Notes([], [], sheet.warnings, schedule)


def _decided(value: float, forwards: Floats, discount_factor: float) -> Problem:
    """Nothing needs to be known of any date."""
    free = Free(type="free")
    dates = [Date.of_each([Marginal(Atoms(np.array([f])), f, stated=free) for f in row]) for row in forwards.tolist()]
    return Problem(constant_payoff(value, *forwards.shape), dates, forwards, True, discount_factor)


def _of_marginals(request: BoundsRequest, datasets: Mapping[str, Table]) -> tuple[Problem, Notes]:
    compile_on(request.payoff, _timeline(request, [1.0] * request.dates))  # A wrong one is refused before the fits.
    notes = Notes([], [], [])
    if request.model:
        simulation = simulation_of(request.model, datasets, request.martingale)
        notes = Notes(simulation.repairs, [], simulation.warnings, simulation=simulation)
        dates, forwards = _aligned_model(simulation, request.martingale)
    else:
        stated = {f"/marginals/{index}": marginal for index, marginal in enumerate(request.marginals)}
        dates, forwards = _aligned(stated, datasets, request.martingale)
    factors = _discount_factors(request, dates, notes.warnings)
    today = factors[-1] or 1.0
    timeline = _timeline(request, [factor and factor / today for factor in factors])
    return _with_known_prices(_posed(request, timeline, dates, forwards, today, []), bool(request.fixings)), notes


def _posed(
    request: BoundsRequest, timeline: Timeline, dates: list[Date], forwards: Floats, today: float, days: list[str]
) -> Problem:
    payoff, exercise = compile_on(request.payoff, timeline), compile_exercise(request.payoff, timeline)
    constraints = constraints_of(request, timeline, today, days)
    return Problem(payoff, dates, forwards, request.martingale, today, constraints, exercise)


def _timeline(request: BoundsRequest, accruals: Sequence[float | None]) -> Timeline:
    known = {date: tuple(np.ravel(prices).tolist()) for date, prices in enumerate(request.fixings)}
    places = {len(known) + place: place for place in range(request.dates)}
    return Timeline(request.assets, request.dates, places, (*[0.0] * len(known), *accruals), known)


def _discount_factors(request: BoundsRequest, dates: Sequence[Date], warnings: list[str]) -> list[float | None]:
    """From each date to today. A date with none has None, unless no date has one other than 1."""
    if request.discount_factors:
        return list(request.discount_factors)
    implied = [[each.discount_factor for each in date.assets if each.discount_factor] for date in dates]
    factors = [sum(own) / len(own) if own else None for own in implied]
    factors[-1] = request.discount_factor or factors[-1] or 1.0
    if request.discount_factor is None and implied[-1] and np.ptp(implied[-1]) > _SAME_DISCOUNT:
        warnings.append(
            f"The assets' quotes imply discount factors from {min(implied[-1]):.6g} to {max(implied[-1]):.6g}. "
            "Their mean was used. Set discount_factor to choose."
        )
    return [1.0] * len(dates) if set(factors) <= {None, 1.0} else factors


def _aligned_model(simulation: Simulation, martingale: bool) -> tuple[list[Date], Floats]:
    try:
        return align(dates_of(simulation.marginals(), {}, martingale), martingale)
    except MotboundsError as error:
        raise error.within("The paths of model give the marginals. ", "/model") from None


def _aligned(
    stated: Mapping[str, AnyMarginal], datasets: Mapping[str, Table], martingale: bool
) -> tuple[list[Date], Floats]:
    """A past fixing given as a marginal looks like an arbitrage, and the usual remedies for one would misprice it."""
    dates = dates_of(stated, datasets, martingale)
    try:
        return align(dates, martingale)
    except MotboundsError as error:
        for index, (early, late) in enumerate(pairwise(dates if error.code == "not_convex_order" else ())):
            if not all(_is_known(each) for each in early.assets):
                break
            pairs = zip(early.assets, late.assets, strict=True)
            if any(not (a.forward and b.forward) and not np.isclose(a.law.mean, b.law.mean) for a, b in pairs):
                prices, means = (", ".join(f"{mean:.8g}" for mean in date.law.mean) for date in (early, late))
                detail = (
                    f"marginals/{index} is the single price {prices}, and the next date has the mean {means}, which "
                    "no martingale allows. A past fixing is no marginal: move it to the request's fixings, as in "
                    '"fixings": [96, 104], or to schedule.fixings in a term sheet, or write it into the payoff as a '
                    "number. If it is today's price and the asset drifts, give each date a forward."
                )
                raise MotboundsError(error.code, detail, error.pointer, **error.facts) from None
        raise


def _is_known(marginal: Marginal) -> bool:
    return marginal.is_law and isinstance(marginal.law, Atoms) and len(marginal.law.points) == 1


def _with_known_prices(problem: Problem, has_fixings: bool) -> Problem:
    """The problem with a constant payoff, if past fixings or marginals of a single price decide it.

    Atoms alone are left as they are: their programs are quick, and release 0.2.0 gave them another form of hedge.
    """
    marginals = problem.marginals
    is_seasoned = any(map(_is_known, marginals)) and not all(isinstance(each.law, Atoms) for each in marginals)
    if problem.exercise or not (has_fixings or is_seasoned):
        return problem
    ends = np.array([_support(marginal) for marginal in marginals]).reshape(*problem.shape, 2)
    value = decided_value(problem.payoff, ends[..., 0], ends[..., 1])
    if value is None:
        return problem
    if has_fixings and not any(map(_is_known, marginals)):
        return _decided(value, problem.centre, problem.discount_factor)
    return replace(problem, payoff=constant_payoff(value, *problem.shape))


def _support(marginal: Marginal) -> tuple[float, float]:
    if _is_known(marginal):
        return marginal.law.mean, marginal.law.mean
    least = float(marginal.law.at_score(np.array([_LEAST_SCORE]))[0])
    return 1 / FAR if least > 0 else 0.0 if least == 0 else -FAR, FAR
