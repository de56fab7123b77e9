"""The plan format: a joint-space piecewise polynomial, of degree five at most, that ends at rest."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..core.jit.compile import inline
from ..core.records import Array

ORDER = 6  # coefficients per joint per segment
MAX_SEGMENTS = 131_072
MAX_DURATION = 3600.0

_FALLING = np.array([[1, 1, 1, 1, 1, 1], [0, 1, 2, 3, 4, 5], [0, 0, 2, 6, 12, 20]], dtype=float)


class JointState(NamedTuple):
    """The state of the joints. Each array has shape (n,), or (k, n) when it comes from `sample`.

    Attributes:
        q: Positions, in rad or m.
        dq: Velocities, in rad/s or m/s.
        ddq: Accelerations, in rad/s² or m/s².
    """

    q: Array
    dq: Array
    ddq: Array

    @classmethod
    def at_rest(cls, q: Array) -> "JointState":
        """The state at the positions q, shape (n,), with zero velocity and acceleration."""
        return cls(q, np.zeros(len(q)), np.zeros(len(q)))

    @property
    def moving(self) -> bool:
        """Whether any velocity or acceleration is non-zero."""
        return bool(self.dq.any() or self.ddq.any())


@dataclass(frozen=True, eq=False)
class Plan:
    """A joint trajectory: from `knots[k]` on, joint i is at Σ coefficients[k, i, p] (t − knots[k])^p.

    Attributes:
        knots: The start time of each segment, then the end time: shape (m + 1,), in s. The first is 0.
        coefficients: Shape (m + 1, n, 6), lowest power first, for positions in rad or m. The last row is
            constant: it is the position that the plan holds after its end.
    """

    knots: Array
    coefficients: Array

    @classmethod
    def from_segments(cls, knots: Array, segments: Array, goal: Array | None = None) -> "Plan":
        """Build a plan from its polynomial segments. The arguments are not validated.

        Args:
            knots: Shape (m + 1,), in s, starting at 0.
            segments: Coefficients, shape (m, n, up to 6), lowest power first.
            goal: The position to hold after the end, shape (n,). The default is where the last segment ends.
        """
        count, n, order = segments.shape
        coefficients = np.zeros((count + 1, n, ORDER))
        coefficients[:-1, :, :order] = segments
        if goal is None:
            goal = segments[-1] @ (knots[-1] - knots[-2]) ** np.arange(order)
        coefficients[-1, :, 0] = goal
        return cls(np.array(knots, dtype=float), coefficients)

    @property
    def duration(self) -> float:
        """The time of the last knot, in s."""
        return float(self.knots[-1])

    def at(self, t: float) -> JointState:
        """The state at time t, in s. A negative t counts as 0, and from `duration` on the plan is at rest."""
        t = min(max(t, 0.0), self.duration)
        k = np.searchsorted(self.knots, t, side="right") - 1
        powers = (t - self.knots[k]) ** np.maximum(np.arange(ORDER) - np.arange(3)[:, None], 0)
        return JointState(*((_FALLING * powers) @ self.coefficients[k].T))

    def stretched(self, factor: float) -> "Plan":
        """The same path, taking `factor` times as long."""
        return Plan(self.knots * factor, self.coefficients / factor ** np.arange(ORDER))

    def then(self, other: "Plan") -> "Plan":
        """This plan followed by `other`, which starts at `duration`. Continuity is not checked."""
        knots = np.concatenate([self.knots[:-1], self.duration + other.knots])
        return Plan(knots, np.concatenate([self.coefficients[:-1], other.coefficients]))


@inline
def polynomial(c: Array, t: float) -> tuple[float, float, float]:
    """One joint's position, velocity and acceleration, t seconds into a segment."""
    return (
        c[0] + t * (c[1] + t * (c[2] + t * (c[3] + t * (c[4] + t * c[5])))),
        c[1] + t * (2.0 * c[2] + t * (3.0 * c[3] + t * (4.0 * c[4] + t * 5.0 * c[5]))),
        2.0 * c[2] + t * (6.0 * c[3] + t * (12.0 * c[4] + t * 20.0 * c[5])),
    )
