"""A finished job's payoff and the names of its dates, from what the job stores, so that no dataset is needed."""

from collections.abc import Iterator

import numpy as np

from motbounds.payoffs import PathPayoff
from motbounds.payoffs.parser import compile_exercise, compile_on
from motbounds.problem.term_sheet import timeline_of
from motbounds.spec import BoundsRequest, BoundsResult
from motbounds.spec.joint_marginals import PerAsset
from motbounds.spec.market import Quotes
from motbounds.spec.timeline import Timeline


def date_names(request: BoundsRequest, result: BoundsResult) -> list[str]:
    """One for each date of a path. Past fixings come first among the payoff's `s1`, `s2`, ..."""
    if result.schedule:
        return result.schedule.path_dates
    return [f"s{len(request.fixings) + date + 1}" for date in range(request.dates)]


def path_payoff(request: BoundsRequest, result: BoundsResult, discount_factor: float) -> PathPayoff | None:
    """In the money that the hedge pays. None with early exercise, where a path alone does not fix the payoff."""
    if result.schedule:
        timeline = timeline_of(result.schedule)
    else:
        known = {date: tuple(np.ravel(prices).tolist()) for date, prices in enumerate(request.fixings)}
        places = {len(known) + place: place for place in range(request.dates)}
        # A payoff that pays on a date with no factor was refused, so any number will do there.
        factors = [*(request.discount_factors or _implied_factors(request, result))]
        early = [(factor or discount_factor) / discount_factor for factor in factors[:-1]]
        timeline = Timeline(request.assets, request.dates, places, (*[0.0] * len(known), *early, 1.0), known)
    return None if compile_exercise(request.payoff, timeline) else compile_on(request.payoff, timeline)


def _implied_factors(request: BoundsRequest, result: BoundsResult) -> Iterator[float | None]:
    """For each date, the mean of its quotes' discount factors."""
    expiries = iter(result.expiries)
    if not request.marginals:
        yield from [None] * request.dates
    for marginal in request.marginals:
        assets = marginal.assets if isinstance(marginal, PerAsset) else [marginal]
        own = [next(expiries).discount_factor for asset in assets if isinstance(asset, Quotes)]
        yield sum(own) / len(own) if own else None
