"""Sampling, cutting and adding plans."""

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import checked
from ..core.records import Array
from .plan import ORDER, JointState, Plan


def still(q: Array, duration: float = 0.0) -> Plan:
    """A plan that holds the position q."""
    knots = np.unique([0.0, duration])
    return Plan.from_segments(knots, np.broadcast_to(q[:, None], (len(knots) - 1, len(q), 1)), q)


def sample(plan: Plan, times: ArrayLike) -> JointState:
    """Evaluate a plan at many times.

    At exactly the plan's duration the result is the end state of its last segment. After that the plan is at
    rest. Negative times count as 0.

    Args:
        plan: The plan.
        times: Shape (k,), in s.

    Returns:
        Positions, velocities and accelerations, each of shape (k, n).

    Raises:
        InputError: `times` is not a vector of finite numbers.
    """
    times = np.maximum(checked("times", times, -1), 0.0)
    rows = _rows(plan, times) - ((times == plan.duration) & (len(plan.knots) > 1))
    q, dq, half_ddq = _expanded(plan, rows, times, 3)[:3]
    return JointState(q, dq, 2 * half_ddq)


def arrival(plan: Plan) -> JointState:
    """The state in which the last segment ends."""
    return JointState(*(column[0] for column in sample(plan, [plan.duration])))


def part(plan: Plan, begin: float, end: float) -> Plan:
    """The stretch between two times, as a plan that starts at 0. It may start and end moving.

    Before the plan's own start, its first segment is continued backward.
    """
    times = np.concatenate([[begin], plan.knots[(plan.knots > begin) & (plan.knots < end)], [end]])
    coefficients = _coefficients(plan, times)
    return Plan.from_segments(times - begin, coefficients[:-1], coefficients[-1, :, 0])


def added(plan: Plan, other: Plan) -> Plan:
    """The sum of the two, at every time."""
    times = np.union1d(plan.knots, other.knots)
    return Plan(times, _coefficients(plan, times) + _coefficients(other, times))


def _rows(plan: Plan, times: Array) -> np.ndarray:
    return np.maximum(np.searchsorted(plan.knots, times, side="right") - 1, 0)


def _coefficients(plan: Plan, times: Array) -> Array:
    return np.stack(list(_expanded(plan, _rows(plan, times), times, ORDER - 1)), axis=-1)


def _expanded(plan: Plan, rows: np.ndarray, times: Array, orders: int) -> Array:
    """Each row's polynomial re-expanded about a new time, indexed by power first.

    Each pass of Horner's rule completes one order.
    """
    c = np.moveaxis(plan.coefficients[rows], 2, 0).copy()
    shift = (times - plan.knots[rows])[:, None]
    for settled in range(orders):
        for power in range(ORDER - 2, settled - 1, -1):
            c[power] += shift * c[power + 1]
    return c
