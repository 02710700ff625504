"""The networks' formulas, written once for torch in training and NumPy afterwards.

Only weights are stored, so a change here needs a new `kind` of leg. Prices are in standard units.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from motbounds.arrays import AnyArray, namespace

SCORE_REACH = 5.5  # The normal score at which stored quantiles end. Under 1e-7 of a law lies beyond.
_MOST_LOGIT = 4  # Higher lets a branch grow rarer, and makes it slower to come back.


@dataclass(frozen=True)
class Layer:
    """With p = x @ weights + biases, the first `linear` units are p, the next `squares` p * p, the rest max(p, 0)."""

    weights: AnyArray
    biases: AnyArray
    linear: int
    squares: int

    def __call__(self, x: AnyArray) -> AnyArray:
        p, kinks = x @ self.weights + self.biases, self.linear + self.squares
        parts = [p[:, : self.linear], p[:, self.linear : kinks] ** 2, p[:, kinks:].clip(min=0)]
        return namespace(x).concatenate(parts, 1)

    def converted(self, convert: Callable[[AnyArray], AnyArray]) -> "Layer":
        return replace(self, weights=convert(self.weights), biases=convert(self.biases))


def delta_units(layer: Layer, z: AnyArray, memory: AnyArray) -> AnyArray:
    """A delta's layer reads the path so far in one row, and then as much of `memory` as it has weights for."""
    past = z.reshape(len(z), -1)
    return layer(namespace(z).concatenate([past, memory[:, : len(layer.weights) - past.shape[1]]], 1))


def hedge_pays(layers: Sequence[Layer], outputs: Sequence[AnyArray], z: AnyArray, memory: AnyArray) -> AnyArray:
    """On paths [n, dates, assets]. The layers are each date's static part, and then each step's delta, if any."""
    dates = z.shape[1]
    total = sum((layers[date](z[:, date]) @ outputs[date])[:, 0] for date in range(dates))
    for date in range(len(layers) - dates):
        delta = delta_units(layers[dates + date], z[:, : date + 1], memory) @ outputs[dates + date]
        total = total + (delta * (z[:, date + 1] - z[:, date])).sum(1)
    return total


class Moves(NamedTuple):
    """`weights` [K, n] of the shared branches, and each asset's own `targets` and `probabilities` [assets, J, K, n]."""

    weights: AnyArray
    targets: AnyArray
    probabilities: AnyArray
    features: AnyArray  # What the last layer read.
    excess: AnyArray | None  # How far a target was pulled back into the domain.


def moves(net: Mapping[str, AnyArray], past: AnyArray, memory: AnyArray) -> Moves:
    """One step from `past` [dates so far, assets, n] and `memory` [inputs, n]. A free first date starts from noise.

    A dense network on the whole past places each branch and weighs it. A table of hat units in each asset's own
    price adds that asset's moves within the branch.
    """
    xp, x = namespace(past), past[-1]
    assets, _, own, count, _ = net["table"].shape
    inputs = xp.arcsinh(xp.concatenate([past.reshape(-1, past.shape[-1]), memory], 0))
    first = (net["first"] @ inputs + net["first_bias"]).clip(min=0)
    features = xp.concatenate([inputs, (net["second"] @ first + net["second_bias"]).clip(min=0)], 0)
    dense = (net["last"] @ features + net["last_bias"]).reshape(2 * assets + 1, 1, count, -1)

    knots, table = net["knots"][:, :, None], net["table"].reshape(assets, 2 * own * count, -1)
    ramps = ((x[:, None] - knots[:, :-1]) / (knots[:, 1:] - knots[:, :-1])).clip(0, 1)
    local = (table[..., :1] + (table[..., 1:] - table[..., :-1]) @ ramps).reshape(assets, 2, own, count, -1)
    places = dense[:assets] + local[:, 0] * (1 + dense[assets:-1])
    weights, probabilities = _shares(dense[-1, 0], 0), _shares(local[:, 1], 1)
    if "quantiles" in net:
        return Moves(weights, _at_scores(net["quantiles"], places), probabilities, features, None)

    masses, origin = weights * probabilities, x[:, None, None]
    wanted = net["pace"] * (places - _total(masses * places))
    steps = xp.maximum(xp.minimum(wanted, (net["high"] - origin).clip(min=0)), (net["low"] - origin).clip(max=0))
    up, down = steps.clip(min=0), steps.clip(max=0)
    rise, fall = _total(masses * up), -_total(masses * down)
    # The side that outweighs the other is shortened, which makes each asset an exact martingale inside the domain.
    lesser = xp.minimum(rise, fall)
    steps = up * (lesser / (rise + 1e-12)) + down * (lesser / (fall + 1e-12))
    return Moves(weights, origin + steps, probabilities, features, wanted - up - down)


def _total(values: AnyArray) -> AnyArray:
    return values.sum((1, 2))[:, None, None]


def _shares(outputs: AnyArray, axis: int) -> AnyArray:
    """A softmax of bounded logits: no branch dies so thoroughly that it cannot come back."""
    xp = namespace(outputs)
    odds = xp.exp(_MOST_LOGIT * xp.tanh(outputs / _MOST_LOGIT))
    return odds / (odds.sum(0)[None] if axis == 0 else odds.sum(1)[:, None])


def _at_scores(quantiles: AnyArray, scores: AnyArray) -> AnyArray:
    """`quantiles` [assets, count] are at even normal scores."""
    xp, (assets, count) = namespace(scores), quantiles.shape
    place = ((scores / SCORE_REACH + 1) * ((count - 1) / 2)).clip(0, count - 1.001)
    cell = place.astype(int) if isinstance(place, np.ndarray) else place.long()
    index = cell + count * xp.arange(assets, device=scores.device)[:, None, None, None]
    left, right = quantiles.reshape(-1)[index], quantiles.reshape(-1)[index + 1]
    return left + (place - cell) * (right - left)
