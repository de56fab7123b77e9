"""What every simulated driver shares: delay, encoders, noise, and a plant that differs from the model."""

import math
from abc import abstractmethod
from typing import Annotated

import numpy as np
from pydantic import Field

from ...control.io.port import Disturbance, DriveCommand, Port, Power
from ...core.errors import ConfigError
from ...core.jit.compile import kernel
from ...core.per_joint import PerJoint
from ...core.records import MAX_JOINTS, Array, Joints, Many, Record, allocate, assign, cell, column, raw
from ...core.schema import Coordinate, Flag, NotNegative, Positive, Real, Whole
from ...dynamics.friction import Friction
from ...kinematics.chain import Chain
from ..driver import Driver, DriverSettings, Rig
from ..gripper import Jaws
from .plant import Drives

_MAX_CATCH_UP = 1.0  # seconds simulated after a stall, so that catching up cannot itself stall
_EXPIRED = 1 << 16  # a fault code
_ON = int(Power.ON)
_DAMP = int(Power.DAMP)


class PlantSettings(DriverSettings, PerJoint):
    """A list has one entry per joint, and a single number applies to all joints."""

    start: list[Coordinate] | None = None
    falls: Flag = False
    seed: Annotated[Whole, Field(ge=0)] = 0
    delay: Annotated[NotNegative, Field(le=0.1)] = 0.0
    mass_error: Annotated[NotNegative, Field(lt=1)] = 0.0
    viscous: NotNegative | list[NotNegative] | None = None
    coulomb: NotNegative | list[NotNegative] | None = None
    armature: NotNegative | list[NotNegative] | None = None
    torque_offset: Real | list[Real] | None = None
    torque_limit: Positive | list[Positive] | None = None
    encoder_bits: Annotated[Whole, Field(ge=4, le=40)] | None = None
    reports_velocity: Flag = True
    position_noise: NotNegative = 0.0
    velocity_noise: NotNegative = 0.0
    torque_noise: NotNegative = 0.0

    def is_rigid(self) -> bool:
        return True

    def mass_factors(self, n: int) -> Array:
        """The ratio of each link's mass in the plant to its mass in the model."""
        return 1 + self.mass_error * np.random.default_rng([self.seed, 0]).uniform(-1, 1, n)

    def armatures(self, chain: Chain) -> Array:
        """The rotors' inertia in the plant, on the joints' side of the gears."""
        return self.per_joint("armature", np.array([joint.armature for joint in chain.joints]))

    def describe(self, rig: Rig, friction: Friction, drives: Drives) -> None:
        """Fill in the plant's friction and drives."""
        n = rig.robot.chain.n
        model = rig.robot.friction[0]
        torque = rig.robot.limit("torque")
        friction.viscous[:n] = self.per_joint("viscous", model.viscous[:n])
        friction.coulomb[:n] = self.per_joint("coulomb", model.coulomb[:n])
        friction.load[:n] = model.load[:n]
        friction.stribeck[:n] = model.stribeck[:n]
        drives.offset[:n] = self.per_joint("torque_offset", model.offset[:n])
        drives.limit[:n] = self.per_joint("torque_limit", np.full(n, math.inf))
        drives.damping[:n] = torque / rig.robot.limit("velocity")
        drives.falls = self.falls


class _Wire(Record):
    """Between the port and the plant."""

    n: int
    ticks: int  # of delay
    sent: int
    newest: DriveCommand
    reports_velocity: bool
    step: Joints  # of the encoders, or 0
    spread: Annotated[Array, 3]  # the standard deviations of the position, velocity and torque noise
    noise: Annotated[Array, 3, MAX_JOINTS]  # unit normal, drawn afresh for each tick


class SimulatedDriver(Driver):
    """A subclass keeps `q`, `dq` and `tau` up to date, and fills `drives` with `settings.describe`.

    The drives have a watchdog of `safety.stall`. When it expires, those with a PD loop damp until the next
    command. Torque-only ones lose their torque and report a fault, as real ones do.
    """

    simulated = True
    q: Array
    dq: Array
    tau: Array
    drives: Drives

    def __init__(self, rig: Rig, settings: PlantSettings) -> None:
        super().__init__(rig)
        n = rig.robot.chain.n
        ticks = round(settings.delay / rig.period)
        if not math.isclose(ticks * rig.period, settings.delay, rel_tol=1e-3):
            raise ConfigError(f"must be a whole number of periods of {rig.period:g} s", ("delay",))
        self.delay = ticks * rig.period
        self.brakes = not settings.falls
        self.has_pd = [True] * len(self.has_pd)
        self.jaws = rig.gripper and Jaws(rig.gripper)
        self.start = settings.per_joint("start", rig.start)
        self.acting = allocate(DriveCommand)
        self.pushes = allocate(Disturbance)
        self._line = allocate(DriveCommand, ticks + 1)
        self._wires = allocate(_Wire)
        wire = self._wires[0]
        wire.n = n
        wire.ticks = ticks
        wire.reports_velocity = settings.reports_velocity
        self.coarse_velocity = not settings.reports_velocity
        wire.spread[:] = settings.position_noise, settings.velocity_noise, settings.torque_noise
        if settings.encoder_bits:  # across a turn, or across a metre
            spans = [1.0 if joint.slides else math.tau for joint in rig.robot.chain.joints]
            wire.step[:n] = np.array(spans) / 2**settings.encoder_bits
            self.resolution[:n] = wire.step[:n].tolist()
        self._noise = wire.noise if wire.spread.any() else None
        self._random = np.random.default_rng([settings.seed, 1])

    @abstractmethod
    def advance(self) -> None:
        """Advance the plant by one period, under the command in `acting` and the disturbance in `pushes`."""

    @abstractmethod
    def carry(self, mass: float, com: Array) -> None:
        """Replace the point mass, from the port's disturbance, that the tool carries."""

    def prepare(self) -> None:
        ports = allocate(Port)
        _send(self._wires, ports)
        _deliver(self._wires, self._line, ports, self.acting, self.pushes)
        _measure(self._wires, self.acting, self.q, self.dq, self.tau, ports)

    def open(self, ports: Many[Port]) -> None:
        self._ports = ports
        self._periods = cell(ports, "inputs.timing.periods")
        self._max_periods = math.ceil(_MAX_CATCH_UP / self.rig.period)
        self._watchdog = math.floor(round(self.rig.stall / self.rig.period, 6))  # in periods
        self._power = cell(self.acting, "power")
        self._faults = ports[0].inputs.feedback.fault
        self._ripple = self.drives.ripple
        self._torque_noise = float(self._wires[0].spread[2])
        self._hung = column(self.pushes, "payload_mass").data, self.pushes[0].payload_com.data
        self._carried = np.zeros(1).data, np.zeros(3).data

    def enable(self) -> None:
        self.write()

    def read(self, deadline_ns: int) -> None:
        expired = False
        for waited in range(min(self._periods[0], self._max_periods)):
            _deliver(self._wires, self._line, self._ports, self.acting, self.pushes)
            if expired := waited >= self._watchdog and self._power[0] == _ON:
                self._power[0] = _DAMP
            if self._hung != self._carried:
                disturbance = self.pushes[0]
                self._carried = np.array([disturbance.payload_mass]).data, disturbance.payload_com.copy().data
                self.carry(disturbance.payload_mass, disturbance.payload_com)
            if self._noise is not None:
                self._random.standard_normal(out=self._noise)
                np.multiply(self._noise[2], self._torque_noise, out=self._ripple)
            self.advance()
        if expired:
            self._power[0] = _ON
            self._faults[: len(self.has_pd)] = [0 if has_pd else _EXPIRED for has_pd in self.has_pd]
        _measure(self._wires, self.acting, self.q, self.dq, self.tau, self._ports)
        if self.jaws:
            duration = min(self._periods[0], self._max_periods) * self.rig.period
            self.jaws.serve(self.acting[0], self.rig.robot.chain.n, duration, self._ports[0].inputs.feedback)

    def write(self) -> None:
        _send(self._wires, self._ports)

    def damp(self) -> None:
        self._cut(Power.DAMP)

    def release(self) -> None:
        self._cut(Power.OFF)

    def _cut(self, power: Power) -> None:
        """Set the power at once, also in the delayed commands that have yet to arrive."""
        raw(self._line)["power"] = self._wires[0].newest.power = power
        self._faults[self._faults == _EXPIRED] = 0

    def explain(self, joint: int, code: int) -> str:
        stalled = "its watchdog expired, as the loop stalled for longer than `safety.stall`"
        return stalled if code == _EXPIRED else super().explain(joint, code)


@kernel
def _send(wires: Many[_Wire], ports: Many[Port]) -> None:
    assign(wires[0].newest, ports[0].command)


@kernel
def _deliver(
    wires: Many[_Wire],
    line: Many[DriveCommand],
    ports: Many[Port],
    acting: Many[DriveCommand],
    disturbances: Many[Disturbance],
) -> None:
    wire = wires[0]
    assign(line[(wire.sent + wire.ticks) % len(line)], wire.newest)
    assign(acting[0], line[wire.sent % len(line)])
    assign(disturbances[0], ports[0].disturbance)
    wire.sent += 1


@kernel
def _measure(
    wires: Many[_Wire], acting: Many[DriveCommand], q: Array, dq: Array, tau: Array, ports: Many[Port]
) -> None:
    wire = wires[0]
    feedback = ports[0].inputs.feedback
    for i in range(wire.n):
        position = q[i] + wire.spread[0] * wire.noise[0, i]
        step = wire.step[i]
        feedback.q[i] = step * np.floor(position / step + 0.5) if step > 0.0 else position
        feedback.dq[i] = dq[i] + wire.spread[1] * wire.noise[1, i] if wire.reports_velocity else 0.0
        feedback.tau[i] = tau[i]
        feedback.age[i] = 0.0
    feedback.powered = acting[0].power == Power.ON
