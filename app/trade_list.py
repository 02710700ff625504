"""A hedge in listed options as CSV, with a row for each trade. The column `cost` sums to its `hedge_cost`."""

from collections.abc import Iterator
from typing import Any

from app.spreadsheet import to_csv
from motbounds import MotboundsError
from motbounds.solution.solution import Solution

_COLUMNS = ["instrument", "asset", "expiry", "strike", "quantity", "price", "quoted", "cost"]


def trades_csv(solution: Solution) -> str:
    whole = solution.hedge()
    legs: list[Any] = [leg.hedge for leg in whole.legs] if hasattr(whole, "legs") else [whole]
    if not legs or any(getattr(leg, "positions", None) is None for leg in legs):
        raise MotboundsError(
            "not_found",
            "This hedge is priced on laws, so it has no list of trades: its static parts are in the hedge's JSON. "
            'For a hedge in listed options, price on quotes with the constraint "bid_ask".',
        )
    return to_csv(_COLUMNS, (row for leg in legs for row in _rows(leg)))


def _rows(hedge: Any) -> Iterator[dict[str, Any]]:
    for option in hedge.positions:
        terms = option.model_dump(include=set(_COLUMNS))
        yield {"instrument": option.right, **terms, "cost": option.quantity * option.price}
    for forward in hedge.forward_positions or ():
        terms = forward.model_dump(include=set(_COLUMNS))
        yield {"instrument": "forward", **terms, "strike": forward.forward, "price": 0.0, "cost": 0.0}
    for held in getattr(hedge, "information_positions", None) or ():
        terms = {"quantity": held.quantity, "price": held.price, "quoted": held.price}
        yield {"instrument": f"information/{held.index}", **terms, "cost": held.quantity * held.price}
    cash = getattr(hedge, "cash_today", hedge.cash)  # In a network's hedge, `cash` is part of what it pays.
    yield {"instrument": "cash", "quantity": cash, "price": 1.0, "cost": cash}
