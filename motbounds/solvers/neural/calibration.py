"""The maps' last layer: the least change of their probabilities that reprices the potential's options.

Training leaves small errors in those prices, and where the width is a small part of the price they swamp it. The
change is least in relative entropy. It never reads the cost, so it cannot find a bound that the networks did not.
"""

from dataclasses import asdict

import numpy as np
from scipy import sparse

from motbounds.arrays import Floats, cell_of
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.calibrated import CalibratedKernel, tilted
from motbounds.solution.kernels.network import NetworkKernel
from motbounds.solvers.lp.outcome import quadrature
from motbounds.solvers.neural.basis import Basis

_RIDGE = 1e-4  # The charge on a tilt. With less, errors that the targets cannot mend drive it to wild values.
_OWN_RIDGE = 1e-2  # Its share at the cost's own kinks and jumps, where an error goes straight into the price.
_LEAST_MASS = 1e-2  # Added to the mass near each strike, so that a tilt in a far tail is not free.
_STEPS, _HALVINGS = 12, 8  # Newton's method takes about five steps, and seldom shortens one.
_SETTLED = 1e-7  # A step that would gain less relative entropy than this is not taken.


def calibrate(transport: Transport, basis: Basis, kernel: NetworkKernel) -> CalibratedKernel:
    """Newton's method on the dual, whose unknowns are the holdings of the options in the tilt."""
    x, p = quadrature(transport, kernel)
    p = np.maximum(p, 0.0)
    targets, weights = kernel(x)
    steps = targets - x[:, None] if transport.martingale else None
    options = basis.options
    shapes = options.shapes.reshape(-1, len(basis.prices)) / basis.usual
    wanted = (basis.prices + options.worth(x, p) * transport.martingale) / basis.usual
    cell, across = cell_of(options.knots, targets.ravel())
    columns = cell[:, None] + (len(options.knots) - 1) * np.arange(3)
    powers = sparse.csr_array(
        ((across[:, None] ** np.arange(3)).ravel(), columns.ravel(), 3 * np.arange(len(cell) + 1)),
        shape=(len(cell), len(shapes)),
    )
    ridge = _ridge(basis) / basis.usual**2

    def attempt(holdings: Floats) -> tuple[Floats, float]:
        found, logs = tilted(steps, weights, (powers @ (shapes @ holdings)).reshape(weights.shape))
        return found, float(p @ logs - wanted @ holdings + ridge @ holdings**2 / 2)

    holdings = np.zeros(len(wanted))
    found, objective = attempt(holdings)
    for _ in range(_STEPS):
        slope = (p[:, None] * found).ravel() @ powers @ shapes - wanted + ridge * holdings
        curvature = shapes.T @ _covariance(powers, p, found, steps) @ shapes
        change = -np.linalg.solve(curvature + np.diag(ridge + 1e-10 * np.abs(np.diag(curvature))), slope)
        if not -slope @ change > _SETTLED:
            break
        for length in 0.5 ** np.arange(_HALVINGS):
            trial, lower = attempt(holdings + length * change)
            if lower < objective:
                holdings, found, objective = holdings + length * change, trial, lower
                break
        else:
            break
    return CalibratedKernel(**asdict(kernel), knots=options.knots, tilt=(shapes @ holdings).reshape(3, -1))


def _ridge(basis: Basis) -> Floats:
    """A charge on each squared holding: the mass near its strike, times the square of what it tilts a usual move by."""
    count = len(basis.widths)
    mass = basis.usual / basis.reach
    mass[count:] = np.interp(basis.strikes[count:], basis.strikes[:count], mass[:count])
    is_digital = np.abs(basis.options.shapes[1:]).sum(axis=(0, 1)) == 0
    charge = _RIDGE * (mass + _LEAST_MASS) * np.where(is_digital, 1.0, basis.reach**2)
    charge[:count] *= np.maximum(basis.reach[:count] / basis.widths, 1.0)
    return charge * np.where(basis.is_own, _OWN_RIDGE, 1.0)


def _covariance(powers: sparse.csr_array, p: Floats, weights: Floats, steps: Floats | None) -> Floats:
    """Of the columns of `powers`, given the first price, less the part that a delta hedge takes away."""
    masses = (p[:, None] * weights).ravel()
    total = (powers.T @ (sparse.diags_array(masses) @ powers)).toarray()
    lines = [weights]
    if steps is not None:
        lines.append(weights * steps / np.sqrt((weights * steps**2).sum(axis=1, keepdims=True) + 1e-300))
    starts = np.arange(len(p) + 1) * weights.shape[1]
    for line in lines:
        means = sparse.csr_array(((np.sqrt(p)[:, None] * line).ravel(), np.arange(line.size), starts)) @ powers
        total -= (means.T @ means).toarray()
    return total
