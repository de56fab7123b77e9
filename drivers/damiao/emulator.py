"""Emulated Damiao motors: quantisation, a watchdog off by default, volatile registers, and lost turns."""

import math
from dataclasses import dataclass, field

from ..can import Frame
from ..emulation.device import Device, Shaft
from . import codec
from .codec import Ranges, Register

_TRIP = 120.0  # °C
_FIRMWARE = int.from_bytes(b"5017", "little")
_RANGES = Register.POSITION_RANGE, Register.VELOCITY_RANGE, Register.TORQUE_RANGE


@dataclass
class _Motor:
    stored: dict[int, float]  # the registers, as a power-up leaves them
    registers: dict[int, float] = field(default_factory=dict)
    fault: int = 0
    zero: float = 0.0
    lost: float = 0.0  # whole turns
    fed: float = 0.0

    @property
    def ranges(self) -> Ranges:
        return Ranges(*(self.registers[register] for register in _RANGES))


class DamiaoDevice(Device):
    def __init__(self, shafts: list[Shaft]) -> None:
        super().__init__(shafts)
        self.motors = [_Motor(_shipped(shaft)) for shaft in shafts]
        self._by_id = {shaft.member.id: k for k, shaft in enumerate(shafts)}

    def power_up(self, k: int) -> None:
        motor = self.motors[k]
        shaft = self.shafts[k]
        motor.registers = dict(motor.stored)
        motor.fault = 0
        motor.lost = math.tau * round((shaft.q - motor.zero) / math.tau)
        shaft.on = False
        shaft.limit = motor.ranges.torque
        shaft.velocity = shaft.kp = shaft.kd = shaft.torque = 0.0

    def hear(self, packet: Frame) -> None:
        can_id, data = packet
        if can_id == codec.REGISTER_ID and len(data) >= 4:
            motor, operation, register, value = codec.decode_register(data[:8].ljust(8, b"\0"))
            if motor in self._by_id:
                self._serve(self._by_id[motor], operation, register, value)
        elif len(data) == 8 and can_id in self._by_id:
            self._obey(self._by_id[can_id], data)

    def _obey(self, k: int, data: bytes) -> None:
        motor = self.motors[k]
        shaft = self.shafts[k]
        motor.fed = self.now
        if data == codec.ENABLE:
            shaft.on = not motor.fault
        elif data == codec.DISABLE:
            shaft.on = False
        elif data == codec.CLEAR_FAULT:
            motor.fault = 0
        elif data == codec.SET_ZERO:
            motor.zero = shaft.q
            motor.lost = 0.0
        elif motor.registers[Register.MODE] == codec.MIT_MODE:
            position, shaft.velocity, shaft.kp, shaft.kd, shaft.torque = codec.decode_command(
                motor.ranges, data
            )
            shaft.position = position + motor.zero + motor.lost
        self._report(k)

    def _serve(self, k: int, operation: int, register: int, value: float) -> None:
        motor = self.motors[k]
        shaft = self.shafts[k]
        if operation == codec.REPORT:
            return self._report(k)
        if operation == codec.STORE and not shaft.on:
            motor.stored = dict(motor.registers)
        elif operation == codec.WRITE and math.isfinite(value) and (value > 0 or register not in _RANGES):
            motor.registers[register] = value
        elif operation != codec.READ:
            return None
        motor.registers[Register.OUTPUT_POSITION] = shaft.q - motor.zero - motor.lost
        value = 0 if operation == codec.STORE else motor.registers.get(register, 0)
        return self._say(k, codec.encode_register(shaft.member.id, operation, register, value))

    def _report(self, k: int) -> None:
        motor = self.motors[k]
        shaft = self.shafts[k]
        ranges = self.motors[k].ranges
        state = math.remainder(shaft.q - motor.zero - motor.lost, 2 * ranges.position), shaft.dq, shaft.tau
        status = motor.fault or int(shaft.on)
        self._say(k, codec.encode_feedback(ranges, shaft.member.id, status, state, shaft.temperature))

    def _say(self, k: int, data: bytes) -> None:
        self.say(k, (int(self.motors[k].registers[Register.FEEDBACK_ID]) & 0x7FF, data))

    def run(self) -> None:
        for motor, shaft in zip(self.motors, self.shafts, strict=True):
            if shaft.temperature >= _TRIP:
                motor.fault = codec.WINDING_HOT
                shaft.on = False
            elif (
                shaft.on
                and 0 < motor.registers[Register.TIMEOUT] * codec.TIMEOUT_COUNT < self.now - motor.fed
            ):
                motor.fault = codec.LOST
                shaft.on = False


def _shipped(shaft: Shaft) -> dict[int, float]:
    return {
        Register.ID: shaft.member.id,
        Register.FEEDBACK_ID: shaft.member.id + 0x10,
        Register.TIMEOUT: 0,
        Register.MODE: codec.MIT_MODE,
        Register.FIRMWARE: _FIRMWARE,
        Register.BITRATE: 4,
        **dict(zip(_RANGES, shaft.member.settings.ranges(), strict=True)),
    }
