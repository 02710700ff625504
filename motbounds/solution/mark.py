"""The desk's own price, set against the bounds."""

import math
from collections.abc import Mapping

import numpy as np

from motbounds.problem.model_paths import Simulation
from motbounds.problem.problem import Problem
from motbounds.solution.exercise import fitted_rule, under_rule
from motbounds.solution.verdict import SIGNS
from motbounds.spec import Side, SideName
from motbounds.spec.result import Mark

_ROUNDING = 1e-9  # As a share of the price: a mark that is on a bound but for arithmetic is inside.


def mark_of(
    stated: float | None, simulation: Simulation | None, problem: Problem, sides: Mapping[SideName, Side]
) -> tuple[Mark | None, list[str]]:
    """The stated mark, or else the payoff's price on the desk's paths; with its warnings."""
    price, error, before, warnings = stated, None, None, []
    if simulation is not None:
        price, error, before = _simulated(simulation, problem)
        if stated is not None:
            warnings.append(f"The stated mark was used. The paths of model give {price:.6g}, give or take {error:.2g}.")
            price, error, before = stated, None, None
        elif problem.exercise:
            warnings.append("The paths of model say nothing of exercise, so the mark is that of a rule fitted to them.")
    if price is None:
        return None, []
    # A hedge that rests on where its domain is cut bounds nothing.
    costs = {name: side.hedge_cost for name, side in sides.items() if side.tails in (None, "settled")}
    rounding = _ROUNDING * max(map(abs, [price, *costs.values()]))
    beyond = {name: excess for name, cost in costs.items() if (excess := SIGNS[name] * (price - cost)) > rounding}
    for name, excess in beyond.items():
        noise = f", or {excess / error:.2g} of its standard errors" if error else ""
        warnings.append(f"The mark of {price:.6g} lies beyond the {name} hedge_cost, by {excess:.3g}{noise}.")
    width = costs["upper"] - costs["lower"] if len(costs) == len(SIGNS) else 0.0
    mark = Mark(
        price=price,
        inside=False if beyond else True if len(costs) == len(SIGNS) else None,
        position=(price - costs["lower"]) / width if width > rounding else None,
        standard_error=error,
        before_repair=before,
    )
    return mark, warnings


def _simulated(simulation: Simulation, problem: Problem) -> tuple[float, float, float]:
    """Today's price on the repaired paths, its standard error, and the price on the paths as they came."""
    if problem.exercise:
        problem = under_rule(problem, fitted_rule(problem, simulation.paths))
    repaired, stated = (
        problem.discount_factor * problem.refuse_faults(paths[..., None])
        for paths in (simulation.paths, simulation.stated)
    )
    return float(repaired.mean()), float(np.std(repaired, ddof=1)) / math.sqrt(len(repaired)), float(stated.mean())
