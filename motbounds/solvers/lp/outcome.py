"""One side's value, coupling and superhedge, measured in the same way whatever the method."""

from dataclasses import dataclass, field

import numpy as np

from motbounds.arrays import Floats
from motbounds.hedging.hedge import Certificate
from motbounds.laws import Atoms
from motbounds.problem.transport import Transport
from motbounds.solution.kernels.base import Kernel
from motbounds.solvers.lp.warm_start import WarmStart

_NODES = 2048  # Fine enough that the quadrature's error is far below any tolerance, and still quick.


def quadrature(transport: Transport, kernel: Kernel) -> tuple[Floats, Floats]:
    """First prices and weights on which a kernel's expectations are accurate."""
    first = transport.first
    x, p = first.simpson(_NODES, np.append(kernel.nodes, transport.landmarks[0]))
    # A sample has no smooth density to extrapolate, and trying leaves some weights negative.
    return x, first.law.weights(x) if isinstance(first.law, Atoms) else p


@dataclass(frozen=True)
class MeasuredCoupling:
    """A kernel's coupling on a fine quadrature of its own, not the grid that a solver was trained or solved on."""

    kernel: Kernel
    x: Floats
    targets: Floats
    masses: Floats
    price: float
    marginal_error: float
    miss: float  # That error as a share of `Transport.call_scale`.

    @classmethod
    def measure(cls, transport: Transport, kernel: Kernel) -> "MeasuredCoupling":
        x, p = quadrature(transport, kernel)
        targets, weights = kernel(x)
        masses = p[:, None] * weights
        second = transport.second
        strikes = second.grid(_NODES, second.atoms)
        # Extrapolated weights can be negative, which will do for a price but not for a law.
        reached = Atoms(targets.ravel(), (transport.first.law.weights(x)[:, None] * weights).ravel())
        error = np.abs(reached.option(strikes, 1) - second.law.option(strikes, 1)).max()
        price = np.sum(masses * transport.cost(x[:, None], targets))
        return cls(kernel, x, targets, masses, float(price), float(error), float(error / transport.call_scale))

    def static_error(self, transport: Transport) -> float:
        """How much the maps misprice the part of a model-free cost that the second marginal prices."""
        if not transport.is_model_free:
            return 0.0
        y, q = transport.second.simpson(8 * _NODES, transport.landmarks[1])
        return float(np.sum(self.masses * transport.static_part(self.targets)) - q @ transport.static_part(y))


@dataclass(frozen=True)
class Outcome:
    """`unsettled` is how far the last refinement of the hedge's grid moved its value."""

    value: float
    model: MeasuredCoupling
    certificate: Certificate
    unsettled: float
    warm_start: WarmStart = field(default_factory=dict)
    is_finished: bool = True  # False if the method stopped short of its own criterion.
    method: str | None = None  # If another method than the task's found it.

    @property
    def gap(self) -> float:
        return float(np.ptp([self.value, self.model.price, self.certificate.cost]))

    def miss(self, scale: float) -> float:
        """The least tolerance at which this outcome counts as converged."""
        return max(self.gap / scale, self.unsettled / scale, self.model.miss, float(not self.is_finished))
