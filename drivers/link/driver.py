"""The `link` driver. A cycle is one request to the board, and the state that answers it."""

import math
import struct
from time import monotonic_ns
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import Field, model_validator

from ...core.errors import ConfigError, DriverError
from ...core.schema import Flag, NotNegative, Whole
from ..driver import Rig
from ..motors import Group, Member, MotorSettings, Rating
from ..motors.limits import advised_rate
from ..motors.probe import ANSWER_TIMEOUT_NS
from ..serial_bus import BITS_PER_BYTE, SerialBus
from ..serial_settings import SerialSettings
from . import codec
from .codec import AXIS_STATE, STATE, Description, MessageType, Mode, Refusal

if TYPE_CHECKING:
    from ..emulation.device import Device, Shaft

_HELLOS = 10  # attempts: many boards restart when their port is opened, which takes two seconds
_MAX_STALENESS = 2  # the maximum number of requests sent since the one that a state answers
_ANY_GAIN = 1e30  # well inside single precision
_OTHER_WATCHDOG = 0x08
_BOARD_FAULTS = {  # in a fault code, these bits are above the axis's own byte
    codec.UNGREETED: "the board has restarted",
    codec.NO_POWER: "the motors have no power",
    codec.TRIPPED: "the board's watchdog expired",
    _OTHER_WATCHDOG: "the board did not take the watchdog's timeout",
}


class LinkMotor(MotorSettings):
    id: Annotated[Whole, Field(ge=0, lt=codec.MAX_AXES)]
    turn: NotNegative = 0.0
    _board: tuple[bool, bool, bool] = (False, False, False)  # the keys that all axes of a board share

    def rating(self) -> Rating:
        pd, brakes, coarse = self._board
        return Rating(
            kp=_ANY_GAIN * pd, kd=_ANY_GAIN * pd, turn=self.turn, brake=brakes, coarse_velocity=coarse
        )


class LinkSettings(SerialSettings):
    motors: dict[str, LinkMotor]  # pyright: ignore[reportIncompatibleVariableOverride]
    pd: Flag = False
    brakes: Flag = False
    coarse_velocity: Flag = False

    @model_validator(mode="after")
    def _pass_keys_to_motors(self) -> Self:
        for motor in self.motors.values():
            motor._board = self.pd, self.brakes, self.coarse_velocity
        return self

    def group(self, rig: Rig, members: list[Member]) -> Group:
        for member in members:
            if member.id >= len(members):
                beyond = f"is an axis of the board, and its {len(members)} axes count from 0"
                raise ConfigError(beyond, ("motors", member.axis.name, "id"))
        return LinkGroup(self.serial_bus(rig), members)

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        motors = "".join(f"\n    {joint}: {{id: {k}}}" for k, joint in enumerate(joints))
        rate = min(500, advised_rate(_cycle_bytes(len(joints), False) * BITS_PER_BYTE / 1e6 + 0.001))
        return rate, f"driver:\n  type: {name}\n  port: /dev/ttyACM0\n  baud: 1000000\n  motors:{motors}"


def _cycle_bytes(axes: int, pd: bool) -> int:
    """The bytes of a request and its answer. They add up, since the answer starts after the request ends."""
    return codec.frame_size(codec.setpoint_size(axes, pd)) + codec.frame_size(codec.state_size(axes))


def _differs(key: str, value: str) -> DriverError:
    return DriverError(f"its board differs from the configuration. Set `{key}: {value}`.")


class LinkGroup(Group):
    family = "link"
    bus: SerialBus

    def __init__(self, bus: SerialBus, members: list[Member]) -> None:
        super().__init__(bus, members)
        self._order = sorted(range(len(members)), key=lambda k: members[k].id)
        self._pd = self.has_pd
        self._state_size = codec.state_size(len(members))
        self._floats = struct.Struct(f"<{codec.setpoint_size(len(members), self._pd) // 4}f")
        self._decoder = codec.Decoder()
        self._sequence = 0
        self._answered = 0
        self._enabling = -1
        self._board: Description | None = None
        self._enable_blocker = ""
        self._mode = Mode.OFF.value

    def cycle_time(self) -> float:
        return self.bus.seconds(_cycle_bytes(len(self.members), self._pd))

    def faster(self) -> str:
        return "a higher `baud`, or more boards"

    def _send(self, kind: MessageType, body: bytes = b"") -> None:
        self._sequence = sequence = (self._sequence + 1) & 0xFFFF
        self.bus.send(codec.frame(kind, sequence, body))

    def _ask(self, kind: MessageType, tries: int) -> list[codec.Message]:
        """Send a request. Returns a list of its answer, or an empty list."""
        for _ in range(tries):
            self._send(kind)
            deadline = monotonic_ns() + ANSWER_TIMEOUT_NS
            while monotonic_ns() < deadline:
                for message in self._decode(self.bus.receive(deadline)):
                    if message[1] >= MessageType.DESCRIPTION and message[2] == self._sequence:
                        return [message]
        return []

    def _greet(self) -> None:
        self._board = None
        self._enable_blocker = ""
        if not (answers := self._ask(MessageType.HELLO, _HELLOS)):
            return
        version, kind, _, body = answers[0]
        if version != codec.VERSION:
            raise DriverError(f"its board speaks version {version} of the protocol, not {codec.VERSION}.")
        if kind != MessageType.DESCRIPTION or (board := codec.unpack_description(body)) is None:
            raise DriverError("its board's description is malformed.")
        if len(board.axes) != len(self.members):
            raise DriverError(f"its board has {len(board.axes)} axes, but `motors` has {len(self.members)}.")
        for key, bit, ours in (("pd", codec.HAS_PD, self._pd), ("brakes", codec.HAS_BRAKES, self.has_brakes)):
            if bool(board.features & bit) != ours:
                raise _differs(key, str(not ours).lower())
        if self.has_brakes and board.brake_ms != round(1000 * self.brake_time):
            raise _differs("brake_time", f"{board.brake_ms / 1000:g}")
        self._board = board
        self._take(self._ask(MessageType.CLEAR, 3))

    def probe(self, k: int) -> str | None:
        if k == 0:
            try:
                self._greet()
            except DriverError as error:
                self._enable_blocker = str(error)
                raise
        if self._board is None:
            return "not as configured" if self._enable_blocker else None
        member = self.members[k]
        axis = self._board.axes[self.members[k].id]
        scale = abs(member.scale)
        for key, maximum in (("torque", axis.torque / scale), ("velocity", axis.speed * scale)):
            if (limit := getattr(member.axis, key)) > maximum * (1 + 1e-6):
                raise DriverError(
                    f"its {key} limit is {limit:.4g}, but the board allows {maximum:.4g}. Lower it."
                )
        if not math.isclose(axis.turn, member.rating.turn, rel_tol=1e-4):
            raise _differs("turn", f"{axis.turn:.7g}")
        if self.fault[k]:
            raise DriverError(f"{self.explain(self.fault[k])}.")
        return f"axis {member.id} of {self._board.name!r}, link version {codec.VERSION}"

    def arm_watchdog(self, k: int) -> str | None:
        """The request that enables the board carries the timeout, and each state confirms it."""
        return None

    def make_ready(self) -> None:
        """Wait for the brakes to close, or enabling is refused. The enable request carries the setpoints."""
        end = monotonic_ns() + round(1e9 * self.brake_time) + ANSWER_TIMEOUT_NS
        while self._mode == Mode.CLOSING and monotonic_ns() < end:
            self._take(self._ask(MessageType.POLL, 1))

    def _setpoints(self) -> bytes:
        torque = self.torque
        if self._pd:
            position = self.position
            velocity = self.velocity
            kp = self.kp
            kd = self.kd
            values = [x for k in self._order for x in (torque[k], position[k], velocity[k], kp[k], kd[k])]
        else:
            values = [torque[k] for k in self._order]
        if not math.isfinite(sum(values)):
            raise DriverError("a setpoint is not finite")
        return self._floats.pack(*values)

    def energise(self) -> None:
        self._send(MessageType.ENABLE, round(1000 * self.watchdog).to_bytes(2, "little") + self._setpoints())
        self._enabling = self._sequence

    def write(self) -> None:
        if self._board is None:  # as in the supervisor, which knows no sequence number; DAMP needs none
            self._send(MessageType.DAMP)
        else:
            self._send(MessageType.SETPOINT, self._setpoints())

    def poll(self) -> None:
        self._send(MessageType.POLL)

    def release(self) -> None:
        self._send(MessageType.RELEASE)

    def set_brakes(self, closed: bool) -> None:
        """The board opens them by itself once enabled, and closes them before it obeys a release."""
        if closed:
            self.release()

    def collect(self, deadline_ns: int) -> None:
        while data := self.bus.receive(0 if self._answered == self._sequence else deadline_ns):
            self._take(self._decode(data))
            if self._answered == self._sequence or monotonic_ns() > deadline_ns:
                break

    def _decode(self, data: bytes) -> list[codec.Message]:
        messages = self._decoder.feed(data)
        counters = self.bus.counters
        counters.received += len(messages)
        if self._decoder.bad:
            counters.bad = counters.bad + self._decoder.bad
            self._decoder.bad = 0
        return messages

    def _take(self, messages: list[codec.Message]) -> None:
        for version, kind, sequence, body in messages:
            if kind < MessageType.DESCRIPTION:  # our own, echoed by the wiring
                continue
            self._answered = sequence
            if self._board is None:
                self.restarted |= not self._enable_blocker  # the board was absent, and has appeared
            elif kind == MessageType.REFUSAL and sequence == self._enabling:
                self._enabling = -1
                why = next((each.name for each in Refusal if body == bytes([each])), "unknown")
                raise DriverError(f"the board refused to enable: {why.lower().replace('_', ' ')}")
            elif kind == MessageType.REFUSAL and body == bytes([Refusal.OLD]):
                self.restarted = True
            elif (version, kind, len(body)) != (codec.VERSION, MessageType.STATE, self._state_size):
                self.bus.counters.bad += 1
            elif (self._sequence - sequence) & 0xFFFF <= _MAX_STALENESS:
                self._take_state(body)

    def _take_state(self, body: bytes) -> None:
        mode, flags, watchdog_ms, supply = STATE.unpack_from(body)
        self._mode = mode
        flags = flags & (codec.UNGREETED | codec.TRIPPED | codec.NO_POWER)
        controlled = mode in (Mode.OPENING, Mode.ON)
        volts = supply / 100 if supply else math.nan
        if controlled and watchdog_ms != round(1000 * self.watchdog):
            flags |= _OTHER_WATCHDOG
        self.restarted |= bool(flags & codec.UNGREETED)
        axes = AXIS_STATE.iter_unpack(body[STATE.size :])
        for k, (q, dq, tau, heat, fault) in zip(self._order, axes, strict=True):
            self.fault[k] = fault | flags << 8
            self.enabled[k] = mode != Mode.OFF
            self.voltage[k] = volts
            if not math.isfinite(q + dq + tau):
                self.bus.counters.bad += 1
            elif not flags & codec.UNGREETED:
                self.q[k] = q
                self.dq[k] = dq
                self.tau[k] = tau
                self.heard[k] = 1
                self.temperature[k] = math.nan if heat == codec.NO_TEMPERATURE else heat

    def explain(self, code: int) -> str:
        own = [codec.FAULTS.get(code & 0xFF, f"the board's own fault {code & 0xFF}")] if code & 0xFF else []
        return ", ".join(own + [message for bit, message in _BOARD_FAULTS.items() if code >> 8 & bit])

    def emulate(self, shafts: "list[Shaft]") -> "Device":
        from .emulator import LinkDevice

        return LinkDevice(shafts, self.brake_time)
