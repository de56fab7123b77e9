"""The Python client."""

from collections.abc import Sequence

from .connection import Reply
from .control import ControlOps
from .gripper import GripperOps
from .lease import LeaseOps
from .motion import Motion
from .own_motion import OwnMotion
from .streaming import StreamOps


class Arm(GripperOps, LeaseOps, StreamOps, ControlOps, OwnMotion):
    """A daemon's arm. Methods are named as the ops, refusals raise `Refused`, and silence `NoReply`.

    Ctrl-C, and any exception that leaves its `with` block, stop a motion that this client started.
    """

    def state(self) -> Reply:
        return self.request("state")

    def history(self, since: int = 0, fields: Sequence[str] | None = None) -> Reply:
        return self.request("history", since=since, fields=fields)

    def stats(self) -> Reply:
        return self.request("stats")

    def enable(self) -> Reply:
        return self.request("enable")

    def disable(self, force: bool = False) -> Reply:
        return self.request("disable", force=force)

    def park(self) -> Motion:
        return self._start("park")

    def stop(self) -> Reply:
        return self.request("stop")

    def estop(self) -> Reply:
        return self.request("estop")

    def reset(self) -> Reply:
        return self.request("reset")

    def step(self, ticks: int = 1) -> Reply:
        return self.request("step", patient=True, ticks=ticks)
