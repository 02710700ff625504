"""A `quotes` or `smile` marginal as a strip of prices."""

import math
from collections.abc import Mapping
from dataclasses import replace
from datetime import date

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.market import black, parity
from motbounds.market.strip import Strip
from motbounds.spec.base import shown
from motbounds.spec.market import MOST_STRIKES, Quotes, Smile
from motbounds.spec.result import Expiry, Repair, Source
from motbounds.tables import Table
from motbounds.tables.chains.chain import QUOTE, Chain, Exercise, iso
from motbounds.tables.chains.dates import DAYS_A_YEAR

_DATES_LISTED = 40  # In a message, which must stay readable.
_DISCOUNTS = (0.2, 1.2)  # A factor from parity outside these shows a wrong unit, not a rate.
_LOOSE_DISCOUNT = 0.015  # A factor that may be this far out moves a bound by more than its usual tolerance.
_FARTHEST_STRIKE = 1e4  # In forwards. The programs lose their precision beyond it.
_STALE, _MOST_STALE = 0.01, 0.1  # Shares of the at-the-money option and of the quotes. More would hide a wrong forward.


def strip_of(marginal: Quotes | Smile, datasets: Mapping[str, Table], pointer: str) -> Strip:
    if isinstance(marginal, Smile):
        strikes, deviations = np.array(marginal.strikes), np.array(marginal.volatilities) * math.sqrt(marginal.maturity)
        _check_strikes(strikes, marginal.forward, pointer)
        quotes = _black_quotes(strikes, deviations, deviations, marginal.forward, f"{pointer}/volatilities")
        return Strip(quotes, marginal.forward, 1.0, pointer, pointer[1:])
    table = table_named(marginal.dataset, datasets, pointer)
    if table.chain is None:
        raise _invalid(
            f"Dataset {marginal.dataset} was read as samples: its column names show no option chain. Upload it "
            "again with strike_column and with bid_column and ask_column, price_column or volatility_column; or with "
            "layout=volatility_sheet.",
            f"{pointer}/dataset",
        )
    strip = _from_chain(marginal, table.chain, pointer)
    settled = table.chain.about_days()
    about_file = [f"Dataset {marginal.dataset}: {text}" for text in table.warnings if text not in settled]
    return replace(strip, warnings=about_file + strip.warnings)


def table_named(name: str, datasets: Mapping[str, Table], pointer: str) -> Table:
    if name not in datasets:
        detail = f"There is no dataset {shown(name)}. Upload the file, and use the id that comes back."
        raise _invalid(detail, f"{pointer}/dataset")
    return datasets[name]


def priced_by(strikes: Floats, bids: Floats, asks: Floats, forward: float) -> np.ndarray:
    """Quotes for the out-of-the-money option at each strike."""
    quotes = np.zeros(len(strikes), QUOTE)
    quotes["strike"], quotes["sign"] = strikes, np.where(strikes < forward, -1, 1)
    quotes["bid"], quotes["ask"] = bids, asks
    return quotes


def _black_quotes(strikes: Floats, bids: Floats, asks: Floats, forward: float, pointer: str) -> np.ndarray:
    """`bids` and `asks` are volatilities times root maturity. No bid is 0, and no offer is infinite."""
    has_bid, has_ask = bids > 0, np.isfinite(asks)
    bids, asks = np.where(has_bid | ~has_ask, bids, asks), np.where(has_ask, asks, bids)
    if not black.LEAST_DEVIATION <= bids.min() <= asks.max() <= black.MOST_DEVIATION:
        raise _invalid(
            f"{pointer[1:]} gives volatilities times root maturity from {bids.min():.3g} to {asks.max():.3g}, "
            f"beyond {black.LEAST_DEVIATION:g} to {black.MOST_DEVIATION:g}. Give volatility as a fraction (0.2 "
            "for 20%) and maturity in years.",
            pointer,
        )
    low, high = (forward * np.maximum(black.time_value(strikes / forward, side), 0.0) for side in (bids, asks))
    return priced_by(strikes, low * has_bid, np.where(has_ask, high, np.inf), forward)


def _from_chain(marginal: Quotes, chain: Chain, pointer: str) -> Strip:
    day, of_day = _day(marginal, chain, pointer)
    expiry, quotes = _expiry(marginal, chain, of_day, pointer)
    name = expiry if isinstance(expiry, str) else f"{expiry:.4g} years"
    exercise = marginal.exercise or exercise_of(chain, of_day)
    losses, roots, listed = chain.dropped_from(day, quotes["expiry"][0]), chain.roots_of(quotes), len(quotes)
    report, warnings = _terms(marginal, chain, quotes, exercise == "american", name, pointer)
    forward, discount = report["forward"], report["discount_factor"]
    _check_strikes(quotes["strike"], forward, pointer)
    if chain.premiums == "volatility":
        root = math.sqrt(_years(expiry, day, pointer))
        # Where a strike has two volatilities, that of the option out of the money is the better known.
        is_out = (quotes["sign"] > 0) == (quotes["strike"] >= forward)
        quotes = quotes[is_out | ~np.isin(quotes["strike"], quotes["strike"][is_out])]
        quotes = _black_quotes(quotes["strike"], root * quotes["bid"], root * quotes["ask"], forward, pointer)
    if chain.premiums != "present":
        quotes["bid"] *= discount
        quotes["ask"] *= discount
    if exercise == "american":
        quotes = quotes[quotes["sign"] * (quotes["strike"] - forward) >= 0]
        warnings.append(
            "The options look American, so only out-of-the-money quotes were used, as if they were European. Their "
            "small premium for early exercise is ignored, and parity gives the forward and discount factor only "
            "roughly: set forward and discount_factor if you know them, or exercise if this is wrong."
        )
    if not len(quotes):
        raise _invalid(f"No quote of {name} is out of the money. Check its forward.", f"{pointer}/forward")
    found = Expiry(
        expiry=expiry,
        quote_date=iso(day) if day else None,
        exercise=exercise,
        quotes=len(quotes),
        dropped=None if losses is None else sum(count for _, count in losses) + listed - len(quotes),
        roots=roots,
        **report,
    )
    return _without_stale(Strip(quotes, forward, discount, pointer, name, found, marginal.max_repair, False, warnings))


def exercise_of(chain: Chain, of_day: np.ndarray) -> Exercise:
    """Only premiums that are paid today can show early exercise: it gains nothing where nothing is discounted."""
    return chain.exercise or (
        "american" if chain.premiums == "present" and parity.looks_american(of_day) else "european"
    )


def _day(marginal: Quotes, chain: Chain, pointer: str) -> tuple[float, np.ndarray]:
    days, pointer = np.unique(chain.quotes["day"]), f"{pointer}/quote_date"
    if marginal.quote_date is None and len(days) == 1:
        return float(days[0]), chain.quotes
    day = _ordinal(marginal.quote_date or "")
    if not days[0]:
        if math.isnan(day):
            raise _invalid(f"{pointer[1:]} is {shown(marginal.quote_date)}. Write it as 2025-06-20.", pointer)
        return day, chain.quotes
    if day not in days:
        fault = f"no quotes of {shown(marginal.quote_date)}" if marginal.quote_date else "several quote dates"
        raise _invalid(f"The file has {fault}. Set quote_date to one of: {_listed(list(map(iso, days)))}.", pointer)
    return day, chain.quotes[chain.quotes["day"] == day]


def _expiry(marginal: Quotes, chain: Chain, quotes: np.ndarray, pointer: str) -> tuple[str | float, np.ndarray]:
    day, years = _ordinal(str(marginal.expiry)), _number(marginal.expiry)
    if chain.calendar == "none":
        if math.isnan(day) and not 0 < years < math.inf:
            detail = f"The expiry {shown(marginal.expiry)} cannot be read. Write it as 2025-06-20, or in years."
            raise _invalid(detail, f"{pointer}/expiry")
        return years if math.isnan(day) else iso(day), quotes.copy()
    known, wanted = np.unique(quotes["expiry"]), day if chain.calendar == "dates" else years
    nearest = known[np.argmin(np.abs(known - wanted))]
    if not abs(nearest - wanted) <= 0.5 / DAYS_A_YEAR:
        labels = [iso(expiry) if chain.calendar == "dates" else f"{expiry:.6g}" for expiry in known]
        reasons = "".join(f"{detail} " for detail, _ in chain.dropped_from(quotes["day"][0], wanted) or [])
        raise _invalid(
            f"The file has no usable quote for the expiry {shown(marginal.expiry)}. {reasons}Choose from its "
            f"{'dates' if chain.calendar == 'dates' else 'maturities, in years'}: {_listed(labels)}.",
            f"{pointer}/expiry",
        )
    return chain.label(nearest), quotes[quotes["expiry"] == nearest]


def _terms(
    marginal: Quotes, chain: Chain, quotes: np.ndarray, is_american: bool, name: str, pointer: str
) -> tuple[dict, list[str]]:
    """The fields of `Expiry` for the forward and the discount factor."""
    forward, discount, warnings = marginal.forward, marginal.discount_factor, []
    sources: list[Source] = ["request" if given else "parity" for given in (forward, discount)]
    if forward is None and not np.isnan(quotes["forward"]).all():
        forward, sources[0] = float(np.nanmedian(quotes["forward"])), "file"
    pairs = parity.Pairs.of(quotes[: 0 if chain.premiums == "volatility" else None])
    if is_american and np.sum(pairs.gaps > 0) > 2:
        # Early exercise adds far more to a put in the money than to a call.
        pairs = pairs.only(pairs.gaps > 0)
    if forward is None and not len(pairs.strikes):
        raise _invalid(
            f"No strike of {name} has prices for both a call and a put, so parity gives no forward. Set forward.",
            f"{pointer}/forward",
        )
    in_prices = discount if chain.premiums == "present" else 1.0
    if discount is None and (in_prices or len(pairs.strikes) < 2):
        discount, in_prices, sources[1] = 1.0, 1.0, "assumed"
        warnings.append(f"The quotes of {name} imply no discount factor, so 1 was taken. Set discount_factor.")
    if forward is None or in_prices is None:
        # A forward from elsewhere should not bend the slope that the quotes themselves show.
        found, in_prices, stale = parity.implied(pairs, in_prices)
        if discount is None:
            warnings += _about_discount(pairs, found, in_prices, name)
        forward, discount = forward or found, discount or in_prices
        if stale:
            warnings.append(f"{stale} strike(s) of {name} break put-call parity, and were left out of its fit.")
    assert discount is not None
    if not (forward > 0 and _DISCOUNTS[0] < discount < _DISCOUNTS[1]) and "parity" in sources:
        raise _invalid(
            f"Parity gives {name} a forward of {forward:.6g} and a discount factor of {discount:.4g}, which cannot "
            "be right. Its strikes may be too few and close for their spreads, or in another unit than its prices. "
            "Set forward and discount_factor, or check the file's units.",
            f"{pointer}/forward",
        )
    names = ("forward", "discount_factor", "forward_source", "discount_factor_source")
    return dict(zip(names, (forward, discount, *sources), strict=True)), warnings


def _about_discount(pairs: parity.Pairs, forward: float, discount: float, name: str) -> list[str]:
    low, high = sorted(parity.discount_range(pairs, forward, discount))
    if max(discount - low, high - discount) <= _LOOSE_DISCOUNT:
        return []
    return [
        f"The spreads of {name} do not fix its discount factor: parity allows about {low:.3f} to {high:.3f}, and "
        f"{discount:.4f} was taken. The bounds depend on it. Set discount_factor, and forward if you know it."
    ]


def _without_stale(strip: Strip) -> Strip:
    """Drops the few offers far below intrinsic value. If there are many, the forward is at fault: they stay."""
    strikes, _, asks = strip.as_calls
    shortfall = np.maximum(1 - strikes, 0.0) - asks
    is_stale = shortfall > _STALE * strip.at_the_money
    if not 0 < is_stale.sum() <= max(_MOST_STALE * len(strikes), 2) or is_stale.all():
        return strip
    assert strip.report is not None
    stale = np.flatnonzero(is_stale).tolist()
    repairs = [
        Repair(
            kind="intrinsic",
            marginal=strip.index,
            size=shortfall[quote] * strip.unit,
            strike=strip.quotes["strike"][quote],
            right=strip.right(quote),
            side="ask",
            quoted=strip.quotes["ask"][quote],
        )
        for quote in stale
    ]
    warning = (
        f"Dropped {len(stale)} quote(s) offered below intrinsic value, as stale: {strip.describe(stale[0])} asks "
        f"{repairs[0].quoted:g}, which is {repairs[0].size:.3g} too little. Each is listed in repairs."
    )
    dropped = None if strip.report.dropped is None else strip.report.dropped + len(stale)
    report = strip.report.model_copy(update={"quotes": len(strikes) - len(stale), "dropped": dropped})
    warnings = [*strip.warnings, warning]
    return replace(strip, quotes=strip.quotes[~is_stale], report=report, warnings=warnings, repairs=repairs)


def _check_strikes(strikes: Floats, forward: float, pointer: str) -> None:
    if len(np.unique(strikes)) > MOST_STRIKES:
        detail = f"{pointer[1:]} has more than {MOST_STRIKES:,} strikes. Leave some out of the file."
        raise MotboundsError("too_large", detail, pointer)
    low, high = float(strikes.min()), float(strikes.max())
    is_near = low < 10 * forward and high > forward / 10
    is_bounded = forward / _FARTHEST_STRIKE**2 < low and high < forward * _FARTHEST_STRIKE
    if not (is_near and is_bounded and 1e-15 < forward < 1e15):
        raise _invalid(
            f"{pointer[1:]} has strikes from {low:g} to {high:g}, far from its forward of {forward:g}. "
            "Give both in the same unit, as prices between 1e-15 and 1e15.",
            f"{pointer}/forward",
        )


def _years(expiry: str | float, day: float, pointer: str) -> float:
    if not isinstance(expiry, str):
        return expiry
    if not 0 < day < _ordinal(expiry):
        detail = f"Volatilities need the time left to {expiry}. Set quote_date to the day they were quoted."
        raise _invalid(detail, f"{pointer}/quote_date")
    return (_ordinal(expiry) - day) / DAYS_A_YEAR


def _ordinal(text: str) -> float:
    try:
        return date.fromisoformat(text).toordinal()
    except ValueError:
        return math.nan


def _number(expiry: str | float) -> float:
    try:
        return float(expiry)
    except ValueError:
        return math.nan


def _listed(labels: list[str]) -> str:
    return ", ".join(labels[:_DATES_LISTED]) + (f", ..., {labels[-1]}" if len(labels) > _DATES_LISTED else "")


def _invalid(detail: str, pointer: str) -> MotboundsError:
    return MotboundsError("invalid_request", detail, pointer)
