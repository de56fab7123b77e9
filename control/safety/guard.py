"""The guard: it checks the feedback, and limits every command on its way to the drives.

Torque and torque rate are saturated, and cause a fault if that lasts. Every other violation is a fault at
once.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import JointFlags, Joints, Record
from ..io.events import Cause, Status, failure, failure_at, ok
from ..io.port import DriveCommand, Feedback, Power
from ..setup import Reference, Sensed, Setup

_LATE_MEMORY = 200  # ticks over which the fraction of late ones is averaged
_MIN_JUMP_TIME = 0.02  # seconds of travel by which a position may always step, because encoders are coarse


class Bounds(Record):
    """The guard's limits, in addition to the joints' own."""

    position_margin: Joints  # how far past a position limit a joint may be measured
    speed: Joints
    tracking: Joints
    torque_rate: Joints
    saturation_time: float
    feedback_age: float
    swing: Joints  # the minimum swing of the error that counts as oscillation, or 0 to turn the check off
    torque_swing: Joints  # the same, for the feedback torque
    temperature: float
    stall: float
    late_share: float  # the maximum fraction of ticks that may be late
    commissioning: bool


class Guard(Record):
    bounds: Bounds
    lower: Joints  # the position limits, widened for a joint that was enabled beyond them
    upper: Joints
    tau: Joints  # the total torque that the guard last passed
    # The part of `tau` that comes from the kd of a geared arm's drives. It is not rate-limited.
    damping: Joints
    primed: bool  # `tau` is that of the previous tick
    saturated: JointFlags
    saturated_for: Joints
    late_share: float  # the fraction of recent ticks that followed a missed period


@kernel
def check_feedback(n: int, bounds: Bounds, feedback: Feedback) -> Status:
    """Check that every joint's feedback is recent and finite, and that no drive reports a fault."""
    if feedback.failed:
        return failure(Cause.DRIVER_FAILED)
    for i in range(n):
        if not feedback.age[i] <= bounds.feedback_age:
            return failure_at(Cause.FEEDBACK_OLD, i, feedback.age[i], bounds.feedback_age)
        if not (math.isfinite(feedback.q[i]) and math.isfinite(feedback.dq[i])):
            return failure_at(Cause.FEEDBACK_NOT_FINITE, i, 0.0, 0.0)
    for i in range(n):
        if feedback.fault[i] != 0:
            return failure_at(Cause.DRIVE_FAULT, i, float(feedback.fault[i]), 0.0)
    return ok()


@kernel
def check_jump(n: int, bounds: Bounds, feedback: Feedback, last: Sensed, dt: float) -> Status:
    """Check that each joint could have reached its reported position in the `dt` seconds since the last.

    The arm must not brake toward a false reading.
    """
    for i in range(n):
        jump = abs(feedback.q[i] - last.q[i])
        possible = 2.0 * bounds.speed[i] * (dt + max(bounds.feedback_age, _MIN_JUMP_TIME))
        if jump > possible:
            return failure_at(Cause.FEEDBACK_JUMP, i, jump, possible)
    return ok()


@kernel
def check_timing(guard: Guard, periods: int, period: float) -> Status:
    """Record whether this tick is late. That is normal, but a long stall or frequent lateness fails."""
    guard.late_share += ((1.0 if periods > 1 else 0.0) - guard.late_share) / _LATE_MEMORY
    if periods * period > guard.bounds.stall:
        return failure_at(Cause.STALL, -1, periods * period, guard.bounds.stall)
    if guard.late_share > guard.bounds.late_share:
        return failure_at(Cause.OVERRUNS, -1, guard.late_share, guard.bounds.late_share)
    return ok()


@kernel
def check_temperature(n: int, bounds: Bounds, feedback: Feedback) -> Status:
    """Check the temperature of each joint's drive."""
    for i in range(n):
        if feedback.temperature[i] > bounds.temperature:
            return failure_at(Cause.HOT, i, feedback.temperature[i], bounds.temperature)
    return ok()


@kernel
def check_gripper(slot: int, bounds: Bounds, feedback: Feedback) -> Status:
    """Check the gripper's drive. Whatever is wrong with it, the arm can still be held."""
    if not feedback.age[slot] <= bounds.feedback_age:
        return failure_at(Cause.FEEDBACK_OLD, slot, feedback.age[slot], bounds.feedback_age)
    if not math.isfinite(feedback.q[slot] + feedback.dq[slot]):
        return failure_at(Cause.FEEDBACK_NOT_FINITE, slot, 0.0, 0.0)
    if feedback.fault[slot] != 0:
        return failure_at(Cause.DRIVE_FAULT, slot, float(feedback.fault[slot]), 0.0)
    if feedback.temperature[slot] > bounds.temperature:
        return failure_at(Cause.HOT, slot, feedback.temperature[slot], bounds.temperature)
    return ok()


@kernel
def check_tracking(n: int, bounds: Bounds, sensed: Sensed, ref: Reference, factor: float) -> Status:
    """Check that each joint's tracking error is within `factor` times its limit."""
    for i in range(n):
        error = abs(ref.q[i] - sensed.q[i])
        limit = factor * bounds.tracking[i]
        if error > limit:
            return failure_at(Cause.TRACKING, i, error, limit)
    return ok()


@kernel
def allow_pose(setup: Setup, guard: Guard, sensed: Sensed) -> None:
    """Widen the guard's position limits, so that a joint beyond a limit may stay there or move back in."""
    for i in range(setup.model.n):
        guard.lower[i] = min(setup.limits.lower[i], sensed.q[i])
        guard.upper[i] = max(setup.limits.upper[i], sensed.q[i])


@kernel
def check_speed(n: int, bounds: Bounds, sensed: Sensed) -> Status:
    """Check each joint's measured speed."""
    for i in range(n):
        if abs(sensed.dq[i]) > bounds.speed[i]:
            return failure_at(Cause.SPEED, i, abs(sensed.dq[i]), bounds.speed[i])
    return ok()


@kernel
def check_position(setup: Setup, guard: Guard, sensed: Sensed, ref: Reference) -> Status:
    """Check that each joint is within its position limits, and could still stop within them."""
    limits = setup.limits
    for i in range(setup.model.n):
        guard.lower[i] = clamp(ref.q[i], guard.lower[i], limits.lower[i])
        guard.upper[i] = clamp(ref.q[i], limits.upper[i], guard.upper[i])
        q = sensed.q[i]
        dq = sensed.dq[i]
        margin = guard.bounds.position_margin[i]
        lower, upper = guard.lower[i] - margin, guard.upper[i] + margin
        if not lower <= q <= upper:
            return failure_at(Cause.POSITION, i, q, clamp(q, limits.lower[i], limits.upper[i]))
        stop = q + 0.5 * dq * abs(dq) / limits.acceleration[i]
        if not lower <= stop <= upper:
            return failure_at(Cause.CANNOT_BRAKE, i, stop, clamp(stop, limits.lower[i], limits.upper[i]))
    return ok()


@kernel
def check_saturation(n: int, guard: Guard) -> Status:
    """Check that no joint's torque has been saturated for too long."""
    for i in range(n):
        if guard.saturated_for[i] > guard.bounds.saturation_time:
            return failure_at(Cause.SATURATED, i, guard.saturated_for[i], guard.bounds.saturation_time)
    return ok()


@kernel
def cut(n: int, guard: Guard, power: Power, command: DriveCommand) -> None:
    """Write the command for drives that are off, or are left to damp by themselves."""
    command.power = power
    guard.primed = False
    for i in range(n):
        command.velocity[i] = command.kp[i] = command.kd[i] = command.torque[i] = 0.0
        guard.tau[i] = 0.0
        guard.saturated[i] = False
        guard.saturated_for[i] = 0.0


@inline
def _pd(demand: DriveCommand, sensed: Sensed, i: int) -> float:
    spring = demand.kp[i] * (demand.position[i] - sensed.q[i])
    return spring + demand.kd[i] * (demand.velocity[i] - sensed.dq[i])


@inline
def max_drive_kp(setup: Setup, bounds: Bounds, i: int, tau: float, error: float) -> float:
    """The maximum kp for drive i while it produces `tau`, at the distance `error` from its setpoint.

    The drive's loop runs between ticks, and after the host dies. Its spring must stay within the torque limit
    even if the joint then deviates by the tracking limit. Its damping is never lowered, because the host is
    too slow to replace it. The units are N·m and rad, or N and m.
    """
    return max(0.0, setup.limits.torque[i] - abs(tau)) / (bounds.tracking[i] + abs(error))


@kernel
def admit(setup: Setup, guard: Guard, sensed: Sensed, demand: DriveCommand, command: DriveCommand) -> Status:
    """Limit `demand` and write it to `command`. If it is not finite, write nothing and fail."""
    n = setup.model.n
    bounds = guard.bounds
    for i in range(n):
        if not math.isfinite(demand.torque[i] + _pd(demand, sensed, i)):
            return failure_at(Cause.COMMAND_NOT_FINITE, i, 0.0, 0.0)
    for i in range(n):
        limit = setup.limits.torque[i]
        tau = wanted = demand.torque[i] + _pd(demand, sensed, i)
        # Cancelling a drive's damping from here, a period late, would shake its rotor.
        exempt = setup.geared and setup.has_pd[i]
        damping = demand.kd[i] * (demand.velocity[i] - sensed.dq[i]) if exempt else 0.0
        if guard.primed:
            last = guard.tau[i] + damping - guard.damping[i]
            step = bounds.torque_rate[i] * setup.period
            tau = clamp(tau, last - step, last + step)
        guard.damping[i] = damping
        guard.tau[i] = tau = clamp(tau, -limit, limit)
        guard.saturated[i] = tau != wanted
        guard.saturated_for[i] = guard.saturated_for[i] + setup.period if guard.saturated[i] else 0.0

        command.position[i], command.velocity[i] = demand.position[i], demand.velocity[i]
        command.kp[i] = command.kd[i] = 0.0
        if setup.has_pd[i]:
            max_kp = max_drive_kp(setup, bounds, i, tau, demand.position[i] - sensed.q[i])
            command.kp[i], command.kd[i] = min(demand.kp[i], max_kp), demand.kd[i]
        command.torque[i] = tau - _pd(command, sensed, i)
    command.power = Power.ON
    guard.primed = True
    return ok()


@inline
def gripper_is_live(slot: int, bounds: Bounds, feedback: Feedback, power: Power) -> bool:
    """May the gripper be driven? Power must be on, and its drive healthy or merely hot."""
    return power == Power.ON and check_gripper(slot, bounds, feedback).cause in (Cause.NONE, Cause.HOT)


@kernel
def admit_gripper(
    slot: int,
    limit: float,
    has_pd: bool,
    bounds: Bounds,
    feedback: Feedback,
    demand: DriveCommand,
    command: DriveCommand,
) -> float:
    """Limit the gripper's demand to the effort `limit`, write it to `command`, and return that effort.

    The effort is zero unless the arm's power is on, the drive is healthy and the demand is finite.
    """
    command.velocity[slot] = command.kp[slot] = command.kd[slot] = command.torque[slot] = 0.0
    spring = demand.kp[slot] * (demand.position[slot] - feedback.q[slot])
    loop = spring + demand.kd[slot] * (demand.velocity[slot] - feedback.dq[slot])
    if math.isfinite(demand.position[slot]):
        command.position[slot] = demand.position[slot]
    if not (
        gripper_is_live(slot, bounds, feedback, command.power) and math.isfinite(demand.torque[slot] + loop)
    ):
        return 0.0
    effort = command.torque[slot] = clamp(demand.torque[slot] + loop, -limit, limit)
    if has_pd:
        command.velocity[slot] = demand.velocity[slot]
        command.torque[slot] = effort - loop
        command.kp[slot], command.kd[slot] = demand.kp[slot], demand.kd[slot]
    return effort
