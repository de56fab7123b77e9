"""Waiting for the next period on the monotonic clock, which no change of the date disturbs."""

import ctypes
from time import CLOCK_MONOTONIC, monotonic_ns

_TIMER_ABSTIME = 1
_MILLISECOND = 1_000_000


class Clock:
    def __init__(self, period: float, spin: float) -> None:
        self._period = round(period * 1e9)
        self._spin = round(spin * 1e9)
        self._sleep = ctypes.CDLL(None).clock_nanosleep
        self._until = (ctypes.c_long * 2)()
        self.restart()

    def restart(self) -> None:
        """Count from about now, as if no period had been missed.

        The kernel's own timer interrupts on whole milliseconds, so the deadlines keep away from those.
        """
        now = monotonic_ns()
        grid = min(self._period, _MILLISECOND)
        self.deadline = now + (grid // 2 - now) % grid

    def wait(self) -> tuple[int, int]:
        """Sleep, then spin, until the next deadline. Gives the periods that passed, and the lateness in ns.

        Deadlines that have gone by are skipped, never made up for.
        """
        deadline = self.deadline + self._period
        until = self._until
        wake = deadline - self._spin
        until[0], until[1] = divmod(wake, 1_000_000_000)
        while (now := monotonic_ns()) < deadline:
            if now < wake:
                self._sleep(CLOCK_MONOTONIC, _TIMER_ABSTIME, until, None)
        missed = (now - deadline) // self._period
        self.deadline = deadline + missed * self._period
        return 1 + missed, now - deadline
