"""The kernels of numerical inverse kinematics: damped least squares inside the joint limits.

`descend` converges from the present q to the adjacent solution, `settle` moves a redundant arm along its
self-motion, and `find` does both from many starting points. Each works on a `Search` from `new_search`.
"""

import math

from ...core.jit.compile import inline, kernel
from ...core.linalg import cholesky, clamp, column_dot, gram6, row_dot, solve
from ...core.records import Array, JacobianMatrix, Joints, Record, Spatial, Square6, Triple, copy_first
from ...core.vec3 import Vec3, add, apply, cross, dot, mat, norm, scale, sub, times, transpose, vec
from ..chain import Frame, Model
from ..frames import Frames, joint_twist, place
from ..rotations import quaternion_of

TURN = 2.0 * math.pi
_CLOSE = 0.5  # a solution this near the seed (rad) is taken without looking for others
_MODULUS = 2**31 - 1  # of the Park–Miller random number generator, whose products fit in 64 bits


class Search(Record):
    goal: Frame
    seed: Joints  # where `find` starts, and what `find` and `settle` keep near
    q: Joints  # where `descend` starts; it also holds every result
    lower: Joints
    upper: Joints
    # a mask of the axes to match: position along the base axes, then rotation about the tool's
    counts: Spatial
    spin: Triple  # if rotation is free about exactly one tool axis, that axis; otherwise zero
    redundant: bool
    tolerance: float  # m and rad

    position_error: float  # at q, along the axes to match
    angle_error: float
    frames: Frames  # at q

    error: Spatial  # lengths in units of the arm's reach, here and in the Jacobian
    jacobian: JacobianMatrix
    square: Square6
    factor: Square6
    force: Spatial
    free: Joints  # 0 for a joint held at its limit
    step: Joints
    before: Joints
    kept: Joints
    slide: Joints
    best: Joints


@inline
def _masked(counts: Array, first: int, v: Vec3) -> Vec3:
    return counts[first] * v[0], counts[first + 1] * v[1], counts[first + 2] * v[2]


@kernel
def measure(model: Model, search: Search) -> float:
    """Compute the forward kinematics and the errors at q. Returns the sum of the squared errors."""
    place(model, search.q, search.frames)
    tool = search.frames.tool
    spin = vec(search.spin)
    offset = _masked(search.counts, 0, sub(vec(search.goal.origin), vec(tool.origin)))
    x, y, z, w = quaternion_of(times(transpose(mat(tool.rotation)), mat(search.goal.rotation)))
    v = (x, y, z)
    twist = scale(dot(spin, v), spin)
    if dot(twist, twist) > 1e-20:  # remove the free rotation, which would distort the other components
        v = add(scale(w, sub(v, twist)), cross(twist, v))
        w = w * w + dot(twist, twist)
    sine = norm(v)
    turn = _masked(search.counts, 3, scale(2.0 * math.atan2(sine, w) / max(sine, 1e-300), v))
    search.position_error = norm(offset)
    search.angle_error = norm(turn)
    offset = scale(1.0 / model.reach, offset)
    search.error[0], search.error[1], search.error[2] = offset
    search.error[3], search.error[4], search.error[5] = turn
    return dot(offset, offset) + dot(turn, turn)


@kernel
def _find_step(model: Model, search: Search, damping: float, pull: float) -> None:
    """step = p + J⁺ (error − J p), with p = pull (seed − q), and no joint pushing past its limit."""
    n = model.n
    jacobian = search.jacobian
    q = search.q
    tool = vec(search.frames.tool.origin)
    tool_from_base = transpose(mat(search.frames.tool.rotation))
    for i in range(n):
        linear, angular = joint_twist(model, search.frames, i, tool)
        linear, angular = scale(1.0 / model.reach, linear), apply(tool_from_base, angular)
        jacobian[0, i], jacobian[1, i], jacobian[2, i] = _masked(search.counts, 0, linear)
        jacobian[3, i], jacobian[4, i], jacobian[5, i] = _masked(search.counts, 3, angular)
        search.free[i] = 1.0
    held = True
    while held:
        for i in range(n):
            search.step[i] = search.free[i] * pull * (search.seed[i] - q[i])
        for row in range(6):
            search.force[row] = search.error[row] - row_dot(n, jacobian, row, search.step)
        gram6(n, jacobian, search.square)
        if not cholesky(6, search.square, damping, search.factor):
            return
        solve(6, search.factor, search.force)
        held = False
        for i in range(n):
            search.step[i] = step = search.step[i] + column_dot(6, jacobian, i, search.force)
            if (step < 0.0 and q[i] <= search.lower[i]) or (step > 0.0 and q[i] >= search.upper[i]):
                held = True
                search.free[i] = 0.0
                for row in range(6):
                    jacobian[row, i] = 0.0


@kernel
def _move(n: int, search: Search, start: Array, fraction: float) -> None:
    for i in range(n):
        search.q[i] = clamp(start[i] + fraction * search.step[i], search.lower[i], search.upper[i])


@kernel
def descend(model: Model, search: Search, patience: int) -> bool:
    """Move q to the goal by steps that each reduce the error. Returns whether it ends within tolerance.

    It aims for 1e-4 of the tolerance, and gives up after `patience` steps that make little progress.
    """
    cost = measure(model, search)
    damping_gain = 0.1
    while patience > 0 and max(search.position_error, search.angle_error) > 1e-4 * search.tolerance:
        _find_step(model, search, damping_gain * cost + 1e-13, 0.0)
        copy_first(model.n, search.q, search.before)
        _move(model.n, search, search.before, 1.0)
        tried = measure(model, search)
        if not tried < 0.7 * cost:
            patience -= 1
        if tried < cost:
            cost = tried
            damping_gain = 0.5 * damping_gain
        else:
            copy_first(model.n, search.before, search.q)
            measure(model, search)
            damping_gain = 8.0 * max(damping_gain, 0.1)
    return max(search.position_error, search.angle_error) <= search.tolerance


@kernel
def _distance(n: int, search: Search) -> float:
    total = 0.0
    for i in range(n):
        total += (search.q[i] - search.seed[i]) * (search.q[i] - search.seed[i])
    return math.sqrt(total)


@kernel
def settle(model: Model, search: Search, precision: float) -> None:
    """After `descend`, move along the self-motion to the point nearest the seed, within `precision` rad."""
    n = model.n
    fraction = 1.0
    last = 0.0
    for _ in range(40 if search.redundant else 0):
        _find_step(model, search, 1e-13, 1.0)
        size = 0.0
        along = 0.0
        for i in range(n):
            size += search.step[i] * search.step[i]
            along += search.step[i] * search.slide[i]
        if size <= precision * precision or fraction < 1e-3:
            return
        if last > 0.0:  # the secant through the last two slopes
            fraction = min(fraction / max(1.0 - along / last, 0.25), 8.0)
        fraction = min(fraction, 0.7 / math.sqrt(size))
        copy_first(n, search.step, search.slide)
        copy_first(n, search.q, search.kept)
        distance = _distance(n, search)
        _move(n, search, search.kept, fraction)
        if descend(model, search, 3) and _distance(n, search) < distance + 1e-9:
            last = size
        else:
            copy_first(n, search.kept, search.q)
            measure(model, search)
            fraction = 0.25 * fraction
            last = 0.0


@inline
def nearest_turn(angle: float, near: float, lower: float, upper: float) -> float:
    """`angle` plus the multiple of 2π that brings it nearest to `near`, inside the limits if possible."""
    angle += TURN * math.floor((clamp(near, lower, upper) - angle) / TURN + 0.5)
    return angle + TURN if angle < lower else angle - TURN if angle > upper else angle


@kernel
def _random_start(model: Model, search: Search, spread: float, state: int) -> int:
    """Set q at random inside the limits, within `spread` · π of the seed. Returns the generator's state."""
    for i in range(model.n):
        width = spread * (2.0 * model.reach if model.link[i].slides else math.pi)
        centre = clamp(search.seed[i], search.lower[i], search.upper[i])
        low, high = max(centre - width, search.lower[i]), min(centre + width, search.upper[i])
        state = state * 48271 % _MODULUS
        search.q[i] = low + (high - low) * state / _MODULUS
    return state


@kernel
def find(model: Model, search: Search, restarts: int, compare: int) -> bool:
    """Start at the seed, then ever further from it, and keep the nearest of the first `compare` solutions.

    The starting points are the same on every call. If none succeeds, q is the attempt that came closest.
    """
    n = model.n
    state = 20_240_229
    found = 0
    best_score = math.inf
    for attempt in range(restarts + 1):
        state = _random_start(model, search, min(0.3 * attempt, 2.0), state)
        if descend(model, search, 5):
            for i in range(n):
                if not model.link[i].slides:
                    turned = nearest_turn(search.q[i], search.seed[i], search.lower[i], search.upper[i])
                    search.q[i] = clamp(turned, search.lower[i], search.upper[i])
            score = _distance(n, search)
            best_score = best_score if found else math.inf
            found += 1
        else:
            score = math.inf if found else measure(model, search)
        if score < best_score or attempt == 0:
            best_score = score
            copy_first(n, search.q, search.best)
        if found >= compare or (found > 0 and best_score < _CLOSE):
            break
    copy_first(n, search.best, search.q)
    if not descend(model, search, 40):
        return False
    settle(model, search, 1e-4)
    return True
