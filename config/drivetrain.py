"""The drivetrain's parameters, from the configuration, the motors' data and what `armd tune` measured."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..control.design import drivetrain as design
from ..control.design.drivetrain import Drivetrain
from ..control.design.pose_samples import heaviest_inertias, mass_matrices
from ..control.design.stability import rounded_down
from ..core.errors import ConfigError
from ..core.records import Array
from ..drivers.driver import Driver, Rig
from .identified import DrivetrainFound, DrivetrainJoint
from .sections.joints import JointSettings
from .sections.safety import peak_gravity_torque

Warn = Callable[[str], None]

_UNLOADED = 0.02  # a joint is unloaded if gravity never needs more than this fraction of its torque limit


def build_drivetrain(
    rig: Rig,
    driver: Driver,
    joints: list[JointSettings],
    geared: bool,
    measured: DrivetrainFound | None,
    warn: Warn,
) -> Drivetrain:
    """Combine what is known about the rotors, the drives and the delay, and choose the drives' gains.

    `rig` has the identified model, and `joints` already include their motors' defaults.
    """
    chain = rig.robot.chain
    n = rig.robot.chain.n
    probed = [measured.joints.get(name) if measured else None for name in chain.joint_names]

    def column(read: Callable[[DrivetrainJoint], float | None], otherwise: float) -> Array:
        return np.array([(joint and read(joint)) or otherwise for joint in probed], dtype=float)

    if (
        measured
        and measured.delay is not None
        and not math.isclose(measured.rate * rig.period, 1, rel_tol=1e-6)
    ):
        warn(
            f"the arm was tuned at {measured.rate:g} Hz, so its measured delay is not used at "
            f"{1 / rig.period:g} Hz, and the gains are lower. Run `armd tune` again."
        )
        measured = None
    timed = measured if measured and measured.delay is not None else None
    delay = max(driver.delay, timed.delay or 0.0) if timed else driver.delay
    given = np.array([joint.rotor_inertia * joint.gear_ratio**2 for joint in joints])
    rotor = np.where(
        column(lambda joint: joint.rotor_inertia, 0.0) > 0,
        column(lambda joint: joint.rotor_inertia, 0.0),
        given,
    )
    uncertainty = np.array(
        [joint.uncertainty if joint else design.DATA_SHEET_UNCERTAINTY for joint in probed]
    )
    if not timed:  # the delay is uncertain too
        uncertainty = np.maximum(uncertainty, design.DATA_SHEET_UNCERTAINTY)
    known = rotor > 0
    stiffness = column(lambda joint: joint.stiffness, math.inf)
    if geared and not known.all():
        rotor = np.where(known, rotor, design.assumed_rotor(mass_matrices(chain), rig.robot.limit("torque")))
        warn(
            f"no `rotor_inertia` is given for {', '.join(np.array(chain.joint_names)[~known])}, so a light "
            "rotor is assumed and the gains are low. Give it, or run `armd tune`."
        )
    derated = rotor * np.exp(-uncertainty)
    _check_drive_gains(rig, driver, joints)
    kp, kd = (np.array([getattr(joint, name) or 0.0 for joint in joints]) for name in ("kp", "kd"))
    if geared:
        lead = delay + rig.period / 2
        kd = _drive_kd(rig, driver, joints, derated, np.where(known, rotor, math.inf), warn)
        kp = _drive_kp(rig, driver, joints, kd, derated, stiffness, lead, warn)
    return Drivetrain(
        geared=geared,
        delay=delay,
        stated_delay=driver.delay,
        coarse_velocity=timed.velocity == "estimated" if timed and timed.velocity else driver.coarse_velocity,
        velocity_lag=timed.velocity_lag if timed else 0.0,
        velocity_bandwidth=timed.velocity_bandwidth if timed else None,
        rotor=rotor,
        min_rotor=derated,
        rattles=_rattles(rig, np.array(driver.output_encoder[:n]) | np.isfinite(stiffness)),
        stiffness=stiffness,
        resolution=np.maximum(column(lambda joint: joint.resolution, 0.0), driver.resolution[:n]),
        stiction=column(lambda joint: joint.stiction, 0.0),
        collision_torque=column(lambda joint: joint.collision_torque, 0.0),
        drive_kp=kp,
        drive_kd=kd,
        tuned=timed is not None,
    )


def _rattles(rig: Rig, output_encoder: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The joints whose encoder is on the gear's output, and whose backlash no weight keeps closed."""
    if not output_encoder.any():
        return output_encoder
    return output_encoder & (peak_gravity_torque(rig.robot) < _UNLOADED * rig.robot.limit("torque"))


def _check_drive_gains(rig: Rig, driver: Driver, joints: list[JointSettings]) -> None:
    for i, (name, joint) in enumerate(zip(rig.robot.chain.joint_names, joints, strict=True)):
        if (joint.kp or joint.kd) and not driver.has_pd[i]:
            key = ("joints", name, "kp" if joint.kp else "kd")
            raise ConfigError("this joint's drive has no PD loop of its own. Remove `kp` and `kd`.", key)
        for key, gain, maximum in zip(("kp", "kd"), (joint.kp, joint.kd), driver.most_gains[i], strict=True):
            if gain is not None and gain > maximum:
                fault = f"{gain:g} is more than the {maximum:g} that this joint's drive takes"
                raise ConfigError(fault, ("joints", name, key))


def _drive_kd(
    rig: Rig, driver: Driver, joints: list[JointSettings], derated: Array, rotor: Array, warn: Warn
) -> Array:
    default = np.minimum(
        design.default_drive_kd(derated), [maximum[1] for maximum in driver.most_gains[: len(joints)]]
    )
    return _given_or_default("kd", rig, driver, joints, default, design.max_drive_kd(rotor), warn)


def _drive_kp(
    rig: Rig,
    driver: Driver,
    joints: list[JointSettings],
    kd: Array,
    derated: Array,
    stiffness: Array,
    lead: float,
    warn: Warn,
) -> Array:
    default = design.default_drive_kp(
        kd, np.maximum(heaviest_inertias(rig.robot.chain), derated), stiffness, lead
    )
    default = np.minimum(default, [maximum[0] for maximum in driver.most_gains[: len(joints)]])
    # Near the torque limit, the guard moves a drive's stiffness to the host, so it must be stable there too.
    return _given_or_default(
        "kp", rig, driver, joints, default, design.host_stiffness_on_drive_damping(kd, lead), warn
    )


def _given_or_default(
    key: str,
    rig: Rig,
    driver: Driver,
    joints: list[JointSettings],
    default: Array,
    maximum: Array,
    warn: Warn,
) -> Array:
    gains = np.zeros(len(joints))
    for i, (name, joint) in enumerate(zip(rig.robot.chain.joint_names, joints, strict=True)):
        given = getattr(joint, key)
        if given is None:
            gains[i] = rounded_down(default[i]) if driver.has_pd[i] else 0.0
        elif given > maximum[i]:
            gains[i] = rounded_down(maximum[i])
            why = "on its rotor alone" if key == "kd" else "with its `kd`, at this delay"
            warn(f"joints.{name}.{key}: {given:g} is not stable {why}, so it is lowered to {gains[i]:g}")
        else:
            gains[i] = given
    return gains
