"""The gripper's commands and its control law. It uses the port's slot after the last joint.

A spring pulls the jaws toward a reference. That reference moves no faster than the speed limit, and never
leads the jaws by more than effort / kp. So they press on an object with exactly the requested effort, and
jump no further than that lead if it slips out.

Positions, velocities and efforts are in the units of the gripper's joint: m and N, or rad and N·m.
"""

import math
from enum import IntEnum

from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp
from ...core.records import Record
from ..io.events import Cause, Status, failure_at, ok
from ..io.port import DriveCommand, Feedback, Power
from ..safety.guard import Bounds, check_gripper, gripper_is_live

_HOT_EFFORT_FRACTION = 0.2  # of its effort limit: the maximum with which a hot gripper presses
_EASING_TIME = 0.3
_SETTLE_TIME = 0.1
_SETTLE_BAND = 0.005  # of the range


class Grasp(IntEnum):
    LIMP = 0
    MOVING = 1
    STILL = 2
    GRIPPING = 3  # the whole effort is applied, and something keeps the jaws from their target


class GripperCommand(Record):
    position: float
    effort: float
    velocity: float


class GripperSetup(Record):
    fitted: bool
    has_pd: bool
    lower: float
    upper: float
    velocity: float
    effort: float
    kp: float
    kd: float


class GripperReport(Record):
    status: Grasp
    position: float
    velocity: float
    effort: float  # commanded; positive opens
    target: float


class Grip(Record):
    setup: GripperSetup
    goal: GripperCommand
    stops: int  # the arm's number of stops when the goal was set
    ref: float
    resting_at: float
    resting_for: float
    now: GripperReport


@kernel
def check_grip(grip: Grip, slot: int, bounds: Bounds, feedback: Feedback) -> Status:
    """Check the gripper's drive, if a gripper is fitted."""
    return check_gripper(slot, bounds, feedback) if grip.setup.fitted else ok()


@inline
def refusal_when_hot(grip: Grip, command: GripperCommand) -> Status:
    """Refuse a command to a hot gripper, unless it opens the jaws or presses gently."""
    eased = _HOT_EFFORT_FRACTION * grip.setup.effort
    if command.position > grip.now.position or command.effort <= eased:
        return ok()
    return failure_at(Cause.GRIPPER_HOT, -1, command.effort, eased)


@inline
def apply_gripper_command(grip: Grip, command: GripperCommand, stops: int) -> None:
    """Set a new goal, clamped to the gripper's limits. A command that is not finite is ignored."""
    setup = grip.setup
    goal = grip.goal
    if math.isfinite(command.position + command.effort + command.velocity):
        grip.now.target = goal.position = clamp(command.position, setup.lower, setup.upper)
        goal.effort = clamp(command.effort, 0.0, setup.effort)
        goal.velocity = clamp(command.velocity, 0.0, setup.velocity)
        grip.stops = stops
        grip.resting_for = 0.0
        grip.now.status = Grasp.MOVING


@kernel
def drive_gripper(
    grip: Grip,
    slot: int,
    period: float,
    stops: int,
    power: Power,
    bounds: Bounds,
    feedback: Feedback,
    demand: DriveCommand,
) -> None:
    """Run the gripper's law for one `period`: fill its slot of `demand`, and update `grip.now`."""
    live = gripper_is_live(slot, bounds, feedback, power)
    setup = grip.setup
    goal = grip.goal
    now = grip.now
    if math.isfinite(feedback.q[slot] + feedback.dq[slot]):
        now.position, now.velocity = feedback.q[slot], feedback.dq[slot]
    q = now.position
    demand.position[slot] = q
    demand.velocity[slot] = demand.kp[slot] = demand.kd[slot] = demand.torque[slot] = 0.0
    if not live or now.status == Grasp.LIMP:
        goal.position = q
        goal.effort = setup.effort
        goal.velocity = setup.velocity
        grip.ref = grip.resting_at = now.target = q
        grip.stops = stops
        grip.resting_for = _SETTLE_TIME
        now.status = Grasp.STILL if live else Grasp.LIMP
        return

    if stops != grip.stops:  # a stop ends the travel, but does not loosen a grip
        grip.stops = stops
        now.target = goal.position = grip.ref
    if now.status != Grasp.MOVING and feedback.temperature[slot] > bounds.temperature:
        eased = max(goal.effort - setup.effort * period / _EASING_TIME, _HOT_EFFORT_FRACTION * setup.effort)
        goal.effort = min(goal.effort, eased)
    lead = goal.effort / setup.kp
    max_step = goal.velocity * period
    step = clamp(goal.position - grip.ref, -max_step, max_step)
    unclamped = grip.ref + step
    grip.ref = clamp(unclamped, q - lead, q + lead)
    pull = setup.kp * (grip.ref - q)
    # A drive's own loop must stay within the effort even if the jaws are suddenly blocked.
    speed = clamp(step / period, (-goal.effort - pull) / setup.kd, (goal.effort - pull) / setup.kd)
    spring = pull + setup.kd * (speed - now.velocity)
    demand.position[slot], demand.velocity[slot] = grip.ref, speed
    demand.kp[slot], demand.kd[slot] = setup.kp, setup.kd
    demand.torque[slot] = clamp(spring, -goal.effort, goal.effort) - spring

    moved = abs(q - grip.resting_at) > _SETTLE_BAND * (setup.upper - setup.lower)
    if moved or (step != 0.0 and grip.ref == unclamped):
        grip.resting_at = q
        grip.resting_for = 0.0
    grip.resting_for += period
    if grip.resting_for < _SETTLE_TIME:
        now.status = Grasp.MOVING
    else:
        now.status = Grasp.GRIPPING if abs(goal.position - q) >= 0.95 * lead else Grasp.STILL
