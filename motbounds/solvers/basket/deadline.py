"""The time by which a part of a solve must end."""

from dataclasses import dataclass

from motbounds.solvers.clock import Clock

_MOMENT = 0.1  # In seconds.


@dataclass(frozen=True)
class Deadline:
    """A time on a solve's clock. Asking after it lets the clock's listener abort the solve."""

    clock: Clock
    at: float

    @property
    def left(self) -> float:
        return self.at - self.clock.seconds

    def is_past(self) -> bool:
        self.clock.past_deadline()
        return self.left <= 0

    def eased(self) -> "Deadline":
        """For a program so small that it is always worth finishing."""
        return Deadline(self.clock, max(self.at, self.clock.seconds + _MOMENT))

    def share(self, fraction: float) -> "Deadline":
        return Deadline(self.clock, self.at - (1 - fraction) * max(self.left, 0.0))
