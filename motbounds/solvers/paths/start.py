"""The maps' weights before training, and the fixed arrays that go with them."""

import numpy as np
from scipy.special import ndtr, ndtri

from motbounds.arrays import Floats
from motbounds.laws import Atoms, Law
from motbounds.solution.legs.base import Arrays
from motbounds.solution.legs.formulas import SCORE_REACH
from motbounds.solution.legs.network import NetworkMaps
from motbounds.solvers.paths.basis import HedgeBases, spaced

_HIDDEN = 48  # Units a layer. More fit richer dependence on the past, and slow every step.
_KNOTS = 14  # Of each asset's own table. With more, each sees too few of a step's paths.
_QUANTILES = 221  # One every 0.05 of a normal score: the stored size against the error of interpolation.
_SHARED = 0.5  # The part of a step's size that the shared branches start with, beside the assets' own moves.
_FIRST_BRANCHES, _FIRST_NOISE = 0.4, 0.9  # A free first date's mix. Mostly noise is smooth; the squares sum to about 1.


def first_weights(bases: HedgeBases, date: int, branches: int, own: int) -> Arrays:
    """A step to `date` that has about the right covariance, whatever the past."""
    problem, assets, rng = bases.problem, bases.problem.shape[1], bases.rng
    inputs = date * assets + bases.memory.counts[date - 1] if date else assets
    net = {
        "first": rng.normal(size=(_HIDDEN, inputs)) * np.sqrt(2 / inputs),
        "first_bias": rng.normal(size=(_HIDDEN, 1)) * 0.7,
        "second": rng.normal(size=(_HIDDEN, _HIDDEN)) * np.sqrt(1 / _HIDDEN),
        "second_bias": np.zeros((_HIDDEN, 1)),
        "last": np.zeros(((2 * assets + 1) * branches, inputs + _HIDDEN)),
        "table": np.zeros((assets, 2, own, branches, _KNOTS)),
        "knots": np.stack([_knots(bases, date - 1, asset) for asset in range(assets)]),
    }
    shared = _even_branches(assets, branches, rng)
    if problem.martingale and date:
        gain = bases.covariance(date) - bases.covariance(date - 1)
        pace = np.sqrt(np.maximum(np.diag(gain), 1e-12))
        if not (problem.dates[date].has_free_dependence or problem.dates[date - 1].has_free_dependence):
            sizes, axes = np.linalg.eigh(gain / np.outer(pace, pace))
            shared = (axes * np.sqrt(sizes.clip(0.0, assets))) @ axes.T @ shared
            if bases.is_singular:  # Tied assets would share a sum of shuffles, which can all but cancel.
                shared = (axes * np.sqrt(sizes.clip(0.0, assets))) @ _even_branches(assets, branches, rng)
        low, high = (problem.standard(problem.domain[..., end])[date] for end in (0, 1))
        net |= {name: value[:, None, None, None] for name, value in (("pace", pace), ("low", low), ("high", high))}
    else:
        net["quantiles"] = np.stack([_quantiles(bases.law(date, asset)) for asset in range(assets)])
    if own > 1:
        shared *= _SHARED
        net["table"][:, 0] = np.sqrt(1 - _SHARED**2) * _spread(own)[:, None, None]
    if not date:
        shared *= _FIRST_BRANCHES
        net["table"][:, 0] = _FIRST_BRANCHES * net["table"][:, 0] + _FIRST_NOISE * net["knots"][:, None, None]
    net["last_bias"] = np.concatenate([shared, np.zeros((assets + 1, branches))]).reshape(-1, 1)
    for asset in range(assets):
        if (atoms := problem.atoms.get((date, asset))) is not None:
            net[f"atoms.{asset}"] = (atoms - problem.centre[date, asset]) / problem.spread[date, asset]
    return net


def untrained_maps(bases: HedgeBases) -> NetworkMaps:
    problem = bases.problem
    branches, own = (8, 5) if problem.centre.size <= 40 else (4, 3)  # Fewer on long paths, to save time.
    own = 1 if bases.is_singular else own
    nets = [first_weights(bases, date, branches, own) for date in range(len(problem.dates))]
    if not problem.dates[0].has_free_dependence:
        nets[0] = {"pool": problem.centre[0] + problem.spread[0] * bases.typical[:, 0]}
    return NetworkMaps(nets, problem.centre, problem.spread, bases.memory)


def _spread(count: int) -> Floats:
    """Even normal scores with a variance of 1."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return scores / (scores.std() or 1.0)


def _even_branches(assets: int, branches: int, rng: np.random.Generator) -> Floats:
    """[assets, branches], as nearly uncorrelated between assets as a few shuffles find."""
    tries = rng.permuted(np.tile(_spread(branches), (32, assets, 1)), axis=2)
    return min(tries, key=lambda moves: float(np.sum((moves @ moves.T) ** 2)))


def _knots(bases: HedgeBases, date: int, asset: int) -> Floats:
    knots = spaced(bases.law(date, asset), _KNOTS) if date >= 0 else np.zeros(1)
    return knots if knots[-1] - knots[0] > 1e-3 else np.linspace(-3.0, 3.0, _KNOTS)


def _quantiles(law: Law) -> Floats:
    """Between atoms it is a ramp, so that a map there has a slope."""
    scores = np.linspace(-SCORE_REACH, SCORE_REACH, _QUANTILES)
    if isinstance(law, Atoms):
        return np.interp(ndtr(scores), np.cumsum(law.masses) - law.masses / 2, law.points)
    return law.at_score(scores)
