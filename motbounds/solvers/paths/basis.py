"""The instruments that potentials and hedges are made of, in standard units.

A date's static basis holds forwards, squares and options: on each asset, and on baskets if the joint law is given.
"""

import itertools
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from motbounds.arrays import Bools, Floats
from motbounds.errors import MotboundsError
from motbounds.laws import Atoms, Law
from motbounds.payoffs import compile_path_payoff
from motbounds.payoffs.memory import Remembered, remembered
from motbounds.payoffs.program import JUMPS, KINKS
from motbounds.problem.problem import Problem
from motbounds.solution.legs.features import Features
from motbounds.solution.legs.formulas import Layer

_DRAWS = 2**15  # To price basket options for a fit. The reported cost takes more, and fresh ones.
_CHUNK = 4096  # Draws evaluated at once, which bounds the memory used.
_TYPICAL = 2048  # Paths that place strikes and estimate covariances: steadier estimates against set-up time.
_MOST_WRITTEN = 50  # The payoff's own kinks taken as instruments. Each adds a holding to every fit.
_MOST_REMEMBERED = 24  # Parts of the payoff's path memory taken as inputs. Each widens every network.
_SCAN = 64  # Prices tried in looking for a barrier. Fewer could step over two that lie close.
_BESIDE = np.array([-0.03, 0.0, 0.03])  # In deviations. A tighter call spread is cheaper, and harder to fit.
_BODY = 2.5  # In normal scores. A wider body leaves fewer strikes where the mass is.
_TAILS = np.array([3.2, 4.0, 4.7])  # Scores of the far strikes, which cover rare paths for less than cash does.
_WEAK, _PARALLEL = 0.05, 0.9999  # A direction this weak, or at this cosine to another, is not worth its holdings.
_CLEAR_OF_END = 0.03  # In deviations. A strike nearer a law's end gives an option too cheap to fit steadily.
_SINGULAR = 1e-6  # A law's least variance in any direction, as a share of its greatest, that counts as none.
_NUDGE = 0.2  # In standard units: long enough to see across a jump, short enough to stay local.


def spaced(law: Law, count: int) -> Floats:
    """Increasing prices over the body of a law: a blend of even spacing in price and in normal score."""
    quantiles = law.at_score(np.linspace(-_BODY, _BODY, count))
    return (quantiles + 2 * np.linspace(quantiles[0], quantiles[-1], count)) / 3


def spread_directions(slopes: Floats, drawn: Floats, count: int) -> Floats:
    """[size, count]: the leading directions of `slopes`, then those of `drawn` that are least like any before."""
    size = slopes.shape[1]
    _, strengths, leading = np.linalg.svd(slopes, full_matrices=False)
    chosen = list(np.eye(size))
    for direction in [*leading[:2][strengths[:2] > _WEAK * strengths[0]], np.full(size, size**-0.5)]:
        if np.abs(np.array(chosen) @ direction).max() < _PARALLEL:
            chosen.append(direction)
    drawn = drawn / np.linalg.norm(drawn, axis=1, keepdims=True)
    while len(chosen) < size + count:
        chosen.append(drawn[np.abs(drawn @ np.array(chosen).T).max(axis=1).argmin()])
    return np.array(chosen[size : size + count]).reshape(-1, size).T


def options_along(points: Floats, directions: Floats, count: int) -> tuple[Floats, Floats]:
    """Weights and biases of `count` options on each direction, struck over the range of `points`."""
    along = (points @ directions).T
    strikes = np.concatenate([np.zeros(0), *(spaced(Atoms(prices), count + 2)[1:-1] for prices in along)])
    signs = np.where(strikes < 0, -1.0, 1.0)
    return directions.repeat(count, axis=1) * signs, -signs * strikes


@dataclass(frozen=True)
class StaticBasis:
    """A date's instruments and their `prices`, which are exact where `is_exact`, and otherwise means over draws."""

    layer: Layer
    prices: Floats
    is_exact: Bools


class HedgeBases:
    """Makes each date's static basis, and the parts of its delta's, for one problem."""

    def __init__(self, problem: Problem, rng: np.random.Generator) -> None:
        self.problem, self.rng = problem, rng
        self.typical = problem.standard(problem.unrelated_paths(_TYPICAL, rng))

    @cached_property
    def remembered(self) -> list[Remembered]:
        """What the payoff remembers, in standard units unless it is only ever 0 or 1."""
        problem, found = self.problem, []
        paths = problem.centre + problem.spread * self.typical
        for each in remembered(problem.payoff)[:_MOST_REMEMBERED]:
            with suppress(MotboundsError):  # Written out, it may be nested too deeply.
                values = Features([each.expression], *problem.shape)(paths)
                scaled = f"({each.expression} - {values.mean():.6g}) / {values.std():.6g}"
                if values.std() > 1e-9 * np.abs(values).max():
                    text = each.expression if np.isin(values, (0, 1)).all() else scaled
                    compile_path_payoff(text, *problem.shape)  # Scaling nests it deeper still.
                    found.append(each._replace(expression=text))
        return found

    @cached_property
    def memory(self) -> Features:
        return Features([each.expression for each in self.remembered], *self.problem.shape)

    def law(self, date: int, asset: int) -> Law:
        centre, spread = self.problem.centre[date, asset], self.problem.spread[date, asset]
        return self.problem.dates[date].law.assets[asset].moved(1 / spread, -centre / spread)

    def covariance(self, date: int) -> Floats:
        spread = self.problem.spread[date]
        return self.problem.dates[date].law.covariance / np.outer(spread, spread)

    @cached_property
    def is_singular(self) -> bool:
        """Whether some date's joint law ties assets together, as a correlation of 1 does."""
        for index, date in enumerate(self.problem.dates):
            if not date.is_separate and (varies := self.problem.stds[index] > 0).any():
                sizes = np.linalg.eigvalsh(self.covariance(index)[np.ix_(varies, varies)])
                if sizes[0] < _SINGULAR * sizes[-1]:
                    return True
        return False

    def mean_of(self, layer: Layer, date: int, count: int = _DRAWS) -> Floats:
        """Each unit's mean over fresh draws of a date."""
        points, weights = self.problem.dates[date].law.quadrature(count, self.rng)
        z = (points - self.problem.centre[date]) / self.problem.spread[date]
        return np.sum([weights[at : at + _CHUNK] @ layer(z[at : at + _CHUNK]) for at in range(0, len(z), _CHUNK)], 0)

    @cached_property
    def slopes(self) -> Floats:
        """The payoff's differences along each price, on typical paths: the directions in which it varies."""
        problem, z = self.problem, self.typical[:128]
        low, high = np.moveaxis(problem.domain, -1, 0)
        slopes = np.zeros_like(z)
        for date, asset in np.ndindex(*problem.shape):
            nudge = np.zeros(problem.shape)
            nudge[date, asset] = _NUDGE
            up, down = (np.clip(problem.centre + problem.spread * (z + s * nudge), low, high) for s in (1, -1))
            slopes[:, date, asset] = problem.payoff(up) - problem.payoff(down)
        return np.nan_to_num(slopes, posinf=0.0, neginf=0.0)

    def _directions(self, date: int, count: int) -> Floats:
        """[assets, count]: the payoff's leading directions, then others that spread evenly."""
        size = self.problem.shape[1]
        return spread_directions(self.slopes[:, date], self.rng.normal(size=(16 * count + 16, size)), count)

    def _strikes(self, date: int, asset: int, count: int, tails: bool) -> Floats:
        """A martingale's dates share their strikes, so that calendar spreads cancel on a path that stays put."""
        law = self.law(date, asset)
        if isinstance(law, Atoms) and len(law.points) <= 2 * count:
            return law.points[1:-1]
        pooled = self._pooled[asset] if self.problem.martingale else law
        at = spaced(pooled, count + 2)
        if tails:
            far, ends = pooled.at_score(np.append(_TAILS, -_TAILS)), pooled.at_score(np.array([-6.0, 6.0]))
            at = np.append(at, far[np.abs(far[:, None] - ends).min(axis=1) > 0.1 * pooled.std])
        low, high = law.at_score(np.array([-5.0, 5.0]))
        at = np.unique(np.append(at, self._barriers(date, asset)))
        return at[(at > low + _CLEAR_OF_END * law.std) & (at < high - _CLEAR_OF_END * law.std)]

    def _barriers(self, date: int, asset: int) -> Floats:
        """Strikes at and beside each price where the payoff jumps whatever the others are: tight call spreads."""
        problem, law = self.problem, self.problem.dates[date].law.assets[asset]
        tests = [step for step in problem.payoff.steps if step.op in JUMPS]
        if not tests:
            return np.zeros(0)
        prices = law.at_score(np.linspace(-3.5, 3.5, _SCAN))
        paths = np.repeat((problem.centre + problem.spread * self.typical[:16])[:, None], _SCAN, axis=1)
        paths[:, :, date, asset] = prices
        values, roots = problem.payoff.trace(paths), [np.zeros(0)]
        for test in tests:
            lead = values[test.args[0]] - values[test.args[1]] + 0 * paths[:, :, 0, :1]
            row, cell, column = np.nonzero((lead[:, :-1] > 0) != (lead[:, 1:] > 0))
            left, right = lead[row, cell, column], lead[row, cell + 1, column]
            roots.append(prices[cell] + np.diff(prices)[cell] * left / (left - right))
        found = (np.concatenate(roots) - problem.centre[date, asset]) / problem.spread[date, asset]
        levels, counts = np.unique(found[np.isfinite(found)].round(9), return_counts=True)
        fixed = levels[np.argsort(-counts)[:2]][np.sort(-counts)[:2] < -1]
        return (fixed[:, None] + _BESIDE * law.std / problem.spread[date, asset]).ravel()

    @cached_property
    def _pooled(self) -> list[Law]:
        """Each asset's first and last dates in one law, on a grid."""
        scores = np.linspace(-6.0, 6.0, 601)
        masses = np.tile(np.exp(-(scores**2) / 2), 2)
        return [
            Atoms(np.concatenate([self.law(date, asset).at_score(scores) for date in (0, -1)]), masses)
            for asset in range(self.problem.shape[1])
        ]

    def own_options(self, date: int, count: int, tails: bool) -> tuple[Floats, Floats, Floats]:
        """Weights, biases and prices of options on each asset: puts below the mean and calls above."""
        assets = self.problem.shape[1]
        columns, strikes, prices = [np.zeros((assets, 0))], [np.zeros(0)], [np.zeros(0)]
        for asset in range(assets if count else 0):
            law = self.law(date, asset)
            at = self._strikes(date, asset, count, tails)
            signs = np.where(at < 0, -1.0, 1.0)
            columns.append(np.eye(assets)[:, [asset]] * signs)
            strikes.append(-signs * at)
            prices.append(law.time_value(at, 0.0))
        return np.concatenate(columns, axis=1), np.concatenate(strikes), np.concatenate(prices)

    def _basket_options(self, date: int, baskets: int, count: int) -> tuple[Floats, Floats]:
        z = self.typical[:, date]
        return options_along(z, self._directions(date, baskets * (z.shape[1] > 1)), count)

    def linear_breaks(self, z: Floats, inputs: Floats) -> tuple[Floats, Floats]:
        """Unit weights and biases of the payoff's kinks that, on the paths `z`, are linear in `inputs`."""
        problem = self.problem
        values = problem.payoff.trace(problem.centre + problem.spread * z)
        breaks = [[values[arg] for arg in step.args] for step in problem.payoff.steps if step.op in KINKS]
        leads = [np.zeros((len(z), 1)) + (args[0] - args[1] if args[1:] else args[0]) for args in breaks]
        lead = np.nan_to_num(np.concatenate([np.zeros((len(z), 0)), *leads], axis=1), posinf=0.0, neginf=0.0)
        inputs = np.append(inputs, np.ones((len(z), 1)), axis=1)
        fitted = np.linalg.lstsq(inputs, lead)[0]
        lengths = np.linalg.norm(fitted[:-1], axis=0)
        is_linear = np.abs(inputs @ fitted - lead).max(axis=0) < 1e-8 * lengths
        is_crossed = (lead.min(axis=0) <= 0) & (lead.max(axis=0) >= 0)
        is_kept = is_linear & is_crossed & (lengths > 1e-9 * problem.spread.min())
        options = (fitted[:, is_kept] / lengths[is_kept])[:, :_MOST_WRITTEN]
        return options[:-1], options[-1]

    def _written_options(self, date: int) -> tuple[Floats, Floats]:
        """Weights and biases of the options that the payoff itself has on baskets of this date's prices."""
        if self.problem.dates[date].has_free_dependence:
            return np.zeros((self.problem.shape[1], 0)), np.zeros(0)
        z = self.typical[:256]
        return self.linear_breaks(z, z[:, date])

    def static(self, date: int, strikes: int, baskets: int, pairs: bool, tails: bool = False) -> StaticBasis:
        """With `pairs` it has the square of each pair's sum, and so every covariance."""
        assets, is_joint = self.problem.shape[1], not self.problem.dates[date].has_free_dependence
        squared = np.eye(assets)
        if is_joint and assets > 1:
            sums = [(squared[a] + squared[b]) / np.sqrt(2) for a, b in itertools.combinations(range(assets), 2)]
            extra = np.array(sums).T if pairs else self._directions(date, max(baskets, 1))
            squared = np.concatenate([squared, extra], axis=1)
        own = self.own_options(date, strikes, tails)
        shared = self._basket_options(date, baskets * is_joint, (2 * strikes + 2) // 3 * (strikes > 0))
        written = self._written_options(date)
        shared = np.append(shared[0], written[0], axis=1), np.append(shared[1], written[1])
        weights = np.concatenate([np.eye(assets), squared, own[0], shared[0]], axis=1)
        biases = np.concatenate([np.zeros(assets + squared.shape[1]), own[1], shared[1]])
        variances = np.einsum("im,ij,jm->m", squared, self.covariance(date), squared)
        exact = np.concatenate([np.zeros(assets), variances, own[2]])
        drawn = self.mean_of(Layer(*shared, 0, 0), date) if len(shared[1]) else np.zeros(0)
        layer = Layer(weights, biases, assets, squared.shape[1])
        return StaticBasis(layer, np.append(exact, drawn), np.arange(len(biases)) < len(exact))
