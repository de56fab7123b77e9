"""The `dynamixel` driver. A cycle is one sync write of the goal currents, and one sync read."""

import math
import struct
from time import monotonic_ns
from typing import TYPE_CHECKING, Annotated

from pydantic import Field, field_validator

from ...core.errors import DriverError
from ...core.schema import Positive, Text, Whole, suggest
from ..driver import MotorData, Rig, Starter
from ..motors import Group, Member, MotorSettings, Rating
from ..motors.limits import advised_rate
from ..motors.settings import suggested_models
from ..serial_bus import BITS_PER_BYTE, SerialBus
from ..serial_settings import SerialSettings
from . import codec, table
from .codec import Instruction
from .servo import Dynamixel, format_errors
from .table import BLOCK, RADIANS_PER_COUNT, SPEED_PER_COUNT, VOLTS_PER_COUNT, WATCHDOG_EXPIRED, Address

if TYPE_CHECKING:
    from ..emulation.device import Device, Shaft

# Fault codes, above the bits of the hardware errors
_EXPIRED = 0x100
_RESTARTED = 0x200
_STATUS = int(Instruction.STATUS)
_ANSWER = 1 + BLOCK.size
_COMMON = ("XM430-W350", "XM540-W270")
_USB_TIME = 0.001  # the minimum that an adapter adds to a round trip, in seconds
_LATE_READS = 3  # reads after the deadline: enough for buffered data, but a flood cannot stall the loop


class DynamixelMotor(MotorSettings):
    id: Annotated[Whole, Field(ge=0, le=252)]
    model: Text
    torque_constant: Positive | None = None

    @field_validator("model")
    @classmethod
    def _known(cls, model: str) -> str:
        if model in table.NO_CURRENT_MODE.values():
            raise ValueError(f"the {model} has no current mode, so its torque cannot be controlled")
        if model not in table.MODELS:
            raise ValueError(f"{model[:40]!r} is not a known model. {suggest(model, list(table.MODELS))}")
        return model

    def newton_metres_an_amp(self) -> float:
        return self.torque_constant or table.MODELS[self.model].torque_constant

    def rating(self) -> Rating:
        model = table.MODELS[self.model]
        amps = min(model.stall_current, model.current_limit * model.amps_a_count)
        torque = amps * self.newton_metres_an_amp()
        return Rating(
            torque,
            model.speed,
            turn=math.tau,
            wrap=math.tau,
            coarse_velocity=True,
            resolution=RADIANS_PER_COUNT,
        )

    def data(self) -> MotorData:
        return table.MODELS[self.model].data()


class DynamixelSettings(SerialSettings):
    motors: dict[str, DynamixelMotor]  # pyright: ignore[reportIncompatibleVariableOverride]

    @field_validator("baud")
    @classmethod
    def _offered(cls, baud: int) -> int:
        if baud not in table.BAUDS:
            raise ValueError(f"no Dynamixel runs at {baud}. Choose from: {', '.join(map(str, table.BAUDS))}.")
        return baud

    def group(self, rig: Rig, members: list[Member]) -> Group:
        return DynamixelGroup(self.serial_bus(rig), members)

    @classmethod
    def starter_for(cls, name: str, joints: list[str], weights: list[float]) -> Starter:
        models = suggested_models({model: table.MODELS[model].data() for model in _COMMON}, weights)
        motors = "".join(
            f"\n    {joint}: {{id: {k + 1}, model: {models[k][0]}}}" for k, joint in enumerate(joints)
        )
        remark = "# Set each servo's id and model. The model gives its joint's rotor inertia and friction."
        rate = advised_rate(_cycle_bytes(len(joints)) * BITS_PER_BYTE / 1e6 + _USB_TIME)
        section = (
            f"driver:\n  type: {name}\n  port: /dev/ttyUSB0\n  baud: 1000000\n  {remark}\n  motors:{motors}"
        )
        return Starter(rate, section, models)


def _cycle_bytes(count: int) -> int:
    """Two instructions with an address and a length, and for each servo its goal, its id and its status."""
    return 2 * (codec.OVERHEAD + 4) + count * (3 + 1 + codec.OVERHEAD + _ANSWER)


class DynamixelGroup(Group):
    family = "Dynamixel"
    watchdog_step = table.WATCHDOG_PER_COUNT
    bus: SerialBus

    def __init__(self, bus: SerialBus, members: list[Member]) -> None:
        super().__init__(bus, members)
        self._servos = [Dynamixel(bus, member) for member in members]
        self._ids = [member.id for member in members]
        self._by_id = {servo: k for k, servo in enumerate(self._ids)}
        self._goals = struct.Struct("<HH" + "Bh" * len(members))
        self._values = [Address.GOAL_CURRENT, 2, *(value for servo in self._ids for value in (servo, 0))]
        self._decoder = codec.Decoder()
        self._block_address = 224
        self._question = b""
        self._mapped: set[int] = set()  # those whose block of feedback has been set up
        self._previous = self._last_in_turn = len(
            members
        )  # among those: the servo that answered last, and the one that ends a round

    def prepare(self) -> None:
        codec.prepare()

    def cycle_time(self) -> float:
        return self.bus.seconds(_cycle_bytes(len(self.members)))

    def faster(self) -> str:
        return "a higher `baud`, or more buses"

    def probe(self, k: int) -> str | None:
        servo = self._servos[k]
        self._question = b""
        self._mapped.discard(k)
        if (number := servo.ping()) is None:
            return None
        servo.require_model(number)
        address = servo.model.block_address(servo.firmware)
        if address != self._block_address and any(other < k for other in self._mapped):
            raise DriverError("a 330-series servo with firmware before 53 cannot share this bus. Update it.")
        registers, cleared = servo.set_up()
        self._block_address = address
        self._mapped.add(k)
        servo.require_fit(registers, self._ids)
        rebooted = f", rebooted to clear: {format_errors(cleared)}" if cleared else ""
        return f"{servo.name}, firmware {servo.firmware}{rebooted}"

    def arm_watchdog(self, k: int) -> str | None:
        servo = self._servos[k]
        if servo.firmware < table.WATCHDOG_FIRMWARE:
            return (
                f"its firmware, {servo.firmware}, is older than the Bus Watchdog ({table.WATCHDOG_FIRMWARE})"
            )
        servo.set(Address.WATCHDOG, 0)
        servo.set(Address.WATCHDOG, math.ceil(round(self.watchdog / table.WATCHDOG_PER_COUNT, 6)))
        return None

    def make_ready(self) -> None:
        """A sync write reports no refusal, so each goal is confirmed."""
        for member, servo in zip(self.members, self._servos, strict=True):
            try:
                servo.set(Address.GOAL_CURRENT, bytes(2))
            except DriverError as error:
                raise DriverError(f"{member}: {error}") from None

    def energise(self) -> None:
        self.bus.send(codec.sync_write(Address.TORQUE_ENABLE, dict.fromkeys(self._ids, b"\x01")))

    def release(self) -> None:
        self.bus.send(codec.sync_write(Address.TORQUE_ENABLE, dict.fromkeys(self._ids, b"\x00")))

    def write(self) -> None:
        values = self._values
        at = 3
        for servo, torque in zip(self._servos, self.torque, strict=True):
            # A servo ignores a goal beyond its limit, and would keep the one before.
            count = round(torque / servo.torque_a_count)
            limit = servo.current_limit
            values[at] = limit if count > limit else -limit if count < -limit else count
            at += 2
        goals = codec.packet(codec.BROADCAST, Instruction.SYNC_WRITE, self._goals.pack(*values))
        self.bus.send(goals + (self._question or self._new_question()))

    def poll(self) -> None:
        self.bus.send(self._question or self._new_question())

    def _new_question(self) -> bytes:
        """Build the sync read. Servos answer in turn, so those not found go last, to delay no other."""
        order = sorted(range(len(self._ids)), key=lambda k: k not in self.found)
        self._previous = self._last_in_turn = max(self._mapped, default=0)
        self._question = codec.sync_read(self._block_address, BLOCK.size, [self._ids[k] for k in order])
        return self._question

    def collect(self, deadline_ns: int) -> None:
        answers: list[tuple[int, bytes]] = []
        deadline_ns = 0 if all(self.heard) else deadline_ns
        late_reads = 0
        while late_reads < _LATE_READS and (data := self.bus.receive(deadline_ns)):
            self._gather(self._decoder.feed(data), answers)
            if answers and answers[-1][0] == self._last_in_turn:
                break
            late_reads += monotonic_ns() > deadline_ns
        self._take(answers)

    def _gather(self, packets: list[codec.Packet], answers: list[tuple[int, bytes]]) -> None:
        """Keep the newest round of answers. They have no sequence number, but they arrive in order.

        So the remainder of a round that an earlier cycle abandoned is recognised, and not mistaken for new
        data.
        """
        counters = self.bus.counters
        previous = self._previous
        counters.received += len(packets)
        if self._decoder.bad:
            counters.bad = counters.bad + self._decoder.bad
            self._decoder.bad = 0
        for servo, instruction, answer in packets:
            if instruction != _STATUS or len(answer) != _ANSWER or (k := self._by_id.get(servo)) is None:
                continue
            if k not in self._mapped:
                self.restarted |= k not in self.found
                self.fault[k] = _RESTARTED
                self.enabled[k] = 0
                continue
            if k <= previous:
                answers[:] = [(k, answer)]
            elif answers:
                answers.append((k, answer))
            previous = k
        self._previous = previous

    def _take(self, answers: list[tuple[int, bytes]]) -> None:
        unpack = BLOCK.unpack_from
        for k, answer in answers:
            current, speed, position, volts, heat, enabled, errors, watchdog = unpack(answer, 1)
            if not volts:  # a restart has cleared the indirect addresses, so these zeros are not measurements
                self.restarted = True
                self.fault[k] = _RESTARTED
                self.enabled[k] = 0
                continue
            self.q[k], self.dq[k] = position * RADIANS_PER_COUNT, speed * SPEED_PER_COUNT
            self.tau[k] = current * self._servos[k].torque_a_count
            self.voltage[k] = volts * VOLTS_PER_COUNT
            self.fault[k] = errors | _EXPIRED if watchdog == WATCHDOG_EXPIRED else errors
            self.temperature[k] = heat
            self.enabled[k] = enabled
            self.heard[k] = 1

    def explain(self, code: int) -> str:
        if code & 0xFF:
            return format_errors(code & 0xFF)
        return "it has restarted, as after a loss of power" if code & _RESTARTED else "its watchdog expired"

    def notes(self) -> list[str]:
        notes = []
        if self.cycle_time() + _USB_TIME > self.period:
            notes.append(f"{self.bus.name}: a USB adapter adds about 1 ms, for which the period has no room")
        return notes

    def emulate(self, shafts: "list[Shaft]") -> "Device":
        from .emulator import DynamixelDevice

        return DynamixelDevice(shafts, self.bus.baud)
