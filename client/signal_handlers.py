"""Detecting a signal handler, which runs in the thread of the code that it interrupted."""

import inspect
import signal


def in_signal_handler() -> bool:
    """Whether the stack has an installed handler, or any function that was passed its caller's frame."""
    installed = {getattr(signal.getsignal(number), "__code__", None) for number in signal.valid_signals()}
    frame = inspect.currentframe()
    while frame is not None and (below := frame.f_back) is not None:
        names, rest, _, values = inspect.getargvalues(frame)
        extra = values.get(rest or "")
        arguments = [*map(values.get, names), *(extra if isinstance(extra, tuple) else ())]
        if frame.f_code in installed or any(argument is below for argument in arguments):
            return True
        frame = below
    return False
