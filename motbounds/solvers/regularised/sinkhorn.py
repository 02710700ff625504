"""Sinkhorn's algorithm in the log domain, for plain and martingale transport.

The plan is p[i] q[j] exp((cost - u1[i] - u[j] - delta[i] * step) / epsilon). A sweep fits each row's delta by
Newton's method, which fixes u1, and then each column's u. Sweeps alone crawl once epsilon is small, so each
is followed by a Newton step in u whenever that lowers the dual objective.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from motbounds.solvers.regularised.mesh import Mesh

_MOST_SWEEPS, _DELTA_STEPS = 200, 30  # Limits on time, for one epsilon and for one fit of the rows.
_RESIDUAL, _EARLY_RESIDUAL = 1e-6, 1e-3  # Mass that may be misplaced. An earlier epsilon is only a start for the next.
_COOLING = 2.5  # Epsilon falls by this factor. More needs fewer stages, and starts each outside Newton's reach.
_FIRST_CAP, _CAP_GROWTH = 50.0, 1.5  # On a step in delta / epsilon. A higher cap is quicker until it overshoots.
_DAMPING = 0.003  # By each column's own error. It keeps a starved tail from a huge step, and slows the others little.


@dataclass(frozen=True)
class Fit:
    """`probabilities` are each row's, and `dual` is the entropic dual objective at the potential `u`."""

    u: Tensor
    delta: Tensor
    log_probabilities: Tensor
    probabilities: Tensor
    dual: Tensor


def anneal(mesh: Mesh, last: float, past_deadline: Callable[[], bool]) -> Iterator[tuple[float, Fit, bool]]:
    """Each epsilon down to `last`, in the mesh's units, with its fit and whether that met the marginals."""
    u, delta = torch.zeros_like(mesh.q), torch.zeros_like(mesh.p)
    epsilon = max(float(mesh.p @ mesh.cost.abs() @ mesh.q), last)
    while True:
        fit, is_met = _solve(mesh, epsilon, u, delta, _RESIDUAL if epsilon == last else _EARLY_RESIDUAL, past_deadline)
        yield epsilon, fit, is_met
        if epsilon == last or past_deadline():
            return
        u, delta, epsilon = fit.u, fit.delta, max(epsilon / _COOLING, last)


def _solve(
    mesh: Mesh, epsilon: float, u: Tensor, delta: Tensor, residual: float, past_deadline: Callable[[], bool]
) -> tuple[Fit, bool]:
    fit = _fit_rows(mesh, epsilon, u, delta)
    for _ in range(_MOST_SWEEPS):
        if (mesh.p @ fit.probabilities - mesh.q).abs().sum() <= residual:
            return fit, True
        if past_deadline():
            break
        excess = torch.logsumexp(fit.log_probabilities + mesh.p.log()[:, None], dim=0) - mesh.q.log()
        fit = _fit_rows(mesh, epsilon, fit.u + epsilon * excess, fit.delta)
        change, moved = _newton(mesh, fit)
        for length in (1.0, 0.3, 0.1):
            trial = _fit_rows(mesh, epsilon, fit.u + length * epsilon * change, fit.delta + length * epsilon * moved)
            if trial.dual < fit.dual:
                fit = trial
                break
    return fit, False


def _fit_rows(mesh: Mesh, epsilon: float, u: Tensor, delta: Tensor) -> Fit:
    """Moves each delta until its row is a martingale. A step is capped, and the cap halves on an overshoot."""
    base, tilt = (mesh.cost - u) / epsilon + mesh.q.log(), delta / epsilon
    cap, before = torch.full_like(tilt, _FIRST_CAP), torch.zeros_like(tilt)
    for attempt in range(_DELTA_STEPS):
        logits = torch.addcmul(base, tilt[:, None], mesh.step, value=-1)
        total = torch.logsumexp(logits, dim=1)
        log_probabilities = logits - total[:, None]
        probabilities = log_probabilities.clamp(min=-80.0).exp()
        moments = probabilities * mesh.step
        drift = moments.sum(dim=1)
        if mesh.p @ drift.abs() <= 0.1 * _RESIDUAL or attempt == _DELTA_STEPS - 1:
            break
        variance = ((moments * mesh.step).sum(dim=1) - drift**2).clamp(min=1e-12)
        cap = torch.where(drift * before < 0, cap / 2, cap * _CAP_GROWTH)
        tilt, before = tilt + torch.clamp(drift / variance, -cap, cap), drift
    return Fit(u, tilt * epsilon, log_probabilities, probabilities, epsilon * mesh.p @ total + mesh.q @ u)


def _newton(mesh: Mesh, fit: Fit) -> tuple[Tensor, Tensor]:
    """The Newton step in u / epsilon with the rows eliminated, and the change in delta / epsilon that follows it."""
    reached, moments = mesh.p @ fit.probabilities, fit.probabilities * mesh.step
    variance = (moments * mesh.step).sum(dim=1) + 1e-12
    lines = torch.cat([fit.probabilities * mesh.p.sqrt()[:, None], moments * (mesh.p / variance).sqrt()[:, None]])
    error = reached - mesh.q
    hessian = torch.diag(reached + 1e-9 * (reached + mesh.q) + _DAMPING * error.abs()) - lines.T @ lines
    scale = hessian.diagonal().abs().clamp(min=1e-100).rsqrt()
    change = scale * torch.linalg.solve_ex(scale[:, None] * hessian * scale, scale * error).result.nan_to_num(0, 0, 0)
    return change, -(moments @ change) / variance
