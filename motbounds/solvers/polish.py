"""Both sides' hedges, tightened as far as a tolerance asks, and the width that it is a share of."""

import math
from collections.abc import Callable, Mapping

import numpy as np
import torch

from motbounds.arrays import Floats
from motbounds.hedging.direct import pin, replicate
from motbounds.hedging.hedge import Certificate
from motbounds.solvers.clock import Clock
from motbounds.solvers.lp.refine import Ladder
from motbounds.solvers.memory import Memory, likeness
from motbounds.spec import SideName
from motbounds.transport import Transport

AIM = 0.35  # Solvers aim for this share of the tolerance, so that `converged` is seldom a near thing.
NO_WIDTH = 1e-6  # An interval narrower than this share of the payoff's size counts as having no width,
FLOOR = 0.1  # and its tolerance is a share of this much of that size.

SIGNS: dict[SideName, float] = {"lower": -1.0, "upper": 1.0}

_ROUGH = 0.05
_FIRST_GAP = 3e-5
_EXACT = 1e-7
_LEAST_SLACK = 2.6e-4
_DIRECT_CELLS = 4096


def sides_of(transport: Transport) -> dict[SideName, Transport]:
    return {"lower": transport.negated(), "upper": transport}


class Polisher:
    """Runs a ladder of linear programs for each side, a side not asked for only far enough to know the width."""

    def __init__(
        self,
        transport: Transport,
        tolerance: float,
        device: torch.device,
        clock: Clock,
        memories: Mapping[SideName, Memory],
        starts: Mapping[SideName, Callable[[Floats], Floats]] | None = None,
    ) -> None:
        """Each ladder resumes from its side's memory if it can, and otherwise polishes its `starts`."""
        self._transport, self.aim, self._clock = transport, min(AIM * tolerance, _ROUGH / 2), clock
        self.ladders = {side: Ladder(signed, device, clock.hurry) for side, signed in sides_of(transport).items()}
        is_continuous = transport.first.atoms is None and transport.second.atoms is None
        self.is_direct = transport.has_no_width and is_continuous
        for side, ladder in self.ladders.items():
            memory = {} if self.is_direct else memories.get(side, {})
            if not (memory and ladder.resume(memory, *self._gaps(float(memory["scale"]) * transport.size))):
                ladder.climb(_FIRST_GAP * transport.size, 1e-10 * transport.size, (starts or {}).get(side))
        while not transport.is_finite and (rough := [side for side in self.ladders if self._wants_climb(side, _ROUGH)]):
            for side in rough:
                self.climb(side)

    def memory(self, side: SideName) -> Memory:
        scale = np.array(self.scale / self._transport.size)
        return {**self.ladders[side].memory(), "scale": scale, "likeness": likeness(self._transport)}

    def _gaps(self, scale: float) -> tuple[float, float]:
        """How closely to solve a grid, and the last grid of a problem on atoms."""
        return self.aim / 8 * scale, min(self.aim / 2, _EXACT) * scale

    @property
    def scale(self) -> float:
        width = sum(ladder.solution.value for ladder in self.ladders.values() if ladder.solution)
        has_width = width > NO_WIDTH * self._transport.size and not self._transport.has_no_width
        return width if has_width else FLOOR * self._transport.size

    def estimate(self, side: SideName, default: float) -> float:
        """The finest program's value; `default` for an interval with no width, where none was refined."""
        solution = self.ladders[side].solution
        return default if self.is_direct or solution is None else solution.value

    def unsettled(self, side: SideName) -> float:
        return 0.0 if self.is_direct else self.ladders[side].change

    def can_climb(self, side: SideName) -> bool:
        return not (self.ladders[side].is_finest or self._clock.hurry())

    def climb(self, side: SideName) -> None:
        self.ladders[side].climb(*self._gaps(self.scale))

    def hedge(self, side: SideName) -> Certificate:
        """Refines until the program's value has settled and a hedge comes within the aim of it."""
        ladder = self.ladders[side]
        if self.is_direct:
            return ladder.certificate or self._direct(ladder)
        while self._wants_climb(side, self.aim):
            self.climb(side)
        excess = math.inf
        while True:
            assert ladder.solution is not None
            certificate = ladder.hedge(self.aim / 3 * self.scale)
            before, excess = excess, (certificate.cost - ladder.solution.value) / (self.aim * self.scale)
            is_stalled = excess < 1.5 and excess > 0.8 * before
            if excess <= 0.6 or is_stalled or not self.can_climb(side):
                return certificate
            self.climb(side)

    def _wants_climb(self, side: SideName, share: float) -> bool:
        is_short = self.ladders[side].change > share * self.scale or (self._transport.is_finite and share < _ROUGH)
        return is_short and not self.is_direct and self.can_climb(side)

    def _direct(self, ladder: Ladder) -> Certificate:
        transport, hurry = ladder.transport, self._clock.hurry
        # Such a hedge is tight everywhere. Given less slack, its proof runs out of boxes and ends up looser.
        budget = max(self.aim / 16, _LEAST_SLACK) * self.scale
        if transport.is_model_free:
            ladder.certificate = replicate(transport, _DIRECT_CELLS, budget, hurry)
        else:
            ladder.certificate = pin(transport, 4 * _DIRECT_CELLS, budget, hurry)
            # Across a jump no calendar spread helps, and a plain hedge is the cheaper.
            ladder.hedge(16 * budget)
        return ladder.certificate
