"""The plant behind the emulated motors."""

from ...control.io.port import Disturbance, DriveCommand, Power
from ...core.records import allocate
from ..driver import Rig
from ..gripper import Jaws
from ..member import Member
from ..sim.driver import SimSettings, SimulatedArm
from ..sim.gears import end_stops
from .device import Shaft
from .settings import EmulatorSettings

_MAX_CATCH_UP = 1.0  # seconds simulated after a stall, so that catching up cannot itself stall
_BRAKE = 1000.0  # the dry friction of a braked joint, in multiples of its torque limit


class Bench:
    """`shafts`, `q` and `dq` are in the port's order, and the encoders measure `q` and `dq`."""

    def __init__(self, rig: Rig, members: list[Member], settings: EmulatorSettings) -> None:
        self.shafts = [Shaft(member) for member in sorted(members, key=lambda member: member.slot)]
        self._n = rig.robot.chain.n
        self._falls = settings.falls
        motors = [shaft.member.settings.data() for shaft in self.shafts[: self._n]]
        self.arm = SimulatedArm(
            rig, SimSettings(type="sim", **settings.model_dump(exclude={"faults"})), motors
        )
        self.arm.settle()
        self._commands = allocate(DriveCommand)
        self.pushes = allocate(Disturbance)
        plant = self.arm.plant
        command = self._commands[0]
        plant.drives.falls = False  # the bench brakes each joint individually
        self.q = self.arm.q_read
        self.dq = self.arm.dq_read
        self._tau = plant.tau
        self._limit = plant.drives.limit
        self._dry = plant.dry
        self._coulomb = plant.friction.coulomb
        self._friction = self._coulomb.copy()
        self._command = command.position, command.velocity, command.kp, command.kd, command.torque
        self._held: list[bool] = []
        # A geared plant has end stops of its own.
        stops = end_stops(rig.robot.chain, self.q[: self._n]) if self.arm.gears is None else ([], [])
        self._stops = list(zip(*stops, strict=True))
        self._at_stop = [0] * len(self.shafts)  # −1 at the lower one, and 1 at the upper
        self._jaws = rig.gripper and Jaws(rig.gripper)
        self.advance(0.0)

    def advance(self, duration: float) -> None:
        held = [shaft.braked or not (self._falls or (shaft.on and shaft.powered)) for shaft in self.shafts]
        if (
            stuck := [still or side != 0 for still, side in zip(held, self._at_stop, strict=True)]
        ) != self._held:
            self._hold(stuck)
        for i, shaft in enumerate(self.shafts):
            self._set_command(i, shaft)
        duration = min(duration, _MAX_CATCH_UP)
        command = self._commands[0]
        n = self._n
        command.power = Power.OFF if all(held[:n]) else Power.ON
        self.arm.advance(self._commands, self.pushes, duration)
        self._apply_stops()
        if jaws := self._jaws:
            command.power = Power.OFF if held[n] else Power.ON
            jaws.advance(command, n, duration)
            self.q[n] = jaws.q
            self.dq[n] = jaws.dq
            self._tau[n] = jaws.tau
        for shaft, q, dq, tau in zip(
            self.shafts, self.q.tolist(), self.dq.tolist(), self._tau.tolist(), strict=False
        ):
            scale = shaft.member.scale
            shaft.q, shaft.dq = (q - shaft.member.axis.gearing.offset) / scale, dq / scale
            shaft.tau = tau * scale

    def place(self, slot: int, q: float) -> None:
        """Put a joint or the gripper somewhere, at rest. Its shaft follows at the next `advance`."""
        self.q[slot] = q
        self.dq[slot] = 0.0
        self._at_stop[slot] = 0
        self.arm.settle()
        if self._jaws and slot == self._n:
            self._jaws.q, self._jaws.dq = q, 0.0

    def _apply_stops(self) -> None:
        """Apply the end stops. A joint sticks at a stop until the force that holds it there changes sign."""
        for i, (q, (lower, upper)) in enumerate(zip(self.q.tolist(), self._stops, strict=False)):
            if side := self._at_stop[i]:
                self._at_stop[i] = 0 if side * self._dry[i] > 0 else side
            elif q < lower or q > upper:
                self.place(i, lower if q < lower else upper)
                self._at_stop[i] = -1 if q < lower else 1

    def _hold(self, held: list[bool]) -> None:
        self._held = held
        for i, shaft in enumerate(self.shafts[: self._n]):
            self._coulomb[i] = _BRAKE * shaft.member.axis.torque if held[i] else self._friction[i]
            self._dry[i] = 0.0

    def _set_command(self, i: int, shaft: Shaft) -> None:
        position, velocity, kp, kd, torque = self._command
        scale = shaft.member.scale
        fraction = float(shaft.on and shaft.powered)
        position[i] = scale * shaft.position + shaft.member.axis.gearing.offset
        velocity[i] = scale * shaft.velocity
        torque[i] = fraction * shaft.torque / scale
        kp[i], kd[i] = fraction * shaft.kp / scale**2, fraction * shaft.kd / scale**2
        self._limit[i] = shaft.limit / abs(scale)
