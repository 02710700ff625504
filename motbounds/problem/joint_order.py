"""Convex order between two joint laws, which can be checked only in part."""

import math
from collections.abc import Sequence

import numpy as np

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.laws.joint import Cloud
from motbounds.problem.dates import Date

STANDARD_ERRORS = 4.0  # Sampling error explains this many. Sound samples then fail about once in 15,000 tests.
_DRAWS, _BASKETS = 8192, 24  # Enough to see a breach of 2% of a deviation, in well under a second.


def check_together(dates: Sequence[Date], early: int, late: int, growth: Floats) -> None:
    """No basket may lose variance, nor a call on it lose value. These are necessary for convex order, not enough."""
    first, second = dates[early], dates[late]
    if first.is_separate and second.is_separate:
        return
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
