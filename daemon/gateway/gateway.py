"""The gateway's event loop: it receives requests, runs them in turns, and publishes state and events."""

import contextlib
import logging
import os
import time
from collections import Counter
from typing import NamedTuple

import zmq

from ...client.wire import Message, encode
from ...config.load import Config
from ...core.errors import Refused
from ...core.records import cell
from ..ipc.servo_channel import ServoChannel, Steps
from ..ipc.shared_memory import SharedMemory
from ..planner.process import PlannerContext, PlannerProcess
from .auth import Authenticator
from .decoding import MAX_FRAME
from .dispatch import Sender, answer, refusal
from .endpoints import Endpoints, bind
from .request import Context
from .shutdown import shut_down
from .telemetry import Telemetry

log = logging.getLogger("armd")

MAX_WAITING = 512  # requests, of all clients
MAX_WAITING_PER_CLIENT = 64  # requests, of one client
_MAX_ROUTE_FRAMES = 8
_LARGE_REPLY = 128 * 1024  # bytes. Such a reply counts as a large message until its client has read it.
_MAX_SLEEP = 0.02
_MORE = int(zmq.SNDMORE)


class Launch(NamedTuple):
    """How this run of the daemon was started."""

    endpoints: Endpoints
    lockstep: bool
    boot: str


class Gateway:
    """Owns the sockets and the planner process, and runs each waiting request as a cooperative task."""

    def __init__(self, config: Config, shared: SharedMemory, launch: Launch, servo_pid: int) -> None:
        planner = PlannerProcess(PlannerContext(config, shared, launch.lockstep))
        channel = ServoChannel(config, shared, launch.lockstep)
        sockets = zmq.Context()
        self._authenticator = Authenticator(sockets, config.keyring) if config.keyring else None
        self._commands = sockets.socket(zmq.ROUTER)
        self._topics = sockets.socket(zmq.PUB)
        # The high-water mark counts messages per client. A client that reconnects keeps its identity.
        self._commands.rcvhwm = 4
        self._commands.maxmsgsize = MAX_FRAME + MAX_FRAME // 2
        self._commands.router_handover = True
        self._topics.maxmsgsize = 4096
        for socket, endpoint in zip((self._commands, self._topics), launch.endpoints, strict=True):
            if self._authenticator:
                self._authenticator.require_curve(socket)
            bind(socket, endpoint)
        identity = {"boot": launch.boot, "state_endpoint": self._topics.getsockopt_string(zmq.LAST_ENDPOINT)}
        pids = {
            "servo": servo_pid,
            "gateway": os.getpid(),
            "planner": planner.pid,
            "supervisor": os.getppid(),
        }
        self._context = Context(config, channel, Telemetry(channel), planner, identity, pids)
        self._tasks: list[Steps[None]] = []
        self._waiting: Counter[bytes] = Counter()  # requests, by client
        self._unsent: list[zmq.MessageTracker] = []  # large replies
        self._state_period = 1 / config.settings.endpoints.state_rate
        self._state_due = 0.0
        channel.listeners.append(self._publish_event)
        if launch.lockstep and shared.ports[0].inputs.signals.gateways_lost:
            self._tasks.append(self._report_gateway_loss())

    def serve(self) -> None:
        """Run the loop forever. In lockstep, each request runs to its end before the next is read."""
        channel = self._context.channel
        planner = self._context.planner
        authenticator = self._authenticator
        beats = cell(channel.shared.statuses, "gateway_beats")
        poller = zmq.Poller()
        for source in (
            channel.shared.event_fd,
            planner.fileno(),
            *([authenticator.socket] if authenticator else []),
        ):
            poller.register(source, zmq.POLLIN)
        runnable = True
        closing = False
        while True:
            beats[0] += 1
            poller.register(self._commands, 0 if channel.lockstep and self._tasks else zmq.POLLIN)
            sleep = 0.0 if runnable else min(_MAX_SLEEP, max(0.0, self._state_due - time.monotonic()))
            ready = dict(poller.poll(int(sleep * 1000 + 0.999)))
            if channel.shared.event_fd in ready:
                channel.clear_wakeup()
            channel.poll_events()
            if planner.fileno() in ready:
                planner.discard_unwanted_result()
            if authenticator and authenticator.socket in ready:
                authenticator.answer()
            if self._commands in ready:
                self._tasks.append(self._answer(self._receive()))
            if channel.shutting_down and not closing:
                closing = True
                self._tasks.append(shut_down(self._context))
            runnable = self._step_tasks()
            if time.monotonic() >= self._state_due:
                self._publish_state()
                self._housekeeping()

    def _receive(self) -> list[zmq.Frame]:
        """Receive one multipart message. pyzmq's `recv_multipart` takes twice as long."""
        frames = [self._commands.recv(copy=False)]
        while frames[-1].more:
            frames.append(self._commands.recv(copy=False))
        return frames

    def _step_tasks(self) -> bool:
        """Advance each task by one step. Returns True if any task can continue at once."""
        runnable = False
        for task in self._tasks[:]:
            progress = next(task, None)
            if progress is None:
                self._tasks.remove(task)
            runnable = runnable or progress is True or (progress is None and bool(self._tasks))
        return runnable

    def _answer(self, frames: list[zmq.Frame]) -> Steps[None]:
        """Handle one message. A REQ client ends its route with an empty frame, and a DEALER need not."""
        body = next(
            (k + 1 for k in range(1, min(len(frames) - 1, _MAX_ROUTE_FRAMES)) if not len(frames[k])), 1
        )
        route = [frame.bytes for frame in frames[:body] if len(frame) < 256]
        client = frames[0].bytes
        if len(frames) != body + 1 or len(route) != body:
            malformed = Refused("bad_request", f"a request is one frame, not {max(2, len(frames) - body)}")
            self._commands.send_multipart([*route, encode(refusal(malformed))])
            return
        overloaded = self._waiting[client] >= MAX_WAITING_PER_CLIENT or len(self._tasks) > MAX_WAITING
        sender = Sender(
            client, not self._authenticator or self._authenticator.may_command(frames[body]), overloaded
        )
        self._waiting[client] += 1
        reply = yield from answer(self._context, frames[body].buffer, sender)
        self._waiting[client] -= 1
        if not self._waiting[client]:
            del self._waiting[client]
        if len(reply) < _LARGE_REPLY:
            for part in route:  # pyzmq's `send_multipart` takes three times as long
                self._commands.send(part, _MORE)
            self._commands.send(reply)
        elif tracker := self._commands.send_multipart([*route, reply], copy=False, track=True):
            self._unsent.append(tracker)
            self._context.large_messages += 1

    def _report_gateway_loss(self) -> Steps[None]:
        """Run one tick in lockstep, so that it sees that the previous gateway was lost.

        Otherwise the tick would see that only later, and would stop this gateway's first motion.
        """
        with contextlib.suppress(Refused):
            yield from self._context.channel.until(lambda: False, self._context.config.period)

    def _housekeeping(self) -> None:
        self._context.planner.check_progress()
        for tracker in [tracker for tracker in self._unsent if tracker.done]:
            self._unsent.remove(tracker)
            self._context.large_messages -= 1

    def _publish_event(self, event: Message) -> None:
        self._topics.send_multipart([b"event", encode(event)])
        if event["event"] == "fault":
            log.error("fault: %s", event["fault"])
        elif event["event"] == "lease":
            log.warning("%s", event["reason"])

    def _publish_state(self) -> None:
        self._state_due = max(self._state_due + self._state_period, time.monotonic())
        self._topics.send_multipart([b"state", encode(self._context.telemetry.state())])
