"""The `odrive` driver. With each torque it asks for the position, so no cyclic message needs setting up."""

import itertools
import math
import struct
from typing import Annotated, Any, Literal

from pydantic import Field

from ...core.errors import ConfigError, DriverError, InputError
from ...core.schema import Flag, Positive, Text, Whole
from ..can import CanBus, CanFamilySettings, CanGroup, Frame
from ..driver import Rig
from ..emulation.device import Device, Shaft
from ..motors import Group, Member, MotorSettings, Rating
from ..motors.gearing import POSITION_ONLY
from ..motors.limits import advised_rate
from . import codec
from .codec import Firmware, Message, request
from .emulator import OdriveDevice
from .endpoints import Endpoints, read_endpoints

_CYCLIC_RATE = 110  # frames a second that a drive sends unasked, as shipped: estimates and heartbeat
_WRONG_CPR = 1 << 32  # a fault code that this driver raises itself
_CPR_MESSAGE = "its encoder's count disagrees with its own position. Check `cpr`."


class OdriveMotor(MotorSettings):
    id: Annotated[Whole, Field(ge=0, le=62)]
    torque: Positive | None = None
    single_turn: Flag = False
    cpr: Annotated[Whole, Field(ge=1)] | None = None
    endpoints: Text | None = None

    def rating(self) -> Rating:
        return Rating(torque=self.torque or math.inf, turn=math.tau if self.single_turn else 0.0)


class OdriveSettings(CanFamilySettings):
    firmware: Literal[0.5, 0.6, "0.5", "0.6"] = "0.6"  # pyright: ignore[reportInvalidTypeForm]
    motors: dict[str, OdriveMotor]  # pyright: ignore[reportIncompatibleVariableOverride]

    def group(self, rig: Rig, members: list[Member]) -> Group:
        old = str(self.firmware) == "0.5"
        endpoints = []
        for member in members:
            key = ("motors", member.axis.name)
            motor = member.settings
            if old and not motor.cpr:
                why = "is required: until first enabled, firmware 0.5 gives its position only in counts"
                raise ConfigError(why, (*key, "cpr"))
            if getattr(motor, spare := "endpoints" if old else "cpr"):
                raise ConfigError(f"has no meaning for firmware {self.firmware}", (*key, spare))
            try:
                endpoints.append(read_endpoints(rig.folder / motor.endpoints) if motor.endpoints else None)
            except InputError as error:
                raise ConfigError(str(error), (*key, "endpoints")) from None
        return OdriveGroup(
            self.bus.build(rig.folder, fd=False), members, codec.OLD if old else codec.NEW, endpoints
        )

    @classmethod
    def starter(cls, name: str, joints: list[str]) -> tuple[float, str]:
        remarks = (
            "  firmware: 0.6\n"
            "  # To arm a drive's watchdog, armd needs the flat_endpoints.json of its firmware. Give each\n"
            "  # motor `endpoints: FILE`. Until then it refuses to enable, unless you accept the risk:\n"
            "  # accept_risks: [no_watchdog]"
        )
        rate = min(advised_rate(380e-6 * len(joints) + 190e-6), 400)
        return rate, cls.starter_section(name, joints, "", remarks)


class OdriveGroup(CanGroup):
    family = "ODrive"

    def __init__(
        self, bus: CanBus, members: list[Member], firmware: Firmware, endpoints: list[Endpoints | None]
    ) -> None:
        super().__init__(bus, members, frames_a_motor=4)
        self._firmware = firmware
        self._endpoints = endpoints
        self._old = firmware is codec.OLD
        self._nodes = [member.id for member in members]
        self._by_node = {node: k for k, node in enumerate(self._nodes)}
        slow = (Message.SUPPLY,) if self._old else (Message.SUPPLY, Message.TEMPERATURES)
        self._slow = itertools.cycle([request(node, message) for message in slow for node in self._nodes])
        # Firmware 0.5 sends zeros for its estimates until it has first been in closed loop.
        self._counting = [self._old] * len(members)
        self._miscounted: set[int] = set()
        self._pending = [0] * len(members)  # estimates requested and not yet received
        self._energised = False

    def cycle_time(self) -> float:
        count = len(self.members)
        one = self.bus.seconds
        unasked = one([], [8] * count) * _CYCLIC_RATE * self.period
        return one([8, 0] * count + [0], [8] * (count + 1)) + unasked

    def _to_all(self, message: Message, *values: Any) -> list[Frame]:
        return [self._firmware.encode(node, message, *values) for node in self._nodes]

    def _get(self, k: int, message: Message, *before: Frame) -> tuple[Any, ...] | None:
        node = self._nodes[k]
        answer = self.ask([*before, request(node, message)], lambda can_id, _: can_id == node << 5 | message)
        return answer and self._firmware.decode(message, answer[1])

    def probe(self, k: int) -> str | None:
        node = self._nodes[k]
        encode = self._firmware.encode
        if not (supply := self._get(k, Message.SUPPLY)):
            return None
        self.voltage[k] = supply[0]
        self.fault[k] = 0
        self._miscounted.discard(k)
        self.bus.send([encode(node, Message.SET_TORQUE, 0.0), encode(node, Message.CLEAR_ERRORS)])
        return self._probe_old(k) if self._old else self._probe_new(k)

    def _probe_old(self, k: int) -> str:
        node = self._nodes[k]
        question = [request(node, Message.VERSION), request(node, Message.COUNT)]
        answer = self.ask(question, lambda can_id, _: can_id in (node << 5, node << 5 | Message.COUNT))
        if not answer or answer[0] == node << 5:
            raise DriverError("it does not answer as firmware 0.5 does. Check `firmware`.")
        self._counting[k] = True
        self.take(*answer)
        if estimates := self._get(k, Message.ESTIMATES):
            self._take_estimates(k, *estimates)
        if k in self._miscounted:
            raise DriverError(_CPR_MESSAGE)
        return "firmware 0.5"

    def _probe_new(self, k: int) -> str:
        if not (version := self._get(k, Message.VERSION)):
            raise DriverError("it gives no version, as firmware 0.6 would. Check `firmware`.")
        hardware = ".".join(map(str, version[1:4]))
        firmware = ".".join(map(str, version[4:7]))
        if endpoints := self._endpoints[k]:
            if (firmware, hardware) != endpoints[:2]:
                raise DriverError(
                    f"it has firmware {firmware} on hardware {hardware}, but its `endpoints` are for "
                    f"{endpoints.firmware} on {endpoints.hardware}. Get the file that matches."
                )
            if self._parameter(k, endpoints.torque_is_speed_limited, "?"):
                raise DriverError(
                    "its `enable_torque_mode_vel_limit` would cut the torque short. Turn it off."
                )
        return f"firmware {firmware} on hardware {hardware}"

    def _parameter(self, k: int, endpoint: int, kind: str, value: float | None = None) -> Any:
        """Write it if there is a value, and read it. Newer firmware answers both, with the same."""
        node = self._nodes[k]
        encode = self._firmware.encode
        number = endpoint.to_bytes(2, "little")
        question = [encode(node, Message.PARAMETER_REQUEST, codec.READ, endpoint, b"")]
        if value is not None:
            packed = struct.pack(f"<{kind}", value)
            question.insert(0, encode(node, Message.PARAMETER_REQUEST, codec.WRITE, endpoint, packed))
        answer = self.ask(
            question, lambda can_id, data: can_id == node << 5 | Message.PARAMETER and data[1:3] == number
        )
        if not answer:
            raise DriverError(f"it does not answer for its parameter {endpoint}")
        return struct.unpack_from(f"<{kind}", answer[1].ljust(8, b"\0"), 4)[0]

    def arm_watchdog(self, k: int) -> str | None:
        if self._old:
            return "firmware 0.5 cannot be asked about its watchdog over CAN (set `enable_watchdog` by USB)"
        if not (endpoints := self._endpoints[k]):
            return "its watchdog cannot be set without `endpoints`, the flat_endpoints.json of its firmware"
        timeout = self._parameter(k, endpoints.watchdog_timeout, "f", self.watchdog)
        on = self._parameter(k, endpoints.watchdog_on, "?", True)
        return (
            None
            if on and math.isclose(timeout, self.watchdog, rel_tol=1e-3)
            else "it did not keep its watchdog's settings"
        )

    def make_ready(self) -> None:
        self.bus.send(self._to_all(Message.SET_MODE, codec.TORQUE_CONTROL, codec.PASSTHROUGH))
        self.bus.send(self._to_all(Message.SET_TORQUE, 0.0) + self._to_all(Message.CLEAR_ERRORS))

    def energise(self) -> None:
        self._energised = True
        self.bus.send(self._to_all(Message.SET_STATE, codec.CLOSED_LOOP))

    def release(self) -> None:
        self._energised = False
        self.bus.send(self._to_all(Message.SET_STATE, codec.IDLE))

    def write(self) -> None:
        self._cycle(self.torque)

    def poll(self) -> None:
        """Only a setpoint is sure to feed the watchdog, which runs while the drive is idle too."""
        self._cycle([0.0] * len(self._nodes))

    def exchange(self, deadline_ns: int) -> None:
        """Also wait for an explicit answer, since positions that arrive unrequested would hide a slow
        adapter.
        """
        self.poll()
        if self.found:
            self._get(max(self.found), Message.ERRORS)
        if not all(self.heard):
            self.collect(deadline_ns)

    def _cycle(self, torques: Any) -> None:
        encode = self._firmware.encode
        frames = []
        for k, node in enumerate(self._nodes):
            if not math.isfinite(torque := torques[k]):
                raise DriverError(f"{self.members[k]}: its torque is not finite")
            frames.append(encode(node, Message.SET_TORQUE, torque))
            self.tau[k] = (
                torque if self.enabled[k] else 0.0
            )  # asking for it would take a third more of the bus
            if self._counting[k]:
                frames.append(request(node, Message.COUNT))
            if self._energised or not self._counting[k]:
                frames.append(request(node, Message.ESTIMATES))
                self._pending[k] = min(self._pending[k] + 1, 3)
        self.bus.send([*frames, next(self._slow)])

    def take(self, can_id: int, data: bytes) -> None:
        k = self._by_node.get(can_id >> 5)
        message = can_id & 0x1F
        if k is None or message not in self._firmware.layouts or message == Message.PARAMETER:
            return
        if k not in self.found and message != Message.HEARTBEAT:
            self.restarted = True
        if (values := self._firmware.decode(message, data)) is None:
            self.bus.counters.bad += 1
        elif message == Message.ESTIMATES:
            # An unrequested estimate that arrives after the answer is newer by an unknown time, so it is
            # ignored.
            if self._pending[k] or self.heard[k] != 1:
                self._take_estimates(k, *values)
            self._pending[k] = max(self._pending[k] - 1, 0)
        elif message == Message.COUNT and self._counting[k]:
            self.q[k] = values[0] * math.tau / self.members[k].settings.cpr
            self.heard[k] = POSITION_ONLY
        elif message == Message.HEARTBEAT:
            errors = values[0] if self._energised else values[0] & ~self._firmware.watchdog_error
            self.fault[k] = _WRONG_CPR if k in self._miscounted else errors
            self.enabled[k] = values[1] == codec.CLOSED_LOOP
        elif message == Message.SUPPLY:
            self.voltage[k] = values[0]
        elif message == Message.TEMPERATURES:
            self.temperature[k] = max(values, default=math.nan)

    def _take_estimates(self, k: int, turns: float, speed: float) -> None:
        q, dq = turns * math.tau, speed * math.tau
        if self._old and not (turns or speed):
            self._counting[k] = True
        elif self._counting[k] and abs(q - self.q[k]) > 0.1 + abs(dq) * 0.05:
            self._miscounted.add(k)
            self.fault[k] = _WRONG_CPR
        else:
            self.q[k] = q
            self.dq[k] = dq
            self.heard[k] = 1
            self._counting[k] = False

    def explain(self, code: int) -> str:
        return _CPR_MESSAGE if code == _WRONG_CPR else self._firmware.explain(code)

    def notes(self) -> list[str]:
        if all(self._endpoints):
            return []
        return ["turn `enable_torque_mode_vel_limit` off on each ODrive: only `endpoints` lets armd check it"]

    def emulate(self, shafts: list[Shaft]) -> Device:
        return OdriveDevice(shafts, self._firmware, self._endpoints)
