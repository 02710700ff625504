"""An exact martingale from the program's masses, and how well it meets the market."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from motbounds.arrays import Floats, cell_of
from motbounds.laws import Atoms
from motbounds.problem.problem import Problem
from motbounds.solution.legs.states import Kernel, Sheet
from motbounds.solvers.states.grids import Axis, product
from motbounds.solvers.states.newton import by_fan
from motbounds.solvers.states.program import Program

_MOST_KEPT = 300_000  # Moves of one sheet, which bounds the stored size.
_ROUNDING = 1e-13  # A drift, in standard units, that arithmetic alone explains.
_QUOTE_SCALE = 0.1  # A missed quote is measured against this share of the at-the-money option, about a wide spread.


class Model(NamedTuple):
    """`miss` is the largest error in a call price, as a share of that call's scale."""

    stops: list[list[Floats]]
    kernels: dict[Sheet, Kernel]
    price: float
    marginal_error: float
    miss: float


def model_of(problem: Problem, program: Program, masses: Floats, dropped: float) -> Model:
    """Each sheet leaves out its least moves, up to `dropped` of mass. The price and the errors are of what is left."""
    arrived, price, kernels = np.eye(1, len(program.prices))[0], 0.0, {}
    laws = [[np.zeros(len(axis.stops)) for axis in date] for date in program.axes]
    for fan, own in by_fan(program, masses):
        date, _, assets = fan.sheet
        shape, reached = [len(laws[date][asset]) for asset in assets], np.flatnonzero(arrived[fan.rows] > 0)
        if not len(reached):
            continue
        moves = _martingale(fan.x[reached], fan.y, shape, own.T[reached], dropped)
        kernels[fan.sheet] = Kernel(fan.sources[reached], moves.indptr, moves.indices, moves.data)
        landed = moves.T @ arrived[fan.rows][reached]
        arrived[fan.reached] -= fan.link @ landed
        price += float(landed @ fan.cash)
        for asset, places in zip(assets, np.unravel_index(np.arange(len(landed)), shape), strict=True):
            laws[date][asset] += np.bincount(places, landed)
    errors = [
        _error(program.axes[date][asset], laws[date][asset], float(problem.call_scale[date, asset]))
        for date, asset in np.ndindex(*problem.shape)
    ]
    error, miss = np.max(errors, axis=0).tolist()
    return Model([[axis.stops for axis in date] for date in program.axes], kernels, price, error, miss)


def _martingale(x: Floats, y: Floats, shape: list[int], masses: Floats, dropped: float) -> sparse.csr_array:
    """Probabilities [sources, targets] whose mean is each source.

    What drift the masses leave is undone by a rare move, to the stops around a point on the other side.
    """
    low, high = y.min(axis=0), y.max(axis=0)
    x = x.clip(low, high)
    for asset in range(x.shape[1]):
        for end in (low[asset], high[asset]):  # From the edge of the domain, a martingale stays on it.
            masses[np.ix_(np.abs(x[:, asset] - end) <= _ROUNDING, y[:, asset] != end)] = 0.0
    ranked = np.sort(masses, axis=None)
    cut = max(int(np.searchsorted(np.cumsum(ranked), dropped)), len(ranked) - _MOST_KEPT)
    masses[masses < (ranked[cut] if cut < len(ranked) else np.inf)] = 0.0
    totals = masses.sum(axis=1)
    masses /= np.where(totals > 0, totals, 1.0)[:, None]
    drift = np.where(totals[:, None] > 0, masses @ y - x, 0.0)
    drift[np.abs(drift) <= _ROUNDING * (1 + np.abs(x))] = 0.0
    room = np.where(drift > 0, x - low, high - x)
    rare = np.where(totals > 0, np.max(np.abs(drift) / (np.abs(drift) + room + 1e-300), axis=1), 1.0)
    masses *= (1 - rare)[:, None]
    aim = x - drift * ((1 - rare) / np.where(rare > 0, rare, 1.0))[:, None]
    cells = [cell_of(np.unique(own), at) for own, at in zip(y.T, aim.T, strict=True)]
    for corner in product([np.arange(2.0)] * len(shape)).astype(int):
        places = [np.minimum(left + up, count - 1) for (left, _), up, count in zip(cells, corner, shape, strict=True)]
        shares = np.prod([across if up else 1 - across for (_, across), up in zip(cells, corner, strict=True)], axis=0)
        masses[np.arange(len(x)), np.ravel_multi_index(places, shape)] += rare * shares
    return sparse.csr_array(masses)


def _error(axis: Axis, masses: Floats, scale: float) -> tuple[float, float]:
    reached, marginal = Atoms(axis.stops, masses), axis.marginal
    if strip := marginal.quotes:
        strikes, low, high = (strip.forward * part for part in strip.bands[:3])
        scale = _QUOTE_SCALE * strip.at_the_money * strip.forward
    elif marginal.is_free:
        return 0.0, 0.0
    else:
        between = np.linspace(axis.stops[:-1], axis.stops[1:], 9).ravel()
        strikes = np.concatenate([axis.stops, between, marginal.law.landmarks()])
        low = high = marginal.law.option(strikes, 1)
    calls = reached.option(strikes, 1)
    error = max(float(np.maximum(low - calls, calls - high).max()), 0.0)
    return error, error / scale
