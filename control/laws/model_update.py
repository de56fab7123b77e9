"""Replacing the arm's model while it runs. The joints are sent one by one, and take effect together."""

from typing import Annotated

from ...core.jit.compile import inline, kernel
from ...core.records import MAX_JOINTS, Many, Record, assign
from ...kinematics.chain import LinkModel
from ..setup import Setup


class JointModel(Record):
    """One joint's part of `Setup`."""

    link: LinkModel
    viscous: float
    coulomb: float
    load_friction: float
    stribeck: float
    offset: float
    drive_kp: float
    drive_kd: float


class JointCommand(Record):
    index: int
    joint: JointModel


class ModelCommand(Record):
    """Sent with the new gains. It puts the joints that were sent before it into effect."""

    number: int  # identifies the model to the other processes; 0 if the model does not change
    lead: float


class ModelUpdate(Record):
    number: int  # of the model in effect, or 0 for the configured one
    joint: Annotated[Many[JointModel], MAX_JOINTS]


@inline
def stage_joint(update: ModelUpdate, command: JointCommand) -> None:
    """Store one joint's new model until `commit_model` is called."""
    assign(update.joint[command.index], command.joint)


@kernel
def commit_model(setup: Setup, update: ModelUpdate, command: ModelCommand) -> None:
    """Copy every staged joint into `setup`."""
    friction = setup.friction
    for i in range(setup.model.n):
        joint = update.joint[i]
        assign(setup.model.link[i], joint.link)
        friction.viscous[i] = joint.viscous
        friction.coulomb[i] = joint.coulomb
        friction.load[i] = joint.load_friction
        friction.offset[i] = joint.offset
        friction.stribeck[i] = joint.stribeck
        setup.drive_kp[i] = joint.drive_kp
        setup.drive_kd[i] = joint.drive_kd
    update.number = command.number
    setup.lead = command.lead
