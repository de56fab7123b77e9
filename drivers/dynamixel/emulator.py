"""Emulated X-series servos. They start with factory settings, except for their ids and baud rate.

Only current mode moves the shaft; with torque on in any other mode it stands still.
"""

import math
import struct

from ..emulation.device import Device, Shaft
from . import codec, table
from .codec import Instruction, Refusal
from .table import Address

_SIZE = 256
_INDIRECT_SLOTS = 20
_WRITABLE = frozenset(
    [*range(7, 14), *range(20, 64), 64, 65, 68, *range(76, 120), *range(168, 168 + 2 * _INDIRECT_SLOTS)]
)
_GOALS = range(100, 120)
_MODES = (0, 1, 3, 4, 5, 16)
_ANSWERED_FROM: dict[int, int] = {Instruction.PING: 0, Instruction.READ: 1}  # this Status Return Level
_SHORT = struct.Struct("<h")
_LONG = struct.Struct("<i")


class _Refused(Exception):
    pass


class EmulatedServo:
    def __init__(self, shaft: Shaft, baud: int) -> None:
        settings = shaft.member.settings
        self.shaft = shaft
        self.model = table.MODELS[settings.model]
        self.torque_a_count = settings.newton_metres_an_amp() * self.model.amps_a_count
        self.registers = registers = bytearray(_SIZE)
        self.lost_counts = 0
        self.heard_at = 0.0
        _SHORT.pack_into(registers, Address.MODEL, self.model.number)
        _SHORT.pack_into(registers, Address.CURRENT_LIMIT, self.model.current_limit)
        registers[Address.FIRMWARE], registers[Address.ID] = 53 if self.model.small else 48, shaft.member.id
        registers[Address.BAUD], registers[Address.RETURN_DELAY] = table.BAUDS.index(baud), 250
        registers[Address.OPERATING_MODE], registers[Address.SECOND_ID] = table.POSITION_MODE, 255
        registers[Address.TEMPERATURE_LIMIT], registers[Address.SHUTDOWN] = 80, 0x34

    def _short(self, address: int) -> int:
        return _SHORT.unpack_from(self.registers, address)[0]

    @property
    def _block(self) -> int:
        return self.model.block_address(self.registers[Address.FIRMWARE])

    def restart(self) -> None:
        registers = self.registers
        registers[Address.TORQUE_ENABLE :] = bytes(_SIZE - Address.TORQUE_ENABLE)
        registers[Address.TORQUE_ENABLE] = registers[Address.STARTUP] & table.ON_AT_START
        registers[Address.RETURN_LEVEL] = 2
        for slot in range(_INDIRECT_SLOTS):
            _SHORT.pack_into(registers, Address.INDIRECT_ADDRESS + 2 * slot, self._block + slot)
        self._reset_goal()
        self._forget_turns()
        self._drive()

    def _reset_goal(self) -> None:
        _SHORT.pack_into(self.registers, Address.GOAL_CURRENT, self._short(Address.CURRENT_LIMIT))

    def _counts(self) -> int:
        return round(self.shaft.q / table.RADIANS_PER_COUNT)

    def _forget_turns(self) -> None:
        self.lost_counts = self._counts() - self._counts() % table.COUNTS_PER_TURN

    def _resolve(self, address: int) -> int:
        slot = address - self._block
        return self._short(Address.INDIRECT_ADDRESS + 2 * slot) if 0 <= slot < _INDIRECT_SLOTS else address

    def read(self, address: int, length: int) -> bytes:
        if address + length > _SIZE:
            raise _Refused(Refusal.ACCESS)
        self._drive()
        shaft = self.shaft
        registers = self.registers
        position = self._counts() - self.lost_counts + _LONG.unpack_from(registers, Address.HOMING_OFFSET)[0]
        current = round(shaft.tau / self.torque_a_count)
        speed = math.trunc(shaft.dq / table.SPEED_PER_COUNT)
        struct.pack_into("<hiI", registers, Address.CURRENT, current, speed, position % 2**32)
        volts = round(self.model.volts / table.VOLTS_PER_COUNT)
        heat = min(max(round(shaft.temperature), 0), 255)
        struct.pack_into("<HB", registers, Address.VOLTAGE, volts, heat)
        if address + length <= self._block:
            return bytes(registers[address : address + length])
        pointers = struct.unpack_from(f"<{_INDIRECT_SLOTS}H", registers, Address.INDIRECT_ADDRESS)
        places = [*range(self._block), *pointers, *range(self._block + _INDIRECT_SLOTS, _SIZE)]
        return bytes(registers[place % _SIZE] for place in places[address : address + length])

    def write(self, address: int, data: bytes) -> None:
        registers = self.registers
        places = [self._resolve(address + k) for k in range(len(data))]
        locked = registers[Address.TORQUE_ENABLE]
        if any(p not in _WRITABLE or (locked and not Address.TORQUE_ENABLE <= p < 168) for p in places):
            raise _Refused(Refusal.ACCESS)
        sets_goal = any(place in _GOALS for place in places)
        if sets_goal and registers[Address.WATCHDOG] == table.WATCHDOG_EXPIRED:
            raise _Refused(Refusal.RANGE)
        before = bytes(registers)
        for place, byte in zip(places, data, strict=True):
            registers[place] = byte
        if refusal := self._refusal(before, places):
            registers[:] = before
            raise _Refused(refusal)
        if registers[Address.OPERATING_MODE] != before[Address.OPERATING_MODE]:
            self._reset_goal()
            if registers[Address.OPERATING_MODE] == table.POSITION_MODE:
                self._forget_turns()
        if sets_goal and registers[Address.DRIVE_MODE] & table.ON_BY_GOAL:
            registers[Address.TORQUE_ENABLE] = 1
        self._drive()

    def _refusal(self, before: bytes, places: list[int]) -> Refusal | None:
        registers = self.registers
        limit = self._short(Address.CURRENT_LIMIT)
        if Address.GOAL_CURRENT in places and abs(self._short(Address.GOAL_CURRENT)) > limit:
            return Refusal.LIMIT
        if Address.WATCHDOG in places:
            if registers[Address.FIRMWARE] < table.WATCHDOG_FIRMWARE:
                return Refusal.ACCESS
            maximum = 0 if before[Address.WATCHDOG] == table.WATCHDOG_EXPIRED else table.WATCHDOG_MOST
            if registers[Address.WATCHDOG] > maximum:
                return Refusal.RANGE
        sane = registers[Address.OPERATING_MODE] in _MODES and 0 <= limit <= self.model.current_limit
        return None if sane and registers[Address.TORQUE_ENABLE] <= 1 else Refusal.RANGE

    def run(self, now: float) -> None:
        registers = self.registers
        timeout = registers[Address.WATCHDOG] * table.WATCHDOG_PER_COUNT
        if self.shaft.on and 0 < timeout < now - self.heard_at:
            registers[Address.WATCHDOG] = table.WATCHDOG_EXPIRED
        self._drive()

    def _drive(self) -> None:
        registers = self.registers
        shaft = self.shaft
        if shaft.temperature > registers[Address.TEMPERATURE_LIMIT]:
            registers[Address.HARDWARE_ERROR] |= table.HOT
        if registers[Address.HARDWARE_ERROR] & registers[Address.SHUTDOWN]:
            registers[Address.TORQUE_ENABLE] = 0
        # ROBOTIS says only that an expired watchdog "stops" a servo. Going limp is the worse case.
        shaft.on = (
            bool(registers[Address.TORQUE_ENABLE]) and registers[Address.WATCHDOG] <= table.WATCHDOG_MOST
        )
        shaft.braked = shaft.on and registers[Address.OPERATING_MODE] != table.CURRENT_MODE
        shaft.torque = self._short(Address.GOAL_CURRENT) * self.torque_a_count

    def error_byte(self, refusal: int = 0) -> int:
        return refusal | (codec.ALERT if self.registers[Address.HARDWARE_ERROR] else 0)


class DynamixelDevice(Device):
    def __init__(self, shafts: list[Shaft], baud: int) -> None:
        super().__init__(shafts)
        codec.prepare()
        self.servos = [EmulatedServo(shaft, baud) for shaft in shafts]
        self._decoder = codec.Decoder()

    def power_up(self, k: int) -> None:
        self.servos[k].restart()

    def run(self) -> None:
        for servo in self.servos:
            servo.run(self.now)

    def hear(self, packet: bytes) -> None:
        for target, instruction, parameters in self._decoder.feed(packet):
            live = {s.registers[Address.ID]: k for k, s in enumerate(self.servos) if s.shaft.powered}
            for k in live.values():
                self.servos[k].heard_at = self.now
            if target in live:
                self._answer(live[target], instruction, parameters)
            elif target == codec.BROADCAST:
                self._broadcast(live, instruction, parameters)

    def _answer(self, k: int, instruction: int, parameters: bytes, silent: bool = False) -> None:
        servo = self.servos[k]
        data = b""
        refusal = 0
        servo_id = servo.registers[Address.ID]
        level = servo.registers[Address.RETURN_LEVEL]
        try:
            if instruction == Instruction.PING:
                data = servo.read(Address.MODEL, 2) + servo.read(Address.FIRMWARE, 1)
            elif instruction == Instruction.READ and len(parameters) == 4:
                data = servo.read(*struct.unpack("<HH", parameters))
            elif instruction == Instruction.WRITE and len(parameters) > 2:
                servo.write(int.from_bytes(parameters[:2], "little"), parameters[2:])
            elif instruction == Instruction.REBOOT:
                servo.restart()
            else:
                known = instruction in (Instruction.READ, Instruction.WRITE)
                refusal = Refusal.LENGTH if known else Refusal.INSTRUCTION
        except _Refused as error:
            refusal = error.args[0]
        if not silent and level >= _ANSWERED_FROM.get(instruction, 2):
            self.say(k, codec.status(servo_id, servo.error_byte(refusal), data))

    def _broadcast(self, live: dict[int, int], instruction: int, parameters: bytes) -> None:
        span = parameters[:4]
        rest = parameters[4:]
        if instruction in (Instruction.PING, Instruction.WRITE, Instruction.REBOOT):
            for _, k in sorted(live.items()):
                self._answer(k, instruction, parameters, silent=instruction != Instruction.PING)
        elif instruction == Instruction.SYNC_WRITE and rest:
            step = 1 + int.from_bytes(span[2:], "little")
            for at in range(0, len(rest) - step + 1, step):
                if rest[at] in live:
                    self._answer(live[rest[at]], Instruction.WRITE, span[:2] + rest[at + 1 : at + step], True)
        elif instruction in (Instruction.SYNC_READ, Instruction.FAST_SYNC_READ):
            # Each waits for the one before it, so a missing servo silences the rest.
            answering = rest[: next((at for at, servo in enumerate(rest) if servo not in live), len(rest))]
            if instruction == Instruction.SYNC_READ:
                for servo in answering:
                    self._answer(live[servo], Instruction.READ, span)
            elif answering:
                self._answer_as_one([self.servos[live[servo]] for servo in answering], span, len(rest))

    def _answer_as_one(self, servos: list[EmulatedServo], span: bytes, expected: int) -> None:
        address, length = struct.unpack("<HH", span)
        if address + length <= _SIZE and expected <= 253:
            answers = [(s.registers[Address.ID], s.error_byte(), s.read(address, length)) for s in servos]
            self.say(None, codec.fast_status(answers, expected))
