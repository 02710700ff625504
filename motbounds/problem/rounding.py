"""Undoes the rounding of discrete laws' weights, which alone can put exact laws out of convex order.

Weights that have passed through float32 keep about seven digits. One linear program finds the least total change
of weights, each by at most a millionth of itself, after which neighbouring dates share their means and no call
loses value from one to the next. No atom moves. If there is no such change, nothing is changed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from motbounds.arrays import Floats
from motbounds.laws import Atoms, Law
from motbounds.laws.joint import Cloud
from motbounds.problem.dates import Date
from motbounds.spec.result import Repair

ARITHMETIC = 1e-9  # In standard deviations: a difference that double precision alone explains.
_MOST_MOVE = 1e-6  # As a share of a weight: 16 times float32's rounding, for weights that were also computed in it.

_Owner = tuple[int, int | None]  # Of some weights: a date and its asset, or None for all its assets together.


class _Step(NamedTuple):
    """One asset from one date to the next. `gains` is the later call less the earlier, at each of the `strikes`."""

    asset: int
    early: int
    late: int
    strikes: Floats
    gains: Floats
    drift: float
    std: float

    @property
    def fault(self) -> float:
        return max(abs(self.drift), -self.gains.min() / 2) / self.std


def without_rounding(dates: Sequence[Date]) -> list[Date]:
    steps = [step for asset in range(len(dates[0].assets)) for step in _steps(dates, asset)]
    fault = max((step.fault for step in steps), default=0.0)
    # Two laws' weights can move a mean or a call by no more than twice the limit, in standard deviations.
    if not ARITHMETIC < fault <= 2 * _MOST_MOVE:
        return list(dates)
    owners = [_owner(dates, index, step.asset) for step in steps for index in (step.early, step.late)]
    laws = {owner: _law_of(dates, owner) for owner in owners if owner}
    moves = _least_moves(dates, steps, laws)
    if moves is None:
        return list(dates)
    mended = list(dates)
    for owner, move in moves.items():
        if move.any():
            mended[owner[0]] = _reweighted(mended[owner[0]], owner, laws[owner], move, steps)
    return mended


def _owner(dates: Sequence[Date], index: int, asset: int) -> _Owner | None:
    """Whose weights give this asset's law, if they are those of an exact discrete law."""
    date, own = dates[index], dates[index].assets[asset]
    if not (own.is_law and isinstance(own.law, Atoms) and math.isinf(own.draws) and own.forward is None):
        return None
    if len(date.assets) == 1 or date.has_free_dependence:
        return index, asset
    return (index, None) if isinstance(date.law, Cloud) else None


def _law_of(dates: Sequence[Date], owner: _Owner) -> Atoms | Cloud:
    law = dates[owner[0]].law if owner[1] is None else dates[owner[0]].assets[owner[1]].law
    assert isinstance(law, Atoms | Cloud)
    return law


def _steps(dates: Sequence[Date], asset: int) -> list[_Step]:
    """Those with weights to move at one end or both. Samples and quotes have repairs of their own."""
    own, steps = [date.assets[asset] for date in dates], []
    for early, late in pairwise(index for index, each in enumerate(own) if not each.is_free):
        first, second = own[early].law, own[late].law
        is_exact = all(own[index].is_law and math.isinf(own[index].draws) for index in (early, late))
        std = max(first.std, second.std)
        if is_exact and std and (_owner(dates, early, asset) or _owner(dates, late, asset)):
            strikes = np.unique(np.concatenate([law.points for law in (first, second) if isinstance(law, Atoms)]))
            gains = second.option(strikes, 1) - first.option(strikes, 1)
            steps.append(_Step(asset, early, late, strikes, gains, second.mean - first.mean, std))
    return steps


def _least_moves(
    dates: Sequence[Date], steps: Sequence[_Step], laws: dict[_Owner, Atoms | Cloud]
) -> dict[_Owner, Floats] | None:
    """The unknowns are, in units of `_MOST_MOVE`, each weight's rise and its fall, and at each step's strikes the
    changes in the later less the earlier law's mass at or above the strike, and in its call price.
    """
    starts = dict(zip(laws, np.cumsum([0, *(len(law.masses) for law in laws.values())]), strict=False))
    masses = np.concatenate([law.masses for law in laws.values()])
    totals = sparse.block_diag([np.ones((1, len(law.masses))) for law in laws.values()])
    on_weights, on_own, bounds = [totals], [], [np.column_stack([np.zeros(len(masses)), masses])] * 2
    for step in steps:
        size, unit = len(step.strikes), _MOST_MOVE * step.std
        placed = sparse.csr_matrix((2 * size, len(masses)))
        for sign, index in ((-1.0, step.early), (1.0, step.late)):
            if owner := _owner(dates, index, step.asset):
                prices = laws[owner].points if owner[1] is not None else laws[owner].points[:, step.asset]
                places = np.searchsorted(step.strikes, prices), starts[owner] + np.arange(len(prices))
                placed += sparse.csr_matrix((np.full(len(prices), sign), places), shape=placed.shape)
        fall, widths = sparse.eye(size) - sparse.eye(size, k=1), sparse.diags(np.diff(step.strikes) / step.std, 1)
        on_weights.append(placed)
        on_own.append(sparse.bmat([[-fall, None], [-widths, fall]]))
        calls = np.column_stack([-step.gains / unit, np.full(size, np.inf)])
        calls[0] = -step.drift / unit  # Struck at the lowest atom, a call changes as the mean does.
        bounds += [np.tile([-np.inf, np.inf], (size, 1)), calls]
    weights, own = sparse.vstack(on_weights), sparse.block_diag([sparse.csr_matrix((len(laws), 0)), *on_own])
    cost = np.append(np.ones(2 * len(masses)), np.zeros(own.shape[1]))
    equations = sparse.hstack([weights, -weights, own])
    found = linprog(cost, A_eq=equations, b_eq=np.zeros(equations.shape[0]), bounds=np.concatenate(bounds))
    if not found.success:
        return None
    moves = _MOST_MOVE * np.clip(found.x[: len(masses)] - found.x[len(masses) : 2 * len(masses)], -masses, masses)
    return {owner: moves[start : start + len(laws[owner].masses)] for owner, start in starts.items()}


def _reweighted(date: Date, owner: _Owner, law: Atoms | Cloud, move: Floats, steps: Sequence[_Step]) -> Date:
    index, asset = owner
    moved = type(law)(law.points, law.masses + move)
    own: dict[int, Law] = dict(enumerate(moved.assets)) if isinstance(moved, Cloud) else {asset or 0: moved}
    assets = [replace(each, law=own.get(place, each.law)) for place, each in enumerate(date.assets)]
    worst = max((step for step in steps if index in (step.early, step.late)), key=lambda step: step.fault)
    shift = max((own[place].mean - date.assets[place].law.mean for place in own), key=abs)
    repair = Repair(kind="mean", marginal=index, size=shift)
    if abs(worst.drift) <= ARITHMETIC * worst.std:
        strike = float(worst.strikes[worst.gains.argmin()])
        repair = Repair(kind="convex_order", marginal=index, size=max(-worst.gains.min(), 0.0), strike=strike)
    warning = (
        f"The weights of {assets[asset or 0].name} were changed by at most {np.abs(move).max():.2g}, to give the dates "
        "one mean and convex order. Rounding, as to float32, explains the difference. No point was moved."
    )
    assets[asset or 0] = assets[asset or 0].noting(warning, [repair])
    return replace(date, assets=assets, law=moved) if isinstance(moved, Cloud) else Date.of_each(assets)
