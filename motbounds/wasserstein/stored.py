"""What a distance or a generator leaves behind. It runs on NumPy, so the API serves it without torch."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import logsumexp

from motbounds import stored
from motbounds.arrays import AnyArray, Floats, namespace
from motbounds.errors import MotboundsError
from motbounds.solution.inputs import numbers, wrong_shape
from motbounds.solution.kernels.base import merged
from motbounds.spec.joint import JointMaps
from motbounds.spec.wasserstein import GeneratedSamples, Scores

FORMAT = 1

_CHUNK = 1024


def network(weights: Mapping[str, AnyArray], points: AnyArray) -> AnyArray:
    """An affine map plus two smooth hidden layers, between standardised coordinates. [n, in] to [n, out]."""
    xp = namespace(points)
    hidden = inputs = (points - weights["centre"]) @ weights["whiten"]
    for layer in ("first", "second"):
        hidden = hidden @ weights[layer] + weights[f"{layer}_bias"]
        hidden = hidden * (1 + xp.tanh(hidden))
    return (inputs @ weights["affine"] + hidden @ weights["last"] + weights["bias"]) @ weights["colour"] + weights[
        "mean"
    ]


def generate(weights: Mapping[str, Floats], latent: Floats) -> Floats:
    """`network` of latent points. Beyond the radius that training explores it carries on along rays from the mean,
    since a network may fold back where it has seen nothing."""
    beyond = np.maximum(np.linalg.norm(latent, axis=1, keepdims=True) / (np.sqrt(latent.shape[1]) + 2), 1.0)
    return weights["mean"] + beyond * (network(weights, latent / beyond) - weights["mean"])


def _rows(data: Any, dimension: int) -> Floats:
    form = "numbers" if dimension == 1 else f"points, each with {dimension} coordinates"
    points = numbers(data, "points", form)
    if len(points) and points.shape[1:] != (dimension,) and not (dimension == 1 and points.ndim == 1):
        raise wrong_shape("points", form)
    if np.abs(points).max(initial=0.0) > 1e50:
        raise MotboundsError("invalid_request", "A point lies beyond 1e50. Check its unit.", "/points")
    return points.reshape(len(points), dimension)


def _listed(points: Floats) -> Any:
    """One dimension is given as plain numbers."""
    return (points[..., 0] if points.shape[-1] == 1 else points).tolist()


@dataclass(frozen=True)
class Stored:
    arrays: dict[str, Floats]

    def to_bytes(self) -> bytes:
        return stored.save({**self.arrays, "header": stored.to_json({"format": FORMAT, "kind": type(self).__name__})})

    @staticmethod
    def from_bytes(data: bytes) -> Any:
        arrays = stored.load(data, {"header": FORMAT})
        header = stored.from_json(arrays.pop("header"))
        return {kind.__name__: kind for kind in (NetworkMap, LineMap, AtomMap, Generator)}[header["kind"]](arrays)


class TransportMap(Stored):
    """`points` [n, dimension] are typical of the first law, and are the default table."""

    def maps(self, points: Any = None) -> JointMaps:
        usual = self.arrays["points"]
        x = usual if points is None else _rows(points, usual.shape[1])
        if not len(x):
            return JointMaps(points=[], targets=[], weights=[])
        targets, weights = self._at(x)
        return JointMaps(points=_listed(x), targets=_listed(targets), weights=weights.tolist())

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        raise NotImplementedError


class NetworkMap(TransportMap):
    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        return network(self.arrays, x)[:, None], np.ones((len(x), 1))


class LineMap(TransportMap):
    """Linear between the prices `x` and their targets `y`."""

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        return np.interp(x, self.arrays["x"], self.arrays["y"])[:, None], np.ones((len(x), 1))


class AtomMap(TransportMap):
    """Pair k takes `mass[k]` from `points[row[k]]` to `targets[k]`. The pairs are sorted by row."""

    def _at(self, x: Floats) -> tuple[Floats, Floats]:
        known = {point.tobytes(): index for index, point in enumerate(self.arrays["points"] + 0.0)}
        rows = np.array([known.get(point.tobytes(), -1) for point in x + 0.0])
        for index in np.flatnonzero(rows < 0)[:1]:
            detail = "The first law has no atom there, so the map says nothing. Leave out points to see its atoms."
            raise MotboundsError("invalid_request", detail, f"/points/{index}")
        first, after = (np.searchsorted(self.arrays["row"], rows, side)[:, None] for side in ("left", "right"))
        pairs = first + np.arange((after - first).max())
        used, mass = merged(pairs.astype(float), self.arrays["mass"][np.minimum(pairs, after - 1)] * (pairs < after))
        return self.arrays["targets"][used.astype(int)], mass / mass.sum(axis=1, keepdims=True)


def log_density(points: Floats, cloud: Floats, whiten: Floats) -> Floats:
    """Of a draw from `cloud` plus normal noise, which `whiten` makes standard."""
    centres = cloud @ whiten
    constant = np.linalg.slogdet(whiten)[1] - np.log(len(cloud)) - len(whiten) / 2 * np.log(2 * np.pi)
    parts = [
        logsumexp(-cdist(points[start : start + _CHUNK] @ whiten, centres, "sqeuclidean") / 2, axis=1)
        for start in range(0, len(points), _CHUNK)
    ]
    return np.concatenate([np.zeros(0), *parts]) + constant


class Generator(Stored):
    """A network of a standard normal. `cloud` and `noise` give its density, and `held_out` are real rows' scores."""

    @property
    def dimension(self) -> int:
        return self.arrays["cloud"].shape[1]

    def sample(self, count: int, seed: int = 0, stress: float = 0.0) -> GeneratedSamples:
        """`stress` moves each latent coordinate that far away from 0."""
        latent = np.random.default_rng(seed).normal(size=(count, len(self.arrays["centre"])))
        return GeneratedSamples(samples=_listed(generate(self.arrays, latent + stress * np.sign(latent))))

    def score(self, points: Any, false_alarm_rate: float = 0.01) -> Scores:
        """A fresh row from the data's law is flagged with a probability of at most `false_alarm_rate`."""
        held_out = self.arrays["held_out"]
        rank = int(false_alarm_rate * (len(held_out) + 1))
        if not 1 <= rank <= len(held_out):
            raise MotboundsError(
                "invalid_request",
                f"The generator has {len(held_out)} held-out rows, so false_alarm_rate must be from "
                f"{1.001 / (len(held_out) + 1):.3g} to below 1. Raise it, or train on more rows.",
                "/false_alarm_rate",
            )
        cloud, threshold = self.arrays["cloud"], float(np.sort(held_out)[-rank])
        scores = -log_density(_rows(points, self.dimension), cloud, self.arrays["noise"])
        return Scores(scores=scores.tolist(), anomalous=(scores > threshold).tolist(), threshold=threshold)
