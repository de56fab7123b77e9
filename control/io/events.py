"""Events from the tick: answers to commands, ends of motions, mode changes and faults.

They hold only numbers. `messages.py` turns those into text.
"""

from enum import IntEnum
from typing import Annotated, NamedTuple

from ...core.jit.compile import inline, kernel
from ...core.jit.fence import fence
from ...core.records import Many, Record

CAPACITY = 2048


class Cause(IntEnum):
    NONE = 0
    # Why a command was refused
    LATE = 1
    STOPPED_MEANWHILE = 2
    QUEUE_FULL = 3
    IS_DISABLED = 4
    IS_STOPPING = 5
    IS_FAULTED = 6
    IS_MOVING = 7
    SHUTTING_DOWN = 8
    TOO_HEAVY = 9
    NEEDS_TASK_LAW = 10
    WOULD_FALL = 11
    IS_FLOATING = 12
    STREAM_STOPPED = 13
    IS_RUNNING = 14
    GRIPPER_HOT = 15
    # Why a motion ended early
    REPLACED = 20
    STOP = 21
    DISABLE = 22
    GATEWAY_LOST = 23
    GOAL_MISSED = 24
    OFF_PATH = 25
    STREAM_QUIET = 26
    LEASE_LAPSED = 27
    STREAM_BLOCKED = 28
    FORCE_ENDED = 29
    LAW_CHANGED = 30
    # Faults after which the feedback is still valid, so the arm is held
    ESTOP = 40
    POSITION = 41
    SPEED = 42
    TRACKING = 43
    SATURATED = 44
    HOT = 45
    STALL = 46
    COLLISION = 47
    CANNOT_BRAKE = 48
    OVERRUNS = 49
    OSCILLATION = 50
    DRIFTED = 51
    TORQUE_REVERSED = 52
    STILL_MOVING = 53
    # Faults that end control
    FEEDBACK_OLD = 60
    FEEDBACK_NOT_FINITE = 61
    COMMAND_NOT_FINITE = 62
    DRIVE_FAULT = 63
    POWER_LOST = 64
    CANNOT_HOLD = 65
    DRIVER_FAILED = 66
    FEEDBACK_JUMP = 67
    NOT_POWERED = 68


class Status(NamedTuple):
    """The result of a check. It passed if the cause is `Cause.NONE`."""

    cause: int
    joint: int  # or −1
    value: float
    limit: float


@inline
def failure_at(cause: Cause, joint: int, value: float, limit: float) -> Status:
    """A failure in which `value` is beyond `limit`. `joint` is −1 if no joint is concerned."""
    return Status(cause + 0, joint + 0, value, limit)  # + 0: plain integers, as a `StatusRecord` holds them


@inline
def failure(cause: Cause) -> Status:
    """A failure that concerns no joint and no value."""
    return failure_at(cause, -1, 0.0, 0.0)


@inline
def ok() -> Status:
    """The status of a check that passed."""
    return failure(Cause.NONE)


class StatusRecord(Record):
    """A `Status` as a field of the tick's state."""

    cause: int
    joint: int
    value: float
    limit: float


class EventType(IntEnum):
    ANSWER = 0  # to the command numbered `subject`, which was accepted if there is no cause
    MODE = 1  # `subject` is the new mode
    FAULT = 2
    DONE = 3  # this and the next three say how the motion numbered `subject` ended
    PREEMPTED = 4
    STOPPED = 5
    FAILED = 6
    LEASE = 7  # the lease has lapsed
    COLLISION = 8  # a collision has triggered the compliant reflex


class Event(Record):
    tick: int
    kind: EventType
    subject: int
    reason: StatusRecord


class EventQueue(Record):
    """A ring buffer whose writer never waits. The reader can tell from `head` what was overwritten."""

    head: int
    tick: int  # the tick number that new events are stamped with
    slot: Annotated[Many[Event], CAPACITY]


@inline
def store_status(status: Status, reason: StatusRecord) -> None:
    """Copy a status into a record."""
    reason.cause, reason.joint, reason.value, reason.limit = status


@inline
def load_status(reason: StatusRecord) -> Status:
    """Read a status back from a record."""
    return Status(reason.cause, reason.joint, reason.value, reason.limit)


@kernel
def post_event(events: EventQueue, kind: EventType, subject: int, status: Status) -> None:
    """Append an event to the queue. `EventType` says what `subject` means."""
    event = events.slot[events.head % CAPACITY]
    event.tick = events.tick
    event.kind = kind
    event.subject = subject
    store_status(status, event.reason)
    fence()
    events.head += 1
