"""The dynamics as a linear function of the inertial parameters.

Any rigid body is equivalent to ten point masses at ten fixed positions, if masses may be negative. Those are
its parameters here, so a column of the regressor is the Newton–Euler torque for one point of unit mass.
"""

from dataclasses import replace

import numpy as np

from ..core.jit.compile import kernel
from ..core.records import Array, Many, copy_first
from ..kinematics.body import Body
from ..kinematics.chain import Chain, Model
from .inertia import pseudo_inertia
from .joint_space import WORK, Work
from .newton_euler import newton_euler, place_bodies
from .samples import WEIGHTS, Samples

_PLACES = 0.1 * np.vstack([np.zeros(3), np.eye(3), -np.eye(3), 1 - np.eye(3)])
POINTS = np.column_stack([_PLACES, np.ones(10)])  # homogeneous
_UPPER = np.triu_indices(4)
_FROM_ENTRIES = np.linalg.inv(np.array([np.outer(point, point)[_UPPER] for point in POINTS]).T)


def point_masses(body: Body) -> Array:
    """The ten masses that, at `POINTS`, have this body's pseudo-inertia."""
    return _FROM_ENTRIES @ pseudo_inertia(body)[_UPPER]


def body_of(masses: Array) -> Body:
    """The body equivalent to ten point masses. If their sum is negligible, it is the empty body."""
    moments = POINTS.T @ (masses[:, None] * POINTS)
    mass = float(moments[3, 3])
    if mass < 1e-9:
        return Body()
    com = moments[:3, 3] / mass
    spread = moments[:3, :3] - mass * np.outer(com, com)
    spread = (spread + spread.T) / 2
    return Body(mass, com, np.trace(spread) * np.eye(3) - spread)


def body_columns(chain: Chain, samples: Samples) -> Array:
    """For each sample and joint, the torque of each link's ten unit masses, in the link's own frame."""
    empty = [replace(joint, body=Body(), armature=0.0) for joint in chain.joints]
    q, dq, ddq = (np.ascontiguousarray(x.reshape(-1, chain.n)) for x in (samples.q, samples.dq, samples.ddq))
    columns = np.empty((len(samples.q), chain.n, 10 * chain.n))
    tau = np.empty_like(q)
    for i in range(chain.n):
        for k, place in enumerate(_PLACES):
            probe = chain.with_joints([*empty[:i], replace(empty[i], body=Body(1.0, place)), *empty[i + 1 :]])
            _torques(probe.model, WORK, q, dq, ddq, tau)
            columns[:, :, 10 * i + k] = WEIGHTS @ tau.reshape(samples.q.shape)
    return columns


@kernel
def _torques(models: Many[Model], works: Many[Work], q: Array, dq: Array, ddq: Array, out: Array) -> None:
    model = models[0]
    work = works[0]
    for k in range(len(q)):
        for i in range(model.n):
            work.q[i], work.dq[i], work.ddq[i] = q[k, i], dq[k, i], ddq[k, i]
        place_bodies(model, work.q, work.terms)
        newton_euler(model, work.terms, work.dq, work.ddq, work.tau)
        copy_first(model.n, work.tau, out[k])
