"""Concave functions as the lowest of a set of planes. A plane is a row: its level at 0, and then its slopes."""

import numpy as np
from numba import njit
from scipy.spatial import ConvexHull, QhullError

from motbounds.arrays import Floats, Ints

_UPRIGHT = 1e-8  # A facet whose normal rises less is a wall of the hull, or so steep that rounding would swamp it.
_ROUNDING = 1e-13  # Of a plane's largest term, added to its level.


def over(points: Floats, values: Floats) -> Floats:
    """The planes of the concave envelope, as Qhull finds them. Nothing rests on them until they are `lifted`."""
    varies = np.ptp(points, axis=0) > 0
    if not varies.any():
        return np.eye(1, 1 + len(varies)) * values.max()
    low, span = values.min(), np.ptp(values) or 1.0
    below = np.append(points[:, varies].mean(axis=0), -1.0)
    cloud = np.vstack([np.c_[points[:, varies], (values - low) / span], below])
    try:
        facets = ConvexHull(cloud, qhull_options="Q12").equations
    except QhullError:
        facets = ConvexHull(cloud, qhull_options="QJ").equations
    facets = np.unique(facets[facets[:, -2] > _UPRIGHT], axis=0)
    planes = np.zeros((len(facets), 1 + len(varies)))
    planes[:, 0] = low - span * facets[:, -1] / facets[:, -2]
    planes[:, 1:][:, varies] = -span * facets[:, :-2] / facets[:, -2:-1]
    return planes


def lowest(planes: Floats, points: Floats, groups: Ints) -> tuple[Floats, Ints]:
    """The function's value at each point, and the plane that gives it. Points of one group should lie close."""
    order, starts = _grouped(groups)
    heights, chosen = np.empty(len(points)), np.empty(len(points), np.intp)
    heights[order], chosen[order], _ = _compare(
        np.ascontiguousarray(planes.T), np.ascontiguousarray(points[order]), np.zeros(0), starts
    )
    return heights, chosen


def lifted(planes: Floats, points: Floats, values: Floats, groups: Ints) -> Floats:
    """Each plane, raised until no point lies above it."""
    order, starts = _grouped(groups)
    rises = _compare(np.ascontiguousarray(planes.T), np.ascontiguousarray(points[order]), values[order], starts)[2]
    largest = np.abs(planes) @ np.append(1.0, np.abs(points).max(axis=0))
    return np.c_[planes[:, 0] + rises + _ROUNDING * largest, planes[:, 1:]]


def _grouped(groups: Ints) -> tuple[Ints, Ints]:
    order = np.argsort(groups, kind="stable")
    return order, np.concatenate(
        [[0], np.flatnonzero(np.diff(groups[order])) + 1, [len(groups)] * (len(groups) > 0)]
    ).astype(np.intp)


@njit("(f8[:, ::1], f8[:, ::1], f8[::1], i8[::1])", cache=True)  # With a signature, a worker compiles it as it starts.
def _compare(planes: Floats, points: Floats, values: Floats, starts: Ints) -> tuple[Floats, Ints, Floats]:
    """Each point's lowest height and plane and, if there are `values`, the most by which one exceeds each plane.

    `planes` is [1 + assets, planes]. In each group's bounding box, a plane that stays above the one that is lowest
    at the middle, and by more than any value does, can matter to no point, so few are left to try.
    """
    assets, count = points.shape[1], planes.shape[1]
    heights, chosen, rises = np.full(len(points), np.inf), np.zeros(len(points), np.intp), np.zeros(count)
    middle, half, least = np.empty(assets), np.empty(assets), np.empty(count)
    for group in range(len(starts) - 1):
        first, end = starts[group], starts[group + 1]
        for plane in range(count):
            least[plane] = planes[0, plane]
        for asset in range(assets):
            low, high = np.inf, -np.inf
            for point in range(first, end):
                low, high = min(low, points[point, asset]), max(high, points[point, asset])
            middle[asset], half[asset] = (low + high) / 2, (high - low) / 2
            at = middle[asset]
            for plane in range(count):
                least[plane] += planes[1 + asset, plane] * at
        best = 0
        for plane in range(count):
            if least[plane] < least[best]:
                best = plane
        allowed = least[best]
        for point in range(first, end if len(values) else first):
            height = 0.0
            for asset in range(assets):
                height += planes[1 + asset, best] * (points[point, asset] - middle[asset])
            allowed = max(allowed, values[point] - height)
        for asset in range(assets):
            slope, reach = planes[1 + asset, best], half[asset]
            for plane in range(count):
                least[plane] -= abs(planes[1 + asset, plane] - slope) * reach
        for plane in range(count):
            if least[plane] > allowed:
                continue
            for point in range(first, end):
                height = planes[0, plane]
                for asset in range(assets):
                    height += planes[1 + asset, plane] * points[point, asset]
                if height < heights[point]:
                    heights[point], chosen[point] = height, plane
                if len(values):
                    rises[plane] = max(rises[plane], values[point] - height)
    return heights, chosen, rises
