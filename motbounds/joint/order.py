"""Convex order along a chain of dates: exact for each asset, and the checks that can be made for them together."""

import math
import re
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.joint.build import Date
from motbounds.joint.laws import Cloud
from motbounds.marginals import Atoms, Law
from motbounds.marginals.build import Marginal
from motbounds.marginals.composite import join
from motbounds.marginals.order import STANDARD_ERRORS, align, calendar_spread, telling_strikes
from motbounds.spec.result import Repair

_DRAWS = 8192
_BASKETS = 24


@dataclass
class Chain:
    """Dates fit to solve on, in the user's units. The martingale is each price over its `forwards` [dates, assets]."""

    dates: list[Date]
    forwards: Floats
    repairs: list[Repair] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def align_chain(dates: list[Date], martingale: bool) -> Chain:
    """Refuses what no martingale can meet, and repairs what sampling error explains."""
    count = len(dates[0].assets)
    by_asset = [[date.assets[asset] for date in dates] for asset in range(count)]
    forwards = np.array([_forwards(each, asset, count, martingale) for asset, each in enumerate(by_asset)]).T
    means = np.array([_means(each, forwards[:, asset], martingale) for asset, each in enumerate(by_asset)]).T
    chain = Chain(list(dates), forwards)
    for index in range(len(dates)):
        _move_means(chain, index, means[index])
        if martingale and index and (count == 1 or dates[index].is_free):
            _raise_calls(chain, index)
    if martingale and count > 1:
        for pair in pairwise(index for index, date in enumerate(dates) if not date.is_free):
            _check_together(chain, *pair)
    return chain


def _forwards(marginals: list[Marginal], asset: int, count: int, martingale: bool) -> Floats:
    """Puts each pair of dates through the two-date checks, which also say how the forward moves."""
    forwards = [marginals[0].forward or 1.0]
    for index, pair in enumerate(pairwise(marginals if len(marginals) > 1 else marginals * 2)):
        try:
            forwards.append(forwards[-1] / align(*pair, martingale).ratio)
        except MotboundsError as error:
            raise _relocated(error, index, f" of asset {asset}" if count > 1 else "") from None
    return np.array(forwards[: len(marginals)]) if martingale else np.ones(len(marginals))


def _relocated(error: MotboundsError, index: int, whose: str) -> MotboundsError:
    detail, pointer = (
        re.sub(r"marginals/([01])", lambda found: f"marginals/{index + int(found[1])}", text)
        for text in (error.detail, error.pointer)
    )
    pointer = "/".join(pointer.split("/")[:3]) if whose else pointer
    return MotboundsError(error.code, f"For s{index + 1} and s{index + 2}{whose}: {detail}", pointer, **error.facts)


def _means(marginals: list[Marginal], forwards: Floats, martingale: bool) -> Floats:
    """A mean that is known settles every date's. Otherwise the samples' means are pooled by their precision."""
    own = np.array([marginal.forward or marginal.law.mean for marginal in marginals])
    if not martingale:
        return own
    noise = np.array([0.0 if m.forward else m.law.std**2 / m.draws for m in marginals]) / forwards**2
    weights = 1 / noise if noise.all() else np.eye(len(noise))[np.argmin(noise)]
    return forwards * (weights @ (own / forwards) / weights.sum())


def _name(chain: Chain, index: int, asset: int) -> str:
    return (f"asset {asset} of " if chain.forwards.shape[1] > 1 else "") + f"marginals/{index}"


def _move_means(chain: Chain, index: int, means: Floats) -> None:
    """Scales a law of positive prices, which keeps them positive, and shifts any other."""
    date = chain.dates[index]
    scale, shift = np.ones(len(means)), np.zeros(len(means))
    for asset, (law, mean) in enumerate(zip(date.law.assets, means.tolist(), strict=True)):
        move = mean - law.mean
        if abs(move) <= 1e-13 * (abs(mean) + law.std):
            continue
        if law.at_score(np.array([-8.0]))[0] >= 0 and min(mean, law.mean) > 0:
            scale[asset] = mean / law.mean
        else:
            shift[asset] = move
        if abs(move) > 1e-8 * law.std:
            chain.repairs.append(Repair(kind="mean", marginal=index, size=move))
    moves = (scale - 1) * date.law.mean + shift
    if any(repair.marginal == index for repair in chain.repairs):
        worst = int(np.argmax(np.abs(moves)))
        chain.warnings.append(
            f"The mean of {_name(chain, index, worst)} was moved by {moves[worst]:.3g}"
            f"{', and no other by more' if len(means) > 1 else ''}, to meet the forward or the other dates. "
            "Sampling error explains the difference."
        )
    if moves.any():
        moved = date.law.moved(scale, shift)
        assets = [replace(marginal, law=own) for marginal, own in zip(date.assets, moved.assets, strict=True)]
        chain.dates[index] = replace(date, assets=assets, law=moved)


def _raise_calls(chain: Chain, index: int) -> None:
    assets = list(chain.dates[index].assets)
    for asset, marginal in enumerate(assets):
        if all(math.isinf(date.assets[asset].draws) for date in chain.dates[: index + 1]):
            continue
        growth = chain.forwards[index, asset] / chain.forwards[index - 1, asset]
        before = chain.dates[index - 1].assets[asset].law.moved(growth)
        strikes = telling_strikes(before, marginal.law)
        breach = -calendar_spread(before, marginal.law, strikes)
        size, strike = float(breach.max()), float(strikes[breach.argmax()])
        if size > 1e-9 * marginal.law.std:
            assets[asset] = replace(marginal, law=join(before, marginal.law))
            chain.repairs.append(Repair(kind="convex_order", marginal=index, size=size, strike=strike))
            chain.warnings.append(
                f"The call prices of {_name(chain, index, asset)} were raised to those of the date before, by at "
                f"most {size:.3g}, at strike {strike:.6g}. Sampling error explains that breach of convex order."
            )
    chain.dates[index] = Date.of_each(assets)


def _check_together(chain: Chain, early: int, late: int) -> None:
    """No basket may lose variance, nor a call on it lose value. These are necessary for convex order, not enough."""
    first, second = chain.dates[early], chain.dates[late]
    if first.is_separate and second.is_separate:
        return
    growth = chain.forwards[late] / chain.forwards[early]
    spread = np.array([law.std or 1.0 for law in second.law.assets])
    scales = [growth / spread, 1 / spread]
    before, after = (date.law.covariance * np.outer(s, s) for date, s in zip((first, second), scales, strict=True))
    sizes, axes = np.linalg.eigh(before + after + 1e-6 * np.eye(len(spread)))
    whitening = axes / np.sqrt(sizes)
    gains, turned = np.linalg.eigh(whitening.T @ (after - before) @ whitening)
    baskets = whitening @ turned
    noise = math.sqrt(1 / first.draws + 1 / second.draws)
    if gains[0] < -1e-4 - STANDARD_ERRORS * noise * math.sqrt(len(spread)):
        raise _refusal(early, late, baskets[:, 0] / spread, "has less variance")

    rng = np.random.default_rng(0)
    baskets = np.concatenate([baskets[:, :_BASKETS], whitening @ rng.normal(size=(len(spread), _BASKETS))], axis=1)
    draws = [date.law.quadrature(_DRAWS, rng) for date in (first, second)]
    if not all(isinstance(d.law, Cloud) and len(d.law.points) <= _DRAWS for d in (first, second)):
        noise += 1 / math.sqrt(_DRAWS)
    for basket in baskets.T:
        laws = [
            Atoms((points - weights @ points) @ (scale * basket), weights)
            for (points, weights), scale in zip(draws, scales, strict=True)
        ]
        if _loses_value(laws[0], laws[1], noise):
            raise _refusal(early, late, basket / spread, "has a call that is worth less")


def _loses_value(first: Law, second: Law, noise: float) -> bool:
    strikes = np.concatenate([law.at_score(np.linspace(-3.0, 3.0, 25)) for law in (first, second)])
    breach = np.max(first.option(strikes, 1) - second.option(strikes, 1))
    return bool(breach > (1e-8 + STANDARD_ERRORS * noise / 2) * max(first.std, second.std) + 1e-10)


def _refusal(early: int, late: int, basket: Floats, fault: str) -> MotboundsError:
    weights = [float(f"{weight:.3g}") for weight in np.round(basket / basket[np.abs(basket).argmax()], 9) + 0.0]
    return MotboundsError(
        "not_convex_order",
        f"The marginals are not in convex order: the basket with weights {weights} {fault} at s{late + 1} than at "
        f"s{early + 1}. Bring the dates' dependence closer, widen the later date, or use per_asset to leave the "
        "dependence free.",
        f"/marginals/{late}",
        basket=weights,
    )
