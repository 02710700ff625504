"""How a bound moves with the marginals' parameters, read from its hedge.

By the envelope theorem the hedge stays optimal to first order, so the bound moves as the hedge's expected
payment does. Its static parts are repriced under the bumped law. Its delta has no expected gain while the
martingale holds, but a bumped forward or mean changes what the martingale is, and that is a term of its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from motbounds.hedging.proof import Position
from motbounds.marginals.build import build
from motbounds.problem import Problem
from motbounds.spec import marginals as spec

_STEP = 1e-4


def sensitivities(marginals: Sequence[spec.Marginal], problem: Problem, position: Position) -> list[dict[str, float]]:
    """One entry a date. `position` pays the hedge of the payoff itself, in first-date terms.

    Where the marginals state no forwards their means must move together. Each date's entry then allows for a
    drift between the means, so that the entries add up for any move that keeps them equal.
    """
    ratio = problem.forwards[0] / problem.forwards[1]
    weights = problem.transport.first.law.weights(position.x)
    statics = [(position.x, position.first), (position.y / ratio, position.second)]
    found = []
    for date, (marginal, (knots, values)) in enumerate(zip(marginals, statics, strict=True)):
        # What the delta gains for each unit that this date's mean rises.
        held = position.delta * (position.x / problem.forwards[date] if problem.has_forwards else 1.0)
        carry = float(weights @ held) * (1 if date else -1)
        entry = {}
        for name, step, bumped in _bumps(marginal) if _is_parametric(marginal) else ():
            up, down = (build(each, {}, "").law for each in bumped)
            change = (up.weights(knots) - down.weights(knots)) @ values + carry * (up.mean - down.mean)
            entry[name] = float(problem.discount_factor * change / (2 * step)) + 0.0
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
    """Each parameter's name, its step, and the marginal with it stepped up and down."""
    steps = {}
    match marginal:
        case spec.Mixture(components=parts):
            for index, part in enumerate(parts):
                for name, step, bumped in _bumps(part):
                    lists = [[*parts[:index], each, *parts[index + 1 :]] for each in bumped]
                    mixtures: list[spec.Marginal] = [marginal.model_copy(update={"components": each}) for each in lists]
                    yield f"components/{index}/{name}", step, mixtures
        case spec.Lognormal(forward=forward, volatility=volatility, maturity=maturity):
            spread = forward * min(volatility * np.sqrt(maturity), 1.0)
            steps = {"forward": spread, "volatility": volatility, "maturity": maturity}
        case spec.Normal(std=std):
            steps = {"mean": std, "std": std}
        case spec.Uniform(low=low, high=high):
            steps = {"low": high - low, "high": high - low}
    for name, scale in steps.items():
        values = [getattr(marginal, name) + way * _STEP * scale for way in (1, -1)]
        yield name, _STEP * scale, [marginal.model_copy(update={name: value}) for value in values]
