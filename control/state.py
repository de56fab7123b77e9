"""The whole state of the tick, and the report that it gives of each."""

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
    """Whether power is to go, once the reference is at rest and the arm has been lowered."""

    NONE = 0
    REQUESTED = 1  # by `disable`. A stop takes hold again of an arm that would sink.
    FINAL = 2  # by a shutdown or by `estop: release`. Nothing undoes it.


class Machine(Record):
    mode: Mode
    power: Power
    waking: bool  # power was asked for, and the drives have yet to confirm it
    waited: float  # for that, in seconds
    releasing: Release
    changing_law: bool  # the arm is held stiffly until it has stopped, and only then follows the new law
    peak_speed: Joints  # since the brake last started from the measured state
    blind: StatusRecord  # why the last feedback was no good
    fault: StatusRecord
    heeded: Signals


class Report(Record):
    """One tick, as clients see it, with the inputs that it had."""

    tick: int
    time: float
    mode: Mode
    motion: int  # or 0
    orders: int  # how many had been taken
    fault: StatusRecord
    sensed: Sensed
    ref: Reference
    tau: Joints
    tau_acting: Joints  # what `tau` will have become when it acts, as a drive's own loop goes on meanwhile
    tau_ext: Joints  # from outside, as the observer estimates it
    tau_feedforward: Joints  # the part of `tau` that is sent as a torque, and not left to a drive's loop
    tau_probe: float  # the test torque
    saturated: JointFlags
    inputs: Inputs


class State(Record):
    version: int  # odd while the tick is writing, so that other processes can copy a consistent state
    reports: int  # how many have gone into the ring
    periods: int  # that have passed, missed ones too
    report: Report
    machine: Machine
    motion: ReferenceGenerator
    setup: Setup
    guard: Guard
    let_down: Lowering
    controller: Controller
    grip: Grip
    oscillation: Oscillation
    commissioning: Commissioning
    model_update: ModelUpdate
