"""Configuration keys that take either one entry per joint or one number for all joints."""

import numpy as np

from .errors import ConfigError
from .joint_vectors import check_length
from .records import Array
from .schema import Schema


class PerJoint(Schema):
    def per_joint(self, key: str, otherwise: Array) -> Array:
        """The key's value with one entry per joint, or a copy of `otherwise` if the key was left out."""
        value = getattr(self, key)
        if isinstance(value, list):
            check_length(value, len(otherwise), lambda problem: ConfigError(problem, (key,)))
        return otherwise.copy() if value is None else np.full(len(otherwise), value, dtype=float)
