"""Convex order along the dates: a martingale exists only if no call loses value from one date to the next.

What sampling error or the rounding of weights explains is repaired and reported. Anything else is refused.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from itertools import pairwise

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Law
from motbounds.laws.composite import join
from motbounds.laws.order import calendar_spread, worst_breach
from motbounds.problem.dates import Date
from motbounds.problem.joint_order import STANDARD_ERRORS, check_together
from motbounds.problem.marginals import Marginal
from motbounds.problem.quotes import without_arbitrage
from motbounds.problem.rounding import ARITHMETIC, without_rounding
from motbounds.spec.result import Repair

# A handful of draws could explain any breach, so a repair is also capped, in standard deviations.
_MOST_MEAN_MOVE, _MOST_CALL_RISE, _MOST_WIDENING = 0.5, 0.1, 0.25
_QUOTED_ROUNDING = 1e-7  # As a share of the forward, which a user copies from a reply with about so many digits.


def align(dates: Sequence[Date], martingale: bool) -> tuple[list[Date], Floats]:
    """The dates, repaired, and the forwards [dates, assets]. The martingale is each price over its forward."""
    dates = without_rounding(dates) if martingale else dates
    by_asset = list(zip(*(date.assets for date in dates), strict=True))
    names = [f" of asset {asset}" if len(by_asset) > 1 else "" for asset in range(len(by_asset))]
    drifts = [_forwards_and_means(own, whose, martingale) for own, whose in zip(by_asset, names, strict=True)]
    forwards, means = np.transpose(drifts, (1, 2, 0))
    dates = [_with_means(date, index, means[index]) for index, date in enumerate(dates)]
    for asset, whose in enumerate(names):
        own = [date.assets[asset] for date in dates]
        for early, late in pairwise(i for i, each in enumerate(own) if each.is_law and martingale):
            with _between(early, late, whose, len(dates)):
                raised = _in_order(own[early], own[late], late, forwards[late, asset] / forwards[early, asset])
            # A joint sample has no law with one asset's calls raised. Networks meet it to sampling error.
            own[late] = raised if len(names) == 1 or dates[late].has_free_dependence else own[late]
        own = without_arbitrage(own, martingale)
        dates = [date.with_asset(asset, each) for date, each in zip(dates, own, strict=True)]
    for early, late in pairwise(i for i, date in enumerate(dates) if martingale and not date.has_free_dependence):
        check_together(dates, early, late, forwards[late] / forwards[early])
    return dates, forwards


@contextmanager
def _between(early: int, late: int, whose: str, dates: int) -> Iterator[None]:
    """Says which two prices a refusal is about, where there are more than two."""
    try:
        yield
    except MotboundsError as error:
        if dates == 2 and not whose:
            raise
        pointer = f"/marginals/{late}" if whose else error.pointer
        raise error.within(f"For s{early + 1} and s{late + 1}{whose}: ", pointer) from None


def _forwards_and_means(marginals: Sequence[Marginal], whose: str, martingale: bool) -> tuple[Floats, Floats]:
    """A mean that is known settles every date's. Otherwise the samples' means are pooled by their precision."""
    stated = [index for index, each in enumerate(marginals) if each.forward or not each.is_free]
    if len(stated) < len(marginals):
        for early, late in pairwise(stated):
            _check_neighbours(marginals[early], marginals[early + 1], marginals[late])
        forwards, means = _forwards_and_means([marginals[index] for index in stated], whose, martingale)
        following = np.searchsorted(stated, np.arange(len(marginals)))
        return forwards[following], means[following]
    for marginal in marginals:
        _check_forward(marginal)
    means = np.array([marginal.forward or marginal.law.mean for marginal in marginals])
    if not martingale:
        return np.ones(len(means)), means
    forwards = np.full(len(means), marginals[0].forward or 1.0)
    noise = np.array([0.0 if m.forward else m.law.std**2 / m.draws for m in marginals])
    for index, (first, second) in enumerate(pairwise(marginals)):
        if first.forward and second.forward:
            forwards[index + 1 :] = second.forward * (forwards[index] / first.forward)
        else:
            with _between(index, index + 1, whose, len(means)):
                _check_means(first, second, math.sqrt(noise[index : index + 2].sum()))
    weights = forwards**2 / noise if noise.all() else np.eye(len(noise))[np.argmin(noise)]
    return forwards, forwards * (weights @ (means / forwards) / weights.sum())


def _check_neighbours(early: Marginal, between: Marginal, late: Marginal) -> None:
    if between is not late and early.forward and late.forward and abs(late.forward / early.forward - 1) > ARITHMETIC:
        raise MotboundsError(
            "invalid_request",
            f"{between.name} is free and has no forward, and its neighbours' differ: {early.forward:.8g} and "
            f"{late.forward:.8g}. Give it a forward.",
            f"{between.pointer}/forward",
        )


def _rounding(first: Law, second: Law) -> float:
    return ARITHMETIC * max(first.std, second.std) + 1e-14 * abs(first.mean)


def _explained(move: float, error: float, std: float) -> bool:
    return abs(move) <= min(STANDARD_ERRORS * error, _MOST_MEAN_MOVE * std)


def _check_forward(marginal: Marginal) -> None:
    law, forward = marginal.law, marginal.forward
    if forward is None or marginal.is_free or abs(forward - law.mean) <= ARITHMETIC * law.std + 1e-14 * forward:
        return
    error = law.std / math.sqrt(marginal.draws)
    if not _explained(forward - law.mean, error, law.std):
        raise MotboundsError(
            "invalid_request",
            f"The samples of {marginal.name} average {law.mean:.8g}, with a standard error of {error:.3g}, "
            f"too far from their forward of {forward:.8g}. Check the forward, the column and its unit.",
            f"{marginal.pointer}/forward",
        )


def _check_means(first: Marginal, second: Marginal, error: float) -> None:
    before, after = (each.forward or each.law.mean for each in (first, second))
    gap, is_quoted = abs(after - before), bool(first.quotes or second.quotes)
    rounding = _rounding(first.law, second.law) + is_quoted * _QUOTED_ROUNDING * abs(before)
    if gap > rounding and not _explained(gap, error, max(first.law.std, second.law.std)):
        beyond = f", more than sampling error explains (standard error {error:.3g})" if error else ""
        raise MotboundsError(
            "not_convex_order",
            f"The marginals have means of {before:.10g} and {after:.10g}, which differ by {gap:.3g}{beyond}. "
            "A martingale keeps its mean. Make the means equal; or, if the asset drifts, give each date a forward "
            "(lognormal and samples take one); or set martingale to false.",
            first.pointer if second.quotes else second.pointer,
            amount=gap,
        )


def _with_means(date: Date, index: int, means: Floats) -> Date:
    """Scales a law of positive prices, which keeps them positive, and shifts any other."""
    own, laws = date.law.mean, date.law.assets
    moves = means - own
    is_moved = np.abs(moves) > [_rounding(law, law) for law in laws]
    is_moved &= [each.is_law and (math.isfinite(each.draws) or each.forward is None) for each in date.assets]
    if not is_moved.any():
        return date
    is_scaled = is_moved & (np.minimum(means, own) > 0) & [law.at_score(np.array([-8.0]))[0] >= 0 for law in laws]
    moved = date.law.moved(
        np.divide(means, own, out=np.ones(len(own)), where=is_scaled), moves * (is_moved & ~is_scaled)
    )
    assets = [replace(each, law=law) for each, law in zip(date.assets, moved.assets, strict=True)]
    worst = int(np.argmax(np.abs(moves)))
    warning = (
        f"The mean of {f'asset {worst} of ' * (len(laws) > 1)}marginals/{index} was moved by {moves[worst]:.3g}, from "
        f"{own[worst]:.8g} to {means[worst]:.8g}{', and no other by more' * (len(laws) > 1)}, to meet the forward or "
        "the other dates. Sampling error explains the difference."
    )
    repairs = [Repair(kind="mean", marginal=index, size=move) for move in moves[is_moved]]
    assets[worst] = assets[worst].noting(warning, repairs)
    return replace(date, assets=assets, law=moved)


def _in_order(early: Marginal, late: Marginal, index: int, growth: float) -> Marginal:
    """The later marginal, with its calls raised to the earlier one's where sampling error explains the breach."""
    first, second = early.law, late.law.moved(1 / growth)
    strike, amount = worst_breach(first, second)
    if amount > 2 * _rounding(first, second):
        joined, noise = join(first, second), 1 / early.draws + 1 / late.draws
        why = _why_not_noise(first, second, strike, noise) if noise else ""
        if why is None and (amount > _MOST_CALL_RISE * second.std or joined.std > (1 + _MOST_WIDENING) * second.std):
            why = ", which is too much to repair as sampling error"
        if why is not None:
            remedy = (
                "The second marginal is the narrower: if the dates are in the wrong order, list the earliest first."
                if second.std < first.std
                else "Widen the second marginal around that strike, or narrow the first."
            )
            terms = "" if growth == 1 else " (at the same share of each date's forward)"
            raise MotboundsError(
                "not_convex_order",
                f"The marginals are not in convex order: a call at strike {strike:.6g} is worth {amount:.3g} less at "
                f"the second date than at the first{terms}{why}. That is a calendar arbitrage. {remedy}",
                late.pointer,
                strike=strike,
                amount=amount,
            )
        repair = Repair(kind="convex_order", marginal=index, size=amount * growth, strike=strike * growth)
        warning = (
            "The samples were not in convex order, by an amount that sampling error explains. The call prices of "
            f"{late.name} were repaired by raising them to the date before's, by at most {repair.size:.3g}, at "
            f"strike {repair.strike:.6g}."
        )
        late = replace(late, law=joined.moved(growth)).noting(warning, [repair])
    if early.maturity is not None and late.maturity is not None and early.maturity > late.maturity:
        raise MotboundsError(
            "invalid_request",
            f"The first marginal matures at {early.maturity:g} years, after the second at "
            f"{late.maturity:g}. List the marginals earliest first.",
            f"{late.pointer}/maturity",
        )
    return late


def _why_not_noise(first: Law, second: Law, strike: float, noise: float) -> str | None:
    """Once the mean is pinned, one draw's deviation in a call price is that of max(S - k, 0) - P(S > k) S."""
    strikes, (points, weights) = np.append(first.at_score(np.linspace(-4.0, 4.0, 81)), strike), first.quadrature()
    influence = np.maximum(points - strikes[:, None], 0.0) - first.tail(strikes, 1)[:, None] * points
    deviation = np.sqrt(np.maximum((influence - (influence @ weights)[:, None]) ** 2 @ weights, 0.0))
    # One draw more or less moves a call by about noise * std, even where the deviation is nil.
    allowed = STANDARD_ERRORS * (math.sqrt(noise) * deviation + noise * first.std)
    is_noise = np.all(-calendar_spread(first, second, strikes) <= allowed)
    return None if is_noise else ", which is more than sampling error explains"
