"""The gateway's channel to the servo loop: it sends commands, receives events, and steps lockstep time."""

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
Steps = Generator[bool, None, T]  # a cooperative task. It yields True if it can continue at once.

_OUTCOMES_KEPT = 10_000
_ROUND_SECONDS = 0.25  # the most simulated time that passes before the gateway does its other work


class ServoChannel:
    """The gateway's end of the command and event queues, and its view of the tick's state."""

    def __init__(self, config: Config, shared: SharedMemory, lockstep: bool) -> None:
        self.config = config
        self.shared = shared
        self.lockstep = lockstep
        self.outcomes: OrderedDict[int, Message] = OrderedDict()
        self.listeners: list[Callable[[Message], None]] = []  # each is called with every event
        self.copies = allocate(State)
        self.updating_model = False  # a new model is on its way to the tick
        self._state = self.copies[0]
        self._answers: dict[int, Refused | bool] = {}  # for each awaited command; True once accepted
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
        """A copy of the tick's state. The next snapshot overwrites it."""
        self.shared.snapshot(self.copies)
        return self._state

    @property
    def time(self) -> float:
        """The seconds that the servo loop has counted. In lockstep they are simulated."""
        return self._periods[0] * self.config.period

    @property
    def periods(self) -> int:
        """The periods that have passed, including those that were missed."""
        return self._periods[0]

    @property
    def shutting_down(self) -> bool:
        """Whether a shutdown has begun."""
        return bool(self._shutdown[0])

    @property
    def ticks(self) -> int:
        """The number of ticks that have run."""
        return self._reports[0]

    def format_reason(self, reason: StatusRecord) -> str | None:
        """The status as a message, or None if it reports no failure."""
        return format_reason(reason, self.config.chain, self._drive_fault)

    def _drive_fault(self, joint: int, code: int) -> str:
        if joint < 0:
            return load_text(self.shared.status.driver_error)
        return self.config.driver.explain(joint, code)

    def _has_room(self, urgent: bool) -> bool:
        return self._sent[0] - self._taken[0] < commands.CAPACITY - (0 if urgent else 8)

    def post(self, command: Many[TickCommand], urgent: bool = False) -> int:
        """Queue a command, and return its number. The last slots are reserved for urgent commands."""
        number = self._sent[0]
        if not self._has_room(urgent):
            raise Refused("busy", "the servo loop has too many commands waiting. Send fewer at once.")
        self.shared.journal.note_command(number, command)
        self._commands[number % commands.CAPACITY] = raw(command)[0]
        fence()
        self._sent[0] = number + 1
        return number

    def send(self, command: Many[TickCommand], urgent: bool = False) -> Steps[None]:
        """Queue a command, and wait until the tick accepts or refuses it. An urgent one waits for room."""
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
        """Wait until `done()`, and return True. Returns False after `seconds` on the servo loop's clock.

        In lockstep this makes the time pass, and `done` is checked only after each round, which an event ends
        early.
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
        """One round of lockstep: have the servo loop run up to that many ticks, and wait until it has."""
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
        """Reset the eventfd with which the servo loop wakes the gateway."""
        with contextlib.suppress(BlockingIOError):
            os.eventfd_read(self.shared.event_fd)

    def poll_events(self) -> None:
        """Handle the events that the tick has posted since the last call."""
        while self._events_read < (posted := self._posted[0]):
            self._events_read = max(self._events_read, posted - events.CAPACITY // 2)
            fence()
            self._handle_event(self._events[self._events_read % events.CAPACITY])
            self._events_read += 1

    def _handle_event(self, posted_event: Event) -> None:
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
