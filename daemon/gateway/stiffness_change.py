"""What a rise in stiffness would do to an arm that stands away from its reference."""

import numpy as np

from ...config.load import Config
from ...control.io.port import Power
from ...control.laws.catalog import LAWS, Law, guides_by_hand, has_joint_spring, is_task_space
from ...control.laws.controller import Controller, is_compliant, is_hand_guided
from ...control.laws.parameters import LawParameters
from ...control.reference.generator import Activity
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Array
from ...kinematics.forward import jacobian, pose

_REFUSED = 0.5  # of the tracking limit: a change that would pull a joint further is refused
_TAKEN_UP = 0.1  # and one that would pull it further than this takes the arm up where it stands


def must_move_reference(config: Config, state: State, new: LawParameters) -> bool:
    """Must the reference move to the arm, so that these gains do not pull it back? Refuses a large pull."""
    controller = state.controller
    n = config.chain.n
    if (
        state.machine.power != Power.ON
        or controller.firm
        or is_hand_guided(controller)
        or guides_by_hand(new)
    ):
        return False
    q = state.report.sensed.q[:n]
    tracking = state.guard.bounds.tracking[:n]
    error = state.report.ref.q[:n] - q
    pull = _pull(config, controller, new, q, error)
    for i in np.flatnonzero(pull > _REFUSED * tracking):
        joint = config.chain.joints[i]
        raise Refused(
            "not_ready",
            f"{joint.name} is {abs(error[i]):.3g} {joint.unit} from its reference, and this would pull "
            f"it back by {pull[i]:.3g}; at most {_REFUSED * tracking[i]:.3g} is allowed. Let the arm return, "
            "or choose `gravity` first, which takes it as it stands.",
        )
    return state.motion.activity == Activity.REST and bool(np.any(pull > _TAKEN_UP * tracking))


def _regained(old: Array | float, new: Array | float) -> Array:
    """The fraction of a deflection that goes, under the same load, when a stiffness changes."""
    return np.maximum(0.0, np.subtract(new, old)) / np.maximum(new, 1e-300)


def _pull(config: Config, controller: Controller, new: LawParameters, q: Array, error: Array) -> Array:
    """About how far each joint would move toward its reference."""
    old = controller.tuning
    n = config.chain.n
    if new.law != old.law:
        return np.abs(error) * (is_compliant(controller) or not new.yielding)
    if new.gravity_compensation > old.gravity_compensation:
        return np.abs(error)
    if has_joint_spring(new):
        return np.abs(error) * _regained(old.joint_stiffness[:n], new.joint_stiffness[:n])
    if not is_task_space(new):
        return np.abs(error) * _regained(old.loop.kp, new.loop.kp)
    if new.in_tool_axes != old.in_tool_axes:
        return np.abs(error)
    turned = pose(config.chain, q)[:3, :3].T if new.in_tool_axes else np.eye(3)
    to_tool = np.kron(np.eye(2), turned) @ jacobian(config.chain, q)
    to_joints = np.linalg.pinv(to_tool, rcond=0.01)
    chosen = to_tool * new.axes[:, None]
    by_tool = to_joints @ (
        _regained(*(_tool_stiffness(t, controller) for t in (old, new))) * (to_tool @ error)
    )
    free = error - np.linalg.pinv(chosen, rcond=0.01) @ chosen @ error
    return np.minimum(np.abs(by_tool + _regained(old.posture.kp, new.posture.kp) * free), np.abs(error).max())


def _tool_stiffness(params: LawParameters, controller: Controller) -> Array:
    held = params.axes * (1 - params.force_axes * controller.pressing)
    stiffness = params.tool_stiffness if LAWS[Law(params.law)].spring else params.loop.kp
    return np.asarray(held * stiffness, dtype=float)
