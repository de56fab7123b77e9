"""The planner process: it runs one slow job at a time, so that the gateway is always free to stop the arm."""

import logging
import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from ...config.load import Config
from ...core.errors import ArmdError, Refused
from ..ipc.servo_channel import Steps
from ..ipc.shared_memory import SharedMemory
from ..linux import go_first_if_memory_runs_out, name_process, signal_at_parents_death

T = TypeVar("T")

log = logging.getLogger("armd")

MOST_WAITING = 64
LONGEST_JOB = 120.0
_NICENESS = 5


class PlannerContext:
    """What a job finds in the planner process."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool) -> None:
        self.config = config
        self.shared = shared
        self.lockstep = lockstep
        self.frame: bytes | None = None  # that came with the job, undecoded
        self.kept: Any = None  # from one job for the next


class PlannerProcess:
    """The gateway's handle on the planner. Make it before any thread or ZeroMQ context: it forks."""

    def __init__(self, planner: PlannerContext) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._line: deque[object] = deque()
        self._owed = False  # an answer that nobody awaits any more
        self._asked_at: float | None = None
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._pipe.close()
                _serve(theirs, planner, parent)
            finally:
                os._exit(0)
        theirs.close()

    def fileno(self) -> int:
        return self._pipe.fileno()

    def tidy(self) -> None:
        """Drop an answer that is no longer wanted."""
        if (self._owed or not self._line) and self._pipe.poll():
            self._receive()
            self._owed = False

    @property
    def busy(self) -> bool:
        return bool(self._line)

    def check_progress(self) -> None:
        if self._asked_at is not None and time.monotonic() - self._asked_at > LONGEST_JOB:
            raise ArmdError(f"the planner has been at one motion for {LONGEST_JOB:g} s")

    def _receive(self) -> Any:
        self._asked_at = None
        try:
            return self._pipe.recv()
        except (EOFError, ConnectionError):
            raise ArmdError("the planner has died") from None

    @contextmanager
    def place_in_line(self) -> Generator[Steps[None]]:
        """Gives the steps that wait for the caller's turn, which then lasts until the block ends."""
        if len(self._line) >= MOST_WAITING:
            raise Refused("busy", f"{MOST_WAITING} motions are already waiting to be planned")
        ticket = object()
        self._line.append(ticket)
        try:
            yield self._turn(ticket)
        finally:
            self._line.remove(ticket)

    def _turn(self, ticket: object) -> Steps[None]:
        while self._line[0] is not ticket or self._owed:
            yield False

    def call(self, job: Callable[..., T], *arguments: Any, frame: memoryview | None = None) -> Steps[T]:
        """Run `job(desk, *arguments)` in the planner. Only the one whose turn it is may call this."""
        self._asked_at = time.monotonic()
        self._pipe.send((job, arguments, frame is not None))
        if frame is not None:
            threading.Thread(target=self._pipe.send_bytes, args=(frame,), daemon=True).start()
        try:
            while not self._pipe.poll():
                yield False
        except BaseException:
            self._owed = True
            raise
        answer = self._receive()
        if isinstance(answer, Refused):
            raise answer
        return answer


def _serve(pipe: Connection, planner: PlannerContext, parent: int) -> None:
    name_process("armd-planner")
    signal_at_parents_death(signal.SIGKILL, parent)
    os.nice(_NICENESS)
    go_first_if_memory_runs_out()
    while True:
        job, arguments, has_frame = pipe.recv()
        planner.frame = pipe.recv_bytes() if has_frame else None
        try:
            answer = job(planner, *arguments)
        except Refused as refusal:
            answer = refusal
        except Exception as error:
            log.exception("planning failed")
            answer = Refused("unsupported", f"planning failed, and nothing moved: {error!r}")
        planner.frame = None
        pipe.send(answer)
