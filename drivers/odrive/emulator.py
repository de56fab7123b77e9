"""Emulated ODrives, in torque control. They start in position mode, with the watchdog off."""

import math
import struct
from dataclasses import dataclass, field
from typing import Any

from ..can import REMOTE, Frame
from ..emulation.device import Device, Shaft
from . import codec
from .codec import Firmware, Message
from .endpoints import Endpoints

_TRIP = 120.0  # °C
_MAX_TORQUE = 1000.0  # N·m. It stands for the current limit.
_CYCLIC = {Message.HEARTBEAT: 0.1, Message.ESTIMATES: 0.01}  # seconds
_UNNUMBERED = Endpoints("0.6.10", "4.4.58", -1, -2, -3)
_SPEED_LIMIT = 2.0  # rev/s, as shipped
_SPEED_GAIN = 1 / 6  # N·m·s/rev, as shipped
_TORQUE_CONSTANT = 0.04  # N·m/A, as shipped


@dataclass
class _Axis:
    endpoints: Endpoints
    stored: dict[int, bytes] = field(default_factory=dict)  # the parameters, as a power-up leaves them
    parameters: dict[int, bytes] = field(default_factory=dict)
    errors: int = 0
    mode: int = codec.POSITION_CONTROL
    torque: float = 0.0
    estimating: bool = False
    lost: float = 0.0  # whole turns
    fed: float = 0.0
    due: dict[Message, float] = field(default_factory=dict)

    def parameter(self, endpoint: int, kind: str) -> Any:
        return struct.unpack_from(f"<{kind}", self.parameters.get(endpoint, bytes(4)))[0]


class OdriveDevice(Device):
    def __init__(self, shafts: list[Shaft], firmware: Firmware, endpoints: list[Endpoints | None]) -> None:
        super().__init__(shafts)
        self.axes = [_Axis(own or _UNNUMBERED) for own in endpoints]
        self._firmware = firmware
        self._old = firmware is codec.OLD
        self._by_node = {shaft.member.id: k for k, shaft in enumerate(shafts)}

    def power_up(self, k: int) -> None:
        shaft = self.shafts[k]
        before = self.axes[k]
        self.axes[k] = axis = _Axis(
            before.endpoints, before.stored, dict(before.stored), estimating=not self._old
        )
        axis.lost = math.tau * round(shaft.q / math.tau) if shaft.member.settings.single_turn else 0.0
        shaft.on = False
        shaft.torque = 0.0
        shaft.limit = shaft.member.rating.torque

    def hear(self, packet: Frame) -> None:
        can_id, data = packet
        k = self._by_node.get((can_id & ~REMOTE) >> 5)
        message = can_id & 0x1F
        if k is None:
            return
        if self._old or message == Message.SET_TORQUE:
            self.axes[k].fed = self.now
        layout = self._firmware.layouts.get(message)  # pyright: ignore[reportArgumentType]
        if layout is None or ((can_id & REMOTE or not data) and self._answer(k, Message(message))):
            return
        if (
            not can_id & REMOTE
            and (values := self._firmware.decode(message, data.ljust(8, b"\0")[: layout.size])) is not None
        ):
            self._obey(k, message, values)

    def _obey(self, k: int, message: int, values: tuple[Any, ...]) -> None:
        axis = self.axes[k]
        shaft = self.shafts[k]
        match message:
            case Message.SET_TORQUE:
                axis.torque = min(max(values[0], -_MAX_TORQUE), _MAX_TORQUE)
            case Message.SET_MODE:
                axis.mode = values[0]
            case Message.SET_STATE:
                shaft.on = values[0] == codec.CLOSED_LOOP and not axis.errors
                axis.estimating |= shaft.on
            case Message.CLEAR_ERRORS:
                axis.errors = 0
            case Message.ESTOP:
                axis.errors |= 0x4000 if self._old else 0x2000000
            case Message.PARAMETER_REQUEST if values[0] == codec.WRITE:
                axis.parameters[values[1]] = values[2]
            case Message.PARAMETER_REQUEST:
                value = axis.parameters.get(values[1], b"")
                self.say(k, self._firmware.encode(shaft.member.id, Message.PARAMETER, values[1], value))

    def _answer(self, k: int, message: Message) -> bool:
        axis = self.axes[k]
        shaft = self.shafts[k]
        turns = (shaft.q - axis.lost) / math.tau
        match message:
            case Message.ESTIMATES:
                values = (turns, shaft.dq / math.tau) if axis.estimating else (0.0, 0.0)
            case Message.COUNT:
                count = math.floor(turns * shaft.member.settings.cpr)
                cpr = shaft.member.settings.cpr
                values = (count + 2**31) % 2**32 - 2**31, count % cpr
            case Message.HEARTBEAT:
                values = axis.errors, codec.CLOSED_LOOP if shaft.on else codec.IDLE, 0, 0, 0
            case Message.VERSION:
                digits = f"{axis.endpoints.hardware}.{axis.endpoints.firmware}".split(".")
                values = 2, *([int(d) % 256 if d.isdecimal() else 0 for d in digits] + [0] * 6)[:6], 0
            case Message.ERRORS:
                values = (0,) if self._old else (axis.errors, axis.errors)
            case Message.SUPPLY:
                values = shaft.voltage, shaft.tau * shaft.dq / shaft.voltage
            case Message.TEMPERATURES:
                values = shaft.temperature, shaft.temperature
            case Message.TORQUES:
                values = axis.torque, shaft.tau
            case Message.CURRENT:
                values = axis.torque / _TORQUE_CONSTANT, shaft.tau / _TORQUE_CONSTANT
            case _:
                return False
        self.say(k, self._firmware.encode(shaft.member.id, message, *values))
        return True

    def run(self) -> None:
        for k, (axis, shaft) in enumerate(zip(self.axes, self.shafts, strict=True)):
            numbers = axis.endpoints
            if axis.parameter(numbers.watchdog_on, "?") and self.now - axis.fed > axis.parameter(
                numbers.watchdog_timeout, "f"
            ):
                axis.errors |= self._firmware.watchdog_error
            if shaft.temperature >= _TRIP:
                axis.errors |= 0x40000 if self._old else 0x2000
            shaft.on &= not axis.errors
            shaft.torque = axis.torque if axis.mode == codec.TORQUE_CONTROL else 0.0
            if axis.parameter(numbers.torque_is_speed_limited, "?"):
                low, high = (
                    (limit - shaft.dq / math.tau) * _SPEED_GAIN for limit in (-_SPEED_LIMIT, _SPEED_LIMIT)
                )
                shaft.torque = max(low, min(shaft.torque, high))
            for message, period in _CYCLIC.items():
                if self.now >= axis.due.get(message, 0.0):
                    axis.due[message] = self.now + period
                    self._answer(k, message)
