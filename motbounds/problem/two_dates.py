"""A problem of one asset and two laws as a transport, on a domain wide enough for its payoff."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.laws.transform import GridTransform
from motbounds.payoffs import Payoff
from motbounds.payoffs.finite import Span, find_fault
from motbounds.problem.marginals import Marginal
from motbounds.problem.problem import Problem, heavy_tails
from motbounds.problem.transport import Axis, Transport

# A law with more atoms than this is hedged over its whole range instead, which asks more and costs less.
MOST_ATOMS = 10_000
MOST_SAMPLE_ATOMS = 500

# The domain grows from the first of these normal scores until it leaves out a negligible share of the payoff's size.
_FIRST_REACH, _LAST_REACH, _NEGLIGIBLE = 6.5, 12.0, 1e-7
# A payoff that made the domain grow has much of its price in the tails, so they take more of the grid from the middle.
_FIRST_FAR, _FAR_A_SCORE, _MOST_FAR = 0.15, 0.5, 1.5


@dataclass(frozen=True)
class TwoDates:
    """`forwards` are both 1 unless the marginals state them."""

    problem: Problem
    transport: Transport
    forwards: tuple[float, float]


def pose_two_dates(problem: Problem) -> TwoDates:
    first, second = problem.marginals
    has_forwards = problem.martingale and first.forward and second.forward
    forwards = (first.forward or 1.0, second.forward or 1.0) if has_forwards else (1.0, 1.0)
    ratio = forwards[0] / forwards[1]
    cost = Payoff(problem.payoff.steps).with_second_divided_by(ratio)
    laws = [first.law, second.law.moved(ratio)]
    atoms = [_atoms(law, marginal) for law, marginal in zip(laws, (first, second), strict=True)]

    size = math.nan
    for reach in np.arange(_FIRST_REACH, _LAST_REACH + 0.1, 0.5):
        transport = Transport(*_axes(laws, atoms, reach, problem.martingale), cost, problem.martingale)
        _refuse_faults(transport, ratio)
        size = transport.size if math.isnan(size) else size
        if _left_out(transport, reach) <= _NEGLIGIBLE * size:
            return TwoDates(problem, transport, forwards)
    raise heavy_tails("1e-30")


def _atoms(law: Law, marginal: Marginal) -> Atoms | None:
    most = MOST_ATOMS if math.isinf(marginal.draws) else MOST_SAMPLE_ATOMS
    return law if isinstance(law, Atoms) and len(law.points) <= most else None


def _span(law: Law, reach: float) -> tuple[float, float]:
    """From `reach` standard normal scores below the median to as many above, and every hard edge."""
    ends = np.append(law.at_score(np.array([-reach, reach])), law.landmarks())
    return float(ends.min()), float(ends.max())


def _axes(laws: list[Law], atoms: list[Atoms | None], reach: float, martingale: bool) -> tuple[Axis, Axis]:
    (x_low, x_high), (y_low, y_high) = (_span(law, reach) for law in laws)
    if martingale and atoms[1] is None:
        y_low, y_high = min(x_low, y_low), max(x_high, y_high)
    elif martingale and atoms[0] is None:
        x_low, x_high = max(x_low, y_low), min(x_high, y_high)
    far = min(_FIRST_FAR + _FAR_A_SCORE * (reach - _FIRST_REACH), _MOST_FAR)
    transforms = [
        GridTransform.over(laws[:1], x_low, x_high, far),
        GridTransform.over(laws if martingale else laws[1:], y_low, y_high, far),
    ]
    first, second = (
        Axis(law, transform, None if exact is None else exact.points)
        for law, transform, exact in zip(laws, transforms, atoms, strict=True)
    )
    return first, second


def _left_out(transport: Transport, reach: float) -> float:
    """Roughly how much of the payoff's price lies beyond the domain."""
    x, y = transport.first.grid(32), transport.second.grid(32)
    cost = transport.cost(x[:, None], y[None, :])
    is_cut = any(axis.law.tail(np.array([axis.high]), 1)[0] > 0 for axis in (transport.first, transport.second))
    return float(np.ptp(cost) * ndtr(-reach)) if is_cut else 0.0


def _cells(axis: Axis) -> Span:
    # A long list of atoms is thinned here; the hedge check meets every pair.
    points = axis.grid(48 if axis.atoms is None else 300)
    return (points[:-1], points[1:]) if axis.atoms is None else (points, points)


def _refuse_faults(transport: Transport, ratio: float) -> None:
    if fault := find_fault(transport.cost, _cells(transport.first), _cells(transport.second)):
        raise payoff_fault(fault[0], fault[1] / ratio, fault[2])


def payoff_fault(s1: float, s2: float, value: float) -> MotboundsError:
    cause = "overflows or is infinite"
    remedy = "Keep divisors and logs away from zero, and cap what grows without limit."
    if math.isnan(value):
        cause = "is undefined"
        remedy = "Keep logs and roots to positive values, with max() or where(), or change the marginals."
    return MotboundsError(
        "invalid_payoff",
        f"The payoff {cause} at s1 = {s1:.6g}, s2 = {s2:.6g}, where the marginals have mass. {remedy}",
        "/payoff",
        path=[s1, s2],
    )
