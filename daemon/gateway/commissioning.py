"""The restrictions on requests during commissioning: one joint moves at a time, from rest."""

import numpy as np

from ...control.state import Mode
from ...core.errors import Refused
from .request import Context, Request

_STILL_ALLOWED = {"enable", "disable", "reset", "gripper", "set_payload", "disturb"}


def admit_in_commissioning(context: Context, request: Request) -> None:
    """Raise `Refused` unless the request is allowed during commissioning."""
    if request.op in _STILL_ALLOWED:
        return
    goal = getattr(request, "q", None)
    chain = context.config.chain
    state = context.channel.snapshot()
    if request.op != "move_joint" or goal is None:
        remedy = "Move with `move_joint`, or remove `safety.commissioning`."
        raise Refused("unsupported", f"`{request.op}` is not allowed during commissioning. {remedy}")
    if state.machine.mode == Mode.MOVING or context.planner.busy:
        raise Refused("not_ready", "commissioning moves one joint at a time. Wait until the arm is still.")
    if len(goal) != chain.n or state.machine.mode != Mode.HOLDING:
        return  # the op itself reports the error
    # To keep the other joints still, a client may send either their measured or their reference positions.
    held = state.motion.now.q[: chain.n]
    measured = state.report.sensed.q[: chain.n]
    moved = np.abs(goal - held) > np.abs(measured - held) + 0.1 * state.guard.bounds.tracking[: chain.n]
    if moved.sum() > 1:
        names = ", ".join(name for name, moves in zip(chain.joint_names, moved, strict=True) if moves)
        raise Refused("limit", f"commissioning moves one joint at a time, and this would move {names}")
