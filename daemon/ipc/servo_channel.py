"""The gateway's end of the rings: orders out, notices in, and the passing of time in lockstep."""

import contextlib
import os
import select
from collections import OrderedDict
from collections.abc import Callable, Generator
from typing import TypeVar

from ...client.wire import Message
from ...config.load import Config
from ...control.io import commands, events
from ...control.io.commands import TickCommand
from ...control.io.events import Event, EventType, StatusRecord
from ...control.io.messages import format_reason, refusal_code
from ...control.state import Mode, State
from ...core.errors import Refused
from ...core.jit.fence import fence
from ...core.records import Many, allocate, cell, raw
from .shared_memory import SharedMemory, load_text

T = TypeVar("T")
Steps = Generator[bool, None, T]  # work that takes turns. It yields True if it could go on at once.

_OUTCOMES_KEPT = 10_000
_ROUND_SECONDS = 0.25  # of simulated time, between the gateway's looks at the rest of its work


class ServoChannel:
    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool) -> None:
        self.config = config
        self.shared = shared
        self.lockstep = lockstep
        self.outcomes: OrderedDict[int, Message] = OrderedDict()
        self.listeners: list[Callable[[Message], None]] = []  # each is given every event
        self.copies = allocate(State)
        self.remodelling = False  # a new model is on its way to the tick
        self._state = self.copies[0]
        self._answers: dict[int, Refused | bool] = {}  # for each order that is awaited; True once taken
        self._commands = raw(shared.queues[0].orders.slot)
        self._events = raw(shared.queues[0].notices.slot)
        self._sent = cell(shared.queues, "orders.head")
        self._taken = cell(shared.queues, "orders.tail")
        self._posted = cell(shared.queues, "notices.head")
        self._reports = cell(shared.states, "reports")
        self._periods = cell(shared.states, "periods")
        self._shutdown, self._let_go = (
            cell(shared.ports, f"inputs.signals.{x}") for x in ("shutdown", "let_go")
        )
        self._events_read = 0
        self.poll_events()  # an earlier gateway's motions can still be waited for

    def snapshot(self) -> State:
        """The tick's state, in a copy that the next look overwrites."""
        self.shared.snapshot(self.copies)
        return self._state

    @property
    def time(self) -> float:
        """Seconds that the servo has counted, which in lockstep are simulated."""
        return self._periods[0] * self.config.period

    @property
    def periods(self) -> int:
        return self._periods[0]

    @property
    def shutting_down(self) -> bool:
        return bool(self._shutdown[0])

    @property
    def ticks(self) -> int:
        return self._reports[0]

    def format_reason(self, reason: StatusRecord) -> str | None:
        return format_reason(reason, self.config.chain, self._drive_fault)

    def _drive_fault(self, joint: int, code: int) -> str:
        if joint < 0:
            return load_text(self.shared.status.driver_error)
        return self.config.driver.explain(joint, code)

    def _has_room(self, urgent: bool) -> bool:
        return self._sent[0] - self._taken[0] < commands.CAPACITY - (0 if urgent else 8)

    def post(self, command: Many[TickCommand], urgent: bool = False) -> int:
        """Put an order in the ring, and give its number. The last places are kept for urgent ones."""
        number = self._sent[0]
        if not self._has_room(urgent):
            raise Refused("busy", "the servo loop has too many orders waiting. Send fewer at once.")
        self.shared.journal.note_command(number, command)
        self._commands[number % commands.CAPACITY] = raw(command)[0]
        fence()
        self._sent[0] = number + 1
        return number

    def send(self, command: Many[TickCommand], urgent: bool = False) -> Steps[None]:
        """Post an order, and wait until the tick has taken or refused it. An urgent one waits for room."""
        while urgent and not self._has_room(urgent):
            yield False
        number = self.post(command, urgent)
        self._answers[number] = False
        try:
            if self.lockstep:
                self._round(0)
            while not (answer := self._answers[number]):
                yield False
        finally:
            del self._answers[number]
        if isinstance(answer, Refused):
            raise answer

    def until(self, done: Callable[[], bool], seconds: float) -> Steps[bool]:
        """Let time pass until `done` (True), or for that many of the servo's seconds (False).

        In lockstep `done` is asked only after a notice, and at the end.
        """
        end = self._periods[0] + round(seconds / self.config.period)
        while not done():
            left = end - self._periods[0]
            if left <= 0:
                return False
            if self.lockstep:
                self._round(min(left, max(1, round(_ROUND_SECONDS / self.config.period))))
            yield self.lockstep
        return True

    def _round(self, ticks: int) -> None:
        status = self.shared.status
        while self.shared.journal.wait_for_recorder(self.ticks) and not self._let_go[0]:
            status.gateway_beats += 1
        status.ticks_asked = ticks
        status.asked = status.asked + 1
        os.eventfd_write(self.shared.step_fd, 1)
        while status.answered != status.asked:
            if self._let_go[0]:
                raise Refused("not_ready", "the daemon is shutting down")
            if select.select([self.shared.event_fd], [], [], 0.1)[0]:
                self.clear_wakeup()
            status.gateway_beats += 1
        self.poll_events()

    def clear_wakeup(self) -> None:
        with contextlib.suppress(BlockingIOError):
            os.eventfd_read(self.shared.event_fd)

    def poll_events(self) -> None:
        """Take in the notices posted since the last call."""
        while self._events_read < (posted := self._posted[0]):
            self._events_read = max(self._events_read, posted - events.CAPACITY // 2)
            fence()
            self._take(self._events[self._events_read % events.CAPACITY])
            self._events_read += 1

    def _take(self, posted_event: Event) -> None:
        kind = EventType(posted_event.kind)
        subject = int(posted_event.subject)
        if kind == EventType.ANSWER:
            if subject in self._answers:
                why = self.format_reason(posted_event.reason)
                self._answers[subject] = Refused(refusal_code(posted_event.reason), why) if why else True
            return
        event: Message = {"tick": int(posted_event.tick)}
        if kind == EventType.MODE:
            event |= {"event": "mode", "mode": Mode(subject).name.lower()}
        elif kind == EventType.FAULT:
            event |= {"event": "fault", "fault": self.format_reason(posted_event.reason)}
        elif kind in (EventType.LEASE, EventType.COLLISION):
            event |= {"event": kind.name.lower(), "reason": self.format_reason(posted_event.reason)}
        else:
            self.outcomes[subject] = {
                "outcome": kind.name.lower(),
                "reason": self.format_reason(posted_event.reason),
            }
            event |= {"event": "motion", "motion": subject, **self.outcomes[subject]}
            if len(self.outcomes) > _OUTCOMES_KEPT:
                self.outcomes.popitem(last=False)
        for listener in self.listeners:
            listener(event)
