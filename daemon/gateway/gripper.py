"""The gripper as the wire shows it."""

from ...client.wire import Message
from ...control.laws.gripper import Grasp, Grip


def gripper_state(grip: Grip) -> Message:
    status, position, velocity, effort, target = grip.now.item()  # pyright: ignore[reportAttributeAccessIssue]
    return {
        "status": Grasp(status).name.lower(),
        "position": position,
        "velocity": velocity,
        "effort": effort,
        "target": target,
    }
