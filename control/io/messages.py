"""The message for each of the tick's causes. This runs in the gateway, never in the servo loop."""

from collections.abc import Callable
from types import SimpleNamespace

from ...kinematics.chain import Chain
from .events import Cause, StatusRecord

_MESSAGES = {
    Cause.LATE: "the motion was planned from a state that the arm had already left",
    Cause.STOPPED_MEANWHILE: "a stop, a pause or a stream came while the motion was being planned",
    Cause.QUEUE_FULL: "{limit:g} motions are already queued",
    Cause.IS_DISABLED: "the arm is disabled. Send `enable` first.",
    Cause.IS_STOPPING: "the arm is stopping. Wait until it is still.",
    Cause.IS_FAULTED: "a fault is latched. Remove its cause, then send `reset`.",
    Cause.IS_MOVING: "{joint.name} is moving at {value:.3g} {joint.unit}/s. Wait until it is still.",
    Cause.TOO_HEAVY: (
        "{joint.name} needs {value:.3g} {joint.effort_unit} to hold the arm here, but its limit is "
        "{limit:.3g}. Check the model's masses, and the joint's `torque`."
    ),
    Cause.NEEDS_TASK_LAW: "this needs a task-space law. Choose one with `set_controller`.",
    Cause.WOULD_FALL: (
        "the arm would fall: {joint.name} holds {value:.3g} {joint.effort_unit}, and has no brake. "
        "Send `park` first, or `disable` with `force` to lower it here."
    ),
    Cause.IS_FLOATING: (
        "the arm is free to be guided by hand. Choose another law with `set_controller`, "
        "or after a collision send `reset`."
    ),
    Cause.STREAM_STOPPED: "the arm has been stopped since this stream's last message",
    Cause.IS_RUNNING: "a motion is running, which was checked with the old model. Wait, or send `stop`.",
    Cause.GRIPPER_HOT: "the gripper is hot, so it may only open, or close with an effort of {limit:.3g}",
    Cause.SHUTTING_DOWN: "the daemon is shutting down",
    Cause.REPLACED: "another motion replaced it",
    Cause.STOP: "`stop` was requested",
    Cause.DISABLE: "`disable` was requested",
    Cause.GATEWAY_LOST: "the gateway process was lost",
    Cause.GOAL_MISSED: "{joint.name} ended {value:.3g} {joint.unit} from its goal; {limit:.3g} is allowed",
    Cause.OFF_PATH: "{joint.name} strayed {value:.3g} {joint.unit} from its path; {limit:.3g} is allowed",
    Cause.STREAM_QUIET: "the stream sent nothing for {limit:.3g} s",
    Cause.COLLISION: (
        "{joint.name} met an outside effort of {value:.3g} {joint.effort_unit}; the threshold is {limit:.3g}"
    ),
    Cause.LEASE_LAPSED: "the lease lapsed: its holder sent nothing in time",
    Cause.CANNOT_BRAKE: (
        "{joint.name} moved so fast that it could only stop at {value:.4g} {joint.unit}, "
        "beyond its limit of {limit:.4g}"
    ),
    Cause.OVERRUNS: (
        "{value:.0%} of the latest ticks missed a period; the limit is {limit:.0%}. Lower `rate`."
    ),
    Cause.OSCILLATION: (
        "{joint.name} oscillated at {value:.3g} Hz, so the arm is held with lower gains. "
        "Run `armd tune`, or lower the joint's `rotor_inertia`, `kp` and `kd`."
    ),
    Cause.DRIFTED: (
        "{joint.name} moved {value:.3g} {joint.unit} away from where it was sent; the limit is {limit:.3g}. "
        "Check its `sign` and `offset`."
    ),
    Cause.TORQUE_REVERSED: (
        "{joint.name} is held by {value:.3g} {joint.effort_unit}, where the arm's weight should need "
        "{limit:.3g}. Check its `sign` and `offset`."
    ),
    Cause.STILL_MOVING: (
        "{joint.name} kept moving after a stop during hand guiding, so the arm is held. "
        "If nobody was moving it, check the payload and the model."
    ),
    Cause.FEEDBACK_JUMP: "the reading of {joint.name} jumped by {value:.3g} {joint.unit} between two ticks",
    Cause.NOT_POWERED: "the drives had not confirmed power {limit:.3g} s after `enable`",
    Cause.STREAM_BLOCKED: (
        "the stream came to rest short of its target: a limit, an obstacle or the edge of reach is in the way"
    ),
    Cause.FORCE_ENDED: "force control ended during the motion: the wrench timed out, or the law was changed",
    Cause.LAW_CHANGED: "the law was changed at speed near an obstacle, so the arm stopped first",
    Cause.ESTOP: "`estop` was requested",
    Cause.POSITION: "{joint.name} is at {value:.4g} {joint.unit}, beyond its limit of {limit:.4g}",
    Cause.SPEED: "{joint.name} moved at {value:.4g} {joint.unit}/s, above its limit of {limit:.4g}",
    Cause.TRACKING: "{joint.name} is {value:.3g} {joint.unit} from its reference; the limit is {limit:.3g}",
    Cause.SATURATED: "{joint.name} was at its torque or torque-rate limit for more than {limit:.3g} s",
    Cause.HOT: "the drive of {joint.name} is at {value:.0f} °C, above the limit of {limit:.0f}",
    Cause.STALL: "the servo loop stalled for {value:.3g} s; the limit is {limit:.3g}",
    Cause.FEEDBACK_OLD: "the drive of {joint.name} has not answered within {limit:.3g} s",
    Cause.FEEDBACK_NOT_FINITE: "the drive of {joint.name} reported a position or speed that is not finite",
    Cause.COMMAND_NOT_FINITE: "the control law gave {joint.name} a command that is not finite",
    Cause.DRIVE_FAULT: "the drive of {joint.name} reports: {drive}",
    Cause.POWER_LOST: "the drives lost power, or disabled themselves",
    Cause.CANNOT_HOLD: "{joint.name} could not be held: it strayed {value:.3g} {joint.unit} after a fault",
    Cause.DRIVER_FAILED: "the driver failed: {drive}",
}
_GRIPPER = SimpleNamespace(name="the gripper")  # in the slot after the last joint
_REFUSAL_CODES = {
    Cause.LATE: "late",
    Cause.STOPPED_MEANWHILE: "stale",
    Cause.STREAM_STOPPED: "stale",
    Cause.QUEUE_FULL: "busy",
    Cause.IS_RUNNING: "busy",
    Cause.NEEDS_TASK_LAW: "unsupported",
}


def format_reason(reason: StatusRecord, chain: Chain, drive_fault: Callable[[int, int], str]) -> str | None:
    """Return the reason as a message, or None if it has no cause.

    `drive_fault(joint, code)` gives the text of a drive's fault code, or of the driver's error for joint −1.
    """
    cause = Cause(reason.cause)
    i = int(reason.joint)
    if cause == Cause.NONE:
        return None
    drive = drive_fault(i, int(reason.value)) if cause in (Cause.DRIVE_FAULT, Cause.DRIVER_FAILED) else ""
    joint = _GRIPPER if i == chain.n else chain.joints[i]
    return _MESSAGES[cause].format(joint=joint, value=reason.value, limit=reason.limit, drive=drive)


def refusal_code(reason: StatusRecord) -> str:
    """The protocol's error code for a command that was refused for this reason."""
    return _REFUSAL_CODES.get(Cause(reason.cause), "not_ready")
