"""Smooth laws that lie inside the spreads, and in convex order.

Each is a mixture of narrow log-normals whose centres lie on a grid. Its weights are the nearest, in relative
entropy, to a prior that follows the quotes' rough smile and keeps the outermost volatility beyond them.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.special import softmax

from motbounds.arrays import Floats
from motbounds.laws import Law
from motbounds.laws.composite import join
from motbounds.laws.smooth import Smooth
from motbounds.market import black
from motbounds.market.arbitrage import repaired, widened
from motbounds.market.entropy import Ranges, nearest
from motbounds.market.strip import Strip

# Each attempt: the components' width as a share of the at-the-money deviation, and the miss, as a share of the
# at-the-money option, that costs as much as a whole unit of entropy.
_ATTEMPTS = ((0.25, 1e-5), (0.08, 1e-5), (0.12, 2e-3))  # Smooth, then sharp, then forgiving as a last resort.
_TAIL_DEVIATIONS = 6.5  # The centres reach as far as a hedge's first domain.
_SPACING, _MOST_CENTRES = 1.2, 400  # In widths. Wider ripples the density, and more centres slow each Newton step.
_FREEDOM = 100.0  # More lets a price leave its mid for a smoother law; less follows the mids' noise.
_EXACTNESS = 1e-4  # How closely, relative to the option, a price with no spread is met. Closer makes the law ragged.
_NEGLIGIBLE = 1e-12  # An option worth less needs no calendar constraint, which would only spoil the conditioning.
_SMOOTHING, _LEAST_STRETCH = (
    0.5,
    0.2,
)  # The prior's smile is blurred over that many deviations, and its density floored.


@dataclass(frozen=True)
class _Basis:
    """Centres as shares of the forward, their prior, and the components' width."""

    centres: Floats
    log_prior: Floats
    width: float

    def time_values(self, strikes: Floats, is_smooth: bool = True) -> Floats:
        """[strikes, centres]: each component's put below the forward, and its call above."""
        k = strikes[:, None]
        intrinsic = np.maximum(np.where(k < 1, k - self.centres, self.centres - k), 0.0)
        return intrinsic + self.centres * black.time_value(k / self.centres, self.width) if is_smooth else intrinsic

    @property
    def prior(self) -> Floats:
        return softmax(self.log_prior)


def fit(strips: Sequence[Strip], ordered: bool) -> list[tuple[Law, Strip]]:
    """Each strip's law, and the strip with whatever widening that took."""
    if not ordered and len(strips) > 1:
        return [fit([strip], False)[0] for strip in strips]
    strips = repaired(strips, ordered)
    slacks = [_slack(strip, strip.as_calls[0]) for strip in strips]
    for share, miss in _ATTEMPTS:
        laws = _laws(strips, share, miss)
        calls = [law.option(strip.as_calls[0], 1) for law, strip in zip(laws, strips, strict=True)]
        if all(
            np.all((strip.as_calls[1] - slack <= call) & (call <= strip.as_calls[2] + slack))
            for strip, call, slack in zip(strips, calls, slacks, strict=True)
        ):
            break
    return [
        (law.moved(strip.forward / law.mean), widened(strip, call, slack, "fit", False))
        for law, strip, call, slack in zip(laws, strips, calls, slacks, strict=True)
    ]


def _slack(strip: Strip, strikes: Floats) -> Floats:
    """How closely a price with no spread is met."""
    bands = strip.bands
    place = np.searchsorted(bands.strikes, strikes)
    low, high = (np.maximum(end[place] - bands.intrinsic[place], 0.0) for end in (bands.low, bands.high))
    least = _EXACTNESS * np.sqrt(strip.at_the_money * np.minimum(high, strip.at_the_money))
    return np.maximum(least - (high - low) / 2, 0.0) + 1e-7 * strip.at_the_money


def _bases(strips: Sequence[Strip], share: float) -> list[_Basis]:
    bases: list[_Basis] = []
    for strip in strips:
        strikes, deviations = strip.smile
        logs, (left, right) = np.log(strikes), np.maximum(deviations[[0, -1]], strip.deviation)
        low = min(-_TAIL_DEVIATIONS * left - left**2 / 2, logs[0] - 2 * left)
        high = max(_TAIL_DEVIATIONS * right + right**2 / 2, logs[-1] + 2 * right)
        width = share * strip.deviation
        if bases:
            earlier = bases[-1]
            width = max(width, earlier.width)
            low, high = min(low, np.log(earlier.centres[0]) - width), max(high, np.log(earlier.centres[-1]) + width)
        grid = np.linspace(low, high, min(int((high - low) / (_SPACING * width)) + 2, _MOST_CENTRES))
        step = grid[1] - grid[0]
        local = gaussian_filter1d(
            np.interp(grid, logs, deviations), _SMOOTHING * strip.deviation / step, mode="nearest"
        )
        local = np.sqrt(np.maximum(local**2 - width**2, width**2))
        scores = grid / local + local / 2
        stretch = np.maximum(np.gradient(scores, step), _LEAST_STRETCH / local)
        bases.append(_Basis(np.exp(grid), np.log(stretch) - scores**2 / 2, width))
    return bases


def _laws(strips: Sequence[Strip], share: float, miss: float) -> list[Law]:
    """Laws with a mean of 1."""
    bases = _bases(strips, share)
    blocks: list[tuple[dict[int, Floats], Ranges]] = []
    for date, (strip, basis) in enumerate(zip(strips, bases, strict=True)):
        zero = np.zeros(1)
        blocks.append(({date: basis.centres[None, :] - 1}, Ranges(zero, zero, zero, zero + 1, zero)))
        rows = basis.time_values(strip.bands.strikes)
        blocks.append(({date: rows}, _quote_ranges(strip, rows @ basis.prior, miss)))
    for date, (early, late) in enumerate(pairwise(bases)):
        # The later calls are linear between their centres and the earlier are convex, so those strikes suffice.
        before, after = (basis.time_values(late.centres, is_smooth=False) for basis in (early, late))
        matters = before @ early.prior > _NEGLIGIBLE
        before, after = before[matters], after[matters]
        least, most = before @ early.prior, after @ late.prior
        zero, target = np.zeros(len(least)), np.maximum(most - least, 0.02 * least)
        ranges = Ranges(zero, np.minimum(1e3 * (least + most), 1.0), target, zero + 100 * _FREEDOM, zero)
        blocks.append(({date: -before, date + 1: after}, ranges))
    features = [
        np.vstack([rows.get(date, np.zeros((len(ranges.low), len(basis.centres)))) for rows, ranges in blocks])
        for date, basis in enumerate(bases)
    ]
    ranges = Ranges(*(np.concatenate(part) for part in zip(*(ranges for _, ranges in blocks), strict=True)))
    laws: list[Law] = []
    for basis, masses in zip(bases, nearest([basis.log_prior for basis in bases], features, ranges), strict=True):
        law: Law = Smooth(basis.centres / (masses @ basis.centres), masses, basis.width)
        laws.append(join(laws[-1], law) if laws and _breach(laws[-1], law, basis) else law)
    return laws


def _quote_ranges(strip: Strip, prior: Floats, miss: float) -> Ranges:
    bands, scale = strip.bands, strip.at_the_money
    slack = _slack(strip, bands.strikes) / 2
    low = np.maximum(bands.low - bands.intrinsic, 0.0)
    high = np.minimum(np.maximum(bands.high - bands.intrinsic, low), low + 3 * scale)
    # A mid means something only between a bid and an ask. Otherwise the prior's price stands, if it fits.
    is_two_sided = (low > 0) & (high < 3 * low)
    margin = 0.1 * np.minimum(low, high - low)
    target = np.where(is_two_sided, (low + high) / 2, np.clip(prior, low + margin, high - 0.1 * (high - low)))
    ones, least = np.ones(len(low)), np.where(low > 0, low - slack, -high - slack)
    return Ranges(least, high + slack, target, _FREEDOM * ones, (miss * scale) ** 2 * ones)


def _breach(earlier: Law, later: Law, basis: _Basis) -> bool:
    """Whether the fit stopped short of convex order by more than rounding."""
    strikes = np.geomspace(basis.centres[0], basis.centres[-1], 4 * len(basis.centres))
    return bool(np.max(earlier.time_value(strikes, 1.0) - later.time_value(strikes, 1.0)) > 1e-9 * basis.width)
