"""Motors on a CAN bus. A family decodes one frame at a time, and this class does the waiting."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from time import monotonic_ns

from ..motors import Group, Member
from ..motors.probe import ANSWER_TIMEOUT_NS
from .bus import CanBus, Frame

_TRIES = 2


class CanGroup(Group):
    """A `Group` on a CAN bus. A subclass implements `take` in place of `collect`."""

    bus: CanBus

    def __init__(self, bus: CanBus, members: list[Member], frames_a_motor: int) -> None:
        """`frames_a_motor` is the maximum number of frames sent to each motor in one cycle."""
        super().__init__(bus, members)
        bus.burst = frames_a_motor * len(members) + 3

    @abstractmethod
    def take(self, can_id: int, data: bytes) -> None:
        """Handle one received frame, from any sender. Count a malformed one in `bus.counters.bad`.

        Args:
            can_id: The id, with its `EXTENDED` and `REMOTE` flags.
            data: The payload.
        """

    def collect(self, deadline_ns: int) -> None:
        take = self.take
        while frames := self.bus.receive(deadline_ns):
            for can_id, data in frames:
                take(can_id, data)
            if all(self.heard) or monotonic_ns() >= deadline_ns:
                return

    def ask(self, question: Sequence[Frame], is_answer: Callable[[int, bytes], bool]) -> Frame | None:
        """Send a request and wait for its answer. It blocks, so it is not for use in the cycle.

        The request is tried twice, for 0.25 s in all. Other frames go to `take` as usual.

        Args:
            question: The frames to send.
            is_answer: Given a frame's id and data, says whether it is the answer.

        Returns:
            The first frame that `is_answer` accepts, or None if there was none.
        """
        self.collect(0)
        answer = None
        for _ in range(_TRIES):
            self.bus.send(question)
            deadline = monotonic_ns() + ANSWER_TIMEOUT_NS // _TRIES
            while True:
                late = monotonic_ns() >= deadline  # then read once more, in case it was the host that stalled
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
