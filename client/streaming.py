"""The client's ops for streams, and for the pace of a motion."""

import threading
from typing import TypedDict, Unpack

from ..core.errors import Refused
from .connection import STOP_OPS, Connection, Reply
from .motion import Pose, Vector
from .signal_handlers import in_signal_handler
from .wire import Message


class StreamOptions(TypedDict, total=False):
    timeout: float | None
    linear_speed: float | None  # with `pose`
    angular_speed: float | None
    goal_tolerance: float | None  # with `q` or `pose`
    settle_time: float | None


class StreamOps(Connection):
    _stops: int | None = None  # the count of stops that the streaming code knows of
    _streaming_thread: int | None = None

    def _ask(self, message: Message, patient: bool = False) -> Reply:
        """The count moves past the stops that the streaming code causes itself, and past no others."""
        reply = super()._ask(message, patient)
        if "own_stops" in reply:
            first, last = reply.pop("own_stops")
            if self._stops is not None and first <= self._stops and self._is_streaming_code(message["op"]):
                self._stops = last
        return reply

    def _is_streaming_code(self, op: str) -> bool:
        """A stop from another thread or a signal handler is meant to end the loop."""
        if op not in STOP_OPS:
            return True
        return threading.get_ident() == self._streaming_thread and not in_signal_handler()

    def stream(
        self,
        q: Vector | None = None,
        *,
        dq: Vector | None = None,
        pose: Pose | None = None,
        twist: Vector | None = None,
        tau: Vector | None = None,
        wrench: Vector | None = None,
        **options: Unpack[StreamOptions],
    ) -> Reply:
        """Send the newest target, rate or effort: exactly one.

        After a stop from another client, another thread or a signal handler, the next call is refused as
        `stale`. That ends a loop which would otherwise start the arm again.
        """
        self._streaming_thread = threading.get_ident()
        given = {"q": q, "dq": dq, "pose": pose, "twist": twist, "tau": tau, "wrench": wrench}
        try:
            reply = self.request("stream", patient=False, stops=self._stops, **given, **options)
        except Refused as refusal:
            if refusal.code == "stale":  # the caller now knows, and its next call begins a new stream
                self._stops = None
            raise
        self._stops = reply.stops
        return reply

    def pause(self) -> Reply:
        return self.request("pause")

    def resume(self) -> Reply:
        return self.request("resume")

    def set_speed(self, speed: float) -> Reply:
        """A share of every motion's own speed, from 0 to 1. It holds until it is changed."""
        return self.request("set_speed", speed=speed)
