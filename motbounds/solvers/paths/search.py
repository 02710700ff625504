"""The search for the paths on which a hedge falls furthest short of the payoff."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from motbounds.arrays import Floats
from motbounds.problem.problem import Problem
from motbounds.solvers.device import send

Shortfall = Callable[[Tensor], Tensor]  # Of paths [n, dates, assets] in standard units.

_MOST_JUMPS, _JUMPED_PRICES = 100, 2000  # A long path gets fewer jumps, so that a search takes about as long.
_SHRINK, _GROW = 0.5, 1.2  # Rprop's usual factors: a stride settles on a kink faster than it grows.
_CLIMB, _STRIDE = 14, 0.15  # Steps up the slope, and the first one's length: together they cross the body of a law.


def as_double(array: Floats, device: torch.device) -> Tensor:
    return send(array, device, torch.float64)


class ShortfallSearch:
    def __init__(self, problem: Problem, typical: Floats, rng: np.random.Generator, device: torch.device) -> None:
        self._typical, self._rng, self._device = as_double(typical, device), rng, device
        self._low, self._high = (as_double(problem.standard(problem.domain[..., end]), device) for end in (0, 1))
        self._atoms = {
            place: as_double((atoms - problem.centre[place]) / problem.spread[place], device)
            for place, atoms in problem.atoms.items()
        }
        # Where a price equals the one before, in the user's units: payoffs often kink or jump there.
        self._growth = as_double(np.roll(problem.spread, 1, 0) / problem.spread, device)
        self._offset = as_double((np.roll(problem.centre, 1, 0) - problem.centre) / problem.spread, device)

    def _random(self, *shape: int) -> Tensor:
        return as_double(self._rng.random(shape), self._device)

    def pick(self, paths: Tensor, count: int) -> Tensor:
        return paths[send(self._rng.integers(len(paths), size=count), self._device)]

    def allowed(self, z: Tensor) -> Tensor:
        """The nearest paths in the domain."""
        z = z.clamp(self._low, self._high)
        for (date, asset), atoms in self._atoms.items():
            z[:, date, asset] = atoms[torch.searchsorted((atoms[1:] + atoms[:-1]) / 2, z[:, date, asset].contiguous())]
        return z

    def varied(self, z: Tensor) -> Tensor:
        """Each path with some prices changed, from one to all: redrawn, borrowed, sent to an end, held or nudged."""
        count, size = len(z), z[0].numel()
        way, side, level = self._random(count, 1, 1), self._random(*z.shape), self._random(*z.shape)
        nudge = (2 * side - 1) * 10 ** (0.3 - 3.3 * self._random(count, 1, 1))  # From 0.001 to 2, evenly in the log.
        choices = (  # Cumulative probabilities. No one way finds every kind of shortfall, so each gets a share.
            (0.2, self.pick(self._typical, count)),
            (0.35, torch.lerp(self._low, self._high, side)),
            (0.45, torch.where(side < 0.5, self._low, self._high)),
            (0.55, z.roll(1, 1) * self._growth + self._offset),
            (0.7, self.pick(z, count)),
        )
        other = z + nudge
        for limit, choice in reversed(choices):
            other = torch.where(way < limit, choice, other)
        # Sometimes an asset moves alike at all later dates, which leaves its later steps as they were.
        share = size ** (self._random(count, 1, 1) ** 2 - 1)
        change = (other - z) * ((level < share) | (level == level.amin((1, 2), keepdim=True)))
        return self.allowed(z + torch.where(self._random(count, 1, 1) < 0.3, change.cumsum(1), change))

    def slid(self, z: Tensor) -> Tensor:
        """Each path moved along the line between two others, or towards one.

        Bad paths gather on the ridges where a payoff kinks. Slopes zigzag there, and these lines lie along them.
        """
        count = len(z)
        length = (2 * self._random(count, 1, 1) - 1) * 10 ** (-2 * self._random(count, 1, 1) ** 2)
        origin = torch.where(self._random(count, 1, 1) < 0.5, z, self.pick(z, count))
        return self.allowed(z + length * (self.pick(z, count) - origin))

    def starts(self, seeds: Tensor, count: int) -> Tensor:
        """Fresh paths: variations of `seeds`, typical ones, and ones anywhere in the domain, some standing still."""
        eighth = count // 8
        levels = (1.2 * self._random(2 * eighth, *self._low.shape) - 0.1).clamp(0, 1)
        anywhere = torch.lerp(self._low, self._high, levels)
        is_still = self._random(*anywhere.shape) < 1.5 * self._random(2 * eighth, 1, 1) - 0.3
        for date in range(1, anywhere.shape[1]):
            still = anywhere[:, date - 1] * self._growth[date] + self._offset[date]
            anywhere[:, date] = torch.where(is_still[:, date], still, anywhere[:, date])
        varied = self.varied(self.pick(seeds, count - 3 * eighth))
        return self.allowed(torch.cat([varied, self.pick(self._typical, eighth), anywhere]))

    def refine(self, shortfall: Shortfall, z: Tensor, steps: int, stride: float) -> tuple[Tensor, Tensor]:
        """The best point that each path meets on its way up, and its shortfall.

        Each price has its own stride, which grows while its slope keeps its sign. That settles on kinks too.
        """
        best, most = z, torch.full_like(z[:, 0, 0], -torch.inf)
        strides, before = torch.full_like(z, stride), torch.zeros_like(z)
        for _ in range(steps):
            at = self.allowed(z).requires_grad_()
            values = shortfall(at)
            values.sum().backward()
            assert at.grad is not None
            best, most = _better(best, most, at.detach(), values.detach())
            slope = at.grad.nan_to_num().sign()
            strides = (strides * torch.where(slope * before < 0, _SHRINK, _GROW)).clamp_(max=1.0)
            z, before = (z + strides * slope).clamp(self._low, self._high), slope
        return best, most

    @torch.no_grad()
    def jump(self, shortfall: Shortfall, z: Tensor, most: Tensor, steps: int) -> tuple[Tensor, Tensor]:
        """Keeps each variation that is worse for the hedge. It needs no slope, so it crosses jumps and valleys."""
        for step in range(steps):
            other = self.slid(z) if step % 2 else self.varied(z)
            z, most = _better(z, most, other, shortfall(other))
        return z, most

    def worst(self, shortfall: Shortfall, seeds: Tensor, count: int, effort: int) -> tuple[Tensor, Tensor]:
        """`count` bad paths and their shortfalls. Each unit of effort is a refine and a run of jumps."""
        with torch.no_grad():
            drawn = self.starts(seeds, 4 * count)
            values = torch.cat([shortfall(part) for part in drawn.split(count)])
        z = torch.cat([drawn[values.topk(count // 2).indices], self.starts(seeds, count // 2)])
        for done in range(effort):
            z, most = self.refine(shortfall, z, _CLIMB, _STRIDE * 0.4 ** (done % 4))
            z, most = self.jump(shortfall, z, most, 6 + min(z[0].numel() // 3, 12) * (effort > 1))
            if done >= effort // 2 and done + 1 < effort:
                # Late on, the search leaves the mildest paths for variations of the worst.
                order = most.argsort(descending=True)
                kept = z[order[: len(z) // 2]]
                z = torch.cat([kept, self.varied(self.pick(kept[: len(z) // 8], len(z) - len(kept)))])
        return z, most

    def thorough(self, shortfall: Shortfall, seeds: Tensor, count: int) -> tuple[Tensor, Tensor]:
        """`worst`, and then a long run of jumps from what it found and from as many of the `seeds`."""
        z = torch.cat([self.worst(shortfall, seeds, count, 4)[0], self.pick(seeds, count)])
        with torch.no_grad():
            return self.jump(shortfall, z, shortfall(z), min(_MOST_JUMPS, _JUMPED_PRICES // z[0].numel()))


def _better(z: Tensor, most: Tensor, other: Tensor, values: Tensor) -> tuple[Tensor, Tensor]:
    is_better = values > most
    return torch.where(is_better[:, None, None], other, z), torch.where(is_better, values, most)
