"""Both sides' hedges, tightened as far as a tolerance asks, and the width that it is a share of."""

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

_ROUGH = 0.05
_FIRST_GAP = 3e-5
_EXACT = 1e-7
_LEAST_SLACK = 2.6e-4
_DIRECT_CELLS = 4096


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
        self.levels = {
            side: Multilevel(signed, device, clock.past_deadline) for side, signed in sides_of(transport).items()
        }
        is_continuous = transport.first.atoms is None and transport.second.atoms is None
        self.is_direct = transport.has_no_width and is_continuous
        for side, levels in self.levels.items():
            warm_start = {} if self.is_direct else warm_starts.get(side, {})
            if not (warm_start and levels.resume(warm_start, *self._gaps(float(warm_start["scale"]) * transport.size))):
                levels.refine(_FIRST_GAP * transport.size, 1e-10 * transport.size, (starts or {}).get(side))
        while not transport.is_finite and (
            rough := [side for side in self.levels if self._wants_refining(side, _ROUGH)]
        ):
            for side in rough:
                self.refine(side)

    def warm_start(self, side: SideName) -> WarmStart:
        scale = np.array(self.scale / self._transport.size)
        return {**self.levels[side].warm_start(), "scale": scale, "likeness": likeness(self._transport)}

    def _gaps(self, scale: float) -> tuple[float, float]:
        """How closely to solve a grid, and the last grid of a problem on atoms."""
        return self.aim / 8 * scale, min(self.aim / 2, _EXACT) * scale

    @property
    def scale(self) -> float:
        width = sum(levels.solution.value for levels in self.levels.values() if levels.solution)
        return scale_of(0.0 if self._transport.has_no_width else width, self._transport.size)

    def estimate(self, side: SideName, default: float) -> float:
        """The finest program's value; `default` for an interval with no width, where none was refined."""
        solution = self.levels[side].solution
        return default if self.is_direct or solution is None else solution.value

    def unsettled(self, side: SideName) -> float:
        return 0.0 if self.is_direct else self.levels[side].change

    def can_refine(self, side: SideName) -> bool:
        return not (self.levels[side].is_finest or self._clock.past_deadline())

    def refine(self, side: SideName) -> None:
        self.levels[side].refine(*self._gaps(self.scale))

    def hedge(self, side: SideName) -> Certificate:
        """Refines until the program's value has settled and a hedge comes within the aim of it."""
        levels = self.levels[side]
        if self.is_direct:
            return levels.certificate or self._direct(levels)
        while self._wants_refining(side, self.aim):
            self.refine(side)
        excess = math.inf
        while True:
            assert levels.solution is not None
            certificate = levels.hedge(self.aim / 3 * self.scale)
            before, excess = excess, (certificate.cost - levels.solution.value) / (self.aim * self.scale)
            is_stalled = excess < 1.5 and excess > 0.8 * before
            if excess <= 0.6 or is_stalled or not self.can_refine(side):
                return certificate
            self.refine(side)

    def _wants_refining(self, side: SideName, share: float) -> bool:
        is_short = self.levels[side].change > share * self.scale or (self._transport.is_finite and share < _ROUGH)
        return is_short and not self.is_direct and self.can_refine(side)

    def _direct(self, levels: Multilevel) -> Certificate:
        transport, past_deadline = levels.transport, self._clock.past_deadline
        # Such a hedge is tight everywhere. Given less slack, its proof runs out of boxes and ends up looser.
        budget = max(self.aim / 16, _LEAST_SLACK) * self.scale
        if transport.is_model_free:
            levels.certificate = replicate(transport, _DIRECT_CELLS, budget, past_deadline)
        else:
            levels.certificate = pin(transport, 4 * _DIRECT_CELLS, budget, past_deadline)
            # Across a jump no calendar spread helps, and a plain hedge is the cheaper.
            levels.hedge(16 * budget)
        return levels.certificate
