"""An emulated link board. A test checks that it gives the same answers as the C reference."""

import math
import struct

from ..emulation.device import Device, Shaft
from ..motors.limits import damping
from . import codec
from .codec import BoardAxis, Description, MessageType, Mode, Refusal

_MARGIN = 1.5  # the board's ratings are this many times the joints' limits
_TRIP_TEMPERATURE = 100.0
_OVERHEATED = 2


class LinkDevice(Device):
    def __init__(self, shafts: list[Shaft], brake_time: float) -> None:
        super().__init__(shafts)
        self._axes = sorted(shafts, key=lambda shaft: shaft.member.id)
        rating = shafts[0].member.rating
        self._pd = rating.kd > 0
        self._brakes = rating.brake
        ratings = [
            BoardAxis(
                _MARGIN * m.axis.torque * abs(m.scale),
                _MARGIN * m.axis.velocity / abs(m.scale),
                m.rating.turn,
            )
            for m in (shaft.member for shaft in self._axes)
        ]
        features = codec.HAS_PD * self._pd | codec.HAS_BRAKES * self._brakes
        self.board = Description("armd emulate", features, round(1000 * brake_time) * self._brakes, ratings)
        self.power = True  # the motors' own supply. A scripted `power_loss` takes the board's as well.

    def power_up(self, k: int) -> None:
        self._decoder = codec.Decoder()
        self.mode = Mode.OFF
        self._greeted = False
        self._tripped = False
        self._sequence = self._watchdog_ms = self._fed_at = self._mode_since = 0
        self._latched = [0] * len(self._axes)
        self._setpoints = [(0.0,) * 5] * len(self._axes)
        self._lost = [
            shaft.q - math.remainder(shaft.q, axis.turn) if axis.turn else 0.0
            for shaft, axis in zip(self._axes, self.board.axes, strict=True)
        ]
        self._drive()

    @property
    def _ms(self) -> int:
        return round(1000 * self.now)

    @property
    def _controlled(self) -> bool:
        return self.mode in (Mode.OPENING, Mode.ON)

    def _enter(self, mode: Mode) -> None:
        self.mode = mode
        self._mode_since = self._ms

    def _leave_control(self, unbraked: Mode) -> None:
        if self.mode not in (Mode.OFF, Mode.CLOSING):
            self._enter(Mode.CLOSING if self._brakes else unbraked)

    def run(self) -> None:
        for i, shaft in enumerate(self._axes):
            self._latched[i] = self._latched[i] or _OVERHEATED * (shaft.temperature > _TRIP_TEMPERATURE)
        self._tripped |= self._controlled and self._ms - self._fed_at > self._watchdog_ms
        if self._tripped or any(self._latched):
            self._leave_control(Mode.DAMPING)
        if self._ms - self._mode_since >= self.board.brake_ms and self.mode in (Mode.OPENING, Mode.CLOSING):
            self._enter(Mode.ON if self.mode == Mode.OPENING else Mode.OFF)
        if not self.power:
            self.mode = Mode.OFF
        self._drive()

    def _drive(self) -> None:
        for i, shaft in enumerate(self._axes):
            shaft.on = self.mode != Mode.OFF and not self._latched[i]
            shaft.limit = self.board.axes[i].torque
            shaft.braked = self._brakes and self.mode != Mode.ON
            shaft.torque, position, shaft.velocity, shaft.kp, shaft.kd = self._setpoints[i]
            shaft.position = position + self._lost[i]
            if self.mode == Mode.DAMPING:
                shaft.torque = 0.0
                shaft.velocity = 0.0
                shaft.kp = 0.0
                shaft.kd = damping(shaft.member)

    def hear(self, packet: bytes) -> None:
        for version, kind, sequence, body in self._decoder.feed(packet):
            if kind & 0x80:
                continue
            refusal = Refusal.VERSION if version != codec.VERSION else self._obey(kind, sequence, body)
            self.run()
            if refusal:
                self.say(None, codec.frame(MessageType.REFUSAL, sequence, bytes([refusal])))
            elif kind == MessageType.HELLO:
                self.say(
                    None, codec.frame(MessageType.DESCRIPTION, sequence, codec.pack_description(self.board))
                )
            else:
                self.say(None, codec.frame(MessageType.STATE, sequence, self._state()))

    def _obey(self, kind: int, sequence: int, body: bytes) -> Refusal | None:
        size = codec.setpoint_size(len(self._axes), self._pd)
        if not MessageType.HELLO <= kind <= MessageType.CLEAR:
            return Refusal.KIND
        if len(body) != (
            size + 2 if kind == MessageType.ENABLE else size if kind == MessageType.SETPOINT else 0
        ):
            return Refusal.LENGTH
        if kind == MessageType.HELLO or codec.is_newer(sequence, self._sequence):
            self._sequence = sequence
        elif kind in (MessageType.ENABLE, MessageType.SETPOINT, MessageType.CLEAR):
            return Refusal.OLD
        if body:
            return self._take_setpoints(body[:-size], body[-size:])
        self._greeted |= kind == MessageType.HELLO
        if kind == MessageType.CLEAR:
            self._tripped = False
            self._latched = [0] * len(self._axes)
        elif kind != MessageType.POLL:
            self._leave_control(Mode.OFF if kind == MessageType.RELEASE else Mode.DAMPING)
        return None

    def _take_setpoints(self, timeout: bytes, floats: bytes) -> Refusal | None:
        """Accept setpoints. If they come with a timeout, they also enable the board."""
        setpoints = [
            (*each, 0, 0, 0, 0)[:5] for each in struct.iter_unpack("<5f" if self._pd else "<f", floats)
        ]
        if timeout == bytes(2) or not all(math.isfinite(sum(s)) and min(s[3:]) >= 0 for s in setpoints):
            return Refusal.VALUE
        if timeout:
            faulted = self._tripped or any(self._latched) or not self.power
            if faulted or not self._greeted or self.mode == Mode.CLOSING:
                return Refusal.NOT_NOW
            self._watchdog_ms = int.from_bytes(timeout, "little")
            if not self._controlled:
                self._enter(Mode.OPENING if self._brakes else Mode.ON)
        if self._controlled:
            self._setpoints = setpoints
            self._fed_at = self._ms
        return None

    def _state(self) -> bytes:
        flags = codec.UNGREETED * (not self._greeted) | codec.TRIPPED * self._tripped
        flags |= codec.NO_POWER * (not self.power)
        parts = [codec.STATE.pack(self.mode, flags, self._watchdog_ms, round(100 * self._axes[0].voltage))]
        for shaft, lost, fault in zip(self._axes, self._lost, self._latched, strict=True):
            heat = min(max(round(shaft.temperature), -127), 127)
            parts.append(codec.AXIS_STATE.pack(shaft.q - lost, shaft.dq, shaft.tau, heat, fault))
        return b"".join(parts)
