"""Checking along the whole curve that a plan keeps the arm clear of obstacles and of itself.

No point of a capsule moves faster than the sum of the joint speeds times their longest lever arms. So a
pair's clearance bounds the time until it can collide, and the pair is checked again by then.
"""

import math
from typing import Annotated

import numpy as np

from ...core.errors import Refused
from ...core.jit.compile import kernel
from ...core.records import Array, Joints, Many, Record, allocate
from ...kinematics.chain import Chain, Model
from ...kinematics.collision.clearance import MAX_SOLIDS, Scene, Solids, avoids, nearest
from ...kinematics.collision.scene import clearances, pair_names
from ...kinematics.frames import Frames, place
from ..plan import ORDER, Plan, polynomial
from ..robot import Robot

# A gap that has closed to its margin is checked again once it may have changed by this many metres. Between
# two checks the arm can be half of this inside a margin, which is half of the minimum margin allowed.
STRIDE = 0.001
_ROUNDING = 1e-6

# Converts a velocity polynomial over a segment of length 1 to its Bernstein coefficients, which bound it.
_BERNSTEIN = np.array(
    [[math.comb(k, p) / math.comb(ORDER - 2, p) for k in range(ORDER - 1)] for p in range(ORDER - 1)]
)


class _Search(Record):
    q: Joints
    frames: Frames
    due: Annotated[Array, MAX_SOLIDS, MAX_SOLIDS]  # when each pair must next be checked
    time: float  # of the first violation
    capsule: int
    other: int


def check_clear(robot: Robot, plan: Plan) -> None:
    """Refuse a plan that enters a margin. An arm that starts inside one may go no deeper than it is.

    The time taken grows with the plan's speed, so check that first.
    """
    chain = robot.chain
    scene = robot.scene
    if not scene.names:
        return
    start = plan.coefficients[0, :, 0]
    searches = allocate(_Search)
    floor = np.minimum(clearances(chain, scene, [start])[0], 0.0)
    levers = _levers(chain, scene, start)
    speeds = _top_speeds(plan)
    if not _find_violation(
        chain.model, scene.solids, plan.knots, plan.coefficients, speeds, levers, floor, searches
    ):
        return
    found = searches[0]
    capsule, other = pair_names(scene, found.capsule, found.other)
    margin = f"{scene.solids[0].solid[found.other].margin * 1e3:.4g} mm"
    pose = ", ".join(f"{value:.3f}" for value in found.q[: chain.n])
    where = f"{found.time:.4g} s into the motion, at q = [{pose}],"
    if floor[found.capsule, found.other] < -_ROUNDING:
        message = (
            f"is already within {margin} of {other}, and {where} it would be nearer. Move it away first."
        )
        raise Refused("limit", f"{capsule} {message}")
    raise Refused("limit", f"{where} {capsule} would come within {margin} of {other}")


def _top_speeds(plan: Plan) -> Array:
    """An upper bound on the speed, for each segment and joint."""
    lengths = np.append(np.diff(plan.knots), 0.0)
    powers = np.arange(1, ORDER)
    velocity = plan.coefficients[:, :, 1:] * (powers * lengths[:, None] ** (powers - 1))[:, None, :]
    return np.abs(velocity @ _BERNSTEIN).max(axis=2)


def _levers(chain: Chain, scene: Scene, start: Array) -> Array:
    """For each capsule and joint, an upper bound on the capsule axis's motion per unit of joint motion."""
    slides = np.array([joint.slides for joint in chain.joints])
    travel = np.where(slides, np.abs([chain.lower, chain.upper, start]).max(axis=0), 0.0)
    offsets = np.array([np.linalg.norm(joint.parent_from_joint[:3, 3]) for joint in chain.joints])
    outward = np.cumsum(offsets + travel)
    levers = np.zeros((len(scene.links), chain.n))
    for row, capsule in zip(levers, scene.solids[0].solid, strict=False):
        carrying = slice(capsule.link + 1)
        farthest = outward[capsule.link] + np.linalg.norm(capsule.frame.origin) + capsule.half[2]
        row[carrying] = np.where(slides, 1.0, farthest - outward)[carrying]
    return levers


@kernel
def _find_violation(
    models: Many[Model],
    scenes: Many[Solids],
    knots: Array,
    coefficients: Array,
    speeds: Array,
    levers: Array,
    floor: Array,
    searches: Many[_Search],
) -> bool:
    model = models[0]
    solids = scenes[0]
    search = searches[0]
    for k in range(len(knots)):
        length = knots[k + 1] - knots[k] if k + 1 < len(knots) else 0.0
        t = 0.0
        while t <= length:
            for i in range(model.n):
                search.q[i] = polynomial(coefficients[k, i], t)[0]
            place(model, search.q, search.frames)
            soonest = math.inf
            for c in range(solids.capsules):
                for s in range(solids.count):
                    if not avoids(solids, c, s):
                        continue
                    # The speed bound holds for one segment only, so every pair is checked at a segment's
                    # start.
                    if t == 0.0 or t >= search.due[c, s]:
                        capsule = solids.solid[c]
                        other = solids.solid[s]
                        speed = 0.0
                        for i in range(other.link + 1, capsule.link + 1):
                            speed += levers[c, i] * speeds[k, i]
                        enough = floor[c, s] + speed * (length - t)
                        room = nearest(capsule, other, search.frames, enough)[0] - floor[c, s]
                        if not room >= -_ROUNDING:
                            search.time = knots[k] + t
                            search.capsule = c
                            search.other = s
                            return True
                        search.due[c, s] = t + (room + STRIDE) / speed if speed > 0.0 else math.inf
                    soonest = min(soonest, search.due[c, s])
            t = soonest
    return False
