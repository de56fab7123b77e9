"""The extrema of a plan along its whole curve, including between the knots."""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit.compile import inline, kernel
from ...core.records import MAX_JOINTS, Array, Joints, Many, Record, allocate, raw
from ...dynamics.friction import Friction, friction_torque
from ...dynamics.joint_space import WORK, Work
from ...dynamics.newton_euler import newton_euler, place_bodies
from ...kinematics.chain import Model
from ..plan import Plan, polynomial
from ..robot import Robot

# Torque is not a polynomial, so it is sampled: on both sides of every knot, and at this interval in seconds
# between knots.
TORQUE_STEP = 0.004
_TORQUE_TRAVEL = 0.005  # a long, slow segment is sampled by the distance that its joints cover instead
_LEVEL = 1 + 1e-7  # on a flat stretch, exceeding the peak by less than this factor is rounding

_Quartic = tuple[float, float, float, float, float]


class Peak(NamedTuple):
    """For each joint, the greatest value seen and its time."""

    value: Array
    time: Array


class Extrema(NamedTuple):
    highest: Peak
    lowest: Peak  # of −q
    velocity: Peak  # of the magnitude, as are those below
    acceleration: Peak
    position_step: Peak  # across a knot
    velocity_step: Peak


# The same as records, for the kernels. Python reads a record's fields too slowly for the planner.
class _Peak(Record):
    value: Joints
    time: Joints


class _ExtremaRecord(Record):
    highest: _Peak
    lowest: _Peak
    velocity: _Peak
    acceleration: _Peak
    position_step: _Peak
    velocity_step: _Peak


def find_extrema(plan: Plan) -> Extrema:
    results = allocate(_ExtremaRecord)
    found = Extrema(*_peaks_in(raw(results), plan))
    found.highest.value[:] = found.lowest.value[:] = -math.inf
    _curve_extrema(plan.knots, plan.coefficients, results)
    return found


def torque_extrema(robot: Robot, plan: Plan, rate: float = 1.0) -> Peak:
    """The peak torque magnitudes, if the plan is played at `rate` times its own speed."""
    peaks = allocate(_Peak)
    _torque_extrema(
        robot.chain.model, robot.friction, WORK, plan.knots, plan.coefficients, float(rate), peaks
    )
    return _peaks_in(raw(peaks), plan)[0]


def _peaks_in(records: np.ndarray, plan: Plan) -> list[Peak]:
    """The peaks in these records, as views of their memory."""
    numbers = np.frombuffer(records).reshape(-1, 2, MAX_JOINTS)[..., : plan.coefficients.shape[1]]
    return [Peak(peak[0], peak[1]) for peak in numbers]


@inline
def _update_peak(peak: _Peak, i: int, value: float, time: float) -> None:
    if value > peak.value[i] or math.isnan(value):
        peak.value[i] = value
        peak.time[i] = time


@inline
def _value(p: _Quartic, t: float) -> float:
    return p[0] + t * (p[1] + t * (p[2] + t * (p[3] + t * p[4])))


@inline
def _derivative(p: _Quartic) -> _Quartic:
    return p[1], 2.0 * p[2], 3.0 * p[3], 4.0 * p[4], 0.0


@inline
def _swing(p: _Quartic, length: float) -> float:
    """A bound on how far p gets from its first value."""
    return length * (abs(p[1]) + length * (abs(p[2]) + length * (abs(p[3]) + length * abs(p[4]))))


@kernel
def _bisect(p: _Quartic, low: float, high: float) -> float:
    """The root of p between two times where p is monotonic, or the later time if there is none.

    A curve is flat at an extremum, so 26 bisection steps give its value to within rounding.
    """
    rising = _value(p, low) < 0.0
    if rising == (_value(p, high) < 0.0):
        return high
    for _ in range(26):
        middle = 0.5 * (low + high)
        if (_value(p, middle) < 0.0) == rising:
            low = middle
        else:
            high = middle
    return high


@inline
def _may_peak(c: Array, length: float, i: int, result: _ExtremaRecord) -> bool:
    """False if a cheap bound shows that no extreme inside the segment can be a new peak."""
    dq = (c[1], 2.0 * c[2], 3.0 * c[3], 4.0 * c[4], 5.0 * c[5])
    ddq = _derivative(dq)
    jerk = _derivative(ddq)
    dq_swing = _swing(dq, length)
    ddq_swing = _swing(ddq, length)
    velocity, acceleration = _LEVEL * result.velocity.value[i], _LEVEL * result.acceleration.value[i]
    return not (
        dq_swing <= abs(dq[0])
        and (ddq_swing <= abs(ddq[0]) or abs(dq[0]) + dq_swing <= velocity)
        and (_swing(jerk, length) <= abs(jerk[0]) or abs(ddq[0]) + ddq_swing <= acceleration)
    )


@kernel
def _visit(c: Array, start: float, t: float, i: int, result: _ExtremaRecord) -> None:
    q, dq, ddq = polynomial(c, t)
    _update_peak(result.highest, i, q, start + t)
    _update_peak(result.lowest, i, -q, start + t)
    _update_peak(result.velocity, i, abs(dq), start + t)
    _update_peak(result.acceleration, i, abs(ddq), start + t)


@inline
def _visit_extremes(c: Array, start: float, end: float, i: int, result: _ExtremaRecord) -> None:
    """Each derivative is monotonic between the roots of the next, so every root is bracketed."""
    dq = (c[1], 2.0 * c[2], 3.0 * c[3], 4.0 * c[4], 5.0 * c[5])
    ddq = _derivative(dq)
    jerk = _derivative(ddq)
    s = _bisect(_derivative(jerk), 0.0, end)
    j0 = _bisect(jerk, 0.0, s)
    j1 = _bisect(jerk, s, end)
    a0 = _bisect(ddq, 0.0, j0)
    a1 = _bisect(ddq, j0, j1)
    a2 = _bisect(ddq, j1, end)
    for t in (
        j0,
        j1,
        a0,
        a1,
        a2,
        _bisect(dq, 0.0, a0),
        _bisect(dq, a0, a1),
        _bisect(dq, a1, a2),
        _bisect(dq, a2, end),
    ):
        if t < end:
            _visit(c, start, t, i, result)


@kernel
def _curve_extrema(knots: Array, coefficients: Array, results: Many[_ExtremaRecord]) -> None:
    result = results[0]
    last = len(knots) - 1
    for k in range(last + 1):
        for i in range(coefficients.shape[1]):
            c = coefficients[k, i]
            _visit(c, knots[k], 0.0, i, result)
            if k < last:
                length = knots[k + 1] - knots[k]
                _visit(c, knots[k], length, i, result)
                if _may_peak(c, length, i, result):
                    _visit_extremes(c, knots[k], length, i, result)
                q, dq, _ = polynomial(c, length)
                _update_peak(result.position_step, i, abs(q - coefficients[k + 1, i, 0]), knots[k + 1])
                _update_peak(result.velocity_step, i, abs(dq - coefficients[k + 1, i, 1]), knots[k + 1])


@inline
def _torque_steps(segment: Array, length: float) -> int:
    if length <= TORQUE_STEP:
        return 1
    speed = 0.0
    for c in segment:
        speed = max(speed, abs(c[1]) + _swing((0.0, 2.0 * c[2], 3.0 * c[3], 4.0 * c[4], 5.0 * c[5]), length))
    return math.ceil(min(length / TORQUE_STEP, 64.0 + speed * length / _TORQUE_TRAVEL))


@kernel
def _torque_extrema(
    models: Many[Model],
    frictions: Many[Friction],
    works: Many[Work],
    knots: Array,
    coefficients: Array,
    rate: float,
    peaks: Many[_Peak],
) -> None:
    model = models[0]
    work = works[0]
    for k in range(len(knots)):
        length = knots[k + 1] - knots[k] if k + 1 < len(knots) else 0.0
        steps = _torque_steps(coefficients[k], length)
        for step in range(steps + 1):
            t = length * step / steps
            for i in range(model.n):
                q, dq, ddq = polynomial(coefficients[k, i], t)
                work.q[i], work.dq[i], work.ddq[i] = q, dq * rate, ddq * rate * rate
            if step > 0 or k == 0:  # a segment starts where the last one ended
                place_bodies(model, work.q, work.terms)
            newton_euler(model, work.terms, work.dq, work.ddq, work.tau)
            for i in range(model.n):
                tau = work.tau[i] + friction_torque(frictions[0], i, work.dq[i], work.tau[i])
                _update_peak(peaks[0], i, abs(tau), knots[k] + t)
