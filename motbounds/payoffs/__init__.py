"""Payoffs: parsed from text, evaluated at points, and enclosed over boxes."""

from motbounds.payoffs.parser import compile_path_payoff, compile_payoff
from motbounds.payoffs.paths import PathPayoff
from motbounds.payoffs.program import Payoff

__all__ = ["PathPayoff", "Payoff", "compile_path_payoff", "compile_payoff"]
