"""The whole daemon in lockstep inside the test's process: the same ops, planner and tick, without sockets.

It starts in milliseconds, and a test can reach the driver and the shared memory.
"""

import pickle
from contextlib import nullcontext

from armd.client import Arm, Reply
from armd.client.wire import decode, encode
from armd.daemon.gateway.dispatch import Sender, answer
from armd.daemon.gateway.request import Context
from armd.daemon.gateway.telemetry import Telemetry
from armd.daemon.ipc.servo_channel import ServoChannel
from armd.daemon.ipc.shared_memory import SharedMemory
from armd.daemon.planner.process import PlannerContext
from armd.daemon.servo.loop import ServoLoop

_ANYONE = Sender(b"inline")


class _InlineLink(ServoChannel):
    def _round(self, ticks):
        self.servo.step(ticks)
        self.poll_events()


class _InlinePlanner:
    busy = False

    def __init__(self, planner):
        self.planner = planner

    def join_queue(self):
        return nullcontext(iter(()))

    def call(self, job, *arguments, frame=None):
        self.planner.frame = frame and bytes(frame)
        yield True
        return job(self.planner, *pickle.loads(pickle.dumps(arguments)))


class InlineArm(Arm):
    """Has the client's methods, and `config`, `shared`, `servo` and the list `events`."""

    def __init__(self, config):
        super().__init__()
        self.config, self.shared, self.events = config, SharedMemory(config), []
        self.servo = ServoLoop(config, self.shared)
        self.servo.open()
        channel = _InlineLink(config, self.shared, lockstep=True)
        channel.servo = self.servo
        channel.listeners.append(self.events.append)
        planner = _InlinePlanner(PlannerContext(config, self.shared, lockstep=True))
        self.context = Context(config, channel, Telemetry(channel), planner, {"boot": "inline"}, {})

    def __exit__(self, *_):
        self.config.driver.close()
        self.shared.close()

    def send(self, frame, sender=_ANYONE):
        """The decoded reply to any bytes."""
        steps = answer(self.context, memoryview(frame), sender)
        try:
            while True:
                next(steps)
        except StopIteration as end:
            return Reply(decode(end.value))

    def _exchange(self, message, patient):
        return self.send(encode(message))
