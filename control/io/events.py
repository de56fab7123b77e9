"""What the tick has to say: answers, endings, changes of mode and faults. Numbers only; see `words`."""

from enum import IntEnum
from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.jit.fence import fence
from ...core.records import Many, Record

CAPACITY = 2048


class Cause(IntEnum):
    NONE = 0
    # Why an order was refused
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
    # Faults that leave the feedback good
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


Finding = tuple[int, int, float, float]  # the cause, the joint or −1, the value, and its limit


@inline
def found(cause: Cause, joint: int, value: float, limit: float) -> Finding:
    return cause + 0, joint + 0, value, limit  # + 0: plain integers, as a `Reason` gives them back


@inline
def because(cause: Cause) -> Finding:
    """A finding that concerns no joint or number."""
    return found(cause, -1, 0.0, 0.0)


class Reason(Record):
    """A finding, kept."""

    cause: int
    joint: int
    value: float
    limit: float


class Kind(IntEnum):
    ANSWER = 0  # to the order numbered `subject`: taken if there is no cause
    MODE = 1  # `subject` is the new mode
    FAULT = 2
    DONE = 3  # these four are how the motion `subject` ended
    PREEMPTED = 4
    STOPPED = 5
    FAILED = 6
    LEASE = 7  # it has lapsed
    COLLISION = 8  # the arm has gone compliant


class Notice(Record):
    tick: int
    kind: Kind
    subject: int
    reason: Reason


class Notices(Record):
    """A ring that never waits for its reader, who can tell from `head` what was overwritten."""

    head: int
    tick: int  # the stamp for notices posted now
    slot: Annotated[Many[Notice], CAPACITY]


@inline
def keep(finding: Finding, reason: Reason) -> None:
    reason.cause, reason.joint, reason.value, reason.limit = finding


@inline
def recall(reason: Reason) -> Finding:
    return reason.cause, reason.joint, reason.value, reason.limit


@kernel
def post(notices: Notices, kind: Kind, subject: int, finding: Finding) -> None:
    notice = notices.slot[notices.head % CAPACITY]
    notice.tick, notice.kind, notice.subject = notices.tick, kind, subject
    keep(finding, notice.reason)
    fence()
    notices.head += 1
