"""The potential's last layer: a static hedge basis of options on the second date, and each one's natural size.

A continuous law gets one option for each cell, a call or put spread evenly over the cell's strikes, so that
the potential is smooth and can resolve moves much shorter than a cell. An atom or a kink that stands still
gets a plain option at its strike, and a jump that stands still gets a digital.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Bools, Floats, Ints, cell_of
from motbounds.laws.transform import normal_score
from motbounds.payoffs.breaks import fixed_breaks
from motbounds.problem.transport import Transport

_MOST_ATOMS = 300  # Up to here each atom gets an option. A step's cost grows as the square of their number.
_FLOOR = 0.02  # Added to each option's usual error, so that one worth nearly nothing cannot rule a step.
_OWN = 0.02  # The share of the cost's own curvature that is added to its spread.
_BESIDE = 100  # In jump offsets: where the slopes either side of a break are read, clear of rounding.
_FIXED = 0.5  # The size of a holding at a fixed break, as a share of how much the break varies with the first price.
_NEAR_BARRIER, _ANYWHERE = (
    1.0,
    0.15,
)  # Shares of the bend that a barrier switches. More adds noise to a narrow interval.
_MODEL_FREE_SPREAD = 3.0  # Such a cost suggests no size for the holdings, and the marginals must still be enforced.


@dataclass(frozen=True)
class Options:
    """Option f pays sum_d shapes[d, cell, f] * t**d, at a share t of the way across a cell between `knots`."""

    knots: Floats
    shapes: Floats

    def worth(self, points: Floats, masses: Floats) -> Floats:
        cell, across = cell_of(self.knots, points.ravel())
        moments = [np.bincount(cell, masses.ravel() * across**power, len(self.knots) - 1) for power in range(3)]
        return np.tensordot(moments, self.shapes, 2)

    def pays(self, holdings: Floats, points: Floats) -> Floats:
        cell, across = cell_of(self.knots, points)
        constant, linear, square = (self.shapes @ holdings)[:, cell]
        return constant + across * (linear + across * square)


@dataclass(frozen=True)
class Basis:
    """One entry for each option.

    `prices` is the price of its calendar spread between the two dates or, with no martingale, its own. `usual`
    is the scale of an error in that. A potential begins by holding `start` of it, and is likely to need about
    `size` more or less. `reach` is the usual length of a move near its strike. The first options, one for
    each of `widths`, are puts and then calls. If the last is a forward, `parity` is the last put: it differs from
    the next call by that forward. `is_own` marks the options at the cost's own kinks and jumps.
    """

    options: Options
    strikes: Floats
    prices: Floats
    usual: Floats
    start: Floats
    size: Floats
    reach: Floats
    widths: Floats
    parity: int | None
    is_own: Bools


def build(transport: Transport, cells: int, borrowed: float) -> Basis:
    """Each holding gets the share `borrowed` of the mean size, as room where the cost looks flat."""
    first, second = transport.first, transport.second
    knots, low, high, jumps = _strikes(transport, cells)
    strikes = (low + high) / 2
    is_put = high <= second.law.mean
    shapes = _shapes(knots, low, high, is_put)
    edges = np.concatenate([knots[:1], (strikes[:-1] + strikes[1:]) / 2, knots[-1:]])
    even = second.transform.grid(cells) if len(second.transform.prices) > 1 else knots
    widths = np.maximum(np.diff(edges), 0.5 * np.interp(strikes, even[1:], np.diff(even)))

    # After the options proper come the digitals and, where nothing else ties the mean, a forward.
    digitals = np.zeros((3, len(knots) - 1, len(jumps)))
    digitals[0] = (knots[:-1, None] >= jumps) - 1.0 * (jumps <= second.law.mean)
    forward = np.stack([knots[:-1] - second.law.mean, np.diff(knots), np.zeros(len(knots) - 1)])[..., None]
    options = Options(knots, np.concatenate([shapes, digitals] + [forward] * (not transport.martingale), axis=2))

    fine = np.interp(np.linspace(0, len(knots) - 1, 16 * len(knots) - 15), np.arange(len(knots)), knots)
    # One grid for both dates, so that its error cancels in what an option gains between them.
    fine = np.concatenate([fine, first.grid(512), second.grid(64), transport.landmarks[1]])
    level = options.worth(*second.simpson(1, fine))
    prices = level
    if transport.martingale:
        prices = level - options.worth(*first.simpson(1, fine))
    count = len(strikes)
    most = max(prices[:count].max(), 1e-9 * level[:count].max(), 1e-100)
    usual = np.maximum(prices[:count], 0.0) + most * (_FLOOR * level[:count] / (level[:count].max() or 1.0) + 1e-10)

    reach = _reach(transport, strikes, widths, usual)
    x = _likely_sources(transport, strikes, reach)
    fixed = _fixed_part(transport, x, strikes, np.flatnonzero(low == high), jumps)
    bend, spread, slope = _bends(transport, x, strikes, reach, fixed)
    weight = usual * widths / (usual @ widths)
    spread = spread + borrowed * (weight @ spread) * np.minimum(1, weight @ reach / reach) ** 2 + _OWN * np.abs(bend)
    least = (_MODEL_FREE_SPREAD if transport.is_model_free else 1e-9) * transport.size / (second.law.std or 1.0) ** 2
    spread = np.maximum(np.maximum(spread, least), _barrier_spread(transport, strikes, reach))

    def at(points: Floats, values: Floats) -> Floats:
        return np.interp(points, strikes, values)

    mean = np.full(int(not transport.martingale), second.law.mean)
    others = np.append(jumps, mean)
    return Basis(
        options,
        strikes=np.append(strikes, others),
        prices=prices,
        usual=np.concatenate([usual, at(jumps, 2 * usual / reach), at(mean, usual)]),
        start=np.append(np.append(bend * np.diff(edges), 0 * jumps) + fixed.start, at(mean, slope)),
        size=np.append(
            np.maximum(np.append(spread * widths, at(jumps, spread * reach**2)), _FIXED * fixed.spread),
            at(mean, spread * reach),
        ),
        reach=np.append(reach, at(others, reach)),
        widths=widths,
        is_own=np.append(fixed.is_own, np.zeros(len(mean), bool)),
        parity=int(np.sum(is_put)) - 1 if len(mean) and is_put.any() and not is_put.all() else None,
    )


def _strikes(transport: Transport, cells: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The knots, each option's lowest and highest strike, and the digitals' strikes."""
    second = transport.second
    if second.atoms is not None and len(second.atoms) <= _MOST_ATOMS:
        knots = second.atoms if len(second.atoms) > 1 else second.atoms + np.array([0.0, 1.0])
        strikes = knots[1:-1] if len(knots) > 2 else knots[:1]
        return knots, strikes, strikes, np.zeros(0)
    jumps = fixed_breaks(transport.cost, 1, second.grid(512))[1] if second.atoms is None else np.zeros(0)
    plain = second.knots(transport.landmarks[1])[1:-1]
    plain, jumps = (at[np.diff(at, prepend=-np.inf) > 10 * second.jump_offset(at)] for at in (plain, jumps))
    knots = second.grid(cells, np.append(plain, jumps))
    low, high = np.append(knots[:-1], plain), np.append(knots[1:], plain)
    order = np.argsort(low + high)
    order = order[((high == low) | (high - low > 10 * second.jump_offset(high)))[order]]
    return knots, low[order], high[order], jumps


def _shapes(knots: Floats, low: Floats, high: Floats, is_put: Bools) -> Floats:
    """Each option's payoff, averaged over strikes from `low` to `high`, as a quadratic on each cell."""
    depth = np.where(is_put, high - knots[:, None], knots[:, None] - low)
    spanned = np.clip(depth, 0.0, high - low)
    values = spanned**2 / np.maximum(2 * (high - low), 1e-300) + np.maximum(depth - (high - low), 0.0)
    square = np.where(low == knots[:-1, None], (high - low) / 2, 0.0)
    return np.stack([values[:-1], np.diff(values, axis=0) - square, square])


def _reach(transport: Transport, strikes: Floats, widths: Floats, usual: Floats) -> Floats:
    """A call gains half the density times the mean squared move, which gives the move."""
    second = transport.second.law
    laws = [transport.first.law, second] if transport.martingale else [second]
    by_tail = [
        np.mean([law.tail(strikes - sign * widths, sign) - law.tail(strikes + sign * widths, sign) for law in laws], 0)
        for sign in (-1, 1)
    ]
    density = np.where(strikes < second.mean, *by_tail) / (2 * widths)
    std = second.std or 1.0
    reach = np.sqrt(2 * usual / (density + 1e-100))
    return np.clip(reach, 1e-4 * np.minimum(std, widths), std + np.abs(strikes - second.mean))


def _barrier_spread(transport: Transport, strikes: Floats, reach: Floats) -> Floats:
    """The curvature that the potential may need because the cost jumps in the first price.

    A payoff that a barrier switches on or off tempts the maps to carry mass from the barrier to its strike. The
    potential that stops them bends as much as that payoff does, but near the barrier, however rarely it is reached.
    """
    first, second, spread = transport.first, transport.second, np.zeros(len(strikes))
    if second.atoms is not None or not transport.martingale:
        return spread
    y = second.knots(second.law.at_score(np.linspace(-3.0, 3.0, 9)))
    for barrier in fixed_breaks(transport.cost, 0, first.grid(512))[1]:
        x = barrier + _BESIDE * first.jump_offset(barrier) * np.array([[-1.0], [1.0]])
        switched = np.diff(transport.cost(x, y[None]), axis=0)[0]
        bend = np.nan_to_num(np.ptp(np.diff(switched) / np.diff(y)), posinf=0.0)
        near = np.exp(-(((strikes - barrier) / reach) ** 2) / 2) / reach
        spread = np.maximum(spread, bend * (_NEAR_BARRIER * near + _ANYWHERE / second.law.std))
    return spread


def _likely_sources(transport: Transport, strikes: Floats, reach: Floats) -> Floats:
    """First prices from which mass may come to each strike: [near or far, prices, strikes]."""
    first, second = transport.first, transport.second
    offsets = np.linspace(-1.5, 1.5, 13)[:, None]  # In usual moves: wide enough to see a kink that moves with x.
    scores = np.clip(normal_score(second.law, strikes), -5.0, 5.0)
    if not transport.martingale:
        return first.law.at_score(offsets / 1.5 * (1 + np.abs(scores)))[None]
    # The first prices a usual move away, and after them those across the law, from which a rare move comes.
    far = first.law.at_score(scores * (1 - np.abs(offsets) / 3) + offsets)
    return np.clip(np.stack([strikes + offsets * reach, far]), second.low, second.high)


@dataclass(frozen=True)
class _FixedPart:
    """The cost's kinks and jumps that stand still, as holdings of the options and then the digitals.

    `start` and `spread` are their mean and deviation over likely first prices. `pays` is that part of the cost.
    """

    start: Floats
    spread: Floats
    is_own: Bools
    pays: Callable[[Floats, Floats], Floats]


def _fixed_part(transport: Transport, sources: Floats, strikes: Floats, plain: Ints, jumps: Floats) -> _FixedPart:
    """`plain` numbers the options that have a single strike."""
    second = transport.second
    start, spread = np.zeros((2, len(strikes) + len(jumps)))
    if second.atoms is not None:
        return _FixedPart(start, spread, np.zeros(len(start), bool), lambda x, y: 0 * y)
    breaks = np.append(fixed_breaks(transport.cost, 1, second.grid(512))[0], jumps)
    plain = np.array([i for i in plain if np.any(np.abs(breaks - strikes[i]) <= 10 * second.jump_offset(strikes[i]))])

    def change(x: Floats, at: Floats, is_jump: bool) -> Floats:
        beside = at + _BESIDE * second.jump_offset(at) * np.array([-2.0, -1.0, 1.0, 2.0])
        far_left, left, right, far_right = (transport.cost(x, np.asarray(y)) for y in beside)
        found = right - left if is_jump else ((far_right - right) - (left - far_left)) / (beside[1] - beside[0])
        return np.nan_to_num(found, posinf=0.0, neginf=0.0)

    parts = [(i, strikes[i], False) for i in plain] + [(len(strikes) + i, at, True) for i, at in enumerate(jumps)]
    for index, at, is_jump in parts:
        found = change(sources[..., np.argmin(np.abs(strikes - at))], at, is_jump)
        start[index], spread[index] = found[0].mean(), found.std(axis=1).max()

    def pays(x: Floats, y: Floats) -> Floats:
        shapes = (change(x, at, is_jump) * (y > at) * (1.0 if is_jump else y - at) for _, at, is_jump in parts)
        return sum(shapes, 0 * y)

    return _FixedPart(start, spread, np.isin(np.arange(len(start)), [index for index, _, _ in parts]), pays)


def _bends(
    transport: Transport, x: Floats, strikes: Floats, reach: Floats, fixed: _FixedPart
) -> tuple[Floats, Floats, Floats]:
    """The cost's curvature in y at each strike, as a mean and a spread over the first prices `x`; its mean slope.

    The means are what every model prices alike, and start the potential: the paper's shift by U(s2). The mean
    curvature leaves out the `fixed` part, which these wide differences would smear.
    """
    second = transport.second
    step = np.minimum(reach, strikes / 2 if second.low > 0 else np.inf)
    step = np.minimum(step, (second.high - second.low) / 2)
    y = np.clip(strikes, second.low + step, second.high - step) + np.array([-1.0, 0.0, 1.0])[:, None, None, None] * step
    with np.errstate(all="ignore"):
        # Between atoms the cost may be undefined, and then says nothing of scale.
        cost = transport.cost(x, y)
        bend, smooth = (np.diff(part, 2, axis=0)[0] / step**2 for part in (cost, cost - fixed.pays(x, y)))
        bend, smooth, slope = (
            np.nan_to_num(part, posinf=0.0, neginf=0.0) for part in (bend, smooth, (cost[2] - cost[0]) / (2 * step))
        )
    if transport.martingale:
        spread = np.maximum(2 * bend[0].std(axis=0), bend[1].std(axis=0))
    else:
        spread = 2 * (bend[0].std(axis=0) + slope[0].std(axis=0) / reach)
    return smooth[0].mean(axis=0), spread, slope[0].mean(axis=0)
