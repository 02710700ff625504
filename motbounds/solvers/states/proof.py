"""Deltas and cash that make any static positions u a superhedge on the whole domain, between the nodes too.

Going back over the dates, each sheet gets a concave function V, the lowest of some planes, with

    V(y) >= cash(y) - u(y) + V'(y)    for every y of the domain,

where V' belongs to the next date and the state that y leads to. The plane that is lowest at the last prices x then
gives the holding, since V(x) + slope . (y - x) >= V(y), and the sum over the dates is the superhedge.

The domain is covered by boxes on which u is linear. On a box, the cash of each branch that may be taken lies under a
plane from affine arithmetic, and V' under any one of its own planes. So the right side lies under a linear function,
which lies under every plane of V if its corners do. Boxes are halved where that bound is loose and costs something.
What the corners then ask for beyond the envelope of the nodes is met by options where they are cheap, or else by V.
"""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from motbounds.arrays import Bools, Floats, Ints
from motbounds.errors import MotboundsError
from motbounds.payoffs.enclosure import trace_boxes
from motbounds.payoffs.flags import Flags
from motbounds.solution.legs.states import OVER, Sheet
from motbounds.solvers.states import planes as concave
from motbounds.solvers.states.grids import Axes, product
from motbounds.solvers.states.patch import Offer, Shortfall, patch, worst_of_each
from motbounds.solvers.states.program import Frame, outcomes, sheets_after

_HALVINGS = 9  # Of a box, at the most. Each halves what a kink inside it costs.
_HULLS = 4  # Times that the worst corner of each cell joins the hull. What is left is covered by raising planes.
_SLIVER = 5  # In jump offsets: a box this thin only holds a jump, and is not halved across.

Statics = list[list[tuple[Floats, Floats]]]  # Knots and values, by date and asset.


class Effort(NamedTuple):
    """`slack` is the looseness worth removing where prices are likely, and `boxes` the most that a sheet may add."""

    slack: float
    boxes: int
    past_deadline: Callable[[], bool]


class _Boxes(NamedTuple):
    """`low` and `high` are [n, assets]. Each box lies in one of the first `cells`."""

    low: Floats
    high: Floats
    cells: Ints

    def only(self, chosen: Bools) -> "_Boxes":
        return _Boxes(*(part[chosen] for part in self))  # type: ignore[arg-type]

    @property
    def signs(self) -> Floats:
        return product([np.array([-1.0, 1.0])] * self.low.shape[1])

    @property
    def corners(self) -> Floats:
        """[n * 2 ** assets, assets]."""
        return np.where(self.signs > 0, self.high[:, None], self.low[:, None]).reshape(-1, self.low.shape[1])

    @property
    def corner_cells(self) -> Ints:
        return self.cells.repeat(len(self.signs))

    def halved(self, thin: Floats) -> "_Boxes":
        low, high, cells = self
        for asset in range(low.shape[1]):
            wide = np.flatnonzero(high[:, asset] - low[:, asset] > thin[asset])
            count, both = len(low), np.append(np.arange(len(low)), wide)
            low, high, cells = low[both], high[both], cells[both]
            high[wide, asset] = low[count:, asset] = (low[wide, asset] + high[wide, asset]) / 2
        return _Boxes(low, high, cells)


def superhedge(
    flags: Flags, frame: Frame, axes: Axes, statics: Statics, offers: list[list[Offer]], sign: float, effort: Effort
) -> tuple[dict[Sheet, Floats], list[list[Floats]]]:
    """The planes of every sheet, for `sign` times the payoff, and how many of each offer u must gain."""
    assets, planes, bought = tuple(range(len(axes[0]))), dict[Sheet, Floats](), list[list[Floats]]()
    for date in reversed(range(len(axes))):
        states = range(len(flags.dates[date]))
        sheets = {sheet for state in states for sheet in sheets_after(flags, date - 1, state, assets)}
        proofs = {
            sheet: _SheetProof(flags, frame, axes, statics, sign, sheet, planes, effort)
            for sheet in (sorted(sheets) if date else [Sheet(0, 0, assets)])
        }
        bought.insert(0, patch(offers[date], [proof.shortfall() for proof in proofs.values()], effort.slack / 4))
        added = [(offer.knots, offer.pays @ own) for offer, own in zip(offers[date], bought[0], strict=True)]
        planes |= {sheet: proof.planes([added[asset] for asset in sheet.assets]) for sheet, proof in proofs.items()}
    return planes, bought


def _paid(statics: list[tuple[Floats, Floats]], prices: Floats) -> Floats:
    return np.sum([np.interp(own, *static) for own, static in zip(prices.T, statics, strict=True)], axis=0)


class _SheetProof:
    def __init__(
        self,
        flags: Flags,
        frame: Frame,
        axes: Axes,
        statics: Statics,
        sign: float,
        sheet: Sheet,
        later: Mapping[Sheet, Floats],
        effort: Effort,
    ) -> None:
        self._flags, self._frame, self._sign, self._sheet, self._later = flags, frame, sign, sheet, later
        self._axes = [axes[sheet.date][asset] for asset in sheet.assets]
        self._statics = [statics[sheet.date][asset] for asset in sheet.assets]
        self._thin = np.array([_SLIVER * axis.offset for axis in self._axes])
        self._effort = effort
        # Beside a jump, u is least at the outer knots of its sliver.
        prices = product([axis.outer_stops for axis in self._axes])
        self._nodes = prices, self._owed(prices)
        self._planes = concave.over(self._standard(prices), self._nodes[1])
        is_finite = all(axis.on_atoms for axis in self._axes)
        self._corners = (*self._nodes, np.arange(len(prices))) if is_finite else self._covered(self._planes, effort)

    def shortfall(self) -> Shortfall:
        """Where the corners' bounds rise above the envelope of the nodes."""
        prices, bounds, cells = self._corners
        excess = bounds - concave.lowest(self._planes, self._standard(prices), cells)[0]
        return Shortfall(self._sheet.assets, prices[excess > 0], excess[excess > 0], cells[excess > 0])

    def planes(self, added: list[tuple[Floats, Floats]]) -> Floats:
        """V, once u has gained `added`. It still covers the nodes as they were, which keeps it near the program's."""
        (prices, bounds, cells), planes = self._corners, self._planes
        corners, bounds = self._standard(prices), bounds - _paid(added, prices)
        points, values, above = self._standard(self._nodes[0]), self._nodes[1], np.arange(len(corners))
        for _ in range(_HULLS):
            excess = bounds[above] - concave.lowest(planes, corners[above], cells[above])[0]
            above, excess = above[excess > 0], excess[excess > 0]
            worst = above[worst_of_each(excess, cells[above], self._effort.slack / 4)]
            if not len(worst) or self._effort.past_deadline():
                break
            points, values = np.vstack([points, corners[worst]]), np.append(values, bounds[worst])
            planes = concave.over(points, values)
        return concave.lifted(planes, corners, bounds, cells)

    def _standard(self, prices: Floats) -> Floats:
        return self._frame.standard(self._sheet.date, self._sheet.assets, prices)

    def _next(self, state: int) -> list[tuple[Floats, list[int]]]:
        """The planes of each part of V', and which of this sheet's assets it reads."""
        date, _, assets = self._sheet
        sheets = sheets_after(self._flags, date, state, assets)
        return [(self._later[sheet], [assets.index(asset) for asset in sheet.assets]) for sheet in sheets]

    def _owed(self, prices: Floats) -> Floats:
        """The right side itself."""
        states, cash = outcomes(self._flags, self._sheet, prices)
        owed, z = self._sign * cash - _paid(self._statics, prices), self._standard(prices)
        for state in np.unique(states).tolist():
            rows = np.flatnonzero(states == state)
            for planes, read in self._next(state):
                owed[rows] += concave.lowest(planes, z[rows][:, read], rows)[0]
        return owed

    def _covered(self, planes: Floats, effort: Effort) -> tuple[Floats, Floats, Ints]:
        """The corners of boxes that cover the domain, the bound at each, and the cell that it lies in."""
        ends = [
            (k, k) if axis.on_atoms else (k[:-1], k[1:]) for axis, (k, _) in zip(self._axes, self._statics, strict=True)
        ]
        low, high = (product(own) for own in zip(*ends, strict=True))
        boxes, left, found = _Boxes(low, high, np.arange(len(low))), effort.boxes, []
        for halving in range(_HALVINGS + 1):
            corners, count = self._standard(boxes.corners), len(boxes.signs)
            bounds, looseness = self._bounds(boxes)
            excess = bounds - concave.lowest(planes, corners, boxes.corner_cells)[0].reshape(bounds.shape)
            cost = np.minimum(excess.max(axis=1), looseness) * self._likelihood(boxes)
            room = (
                left // count // min(_HALVINGS - halving, 3)
                if halving < _HALVINGS and not effort.past_deadline()
                else 0
            )
            is_halved = np.zeros(len(cost), bool)
            is_halved[np.argsort(-cost)[: min(room, np.count_nonzero(cost > effort.slack))]] = True
            is_kept = np.repeat(~is_halved, count)
            found.append((boxes.corners[is_kept], bounds.ravel()[is_kept], boxes.corner_cells[is_kept]))
            if not is_halved.any():
                break
            boxes = boxes.only(is_halved).halved(self._thin)
            left -= len(boxes.cells)
        corners, bounds, cells = map(np.concatenate, zip(*found, strict=True))
        if not np.isfinite(bounds).all():
            raise MotboundsError(
                "invalid_payoff",
                f"The payoff could not be bounded over the range of s{self._sheet.date + 1}. Keep logs and roots to "
                "positive values and divisors away from zero, with max() or where().",
                "/payoff",
            )
        return corners, bounds, cells

    def _likelihood(self, boxes: _Boxes) -> Floats:
        """Up to 1: twice the most mass that any model has as far out as each box. Never 0, as quotes have no law."""
        tails = [
            np.minimum(axis.marginal.law.tail(low - axis.offset, 1), axis.marginal.law.tail(high, -1))
            for axis, low, high in zip(self._axes, boxes.low.T, boxes.high.T, strict=True)
        ]
        return np.clip(2 * np.min(tails, axis=0), 1e-9, 1.0)

    def _bounds(self, boxes: _Boxes) -> tuple[Floats, Floats]:
        """The right side's bound at each corner [n, corners], and about the most by which each box's is loose."""
        shape = len(boxes.cells), len(boxes.signs)
        bounds, looseness, ways = np.full(shape, -np.inf), np.zeros(shape[0]), np.zeros(shape[0])
        date, state, _ = self._sheet
        if state == OVER:
            bounds, looseness = self._continued(boxes, OVER)
        for branch in self._flags.dates[date][state] if state != OVER else ():
            may = np.ones(shape[0], bool)
            for test, outcome in branch.tests:
                enclosed = trace_boxes(test, list(zip(boxes.low.T, boxes.high.T, strict=True)))[-1]
                may &= ~(enclosed.high <= 0) if outcome else ~(enclosed.low > 0)
            if not may.any():
                continue
            own = boxes.only(may)
            cash = trace_boxes(branch.cash[0], list(zip(own.low.T, own.high.T, strict=True)))[-1]
            with np.errstate(invalid="ignore"):
                tilt = sum(np.outer(cash.slope(at), signs) for at, signs in enumerate(boxes.signs.T))
                paid = np.reshape(self._sign * cash.centre + cash.error, (-1, 1)) + self._sign * tilt
            most = np.reshape(cash.high if self._sign > 0 else -cash.low, (-1, 1))
            paid = np.where(paid.mean(axis=1, keepdims=True) < most, paid, most)
            later, loose = self._continued(own, branch.target)
            bounds[may] = np.maximum(bounds[may], np.where(np.isnan(paid), np.inf, paid) + later)
            looseness[may] = np.maximum(looseness[may], np.fmin(loose + 2 * cash.error, np.inf))
            ways += may
        # A jump that runs across the axes has no sliver to hold it, and halving is what narrows it.
        holds_jump = (boxes.high - boxes.low <= self._thin) & [not axis.on_atoms for axis in self._axes]
        looseness[(ways > 1) & ~holds_jump.any(axis=1)] = np.inf
        return bounds - _paid(self._statics, boxes.corners).reshape(shape), looseness

    def _continued(self, boxes: _Boxes, state: int) -> tuple[Floats, Floats]:
        """At each corner, the plane of V' that is lowest in the box's middle; and the most by which V' is under it."""
        shape = len(boxes.cells), len(boxes.signs)
        middles, corners = self._standard((boxes.low + boxes.high) / 2), self._standard(boxes.corners)
        bounds, exact = np.zeros(shape), np.zeros(shape)
        for planes, read in self._next(state):
            own = planes[concave.lowest(planes, middles[:, read], boxes.cells)[1]]
            bounds += own[:, :1] + np.einsum("na,nca->nc", own[:, 1:], corners[:, read].reshape(*shape, -1))
            exact += concave.lowest(planes, corners[:, read], boxes.corner_cells)[0].reshape(shape)
        return bounds, (bounds - exact).max(axis=1)
