"""Every solution of the inverse kinematics, and the choice among them."""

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

_TOLERANCE = 1e-6  # m and rad: a solution's error; and the gap below which two solutions are one


class _Solver(NamedTuple):
    family: Family
    searches: Many[Search]
    six: Many[SixAxes] | None


def all_ik(chain: Chain, goal: ArrayLike) -> Array:
    """k×n: every set of joint values that puts the tool at `goal`, with angles within ±π and limits ignored.

    `goal` is a 4×4 transform or, for an arm that a position alone determines, a point. Out of reach, k is 0.
    Where a singularity has infinitely many solutions, one stands for them all. An arm with no closed form
    is refused as `unsupported`.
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
            nudged = [matrix @ nudge for nudge in _nudges(chain, family)]
            found = np.vstack([found, *(_solve_six(six, searches, near)[0] for near in nudged)])
    return found[: _polish(chain.model, searches, matrix, found)]


def ik_family(chain: Chain) -> str | None:
    """The closed form that `all_ik` uses for this arm, or None if it has none."""
    try:
        return _solver(chain, False).family.name
    except Refused:
        return None


def rank_solutions(
    chain: Chain, solutions: ArrayLike, seed: ArrayLike | None = None, weights: ArrayLike | None = None
) -> Array:
    """The solutions that whole turns can bring inside the limits, so turned, and nearest to `seed` first.

    Distance is Σ weight · (q − seed)². The seed defaults to mid-range, and the weights to 1.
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
    """The first of `rank_solutions` of `all_ik`. Refused as `unreachable` where there is none."""
    matrix, point = _checked_goal(goal)
    solutions = candidates = all_ik(chain, goal)
    # Of a singularity's infinitely many solutions, the closed form's is seldom the one near the seed.
    with contextlib.suppress(Refused):
        beside = solve_ik(chain, matrix, seed, axes=AXES[:3] if point else AXES, restarts=0)
        candidates = np.vstack([solutions, beside])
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


# A kernel holds the interpreter's lock from start to end, so threads can share these.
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
def _nudges(chain: Chain, family: Family) -> list[Array]:
    """Displacements as large as the arm's misfit. Near a singularity they move the ideal arm's solutions as
    far as the true arm's can lie from them, and so give starts from which polishing finds those."""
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
    """How many solutions, or −1 if the goal is no transform; and whether they need polishing."""
    if not admit_transform(goal, searches[0].goal):
        return -1, False
    count = solve_six(arms[0], searches[0].goal, out)
    return count, arms[0].pairs.rough


_SIX = Direct(_six)


@kernel
def _polish(models: Many[Model], searches: Many[Search], goal: Array, rows: Array) -> int:
    """Take each row to a solution of the true chain. Those that arrive, each once, move to the top."""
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
