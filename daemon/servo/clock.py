"""Waiting for the next period on the monotonic clock, which is not affected by changes of the date."""

import ctypes
from time import CLOCK_MONOTONIC, monotonic_ns

_TIMER_ABSTIME = 1
_MILLISECOND = 1_000_000


class Clock:
    """Periodic deadlines. `period` and `spin`, the busy wait before each deadline, are in seconds."""

    def __init__(self, period: float, spin: float) -> None:
        self._period = round(period * 1e9)
        self._spin = round(spin * 1e9)
        self._sleep = ctypes.CDLL(None).clock_nanosleep
        self._until = (ctypes.c_long * 2)()
        self.restart()

    def restart(self) -> None:
        """Count from about now, as if no period had been missed.

        The kernel's own timer interrupts on whole milliseconds, so the deadlines are placed between those.
        """
        now = monotonic_ns()
        grid = min(self._period, _MILLISECOND)
        self.deadline = now + (grid // 2 - now) % grid

    def wait(self) -> tuple[int, int]:
        """Sleep, then spin, until the next deadline. Returns the periods that passed and the lateness in ns.

        Missed deadlines are skipped, and never caught up on.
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
