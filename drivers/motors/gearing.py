"""Converting between the port and the motors, for all families: gear ratio, sign, offset, wrap and age."""

import math
from enum import IntEnum

import numpy as np

from ...control.io.port import Port
from ...core.jit.compile import kernel
from ...core.records import Many, Record

SILENCE = 0.25  # seconds. A motor that answers after being silent this long may have lost power.
POSITION_ONLY = 2  # for `heard`, when no speed came with the position
_MAX_EXTRAPOLATION = 0.1  # the maximum time over which a position is extrapolated, in seconds


class Motor(Record):
    """One motor, in SI units at the shaft that its drive reports."""

    # The command, which its family sends
    position: float
    velocity: float
    kp: float
    kd: float
    torque: float
    # The latest feedback, which its family fills in
    q: float
    dq: float
    tau: float
    temperature: float
    voltage: float
    fault: int
    enabled: int
    heard: int  # the family sets it to 1 with each new position
    # The rest belongs to `MotorDriver`
    slot: int  # in the port
    in_chain: bool
    pipelined: bool
    scale: float  # the joint is at scale · (q + shift) + offset
    offset: float
    shift: float  # whole turns that the drive has lost, or wrapped over
    wrap: float
    last_q: float
    age: float
    lag: float  # how much older than usual `q` is
    missed: bool


class Sign(IntEnum):
    """The bit flags that `sense` returns."""

    JOINT_OFF = 1
    ANY_OFF = 2
    ANY_ON = 4
    FAULT = 8
    MISSED = 16
    RETURNED = 32


@kernel
def sense(motors: Many[Motor], ports: Many[Port], period: float) -> int:
    """Fill the port's feedback from what the families received. Returns `Sign` flags.

    The age excludes a stall of the host, during which the motor was not polled. A position left stale by a
    stall or a lost packet is extrapolated, or the control law would see the delay as a tracking error.
    """
    feedback = ports[0].inputs.feedback
    periods = max(ports[0].inputs.timing.periods, 1)
    signs = 0
    for k in range(len(motors)):
        motor = motors[k]
        motor.missed = motor.heard == 0
        if motor.missed:
            signs |= Sign.MISSED.value
            motor.age += min(periods, 2) * period
            motor.lag += periods * period
        else:
            lag = (periods - 1) * period if motor.pipelined else 0.0
            moved = motor.q - motor.last_q
            if motor.age > SILENCE:
                signs = signs | Sign.RETURNED.value
                moved = 0.0
            elif motor.wrap > 0.0 and math.isfinite(moved):
                over = motor.wrap * np.floor(moved / motor.wrap + 0.5)
                motor.shift = motor.shift - over
                moved = moved - over
            if motor.heard == POSITION_ONLY:
                motor.dq = moved / (periods * period + motor.lag - lag)
            motor.heard = 0
            motor.last_q = motor.q
            motor.age = 0.0
            motor.lag = lag
        i = motor.slot
        q = motor.q + motor.shift + motor.dq * min(motor.lag, _MAX_EXTRAPOLATION)
        feedback.q[i], feedback.dq[i] = motor.scale * q + motor.offset, motor.scale * motor.dq
        feedback.tau[i] = motor.tau / motor.scale
        feedback.age[i] = motor.age
        feedback.fault[i] = motor.fault
        feedback.temperature[i] = motor.temperature
        feedback.voltage[i] = motor.voltage
        if motor.fault != 0 and not motor.missed:
            signs |= Sign.FAULT.value
        if motor.enabled != 0:
            signs |= Sign.ANY_ON.value
        else:
            signs |= Sign.ANY_OFF.value | (Sign.JOINT_OFF.value if motor.in_chain else 0)
    return signs


@kernel
def aim(motors: Many[Motor], ports: Many[Port]) -> None:
    """Convert the port's command to each motor's side of the gear."""
    command = ports[0].command
    for k in range(len(motors)):
        motor = motors[k]
        i = motor.slot
        scale = motor.scale
        motor.position = (command.position[i] - motor.offset) / scale - motor.shift
        motor.velocity = command.velocity[i] / scale
        motor.torque = command.torque[i] * scale
        motor.kp, motor.kd = command.kp[i] * scale * scale, command.kd[i] * scale * scale
