"""The driver that the released manual has its reader write."""

import struct

from armd.drivers import Rig
from armd.drivers.can import CanFamilySettings, CanGroup, Frame
from armd.drivers.emulation import Device, Shaft
from armd.drivers.motors import POSITION_ONLY, Group, Member, MotorSettings, Rating

REQUEST, ANSWER = struct.Struct("<Bf"), struct.Struct("<iBBH")
RELEASE, ENABLE, TORQUE, WATCHDOG, CLEAR = range(5)
OFF, ON, EXPIRED, HOT = range(4)
FAULTS = {EXPIRED: "its watchdog expired", HOT: "it is too hot"}


def request(motor: int, operation: int, value: float = 0.0) -> Frame:
    return 0x100 + motor, REQUEST.pack(operation, value)


class AcmeGroup(CanGroup):
    family = "Acme"

    def __init__(self, bus, members):
        super().__init__(bus, members, frames_a_motor=2)
        self._by_answer = {0x180 + member.id: k for k, member in enumerate(members)}

    def cycle_time(self):
        return self.bus.seconds([REQUEST.size] * len(self.members), [ANSWER.size] * len(self.members))

    def _answers(self, k, operation, value=0.0, ending=b""):
        """An answer to an earlier request may still be on its way, so say how the right one ends."""
        motor = self.members[k].id
        question = [request(motor, operation, value)]
        return self.ask(question, lambda can_id, data: can_id == 0x180 + motor and data.endswith(ending))

    def probe(self, k):
        return "an Acme" if self._answers(k, CLEAR) else None

    def arm_watchdog(self, k):
        kept = round(1000 * self.watchdog).to_bytes(2, "little")
        return None if self._answers(k, WATCHDOG, self.watchdog, kept) else "it keeps no watchdog"

    def energise(self):
        self.bus.send([request(member.id, ENABLE) for member in self.members])

    def write(self):
        self.bus.send([request(member.id, TORQUE, self.torque[k]) for k, member in enumerate(self.members)])

    def release(self):
        self.bus.send([request(member.id, RELEASE) for member in self.members])

    poll = release  # which draws an answer too

    def take(self, can_id, data):
        if (k := self._by_answer.get(can_id)) is None:
            return
        if len(data) != ANSWER.size:
            self.bus.counters.bad += 1
            return
        position, status, self.temperature[k], _ = ANSWER.unpack(data)
        self.q[k], self.heard[k] = position * 1e-6, POSITION_ONLY
        self.enabled[k], self.fault[k] = status == ON, status if status > ON else 0
        self.restarted |= k not in self.found

    def explain(self, code):
        return FAULTS.get(code, f"status {code}")

    def emulate(self, shafts):
        return AcmeDevice(shafts)


class AcmeMotor(MotorSettings):
    torque: float = 40.0

    def rating(self) -> Rating:
        return Rating(torque=self.torque, wrap=2**32 * 1e-6, coarse_velocity=True)


class AcmeSettings(CanFamilySettings):
    motors: dict[str, AcmeMotor]

    def group(self, rig: Rig, members: list[Member]) -> Group:
        return AcmeGroup(self.bus.build(rig.folder, fd=False), members)


class AcmeDevice(Device):
    def __init__(self, shafts: list[Shaft]):
        super().__init__(shafts)
        self._by_request = {0x100 + shaft.member.id: k for k, shaft in enumerate(shafts)}
        self._fault, self._timeout, self._fed = {}, {}, {}

    def power_up(self, k):
        self.shafts[k].on, self.shafts[k].torque = False, 0.0
        self._fault[k] = self._timeout[k] = 0

    def hear(self, packet):
        k, data = self._by_request.get(packet[0]), packet[1]
        if k is None or len(data) != REQUEST.size:
            return
        shaft, (operation, value) = self.shafts[k], REQUEST.unpack(data)
        if operation == TORQUE:
            shaft.torque = value
        elif operation == WATCHDOG:
            self._timeout[k] = round(1000 * value)
        elif operation == CLEAR:
            self._fault[k] = 0
        else:
            shaft.on = operation == ENABLE and not self._fault[k]
        self._fed[k], status = self.now, self._fault[k] or shaft.on
        answer = ANSWER.pack(round(shaft.q * 1e6), status, round(shaft.temperature), self._timeout[k])
        self.say(k, (0x180 + shaft.member.id, answer))

    def run(self):
        for k, shaft in enumerate(self.shafts):
            if shaft.temperature > 120:
                self._fault[k], shaft.on = HOT, False
            elif shaft.on and 0 < self._timeout[k] < 1000 * (self.now - self._fed[k]):
                self._fault[k], shaft.on = EXPIRED, False
