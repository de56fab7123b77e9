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
from ..linux import name_process, prefer_for_oom_kill, signal_at_parents_death

T = TypeVar("T")

log = logging.getLogger("armd")

MAX_WAITING = 64
JOB_TIMEOUT = 120.0
_NICENESS = 5


class PlannerContext:
    """What a job may use in the planner process."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool) -> None:
        self.config = config
        self.shared = shared
        self.lockstep = lockstep
        self.frame: bytes | None = None  # the undecoded frame that came with the job
        self.kept: Any = None  # a value that one job leaves for the next


class PlannerProcess:
    """The gateway's handle on the planner. It forks, so create it before any thread or ZeroMQ context."""

    def __init__(self, planner: PlannerContext) -> None:
        self._pipe, child_end = multiprocessing.Pipe()
        self._queue: deque[object] = deque()
        self._result_unwanted = False  # the running job's caller has been cancelled
        self._asked_at: float | None = None
        parent = os.getpid()
        self.pid = os.fork()
        if self.pid == 0:
            try:
                self._pipe.close()
                _serve(child_end, planner, parent)
            finally:
                os._exit(0)
        child_end.close()

    def fileno(self) -> int:
        """The descriptor that becomes readable when a job ends or the planner dies."""
        return self._pipe.fileno()

    def discard_unwanted_result(self) -> None:
        """Read and drop a result that no request is waiting for."""
        if (self._result_unwanted or not self._queue) and self._pipe.poll():
            self._receive()
            self._result_unwanted = False

    @property
    def busy(self) -> bool:
        """Whether any request is being planned, or waiting to be."""
        return bool(self._queue)

    def check_progress(self) -> None:
        """Raise `ArmdError` if the current job has run for too long."""
        if self._asked_at is not None and time.monotonic() - self._asked_at > JOB_TIMEOUT:
            raise ArmdError(f"the planner has been working on one motion for {JOB_TIMEOUT:g} s")

    def _receive(self) -> Any:
        self._asked_at = None
        try:
            return self._pipe.recv()
        except (EOFError, ConnectionError):
            raise ArmdError("the planner has died") from None

    @contextmanager
    def join_queue(self) -> Generator[Steps[None]]:
        """Give the steps that wait for the caller's turn. The turn then lasts until the `with` block ends."""
        if len(self._queue) >= MAX_WAITING:
            raise Refused("busy", f"{MAX_WAITING} motions are already waiting to be planned")
        ticket = object()
        self._queue.append(ticket)
        try:
            yield self._wait_for_turn(ticket)
        finally:
            self._queue.remove(ticket)

    def _wait_for_turn(self, ticket: object) -> Steps[None]:
        while self._queue[0] is not ticket or self._result_unwanted:
            yield False

    def call(self, job: Callable[..., T], *arguments: Any, frame: memoryview | None = None) -> Steps[T]:
        """Run `job(context, *arguments)` in the planner. Call this only during your turn in the queue."""
        self._asked_at = time.monotonic()
        self._pipe.send((job, arguments, frame is not None))
        if frame is not None:
            threading.Thread(target=self._pipe.send_bytes, args=(frame,), daemon=True).start()
        try:
            while not self._pipe.poll():
                yield False
        except BaseException:
            self._result_unwanted = True
            raise
        answer = self._receive()
        if isinstance(answer, Refused):
            raise answer
        return answer


def _serve(pipe: Connection, planner: PlannerContext, parent: int) -> None:
    name_process("armd-planner")
    signal_at_parents_death(signal.SIGKILL, parent)
    os.nice(_NICENESS)
    prefer_for_oom_kill()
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
