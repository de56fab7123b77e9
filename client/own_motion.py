"""Stopping the motion that this client started, when its program is interrupted or fails."""

import atexit
import contextlib
import logging
import math
import sys
import time
import weakref
from types import TracebackType

from ..core.errors import ArmdError, Refused
from .connection import MIN_STOP_TIMEOUT, STOP_OPS, Connection, Reply
from .wire import Message

MOVING_OPS = {
    *("move_joint", "move_pose", "move_linear", "move_circular", "follow", "follow_path", "park"),
    *("stream", "gripper", "probe"),
}
_EFFORT_TIMEOUT = 0.1  # seconds: the daemon's default
_EFFORT_MARGIN = 1.0  # seconds for an effort to fade, and for a slow reply
_STATE_TIMEOUT = 1.0

_moving_clients: "weakref.WeakSet[OwnMotion]" = weakref.WeakSet()


class OwnMotion(Connection):
    _last_motion = 0
    _unanswered = False  # a request that moves the arm may have run, or may yet
    _moved_gripper = False
    _effort_ends = -math.inf  # on the monotonic clock
    _stops_sent = 0
    _stopping = False

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            if kind is not None:
                self.stop_own_motion()
        finally:
            super().__exit__(kind, error, trace)

    def stop_own_motion(self) -> None:
        """Send `stop` if a motion, stream, effort or gripper move of this client may still be running.

        It is meant for clean-up code. So a failure is logged and not raised, and a second Ctrl-C does not end
        it.
        """
        if self not in _moving_clients:
            return
        timeout = self.timeout
        deadline = time.monotonic() + MIN_STOP_TIMEOUT
        self._stopping = True
        try:
            self.timeout = min(timeout, _STATE_TIMEOUT)
            while time.monotonic() < deadline:
                with contextlib.suppress(KeyboardInterrupt):
                    if self._may_be_running():
                        self.request("stop")
                    self._unanswered = False
                    self._effort_ends = -math.inf
                    _moving_clients.discard(self)
                    return
        except ArmdError as error:
            logging.getLogger("armd").error("the arm could not be stopped, and may be moving: %s", error)
        finally:
            self.timeout = timeout
            self._stopping = False

    def _may_be_running(self) -> bool:
        """An arm that neither holds nor moves is stopping already, and `stop` could undo a `disable`."""
        try:
            state = self.request("state")
        except ArmdError:
            return True
        if self._unanswered and state.mode == "stopping":  # the plan may still start once the arm is at rest
            return True
        return state.mode in ("holding", "moving") and (
            self._unanswered
            or (state.motion or math.inf) <= self._last_motion
            or time.monotonic() < self._effort_ends
            or (self._moved_gripper and state.gripper["status"] == "moving")
        )

    def _ask(self, message: Message, patient: bool = False) -> Reply:
        self._stops_sent += message["op"] in STOP_OPS
        try:
            if message["op"] in MOVING_OPS:
                return self._ask_to_move(message, patient)
            return super()._ask(message, patient)
        except (KeyboardInterrupt, SystemExit):
            if not self._stopping:
                self.stop_own_motion()
            raise

    def _ask_to_move(self, message: Message, patient: bool) -> Reply:
        stops_sent = self._stops_sent
        was_unanswered = self._unanswered
        self._describe_if_due()  # if this fails, nothing was sent
        _moving_clients.add(self)
        self._unanswered = True
        try:
            reply = super()._ask(message, patient)
        except Refused as refusal:
            self._moved_gripper |= message["op"] == "gripper" and refusal.code == "timeout"
            self._unanswered = was_unanswered
            raise
        if "motion" in reply:
            self._last_motion = reply.motion
        elif message["op"] == "gripper":
            self._moved_gripper = True
        else:
            duration = message.get("timeout") or message.get("duration") or _EFFORT_TIMEOUT
            ends = math.inf if self._lockstep else time.monotonic() + duration + _EFFORT_MARGIN
            self._effort_ends = max(self._effort_ends, ends)
        self._unanswered = False
        _moving_clients.add(self)
        if self._stops_sent != stops_sent:  # a stop from another thread or a handler may have overtaken it
            self.stop_own_motion()
        return reply


@atexit.register
def _stop_after_ctrl_c() -> None:
    """For a script that Ctrl-C ended outside any request and any `with` block, as in `time.sleep`."""
    if isinstance(getattr(sys, "last_value", None), KeyboardInterrupt) and not hasattr(sys, "ps1"):
        for client in list(_moving_clients):
            client.stop_own_motion()
