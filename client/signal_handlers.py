"""Telling whether the caller is a signal handler, which shares its thread with the code it interrupted."""

import inspect
import signal


def in_signal_handler() -> bool:
    """A handler is on the stack: an installed function, or any that was passed the frame below its own."""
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
