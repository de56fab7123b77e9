"""Keys that take an entry a joint, or one number for all."""

import numpy as np

from .errors import ConfigError
from .joint_vectors import check_length
from .records import Array
from .schema import Schema


class PerJoint(Schema):
    def per_joint(self, key: str, otherwise: Array) -> Array:
        """The key's value as an entry a joint, or a copy of `otherwise` if it was left out."""
        value = getattr(self, key)
        if isinstance(value, list):
            check_length(value, len(otherwise), lambda fault: ConfigError(fault, (key,)))
        return otherwise.copy() if value is None else np.full(len(otherwise), value, dtype=float)
