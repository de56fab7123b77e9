"""All solutions of the inverse kinematics in closed form, and the choice among them."""

import contextlib
import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...core.arrays import checked, checked_rows, dimensions
from ...core.errors import InputError, Refused
from ...core.jit.compile import kernel
from ...core.jit.direct import Direct, is_4x4
from ...core.records import Array, Many, copy_first
from ..axes import AXES
from ..chain import Chain, Model
from ..orientation import rotation_from_vector
from ..rigid import admit_transform, checked_transform, transform
from .families import Family, no_closed_form, pack, recognise
from .few_axes import solve_parallel, solve_rpp
from .numerical import mid_range, new_search, solve_ik
from .search import Search, descend, nearest_turn
from .six_axes import SixAxes, solve_six
from .subproblems import joint_value

_TOLERANCE = 1e-6  # m and rad: a solution's maximum error, and the distance below which two are the same


class _Solver(NamedTuple):
    family: Family
    searches: Many[Search]
    six: Many[SixAxes] | None


def all_ik(chain: Chain, goal: ArrayLike) -> Array:
    """All joint positions that put the tool at `goal`, in closed form. Joint limits are ignored.

    Where a singularity has infinitely many solutions, one of them is returned.

    Args:
        chain: The arm.
        goal: The tool pose in the base frame, 4×4. Where a position alone determines the joints, a point of
            shape (3,) in m is accepted too.

    Returns:
        Shape (k, n), in rad or m, with angles within ±π. k is 0 if the goal is out of reach.

    Raises:
        Refused: `unsupported`, if the arm has no closed form or is redundant for this goal.
        InputError: `goal` is neither a rigid transform nor a point.
    """
    if is_4x4(goal):
        _, searches, six = _solver(chain, False)
        if six is not None:
            found = np.empty((8, 6))
            count, rough = _SIX.call(six, searches, goal, found)
            if count >= 0 and not rough:
                return found[:count]
    matrix, point = _checked_goal(goal)
    family, searches, six = _solver(chain, point)
    if six is None:
        found = _solve_few(chain, family, matrix)
    else:
        found, rough = _solve_six(six, searches, matrix)
        if not rough:
            return found
        if family.misfit and six[0].pairs.doubtful:
            perturbed = [matrix @ perturbation for perturbation in _perturbations(chain, family)]
            found = np.vstack([found, *(_solve_six(six, searches, near)[0] for near in perturbed)])
    return found[: _polish(chain.model, searches, matrix, found)]


def ik_family(chain: Chain) -> str | None:
    """The name of the closed form that `all_ik` uses for this arm.

    Returns:
        "planar", "SCARA", "RPP", "Stanford", "three meeting axes", "three parallel axes", or None if the arm
        has no closed form.
    """
    try:
        return _solver(chain, False).family.name
    except Refused:
        return None


def rank_solutions(
    chain: Chain, solutions: ArrayLike, seed: ArrayLike | None = None, weights: ArrayLike | None = None
) -> Array:
    """Shift solutions by multiples of 2π into the joint limits, and sort them by distance from `seed`.

    The distance is Σ weight · (q − seed)². Solutions that cannot be brought inside the limits are dropped.

    Args:
        chain: The arm.
        solutions: Joint positions, shape (k, n) or (n,), in rad or m.
        seed: Joint positions to stay near, shape (n,), in rad or m. The default is `mid_range(chain)`.
        weights: A non-negative weight per joint, shape (n,). The default is 1.

    Returns:
        Shape (m, n) with m ≤ k, nearest first.

    Raises:
        InputError: A weight is negative, or an argument has the wrong shape or is not finite.
    """
    rows = np.atleast_2d(checked_rows("solutions", solutions, chain.n))
    seed = mid_range(chain) if seed is None else checked("seed", seed, chain.n)
    weights = np.ones(chain.n) if weights is None else checked("weights", weights, chain.n)
    if weights.min() < 0:
        raise InputError(f"weights[{weights.argmin()}] is negative")
    lower, upper = chain.lower - 1e-9, chain.upper + 1e-9  # a solution on a limit may be rounded past it
    for i, joint in enumerate(chain.joints):
        if not joint.slides:
            rows[:, i] = [nearest_turn(angle, seed[i], lower[i], upper[i]) for angle in rows[:, i]]
    rows = np.clip(rows[((lower <= rows) & (rows <= upper)).all(axis=1)], chain.lower, chain.upper)
    return rows[np.argsort((rows - seed) ** 2 @ weights, kind="stable")]


def nearest_ik(
    chain: Chain, goal: ArrayLike, seed: ArrayLike | None = None, weights: ArrayLike | None = None
) -> Array:
    """The solution of `all_ik` inside the joint limits that `rank_solutions` puts first.

    A numerical solution started from the seed is ranked too, which matters at a singularity.

    Args:
        chain: The arm.
        goal: The tool pose in the base frame, 4×4. Where a position alone determines the joints, a point of
            shape (3,) in m is accepted too.
        seed: Joint positions to stay near, shape (n,), in rad or m. The default is `mid_range(chain)`.
        weights: A non-negative weight per joint, shape (n,). The default is 1.

    Returns:
        Joint positions, shape (n,), in rad or m.

    Raises:
        Refused: `unreachable`, if no solution is inside the limits; `unsupported`, as for `all_ik`.
    """
    matrix, point = _checked_goal(goal)
    solutions = candidates = all_ik(chain, goal)
    # A singularity has infinitely many solutions, and the closed form seldom picks one near the seed.
    with contextlib.suppress(Refused):
        numerical = solve_ik(chain, matrix, seed, axes=AXES[:3] if point else AXES, restarts=0)
        candidates = np.vstack([solutions, numerical])
    ranked = rank_solutions(chain, candidates, seed, weights)
    if not len(ranked):
        broken = f"each of its {len(solutions)} solutions breaks a joint's limit"
        raise Refused("unreachable", f"the goal is out of reach{': ' + broken if len(solutions) else ''}")
    return ranked[0]


def _checked_goal(goal: ArrayLike) -> tuple[Array, bool]:
    """The goal as a transform, and whether it was only a point."""
    if dimensions(goal) == 1:
        return transform(position=checked("goal", goal, 3)), True
    return checked_transform("goal", goal), False


# A kernel holds the GIL from start to end, so threads can share these.
@functools.lru_cache(maxsize=32)
def _solver(chain: Chain, point: bool) -> _Solver:
    family = recognise(chain)
    searches = new_search(chain, AXES[:3] if point else AXES, 1e-4 * _TOLERANCE)
    if searches[0].redundant:
        raise no_closed_form(f"this arm reaches a {'point' if point else 'pose'} in infinitely many ways")
    searches[0].lower[:], searches[0].upper[:] = -math.inf, math.inf
    return _Solver(family, searches, pack(chain, family) if chain.n == 6 else None)


def _solve_six(six: Many[SixAxes], searches: Many[Search], goal: Array) -> tuple[Array, bool]:
    found = np.empty((8, 6))
    count, rough = _SIX.call(six, searches, goal, found)
    return found[:count], rough


@functools.lru_cache(maxsize=32)
def _perturbations(chain: Chain, family: Family) -> list[Array]:
    """Perturbations of the goal, as large as the arm's deviation from its family's ideal geometry.

    Near a singularity they move the ideal arm's solutions as far as the true arm's solutions can be from
    them. That gives starting points from which numerical refinement finds the true ones.
    """
    sizes = 2 * family.misfit * np.vstack([np.eye(3), -np.eye(3)])
    shifts = [transform(position=chain.model[0].reach * size) for size in sizes]
    return shifts + [transform(rotation_from_vector(size)) for size in sizes]


def _solve_few(chain: Chain, family: Family, goal: Array) -> Array:
    reach = chain.model[0].reach
    tool, target = (tuple((matrix[:3, 3] / reach).tolist()) for matrix in (family.home, goal))
    if family.name == "RPP":
        found = solve_rpp(family.axes, tool, target)
    else:
        slides = [joint.slides for joint in chain.joints]
        turn = goal[:3, :3] @ family.home[:3, :3].T
        found = solve_parallel(family.axes, slides, tool, turn, target, 4 * family.misfit)
    return np.array([[joint_value(motion, reach) for motion in motions] for motions in found])


@kernel
def _six(arms: Many[SixAxes], searches: Many[Search], goal: Array, out: Array) -> tuple[int, bool]:
    """The number of solutions (−1 if the goal is not a transform), and whether they need refinement."""
    if not admit_transform(goal, searches[0].goal):
        return -1, False
    count = solve_six(arms[0], searches[0].goal, out)
    return count, arms[0].pairs.rough


_SIX = Direct(_six)


@kernel
def _polish(models: Many[Model], searches: Many[Search], goal: Array, rows: Array) -> int:
    """Refine each row on the true chain. Move the distinct ones that converge to the top, and count them."""
    model = models[0]
    search = searches[0]
    count = 0
    admit_transform(goal, search.goal)
    for row in range(len(rows)):
        copy_first(model.n, rows[row], search.q)
        descend(model, search, 30)
        new = search.position_error <= _TOLERANCE and search.angle_error <= _TOLERANCE
        for earlier in range(count):
            gap = 0.0
            for i in range(model.n):
                gap = max(gap, abs(_wrapped(model, i, search.q[i] - rows[earlier, i])))
            new = new and gap > _TOLERANCE
        if new:
            for i in range(model.n):
                rows[count, i] = _wrapped(model, i, search.q[i])
            count += 1
    return count


@kernel
def _wrapped(model: Model, i: int, q: float) -> float:
    return q if model.link[i].slides else nearest_turn(q, 0.0, -math.inf, math.inf)
