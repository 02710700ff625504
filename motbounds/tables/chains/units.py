"""Puts strikes and premiums in one unit, and checks that they are."""

import numpy as np

from motbounds.tables.chains.chain import Log
from motbounds.tables.options import ReadOptions
from motbounds.tables.refusals import unreadable

_EXPIRIES_TRIED = 20


def parity_slope(quotes: np.ndarray) -> float | None:
    """How fast put less call rises with the strike: a discount factor, if the units agree."""
    quotes = quotes[(quotes["bid"] > 0) & np.isfinite(quotes["ask"])]
    quotes = quotes[quotes["day"] == quotes["day"].max(initial=0)]
    slopes = []
    for expiry in np.unique(quotes["expiry"])[:_EXPIRIES_TRIED]:
        calls, puts = (quotes[(quotes["expiry"] == expiry) & (quotes["sign"] == sign)] for sign in (1, -1))
        strikes, i, j = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
        gap, half = (puts["bid"][j] + puts["ask"][j] - calls["bid"][i] - calls["ask"][i]) / 2, len(strikes) // 2
        if half:
            slopes.append(np.median((gap[half:] - gap[:-half]) / (strikes[half:] - strikes[:-half])))
    return float(np.median(slopes)) if slopes else None


def in_one_unit(quotes: np.ndarray, options: ReadOptions, in_coins: bool, in_thousandths: bool, log: Log) -> None:
    """`in_coins` and `in_thousandths` are what the layout suggests of the premiums and of the strikes."""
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
    if (slope := parity_slope(quotes)) is None or 0.3 < slope < 1.5:
        return
    if slope < 0:
        raise unreadable(
            "The calls rise with the strike against the puts, so they look swapped. Mend the labels, or set "
            "call_bid_column, call_ask_column, put_bid_column and put_ask_column."
        )
    raise unreadable(
        f"Strikes and premiums are not in one unit: put less call rises by {slope:.3g} for each unit of strike, "
        "and should by about 1. Set strike_divisor (1000 for strikes in thousandths), premium_multiplier (0.01 "
        "for cents), or premium_unit=asset (for coins)."
    )
