"""armd's arms as Pinocchio sees them."""

from typing import Any

import numpy as np
import pinocchio as pin

from armd.kinematics import Chain


def pinocchio_model(chain: Chain) -> tuple[Any, int]:
    """The model of a chain whose joints all turn about z, and its tool's frame."""
    model = pin.Model()
    parent = 0
    for joint in chain.joints:
        assert not joint.slides and np.array_equal(joint.axis, [0, 0, 1])
        parent = model.addJoint(parent, pin.JointModelRZ(), pin.SE3(joint.parent_from_joint), joint.name)
        body = pin.Inertia(float(joint.body.mass), joint.body.com, joint.body.inertia)
        model.appendBodyToJoint(parent, body, pin.SE3.Identity())
    model.armature[:] = [joint.armature for joint in chain.joints]
    return model, model.addFrame(pin.Frame("tool", parent, pin.SE3(chain.last_from_tool), pin.OP_FRAME))
