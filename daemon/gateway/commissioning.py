"""What may be asked of an arm on its first run: one joint at a time, from rest."""

import numpy as np

from ...control.state import Mode
from ...core.errors import Refused
from .request import Context, Request

_STILL_ALLOWED = {"enable", "disable", "reset", "gripper", "set_payload", "disturb"}


def admit_in_commissioning(context: Context, request: Request) -> None:
    if request.op in _STILL_ALLOWED:
        return
    goal = getattr(request, "q", None)
    chain = context.config.chain
    state = context.channel.snapshot()
    if request.op != "move_joint" or goal is None:
        cure = "Move with `move_joint`, or remove `safety.commissioning`."
        raise Refused("unsupported", f"`{request.op}` is not for commissioning. {cure}")
    if state.machine.mode == Mode.MOVING or context.planner.busy:
        raise Refused("not_ready", "commissioning moves one joint at a time. Wait until the arm is still.")
    if len(goal) != chain.n or state.machine.mode != Mode.HOLDING:
        return  # the op itself says what is wrong
    # A client that keeps the other joints "where they are" may mean the measured pose or the reference.
    held = state.motion.now.q[: chain.n]
    measured = state.report.sensed.q[: chain.n]
    moved = np.abs(goal - held) > np.abs(measured - held) + 0.1 * state.guard.bounds.tracking[: chain.n]
    if moved.sum() > 1:
        names = ", ".join(name for name, moves in zip(chain.joint_names, moved, strict=True) if moves)
        raise Refused("limit", f"commissioning moves one joint at a time, and this would move {names}")
