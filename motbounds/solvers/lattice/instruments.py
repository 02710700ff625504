"""What a hedge can hold statically, and what that costs.

A position is one vector: each date's payoff at its knots, and then the quantity of each entry
of the information. A law prices the first exactly. Quotes price its calls, at the bid or the ask.
"""

from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse

from motbounds.arrays import Floats
from motbounds.hedging.trades import Static
from motbounds.solvers.lattice.axes import Axes
from motbounds.solvers.lattice.grids import Grid
from motbounds.solvers.lattice.shapes import shapes_on

_LOCKED = 1e-9  # Each spread is widened by this share of the forward, so that a locked market has an inside.
_OPEN = 100.0  # A side of the information that is left out stands at so many of that payoff's sizes.


class Instruments:
    """The cost is `linear` . position, plus each entry of `traded` @ position at its `bids` or `asks`."""

    def __init__(self, axes: Axes, grid: Grid) -> None:
        self.axes, self.knots, self._prices, knots = axes, grid.knots, grid.prices, grid.knots
        self._corners = [
            axis.kinks if axis.marginal.is_law and axis.atoms is None and grid.is_curved else None
            for axis in axes.dates
        ]
        information = axes.problem.constraints.information
        edges = np.cumsum([0, *map(len, knots), len(information)])
        *self.dates, self.information = (slice(*ends) for ends in pairwise(edges))
        self.count = int(edges[-1])
        self.linear, self.masses = np.zeros(self.count), np.ones(self.count)
        blocks, bids, asks, counts = [], [], [], []
        for date, (axis, own, span) in enumerate(zip(axes.dates, knots, self.dates, strict=True)):
            self.masses[span] = axis.law.weights(own) if len(own) else 0.0
            if (strip := axis.marginal.quotes) is None:
                nodes = self.nodes(date)
                self.linear[span] = axis.law.weights(nodes) @ self.basis(date, nodes) if len(own) else 0.0
                blocks.append(sparse.csr_array((0, len(own))))
                continue
            reach = (axes.forward - own[0]) / (own[1] - own[0])
            self.linear[span][:2] = 1 - reach, reach
            slopes = sparse.diags(1 / np.diff(own)) @ _differences(len(own))
            blocks.append(_differences(len(own) - 1) @ slopes)
            bands, at = strip.bands, np.searchsorted(axis.strikes, own[1:-1])
            bids.append(axes.forward * (np.maximum(bands.low, bands.intrinsic)[at] - _LOCKED))
            asks.append(axes.forward * (np.minimum(bands.high, 1.0)[at] + _LOCKED))
            counts.append(np.full(len(at), len(at)))
        for index, entry in enumerate(information):
            values = entry.payoff(axes.usual_paths[..., None])
            room = _OPEN * (np.ptp(values) + np.abs(values).max() or 1.0)
            bids.append(np.array([entry.bid if entry.bid > -np.inf else min(entry.ask, values.min()) - room]))
            asks.append(np.array([entry.ask if entry.ask < np.inf else max(entry.bid, values.max()) + room]))
            self.masses[self.information.start + index] = np.var(values) or 1.0
            counts.append(np.ones(1))
        # What an error in each instrument's price is measured against.
        self.units = np.append(1 / axes.leverage(np.concatenate(knots)), np.sqrt(self.masses[self.information]))
        self.traded = sparse.block_diag([*blocks, sparse.eye(len(information))], format="csr")
        self.bids, self.asks, self._counts = (np.concatenate([np.zeros(0), *own]) for own in (bids, asks, counts))

    def cost(self, position: Floats) -> float:
        held = self.traded @ position
        return float(self.linear @ position + held @ np.where(held > 0, self.asks, self.bids))

    def smoothed(self, position: Floats, softness: float) -> tuple[float, Floats]:
        """The cost with a logarithmic barrier on each price within its spread, and its gradient."""
        weight, pull, root = self._barrier(position, softness)
        place, middle = pull / (1 + root), (self.asks + self.bids) / 2
        prices = self.linear + self.traded.T @ middle
        cost = prices @ position + weight @ (pull * place + np.log(2 / (1 + root)))
        return float(cost), prices + self.traded.T @ (self._half * place)

    def curvature(self, position: Floats, softness: float, prices: Floats) -> sparse.csr_array:
        """Of `smoothed`, as a primal-dual method has it. The exact one sends a holding far past nil when the model's
        `prices` say that it should be closed."""
        weight, pull, root = self._barrier(position, softness)
        wanted = np.sign(pull) * (self.quoted_prices(prices) - (self.asks + self.bids) / 2) / (self._half + 1e-300)
        place = np.clip(wanted, -1.0, np.abs(pull) / (1 + root))
        own = self._half**2 * (1 - place * np.abs(pull) / root) / (weight * (1 + root))
        return self.traded.T @ sparse.diags(own) @ self.traded

    def _barrier(self, position: Floats, softness: float) -> tuple[Floats, Floats, Floats]:
        weight = softness / self._counts
        pull = self.traded @ position * self._half / weight
        return weight, pull, np.hypot(1.0, pull)

    @cached_property
    def _half(self) -> Floats:
        return np.abs(self.asks - self.bids) / 2

    def mispricing(self, position: Floats, prices: Floats) -> float:
        """What a model gains on the position by missing the market. `prices` are its own, of each entry's payoff."""
        total = 0.0
        for axis, span in zip(self.axes.dates, self.dates, strict=True):
            total += float(position[span] @ (prices - self.linear)[span]) if axis.marginal.is_law else 0.0
        quoted = self.quoted_prices(prices)
        return float(total + (self.traded @ position) @ (quoted - np.clip(quoted, self.bids, self.asks)))

    def quoted_prices(self, prices: Floats) -> Floats:
        """A model's price of each thing that has a bid and an ask."""
        calls = [
            np.maximum(own - own[1:-1, None], 0.0) @ prices[span]
            for axis, own, span in zip(self.axes.dates, self.knots, self.dates, strict=True)
            if axis.marginal.quotes
        ]
        return np.concatenate([*calls, prices[self.information]])

    def basis(self, date: int, prices: Floats) -> Floats:
        """[prices, knots]: what each of the date's entries pays at some of the lattice's prices."""
        return shapes_on(prices, self.knots[date], self._corners[date])

    def nodes(self, date: int) -> Floats:
        """Where the date's position may bend."""
        return self.knots[date] if self._corners[date] is None else self._prices[date]

    def static(self, date: int, values: Floats) -> Static:
        """A quoted date's payoff as calls at every strike. What cannot be traded on the side wanted is left out."""
        axis, own = self.axes.dates[date], self.knots[date]
        assert axis.marginal.quotes is not None
        slopes, calls, bands = np.diff(values) / np.diff(own), np.zeros(len(axis.strikes)), axis.marginal.quotes.bands
        calls[np.searchsorted(axis.strikes, own[1:-1])] = np.diff(slopes)
        # Selling at no more than intrinsic value gains nothing that a forward would not.
        can_trade = np.where(calls > 0, bands.high < 1.0, bands.low > bands.intrinsic)
        is_dust = np.abs(calls) * self.axes.spread < 1e-9 * self.axes.size
        return Static(
            values[0] - slopes[0] * own[0], slopes[0], axis.strikes, np.where(can_trade & ~is_dust, calls, 0.0)
        )

    @cached_property
    def information_limits(self) -> Floats:
        """[entries, 2]: the least and most that can be held, which is nil on a side with no price."""
        entries = self.axes.problem.constraints.information
        return np.array(
            [[-np.inf if e.bid > -np.inf else 0, np.inf if e.ask < np.inf else 0] for e in entries]
        ).reshape(-1, 2)


def _differences(count: int) -> sparse.csr_matrix:
    return sparse.eye(count - 1, count, 1) - sparse.eye(count - 1, count)
