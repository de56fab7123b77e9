"""What the tick knows of the arm and its drives."""

from ..core.records import JointFlags, Joints, Record, Spatial, Square3, Triple
from ..dynamics.friction import Friction
from ..kinematics.chain import Model
from ..kinematics.collision.clearance import Solids
from ..trajectory.robot import Limits


class Setup(Record):
    model: Model
    limits: Limits
    friction: Friction
    solids: Solids
    period: float
    lead: float  # from reading the joints to the middle of the time for which the torque acts
    torque_rise_time: float  # the least that the guard allows, from no torque to the limit
    has_pd: JointFlags  # the drive closes a PD loop of its own
    drive_kp: Joints
    drive_kd: Joints
    geared: bool  # the joints have backlash and flex, so feedback must be stable on the rotors alone
    commissioning: bool


class Payload(Record):
    """A body in the tool's frame."""

    mass: float
    com: Triple
    inertia: Square3


class Sensed(Record):
    """The joints, from the last feedback that was good."""

    q: Joints
    dq: Joints


class Reference(Record):
    q: Joints
    dq: Joints
    ddq: Joints


class ClientEffort(Record):
    """What a client adds to the law's own effort."""

    tau: Joints
    wrench: Spatial  # that the tool is to exert, at the tool point, in base axes
