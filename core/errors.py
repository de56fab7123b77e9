"""Every error that armd raises. A message names the thing, the value, the limit and the remedy."""


class ArmdError(Exception):
    """The base of armd's errors."""


class InputError(ArmdError, ValueError):
    """An argument has the wrong shape, or is not finite."""


class ModelError(ArmdError):
    """An arm's description is malformed, or lacks what was asked of it."""


class ConfigError(ArmdError):
    """A configuration cannot be used. `key` is the path to the wrong setting, if there is one."""

    def __init__(self, message: str, key: tuple[str | int, ...] = ()) -> None:
        super().__init__(message)
        self.key = key


class DriverError(ArmdError):
    """A bus or a drive failed."""


class Refused(ArmdError):
    """A request was refused, and changed nothing. `code` is one of the protocol's error codes."""

    def __init__(self, code: str, message: str) -> None:
        super().__init__(code, message)
        self.code = code
        self.message = message

    def __str__(self) -> str:
        return self.message


class NoReply(ArmdError, TimeoutError):
    """The daemon did not answer in time."""
