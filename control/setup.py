"""The description of the arm and its drives that the tick uses, and the small records that it shares.

Throughout `control`, joint quantities are in SI units: rad and N·m for a revolute joint, and m and N for a
prismatic one. Times are in seconds. "The tool" is the end effector.
"""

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
    period: float  # seconds
    lead: float  # seconds from reading the joints to the middle of the interval in which the torque acts
    torque_rise_time: float  # the shortest time in which the guard lets torque rise from zero to its limit
    has_pd: JointFlags  # the drive closes a PD loop of its own
    drive_kp: Joints
    drive_kd: Joints
    geared: bool  # the joints have backlash and flex, so feedback must be stable on the rotors alone
    commissioning: bool


class Payload(Record):
    """A rigid body in the tool's frame, in kg, m and kg·m²."""

    mass: float
    com: Triple
    inertia: Square3


class Sensed(Record):
    """The joints' positions and velocities, from the last valid feedback."""

    q: Joints
    dq: Joints


class Reference(Record):
    q: Joints
    dq: Joints
    ddq: Joints


class ClientEffort(Record):
    """The feed-forward effort that a client adds to the law's torque."""

    tau: Joints
    wrench: Spatial  # for the tool to exert, at the tool point, in base axes
