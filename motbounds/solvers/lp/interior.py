"""A primal-dual interior-point method for transport on a list of pairs.

Pair k sends mass from row `row[k]` to a target between two knots. The dual has a first-date potential a and
a delta b for each row, and a second-date potential v for each knot:

    minimise    p.a + q.v + sum(proximal * v^2) / 2 + sum(drift_proximal * b^2) / 2
    subject to  slack = a[row] + b[row] * step + v(target) - gain >= 0.

The small proximal weights let the marginals be missed a little. They keep the dual bounded when the list
of pairs is too short to be feasible, or when call prices touch and no interior exists.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats, Ints
from motbounds.solvers.lp.iterative import IterativeNewton, Layout, StalledError
from motbounds.solvers.lp.schur import Schur

_MOST_STEPS, _LEAST_STEPS = 120, 10  # The deadline waits for the least, before which the duals are of no use.
_SLOW_STEP = 100  # Iterations in a step that call for the review at once. The pairs may well hold no coupling.
_LONG_ENOUGH = 1.4  # Correctors stop once both steps' lengths sum to this.
_FURTHER, _BAND = 0.3, 10  # A corrector aims this much further, with products within this factor of their target.
_MOST_CENTRING = 0.2  # More keeps the iterate central, and closes less of the gap a step.
_MANY_KNOTS = 1000  # With fewer, factoring the system is as quick as iterating on it.
_MANY_ROUGH_KNOTS = 400  # The same for a grid that is solved roughly, which takes few iterations.
_UNMET = 0.1  # Iterations may misplace this much mass, times the share of the first gap that is left.
_TO_BOUNDARY = 0.99  # A step nearer the boundary gains little, and shortens the next.
_SECOND_ORDER = 0.35  # The power of the predictor's length that damps its second-order term, which stalls if in full.
_CENTRE_POWER = 0.2  # Centring on the marginals (1) stalls, and uniform centring (0) leaves the tails' potentials wild.


@dataclass(frozen=True)
class PairProgram:
    """The pairs, sorted by row, have gains of at most 0. `drift_proximal` is None without a martingale."""

    row: Ints
    knot: Ints
    share: Floats
    step: Floats
    gain: Floats
    p: Floats
    q: Floats
    proximal: Floats
    drift_proximal: Floats | None
    knots: Floats
    is_start: bool = False  # Whether it is a coarse grid of atoms, whose solution only starts the next.


@dataclass(frozen=True)
class Optimum:
    mass: Floats
    slack: Floats
    first_potential: Floats
    delta: Floats
    potential: Floats
    is_cut_short: bool = False  # By a review.


class Review(NamedTuple):
    """One look at the iterate, when its duality gap first falls below `gap` or its steps grow slow."""

    gap: float
    should_stop: Callable[[Optimum], bool]


class _Operators:
    """The constraint matrix A, which takes masses to (row sums, row drifts, knot sums), and its transpose."""

    def __init__(self, program: PairProgram, device: torch.device) -> None:
        self.rows, self.knots = len(program.p), len(program.q)
        right = np.minimum(program.knot + 1, self.knots - 1)
        parts = program.row, program.knot, right, program.share, program.step
        self.row, self.left, self.right, self.share, self.step = (torch.as_tensor(a, device=device) for a in parts)

    def by_row(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.rows).scatter_add_(0, self.row, values)

    def by_knot(self, values: Tensor) -> Tensor:
        to_right = values * self.share
        sums = values.new_zeros(self.knots).scatter_add_(0, self.left, values - to_right)
        return sums.scatter_add_(0, self.right, to_right)

    def unmet(self, mass: Tensor, p: Tensor, q: Tensor) -> Tensor:
        return (self.by_row(mass) - p).abs().sum() + (self.by_knot(mass) - q).abs().sum()

    def from_row(self, values: Tensor) -> Tensor:
        return values.index_select(0, self.row)

    def from_knot(self, values: Tensor) -> Tensor:
        return torch.lerp(values.index_select(0, self.left), values.index_select(0, self.right), self.share)


class _Newton:
    """Solves (A D A' + proximal) z = r. Each row's own block is eliminated, leaving one system in the knots.

    Measuring steps from their D-weighted mean makes the row's 2 x 2 block diagonal.
    """

    CORRECTORS = 2  # Each costs a solve, and no factoring.

    def __init__(self, ops: _Operators, schur: Schur, ratio: Tensor, proximal: Tensor, drift_proximal: Tensor | None):
        self.ops, self.ratio = ops, ratio
        self.total = ops.by_row(ratio)
        blocks = [ratio * ops.from_row(self.total.rsqrt())]
        self.spread = None
        if drift_proximal is not None:
            self.centre = ops.by_row(ratio * ops.step) / self.total
            self.offset = ops.step - ops.from_row(self.centre)
            moment = ratio * self.offset
            self.spread = ops.by_row(moment * self.offset) + drift_proximal
            blocks.append(moment * ops.from_row(self.spread.rsqrt()))
        self.solve_knots = schur.factor(ratio, blocks, proximal)

    def solve(self, pull: Tensor | None, required: list[Tensor]) -> tuple[list[Tensor], Tensor]:
        """For r = A pull - required, the change in (first-date potential u1, delta, potential) and in the slacks."""
        ops = self.ops
        rows = [-required[0], -required[1] if self.spread is None else self.centre * required[0] - required[1]]
        rest = -self.ratio * self._rows(rows, pull)[2]
        potential = self.solve_knots(ops.by_knot(rest if pull is None else rest + pull) - required[2])
        moved = ops.from_knot(potential)
        rest = -self.ratio * moved
        u1, delta, change = self._rows(rows, rest if pull is None else rest + pull)
        if self.spread is not None:
            u1 = u1 - delta * self.centre
        return [u1, delta, potential], change + moved

    def _rows(self, sums: list[Tensor], pull: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        ops = self.ops
        u1 = (sums[0] if pull is None else sums[0] + ops.by_row(pull)) / self.total
        if self.spread is None:
            return u1, torch.zeros_like(u1), ops.from_row(u1)
        delta = (sums[1] if pull is None else sums[1] + ops.by_row(pull * self.offset)) / self.spread
        return u1, delta, torch.addcmul(ops.from_row(u1), ops.from_row(delta), self.offset)


def _reach(relative_change: Tensor) -> Tensor:
    """The longest step, up to 1, that keeps a positive vector positive."""
    return _TO_BOUNDARY / (-relative_change.min()).clamp(min=_TO_BOUNDARY)


class _Direction(NamedTuple):
    """The change in the duals and in the slacks, the masses' relative change, and how far each can be followed."""

    change: list[Tensor]
    moved: Tensor
    grown: Tensor
    primal: Tensor
    dual: Tensor


def _direction(
    newton: _Newton | IterativeNewton, required: list[Tensor], mass: Tensor, slack: Tensor, centre: Tensor
) -> _Direction:
    """Mehrotra's predictor and corrector, then Gondzio's correctors while the step stays short.

    `centre` is what mass * slack would be on the central path at the present gap.
    """

    def towards(pull: Tensor | None) -> _Direction:
        change, moved = newton.solve(pull, required)
        relative = moved / slack
        grown = -1 - relative if pull is None else pull / mass - 1 - relative
        return _Direction(change, moved, grown, _reach(grown), _reach(relative))

    def products(step: _Direction, further: float) -> Tensor:
        primal, dual = ((length + further).clamp(max=1.0) for length in (step.primal, step.dual))
        return mass * (1 + primal * step.grown) * (slack + dual * step.moved)

    step = towards(None)
    target = centre * ((products(step, 0.0).sum() / centre.sum()) ** 3).clamp(max=_MOST_CENTRING)
    pull = (target - (step.primal * step.dual) ** _SECOND_ORDER * mass * step.grown * step.moved) / slack
    step = towards(pull)
    for _ in range(newton.CORRECTORS):
        if step.primal + step.dual > _LONG_ENOUGH:
            break
        ahead = products(step, _FURTHER)
        pull = pull + (ahead.clamp(1 / _BAND * target, _BAND * target) - ahead).maximum(-_BAND * target) / slack
        corrected = towards(pull)
        if not corrected.primal + corrected.dual > step.primal + step.dual:
            break
        step = corrected
    return step


def _layout(program: PairProgram, device: torch.device) -> Layout | None:
    """For conjugate gradients, where they are the faster: for a martingale on a CPU, with many knots."""
    if program.drift_proximal is None or device.type != "cpu":
        return None
    if program.is_start:
        is_faster = len(program.q) >= _MANY_ROUGH_KNOTS
    else:
        is_faster = len(program.q) >= _MANY_KNOTS and not np.any(program.share % 1)
    return Layout(program.row, program.knot, program.share, program.step, program.knots) if is_faster else None


@torch.inference_mode()
def optimise(
    program: PairProgram,
    start: float,
    gap: float,
    device: torch.device,
    past_deadline: Callable[[], bool],
    review: Review | None = None,
) -> Optimum:
    """From a duality gap of about `start` down to `gap`, unless the `review` on the way stops it."""
    ops, layout = _Operators(program, device), _layout(program, device)
    schur = cache(lambda: Schur(program.row, program.knot, program.share, len(program.q), device))
    p, q, gain, proximal = (
        torch.as_tensor(a, device=device) for a in (program.p, program.q, program.gain, program.proximal)
    )
    drift_proximal = None if program.drift_proximal is None else torch.as_tensor(program.drift_proximal, device=device)

    weight = torch.minimum(ops.from_row(p), ops.from_knot(q)) ** _CENTRE_POWER
    weight /= weight.sum()
    # Raising both dates' potentials by this much starts the masses near their marginals, and centred.
    u1 = start * ops.by_row(weight) / p
    lift = start * ops.by_knot(weight) / q
    duals = [u1, torch.zeros_like(p), 2 * lift / (1 + (1 + 4 * lift * proximal / q).sqrt())]
    slack = ops.from_row(u1) + ops.from_knot(duals[2]) - gain
    mass = start * weight / slack

    def iterate() -> Optimum:
        masses, slacks, first_potential, delta, potential = (part.cpu().numpy() for part in (mass, slack, *duals))
        return Optimum(masses, slacks, first_potential, delta, potential)

    iterations = 0
    for steps in range(_MOST_STEPS):
        required = [p, duals[1] if drift_proximal is None else drift_proximal * duals[1], q + proximal * duals[2]]
        level = mass @ slack
        is_done = level <= gap and (level <= 1e-3 * gap or ops.unmet(mass, p, required[2]) * start <= gap)
        if is_done or (steps > _LEAST_STEPS and past_deadline()):
            break
        if review is not None and (level <= review.gap or iterations >= _SLOW_STEP):
            if review.should_stop(iterate()):
                return replace(iterate(), is_cut_short=True)
            review = None
        system, point = (mass / slack, proximal, drift_proximal), (required, mass, slack, level * weight)
        if layout is not None:
            try:
                newton = IterativeNewton(layout, *system, _UNMET * min(float(level) / start, 0.1))
                found, iterations = _direction(newton, *point), newton.iterations
            except StalledError:
                layout, iterations = None, _SLOW_STEP
        if layout is None:
            found = _direction(_Newton(ops, schur(), *system), *point)
        change, moved, grown, primal, dual = found
        if not (primal * dual).isfinite():
            break
        mass, slack = mass * (1 + primal * grown), slack + dual * moved
        duals = [old + dual * new for old, new in zip(duals, change, strict=True)]
    return iterate()
