"""Trained maps, judged on paths and baskets that training never saw."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from motbounds.arrays import Floats
from motbounds.laws import Atoms, Law
from motbounds.laws.joint import even_levels
from motbounds.problem.problem import Problem
from motbounds.solution.legs.network import NetworkMaps
from motbounds.solvers.paths.basis import StaticBasis

_CHUNK = 1024  # Paths evaluated at once, which bounds the memory used.
_CHUNK_PRICES = 2**17  # Long paths are drawn fewer at a time, so that drawing can stop promptly.
_SETTLED_PRICES = 2**21  # Drawn to price a payoff of one date: about five digits on few assets, in a tenth of a second.
_BASKETS = 24  # Random tests of a joint law. More see more of the dependence, and each needs a sort of the draws.
_SCORES = np.linspace(-2.5, 2.5, 21)  # The strikes tested. Further out, too few draws land to judge.
_NOISE = 1.5  # Times a price's deviation over the root of the draws: what drawing alone explains in a call.


@dataclass(frozen=True)
class MeasuredMaps:
    """`miss` is the largest error in a call, beyond sampling error, as a share of that call's scale."""

    maps: NetworkMaps
    paths: Floats
    value: float
    price: float
    marginal_error: float
    miss: float


def draw_paths(
    problem: Problem,
    maps: NetworkMaps,
    count: int,
    rng: np.random.Generator,
    must_stop: Callable[[], bool] = lambda: False,
) -> Floats:
    """`count` of them, or those drawn by the time that it `must_stop`."""
    dates, assets = problem.shape
    chunk = min(_CHUNK, _CHUNK_PRICES >> (dates * assets).bit_length())
    count = chunk if must_stop() else count
    levels = even_levels(count, assets + dates * (assets + 1), rng)
    paths, has_free_dependence = np.zeros((count, dates, assets)), problem.dates[0].has_free_dependence
    if not has_free_dependence:
        paths[:, 0] = problem.dates[0].law.at_levels(levels[:, : assets + 1])
    for start in range(0, count, chunk):
        if start and must_stop():
            paths = paths[:start]
            break
        part, own = paths[start : start + chunk], levels[start : start + chunk]
        if has_free_dependence:
            part[:, 0] = maps.first(own[:, : 2 * assets + 1])
        for date in range(1, dates):
            part[:, date] = maps.branches(part[:, :date]).draw(own[:, assets + date * (assets + 1) :][:, : assets + 1])
    return np.clip(paths, problem.domain[..., 0], problem.domain[..., 1])


def measure(
    problem: Problem,
    maps: NetworkMaps,
    potentials: Mapping[int, tuple[StaticBasis, Floats]],
    mispriced: Callable[[Floats], float],
    count: int,
    rng: np.random.Generator,
    must_stop: Callable[[], bool],
) -> MeasuredMaps:
    """The value is the saddle objective: the price, less what the potentials say the marginals' errors are worth.

    `mispriced` gives that worth, on the paths, for the part of the potentials that training started from.
    """
    paths = draw_paths(problem, maps, count, rng, must_stop)
    count = len(paths)
    price = float(problem.refuse_faults(paths).mean())
    value = price - mispriced(paths)
    for date, (basis, holdings) in potentials.items():
        z = (paths[:, date] - problem.centre[date]) / problem.spread[date]
        worth = sum(basis.layer(z[start : start + _CHUNK]).sum(axis=0) for start in range(0, count, _CHUNK)) / count
        value -= float(holdings @ (worth - basis.prices))
    met = range(0 if problem.dates[0].has_free_dependence else 1, len(problem.dates))
    errors = [each for date in met for each in _call_errors(problem, date, paths[:, date], rng)]
    error, miss = np.max(errors, axis=0)
    return MeasuredMaps(maps, paths, value, price, float(error), max(float(miss), 0.0))


def settled_price(problem: Problem, rng: np.random.Generator) -> float | None:
    """The price that every model gives, if the payoff reads only one date and its whole law is given."""
    read = {int(step.number) for step in problem.payoff.steps if step.op == "price"}
    if len(read) != 1 or problem.dates[date := read.pop()].has_free_dependence:
        return None
    points, weights = problem.dates[date].law.quadrature(_SETTLED_PRICES >> problem.shape[1].bit_length(), rng)
    points = points.clip(*problem.domain[date].T)
    return float(weights @ problem.refuse_faults(np.broadcast_to(points[:, None], (len(points), *problem.shape))))


def _call_errors(problem: Problem, date: int, reached: Floats, rng: np.random.Generator) -> list[list[float]]:
    """For each asset, and for random baskets if the joint law is given: the error, and its share beyond noise."""
    given, assets, scales = problem.dates[date], problem.shape[1], problem.call_scale[date]
    noise = 1 / len(reached)
    tests: list[tuple[Law, Floats, float]] = list(zip(given.law.assets, reached.T, scales, strict=True))
    if assets > 1 and not given.has_free_dependence:
        points, weights = given.law.quadrature(len(reached), rng)
        # Maps meet a sample's law no more closely than the sample meets the law that it came from.
        noise += 1 / given.draws + 1 / problem.dates[max(date - 1, 0)].draws
        for direction in rng.normal(size=(_BASKETS, assets)) / problem.spread[date]:
            basket = direction / np.linalg.norm(direction)
            tests.append((Atoms(points @ basket, weights), reached @ basket, float(np.linalg.norm(basket * scales))))
    found = []
    for law, prices, scale in tests:
        strikes = law.at_score(_SCORES)
        error = np.abs(Atoms(prices).option(strikes, 1) - law.option(strikes, 1)).max()
        found.append([error, (error - _NOISE * law.std * np.sqrt(noise)) / scale])
    return found
