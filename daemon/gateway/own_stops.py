"""Which of the tick's count of stops a request caused itself, so that its client's stream may go on."""

from ...client.wire import Message
from ...core.records import cell
from ..ipc.servo_channel import ServoChannel, Steps
from .telemetry import Telemetry

# The ops that may stop the arm, or take it up again, and that are answered within a tick.
COUNTED_OPS = {"stop", "estop", "disable", "enable", "reset", "set_controller", "set_payload", "set_model"}


class OwnStops:
    def __init__(self, channel: ServoChannel, telemetry: Telemetry) -> None:
        self._telemetry = telemetry
        self._stops = cell(channel.shared.states, "motion.stops")
        self._begun = self._running = 0

    def counted(self, op: str, steps: Steps[Message]) -> Steps[Message]:
        """Run a request, and add `own_stops` to its reply: the count before it and after it, if they differ.

        A request that overlapped another gets none, as the stop may have been the other's.
        """
        alone = not self._running
        first = 0 if self._restarts(op) else self._stops[0]
        self._begun = place = self._begun + 1
        self._running += 1
        try:
            reply = yield from steps
        finally:
            self._running -= 1
        last = self._telemetry.state()["stops"]
        if alone and self._begun == place and last > first:
            return reply | {"own_stops": [first, last]}
        return reply

    def _restarts(self, op: str) -> bool:
        """Clearing a fault or switching the drives on acknowledges every earlier stop."""
        if op not in ("enable", "reset"):
            return False
        state = self._telemetry.state()
        if op == "enable":
            return state["mode"] == "disabled"
        return state["mode"] == "fault" or bool(state["compliant"])
