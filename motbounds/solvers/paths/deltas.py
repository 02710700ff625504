"""The units that a delta is made of. They read the path so far in standard units, and then the payoff's memory."""

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.solution.legs.formulas import Layer
from motbounds.solvers.paths.basis import HedgeBases, options_along, spread_directions

LONG_PATH = 200  # In prices. Beyond it, a delta has no unit for each of its asset's earlier prices.

_FORGOTTEN = 0.15  # Directions of the past this much weaker than the leading one are not worth their holdings.
_ACROSS = np.array([-0.3, -0.1, -0.02, 0.02, 0.1, 0.3])  # Offsets from a kink, for ramps both steep and gentle.
_MOST_BREAKS = 6  # Kinks that get ramps. Each adds a holding for every offset and asset.
_SHUT = 20.0  # Beyond any standard price, so a shut unit is 0. Much more would spoil the fit's conditioning.

Units = tuple[Floats, Floats]  # Weights [inputs, units] and biases.


def delta_layer(bases: HedgeBases, date: int, strikes: int, baskets: int, pairs: bool) -> tuple[Layer, Bools]:
    """The layer at `date`, and which of its units [units, assets] each asset's delta may use."""
    assets = bases.problem.shape[1]
    prices, inputs = (date + 1) * assets, _inputs(bases, bases.typical, date)
    size = inputs.shape[1]
    live = prices + np.flatnonzero([each.last > date for each in bases.remembered[: size - prices]])
    is_flag = np.isin(inputs[:, live], (0, 1)).all(axis=0)
    options, biases, _ = bases.own_options(date, strikes, tails=False)
    own = np.pad(options, ((prices - assets, size - prices), (0, 0))), biases
    first = 0 if bases.problem.centre.size <= LONG_PATH else prices - assets
    linear = np.eye(size)[:, [*range(first, prices), *live]]
    if not pairs:
        # With the square of the payoff's own basket in each static basis, this delta pays that basket's squared move.
        leading = np.linalg.svd(bases.slopes[:, date + 1], full_matrices=False)[2][:1].T
        linear = np.append(linear, np.pad(leading, ((prices - assets, size - prices), (0, 0))), axis=1)
    parts = [(linear, np.zeros(linear.shape[1])), own, *_gated(own, inputs, live[is_flag])]
    # Those units serve the asset that they read, and the rest serve every asset.
    reads = np.abs(np.concatenate([part[0][:prices] for part in parts], 1)).reshape(date + 1, assets, -1).sum(0).T > 0
    reads[prices - assets - first : prices - first] |= pairs
    reads[~reads.any(axis=1)] = True
    if strikes:
        directions = _directions(bases, date, size, live[~is_flag], baskets)
        parts += [options_along(inputs, directions, (strikes + 1) // 2), _frozen_breaks(bases, date)]
        parts.append(options_along(inputs, np.eye(size)[:, live[~is_flag]], strikes))
    weights, biases = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
    shared = np.ones((len(biases) - len(reads), assets), dtype=bool)
    return Layer(weights, biases, linear.shape[1], 0), np.concatenate([reads, shared])


def _inputs(bases: HedgeBases, z: Floats, date: int) -> Floats:
    past = z[:, : date + 1]
    known = bases.memory.of_standard(past, bases.problem.centre, bases.problem.spread)
    return np.concatenate([past.reshape(len(z), -1), known], axis=1)


def _gated(own: Units, inputs: Floats, flags: Ints) -> list[Units]:
    """A constant and each of `own`, shut unless no flag is set; and again, shut unless every flag is."""
    if not len(flags):
        return []
    weights, biases = np.pad(own[0], ((0, 0), (0, 1))), np.append(own[1], 1.0)
    gate = _SHUT * np.isin(np.arange(inputs.shape[1]), flags)[:, None]
    return [(weights - gate, biases), (weights + gate, biases - _SHUT * len(flags))]


def _directions(bases: HedgeBases, date: int, size: int, remembered: Ints, count: int) -> Floats:
    """Of the dates before the latest, they read only the directions in which the payoff varies, and its memory."""
    assets, rng = bases.problem.shape[1], bases.rng
    if (prices := (date + 1) * assets) == 1:
        return np.zeros((size, 0))
    slopes, earlier = bases.slopes[:, : date + 1].reshape(-1, prices), prices - assets
    drawn = np.pad(rng.normal(size=(16 * count + 16, prices)), ((0, 0), (0, size - prices)))
    if earlier > 1:
        _, strengths, leading = np.linalg.svd(slopes[:, :earlier], full_matrices=False)
        kept = leading[strengths >= _FORGOTTEN * strengths[0]]
        drawn[:, :earlier] = drawn[:, : len(kept)] @ kept
    if len(remembered):
        drawn[::2, :earlier] = 0.0
        drawn[::2, remembered] = rng.normal(size=drawn[::2, remembered].shape)
    return spread_directions(np.pad(slopes, ((0, 0), (0, size - prices))), drawn, count)


def _frozen_breaks(bases: HedgeBases, date: int) -> Units:
    """Steep ramps across each kink that the payoff would have if no price moved after `date`. A delta jumps there."""
    z = bases.typical[:1024].copy()
    z[:, date + 1 :] = z[:, [date]]
    weights, biases = bases.linear_breaks(z, _inputs(bases, z, date))
    is_new = np.abs(weights[date * z.shape[2] :]).max(axis=0) > 1e-6
    kinks = np.unique(np.vstack([weights, biases])[:, is_new].round(9), axis=1)[:, :_MOST_BREAKS]
    return kinks[:-1].repeat(len(_ACROSS), axis=1), (kinks[-1, :, None] + _ACROSS).ravel()
