"""A solve's deadline and its progress reports."""

import time
from collections.abc import Callable

from motbounds.spec import Progress

_REPORT_EVERY = 0.2


class Clock:
    def __init__(self, time_limit: float, listener: Callable[[Progress], None] | None = None) -> None:
        self._began = self._reported = time.monotonic()
        self._limit, self._listener = time_limit, listener
        self._fraction, self._stage = 0.0, ""

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    def advance(self, fraction: float, stage: str) -> None:
        """Notes where the solve stands. The fraction shown never falls."""
        is_new = stage != self._stage
        self._fraction, self._stage = max(self._fraction, fraction), stage
        self._report(is_new)

    def hurry(self) -> bool:
        """Whether time is up. Every long loop asks, so this is also where a listener can abort the solve."""
        self._report(False)
        return self.seconds >= self._limit

    def _report(self, at_once: bool) -> None:
        if self._listener and (at_once or time.monotonic() - self._reported >= _REPORT_EVERY):
            self._reported = time.monotonic()
            self._listener(Progress(fraction=self._fraction, stage=self._stage))
