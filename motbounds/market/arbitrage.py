"""Finds static arbitrage among the chosen expiries, and removes it by the least widening of spreads."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.market.strip import Strip
from motbounds.spec.result import Repair, RepairKind

_UNIT = 1e3  # The program's forward, which puts its tolerances far below a tick.
_ROUNDING = 1e-9  # A smaller miss, as a share of the forward, is the program's own and not an arbitrage.
_UNMOVABLE = 1e4  # The weight on a known law's prices: enough that quotes move first, and still well scaled.
_MEAN_SHARE = 0.1  # The mean repair may be this share of the largest allowed. Many small ones mean a wrong forward.
_QUOTES_NAMED = 3  # In a message. All of them are listed in the repairs.
_TAIL_DEVIATIONS = 4  # A shorter range could make a fat tail look like arbitrage; a longer one scales worse.


def reach(strips: Sequence[Strip]) -> tuple[float, float]:
    """A range of prices, as shares of the forward, that leaves room for every quote's tail."""
    strikes = np.concatenate([strip.bands.strikes for strip in strips])
    tail = np.exp(_TAIL_DEVIATIONS * max(strip.deviation for strip in strips))
    return float(min(strikes.min(), 1 / tail) / 20), float(max(3.0, 1.5 * strikes.max(), tail))


def repaired(strips: Sequence[Strip], ordered: bool) -> list[Strip]:
    """The strips, widened until a law for each meets every quote. If `ordered`, those laws are in convex order."""
    if not ordered and len(strips) > 1:
        return [repaired([strip], False)[0] for strip in strips]
    grid, curves = _nearest_prices(strips)
    prices = [np.interp(strip.as_calls[0], grid, curve) for strip, curve in zip(strips, curves, strict=True)]
    has_others = len(strips) > 1
    return [widened(strip, calls, _ROUNDING, None, has_others) for strip, calls in zip(strips, prices, strict=True)]


def _nearest_prices(strips: Sequence[Strip]) -> tuple[Floats, list[Floats]]:
    """Convex call prices that rise with the expiry and miss the quotes by the least total.

    Each date has its calls and their slopes on one grid as variables. Slopes of their own keep the program
    well scaled where two dates' strikes all but coincide.
    """
    grid = np.unique(np.concatenate([reach(strips), *(strip.bands.strikes for strip in strips)]))
    size, dates = len(grid), len(strips)
    calls, slopes = sparse.eye(size, 2 * size - 1, format="csr"), sparse.eye(size - 1, 2 * size - 1, size, format="csr")
    links = calls[1:] - calls[:-1] - sparse.diags(np.diff(grid)) @ slopes
    picks, limits, costs = [], [], []
    for strip in strips:
        strikes, bids, asks = strip.as_calls
        at, ends = calls[np.searchsorted(grid, strikes)], np.concatenate([-bids, asks])
        picks.append(sparse.vstack([-at, at], format="csr")[np.isfinite(ends)])
        limits.append(_UNIT * ends[np.isfinite(ends)])
        costs.append(np.full(len(limits[-1]), _UNMOVABLE if strip.is_exact else strip.unit / strips[0].unit))
    cost = np.concatenate(costs)
    earlier_less_later = sparse.eye(dates - 1, dates) - sparse.eye(dates - 1, dates, 1)
    shape = sparse.vstack(
        [sparse.block_diag([slopes[:-1] - slopes[1:]] * dates), sparse.kron(earlier_less_later, calls)]
    )
    bounds = np.array([(0.0, _UNIT)] * size + [(-_UNIT, 0.0)] * (size - 1))
    bounds[0], bounds[size - 1] = _UNIT * (1 - grid[0]), 0.0
    found = linprog(
        np.append(np.zeros(dates * len(bounds)), cost),
        A_ub=sparse.bmat([[shape, None], [sparse.block_diag(picks), -sparse.eye(len(cost))]]),
        b_ub=np.concatenate([np.zeros(shape.shape[0]), *limits]),
        A_eq=sparse.hstack([sparse.block_diag([links] * dates), sparse.csr_matrix((dates * (size - 1), len(cost)))]),
        b_eq=np.zeros(dates * (size - 1)),
        bounds=np.concatenate([*[bounds] * dates, np.tile([0.0, np.inf], (len(cost), 1))]),
    )
    if not found.success:
        detail = "The search for arbitrage failed. Check the quotes for strikes or prices in the wrong unit."
        raise MotboundsError("solver_failed", detail, strips[0].pointer)
    return grid, [found.x[date * len(bounds) :][:size] / _UNIT for date in range(dates)]


def widened(strip: Strip, calls: Floats, slack: Floats | float, kind: RepairKind | None, has_others: bool) -> Strip:
    """Widens each quote that misses its entry of `calls` by more than `slack`, or refuses if that is too much."""
    _, bids, asks = strip.as_calls
    moves = np.where(bids - calls > slack, calls - bids, np.where(calls - asks > slack, calls - asks, 0.0))
    if strip.is_exact or not moves.any():
        return strip
    quotes, repairs = strip.quotes.copy(), []
    changed = np.argsort(-np.abs(moves), kind="stable")[: np.count_nonzero(moves)].tolist()
    for quote in changed:
        side = "bid" if moves[quote] < 0 else "ask"
        quoted, move = quotes[side][quote], moves[quote] * strip.unit
        quotes[side][quote] = max(quoted + move, 0.0)
        repairs.append(
            Repair(
                kind=kind or _kind(strip, quote, side, has_others),
                marginal=strip.index,
                size=abs(move),
                strike=quotes["strike"][quote],
                right=strip.right(quote),
                side=side,
                quoted=quoted,
                widened_to=quotes[side][quote],
            )
        )
    examples = "; ".join(
        f"the {repair.side} of {strip.describe(quote)} from {repair.quoted:.6g} to {repair.widened_to:.6g}"
        for quote, repair in zip(changed[:_QUOTES_NAMED], repairs, strict=False)
    )
    kinds = " and ".join(name for name, _ in Counter(repair.kind for repair in repairs).most_common())
    cause = "admit no smooth law" if kind else f"have {kinds} arbitrage"
    share = max(np.abs(moves).max(), np.abs(moves).mean() / _MEAN_SHARE) / strip.at_the_money
    if share > strip.max_repair:
        fault = f"{cause}, too large to repair. It would move {len(repairs)} quote(s): {examples}"
        raise _refusal(strip, repairs, fault, share)
    warning = (
        f"The quotes of {strip.name} {cause}. It was repaired by widening {len(repairs)} spread(s), the largest "
        f"first: {examples}. Each is listed in repairs. The bounds are those of the widened quotes."
    )
    return replace(strip, quotes=quotes, repairs=strip.repairs + repairs, warnings=[*strip.warnings, warning])


def _kind(strip: Strip, quote: int, side: str, has_others: bool) -> RepairKind:
    """The simplest arbitrage that this side of the quote is part of."""
    strikes, bids, asks = strip.as_calls
    bands, strike = strip.bands, strikes[quote]
    # The forward itself is a call struck at zero.
    k, low, high = (np.append(*parts) for parts in ((0.0, bands.strikes), (1.0, bands.low), (1.0, bands.high)))
    here = int(np.searchsorted(k, strike))
    before, after = np.arange(here), np.arange(here + 1, len(k))
    with np.errstate(invalid="ignore"):
        if side == "bid":
            left, right = ((high[part] - bids[quote]) / (k[part] - strike) for part in (before, after))
            tests = [bids[quote] - high[here], left.max(), -1 - right.min(initial=np.inf)]
            tests.append(left.max() - right.min(initial=np.inf))
        else:
            left, right = ((low[part] - asks[quote]) / (k[part] - strike) for part in (before, after))
            tests = [low[here] - asks[quote], -1 - left.min(), right.max(initial=-np.inf)]
            # As a wing: some bid lies above the chord from this ask to a farther one.
            for part in (before[::-1], after):
                lows, highs = ((end[part] - asks[quote]) / np.abs(k[part] - strike) for end in (low, high))
                tests.append(np.max(lows[:-1] - np.minimum.accumulate(highs[::-1])[::-1][1:], initial=-np.inf))
    kinds: list[RepairKind] = ["parity", "vertical", "vertical", "butterfly", "butterfly"]
    found = (kind for kind, excess in zip(kinds, tests, strict=False) if excess > _ROUNDING)
    return next(found, "calendar" if has_others else "vertical")


def _refusal(strip: Strip, repairs: list[Repair], fault: str, share: float) -> MotboundsError:
    is_calendar = repairs[0].kind == "calendar"
    if strip.report is None:
        remedy = (
            "Give each strike more variance at the later date." if is_calendar else "Smooth the volatilities there."
        )
    else:
        remedy = (
            "Check the forward and the discount factor, and remove stale quotes from the file; or, to accept "
            f"the repair, raise max_repair to {1.05 * share:.2g}."
        )
    return MotboundsError(
        "not_convex_order" if is_calendar and strip.report is None else "arbitrage",
        f"The quotes of {strip.name} {fault}. {remedy}",
        strip.pointer,
        strike=repairs[0].strike,
        amount=repairs[0].size,
    )
