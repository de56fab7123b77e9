"""The data that passes between the tick and the driver, the servo loop and the other processes.

Joint quantities are on the joint's side of the gear, and in SI units.
"""

from enum import IntEnum

from ...core.records import JointCodes, Joints, Record, Spatial, Triple


class Feedback(Record):
    """What the driver last read."""

    q: Joints
    dq: Joints
    tau: Joints
    age: Joints  # seconds since each joint last answered; infinite if it never has
    temperature: Joints  # °C, or NaN where the drive reports none
    voltage: Joints  # volts, or NaN where the drive reports none
    fault: JointCodes  # the drive's own code, or 0
    powered: bool  # every drive is enabled
    failed: bool  # the driver raised an error since the last tick


class Power(IntEnum):
    OFF = 0
    ON = 1
    DAMP = 2  # control is lost: the drives damp by themselves if they can, and release if not


class DriveCommand(Record):
    """Each drive is to produce torque + kp (position − q) + kd (velocity − dq).

    kp and kd are zero for a drive with no loop of its own. Only the guard writes the port's command.
    """

    power: Power
    position: Joints
    velocity: Joints
    kp: Joints
    kd: Joints
    torque: Joints


class Timing(Record):
    """What the servo loop measured. The two durations are those of the previous tick."""

    periods: int  # since the last tick: 1, and one more for each that was missed
    lateness_ns: int
    compute_ns: int
    driver_ns: int


class Signals(Record):
    """Inputs from the supervisor and the gateway that do not go through the command queue."""

    gateways_lost: int
    lease_ends: int  # the number of the lease's last period, or 0 if there is no lease
    shutdown: bool  # stop. The gateway may still park the arm
    let_go: bool  # stop, and remove the torque permanently


class Disturbance(Record):
    """What a test bench does to a simulated plant. The controller never reads it."""

    tau: Joints
    wrench: Spatial  # at the tool point, in base axes
    payload_mass: float
    payload_com: Triple  # in the tool's frame


class Inputs(Record):
    """Everything on which a tick's result depends, apart from its state and the commands."""

    feedback: Feedback
    timing: Timing
    signals: Signals


class Port(Record):
    inputs: Inputs
    command: DriveCommand
    disturbance: Disturbance
