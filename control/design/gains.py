"""Gain design: it turns the `controller` keys into the tick's parameters, within the stability rule."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.errors import ConfigError
from ...core.records import Array
from ...kinematics.body import Body
from ...kinematics.chain import Chain
from ...trajectory.robot import Robot
from ..estimation.observer import HISTORY_PERIODS
from ..laws.catalog import LAWS, Law
from ..laws.parameters import Gains, LawParameters, Reflex
from . import drivetrain as geared
from . import pose_samples
from .drivetrain import Drivetrain
from .settings import AXES, ControllerSettings, NoMargin
from .stability import Loop, integral_rate, rounded_down

_MIN_HOLD_OMEGA = 20.0  # rad/s: the hold after a fault is at least this stiff, however soft the law is
_LOWERING_DAMPING = 30.0  # per second: the damping of an arm that is being lowered
_SINGULAR = 0.03  # the singular value below which the posture takes over a direction of the tool
# The same for `jacobian_transpose`, whose stiffness fades with the square of the singular value.
_SINGULAR_TRANSPOSE = 0.15
_DEFLECTION = 0.25  # rad: a joint's deflection under its torque limit, at the default stiffness
_OBSERVER = 150.0  # rad/s
_GEARED_OBSERVER = 40.0  # any faster, and it mistakes a rotor that crosses the backlash for the whole arm
_RESIDUAL_FILTER = 9.0  # times the disturbance observer's bandwidth. Any faster would excite a resonance.
_MAX_OBSERVER_FACTOR = 1.5  # times its default: the disturbance observer's maximum bandwidth
_TOO_SOFT = 0.2  # of the torque limit, per radian
_DEAD_BAND = 0.002  # rad, until the encoders and the friction have been measured
_MIN_DEAD_BAND = 0.0003


@dataclass(frozen=True, eq=False)
class DesignModel:
    """The arm that gains are designed for."""

    robot: Robot
    period: float  # of the servo loop, in seconds
    home: Array  # the joint positions at which the default axes are chosen
    drivetrain: Drivetrain
    unloaded: Chain  # without its payload. It is the robot's own chain if there is none.

    def carrying(self, payload: Body) -> "DesignModel":
        """The same model with this payload, given in the tool's frame, in place of its present one."""
        chain = (
            self.unloaded.with_payload(payload) if payload.mass or payload.inertia.any() else self.unloaded
        )
        return replace(self, robot=replace(self.robot, chain=chain))

    @property
    def limits_inertia(self) -> bool:
        """Can the real inertia be less than the model's, because of gears or a payload?"""
        return self.drivetrain.geared or self.unloaded is not self.robot.chain

    @cached_property
    def heaviest(self) -> Array:
        """Each joint's maximum inertia over the workspace, in kg·m² or kg."""
        return pose_samples.heaviest_inertias(self.robot.chain)


def design_gains(
    settings: ControllerSettings, design_model: DesignModel, params: LawParameters, lower: bool = False
) -> list[str]:
    """Fill a zeroed `params`, and return a warning for each gain that had to be lowered.

    Gains that are unstable even on the rigid, loaded arm raise `NoMargin`. So does a spring that is too stiff
    for the rotors or for the arm without its payload, unless `lower` is set. An error's key is relative to
    the `controller` section.
    """
    design = _Design(settings, design_model, params, lower)
    design.run()
    return design.warnings


def _or_default(given: float | None, default: float) -> float:
    return default if given is None else given


def _format_list(values: Array) -> str:
    return f"[{', '.join(f'{rounded_down(entry):g}' for entry in values)}]"


class _Design:
    def __init__(
        self, settings: ControllerSettings, design_model: DesignModel, params: LawParameters, lower: bool
    ) -> None:
        self.settings = settings
        self.design_model = design_model
        self.params = params
        self.lower = lower
        self.robot = design_model.robot
        self.drivetrain = design_model.drivetrain
        self.law = LAWS[Law[settings.law.upper()]]
        self.warnings: list[str] = []
        # The torque limits. That of a prismatic joint is divided by the length that stands for one radian.
        self.torque = self.robot.limit("torque") / self.robot.chain.scale

    def run(self) -> None:
        """Fill the parameters. Later steps depend on earlier ones."""
        settings = self.settings
        params = self.params
        given = settings.model_dump(exclude_unset=True, exclude_none=True)
        params.n = self.robot.chain.n
        params.law = Law[settings.law.upper()]
        params.chosen = sum(1 << k for k, key in enumerate(ControllerSettings.model_fields) if key in given)
        params.yielding = self.law.compliant
        params.forces = self.law.force_axes and bool(settings.force_axes)
        params.gravity_compensation = settings.gravity_compensation
        default = 0.5 if self.law.hand_guided else 1
        params.friction_compensation = _or_default(settings.friction_compensation, default)
        self.loop = self._sensing()
        if self.drivetrain.geared:
            self.rotor = geared.derated_rotor(
                self.loop, self.drivetrain, self.design_model.heaviest, self.torque
            )
            params.rotor[: params.n] = self.rotor
        self._gains()
        self._axes()
        self._potentials()
        spring_headroom = self._springs()
        if self.design_model.limits_inertia:
            self._limit_inertia(spring_headroom)
        self._disturbance_observer()
        if self.drivetrain.geared and self.lower:
            self._warn_of_softness()

    def _sensing(self) -> Loop:
        settings = self.settings
        params = self.params
        drivetrain = self.drivetrain
        period = self.design_model.period
        estimated = settings.velocity == "estimated" or (
            settings.velocity is None and drivetrain.coarse_velocity
        )
        default = min(400.0, (1.2 if drivetrain.geared else 0.8) / period)
        bandwidth = settings.velocity_bandwidth or drivetrain.velocity_bandwidth or default
        params.estimates_velocity = estimated
        params.velocity_bandwidth = bandwidth
        params.resonance = settings.resonance or 0.0
        default = _GEARED_OBSERVER if drivetrain.geared else _OBSERVER
        params.observer_bandwidth = settings.observer_bandwidth or min(default, 0.8 / period)
        params.observer_pole = math.exp(-params.observer_bandwidth * period)
        params.reflex = Reflex[
            (settings.reflex or ("none" if settings.collision_torque is None else "stop")).upper()
        ]
        measured = drivetrain.collision_torque
        default = np.where(measured > 0, measured, 0.15 * self.robot.limit("torque"))
        params.collision_torque[: params.n] = settings.per_joint("collision_torque", default)
        if params.reflex != Reflex.NONE and not self._observer_reaches:
            raise ConfigError(
                f"needs a delay of at most {HISTORY_PERIODS - 3} periods. Lower the `rate`.", ("reflex",)
            )
        delay = drivetrain.delay + (0.0 if estimated else drivetrain.velocity_lag)
        if drivetrain.geared and not drivetrain.tuned:
            delay += geared.unmeasured_delay(period)
        return Loop(period, delay, bandwidth if estimated else None, settings.resonance)

    @property
    def _stated_loop(self) -> Loop:
        """The loop with only the driver's stated delay. Gains that suit it are lowered, never refused."""
        return replace(self.loop, delay=self.drivetrain.stated_delay)

    @property
    def _observer_reaches(self) -> bool:
        """Does the momentum observer remember torques for as long as they take to act?"""
        return self.drivetrain.delay <= (HISTORY_PERIODS - 3) * self.design_model.period

    @property
    def _observes(self) -> bool:
        bandwidth = self.settings.disturbance_bandwidth
        return self.drivetrain.geared and self._observer_reaches if bandwidth is None else bandwidth > 0

    def _default_omega(self, zeta: float, integral: bool) -> float:
        if not self.drivetrain.geared:
            return self.loop.default_omega(zeta, integral)
        omega = geared.default_omega(
            self.loop, zeta, self.drivetrain, self.design_model.heaviest, self.torque
        )
        return min(omega, self.loop.largest_omega(zeta, integral))

    def _checked_omega(self, key: str, value: float, integral: bool) -> float:
        loop = self.loop
        zeta = self.settings.zeta
        if loop.has_margin(value, zeta, integral):
            return value
        where = f"{loop}, zeta {zeta:g}" + (" and integral action" if integral else "")
        limit = loop.largest_omega(zeta, integral)
        if self._stated_loop.has_margin(value, zeta, integral):
            self.warnings.append(
                f"controller.{key}: {value:g} rad/s is lowered to {limit:g}, the maximum {where}"
            )
            return limit
        raise NoMargin(f"{value:g} rad/s leaves too little margin {where}. Use {limit:g} or less.", (key,))

    def _gains(self) -> None:
        settings = self.settings
        params = self.params
        loop = self.loop
        law = self.law
        zeta = self.settings.zeta
        # The disturbance observer is an integrator too, and two in one loop would hunt.
        integral = settings.integral and not law.compliant and not self._observes
        if min(loop.largest_omega(zeta, integral), loop.largest_omega(1.0)) < 0.1:
            raise NoMargin(f"no gain is stable {loop} and zeta {zeta:g}", ("zeta",))
        omega = self._checked_omega("omega", settings.omega or self._default_omega(zeta, integral), integral)
        posture = settings.posture_omega or (min(omega, 10.0) if law.spring == "tool" else omega)
        posture = self._checked_omega("posture_omega", posture, integral)
        params.omega = omega
        params.zeta = zeta
        params.posture_omega = posture
        params.integral = settings.integral
        params.integral_rate = integral * integral_rate(min(omega, posture), zeta)
        _set_gains(params.loop, omega, zeta)
        _set_gains(params.posture, posture, zeta)
        if self.drivetrain.geared:
            _set_gains(params.firm, self._default_omega(1.0, False), 1.0)
        else:
            _set_gains(params.firm, min(max(omega, _MIN_HOLD_OMEGA), loop.largest_omega(1.0) / 2), 1.0)
        if law.velocity_servo:  # the tool and the posture share the joints' velocity loop
            params.posture.kp, params.posture.kv = omega * posture, params.loop.kv
        if law.diagonal_gains:
            params.headroom = loop.headroom(omega, zeta, integral)
        limit = rounded_down(self._max_damping)
        params.lowering.kv = min(
            _LOWERING_DAMPING, 0.25 / (self.drivetrain.delay + loop.period / 2), limit / 2
        )
        params.damping = _or_default(settings.damping, min(2.0 if law.hand_guided else 40.0, limit / 2))
        if params.damping > limit:
            if params.damping > 2 * self._stated_loop.largest_omega(1.0):
                problem = (
                    f"{settings.damping:g} per second leaves too little margin {loop}. Use {limit:g} or less."
                )
                raise NoMargin(problem, ("damping",))
            self.warnings.append(
                f"controller.damping: {settings.damping:g} is lowered to {limit:g}, the maximum {loop}"
            )
            params.damping = limit

    @property
    def _max_damping(self) -> float:
        """The maximum damping of a unit mass, per second."""
        return 2 * self.loop.largest_omega(1.0)

    def _limit_inertia(self, spring_headroom: float) -> None:
        """Set the headroom of each loop: how much inertia the tick may multiply its gains by."""
        params = self.params
        loop = self.loop
        zeta = self.settings.zeta
        integral = self.params.integral_rate > 0
        params.firm.headroom = loop.inertia_headroom(math.sqrt(params.firm.kp), 1.0)
        params.lowering.headroom = self._max_damping / params.lowering.kv
        damping = self._max_damping / max(params.damping, 1e-9)
        if self.law.hand_guided:
            headroom = damping
        elif self.law.spring == "joint":
            headroom = spring_headroom
        elif self.law.spring == "tool":
            headroom = min(spring_headroom, loop.inertia_headroom(params.posture_omega, zeta))
        else:
            fastest = max(params.omega, params.posture_omega)
            headroom = min(
                loop.inertia_headroom(fastest, zeta, integral), damping if params.forces else math.inf
            )
        if self.law.diagonal_gains:  # their uncoupled gains need a part of the margin
            params.headroom = min(params.headroom, 1.0 if self.drivetrain.geared else math.sqrt(headroom))
            headroom /= params.headroom
        params.loop.headroom = headroom
        key = "damping" if self.law.hand_guided else "omega"
        if (
            self.drivetrain.geared
            and getattr(self.settings, key)
            and (key == "damping" or not self.law.compliant)
        ):
            self._warn_of_lowering(key, headroom * self.rotor / self.design_model.heaviest)

    def _warn_of_lowering(self, key: str, fractions: Array) -> None:
        lowered = [
            f"{name} to {fraction:.0%}"
            for name, fraction in zip(self.robot.chain.joint_names, fractions, strict=True)
            if fraction < 1
        ]
        if lowered:
            self.warnings.append(
                f"controller.{key}: {getattr(self.settings, key):g} is not stable on the rotors alone, "
                "so the "
                f"host's feedback is lowered: for {', '.join(lowered)}, at worst"
            )

    def _warn_of_softness(self) -> None:
        firm = self.params.firm
        stiffness = (
            firm.kp * np.minimum(self.design_model.heaviest, firm.headroom * self.rotor)
            + self.drivetrain.drive_kp
        )
        if soft := [
            name
            for name, k, limit in zip(self.robot.chain.joint_names, stiffness, self.torque, strict=True)
            if k < _TOO_SOFT * limit
        ]:
            self.warnings.append(
                f"stable gains leave {', '.join(soft)} so soft that "
                "2% of the torque limit deflects it by over "
                f"{0.02 / _TOO_SOFT:g} rad. Raise `rate`, or run `armd tune`."
            )

    def _disturbance_observer(self) -> None:
        settings = self.settings
        params = self.params
        drivetrain = self.drivetrain
        n = self.params.n
        scale = self.robot.chain.scale
        if not self._observes:
            params.dead_band[:n] = settings.per_joint("dead_band", _DEAD_BAND * scale)
            return
        if not self._observer_reaches:
            problem = f"needs a delay of at most {HISTORY_PERIODS - 3} periods. Lower the `rate`."
            raise ConfigError(problem, ("disturbance_bandwidth",))
        gains = params.firm if self.law.compliant else params.loop
        sized = self.design_model.heaviest
        if drivetrain.geared:
            sized = np.minimum(sized, gains.headroom * self.rotor)
        damping, stiffness = (
            host * sized + drive if drivetrain.geared else np.maximum(host * sized, drive)
            for host, drive in ((gains.kv, drivetrain.drive_kd), (gains.kp, drivetrain.drive_kp))
        )
        default = geared.default_disturbance_bandwidth(
            math.sqrt(gains.kp), damping, self.design_model.heaviest
        )
        params.disturbance_bandwidth = settings.disturbance_bandwidth or default
        if params.disturbance_bandwidth > (limit := rounded_down(_MAX_OBSERVER_FACTOR * default)):
            problem = f"{params.disturbance_bandwidth:g} rad/s leaves too little margin with these gains."
            if not self.lower:
                raise NoMargin(f"{problem} Use {limit:g} or less.", ("disturbance_bandwidth",))
            self.warnings.append(f"controller.disturbance_bandwidth: {problem} It is lowered to {limit:g}.")
            params.disturbance_bandwidth = limit
        cutoff = min(_RESIDUAL_FILTER * params.disturbance_bandwidth, _OBSERVER)
        params.residual_pole = math.exp(-cutoff * self.loop.period)
        # A joint that breaks loose jumps by its stiction divided by its stiffness, minus what damping
        # absorbs.
        band = np.clip(0.4 * drivetrain.stiction / stiffness, _MIN_DEAD_BAND * scale, _DEAD_BAND * scale)
        band = np.maximum(band if drivetrain.tuned else _DEAD_BAND * scale, 1.1 * drivetrain.resolution)
        params.dead_band[:n] = settings.per_joint("dead_band", np.array([rounded_down(x) for x in band]))

    def _axes(self) -> None:
        settings = self.settings
        params = self.params
        chain = self.robot.chain
        in_tool_axes = settings.frame == "tool"
        axes = [AXES.index(axis) for axis in settings.axes or ()] or pose_samples.natural_axes(
            chain, self.design_model.home, in_tool_axes
        )
        for key in ("axes", "force_axes"):
            if len(set(listed := getattr(settings, key) or ())) < len(listed):
                raise ConfigError("names an axis twice", (key,))
        if settings.axes and not pose_samples.can_move(chain, axes, in_tool_axes):
            natural = ", ".join(
                AXES[k] for k in pose_samples.natural_axes(chain, self.design_model.home, in_tool_axes)
            )
            raise ConfigError(
                f"the arm cannot control all of these at once. It can control {natural}.", ("axes",)
            )
        for axis in settings.force_axes:
            if AXES.index(axis) not in axes:
                among = ", ".join(AXES[k] for k in axes)
                raise ConfigError(f"{axis} is not among the `axes`, which are {among}", ("force_axes",))
            params.force_axes[AXES.index(axis)] = True
        params.axes[axes] = True
        params.max_speed = settings.max_speed
        params.max_turn_rate = settings.max_turn_rate
        transposes = self.law.task_space and self.law.diagonal_gains
        params.singular = _SINGULAR_TRANSPOSE if transposes else _SINGULAR
        # Gains for one axis at a time fit best along the tool's own axes, one of which is often very light.
        params.in_tool_axes = in_tool_axes or (settings.frame is None and transposes and len(axes) == 6)

    def _springs(self) -> float:
        """Set an impedance law's stiffness, and return the headroom of its damping."""
        settings = self.settings
        params = self.params
        chain = self.robot.chain
        n = self.params.n
        torque = self.robot.limit("torque")
        scale = self.robot.chain.scale
        params.joint_stiffness[:n] = settings.per_joint("joint_stiffness", np.zeros(n))
        params.tool_stiffness[:] = settings.tool_stiffness or 0.0
        if self.law.spring == "joint":
            key = "joint_stiffness"
            stiffness = params.joint_stiffness[:n]
            used = np.ones(n)
            default = torque / (_DEFLECTION * scale)
            jacobians = np.eye(n)[None]
        elif self.law.spring == "tool":
            key = "tool_stiffness"
            stiffness = params.tool_stiffness
            used = params.axes.astype(float)
            reach = chain.model[0].reach
            jacobians = pose_samples.tool_jacobians(chain, bool(params.in_tool_axes))
            force = np.max(torque / np.where(scale == 1, reach, 1))
            default = np.repeat([force / (0.1 * reach), torque.min() / _DEFLECTION], 3)
        else:
            return math.inf

        def seen_by_spring(mobilities: Array) -> Array:
            return jacobians @ mobilities @ jacobians.transpose(0, 2, 1)

        limit = self.loop.largest_omega(settings.zeta)
        drivetrain = self.drivetrain
        if drivetrain.geared:
            # A drive that damps its joint lets the host be stiffer, as a heavier rotor would.
            lead = drivetrain.delay + self.loop.period / 2
            helped = geared.host_stiffness_on_drive_damping(drivetrain.drive_kd, lead) / (2 * limit**2)
            lightest = seen_by_spring(np.diag(1 / self.rotor))
            mobilities = seen_by_spring(np.diag(1 / (self.rotor + helped)))
        else:
            lightest = mobilities = seen_by_spring(pose_samples.joint_mobilities(self.design_model.unloaded))
        if getattr(settings, key) is None:
            default = np.where(used, pose_samples.softened(mobilities, used * default, limit / 2), default)
            stiffness[:] = [max(1e-6, rounded_down(entry)) for entry in default]
        elif (fastest := pose_samples.fastest_mode(mobilities, used * stiffness)) > limit:
            fit = np.where(used, pose_samples.softened(mobilities, used * stiffness, limit), stiffness)
            on = "its rotors alone" if drivetrain.geared else "the arm without its payload"
            what = f"{on} ring" if self.design_model.limits_inertia else "the arm ring"
            ringing = f"would make {what} at {fastest:.4g} rad/s, but {limit:g} is the maximum {self.loop}"
            if not (self.lower and self.design_model.limits_inertia):
                raise NoMargin(f"{ringing}. Use {_format_list(fit)} or less.", (key,))
            self.warnings.append(f"controller.{key}: {ringing}, so it is lowered to {_format_list(fit)}")
            stiffness[:] = [max(1e-6, rounded_down(entry)) for entry in fit]
        if not self.design_model.limits_inertia:
            return math.inf
        fastest = max(pose_samples.fastest_mode(lightest, used * stiffness), 1e-9)
        headroom = max(1.0, (limit / fastest) ** 2)
        params.spring_damping_cut = max(0.0, 1 - limit / fastest)
        if drivetrain.geared:
            at_joints = np.einsum("pri,r->i", jacobians**2, used * stiffness) / len(jacobians)
            needed = pose_samples.fastest_mode(mobilities, used * stiffness) / limit * (fastest > limit)
            params.drive_damping[:n] = self._drive_damping(at_joints, headroom, needed)
        return headroom

    def _drive_damping(self, stiffness: Array, headroom: float, needed: float) -> Array:
        """The damping that a spring needs beyond the host's, and at least the fraction `needed` of kd."""
        typical = np.diagonal(pose_samples.mass_matrices(self.robot.chain), axis1=1, axis2=2).mean(axis=0)
        on_host = np.sqrt(np.minimum(typical, headroom * self.rotor)) * (1 - self.params.spring_damping_cut)
        missing = 2 * self.settings.zeta * np.sqrt(stiffness) * (np.sqrt(typical) - on_host)
        return np.clip(missing, needed * self.drivetrain.drive_kd, self.drivetrain.drive_kd)

    def _potentials(self) -> None:
        settings = self.settings
        params = self.params
        params.avoid_limits = _or_default(settings.avoid_limits, 0.1)
        params.avoid_obstacles = _or_default(settings.avoid_obstacles, 0.03)
        params.avoid_singularities = settings.avoid_singularities
        params.clears_limits = bool(settings.avoid_limits)
        params.clears_obstacles = bool(settings.avoid_obstacles)
        ranges = self.robot.limit("upper") - self.robot.limit("lower")
        params.limit_margin[: params.n] = np.minimum(params.avoid_limits * self.robot.chain.scale, ranges / 4)


def _set_gains(gains: Gains, omega: float, zeta: float) -> None:
    gains.kp, gains.kv = omega * omega, 2 * zeta * omega
