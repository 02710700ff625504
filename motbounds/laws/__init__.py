"""Laws of the price at one date, and the convex order between two of them."""

from motbounds.laws.atoms import Atoms
from motbounds.laws.law import Law

__all__ = ["Atoms", "Law"]
