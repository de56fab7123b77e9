"""The `canopen` driver. A cycle is an RPDO to each drive and a SYNC, to which each answers with a TPDO."""

import itertools
import math
import time
from typing import Annotated

from pydantic import Field

from ...core.errors import DriverError
from ...core.schema import Flag, Positive, Whole
from ..can import CanBus, CanFamilySettings, CanGroup, Frame
from ..driver import RateError, Rig
from ..emulation.device import Device, Shaft
from ..motors import Group, Member, MotorSettings, Rating
from ..motors.gearing import POSITION_ONLY, SILENCE
from ..motors.limits import advised_rate
from . import codec
from .codec import Entry, State
from .emulator import CanopenDevice

_NEXT = {State.READY: codec.SWITCH_ON, State.SWITCHED_ON: codec.ENABLE, State.OPERATION_ENABLED: codec.ENABLE}
_QUICK_STOP = 3  # what a drive is to do when our heartbeat stops
_BEATS = 4  # host heartbeats per watchdog timeout
_MODE_CHANGE = 3.0  # seconds that a drive may take to change its mode
_BRAKE_REPEAT = 0.02  # seconds between repeats of a brake command, until the drive confirms it
_BRAKE_STUCK = 1 << 16  # a fault code that this driver raises itself


class CanopenMotor(MotorSettings):
    id: Annotated[Whole, Field(ge=1, lt=codec.HOST)]
    counts_per_turn: Positive
    rated_torque: Positive
    single_turn: Flag = False
    brake: Flag = False

    def rating(self) -> Rating:
        return Rating(
            torque=self.rated_torque * 0x7FFF / 1000,
            turn=math.tau if self.single_turn else 0.0,
            wrap=2**32 / self.counts_per_turn * math.tau,
            coarse_velocity=True,
            brake=self.brake,
            resolution=math.tau / self.counts_per_turn,
        )


class CanopenSettings(CanFamilySettings):
    motors: dict[str, CanopenMotor]  # pyright: ignore[reportIncompatibleVariableOverride]

    def group(self, rig: Rig, members: list[Member]) -> Group:
        return CanopenGroup(self.bus.build(rig.folder, fd=False), members, _cycle_setting(rig.period))

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        remarks = (
            "  # Set each drive's node id, its counts per turn and its rated torque in N·m, all at the motor."
        )
        maximum = advised_rate(240e-6 * len(joints) + 100e-6)
        rate = next(rate for rate in (500, 250, 200, 100) if rate <= maximum)
        return rate, cls.starter_section(
            name, joints, ", counts_per_turn: 1048576, rated_torque: 20", remarks
        )


def _cycle_setting(period: float) -> tuple[int, int]:
    """As a byte and a power of ten: in milliseconds if it can be, as some drives take nothing else."""
    for exponent in (-3, -4, -5):
        value = period / 10**exponent
        if value < 255.5 and math.isclose(value, round(value), rel_tol=1e-3):
            return round(value), exponent
    raise RateError(
        f"a CANopen drive cannot be told a period of {period * 1e3:.5g} ms. Use 250 Hz or 500 Hz."
    )


class CanopenGroup(CanGroup):
    family = "CANopen"

    def __init__(self, bus: CanBus, members: list[Member], cycle: tuple[int, int]) -> None:
        super().__init__(bus, members, frames_a_motor=3)
        self._cycle_setting = cycle
        self._nodes = [member.id for member in members]
        self._by_node = {node: k for k, node in enumerate(self._nodes)}
        self._rated = [member.settings.rated_torque for member in members]
        self._count = [math.tau / member.settings.counts_per_turn for member in members]
        self._controlwords = [codec.POWER_OFF] * len(members)
        self._errors = [0] * len(members)
        self._outputs = [0] * len(members)  # the digital outputs other than the brake
        self._mapped: set[int] = set()
        self._slow = itertools.cycle([codec.read_request(node, codec.VOLTAGE) for node in self._nodes])
        self._unconfirmed: dict[int, Frame] = {}  # brake commands
        self._until_beat = self._until_repeat = 0.0

    def cycle_time(self) -> float:
        count = len(self.members)
        beat = self.bus.seconds([1, 8], [8])
        return self.bus.seconds([4] * count + [0], [8] * count) + beat * _BEATS * self.period / self.watchdog

    def _transfer(self, k: int, request: Frame) -> tuple[int, int, int, bytes] | None:
        answerer = codec.SDO_ANSWER + self._nodes[k]
        wanted = codec.ABORT, codec.DATA if request[1][0] == codec.READ else codec.WRITTEN

        def is_answer(can_id: int, data: bytes) -> bool:
            return can_id == answerer and data[1:4] == request[1][1:4] and data[0] & 0xE0 in wanted

        answer = self.ask([request], is_answer)
        return answer and codec.decode_sdo(answer[1])

    def _get(self, k: int, entry: Entry) -> int | None:
        """None if the drive has no such object."""
        if not (answer := self._transfer(k, codec.read_request(self._nodes[k], entry))):
            raise DriverError(f"it stopped answering, at {entry}")
        return None if answer[0] == codec.ABORT else codec.value_of(entry, answer[3])

    def _set(self, k: int, entry: Entry, value: int, optional: bool = False) -> None:
        if not (answer := self._transfer(k, codec.write_request(self._nodes[k], entry, value))):
            raise DriverError(f"it stopped answering, at {entry}")
        if answer[0] == codec.ABORT and not optional:
            raise DriverError(f"it refuses {value:#x} for {entry} (abort code 0x{answer[3][::-1].hex()})")

    def probe(self, k: int) -> str | None:
        node = self._nodes[k]
        self._mapped.discard(k)
        self._unconfirmed.pop(k, None)
        self.bus.send([codec.nmt(node, codec.PRE_OPERATE)])
        if not (answer := self._transfer(k, codec.read_request(node, codec.DEVICE_TYPE))):
            return None
        if codec.value_of(codec.DEVICE_TYPE, answer[3]) & 0xFFFF != 402:
            raise DriverError("it is not a CiA 402 drive")
        if self.members[k].rating.brake:
            self._outputs[k] = (self._get(k, codec.OUTPUTS) or 0) & ~codec.SET_BRAKE
            self._set(k, codec.OUTPUTS, self._outputs[k] | codec.SET_BRAKE)
            if (mask := self._get(k, codec.OUTPUT_MASK)) is not None:
                self._set(k, codec.OUTPUT_MASK, mask | codec.SET_BRAKE)
        for controlword in (codec.POWER_OFF, codec.FAULT_RESET, codec.POWER_OFF):
            self._set(k, codec.CONTROLWORD, controlword)
        self._errors[k] = 0
        self._set_up(k)
        self._compare(k)
        return f"vendor {self._get(k, codec.VENDOR) or 0:#x}, product {self._get(k, codec.PRODUCT) or 0:#x}"

    def _set_up(self, k: int) -> None:
        node = self._nodes[k]
        self._set(k, codec.MODE, codec.CYCLIC_TORQUE)
        for entry, value in zip((codec.CYCLE, codec.CYCLE_EXPONENT), self._cycle_setting, strict=True):
            self._set(k, entry, value, optional=self._get(k, entry) in (None, value))
        self._set(k, codec.TORQUE_OFFSET, 0, optional=not self._get(k, codec.TORQUE_OFFSET))
        for settings in (codec.RPDO_SETTINGS, codec.TPDO_SETTINGS):
            for spare in (
                Entry(settings + number, 1, "I") for number in (1, 2, 3)
            ):  # they would load the bus
                if (can_id := self._get(k, spare)) is not None and not can_id & codec.PDO_OFF:
                    self._set(k, spare, can_id | codec.PDO_OFF)
        for entry, value in (
            *codec.pdo_setup(codec.RPDO_SETTINGS, codec.RPDO + node, codec.COMMAND),
            *codec.pdo_setup(codec.TPDO_SETTINGS, codec.TPDO + node, codec.FEEDBACK),
        ):
            self._set(k, entry, value)
        self.bus.send([codec.nmt(node, codec.START)])
        self._mapped.add(k)
        deadline = time.monotonic() + _MODE_CHANGE
        while (mode := self._get(k, codec.MODE_DISPLAY)) != codec.CYCLIC_TORQUE:
            if time.monotonic() > deadline:
                raise DriverError(f"it stays in mode {mode}, and does not take 10, cyclic synchronous torque")
            time.sleep(0.02)

    def _compare(self, k: int) -> None:
        member = self.members[k]
        motor = self.members[k].settings
        rated = self._get(k, codec.RATED_TORQUE)
        if rated is not None and abs(rated - motor.rated_torque * 1000) > 1:
            raise DriverError(
                f"its rated torque is {rated / 1000:g} N·m, but `rated_torque` is {motor.rated_torque:g}"
            )
        increments = self._get(k, codec.INCREMENTS)
        revolutions = self._get(k, codec.REVOLUTIONS)
        unscaled = all(self._get(k, above) == self._get(k, below) for above, below in codec.SCALINGS)
        if (
            increments
            and revolutions
            and unscaled
            and not math.isclose(increments / revolutions, motor.counts_per_turn)
        ):
            raise DriverError(
                f"its encoder has {increments / revolutions:.10g} counts per turn, "
                f"but `counts_per_turn` is {motor.counts_per_turn:.10g}"
            )
        if (maximum := self._get(k, codec.MAX_TORQUE)) is not None:
            gives = maximum * motor.rated_torque / 1000 / abs(member.scale)
            if gives < 0.999 * min(member.axis.torque, member.rating.torque / abs(member.scale)):
                raise DriverError(
                    f"{codec.MAX_TORQUE} lets it give the joint only {gives:.4g}. Lower its `torque`."
                )

    def arm_watchdog(self, k: int) -> str | None:
        watched = codec.HOST << 16 | math.ceil(round(self.watchdog * 1000, 6))
        for entry, value in ((codec.WATCHED_HEARTBEAT, watched), (codec.ON_LOST_CONNECTION, _QUICK_STOP)):
            self._set(k, entry, value, optional=True)
            if self._get(k, entry) != value:
                return f"it does not keep {entry}, and so may not stop when the host's heartbeat does"
        return None

    def make_ready(self) -> None:
        self._until_beat = 0.0  # a drive starts its watchdog only after it has received a heartbeat
        self.poll()

    def energise(self) -> None:
        """Start the enable sequence. `take` advances each drive from here, by one state per cycle."""
        self._controlwords = [codec.SHUT_DOWN] * len(self._nodes)

    def release(self) -> None:
        """By SDO, which means the same however the PDOs are mapped."""
        self._controlwords = [codec.POWER_OFF] * len(self._nodes)
        self.bus.send([codec.write_request(node, codec.CONTROLWORD, codec.POWER_OFF) for node in self._nodes])

    def set_brakes(self, closed: bool) -> None:
        self._unconfirmed = {
            k: codec.write_request(member.id, codec.OUTPUTS, self._outputs[k] | closed)
            for k, member in enumerate(self.members)
            if member.rating.brake
        }
        self._until_repeat = _BRAKE_REPEAT
        self.bus.send(list(self._unconfirmed.values()))

    def write(self) -> None:
        controlwords = self._controlwords
        nodes = self._nodes
        rated = self._rated
        frames = [
            codec.encode_command(
                nodes[k],
                controlwords[k],
                self.torque[k] if controlwords[k] == codec.ENABLE else 0.0,
                rated[k],
            )
            for k in self._mapped
        ]
        frames.append((codec.SYNC, b""))
        self._until_beat -= self.period
        if self._until_beat <= 0:  # from the loop, so that a stalled loop trips the drives
            self._until_beat = self.watchdog / _BEATS
            frames += [(codec.HEARTBEAT + codec.HOST, bytes([codec.OPERATIONAL])), next(self._slow)]
        if self._unconfirmed:
            self._until_repeat -= self.period
            if self._until_repeat <= 0:
                self._until_repeat = _BRAKE_REPEAT
                frames += self._unconfirmed.values()
        self.bus.send(frames)

    def poll(self) -> None:
        self.write()

    def exchange(self, deadline_ns: int) -> None:
        """Restart the drives first: one that missed the host's heartbeat sends no PDO until then.

        No heartbeat is sent here, or the drives' watchdogs would start while another bus is being probed.
        """
        self.bus.send([codec.nmt(self._nodes[k], codec.START) for k in self._mapped])
        self._until_beat = max(self._until_beat, 2 * self.period)
        super().exchange(deadline_ns)

    def take(self, can_id: int, data: bytes) -> None:
        k = self._by_node.get(can_id & 0x7F)
        kind = can_id & ~0x7F
        if k is None:
            return
        if k not in self.found or (kind == codec.HEARTBEAT and data == bytes([codec.BOOTED])):
            self.restarted = True
            self.enabled[k] = 0
        if kind == codec.TPDO and k in self._mapped:
            self._take_feedback(k, data)
        elif kind == codec.EMERGENCY and (emergency := codec.decode_emergency(data)):
            self._errors[k] = emergency[0]
            if emergency[0] == codec.HEARTBEAT_LOST:
                self.fault[k] = emergency[0]
                self.restarted = True
        elif kind == codec.SDO_ANSWER and (answer := codec.decode_sdo(data)):
            if answer[:2] == (codec.DATA, codec.VOLTAGE.at):
                self.voltage[k] = codec.value_of(codec.VOLTAGE, answer[3]) / 1000
            elif answer[1] == codec.OUTPUTS.at:
                self._unconfirmed.pop(k, None)
                if answer[0] == codec.ABORT:
                    self._errors[k] = _BRAKE_STUCK
            # It answers, but sends no PDO: it has left the operational state.
            self.restarted |= k in self._mapped and self.motors[k].age > SILENCE

    def _take_feedback(self, k: int, data: bytes) -> None:
        if not (feedback := codec.decode_feedback(data, self._rated[k])):
            self.bus.counters.bad += 1
            return
        status, counts, self.tau[k] = feedback
        state = codec.state_of(status)
        word = self._controlwords[k]
        self.q[k] = counts * self._count[k]
        self.heard[k] = POSITION_ONLY
        self.enabled[k] = state == State.OPERATION_ENABLED
        faulted = state in (State.FAULT, State.FAULT_REACTION) or self._errors[k] == _BRAKE_STUCK
        self.fault[k] = (self._errors[k] or codec.GENERIC_ERROR) if faulted else 0
        # Only advance: a drive that has dropped out is never enabled again from here.
        if word != codec.POWER_OFF:
            self._controlwords[k] = max(word, _NEXT.get(state, word))

    def explain(self, code: int) -> str:
        return "it refused to move its brake" if code == _BRAKE_STUCK else codec.explain(code)

    def emulate(self, shafts: list[Shaft]) -> Device:
        return CanopenDevice(shafts)
