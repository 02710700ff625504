"""A request into a problem. Whatever can be refused before solving is refused here."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr

from motbounds.errors import MotboundsError
from motbounds.marginals import Atoms, Law
from motbounds.marginals.build import Marginal, build, build_dates
from motbounds.marginals.order import align
from motbounds.marginals.ruler import Ruler
from motbounds.market.dates import strips_of
from motbounds.market.problem import QuotedProblem, pose_quotes
from motbounds.payoffs import Payoff, compile_payoff
from motbounds.payoffs.finite import Span, find_fault
from motbounds.spec.market import Quotes
from motbounds.spec.request import BoundsRequest
from motbounds.spec.result import Expiry, Repair
from motbounds.spec.solver import Method
from motbounds.tables import Table
from motbounds.transport import Axis, Transport

# A law with more atoms than this is hedged over its whole range instead, which asks more and costs less.
MOST_ATOMS = 10_000
MOST_SAMPLE_ATOMS = 500

_FIRST_REACH, _LAST_REACH = 6.5, 12.0
_NEGLIGIBLE = 1e-7


@dataclass(frozen=True)
class Problem:
    transport: Transport
    method: Method
    forwards: tuple[float, float]
    discount_factor: float
    repairs: list[Repair]
    warnings: list[str]
    has_forwards: bool = False
    expiries: Sequence[Expiry] = ()


def prepare(request: BoundsRequest, datasets: Mapping[str, Table]) -> Problem | QuotedProblem:
    payoff, marginals = compile_payoff(request.payoff), request.one_asset()
    pointers = [f"/marginals/{index}" for index in range(len(marginals))]
    quoted = {
        key: m
        for key, m in zip(pointers, marginals, strict=True)
        if isinstance(m, Quotes) and m.constraint == "bid_ask"
    }
    if quoted:
        if request.solver.method not in (None, "lp"):
            raise MotboundsError(
                "invalid_request",
                f'The method "{request.solver.method}" needs a law at each date, and the constraint "bid_ask" gives '
                'none. Set constraint to "fitted" in each quotes marginal, or use the method "lp".',
                "/solver/method",
            )
        strips = dict(zip(quoted, strips_of(quoted, datasets, request.martingale), strict=True))
        dates = [strips.get(key) or build(m, datasets, key) for key, m in zip(pointers, marginals, strict=True)]
        return pose_quotes(payoff, dates, request.martingale, request.discount_factor)
    first, second = build_dates(marginals, datasets, pointers, request.martingale)
    suits_lp = all(marginal.type in ("discrete", "quotes") for marginal in marginals)
    problem = pose(payoff, first, second, request.martingale, request.solver.method or ("lp" if suits_lp else "neural"))
    return replace(problem, discount_factor=request.discount_factor or second.discount_factor or 1.0)


def pose(payoff: Payoff, first: Marginal, second: Marginal, martingale: bool, method: Method) -> Problem:
    """The undiscounted problem between two laws."""
    aligned = align(first, second, martingale)
    cost = payoff.with_second_divided_by(aligned.ratio)
    laws = [aligned.first, aligned.second]
    atoms = [_atoms(law, marginal) for law, marginal in zip(laws, (first, second), strict=True)]

    size = math.nan
    for reach in np.arange(_FIRST_REACH, _LAST_REACH + 0.1, 0.5):
        transport = Transport(*_axes(laws, atoms, reach, martingale), cost, martingale)
        _refuse_faults(transport, aligned.ratio)
        size = transport.size if math.isnan(size) else size
        if _left_out(transport, reach) <= _NEGLIGIBLE * size:
            break
    else:
        raise MotboundsError(
            "invalid_payoff",
            "The payoff grows so fast in the marginals' tails that its price is infinite, or rests on paths "
            "rarer than 1e-30. Cap the payoff, or use marginals with lighter tails.",
            "/payoff",
        )

    return Problem(
        transport=transport,
        method=method,
        forwards=aligned.forwards,
        has_forwards=first.forward is not None and second.forward is not None,
        discount_factor=1.0,
        repairs=first.repairs + second.repairs + aligned.repairs,
        expiries=[marginal.expiry for marginal in (first, second) if marginal.expiry],
        warnings=list(dict.fromkeys(first.warnings + second.warnings + aligned.warnings)),
    )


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
    # A payoff that made the domain grow has much of its price in the tails, so they get more of the grid.
    far = min(0.15 + 0.5 * (reach - _FIRST_REACH), 1.5)
    rulers = [
        Ruler.over(laws[:1], x_low, x_high, far),
        Ruler.over(laws if martingale else laws[1:], y_low, y_high, far),
    ]
    first, second = (
        Axis(law, ruler, None if exact is None else exact.points)
        for law, ruler, exact in zip(laws, rulers, atoms, strict=True)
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
    cause, mend = (
        (
            "is undefined",
            "Keep logs and roots to positive values, with max() or where(), or change the marginals.",
        )
        if math.isnan(value)
        else (
            "overflows or is infinite",
            "Keep divisors and logs away from zero, and cap what grows without limit.",
        )
    )
    return MotboundsError(
        "invalid_payoff",
        f"The payoff {cause} at s1 = {s1:.6g}, s2 = {s2:.6g}, where the marginals have mass. {mend}",
        "/payoff",
        path=[s1, s2],
    )
