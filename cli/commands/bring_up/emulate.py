"""`armd emulate`"""

import contextlib
import os
import signal
import sys

from ...app import ConfigArgument, app
from ...output import printable


@app.command()
def emulate(config: ConfigArgument) -> None:
    """Serve the configured motors' wire protocol, backed by a simulated plant.

    Type a line such as `elbow 0.3` to move a released joint by hand.
    """
    from ....config.load import load_config
    from ....drivers.emulation.emulator import Emulator
    from ....drivers.emulation.hand import Hand

    loaded = load_config(config)
    signals = []
    emulator = Emulator(loaded.driver, loaded.driver_settings)
    hand = sys.stdin and Hand(emulator.bench, sys.stdin.fileno())

    def attend() -> None:
        with contextlib.suppress(OSError):  # as under nohup, whose input cannot be read
            if hand and _in_foreground():
                for answer in hand.attend():
                    _report(answer)

    signal.signal(signal.SIGTTIN, signal.SIG_IGN)
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda number, _: signals.append(number))
    if priority := loaded.settings.realtime.priority:  # a motor that waits for the CPU seems to be silent
        with contextlib.suppress(PermissionError):
            os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(max(priority - 1, 1)))
    with emulator:
        _report(f"emulating {loaded.name} on {', '.join(loaded.driver.traffic())}")
        emulator.serve(lambda: bool(signals), attend)


def _in_foreground() -> bool:
    """What is typed while this is a background job is meant for the shell."""
    try:
        return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
    except OSError:  # a pipe or a file
        return True


def _report(message: str) -> None:
    print(printable(f"armd: {message}"), file=sys.stderr, flush=True)
