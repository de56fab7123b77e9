"""The base layer, on which every other folder depends.

Importing this package loads only the error classes, never Numba.
"""

from .errors import ArmdError, ConfigError, DriverError, InputError, ModelError, NoReply, Refused

__all__ = ["ArmdError", "ConfigError", "DriverError", "InputError", "ModelError", "NoReply", "Refused"]
