"""A primal-dual interior-point method for transport on a list of pairs.

Pair k sends mass from row `row[k]` to a target between two knots. The dual has a height a and a delta b
for each row and a potential v for each knot:

    minimise    p.a + q.v + sum(give * v^2) / 2 + sum(drift_give * b^2) / 2
    subject to  slack = a[row] + b[row] * step + v(target) - gain >= 0.

The small quadratic terms let the marginals give a little. They keep the dual bounded when the list of
pairs is too short to be feasible, or when call prices touch and no interior exists.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats, Ints
from motbounds.solvers.lp.schur import Schur

_MOST_STEPS = 120
_CORRECTORS = 2
_MOST_CENTRING = 0.2
_TO_BOUNDARY = 0.99


@dataclass(frozen=True)
class Program:
    """The pairs, sorted by row, have gains of at most 0. `drift_give` is None without a martingale."""

    row: Ints
    knot: Ints
    share: Floats
    step: Floats
    gain: Floats
    p: Floats
    q: Floats
    give: Floats
    drift_give: Floats | None


@dataclass(frozen=True)
class Optimum:
    mass: Floats
    slack: Floats
    height: Floats
    delta: Floats
    potential: Floats


class _Operators:
    """The constraint matrix A, which takes masses to (row sums, row drifts, knot sums), and its transpose."""

    def __init__(self, program: Program, device: torch.device) -> None:
        self.rows, self.knots = len(program.p), len(program.q)
        self.row, self.left, self.right, self.share, self.step = (
            torch.as_tensor(part, device=device)
            for part in (
                program.row,
                program.knot,
                np.minimum(program.knot + 1, self.knots - 1),
                program.share,
                program.step,
            )
        )
        self.lengths = torch.as_tensor(np.bincount(program.row, minlength=self.rows), device=device)

    def by_row(self, values: Tensor) -> Tensor:
        return values.new_zeros(self.rows).scatter_add_(0, self.row, values)

    def by_knot(self, values: Tensor) -> Tensor:
        to_right = values * self.share
        sums = values.new_zeros(self.knots).scatter_add_(0, self.left, values - to_right)
        return sums.scatter_add_(0, self.right, to_right)

    def from_row(self, values: Tensor) -> Tensor:
        return values.index_select(0, self.row)

    def from_knot(self, values: Tensor) -> Tensor:
        return torch.lerp(values.index_select(0, self.left), values.index_select(0, self.right), self.share)


class _Newton:
    """Solves (A D A' + give) z = r. Each row's own block is eliminated, leaving one system in the knots.

    Measuring steps from their D-weighted mean makes the row's 2 x 2 block diagonal.
    """

    def __init__(self, ops: _Operators, schur: Schur, ratio: Tensor, give: Tensor, drift_give: Tensor | None):
        self.ops, self.ratio = ops, ratio
        self.total = ops.by_row(ratio)
        blocks = [ratio * ops.from_row(self.total.rsqrt())]
        self.spread = None
        if drift_give is not None:
            self.centre = ops.by_row(ratio * ops.step) / self.total
            self.offset = ops.step - ops.from_row(self.centre)
            moment = ratio * self.offset
            self.spread = ops.by_row(moment * self.offset) + drift_give
            blocks.append(moment * ops.from_row(self.spread.rsqrt()))
        self.solve_knots = schur.factor(ratio, blocks, give)

    def solve(self, pull: Tensor | None, owed: list[Tensor]) -> tuple[list[Tensor], Tensor]:
        """For r = A pull - owed, the change in (height, delta, potential), and in the slacks."""
        ops = self.ops
        rows = [-owed[0], -owed[1] if self.spread is None else self.centre * owed[0] - owed[1]]
        rest = -self.ratio * self._rows(rows, pull)[2]
        potential = self.solve_knots(ops.by_knot(rest if pull is None else rest + pull) - owed[2])
        moved = ops.from_knot(potential)
        rest = -self.ratio * moved
        height, delta, change = self._rows(rows, rest if pull is None else rest + pull)
        if self.spread is not None:
            height = height - delta * self.centre
        return [height, delta, potential], change + moved

    def _rows(self, sums: list[Tensor], pull: Tensor | None) -> tuple[Tensor, Tensor, Tensor]:
        ops = self.ops
        height = (sums[0] if pull is None else sums[0] + ops.by_row(pull)) / self.total
        if self.spread is None:
            return height, torch.zeros_like(height), ops.from_row(height)
        delta = (sums[1] if pull is None else sums[1] + ops.by_row(pull * self.offset)) / self.spread
        return height, delta, torch.addcmul(ops.from_row(height), ops.from_row(delta), self.offset)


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


def _direction(newton: _Newton, owed: list[Tensor], mass: Tensor, slack: Tensor, centre: Tensor) -> _Direction:
    """Mehrotra's predictor and corrector, then Gondzio's correctors while the step stays short.

    `centre` is what mass * slack would be on the central path at the present gap.
    """

    def towards(pull: Tensor | None) -> _Direction:
        change, moved = newton.solve(pull, owed)
        relative = moved / slack
        grown = -1 - relative if pull is None else pull / mass - 1 - relative
        return _Direction(change, moved, grown, _reach(grown), _reach(relative))

    def products(step: _Direction, further: float) -> Tensor:
        primal, dual = ((length + further).clamp(max=1.0) for length in (step.primal, step.dual))
        return mass * (1 + primal * step.grown) * (slack + dual * step.moved)

    step = towards(None)
    target = centre * ((products(step, 0.0).sum() / centre.sum()) ** 3).clamp(max=_MOST_CENTRING)
    # After a short predictor step its second-order term is a poor guide, and in full it stalls the method.
    pull = (target - (step.primal * step.dual) ** 0.35 * mass * step.grown * step.moved) / slack
    step = towards(pull)
    for _ in range(_CORRECTORS):
        if step.primal + step.dual > 1.4:
            break
        ahead = products(step, 0.3)
        pull = pull + (ahead.clamp(0.1 * target, 10 * target) - ahead).maximum(-10 * target) / slack
        corrected = towards(pull)
        if not corrected.primal + corrected.dual > step.primal + step.dual:
            break
        step = corrected
    return step


@torch.inference_mode()
def optimise(
    program: Program, start: float, gap: float, device: torch.device, past_deadline: Callable[[], bool]
) -> Optimum:
    """From a duality gap of about `start` down to `gap`."""
    ops, schur = (
        _Operators(program, device),
        Schur(program.row, program.knot, program.share, len(program.q), device),
    )
    p, q, gain, give = (
        torch.as_tensor(part, device=device) for part in (program.p, program.q, program.gain, program.give)
    )
    drift_give = None if program.drift_give is None else torch.as_tensor(program.drift_give, device=device)

    # Centring on the marginals themselves stalls, and uniform centring leaves the tails' potentials wild.
    weight = torch.minimum(ops.from_row(p), ops.from_knot(q)) ** 0.2
    weight /= weight.sum()
    # Raising each height and potential by this much starts the masses near their marginals, and centred.
    height = start * ops.by_row(weight) / p
    lift = start * ops.by_knot(weight) / q
    duals = [height, torch.zeros_like(p), 2 * lift / (1 + (1 + 4 * lift * give / q).sqrt())]
    slack = ops.from_row(height) + ops.from_knot(duals[2]) - gain
    mass = start * weight / slack

    for steps in range(_MOST_STEPS):
        owed = [p, duals[1] if drift_give is None else drift_give * duals[1], q + give * duals[2]]
        level = mass @ slack
        unmet = (ops.by_row(mass) - p).abs().sum() + (ops.by_knot(mass) - owed[2]).abs().sum()
        if (level <= gap and (unmet * start <= gap or level <= 1e-3 * gap)) or (steps > 10 and past_deadline()):
            break
        newton = _Newton(ops, schur, mass / slack, give, drift_give)
        change, moved, grown, primal, dual = _direction(newton, owed, mass, slack, level * weight)
        if not (primal * dual).isfinite():
            break
        mass, slack = mass * (1 + primal * grown), slack + dual * moved
        duals = [old + dual * new for old, new in zip(duals, change, strict=True)]
    return Optimum(*(part.cpu().numpy() for part in (mass, slack, *duals)))
