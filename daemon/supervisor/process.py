"""The supervisor's child processes, and detecting when one has stopped making progress."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable

from ...core.errors import ArmdError
from ..linux import name_process, signal_at_parents_death

log = logging.getLogger("armd")

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP, signal.SIGQUIT)
TERMINAL_SIGNALS = (signal.SIGTSTP, signal.SIGTTOU)  # Ctrl-Z would freeze the loop with the drives live
POLL_INTERVAL = 0.01
_MAX_ORPHAN_TIME = 70  # seconds: longer than the servo's limit on lowering the arm


class ChildProcess:
    """A forked process that ignores the stop signals, and that always learns of its parent's death."""

    def __init__(
        self, name: str, work: Callable[[], None], orphaned: Callable[[], None] | None = None
    ) -> None:
        """Fork, and run `work` in the child.

        If the parent dies, the child calls `orphaned` and has a limited time to end. Without `orphaned` it is
        killed at once.
        """
        sys.stdout.flush()
        self._status: int | None = None
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid:
            return
        status = 1
        try:
            name_process(name)
            for number in (*STOP_SIGNALS, *TERMINAL_SIGNALS):
                signal.signal(number, signal.SIG_IGN)
            if orphaned:
                signal.signal(signal.SIGUSR1, lambda *_: _handle_orphaning(orphaned))
            signal_at_parents_death(signal.SIGUSR1 if orphaned else signal.SIGKILL, parent)
            work()
            status = 0
        except ArmdError as error:
            log.error("%s", error)
        except BaseException:
            log.exception("%s failed", name)
        finally:
            os._exit(status)

    @property
    def status(self) -> int | None:
        """The exit status: None while it runs, and the negated signal number if a signal ended it."""
        if self._status is None:
            found, status = os.waitpid(self.pid, os.WNOHANG)
            self._status = os.waitstatus_to_exitcode(status) if found else None
        return self._status

    def end(self, timeout: float = 0.0) -> None:
        """Wait up to `timeout` seconds for the process to end by itself, and then kill it."""
        self._await(timeout)
        if self.status is None:
            os.kill(self.pid, signal.SIGKILL)
            self._await(2.0)  # a process that is blocked in a device driver may not die at once

    def _await(self, seconds: float) -> None:
        deadline = time.monotonic() + seconds
        while self.status is None and time.monotonic() < deadline:
            time.sleep(0.001)


def _handle_orphaning(orphaned: Callable[[], None]) -> None:
    """Set a fatal alarm, because no parent is left to kill this process if it hangs on a driver or disk."""
    signal.signal(signal.SIGALRM, signal.SIG_DFL)
    signal.alarm(_MAX_ORPHAN_TIME)
    orphaned()


def reap_orphans(children: list[ChildProcess | None]) -> None:
    """Collect the grandchildren that have ended, such as a dead gateway's planner."""
    own = {child.pid for child in children if child}
    with contextlib.suppress(ChildProcessError):
        while (
            found := os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        ) and found.si_pid not in own:
            os.waitpid(found.si_pid, 0)


class StallTimer:
    """Measures how long a counter has not changed. A stall of the whole host adds little to that time."""

    def __init__(self) -> None:
        self._count = -1
        self._last_poll = time.monotonic()
        self._stalled = 0.0

    def stalled_for(self, count: int) -> float:
        """Take the counter's current value, and return the seconds for which it has not changed."""
        now = time.monotonic()
        self._stalled = (
            self._stalled + min(now - self._last_poll, 3 * POLL_INTERVAL) if count == self._count else 0.0
        )
        self._count = count
        self._last_poll = now
        return self._stalled
