"""Convex order: a martingale from one law to another exists only if no call loses value between them.

What sampling error explains is repaired and reported. Anything else is refused.
"""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import minimize_scalar

from motbounds.arrays import Floats
from motbounds.errors import MotboundsError
from motbounds.marginals.atoms import Atoms
from motbounds.marginals.build import Marginal
from motbounds.marginals.composite import join
from motbounds.marginals.law import Law
from motbounds.spec.result import Repair

STANDARD_ERRORS = 4.0
# A handful of draws could explain any breach, so a repair is also capped, in standard deviations.
_MOST_MEAN_MOVE = 0.5
_MOST_CALL_RISE = 0.1
_MOST_WIDENING = 0.25
_ROUNDING = 1e-9


@dataclass
class Alignment:
    """Two laws fit to solve on. `second` is that of s2 * `ratio`, the price in first-date terms."""

    first: Law
    second: Law
    forwards: tuple[float, float] = (1.0, 1.0)
    repairs: list[Repair] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def ratio(self) -> float:
        return self.forwards[0] / self.forwards[1]


def align(first: Marginal, second: Marginal, martingale: bool) -> Alignment:
    """Gives samples their stated forwards and, for a martingale, puts the two laws in convex order."""
    aligned = Alignment(first.law, second.law)
    aligned.first, aligned.second = (_at_forward(m, index, aligned) for index, m in enumerate((first, second)))
    if not martingale:
        return aligned
    if first.forward is not None and second.forward is not None:
        aligned.forwards = (first.forward, second.forward)
        aligned.second = aligned.second.moved(aligned.ratio)
    else:
        _match_means(aligned, [1 / m.draws if m.forward is None else 0.0 for m in (first, second)])
    _match_calls(aligned, 1 / first.draws + 1 / second.draws)
    if first.maturity is not None and second.maturity is not None and first.maturity > second.maturity:
        raise MotboundsError(
            "invalid_request",
            f"The first marginal matures at {first.maturity:g} years, after the second at "
            f"{second.maturity:g}. List the marginals earliest first.",
            "/marginals/1/maturity",
        )
    return aligned


def _rounding(first: Law, second: Law) -> float:
    return _ROUNDING * max(first.std, second.std) + 1e-14 * abs(first.mean)


def _explained(move: float, error: float, std: float) -> bool:
    return abs(move) <= min(STANDARD_ERRORS * error, _MOST_MEAN_MOVE * std)


def _with_mean(law: Law, mean: float, index: int, aligned: Alignment, reason: str) -> Law:
    """Scales a law of positive prices, which keeps them positive, and shifts any other."""
    move = mean - law.mean
    aligned.repairs.append(Repair(kind="mean", marginal=index, size=move))
    aligned.warnings.append(
        f"The mean of marginals/{index} was moved by {move:.3g}, from {law.mean:.8g} to {mean:.8g}, "
        f"{reason}. Sampling error explains the difference."
    )
    is_positive = law.at_score(np.array([-8.0]))[0] >= 0 and mean > 0 and law.mean > 0
    return law.moved(mean / law.mean) if is_positive else law.moved(1.0, move)


def _at_forward(marginal: Marginal, index: int, aligned: Alignment) -> Law:
    law, forward = marginal.law, marginal.forward
    if forward is None or abs(forward - law.mean) <= 1e-14 * forward:
        return law
    error = law.std / math.sqrt(marginal.draws)
    if not _explained(forward - law.mean, error, law.std):
        raise MotboundsError(
            "invalid_request",
            f"The samples of marginals/{index} average {law.mean:.8g}, with a standard error of {error:.3g}, "
            f"too far from their forward of {forward:.8g}. Check the forward, the column and its unit.",
            f"/marginals/{index}/forward",
        )
    return _with_mean(law, forward, index, aligned, "to meet its forward")


def _match_means(aligned: Alignment, noise: list[float]) -> None:
    """Moves each mean in proportion to its variance. `noise` is 1 / draws, or 0 for a mean that is known."""
    laws = [aligned.first, aligned.second]
    gap = laws[1].mean - laws[0].mean
    if abs(gap) <= _rounding(*laws):
        return
    variances = [law.std**2 * share for law, share in zip(laws, noise, strict=True)]
    error = math.sqrt(sum(variances))
    if not _explained(gap, error, max(law.std for law in laws)):
        beyond = f", more than sampling error explains (standard error {error:.3g})" if error else ""
        raise MotboundsError(
            "not_convex_order",
            f"The marginals have means of {laws[0].mean:.10g} and {laws[1].mean:.10g}, which differ by "
            f"{abs(gap):.3g}{beyond}. A martingale keeps its mean. Make the means equal; or, if the asset "
            "drifts, give each date a forward (lognormal and samples take one); or set martingale to false.",
            "/marginals/1",
            amount=abs(gap),
        )
    mean = laws[0].mean + gap * variances[0] / sum(variances)
    aligned.first, aligned.second = (
        _with_mean(law, mean, index, aligned, "so that both dates have one mean") if variances[index] else law
        for index, law in enumerate(laws)
    )


def telling_strikes(first: Law, second: Law) -> Floats:
    """Strikes at which the two laws' call prices come closest or cross: every atom, and a fine grid."""
    scores = np.linspace(-8.0, 8.0, 2049)
    parts = [
        law.points if isinstance(law, Atoms) else np.append(law.at_score(scores), law.landmarks())
        for law in (first, second)
    ]
    return np.union1d(*parts)


def calendar_spread(first: Law, second: Law, strikes: Floats) -> Floats:
    """The second law's call price less the first's, for laws with one mean."""
    return second.time_value(strikes, first.mean) - first.time_value(strikes, first.mean)


def _match_calls(aligned: Alignment, noise: float) -> None:
    first, second = aligned.first, aligned.second
    strikes = telling_strikes(first, second)
    breach = -calendar_spread(first, second, strikes)
    strike, amount = _worst(first, second, strikes, breach)
    if amount <= 2 * _rounding(first, second):
        return
    if not noise:
        raise _refusal(aligned, strike, amount, "")
    probes = np.append(first.at_score(np.linspace(-4.0, 4.0, 81)), strike)
    allowed = STANDARD_ERRORS * math.sqrt(noise) * _call_deviation(first, probes)
    # One draw more or less moves a call by about this much, even where the formula above says nothing.
    allowed += STANDARD_ERRORS * noise * first.std
    is_noise = np.all(-calendar_spread(first, second, probes) <= allowed)
    joined = join(first, second)
    is_small = amount <= _MOST_CALL_RISE * second.std and joined.std <= (1 + _MOST_WIDENING) * second.std
    if not (is_noise and is_small):
        why = "more than sampling error explains" if not is_noise else "too much to repair as sampling error"
        raise _refusal(aligned, strike, amount, f", which is {why}")
    aligned.second = joined
    size, strike = amount / aligned.ratio, strike / aligned.ratio
    aligned.repairs.append(Repair(kind="convex_order", marginal=1, size=size, strike=strike))
    aligned.warnings.append(
        f"The samples were not in convex order, by an amount that sampling error explains. The second date's "
        f"call prices were repaired by raising them to the first's, by at most {size:.3g}, at strike "
        f"{strike:.6g}."
    )


def _worst(first: Law, second: Law, strikes: Floats, breach: Floats) -> tuple[float, float]:
    """The largest breach, looked for between the neighbours of the worst strike too."""
    worst = int(np.argmax(breach))
    low, high = strikes[max(worst - 1, 0)], strikes[min(worst + 1, len(strikes) - 1)]
    best = minimize_scalar(
        lambda t: calendar_spread(first, second, np.array([low + t * (high - low)]))[0],
        bounds=(0.0, 1.0),
        method="bounded",
    )
    if -best.fun > breach[worst]:
        return float(low + best.x * (high - low)), float(-best.fun)
    return float(strikes[worst]), float(breach[worst])


def _call_deviation(law: Law, strikes: Floats) -> Floats:
    """One draw's standard deviation in a call price, once the mean has been pinned.

    It is that of max(S - k, 0) - P(S > k) S.
    """
    points, weights = law.quadrature()
    influence = np.maximum(points - strikes[:, None], 0.0) - law.tail(strikes, 1)[:, None] * points
    return np.sqrt(np.maximum((influence - (influence @ weights)[:, None]) ** 2 @ weights, 0.0))


def _refusal(aligned: Alignment, strike: float, amount: float, why: str) -> MotboundsError:
    first, second = aligned.first, aligned.second
    mend = (
        "The second marginal is the narrower: if the dates are in the wrong order, list the earliest first."
        if second.std < first.std
        else "Widen the second marginal around that strike, or narrow the first."
    )
    terms = "" if aligned.ratio == 1 else " (at the same share of each date's forward)"
    return MotboundsError(
        "not_convex_order",
        f"The marginals are not in convex order: a call at strike {strike:.6g} is worth {amount:.3g} less at "
        f"the second date than at the first{terms}{why}. That is a calendar arbitrage. {mend}",
        "/marginals/1",
        strike=strike,
        amount=amount,
    )
