"""What is known of one asset, as the prices of piecewise-linear positions in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.optimize import isotonic_regression
from scipy.special import ndtri

from motbounds.arrays import Floats, cell_of
from motbounds.laws import Atoms, Law
from motbounds.market.strip import Strip

_ROUNDING = 2e-9  # Each spread is widened by this share of the forward, so that a locked market stays feasible.
SCORES = np.linspace(-5.5, 5.5, 1025)  # A strike read between two of these is off in price by its error squared.
_STRETCH = 1.6  # Knots are quantiles of a normal score this much wider, which about evens out a call's error.
_SPLIT, _BENDS = 4, 4  # A cell beside one of so many sharpest bends is split into so many.
_RAMP = 1e-4  # In standard deviations: the run over which a hedge climbs a jump. Steeper loses digits.
_DUST = 1e-9  # A kink below this share of the position's steepest slope is rounding.
_QUOTE_SCALE = 0.1  # A missed quote is measured against this share of the at-the-money option, about a wide spread.


def kinks_of(knots: Floats, values: Floats) -> tuple[float, Floats]:
    """A polyline's first slope, and its calls: the change of slope at each inner knot."""
    slopes = np.diff(values) / np.diff(knots)
    return float(slopes[0]) if len(slopes) else 0.0, np.diff(slopes)


def hats(knots: Floats, prices: Floats) -> sparse.csc_matrix:
    """[knots, prices]: each price shared between the knots around it."""
    left, share = cell_of(knots, prices)
    rows = np.stack([left, np.minimum(left + 1, len(knots) - 1)], axis=1).ravel()
    entries = np.stack([1 - share, share], axis=1).ravel(), (rows, np.repeat(np.arange(len(prices)), 2))
    return sparse.csc_matrix(entries, (len(knots), len(prices)))


def least_nearby(grid: Floats, values: Floats) -> Floats:
    """Each value, or that of a point that all but touches it if less, since a jump may lie between them."""
    starts = np.flatnonzero(np.diff(grid, prepend=-np.inf) > 1e-9 * np.abs(grid) + 1e-12 * np.abs(grid).max())
    return np.repeat(np.minimum.reduceat(values, starts), np.diff(starts, append=len(grid)))


@dataclass(frozen=True, eq=False)
class Asset:
    """With `quotes`, `law` only sets scales. `atoms` are its possible prices, where they are few."""

    law: Law
    quotes: Strip | None
    atoms: Floats | None
    low: float
    high: float

    @cached_property
    def unit(self) -> float:
        return self.law.std or abs(self.law.mean) or 1.0

    @property
    def is_fixed(self) -> bool:
        """Whether its knots are given: its strikes, or its atoms."""
        return self.quotes is not None or self.atoms is not None

    def knots(self, cells: int, marks: Floats) -> Floats:
        """Those of `cells` include those of half as many. `marks` are the payoff's breakpoints."""
        if self.quotes:
            return np.concatenate([[0.0], self.quotes.forward * self.quotes.bands.strikes, [self.high]])
        if self.atoms is not None:
            return self.atoms
        ramp = _RAMP * self.unit
        jumps = marks[:-1][np.diff(marks) < ramp / 2]
        scores = np.concatenate([_STRETCH * ndtri(np.arange(1, cells) / cells), [-4.0, -3.2, 3.2, 4.0]])
        return self.joined(np.concatenate([marks, jumps - ramp, jumps + ramp]), self.law.at_score(scores))

    def refined(self, knots: Floats, values: Floats) -> Floats:
        """The knots, and more around the bends of a position where a better strike is worth most."""
        if self.is_fixed:
            return knots
        worth = np.abs(self.calls(knots, values)) * (knots[2:] - knots[:-2]) * self.law.weights(knots)[1:-1]
        at = 1 + np.argsort(-worth)[: min(_BENDS, np.count_nonzero(worth))]
        places = (at[:, None] + np.arange(1 - _SPLIT, _SPLIT) / _SPLIT).ravel()
        return self.joined(knots, np.interp(places, np.arange(len(knots)), knots))

    def joined(self, *groups: Floats) -> Floats:
        """The domain's ends and the groups' points, less any that crowds an earlier one."""
        knots, least = np.array([self.low, self.high]), _RAMP * self.unit / 2
        for group in groups:
            new = np.unique(group[(group > self.low) & (group < self.high)])
            new = new[np.diff(new, prepend=-np.inf) > least]
            after = np.searchsorted(knots, new)
            knots = np.union1d(knots, new[np.minimum(knots[after] - new, new - knots[after - 1]) > least])
        return knots

    def conditions(self, knots: Floats) -> tuple[Floats, sparse.csc_matrix, Floats, Floats]:
        """(total, matrix, low, high): a model's mass on the knots is total - matrix @ c, for some c from low to high.

        With quotes, c holds the call at each knot, and the masses are its butterflies. A law has no c.
        """
        if self.quotes is None:
            return self.law.weights(knots), sparse.csc_matrix((len(knots), 0)), np.zeros(0), np.zeros(0)
        count, bands, scale = len(knots), self.quotes.bands, self.quotes.forward / self.unit
        steps = sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
        matrix = steps.T @ sparse.diags(self.unit / np.diff(knots)) @ steps
        low, high = (np.r_[1.0, end, 0.0] * scale for end in (bands.low - _ROUNDING, bands.high + _ROUNDING))
        return np.eye(1, count)[0], sparse.csc_matrix(matrix), low, high

    def calls(self, knots: Floats, values: Floats) -> Floats:
        """The kinks of a position, less those that are rounding or cannot be traded."""
        slope, calls = kinks_of(knots, values)
        is_held = np.abs(calls) > _DUST * np.abs(slope + np.append(0.0, np.cumsum(calls))).max()
        if self.quotes:
            is_held &= np.isfinite(np.where(calls > 0, self.quotes.bands.high, self.quotes.bands.low))
        return np.where(is_held, calls, 0.0)

    def tradable(self, knots: Floats, values: Floats) -> Floats:
        """The values of the position that holds only `calls`."""
        slopes = kinks_of(knots, values)[0] + np.append(0.0, np.cumsum(self.calls(knots, values)))
        return values[0] + np.append(0.0, np.cumsum(slopes * np.diff(knots)))

    def cost(self, knots: Floats, values: Floats) -> float:
        """Undiscounted, of a tradable position that goes on straight beyond its knots."""
        slope, calls = kinks_of(knots, values)
        if self.quotes:
            calls, bands = self.calls(knots, values), self.quotes.bands
            prices = self.quotes.forward * np.where(calls > 0, bands.high, np.where(calls < 0, bands.low, 0.0))
        else:
            prices = self.law.option(knots[1:-1], 1)
        return float(values[0] + slope * (self.law.mean - knots[0]) + calls @ prices)

    @cached_property
    def stand_in(self) -> Law:
        """Its law. With quotes, one that meets them: its calls are the greatest convex curve under the asks."""
        if self.quotes is None:
            return self.law
        knots, asks = self.knots(0, np.zeros(0)), np.r_[1.0, self.quotes.bands.high, 0.0] * self.quotes.forward
        known = np.isfinite(asks)
        knots, widths = knots[known], np.diff(knots[known])
        slopes = isotonic_regression(np.diff(asks[known]) / widths, weights=widths).x
        return Atoms(knots, np.diff(slopes, prepend=-1.0, append=0.0).clip(min=0))

    @cached_property
    def quantiles(self) -> Floats:
        """At `SCORES`."""
        return self.law.at_score(SCORES)

    def band_means(self, masses: Floats) -> Floats:
        """The law's mean over each band of probability, from the lowest up.

        The integral of the quantile up to p is the greatest of p k - put(k), so a rough quantile k serves.
        """
        levels, law = np.cumsum(masses)[:-1], self.law
        if isinstance(law, Atoms):
            strikes = law.points[np.searchsorted(np.cumsum(law.masses)[:-1], levels)]
        else:
            strikes = np.interp(ndtri(levels.clip(max=1.0)), SCORES, self.quantiles)
        integrals = levels * (strikes - law.mean) - law.option(strikes, -1)
        means = law.mean + np.diff(np.concatenate([[0.0], integrals, [0.0]])) / masses
        return means.clip(self.low, self.high)

    def errors(self, model: Law) -> tuple[float, float]:
        """The most by which a model misprices a call: as a price, and as a share like the tolerance."""
        if self.quotes:
            forward, (strikes, low, high) = self.quotes.forward, self.quotes.bands[:3]
            calls = model.option(forward * strikes, 1) / forward
            error = max(float(np.maximum(low - calls, calls - high).max()), abs(model.mean / forward - 1))
            return error * forward, error / (_QUOTE_SCALE * self.quotes.at_the_money)
        strikes, calls, scale = self._checks
        error = float(np.abs(model.option(strikes, 1) - calls).max())
        return error, error / scale

    @cached_property
    def _checks(self) -> tuple[Floats, Floats, float]:
        strikes = np.append(self.low, self.quantiles[::2])
        return strikes, self.law.option(strikes, 1), self.law.option(np.array([self.law.mean]), 1)[0] or self.unit
