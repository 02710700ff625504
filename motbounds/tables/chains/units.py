"""Puts strikes and premiums in one unit, and checks that they are."""

import numpy as np

from motbounds.tables.chains.chain import Log
from motbounds.tables.chains.groups import Curve, places_by
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

_EXPIRIES_TRIED = 40
_DISCOUNTS = (0.3, 1.5)  # A slope of parity outside these shows a wrong unit, not a rate.


def parity_slope(quotes: np.ndarray) -> float | None:
    """How fast put less call rises with the strike: a discount factor, if the units agree."""
    quotes = quotes[quotes["day"] == quotes["day"].max(initial=0)]
    curves = (Curve.of_parity(quotes[places]) for places in places_by(quotes, "expiry", "root")[:_EXPIRIES_TRIED])
    slopes = [slope for curve in curves if (slope := curve.slope()) is not None]
    return -float(np.median(slopes)) if slopes else None


def are_in_coins(quotes: np.ndarray, options: ReadOptions, is_suggested: bool) -> bool:
    """Exchanges write the same symbols for premiums in coins and in currency, so the prices have the last word."""
    if options.premium_unit or not is_suggested:
        return options.premium_unit == "asset"
    scale = options.premium_multiplier or 1.0
    if (slope := parity_slope(quotes)) is None or slope <= 0:
        # No call is worth more than the coin itself, and no put more than its strike.
        return bool(np.quantile(quotes["bid"], 0.75) * scale <= 1)
    slope *= scale * (options.strike_divisor or 1.0)
    level = np.median(np.where(np.isnan(quotes["forward"]), quotes["strike"], quotes["forward"]))
    return bool(abs(np.log(slope * level)) <= abs(np.log(slope)))


def in_one_unit(quotes: np.ndarray, options: ReadOptions, in_coins: bool, in_thousandths: bool, log: Log) -> None:
    """`in_thousandths` is what the layout suggests of the strikes."""
    factor = np.full(len(quotes), options.premium_multiplier or 1.0)
    if in_coins:
        if np.isnan(quotes["forward"]).any():
            raise unreadable(
                "The premiums are in units of the asset, but not every row has a forward to convert them with. "
                "Set forward_column, or set premium_unit=currency if they are in the strike's currency."
            )
        factor *= quotes["forward"]
        log.warnings.append(
            "The premiums were read as units of the asset, and multiplied by the forward. "
            "If they are in the strike's currency, set premium_unit=currency."
        )
    quotes["bid"] *= factor
    quotes["ask"] *= factor
    divisor = options.strike_divisor or 1.0
    if options.strike_divisor is None and in_thousandths:
        slope = parity_slope(quotes)
        if slope < 0.01 if slope is not None else np.median(quotes["strike"]) > 1000 * quotes["bid"].max():
            divisor = 1000.0
            log.warnings.append("The strikes were divided by 1,000. If that is wrong, set strike_divisor.")
        elif slope is None:
            raise unreadable("The strikes may be in thousandths. Set strike_divisor to 1000 if so, or else to 1.")
    quotes["strike"] /= divisor
    if (slope := parity_slope(quotes)) is None or _DISCOUNTS[0] < slope < _DISCOUNTS[1]:
        return
    if slope < 0:
        raise unreadable(
            "The calls rise with the strike against the puts, so they look swapped. Mend the labels, or set "
            "call_bid_column, call_ask_column, put_bid_column and put_ask_column."
        )
    unit = "currency (if they are not in coins)" if in_coins else "asset (for coins)"
    raise unreadable(
        f"Strikes and premiums are not in one unit: put less call rises by {slope:.3g} for each unit of strike, "
        "and should by about 1. Set strike_divisor (1000 for strikes in thousandths), premium_multiplier (0.01 "
        f"for cents), or premium_unit={unit}."
    )
