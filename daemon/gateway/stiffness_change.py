"""How far an increase in stiffness would pull an arm that is displaced from its reference."""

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

# Both are fractions of the tracking limit.
_MAX_PULL = 0.5  # a change that would pull a joint further is refused
_PULL_TO_MOVE_REFERENCE = 0.1  # beyond this, the reference is moved to the measured position


def must_move_reference(config: Config, state: State, new: LawParameters) -> bool:
    """Whether the reference must move to the measured position, so that the new gains do not pull the arm.

    Raises `Refused` if the pull would be large.
    """
    controller = state.controller
    n = config.chain.n
    if not _law_pulls(state, new):
        return False
    q = state.report.sensed.q[:n]
    tracking = state.guard.bounds.tracking[:n]
    error = state.report.ref.q[:n] - q
    pull = _pull(config, controller, new, q, error)
    for i in np.flatnonzero(pull > _MAX_PULL * tracking):
        joint = config.chain.joints[i]
        raise Refused(
            "not_ready",
            f"{joint.name} is {abs(error[i]):.3g} {joint.unit} from its reference, and this would pull "
            f"it back by {pull[i]:.3g}; at most {_MAX_PULL * tracking[i]:.3g} is allowed. Let the arm "
            "return, or choose `gravity` first, which moves the reference to the measured position.",
        )
    return state.motion.activity == Activity.REST and bool(np.any(pull > _PULL_TO_MOVE_REFERENCE * tracking))


def model_must_move_reference(old: Config, config: Config, state: State, new: LawParameters) -> bool:
    """The same for a new model, `config`, which also changes the stiffness through the rotors and the drives.

    A model changes only at rest, so the reference can always move and nothing is refused.
    """
    if not _law_pulls(state, new):
        return False
    n = config.chain.n
    q = state.report.sensed.q[:n]
    error = state.report.ref.q[:n] - q
    pulls = [_pull(config, state.controller, new, q, error)]
    if not is_compliant(state.controller):
        before = old.design_model.drivetrain
        after = config.design_model.drivetrain
        pulls.append(np.abs(error) * _recovered_fraction(before.min_rotor, after.min_rotor))
        pulls.append(np.abs(error) * _recovered_fraction(before.drive_kp, after.drive_kp))
    return bool(np.any(np.array(pulls) > _PULL_TO_MOVE_REFERENCE * state.guard.bounds.tracking[:n]))


def _law_pulls(state: State, new: LawParameters) -> bool:
    """Whether the law drives the arm, and will have a spring toward the present reference."""
    controller = state.controller
    return state.machine.power == Power.ON and not (
        controller.firm or is_hand_guided(controller) or guides_by_hand(new)
    )


def _recovered_fraction(old: Array | float, new: Array | float) -> Array:
    """The fraction of a deflection that disappears, under the same load, when the stiffness changes."""
    return np.maximum(0.0, np.subtract(new, old)) / np.maximum(new, 1e-300)


def _pull(config: Config, controller: Controller, new: LawParameters, q: Array, error: Array) -> Array:
    """Estimate how far each joint would move toward its reference."""
    old = controller.tuning
    n = config.chain.n
    if new.law != old.law:
        return np.abs(error) * (is_compliant(controller) or not new.yielding)
    if new.gravity_compensation > old.gravity_compensation:
        return np.abs(error)
    if has_joint_spring(new):
        return np.abs(error) * _recovered_fraction(old.joint_stiffness[:n], new.joint_stiffness[:n])
    if not is_task_space(new):
        return np.abs(error) * _recovered_fraction(old.loop.kp, new.loop.kp)
    if new.in_tool_axes != old.in_tool_axes:
        return np.abs(error)
    rotation = pose(config.chain, q)[:3, :3].T if new.in_tool_axes else np.eye(3)
    to_tool = np.kron(np.eye(2), rotation) @ jacobian(config.chain, q)
    to_joints = np.linalg.pinv(to_tool, rcond=0.01)
    selected = to_tool * new.axes[:, None]
    by_tool = to_joints @ (
        _recovered_fraction(*(_tool_stiffness(t, controller) for t in (old, new))) * (to_tool @ error)
    )
    free = error - np.linalg.pinv(selected, rcond=0.01) @ selected @ error
    return np.minimum(
        np.abs(by_tool + _recovered_fraction(old.posture.kp, new.posture.kp) * free), np.abs(error).max()
    )


def _tool_stiffness(params: LawParameters, controller: Controller) -> Array:
    position_axes = params.axes * (1 - params.force_axes * controller.pressing)
    stiffness = params.tool_stiffness if LAWS[Law(params.law)].spring else params.loop.kp
    return np.asarray(position_axes * stiffness, dtype=float)
