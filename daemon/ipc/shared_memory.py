"""The memory that the processes share. It is anonymous, so nothing is left behind however they end."""

import math
import mmap
import os
import time
from typing import Annotated, Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from ...config.load import Config
from ...config.running import as_running
from ...control.io.commands import Queues
from ...control.io.port import Port
from ...control.state import Report, State
from ...core.errors import Refused
from ...core.jit.compile import inline, kernel
from ...core.jit.fence import fence
from ...core.records import Many, Record, assign, raw
from ...trajectory.plan import MAX_SEGMENTS, ORDER
from ..servo.stats import Stats
from .journal import Journal

R = TypeVar("R", bound=Record)

HISTORY_SECONDS = 11.0
_SPARE_SECONDS = 2.0  # extra length of the ring, so that history is not overwritten while it is read
_POOL_ROWS = 2 * (MAX_SEGMENTS + 64)

TextBuffer = Annotated[NDArray[np.uint8], 1024]
_MEASUREMENT_BYTES = 32 * 1024


class ProcessStatus(Record):
    """What the processes tell each other outside the tick."""

    ready: bool  # the servo has opened the driver and run its first tick
    busy: bool  # the servo is in a driver call that may block
    enable_blocker: TextBuffer  # why the arm must not be enabled
    driver_error: TextBuffer
    realtime: TextBuffer  # the real-time settings that the host did not grant
    origin_ns: int  # on the monotonic clock: the deadline of period 0, for `start_at`
    gateway_beats: int  # a heartbeat counter, which the supervisor watches
    servo_beats: int  # lockstep: rises while the servo is idle, so that idling is not taken for a hang
    asked: int  # lockstep: rounds that the gateway has asked for
    ticks_asked: int  # lockstep: the ticks in the latest round
    answered: int  # lockstep: rounds that the servo has finished
    lease_holder: int  # a hash of the holder's identity, or 0
    lease_length: int  # in periods
    lease_lapsed: Annotated[NDArray[np.int64], 64]  # the latest holders who let it lapse


def store_text(text: str, buffer: NDArray[np.uint8]) -> None:
    """Write text into a fixed-size buffer, truncated or padded with zeros."""
    buffer[:] = np.frombuffer(
        text.encode(errors="replace")[: len(buffer)].ljust(len(buffer), b"\0"), np.uint8
    )


def load_text(buffer: NDArray[np.uint8]) -> str:
    """Read the text that `store_text` wrote."""
    return buffer.tobytes().rstrip(b"\0").decode(errors="ignore")


def _array(dtype: Any, *shape: int) -> NDArray[Any]:
    return np.frombuffer(mmap.mmap(-1, np.dtype(dtype).itemsize * math.prod(shape)), dtype).reshape(shape)


def _records(kind: type[R], count: int = 1) -> Many[R]:
    return cast(Many[R], _array(kind.dtype, count))


class SharedMemory:
    """All the shared arrays and eventfds. Create it before the processes are forked."""

    def __init__(self, config: Config) -> None:
        self.states = _records(State)
        self.ports = _records(Port)
        self.queues = _records(Queues)
        self.knots = _array(np.float64, _POOL_ROWS)
        self.coefficients = _array(np.float64, _POOL_ROWS, config.chain.n, ORDER)
        self.ring = _records(Report, math.ceil((HISTORY_SECONDS + _SPARE_SECONDS) / config.period))
        self.stats = _records(Stats)
        self.statuses = _records(ProcessStatus)
        self._config = config
        # Two buffers for the JSON of `set_model`: the one in effect, and one that the tick has yet to apply.
        self._measurements = _array(np.uint8, 2, _MEASUREMENT_BYTES)
        self.journal = Journal(self.knots, self.coefficients, config.period)
        self.status = self.statuses[0]
        self.event_fd = os.eventfd(0, os.EFD_NONBLOCK)  # the servo signals it after posting an event
        self.step_fd = os.eventfd(0, os.EFD_NONBLOCK)  # lockstep: the gateway signals it to start a round
        raw(self.states)[:] = raw(config.initial)
        feedback = self.ports[0].inputs.feedback
        feedback.age[:] = math.inf
        feedback.temperature[:] = math.nan
        feedback.voltage[:] = math.nan

    def close(self) -> None:
        """Close the eventfds."""
        os.close(self.event_fd)
        os.close(self.step_fd)
        self.journal.close()

    def tick_arguments(self) -> tuple[Many[State], Many[Port], Many[Queues], Any, Any, Many[Report]]:
        """The arguments of `tick`, in order."""
        return self.states, self.ports, self.queues, self.knots, self.coefficients, self.ring

    def store_measurements(self, number: int, text: bytes) -> None:
        """Store the JSON of the model with this number. Call this before sending the command to apply it."""
        self._measurements[number % 2] = np.frombuffer(text.ljust(_MEASUREMENT_BYTES), np.uint8)

    def running_config(self, state: State) -> Config:
        """The configuration, with the model and the payload that the tick has in this state."""
        number = state.model_update.number
        return as_running(
            self._config, self._measurements[number % 2].tobytes() if number else b"", state.controller
        )

    def snapshot(self, copies: Many[State], brief: bool = False) -> None:
        """Copy the tick's state between two ticks. If `brief`, copy only what the `state` message shows."""
        for attempt in range(1000):
            if _try_copy(self.states, copies, brief):
                return
            time.sleep(1e-5 if attempt < 100 else 1e-3)
        raise Refused("not_ready", "the servo loop has stopped in the middle of a tick")


@inline
def _copy_brief(state: State, copy: State) -> None:
    assign(copy.report, state.report)
    assign(copy.grip, state.grip)
    copy.motion.paused = state.motion.paused
    copy.motion.slowed_by = state.motion.slowed_by
    copy.motion.stops = state.motion.stops
    copy.controller.gave_way = state.controller.gave_way


@kernel
def _try_copy(states: Many[State], copies: Many[State], brief: bool) -> bool:
    for _ in range(2000):
        fence()
        version = states[0].version
        if version % 2 == 0:
            fence()
            if brief:
                _copy_brief(states[0], copies[0])
            else:
                assign(copies[0], states[0])
            fence()
            if states[0].version == version:
                return True
    return False
