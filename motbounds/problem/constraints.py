"""A request's information and assumptions as constraints on the models."""

import math
from itertools import pairwise

from motbounds.errors import MotboundsError
from motbounds.market.schedule import day_number
from motbounds.payoffs.parser import compile_exercise, compile_on
from motbounds.problem.problem import Constraints, Information
from motbounds.spec import BoundsRequest
from motbounds.spec.desk import QuotedPayoff
from motbounds.spec.timeline import Timeline
from motbounds.tables.chains.dates import DAYS_A_YEAR


def constraints_of(request: BoundsRequest, timeline: Timeline, discount_factor: float, days: list[str]) -> Constraints:
    """`days` are the dates of a term sheet's problem."""
    information = tuple(
        _information(entry, timeline, discount_factor, f"/information/{index}")
        for index, entry in enumerate(request.information)
    )
    assumed = request.assumptions
    if assumed is None or timeline.length == 1:
        return Constraints(information)
    if assumed.forward_volatility:
        low, high = (end * end for end in assumed.forward_volatility)
        years = [(day_number(late) - day_number(early)) / DAYS_A_YEAR for early, late in pairwise(days)]
        variances = tuple((low * length, high * length) for length in years)
    else:
        ends = assumed.step_variance
        variances = ((ends[0], ends[1]),) * (timeline.length - 1) if ends else ()
    return Constraints(information, (assumed.moves[0], assumed.moves[1]) if assumed.moves else None, variances or None)


def _information(entry: QuotedPayoff, timeline: Timeline, discount_factor: float, pointer: str) -> Information:
    try:
        if compile_exercise(entry.payoff, timeline):
            detail = "A price with early exercise constrains no model linearly. Quote a payoff with none."
            raise MotboundsError("invalid_payoff", detail, "/payoff/type")
        payoff = compile_on(entry.payoff, timeline)
    except MotboundsError as error:
        own = pointer * error.pointer.startswith("/payoff")
        raise error.within(f"In {pointer[1:]}: ", own + error.pointer) from None
    bid = -math.inf if entry.bid is None else entry.bid / discount_factor
    return Information(payoff, bid, math.inf if entry.ask is None else entry.ask / discount_factor, pointer)
