"""Motors on a CAN bus. A family says what to make of one frame, and this does the waiting."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from time import monotonic_ns

from ..motors import Group, Member
from ..motors.probe import PATIENCE_NS
from .bus import CanBus, Frame

_TRIES = 2


class CanGroup(Group):
    bus: CanBus

    def __init__(self, bus: CanBus, members: list[Member], frames_a_motor: int) -> None:
        """`frames_a_motor` is the most that it sends to each within one cycle."""
        super().__init__(bus, members)
        bus.burst = frames_a_motor * len(members) + 3

    @abstractmethod
    def take(self, can_id: int, data: bytes) -> None:
        """Take in a frame, whoever sent it. Count a malformed one in `bus.counters.bad`."""

    def collect(self, deadline_ns: int) -> None:
        take = self.take
        while frames := self.bus.receive(deadline_ns):
            for can_id, data in frames:
                take(can_id, data)
            if all(self.heard) or monotonic_ns() >= deadline_ns:
                return

    def ask(self, question: Sequence[Frame], is_answer: Callable[[int, bytes], bool]) -> Frame | None:
        """Send, and wait for the answer, outside the cycle. Other frames are taken in as usual."""
        self.collect(0)
        answer = None
        for _ in range(_TRIES):
            self.bus.send(question)
            deadline = monotonic_ns() + PATIENCE_NS // _TRIES
            while True:
                late = monotonic_ns() >= deadline  # then one more look, in case it was the host that stalled
                for frame in self.bus.receive(deadline):
                    if answer is None and is_answer(*frame):
                        answer = frame
                    else:
                        self.take(*frame)
                if answer:
                    return answer
                if late:
                    break
        return None

    def faster(self) -> str:
        return "two buses"
