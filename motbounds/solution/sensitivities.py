"""How a bound moves with the marginals' parameters, read from its hedge.

By the envelope theorem the hedge stays optimal to first order, so the bound moves as the hedge's expected
payment does. Its static parts are repriced under the bumped law. Its delta has no expected gain while the
martingale holds, but a bumped forward or mean changes what the martingale is, and that is a term of its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from motbounds.arrays import Floats
from motbounds.problem.marginals import build, shares_of
from motbounds.problem.problem import Problem
from motbounds.spec import marginals as spec

_STEP = 1e-4  # Of a parameter's own scale. A central difference is then good to about eight digits.


def sensitivities(
    problem: Problem, statics: Sequence[tuple[Floats, Floats]], deltas: Floats, holdings: Floats
) -> list[dict[str, float]]:
    """One entry a date, undiscounted. `statics` are each date's knots and values. For each step, `deltas` is the
    model's mean of the delta, and `holdings` its mean of the delta times the price.

    Where the marginals state no forwards their means must move together. Each date's entry then allows for a
    drift between the means, so that the entries add up for any move that keeps them equal.
    """
    marginals, gains = problem.marginals, np.zeros(len(statics))  # What the deltas gain for each unit of a mean.
    for step, (delta, held) in enumerate(zip(deltas, holdings, strict=True)):
        before, after = marginals[step].forward, marginals[step + 1].forward
        gains[step : step + 2] += (-held / before, held / after) if before and after else (-delta, delta)
    found = []
    for marginal, (knots, values), gain in zip(marginals, statics, gains, strict=True):
        entry, stated = {}, marginal.stated
        for name, weight, bumped in _bumps(stated) if stated and _is_parametric(stated) else ():
            up, down = (build(each, {}, "").law for each in bumped)
            change = (up.weights(knots) - down.weights(knots)) @ values + gain * (up.mean - down.mean)
            entry[name] = float(weight * change)
        found.append(entry)
    return found


def _is_parametric(marginal: spec.Marginal) -> bool:
    """A law with no spread is not: its hedge holds at one price alone."""
    match marginal:
        case spec.Mixture():
            return all(map(_is_parametric, marginal.components))
        case spec.Lognormal():
            return marginal.volatility * marginal.maturity > 0
        case spec.Normal():
            return marginal.std > 0
    return isinstance(marginal, spec.Uniform)


def _bumps(marginal: spec.Marginal) -> Iterator[tuple[str, float, list[spec.Marginal]]]:
    """Each parameter's name, a weight, and the marginal with it stepped up and down.

    The weight turns the change between the two into a slope. A mixture is linear in its components, so each is
    stepped alone and weighed by its share.
    """
    steps = {}
    match marginal:
        case spec.Mixture(components=parts):
            shares, _ = shares_of(marginal.weights, len(parts), "")
            for index, (part, share) in enumerate(zip(parts, shares, strict=True)):
                for name, weight, bumped in _bumps(part):
                    yield f"components/{index}/{name}", share * weight, bumped
        case spec.Lognormal(forward=forward, volatility=volatility, maturity=maturity):
            spread = forward * min(volatility * np.sqrt(maturity), 1.0)
            steps = {"forward": spread, "volatility": volatility, "maturity": maturity}
        case spec.Normal(std=std):
            steps = {"mean": std, "std": std}
        case spec.Uniform(low=low, high=high):
            steps = {"low": high - low, "high": high - low}
    for name, scale in steps.items():
        values = [getattr(marginal, name) + way * _STEP * scale for way in (1, -1)]
        yield name, 1 / (2 * _STEP * scale), [marginal.model_copy(update={name: value}) for value in values]
