"""Joins the maps of two consecutive two-date legs into one model."""

from dataclasses import replace

import numpy as np

from motbounds.arrays import cell_of
from motbounds.laws import Law
from motbounds.solution.kernels.plan import PlanKernel
from motbounds.solution.legs.two_dates import TwoDateLeg


def glued(before: TwoDateLeg, after: TwoDateLeg, law: Law) -> TwoDateLeg:
    """`after`, with maps fit to follow those of `before` at the date that they share, whose law is `law`.

    A program's plan lands on its own grid, and the next plan can differ sharply from one of its nodes to the next,
    so reading it at that grid alone would miss the later marginals. Instead each grid point takes the moves of the
    nodes around it, in the shares in which the grid stands in for them. That keeps the mass of every move.
    """
    plan = after.kernel
    if not (isinstance(before.kernel, PlanKernel) and isinstance(plan, PlanKernel)) or after.on_atoms[0]:
        return after
    grid = before.position.y * before.forwards[1] / before.forwards[0]
    source = np.repeat(np.arange(len(plan.nodes)), np.diff(plan.starts))
    left, across = cell_of(grid, plan.nodes[source])
    point, move = np.concatenate([left, left + 1]), np.tile(np.arange(len(source)), 2)
    mass = np.concatenate([1 - across, across]) * (law.weights(plan.nodes)[source] * plan.weights)[move]
    order = np.flatnonzero(mass > 0)[np.argsort(point[mass > 0], kind="stable")]
    move, mass = move[order], mass[order]
    used, row = np.unique(point[order], return_inverse=True)
    nodes, origin, drift = grid[used], plan.nodes[source[move]], plan.drift[move]
    stays = (plan.targets[move] == origin) & (drift == 1)
    kernel = replace(
        plan,
        nodes=nodes,
        starts=np.searchsorted(row, np.arange(len(nodes) + 1)),
        targets=np.where(stays, nodes[row], plan.targets[move] + drift * (nodes[row] - origin)),
        weights=mass / np.bincount(row, mass)[row],
        drift=drift,
    )
    return replace(after, kernel=kernel)
