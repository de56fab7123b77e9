"""Talking to one servo at a time, outside the cycle: finding it, checking it and setting it up."""

import math
import time
from time import monotonic_ns

from ...core.errors import DriverError
from ..motors import Member
from ..motors.probe import ANSWER_TIMEOUT_NS
from ..serial_bus import SerialBus
from . import codec, table
from .codec import Instruction, Refusal
from .table import Address

_TRIES = 3
_REBOOT_TIME = 2.0
_WIZARD = "with DYNAMIXEL Wizard"


def format_errors(bits: int) -> str:
    return (
        ", ".join(message for bit, message in table.HARDWARE_ERRORS.items() if bits & bit)
        or f"error {bits:#x}"
    )


class Dynamixel:
    def __init__(self, bus: SerialBus, member: Member) -> None:
        self.id = member.id
        self.name = member.settings.model
        self.model = table.MODELS[member.settings.model]
        self.torque_a_count = member.settings.newton_metres_an_amp() * self.model.amps_a_count
        self.firmware = 0
        self.current_limit = self.model.current_limit
        self._bus = bus
        self._member = member

    def _ask(self, packet: bytes, length: int, tries: int = _TRIES) -> bytes | None:
        """Send a packet, and return its answer's data, or None. Late feedback is told apart by its length."""
        for _ in range(tries):
            decoder = codec.Decoder()
            deadline = monotonic_ns() + ANSWER_TIMEOUT_NS
            self._bus.send(packet)
            while not decoder.bad and monotonic_ns() < deadline:
                for servo, instruction, answer in decoder.feed(self._bus.receive(deadline)):
                    if (servo, instruction) != (self.id, Instruction.STATUS) or not answer:
                        continue
                    self._bus.counters.received += 1
                    if (error := answer[0] & ~codec.ALERT) not in (0, Refusal.CRC):
                        kind = Refusal(error).name.lower() if error <= max(Refusal) else error
                        raise DriverError(f"it refused an instruction ({kind} error)")
                    if not error and len(answer) == 1 + length:
                        return answer[1:]
            self._bus.counters.bad += decoder.bad
        return None

    def _require_answer(self, packet: bytes, length: int) -> bytes:
        if (answer := self._ask(packet, length)) is None:
            raise DriverError("it stopped answering. Check its cable, and that no other servo has its id.")
        return answer

    def read(self, address: int, length: int) -> bytes:
        return self._require_answer(codec.read(self.id, address, length), length)

    def set(self, address: Address, value: int | bytes) -> None:
        """Write, and read back."""
        data = bytes([value]) if isinstance(value, int) else value
        self._require_answer(codec.write(self.id, address, data), 0)
        if self.read(address, len(data)) != data:
            raise DriverError(f"it did not keep what was written to its register {address:d}")

    def ping(self, tries: int = 2) -> int | None:
        """Its model number, or None if it does not answer."""
        if (answer := self._ask(codec.packet(self.id, Instruction.PING), 3, tries)) is None:
            return None
        self.firmware = answer[2]
        return int.from_bytes(answer[:2], "little")

    def require_model(self, number: int) -> None:
        if number in table.NO_CURRENT_MODE:
            raise DriverError(f"it is an {table.NO_CURRENT_MODE[number]}, which has no current mode.")
        if number != self.model.number:
            name = next((name for name, model in table.MODELS.items() if model.number == number), None)
            found = f"an {name}" if name else f"of the unknown model {number}"
            raise DriverError(f"it is {found}, not an {self.name}. Check its `model` and `id`.")

    def _registers(self) -> bytes:
        self._bus.send(codec.sync_write(Address.RETURN_LEVEL, {self.id: b"\x02"}))  # or it may not answer
        return self.read(0, Address.HARDWARE_ERROR + 1)

    def set_up(self) -> tuple[bytes, int]:
        """Release it and put it in current mode. Returns its registers, and the hardware errors it had."""
        registers = self._registers()
        if had := registers[Address.HARDWARE_ERROR]:
            self._reboot(registers)
            registers = self._registers()
        if registers[Address.TORQUE_ENABLE]:
            self.set(Address.TORQUE_ENABLE, 0)
        # The first two would energise it: at power-up, and at the writing of any goal.
        self._set_if_changed(registers, Address.STARTUP, registers[Address.STARTUP] & ~table.ON_AT_START)
        self._set_if_changed(registers, Address.DRIVE_MODE, registers[Address.DRIVE_MODE] & ~table.ON_BY_GOAL)
        self._set_if_changed(registers, Address.RETURN_DELAY, 0)
        self._set_if_changed(registers, Address.OPERATING_MODE, table.CURRENT_MODE)
        if self.firmware >= table.WATCHDOG_FIRMWARE:
            self.set(Address.WATCHDOG, 0)  # while it is expired, goals are refused
        self.set(Address.GOAL_CURRENT, bytes(2))  # a change of mode leaves it at the current limit
        self.set(Address.INDIRECT_ADDRESS, table.BLOCK_MAP)
        self.current_limit = int.from_bytes(registers[Address.CURRENT_LIMIT :][:2], "little")
        return registers, had

    def _set_if_changed(self, registers: bytes, address: Address, value: int) -> None:
        """EEPROM wears, so only a difference is written."""
        if registers[address] != value:
            self.set(address, value)

    def _reboot(self, registers: bytes) -> None:
        """Reboot the servo, which is the only way to clear a hardware error."""
        self._set_if_changed(registers, Address.STARTUP, registers[Address.STARTUP] & ~table.ON_AT_START)
        self._ask(codec.packet(self.id, Instruction.REBOOT), 0, tries=1)
        end = time.monotonic() + _REBOOT_TIME
        while self.ping(tries=1) is None and time.monotonic() < end:
            pass

    def require_fit(self, registers: bytes, ids: list[int]) -> None:
        """Raise `DriverError` for a lasting hardware error, or a setting that only the user should change."""
        if errors := registers[Address.HARDWARE_ERROR]:
            raise DriverError(f"even after a reboot it reports: {format_errors(errors)}.")
        if registers[Address.DRIVE_MODE] & (table.REVERSED | table.SLAVE):
            raise DriverError(f"its Drive Mode is Reverse or Slave. Clear that {_WIZARD}, and use `sign`.")
        if (second := registers[Address.SECOND_ID]) in ids and second != self.id:
            raise DriverError(f"it also obeys the id {second}. Set its Secondary ID to 255 {_WIZARD}.")
        axis = self._member.axis
        scale = abs(self._member.scale)
        needed = math.floor(min(axis.torque * scale, self._member.rating.torque) / self.torque_a_count)
        if self.current_limit < needed:
            max_torque = self.current_limit * self.torque_a_count / scale
            raise DriverError(
                f"its Current Limit of {self.current_limit} gives only {max_torque:.3g}. "
                f"Raise that to {needed} {_WIZARD}, or lower the limit in the configuration."
            )
