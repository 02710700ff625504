"""What a method found for one side of one leg."""

from dataclasses import dataclass

import numpy as np

from motbounds.joint.pieces.base import Piece
from motbounds.spec import SideName


@dataclass(frozen=True)
class Found:
    """Undiscounted, with the user's signs. `miss` is the error in the marginals, as a share like the tolerance."""

    value: float
    hedge_cost: float
    model_price: float
    marginal_error: float
    miss: float
    piece: Piece
    standard_error: float | None = None  # Of a sampled hedge's cost.

    @property
    def gap(self) -> float:
        return float(np.ptp([self.value, self.hedge_cost, self.model_price]))

    def distance(self, scale: float) -> float:
        """The least tolerance at which this counts as converged."""
        return max(self.gap / scale, self.miss)


Solved = tuple[dict[SideName, Found], float]  # Each side, and the scale that the tolerance is a share of.
