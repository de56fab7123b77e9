"""The schema of the `controller` section, whose keys `set_controller` also takes."""

from typing import TYPE_CHECKING, Annotated, Any, Literal, get_args

from pydantic import Field

from ...core.errors import ConfigError
from ...core.per_joint import PerJoint
from ...core.schema import Flag, NotNegative, Real
from ..laws.catalog import LAWS, Law
from ..laws.parameters import LawParameters, Reflex

if TYPE_CHECKING:
    LawName = str
else:
    LawName = Literal[tuple(law.name.lower() for law in LAWS)]
ToolAxis = Literal["x", "y", "z", "rx", "ry", "rz"]
Axes = Annotated[list[ToolAxis], Field(max_length=6)]
Amount = Annotated[Real, Field(ge=1e-6, le=1e9)]
Rate = Annotated[Real, Field(ge=0.01)]
Margin = Annotated[NotNegative, Field(le=1)]

AXES: tuple[ToolAxis, ...] = get_args(ToolAxis)


class NoMargin(ConfigError):
    """The loop would have too little stability margin with these gains."""


class ControllerSettings(PerJoint):
    """A key that the law does not use is kept for a law that does."""

    law: LawName = "computed_torque"
    omega: Rate | None = None
    zeta: Annotated[Rate, Field(le=100)] = 1.0
    resonance: Annotated[Real, Field(ge=1)] | None = None
    integral: Flag = False
    gravity_compensation: Flag = True
    friction_compensation: Margin | None = None
    damping: NotNegative | None = None
    joint_stiffness: Amount | list[Amount] | None = None
    tool_stiffness: Annotated[list[Amount], Field(min_length=6, max_length=6)] | None = None
    axes: Annotated[Axes, Field(min_length=1)] | None = None
    force_axes: Axes = Field(default_factory=list)
    frame: Literal["base", "tool"] | None = None
    posture_omega: Rate | None = None
    max_speed: Amount = 0.5
    max_turn_rate: Amount = 1.5
    avoid_limits: Margin | None = None
    avoid_obstacles: Margin | None = None
    avoid_singularities: Margin = 0.0
    velocity: Literal["reported", "estimated"] | None = None
    velocity_bandwidth: Annotated[Amount, Field(ge=1)] | None = None
    observer_bandwidth: Annotated[Amount, Field(ge=1)] | None = None
    reflex: Literal["none", "stop", "compliant"] | None = None
    collision_torque: Amount | list[Amount] | None = None
    disturbance_bandwidth: Annotated[NotNegative, Field(le=1e9)] | None = None
    dead_band: Margin | list[Margin] | None = None

    @classmethod
    def of(cls, params: LawParameters) -> "ControllerSettings":
        """The settings of a running controller, with the defaults filled in."""
        values = _current_values(params)
        chosen = chosen_keys(params)
        for key in {"avoid_limits", "avoid_obstacles"} - chosen:  # giving these a value changes what they do
            del values[key]
        return cls.model_validate(values)

    @classmethod
    def changed(cls, params: LawParameters, changes: dict[str, Any]) -> "ControllerSettings":
        """The keys that the user has set on a running controller so far, with `changes` applied on top."""
        values = _current_values(params)
        return cls.model_validate({key: values[key] for key in chosen_keys(params)} | changes)


def chosen_keys(params: LawParameters) -> set[str]:
    """The keys that the user has set, as opposed to those that have their defaults."""
    return {key for k, key in enumerate(ControllerSettings.model_fields) if params.chosen >> k & 1}


def _current_values(params: LawParameters) -> dict[str, Any]:
    """The value of each key, read back from the tick's parameters."""
    names = LawParameters.dtype.names or ()
    values = {key: getattr(params, key).tolist() for key in ControllerSettings.model_fields if key in names}
    joints = values["joint_stiffness"][: params.n]
    tool = values["tool_stiffness"]
    return values | {
        "law": Law(params.law).name.lower(),
        "resonance": values["resonance"] or None,
        "joint_stiffness": joints if any(joints) else None,
        "tool_stiffness": tool if any(tool) else None,
        "axes": [axis for axis, on in zip(AXES, values["axes"], strict=True) if on],
        "force_axes": [axis for axis, on in zip(AXES, values["force_axes"], strict=True) if on],
        "frame": "tool" if params.in_tool_axes else "base",
        "velocity": "estimated" if params.estimates_velocity else "reported",
        "reflex": Reflex(params.reflex).name.lower(),
        "collision_torque": values["collision_torque"][: params.n],
        "dead_band": values["dead_band"][: params.n],
    }
