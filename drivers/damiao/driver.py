"""The `damiao` driver. Each command is answered by one feedback frame, which the next tick reads."""

import math
from time import monotonic_ns
from typing import Annotated

from pydantic import Field, field_validator

from ...core.errors import DriverError
from ...core.records import Many, allocate
from ...core.schema import Positive, Text, Whole, suggest
from ..can import CanBus, CanFamilySettings, CanGroup
from ..can.bus import BOX, FrameSlot, pack
from ..driver import MotorData, Rig, Starter
from ..emulation.device import Device, Shaft
from ..motors import Group, Member, MotorSettings, Rating
from ..motors.limits import advised_rate
from ..motors.settings import suggested_models
from . import codec, models
from .codec import Ranges, Register
from .cycle import NOT_FOUND, Drive, decode_all, encode_all
from .emulator import DamiaoDevice

_USABLE = 0.98  # of the position range; at its ends the reading wraps
_DAMPING = 0.15  # s/rad, times the torque range. More makes a lightly loaded motor chatter.


class DamiaoMotor(MotorSettings):
    id: Annotated[Whole, Field(ge=1, le=15)]  # feedback has four bits for it
    model: Text
    position_range: Positive | None = None
    velocity_range: Positive | None = None
    torque_range: Positive | None = None

    @field_validator("model")
    @classmethod
    def _known(cls, model: str) -> str:
        if model not in codec.MODELS:
            raise ValueError(f"there is no model {model!r}. {suggest(model, list(codec.MODELS))}")
        return model

    def ranges(self) -> Ranges:
        usual = codec.MODELS[self.model]._asdict()
        return Ranges(**{name: getattr(self, f"{name}_range") or default for name, default in usual.items()})

    def rating(self) -> Rating:
        position, velocity, torque = self.ranges()
        return Rating(
            torque=torque,
            velocity=velocity,
            position=_USABLE * position,
            kp=codec.MAX_KP,
            kd=codec.MAX_KD,
            damping=_DAMPING * torque,
            turn=math.tau,
            wrap=2 * position,
            resolution=2 * position / 0xFFFF,
        )

    def data(self) -> MotorData:
        return models.DATA.get(self.model, MotorData())


class DamiaoSettings(CanFamilySettings):
    motors: dict[str, DamiaoMotor]  # pyright: ignore[reportIncompatibleVariableOverride]

    def group(self, rig: Rig, members: list[Member]) -> Group:
        return DamiaoGroup(self.bus.build(rig.folder), members)

    @classmethod
    def starter_for(cls, name: str, joints: list[str], weights: list[float]) -> Starter:
        motors = suggested_models(models.COMMON, weights)
        remarks = (
            "  # Set each motor's id and model: these are guessed from the arm's weight.\n"
            "  # The model gives its joint's rotor inertia, friction and gains.\n"
            "  # A motor has its own gearbox, so `gear_ratio` stays 1."
        )
        rate = min(advised_rate(270e-6 * len(joints)), 400)
        keys = [f", model: {model}" for model, _ in motors]
        return Starter(rate, cls.starter_section(name, joints, keys, remarks), motors)


class DamiaoGroup(CanGroup):
    family = "Damiao"

    def __init__(self, bus: CanBus, members: list[Member]) -> None:
        super().__init__(bus, members, frames_a_motor=2)
        self._ids = [member.id for member in members]
        self._ranges: list[Ranges] = [member.settings.ranges() for member in members]
        self._drives = allocate(Drive, len(members))
        self._one = allocate(FrameSlot)
        for drive, motor, ranges in zip(self._drives, self._ids, self._ranges, strict=True):
            drive.id = motor
            drive.feedback_id = NOT_FOUND
            drive.ranges[:] = ranges

    def prepare(self) -> None:
        encode_all(self.motors, self._drives, self.bus.outbox)
        self._decode(self._one, 0)

    def cycle_time(self) -> float:
        return self.bus.seconds([8] * len(self.members), [8] * len(self.members))

    def faster(self) -> str:
        return "two buses" if self.bus.data_bitrate else "CAN FD, or two buses"

    def _register(
        self, k: int, operation: int, register: Register, value: float = 0
    ) -> tuple[int, float] | None:
        """The id on which the answer came, and the register's value."""
        request = codec.encode_register(self._ids[k], operation, register, value)
        answer = self.ask(
            [(codec.REGISTER_ID, request)], lambda _, data: len(data) == 8 and data[:4] == request[:4]
        )
        return answer and (answer[0], codec.decode_register(answer[1])[3])

    def _read(self, k: int, register: Register) -> float:
        if not (answer := self._register(k, codec.READ, register)):
            raise DriverError(f"it stopped answering, at register {register.value}")
        return answer[1]

    def expect(self, k: int, feedback_id: int) -> None:
        """Take frames with this id as motor k's feedback."""
        self._drives[k].feedback_id = feedback_id

    def probe(self, k: int) -> str | None:
        self.expect(k, NOT_FOUND)
        if not (answer := self._register(k, codec.READ, Register.MODE)):
            return None
        (feedback_id, mode) = answer
        settings = self.members[k].settings
        self.expect(k, feedback_id)
        # Its answer is awaited, as old firmware mishandles a register request that follows at once.
        self.ask([(settings.id, codec.CLEAR_FAULT)], lambda can_id, _: can_id == feedback_id)
        if feedback_id & 0xFF in self._ids:
            raise DriverError(
                f"it answers on id {feedback_id:#x}, which a motor would take for a command. "
                f"Set its MST_ID to {settings.id + 0x10:#x} with Damiao's tool."
            )
        if mode != codec.MIT_MODE:
            raise DriverError(f"it is in control mode {mode}. Set it to 1, MIT, with Damiao's tool.")
        for name, expected in self._ranges[k]._asdict().items():
            if not math.isclose(
                has := self._read(k, Register[f"{name.upper()}_RANGE"]), expected, rel_tol=1e-4
            ):
                raise DriverError(
                    f"its {name} range is {has:.6g}, not the {expected:g} of this {settings.model}. "
                    f"Check its `model`, or give it `{name}_range: {has:.6g}`."
                )
        return (
            f"{settings.model}, firmware {self._read(k, Register.FIRMWARE):#x}, feedback id {feedback_id:#x}"
        )

    def arm_watchdog(self, k: int) -> str | None:
        counts = round(self.watchdog / codec.TIMEOUT_COUNT)
        self._register(k, codec.WRITE, Register.TIMEOUT, counts)
        kept = self._read(k, Register.TIMEOUT)
        return None if kept == counts else f"its TIMEOUT register reads {kept} after {counts} was written"

    def energise(self) -> None:
        self.bus.send([(motor, codec.ENABLE) for motor in self._ids])

    def write(self) -> None:
        if (k := encode_all(self.motors, self._drives, self.bus.outbox)) >= 0:
            raise DriverError(f"{self.members[k]}: its command is not finite")
        self.bus.send_outbox(len(self._ids))

    def release(self) -> None:
        self.bus.send([(motor, codec.DISABLE) for motor in self._ids])

    def poll(self) -> None:
        """Send a disable, which is answered with feedback. Old firmware mishandles interleaved register
        reads.
        """
        self.release()

    def collect(self, deadline_ns: int) -> None:
        while count := self.bus.fill_inbox(deadline_ns):
            if (self._decode(self.bus.inbox, count) and count < BOX) or monotonic_ns() >= deadline_ns:
                return

    def take(self, can_id: int, data: bytes) -> None:
        pack([(can_id, data)], self._one)
        self._decode(self._one, 1)

    def _decode(self, slots: Many[FrameSlot], count: int) -> bool:
        all_heard, bad, newcomer = decode_all(slots, count, self._drives, self.motors)
        if bad:
            self.bus.counters.bad += bad
        if newcomer:
            self.restarted = True
        return all_heard

    def explain(self, code: int) -> str:
        return codec.FAULTS.get(code, f"status {code:#x}")

    def notes(self) -> list[str]:
        return [
            f"{member.axis.name}: a Damiao applies its own gearbox, so `gear_ratio` counts only outside gears"
            for member in self.members
            if member.axis.gearing.ratio != 1 and not member.axis.slides
        ]

    def emulate(self, shafts: list[Shaft]) -> Device:
        return DamiaoDevice(shafts)
