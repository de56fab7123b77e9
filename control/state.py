"""The whole state of the tick, and the report that each tick publishes."""

from enum import IntEnum

from ..core.records import JointFlags, Joints, Record
from .io.events import StatusRecord
from .io.port import Inputs, Power, Signals
from .laws.controller import Controller
from .laws.gripper import Grip
from .laws.model_update import ModelUpdate
from .reference.generator import ReferenceGenerator
from .safety.commissioning import Commissioning
from .safety.guard import Guard
from .safety.lowering import Lowering
from .safety.oscillation import Oscillation
from .setup import Reference, Sensed, Setup


class Mode(IntEnum):
    DISABLED = 0
    HOLDING = 1
    MOVING = 2
    STOPPING = 3
    FAULT = 4


class Release(IntEnum):
    """Whether power is to be turned off once the reference is at rest and the arm has been lowered."""

    NONE = 0
    REQUESTED = 1  # by `disable`. A stop cancels it if the arm has no brakes.
    FINAL = 2  # by a shutdown or by `estop: release`. Nothing undoes it.


class Machine(Record):
    """The state of the mode machine in `safety/modes.py`."""

    mode: Mode
    power: Power
    waking: bool  # power has been requested, and the drives have not confirmed it yet
    waited: float  # seconds spent waiting for that confirmation
    releasing: Release
    changing_law: bool  # the stiff hold stops the arm, and only then does the new law take over
    stop_check: float  # seconds left in which a hand-guided arm is checked for rest after a stop
    stopped_at: Joints  # where it was when it should have come to rest
    peak_speed: Joints  # of each joint, since braking last started from the measured state
    blind: StatusRecord  # why the last feedback was invalid, if it was
    fault: StatusRecord
    heeded: Signals  # the signals that have already been handled


class Report(Record):
    """One tick as clients see it, together with its inputs."""

    tick: int
    time: float
    mode: Mode
    motion: int  # the running motion's number, or 0
    orders: int  # how many commands had been applied
    fault: StatusRecord
    sensed: Sensed
    ref: Reference
    tau: Joints
    tau_acting: Joints  # what `tau` will be when it acts, since a drive's own loop keeps running meanwhile
    tau_ext: Joints  # the external torque, as the momentum observer estimates it
    tau_feedforward: Joints  # the part of `tau` that is sent as a torque, and not left to a drive's loop
    tau_probe: float  # the test torque
    saturated: JointFlags
    inputs: Inputs


class State(Record):
    version: int  # odd while the tick is writing, so that other processes can copy a consistent state
    reports: int  # how many have been written to the ring buffer
    periods: int  # how many have passed, including missed ones
    report: Report
    machine: Machine
    motion: ReferenceGenerator
    setup: Setup
    guard: Guard
    let_down: Lowering  # the lowering of an arm without brakes
    controller: Controller
    grip: Grip
    oscillation: Oscillation
    commissioning: Commissioning
    model_update: ModelUpdate
