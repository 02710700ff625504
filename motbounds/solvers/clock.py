"""A solve's deadline and its progress reports."""

import time
from collections.abc import Callable

from motbounds.spec import Progress

_REPORT_EVERY = 0.2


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
