"""Payoffs: parsed from text, evaluated at points, and enclosed over boxes."""

from motbounds.payoffs.parser import compile_payoff
from motbounds.payoffs.program import Payoff

__all__ = ["Payoff", "compile_payoff"]
