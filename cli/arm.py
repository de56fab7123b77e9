"""The client as the commands use it: it reports a missing daemon at once, not after the timeout."""

import shlex
import sys
import time

from .. import client
from ..client.wire import default_endpoint
from ..core.errors import NoReply
from .output import printable
from .presence import nobody_listens

_TCP_RETRY_DELAY = 0.2  # seconds. A gateway that is being restarted usually listens again by then.


class Arm(client.Arm):
    """Raises `NoReply` if no daemon is there. Its base class may be created before the daemon starts."""

    def __init__(self, command: str | None = None, timeout: float = 5.0) -> None:
        super().__init__(command, timeout)
        if not nobody_listens(self.endpoint):
            return
        if self.endpoint.startswith("tcp://"):
            time.sleep(_TCP_RETRY_DELAY)
            if not nobody_listens(self.endpoint):
                return
        raise NoReply(_no_daemon_message(self.endpoint))


def arm_to_stop(command: str | None) -> client.Arm:
    """The client for `stop` and `estop`, which must outlast a restart of the gateway.

    Over TCP that restart looks the same as no daemon. So a refused connection is reported at once, but the
    request is still sent until the timeout.
    """
    arm = client.Arm(command)
    if nobody_listens(arm.endpoint):
        message = _no_daemon_message(arm.endpoint)
        if not arm.endpoint.startswith("tcp://"):
            raise NoReply(message)
        retrying = f"Trying for {arm.timeout:g} s more, in case its gateway is restarting."
        print(f"armd: {message} {retrying}", file=sys.stderr, flush=True)
    return arm


def _no_daemon_message(endpoint: str) -> str:
    option = "" if endpoint == default_endpoint("command") else f" --command {shlex.quote(endpoint)}"
    where = " on that host" if endpoint.startswith("tcp://") else ""
    return printable(
        f"no daemon answers at {endpoint}. Start one{where} with `armd run CONFIG{option}`, "
        "where CONFIG is a YAML file or a simulated arm such as panda."
    )
