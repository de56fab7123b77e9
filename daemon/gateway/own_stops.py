"""Tells a client which increments of the stop count its own request caused, so its stream can continue."""

from ...client.wire import Message
from ...core.records import cell
from ..ipc.servo_channel import ServoChannel, Steps
from .telemetry import Telemetry

# The ops that are answered within a tick, and that may stop the arm or move the reference to the
# measured position.
COUNTED_OPS = {"stop", "estop", "disable", "enable", "reset", "set_controller", "set_payload", "set_model"}


class OwnStops:
    """Compares the tick's stop count before and after a request."""

    def __init__(self, channel: ServoChannel, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._stops = cell(channel.shared.states, "motion.stops")
        self._begun = self._running = 0

    def counted(self, op: str, steps: Steps[Message]) -> Steps[Message]:
        """Run a request. If the stop count rose, add `own_stops: [before, after]` to the reply.

        A request that overlapped another gets no `own_stops`, because the other may have caused the stop.
        """
        alone = not self._running
        first = 0 if self._acknowledges_stops(op) else self._stops[0]
        self._begun = serial = self._begun + 1
        self._running += 1
        try:
            reply = yield from steps
        finally:
            self._running -= 1
        last = self._telemetry.state()["stops"]
        if alone and self._begun == serial and last > first:
            return reply | {"own_stops": [first, last]}
        return reply

    def _acknowledges_stops(self, op: str) -> bool:
        """Whether the op will clear a fault or enable the drives, which acknowledges every earlier stop."""
        if op not in ("enable", "reset"):
            return False
        state = self._telemetry.state()
        if op == "enable":
            return state["mode"] == "disabled"
        return state["mode"] == "fault" or bool(state["compliant"])
