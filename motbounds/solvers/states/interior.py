"""A primal-dual interior-point method on the program over states:  min c'x + y'Py / 2,  A x + P y = b,  x >= 0.

The small proximal weights P keep the hedge bounded where the program has no interior, as at the edge of a grid.
It follows the path x z = mu w, where the weights w fall gently with a move's likely mass.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Floats
from motbounds.solvers.states import sweeps
from motbounds.solvers.states.newton import Normal, OutOfTimeError, Rows, by_fan, times, transposed
from motbounds.solvers.states.program import Program

_MOST_STEPS = 150
_STALLED = 6  # Steps without a better point once the gap is closed, after which rounding has the upper hand.
_TO_BOUNDARY = 0.97  # Of the longest step. Nearer makes this step gain more, and the next ones short.
_CENTRE_POWER = 0.1  # Of a likely mass, as its weight. More stalls, and less holds mass in the tails for long.
_LEAST_GUIDE = 1e-9  # A stand-in law may give a stop no mass at all.
_MOST_CENTRING = 0.2  # More keeps the iterate central, and closes less of the gap a step.
_SECOND_ORDER = 0.35  # The power of the predictor's lengths that damps its second-order term, which stalls if in full.
_CORRECTORS, _LONG_ENOUGH = (
    2,
    1.4,
)  # Gondzio's. They cost a solve and no factoring, and stop once both steps sum to this.
_FURTHER, _BAND = 0.3, 10  # A corrector aims this much further, with products within this factor of their target.
_PROXIMAL = 1e-2  # Of the error aimed for, and of a row's likely mass: what a unit held may leave that row unmet.
_FIRST_GAP = 1.0  # For each fan, in the payoff's sizes.


class Optimum(NamedTuple):
    """`masses` by column, and `holdings` by row, in the payoff's units. `error` is in its sizes."""

    masses: Floats
    holdings: Floats
    value: float
    error: float


class _Direction(NamedTuple):
    """The change in y, those of x and z as `sweeps` has them, and how far each can be followed."""

    dy: Rows
    aim: Floats
    tight: Floats
    primal: float
    dual: float


def maximise(program: Program, sign: float, size: float, target: float, past_deadline: Callable[[], bool]) -> Optimum:
    """The best point met, on the way to an `error` of `target`, for `sign` times the cash."""
    weights, y, z = _start(program, sign / size)
    x, proximal = _FIRST_GAP * weights / z, _proximal(program, _PROXIMAL * target)
    best, since, work = Optimum(x.copy(), -size * y.main, 0.0, np.inf), 0, np.empty((5, len(x)))
    for _ in range(_MOST_STEPS):
        met = times(program, x)
        missed = Rows(program.prices - met.main, [-drift for drift in met.drifts])
        value = sign * sum(float(fan.cash @ own @ np.ones(len(fan.x))) for fan, own in by_fan(program, x))
        gap = float(x @ z)
        error = max(gap, float(np.abs(missed.main).sum() + sum(np.abs(drift).sum() for drift in missed.drifts)))
        since += 1
        if error < best.error:
            np.copyto(best.masses, x)
            best, since = Optimum(best.masses, -size * y.main, value, error), 0
        if not error > target or (since > _STALLED and gap < best.error) or gap < 1e-3 * target or past_deadline():
            break
        try:
            normal = Normal(program, np.divide(x, z, out=work[0]), proximal, past_deadline)
        except (OutOfTimeError, np.linalg.LinAlgError):
            break
        held = Rows(proximal.main * y.main, [p * own for p, own in zip(proximal.drifts, y.drifts, strict=True)])
        step = _direction(program, normal, _sum(missed, held, -1.0), x, z, weights, work)
        del normal
        sweeps.advance(x, z, step.aim, step.tight, step.primal, step.dual)
        y = _sum(y, step.dy, step.dual)
    return best


def _start(program: Program, cash: float) -> tuple[Floats, Rows, Floats]:
    """The weights, and a superhedge with its slacks. It holds most where mass is least, so x starts near the laws."""
    weights, main = np.empty(program.moves + len(program.limits)), np.zeros(len(program.prices))
    for fan, own in by_fan(program, weights):
        targets, sources = ((guide + _LEAST_GUIDE) ** _CENTRE_POWER for guide in fan.guides)
        np.outer(targets, sources, out=own)
        own /= own.sum()
    weights[program.moves :] = 1 / max(len(program.limits), 1)
    for (date, asset), rows in program.instruments.items():
        axis = program.axes[date][asset]
        likely = axis.masses + _LEAST_GUIDE
        shares = likely**_CENTRE_POWER / np.sum(likely**_CENTRE_POWER)
        main[rows] = -_FIRST_GAP * shares / likely if axis.marginal.is_law else -_FIRST_GAP
    for fan in reversed(program.fans):
        main[fan.rows] = -_FIRST_GAP - np.max(fan.back @ main[fan.reached] + cash * fan.cash)
    y = Rows(main, [np.zeros_like(fan.x) for fan in program.fans])
    return weights, y, -transposed(program, y, np.empty(len(weights)), cash)


def _proximal(program: Program, weight: float) -> Rows:
    main = np.zeros(len(program.prices))
    for (date, asset), rows in program.instruments.items():
        axis = program.axes[date][asset]
        main[rows] = weight * (axis.masses + _LEAST_GUIDE) if axis.marginal.is_law else weight / len(axis.stops)
    return Rows(main, [weight * (fan.guides[1][:, None] + _LEAST_GUIDE) for fan in program.fans])


def _direction(
    program: Program, normal: Normal, missed: Rows, x: Floats, z: Floats, weights: Floats, work: Floats
) -> _Direction:
    """Mehrotra's predictor and corrector, then Gondzio's correctors. The rows of `work` hold the result."""
    pull, aim, tight, spare_aim, spare_tight = work

    def towards(aim: Floats, tight: Floats) -> _Direction:
        """dx / x + dz / z = `aim`, where `pull` is x times that."""
        dy = normal.solve(_sum(missed, times(program, pull), -1.0))
        most = sweeps.shrinkage(z, aim, transposed(program, dy, tight))
        return _Direction(dy, aim, tight, *(_TO_BOUNDARY / max(share, _TO_BOUNDARY) for share in most))

    aim.fill(-1.0)
    np.negative(x, out=pull)
    step, gap = towards(aim, tight), float(x @ z)
    kept = sweeps.gap_after(x, z, aim, tight, step.primal, step.dual) / gap
    mu = min(kept**3, _MOST_CENTRING) * gap / float(weights.sum())
    sweeps.mehrotra(x, z, weights, mu, (step.primal * step.dual) ** _SECOND_ORDER, tight, aim, pull)
    step = towards(aim, tight)
    for _ in range(_CORRECTORS):
        if step.primal + step.dual > _LONG_ENOUGH:
            break
        further = (min(length + _FURTHER, 1.0) for length in (step.primal, step.dual))
        sweeps.gondzio(x, z, weights, mu, _BAND, *further, step.aim, step.tight, spare_aim, pull)
        corrected = towards(spare_aim, spare_tight)
        if not corrected.primal + corrected.dual > step.primal + step.dual:
            break
        step, spare_aim, spare_tight = corrected, step.aim, step.tight
    return step


def _sum(first: Rows, second: Rows, factor: float) -> Rows:
    return Rows(
        first.main + factor * second.main, [a + factor * b for a, b in zip(first.drifts, second.drifts, strict=True)]
    )
