"""The client's ops for streams, pausing and the speed override."""

import threading
from typing import TypedDict, Unpack

from ..core.errors import Refused
from .connection import STOP_OPS, Connection, Reply
from .motion import Pose, Vector
from .signal_handlers import in_signal_handler
from .wire import Message


class StreamOptions(TypedDict, total=False):
    """The keyword options of `Arm.stream`, which describes them."""

    timeout: float | None
    linear_speed: float | None  # with `pose`
    angular_speed: float | None
    goal_tolerance: float | None  # with `q` or `pose`
    settle_time: float | None


class StreamOps(Connection):
    _stops: int | None = None  # the count of stops that the streaming code knows of
    _streaming_thread: int | None = None

    def _ask(self, message: Message, patient: bool = False) -> Reply:
        """Advance the known count of stops only past those that the streaming code caused itself."""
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
        """Send the newest target, rate or feed-forward effort. Give exactly one of them.

        Args:
            q: a joint target, in rad or m.
            dq: joint velocities, in rad/s or m/s.
            pose: a target for the tool, as `position` in m and `quat_xyzw`, in the base's frame.
            twist: the tool's linear (m/s) and angular (rad/s) velocity, in the base's axes.
            tau: joint torques to add to the law's, in N·m or N.
            wrench: a force (N) and moment (N·m) for the tool to exert, at the tool point, in the base's axes.

        Keyword Args:
            timeout: the seconds for which this message lasts, at most 3600. By default a rate or an effort
                lasts 0.1 s, and a target until it is reached.
            linear_speed: with `pose`, the tool's maximum speed, in m/s. By default 0.5.
            angular_speed: with `pose`, its maximum angular speed, in rad/s. By default 2.
            goal_tolerance: with `q` or `pose`, how near each joint must come, in rad or m. By default 0.01.
            settle_time: with `q` or `pose`, the seconds in which it must come that near. By default 1.

        Returns:
            `stops`, the count of stops so far; and except for `tau` and `wrench`, `motion`, a number for
            `wait`.

        Raises:
            Refused: `stale` once after a stop from another client, another thread or a signal handler. Let
                that end your loop, which would otherwise start the arm again. Also `limit`, `unreachable`,
                `not_ready`, and `unsupported` for a pose or a twist under a joint-space law.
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
        """Bring the running motion to rest along its path, and keep it for `resume`. Returns an empty reply.

        At rest it does nothing, and a motion that replaces the paused one starts at once.
        """
        return self.request("pause")

    def resume(self) -> Reply:
        """Continue a paused motion. Returns an empty reply."""
        return self.request("resume")

    def set_speed(self, speed: float) -> Reply:
        """Set the speed override, which scales the running motion and all later ones until it is changed.

        `speed` is a fraction of each motion's own speed, from 0 to 1: any other raises `Refused`. Returns an
        empty reply.
        """
        return self.request("set_speed", speed=speed)
