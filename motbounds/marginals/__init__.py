"""Laws of the price at one date, and the convex order between two of them."""

from motbounds.marginals.atoms import Atoms
from motbounds.marginals.law import Law

__all__ = ["Atoms", "Law"]
