"""Both sides' superhedges, tightened as far as a tolerance asks, and the width that it is a share of."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.hedging.direct import pin, replicate
from motbounds.hedging.hedge import Certificate
from motbounds.problem.transport import Transport
from motbounds.solution.verdict import AIM, scale_of
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp.multilevel import Multilevel
from motbounds.solvers.lp.warm_start import WarmStart, likeness
from motbounds.spec import SideName

_ROUGH = 0.05  # The share of the width to which it is first found. Less spends time on a side that nobody asked for.
_FIRST_GAP, _FIRST_EXACT_GAP = 3e-5, 1e-10  # Shares of the cost's size, since the first grid knows no width yet.
_GRID_PARTS, _HEDGE_PARTS = 8, 3  # A grid's gap and a hedge's slack each get one such part of the aim. More is slower.
_EXACT = 1e-7  # The share of the width left on atoms: as near exact as the interior point reliably gets.
_CLOSE = 0.6  # A hedge within this share of the aim is done, which leaves the rest for the model's error.
_NEAR, _STALLED = 1.5, 0.8  # So is one within this many aims, if doubling the grid left this share of its excess.
_LEAST_SLACK = 2.6e-4  # A direct hedge is tight everywhere. With less slack its proof runs out of boxes, and is looser.
_DIRECT_CELLS = 4096  # A direct hedge costs less with more cells, and takes longer to prove.


def sides_of(transport: Transport) -> dict[SideName, Transport]:
    return {"lower": transport.negated(), "upper": transport}


class DualCertifier:
    """Refines each side's linear programs; a side not asked for, only far enough to know the width."""

    def __init__(
        self,
        transport: Transport,
        tolerance: float,
        device: torch.device,
        clock: Clock,
        warm_starts: Mapping[SideName, WarmStart],
        starts: Mapping[SideName, Callable[[Floats], Floats]] | None = None,
    ) -> None:
        """Each side resumes from its warm start if it can, and otherwise improves its entry of `starts`."""
        self._transport, self.aim, self._clock = transport, min(AIM * tolerance, _ROUGH / 2), clock
        self.sides = {
            side: Multilevel(signed, device, clock.past_deadline) for side, signed in sides_of(transport).items()
        }
        is_continuous = transport.first.atoms is None and transport.second.atoms is None
        self.is_direct = transport.has_no_width and is_continuous
        size, starts = transport.size, starts or {}
        for side, multilevel in self.sides.items():
            earlier = {} if self.is_direct else warm_starts.get(side, {})
            if not (earlier and multilevel.resume(earlier, *self._gaps(float(earlier["scale"]) * size))):
                multilevel.refine(_FIRST_GAP * size, _FIRST_EXACT_GAP * size, starts.get(side))
        while not transport.is_finite and (rough := [s for s in self.sides if self._wants_refining(s, _ROUGH)]):
            for side in rough:
                self.refine(side)

    def warm_start(self, side: SideName) -> WarmStart:
        scale = np.array(self.scale / self._transport.size)
        return {**self.sides[side].warm_start(), "scale": scale, "likeness": likeness(self._transport)}

    def _gaps(self, scale: float) -> tuple[float, float]:
        """How closely to solve a grid, and the last grid of a problem on atoms."""
        return self.aim / _GRID_PARTS * scale, min(self.aim / 2, _EXACT) * scale

    @property
    def scale(self) -> float:
        width = sum(multilevel.solution.value for multilevel in self.sides.values() if multilevel.solution)
        return scale_of(0.0 if self._transport.has_no_width else width, self._transport.size)

    def estimate(self, side: SideName, default: float) -> float:
        """The finest program's value; `default` for an interval with no width, where none was refined."""
        solution = self.sides[side].solution
        return default if self.is_direct or solution is None else solution.value

    def unsettled(self, side: SideName) -> float:
        return 0.0 if self.is_direct else self.sides[side].change

    def can_refine(self, side: SideName) -> bool:
        return not (self.sides[side].is_finest or self._clock.past_deadline())

    def refine(self, side: SideName) -> None:
        self.sides[side].refine(*self._gaps(self.scale))

    def hedge(self, side: SideName) -> Certificate:
        """Refines until the program's value has settled and a hedge comes within the aim of it."""
        multilevel = self.sides[side]
        if self.is_direct:
            return multilevel.certificate or self._direct(multilevel)
        while self._wants_refining(side, self.aim):
            self.refine(side)
        excess = math.inf
        while True:
            assert multilevel.solution is not None
            certificate = multilevel.hedge(self.aim / _HEDGE_PARTS * self.scale)
            before, excess = excess, (certificate.cost - multilevel.solution.value) / (self.aim * self.scale)
            is_stalled = _STALLED * before < excess < _NEAR
            if excess <= _CLOSE or is_stalled or not self.can_refine(side):
                return certificate
            self.refine(side)

    def _wants_refining(self, side: SideName, share: float) -> bool:
        is_short = self.sides[side].change > share * self.scale or (self._transport.is_finite and share < _ROUGH)
        return is_short and not self.is_direct and self.can_refine(side)

    def _direct(self, multilevel: Multilevel) -> Certificate:
        transport, past_deadline = multilevel.transport, self._clock.past_deadline
        budget = max(self.aim / 16, _LEAST_SLACK) * self.scale
        if transport.is_model_free:
            multilevel.certificate = replicate(transport, _DIRECT_CELLS, budget, past_deadline)
        else:
            multilevel.certificate = pin(transport, 4 * _DIRECT_CELLS, budget, past_deadline)
            # Across a jump no calendar spread helps, and a plain hedge is the cheaper.
            multilevel.hedge(16 * budget)
        return multilevel.certificate
