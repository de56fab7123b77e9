"""Every control law: its name, its function and its traits. A law is added here, and nowhere else.

The configuration's schema, the design of gains and the tick's dispatch are all derived from `LAWS`.
"""

from collections.abc import Callable
from enum import IntEnum
from typing import Literal, NamedTuple

from ...core.jit.compile import inline
from ..setup import Reference, Setup
from . import joint_space, task_space
from .joint_space import LawContext
from .parameters import LawParameters
from .task_space import TaskError


class Law(IntEnum):
    """A law's name is its member's name in lower case. Recordings store the numbers, so never change one."""

    COMPUTED_TORQUE = 0
    OPERATIONAL_SPACE = 1
    PD = 2
    JACOBIAN_TRANSPOSE = 3
    RESOLVED_RATE = 4
    JOINT_IMPEDANCE = 5
    CARTESIAN_IMPEDANCE = 6
    GRAVITY = 7


class LawSpec(NamedTuple):
    """A kernel that fills `context.forward` and `context.feedback`, in N·m or N, and how it is to be run.

    It takes `setup`, `context`, `ref` and `params`. A task-space law also takes `task_error` and `forcing`.
    """

    function: Callable[..., None]
    task_space: bool = False  # it servos the end effector, and so can follow a streamed pose or twist
    spring: Literal["joint", "tool"] | None = None  # it is an impedance, with that key's stiffness
    hand_guided: bool = False  # the reference follows the arm, and motions are refused
    force_axes: bool = False  # a client's wrench can take over its `force_axes`
    diagonal_gains: bool = False  # its gains ignore the coupling between joints, or between axes
    velocity_servo: bool = False  # the end effector and the posture share one velocity loop
    optional_gravity: bool = False  # it obeys `gravity_compensation: false`

    @property
    def compliant(self) -> bool:
        """Is the arm meant to deflect under external force? If so, tracking error is not a fault."""
        return self.spring is not None or self.hand_guided


LAWS = {
    Law.PD: LawSpec(joint_space.pd, diagonal_gains=True, optional_gravity=True),
    Law.COMPUTED_TORQUE: LawSpec(joint_space.computed_torque),
    Law.OPERATIONAL_SPACE: LawSpec(task_space.operational_space, task_space=True, force_axes=True),
    Law.JACOBIAN_TRANSPOSE: LawSpec(task_space.jacobian_transpose, task_space=True, diagonal_gains=True),
    Law.RESOLVED_RATE: LawSpec(task_space.resolved_rate, task_space=True, velocity_servo=True),
    Law.JOINT_IMPEDANCE: LawSpec(joint_space.joint_impedance, spring="joint"),
    Law.CARTESIAN_IMPEDANCE: LawSpec(task_space.cartesian_impedance, task_space=True, spring="tool"),
    Law.GRAVITY: LawSpec(joint_space.gravity, hand_guided=True),
}


def _mask(has_trait: Callable[[LawSpec], bool]) -> int:
    """A bit mask of the laws that have the trait, because a kernel cannot read `LAWS`.

    Raises `KeyError` if a `Law` is missing from `LAWS`.
    """
    return sum(1 << law for law in Law if has_trait(LAWS[law]))


_TASK_SPACE = _mask(lambda spec: spec.task_space)
_HAND_GUIDED = _mask(lambda spec: spec.hand_guided)
_JOINT_SPRING = _mask(lambda spec: spec.spring == "joint")
_OPTIONAL_GRAVITY = _mask(lambda spec: spec.optional_gravity)


@inline
def is_task_space(params: LawParameters) -> bool:
    """Does the chosen law servo the end effector?"""
    return _TASK_SPACE >> params.law & 1 == 1


@inline
def guides_by_hand(params: LawParameters) -> bool:
    """Is the chosen law one for hand guiding?"""
    return _HAND_GUIDED >> params.law & 1 == 1


@inline
def has_joint_spring(params: LawParameters) -> bool:
    """Is the chosen law an impedance at the joints?"""
    return _JOINT_SPRING >> params.law & 1 == 1


@inline
def omits_gravity(params: LawParameters) -> bool:
    """Does the chosen law run without gravity compensation?"""
    return _OPTIONAL_GRAVITY >> params.law & 1 == 1 and not params.gravity_compensation


LawKernel = Callable[[Setup, LawContext, Reference, LawParameters, TaskError, bool], None]


def _with_all_arguments(spec: LawSpec) -> LawKernel:
    function = spec.function

    def in_joint_space(
        setup: Setup,
        context: LawContext,
        ref: Reference,
        params: LawParameters,
        task_error: TaskError,
        forcing: bool,
    ) -> None:
        function(setup, context, ref, params)

    return function if spec.task_space else inline(in_joint_space)


def _dispatch(laws: list[Law]) -> LawKernel:
    """A kernel with a branch for each of these laws. They are generated, so that none can be forgotten."""
    function = _with_all_arguments(LAWS[laws[0]])
    if len(laws) == 1:
        return function
    number = laws[0].value
    others = _dispatch(laws[1:])

    def run(
        setup: Setup,
        context: LawContext,
        ref: Reference,
        params: LawParameters,
        task_error: TaskError,
        forcing: bool,
    ) -> None:
        if params.law == number:
            function(setup, context, ref, params, task_error, forcing)
        else:
            others(setup, context, ref, params, task_error, forcing)

    return inline(run)


run_law = _dispatch(list(Law))
