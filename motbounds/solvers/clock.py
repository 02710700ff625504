"""A solve's deadline and its progress reports."""

import math
import time
from collections.abc import Callable, Iterator

from motbounds.spec import Progress

_REPORT_EVERY = 0.2
_GRACE = 0.4  # The share of its time before a schedule may skip. Less would let a machine's speed change results.


def falling_rate(progress: float, last: float) -> float:
    """A learning rate, as a share of the first, that falls to `last` along half a cosine over a schedule."""
    return last + (1 - last) * (1 + math.cos(math.pi * progress)) / 2


class Clock:
    def __init__(self, time_limit: float, listener: Callable[[Progress], None] | None = None) -> None:
        self._began = self._reported = time.monotonic()
        self.limit, self._listener = time_limit, listener
        self._fraction, self._stage = 0.0, ""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def share(self, index: int, count: int) -> "Clock":
        """A clock for one of `count` legs. It may take twice its even share of what is left, since most take less."""

        def report(own: Progress) -> None:
            stage = own.stage if count == 1 else f"leg {index + 1} of {count}: {own.stage}"
            self.advance(0.99 * (index + own.fraction) / count, stage)

        return Clock(max(self.limit - self.seconds, 1e-3) * 2 / (count - index + 1), report)

    def stage(self, share: float, name: str) -> "Clock":
        """A clock for one of several solves, with this share of the time that is left."""
        return Clock(
            share * max(self.limit - self.seconds, 1e-3),
            lambda own: self.advance(share * own.fraction, f"{name}: {own.stage}"),
        )

    def schedule(self, steps: int, seconds: float) -> Iterator[float]:
        """How far through its schedule each step is. It skips ahead only if `seconds` would otherwise run out."""
        began = self.seconds
        for step in range(steps):
            self.past_deadline()
            late = ((self.seconds - began) / max(seconds, 1e-9) - _GRACE) / (1 - _GRACE)
            yield min(max(step / max(steps - 1, 1), late), 1.0)
            if late >= 1:
                return

    def advance(self, fraction: float, stage: str) -> None:
        """Notes where the solve stands. The fraction shown never falls."""
        is_new = stage != self._stage
        self._fraction, self._stage = max(self._fraction, fraction), stage
        self._report(is_new)

    def past_deadline(self) -> bool:
        """Whether time is up. Every long loop asks, so this is also where a listener can abort the solve."""
        self._report(False)
        return self.seconds >= self.limit

    def _report(self, at_once: bool) -> None:
        if self._listener and (at_once or time.monotonic() - self._reported >= _REPORT_EVERY):
            self._reported = time.monotonic()
            self._listener(Progress(fraction=self._fraction, stage=self._stage))
