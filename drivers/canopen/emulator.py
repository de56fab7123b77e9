"""Emulated CiA 402 drives: an object dictionary, expedited SDOs, mappable PDOs and the state machine."""

import math
import struct
from collections.abc import Callable

from ..can import Frame
from ..emulation.device import Device, Shaft
from . import codec
from .codec import Entry, State

_TRIP = 120.0  # °C
_PDOS = 4
_NO_OBJECT = 0x06020000
_READ_ONLY = 0x06010002
_WRONG_LENGTH = 0x06070010
_UNSUPPORTED = 0x05040001
_NOT_NOW = 0x08000022
_NOT_MAPPABLE = 0x06040041
# In the statusword
_VOLTAGE_ON = 0x10
_REMOTE = 0x200
_FOLLOWING = 0x1000
_HOT = 0x4310


class _Drive:
    def __init__(
        self, shaft: Shaft, say: Callable[[Frame], None], overrides: dict[Entry, int | None]
    ) -> None:
        self.shaft = shaft
        self.say = say
        self.node = shaft.member.id
        self.state = State.SWITCH_ON_DISABLED
        self.nmt = codec.PRE_OPERATIONAL
        self.fed: float | None = None
        self.beat = 0.0
        self.last_controlword = 0
        self.pending: dict[Entry, int] = {}  # from RPDOs, until the SYNC
        self.lost = math.tau * round(shaft.q / math.tau) if shaft.member.settings.single_turn else 0.0
        fixed = _fixed(shaft)
        values = fixed | _writable(shaft) | overrides
        self.values = {entry: value for entry, value in values.items() if value is not None}
        self.entries = {entry[:2]: entry for entry in self.values}
        self.fixed = set(fixed)
        shaft.on = False
        shaft.torque = 0.0
        shaft.braked = shaft.member.rating.brake

    def measure(self) -> None:
        shaft = self.shaft
        motor = self.shaft.member.settings
        values = self.values
        per_radian = motor.counts_per_turn / math.tau
        for entry, value in ((codec.POSITION, shaft.q - self.lost), (codec.VELOCITY, shaft.dq)):
            values[entry] = (round(value * per_radian) + 2**31) % 2**32 - 2**31
        values[codec.TORQUE] = max(-0x8000, min(round(shaft.tau / motor.rated_torque * 1000), 0x7FFF))
        values[codec.STATUSWORD] = self.state | _VOLTAGE_ON | _REMOTE | (_FOLLOWING if shaft.on else 0)
        values[codec.MODE_DISPLAY], values[codec.VOLTAGE] = values[codec.MODE], round(shaft.voltage * 1000)

    def serve(self, command: int, at: int, sub: int, value: bytes, size: int | None) -> None:
        entry = self.entries.get((at, sub))
        answer = _UNSUPPORTED
        if entry is None:
            answer = _NO_OBJECT
        elif command == codec.READ:
            self.measure()
            answer = codec.sdo(codec.DATA, at, sub, struct.pack(f"<{entry.kind}", self.values[entry]), True)
        elif command == codec.WRITE and size is not None:
            number = codec.value_of(entry, value)
            if not (answer := _WRONG_LENGTH if size not in (0, entry.size) else self._refusal(entry, number)):
                self.values[entry] = number
                answer = codec.sdo(codec.WRITTEN, at, sub)
                self.fed = None if entry == codec.WATCHED_HEARTBEAT else self.fed
                self.act(entry == codec.CONTROLWORD)
        if isinstance(answer, int):
            answer = codec.sdo(codec.ABORT, at, sub, answer.to_bytes(4, "little"))
        self.say((codec.SDO_ANSWER + self.node, answer))

    def _refusal(self, entry: Entry, value: int) -> int:
        if entry in self.fixed:
            return _READ_ONLY
        if entry.at & 0xFF00 not in (
            codec.RPDO_SETTINGS + codec.MAPPING,
            codec.TPDO_SETTINGS + codec.MAPPING,
        ):
            return 0
        if not self.values[Entry(entry.at - codec.MAPPING, 1, "I")] & codec.PDO_OFF:
            return _NOT_NOW
        if entry.sub:
            return _NOT_NOW if self.values[Entry(entry.at, 0, "B")] else 0
        mapped = [self._mapped_at(entry.at, k + 1) for k in range(value)]
        fits = all(mapped) and sum(each.size for each in mapped if each) <= 8
        return 0 if fits else _NOT_MAPPABLE

    def _mapped_at(self, at: int, sub: int) -> Entry | None:
        word = self.values.get(Entry(at, sub, "I"), 0)
        entry = self.entries.get((word >> 16, word >> 8 & 0xFF))
        return entry if entry and entry.at >= 0x6000 and entry.mapping() == word else None

    def pdos(self, settings: int) -> list[tuple[int, bool, list[Entry]]]:
        """The enabled PDOs: each one's id, whether it waits for the SYNC, and its mapped entries."""
        found = []
        for at in range(settings, settings + _PDOS) if self.nmt == codec.OPERATIONAL else ():
            if not (can_id := self.values[Entry(at, 1, "I")]) & codec.PDO_OFF:
                count = self.values[Entry(at + codec.MAPPING, 0, "B")]
                mapped = [self._mapped_at(at + codec.MAPPING, k + 1) for k in range(count)]
                found.append(
                    (can_id & 0x7FF, self.values[Entry(at, 2, "B")] <= 240, [e for e in mapped if e])
                )
        return found

    def receive(self, can_id: int, data: bytes) -> None:
        for own, waits, entries in self.pdos(codec.RPDO_SETTINGS):
            if own == can_id and len(data) >= struct.calcsize(layout := _layout(entries)):
                self.pending |= zip(entries, struct.unpack_from(layout, data), strict=True)
                if not waits:
                    self._apply()

    def _apply(self) -> None:
        pending = self.pending
        self.pending = {}
        self.values |= pending
        self.act(codec.CONTROLWORD in pending)

    def sync(self) -> None:
        self._apply()
        self.measure()
        for can_id, waits, entries in self.pdos(codec.TPDO_SETTINGS):
            if waits:
                self.say((can_id, struct.pack(_layout(entries), *(self.values[entry] for entry in entries))))

    def act(self, commanded: bool = False) -> None:
        values = self.values
        shaft = self.shaft
        if commanded:
            self.state = self._next_state(values[codec.CONTROLWORD])
            self.last_controlword = values[codec.CONTROLWORD]
        step = shaft.member.settings.rated_torque / 1000
        shaft.on = self.state == State.OPERATION_ENABLED
        shaft.limit = values[codec.MAX_TORQUE] * step
        thousandths = values[codec.TARGET_TORQUE] + values.get(codec.TORQUE_OFFSET, 0)
        shaft.torque = thousandths * step if values[codec.MODE] == codec.CYCLIC_TORQUE else 0.0
        shaft.braked = shaft.member.rating.brake and bool(values[codec.OUTPUTS] & codec.SET_BRAKE)

    def _next_state(self, word: int) -> State:
        if self.state == State.FAULT:
            rose = word & ~self.last_controlword & codec.FAULT_RESET
            return State.SWITCH_ON_DISABLED if rose else State.FAULT
        if word & codec.SHUT_DOWN != codec.SHUT_DOWN:  # power off, or a quick stop, which here takes no time
            return State.SWITCH_ON_DISABLED
        if not word & 1:
            return State.READY
        if self.state == State.SWITCH_ON_DISABLED:
            return self.state
        return State.OPERATION_ENABLED if word & 8 else State.SWITCHED_ON

    def trip(self, code: int, state: State | None) -> None:
        """Report an error, and go to `state` unless that is None."""
        self.values[codec.ERROR_CODE] = code
        self.say((codec.EMERGENCY + self.node, struct.pack("<HB5x", code, 0x09 if code == _HOT else 0x11)))
        if state is not None and self.state != State.FAULT:
            self.state = state
            if self.shaft.member.rating.brake:
                self.values[codec.OUTPUTS] |= codec.SET_BRAKE
            self.act()


class CanopenDevice(Device):
    def __init__(self, shafts: list[Shaft]) -> None:
        super().__init__(shafts)
        self.drives: dict[int, _Drive] = {}
        self.overrides: list[dict[Entry, int | None]] = [{} for _ in shafts]  # from the next power-up on

    def power_up(self, k: int) -> None:
        self.drives[k] = drive = _Drive(self.shafts[k], lambda frame: self.say(k, frame), self.overrides[k])
        drive.say((codec.HEARTBEAT + drive.node, bytes([codec.BOOTED])))

    def hear(self, packet: Frame) -> None:
        can_id, data = packet
        for k, drive in self.drives.items():
            if can_id == codec.NMT and len(data) == 2 and data[1] in (0, drive.node):
                states = {
                    codec.START: codec.OPERATIONAL,
                    codec.STOP: codec.STOPPED,
                    codec.PRE_OPERATE: codec.PRE_OPERATIONAL,
                }
                drive.nmt = states.get(data[0], drive.nmt)
                if data[0] in (codec.RESET, codec.RESET_COMMUNICATION):
                    self.power_up(k)
            elif can_id == codec.SYNC:
                drive.sync()
            elif can_id == codec.SDO_REQUEST + drive.node:
                if (
                    drive.nmt != codec.STOPPED
                    and (request := codec.decode_sdo(data))
                    and request[0] != codec.ABORT
                ):
                    size = {2: 0, 3: 4 - (data[0] >> 2 & 3)}.get(
                        data[0] & 3
                    )  # 0 if not given; None if segmented
                    drive.serve(*request, size)
            elif can_id == codec.HEARTBEAT + (drive.values.get(codec.WATCHED_HEARTBEAT, 0) >> 16):
                drive.fed = self.now
            elif can_id & 0x7F == drive.node:
                drive.receive(can_id, data)

    def run(self) -> None:
        for drive in self.drives.values():
            values = drive.values
            timeout = (values.get(codec.WATCHED_HEARTBEAT, 0) & 0xFFFF) / 1000
            if drive.fed is not None and 0 < timeout < self.now - drive.fed:
                reactions = {0: None, 1: State.FAULT}
                drive.fed = None
                drive.nmt = codec.PRE_OPERATIONAL
                drive.trip(
                    codec.HEARTBEAT_LOST,
                    reactions.get(values.get(codec.ON_LOST_CONNECTION, 0), State.SWITCH_ON_DISABLED),
                )
            if drive.shaft.temperature >= _TRIP and drive.state != State.FAULT:
                drive.trip(_HOT, State.FAULT)
            if 0 < values[codec.OWN_HEARTBEAT] / 1000 <= self.now - drive.beat:
                drive.beat = self.now
                drive.say((codec.HEARTBEAT + drive.node, bytes([drive.nmt])))


def _layout(entries: list[Entry]) -> str:
    return "<" + "".join(entry.kind for entry in entries)


def _fixed(shaft: Shaft) -> dict[Entry, int | None]:
    motor = shaft.member.settings
    measured = (
        codec.STATUSWORD,
        codec.MODE_DISPLAY,
        codec.POSITION,
        codec.VELOCITY,
        codec.TORQUE,
        codec.VOLTAGE,
    )
    whole = motor.counts_per_turn.is_integer() and motor.counts_per_turn < 2**32
    return {
        **dict.fromkeys((*measured, codec.ERROR_CODE, codec.VENDOR, codec.PRODUCT), 0),
        codec.DEVICE_TYPE: 0x0002_0192,
        codec.MODES: 1 << codec.CYCLIC_TORQUE - 1,
        codec.RATED_TORQUE: min(round(motor.rated_torque * 1000), 2**32 - 1),
        codec.INCREMENTS: int(motor.counts_per_turn) if whole else None,
        codec.REVOLUTIONS: 1,
    }


def _writable(shaft: Shaft) -> dict[Entry, int | None]:
    zeros = (
        codec.WATCHED_HEARTBEAT,
        codec.OWN_HEARTBEAT,
        codec.ON_LOST_CONNECTION,
        codec.CONTROLWORD,
        codec.MODE,
    )
    values: dict[Entry, int | None] = dict.fromkeys((*zeros, codec.TARGET_TORQUE, codec.TORQUE_OFFSET), 0)
    values |= {codec.MAX_TORQUE: 0x7FFF, codec.CYCLE: 1, codec.CYCLE_EXPONENT: -3}
    values |= {codec.OUTPUTS: codec.SET_BRAKE, codec.OUTPUT_MASK: 0}
    for settings, first_id in ((codec.RPDO_SETTINGS, codec.RPDO), (codec.TPDO_SETTINGS, codec.TPDO)):
        for number in range(_PDOS):
            at = settings + number
            can_id = first_id + 0x100 * number + shaft.member.id
            values |= {
                Entry(at, 0, "B"): 2,
                Entry(at, 1, "I"): can_id | codec.PDO_OFF,
                Entry(at, 2, "B"): 255,
            }
            values[Entry(at + codec.MAPPING, 0, "B")] = 0
            values |= {Entry(at + codec.MAPPING, sub, "I"): 0 for sub in range(1, 9)}
    return values
