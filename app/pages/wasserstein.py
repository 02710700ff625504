"""The charts in the report of a distance or a generator."""

from collections.abc import Sequence

import numpy as np

from app.pages.chart import Chart
from motbounds.wasserstein.stored import Generator, TransportMap

_SHOWN = 800
_STRESS = 3.0


def transport_charts(solution: TransportMap) -> list[Chart]:
    table = solution.maps()
    weights = np.array(table.weights)[:_SHOWN]
    targets = np.array(table.targets)[:_SHOWN].reshape(*weights.shape, -1)[..., 0]
    starts = np.broadcast_to(np.array(table.points)[:_SHOWN].reshape(len(weights), -1)[:, :1], weights.shape)
    chart = Chart("The transport map, in the first coordinate", ("from", starts), ("to", targets), 260)
    chart.dots("upper", "a target; larger is likelier", starts[weights > 0], targets[weights > 0], weights[weights > 0])
    return [chart]


def training_charts(history: Sequence[Sequence[float]]) -> list[Chart]:
    if len(history) < 2:
        return []
    steps, distances = np.transpose(history)
    chart = Chart("Training", ("step", steps), ("distance", np.append(distances, 0.0)), 260)
    chart.line("upper", "a rough reading, on few points", steps, distances)
    return [chart]


def generator_charts(generator: Generator) -> list[Chart]:
    """The first two coordinates or, in one dimension, each sample against its score."""
    clouds = [np.array(generator.sample(_SHOWN, stress=stress).samples) for stress in (0.0, _STRESS)]
    if generator.dimension == 1:
        clouds = [np.stack([cloud, np.array(generator.score(cloud, 0.5).scores)], axis=1) for cloud in clouds]
    both, up = np.concatenate(clouds), "score" if generator.dimension == 1 else "second coordinate"
    chart = Chart("Samples", ("first coordinate", both[:, 0]), (up, both[:, 1]), 260)
    for style, name, cloud in zip(("lower", "upper"), ("plain", f"stress {_STRESS:g}"), clouds, strict=True):
        chart.dots(style, name, cloud[:, 0], cloud[:, 1], 0.0)
    return [chart]
