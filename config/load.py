"""Loading a configuration file: it checks everything, and builds all that the daemon needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..control.design.gains import DesignModel, design_gains
from ..control.setup import Payload
from ..control.state import State
from ..core.errors import ConfigError, ModelError
from ..core.records import Array, Many, allocate, assign
from ..core.schema import Key
from ..drivers.driver import Driver, DriverSettings, RateError, Rig, UrdfSource
from ..drivers.registry import settings_for
from ..drivers.sim.driver import SimSettings
from ..dynamics.inertia import combine_bodies
from ..dynamics.joint_space import require_inertia
from ..kinematics.body import Body
from ..kinematics.chain import Chain
from ..trajectory.robot import Robot
from .document import Document
from .drivetrain import build_drivetrain
from .identified import Measurements, as_measured, read_identified
from .poses import joint_vector, sensible_pose
from .sections.gripper import fit_gripper
from .sections.host import Keyring
from .sections.joints import JointSettings, build_robot, in_chain_order
from .sections.obstacles import scene_of
from .sections.safety import peak_gravity_torque
from .settings import Settings
from .unit_warnings import unit_warnings

_BUNDLED = Path(__file__).parent / "arms"
_DERIVED: Any = None  # a field of `Config` that is derived from the others if it is omitted


@dataclass(frozen=True, eq=False)
class Config:
    """A checked configuration, and everything that is built from it. `load_config` returns one.

    Units are SI, with angles in radians. Joint vectors are in chain order.
    """

    path: Path  # of the YAML file
    name: str  # the key `name`, or else the file's stem
    settings: Settings  # the file's keys, validated
    rig: Rig  # the arm as a driver sees it
    driver_settings: DriverSettings  # the `driver` section, validated
    driver: Driver  # built, but not opened
    initial: Many[State]  # the tick's initial state
    warnings: list[str]  # what is allowed, but probably not meant
    park: Array | None  # the joint positions at which the arm can be left without torque
    keyring: Keyring | None  # the CURVE keys, if `endpoints.curve` is set
    design_model: DesignModel = _DERIVED  # the same arm, as gain design sees it
    joints: list[JointSettings] = _DERIVED  # in the chain's order, with their motors' defaults
    measurements: Measurements = field(default_factory=Measurements)

    def __post_init__(self) -> None:
        if self.joints is _DERIVED:
            motors = self.driver_settings.motor_data()
            joints = in_chain_order(self.chain, self.settings.joints, self.settings.limits, motors)
            object.__setattr__(self, "joints", joints)
        if self.design_model is _DERIVED:
            geared = bool(self.initial[0].setup.geared)
            measured = self.measurements.drivetrain
            drivetrain = build_drivetrain(
                self.rig, self.driver, self.joints, geared, measured, lambda _: None
            )
            unloaded = _chain(self.settings, self.rig.folder)[0] if self.settings.payload else self.chain
            design_model = DesignModel(self.robot, self.period, self.rig.start, drivetrain, unloaded)
            object.__setattr__(self, "design_model", design_model)

    @property
    def robot(self) -> Robot:
        """The arm's chain, with its limits, its friction and the obstacles around it."""
        return self.rig.robot

    @property
    def chain(self) -> Chain:
        """The arm's kinematic and inertial model, including its tool and payload."""
        return self.rig.robot.chain

    @property
    def period(self) -> float:
        """The servo loop's period in seconds, which is 1 / `rate`."""
        return self.rig.period


def bundled_arms() -> list[str]:
    """Return the sorted names of the example arms that come with armd. `load_config` accepts each."""
    return sorted(path.stem for path in _BUNDLED.glob("*.yaml"))


def find_config(source: str | PathLike[str]) -> Path:
    """The path of a file, or else of the bundled arm of that name. Raises `ConfigError` if it is neither."""
    if Path(source).exists() and not Path(source).is_dir():
        return Path(source)
    if str(source) in bundled_arms():
        return _BUNDLED / f"{source}.yaml"
    raise ConfigError(f"{source}: is neither a file nor a bundled arm ({', '.join(bundled_arms())})")


def load_config(source: str | PathLike[str]) -> Config:
    """Read and check a configuration, and return it as a `Config`. No device is opened.

    `source` is the path of a YAML file, or else the name of a bundled arm. Relative paths in the file start
    from the file's folder.

    Raises `ConfigError` if the configuration is missing or invalid. The message gives the file, the line and
    the key. Values that are allowed but look wrong are listed in the result's `warnings`.
    """
    document = Document(find_config(source))
    settings = document.validate(Settings, document.data)
    with _locating_errors(document):
        chain, urdf = _chain(settings, document.path.absolute().parent)
    driver_settings = read_driver_settings(document, settings)
    with _locating_errors(document, "driver"):
        motors = driver_settings.motor_data()
    geared = not (driver_settings.is_rigid() if settings.rigid is None else settings.rigid)
    with _locating_errors(document):
        joints = in_chain_order(chain, settings.joints, settings.limits, motors)
        rig = _rig(settings, chain, joints, geared, document.path.absolute().parent, urdf)
        settings, measurements = read_identified(settings, rig)
        # A simulated plant uses the configured model, unless `as_identified` asks for the measured one.
        if isinstance(driver_settings, SimSettings) and driver_settings.as_identified:
            measurements = Measurements(joints=measurements.joints)  # the plant has its own timing
            rig = _loaded(settings, rig, _unloaded(settings, rig, chain, measurements))
    with _locating_errors(document, "driver"):
        driver = driver_settings.build(rig)
    warnings: list[str] = []
    with _locating_errors(document):
        unloaded = _unloaded(settings, driver.rig, chain, measurements)
        rig = _loaded(settings, driver.rig, unloaded)
        drivetrain = build_drivetrain(rig, driver, joints, geared, measurements.drivetrain, warnings.append)
        design_model = DesignModel(rig.robot, rig.period, rig.start, drivetrain, unloaded.chain)
        design_model = design_model.carrying(settings.payload_body())
        park = None if settings.park is None else joint_vector(rig.robot.chain, "park", settings.park)
        initial = _initial_state(settings, design_model, driver, park)
    with _locating_errors(document, "endpoints"):
        keyring = _keyring(settings, rig.folder)
    with _locating_errors(document, "controller"):
        warnings += design_gains(settings.controller, design_model, initial[0].controller.tuning, lower=True)
    return Config(
        path=document.path,
        name=settings.name or document.path.stem,
        settings=settings,
        rig=replace(rig, robot=design_model.robot),
        driver_settings=driver_settings,
        driver=driver,
        initial=initial,
        warnings=unit_warnings(document, chain) + _warnings(settings, driver, design_model) + warnings,
        park=park,
        keyring=keyring,
        design_model=design_model,
        joints=joints,
        measurements=measurements,
    )


def read_driver_settings(document: Document, settings: Settings) -> DriverSettings:
    """Validate the `driver` section against the schema of its `type`."""
    with _locating_errors(document, "driver"):
        schema = settings_for(str(settings.driver.get("type", "sim")))
    return document.validate(schema, {"type": "sim", **settings.driver}, ("driver",))


@contextmanager
def _locating_errors(document: Document, *key: str) -> Iterator[None]:
    """Add the file and the line to any `ConfigError`, whose key is taken as relative to `key`."""
    try:
        yield
    except ConfigError as error:
        full_key: Key = ("rate",) if isinstance(error, RateError) else (*key, *error.key)
        raise document.error(full_key, str(error)) from None


def _chain(settings: Settings, folder: Path) -> tuple[Chain, UrdfSource | None]:
    """Load the chain, with its tool and without its payload."""
    chain, urdf = settings.model.load(folder)
    if settings.gravity:
        chain = chain.with_gravity(settings.gravity)
    if settings.tool:
        chain = chain.with_tool(settings.tool.tip_from_tool()).with_payload(settings.tool.body())
    return chain, urdf


def _unloaded(settings: Settings, rig: Rig, configured: Chain, measurements: Measurements) -> Robot:
    """The rig's robot with no payload: as it was measured, or else with the `configured` links."""
    robot = rig.robot
    if measurements.joints:
        return as_measured(robot, measurements.joints, settings.tool_body())
    last = replace(robot.chain.joints[-1], body=configured.joints[-1].body)
    return replace(robot, chain=robot.chain.with_joints([*robot.chain.joints[:-1], last]))


def _loaded(settings: Settings, rig: Rig, unloaded: Robot) -> Rig:
    chain = unloaded.chain.with_payload(settings.payload.body()) if settings.payload else unloaded.chain
    try:
        require_inertia(chain, rig.start)
    except ModelError as error:
        raise ConfigError(str(error), ("identified",)) from None
    return replace(rig, robot=replace(unloaded, chain=chain))


def _rig(
    settings: Settings,
    chain: Chain,
    joints: list[JointSettings],
    geared: bool,
    folder: Path,
    urdf: UrdfSource | None,
) -> Rig:
    if settings.payload:
        chain = chain.with_payload(settings.payload.body())
    robot = build_robot(chain, settings.limits, joints)
    robot = replace(robot, scene=scene_of(robot.chain, settings.obstacles, settings.capsules))
    start = (
        sensible_pose(robot) if settings.home is None else joint_vector(robot.chain, "home", settings.home)
    )
    try:
        require_inertia(robot.chain, start)
    except ModelError as error:
        raise ConfigError(f"torque control is refused: {error}", ("model",)) from None
    robot = settings.safety.commissioning_limits(robot, geared)
    load = combine_bodies(part.body() for part in (settings.tool, settings.payload) if part)
    gearing = tuple(joint.gearing() for joint in joints)
    period = 1 / settings.rate
    rig = Rig(robot, period, gearing, start, folder, urdf, load, stall=settings.safety.longest_stall(period))
    return settings.gripper.added_to(rig) if settings.gripper else rig


def _keyring(settings: Settings, folder: Path) -> Keyring | None:
    endpoints = settings.endpoints
    endpoints.check("command", endpoints.command)
    endpoints.check("state", endpoints.state)
    return endpoints.curve.keyring(folder) if endpoints.curve else None


def _warnings(settings: Settings, driver: Driver, design_model: DesignModel) -> list[str]:
    warnings = list(driver.rig.urdf.unit_warnings if driver.rig.urdf else ())
    robot = design_model.robot
    warnings += driver.warnings()
    weights = peak_gravity_torque(robot)
    for joint, weight, limit in zip(robot.chain.joints, weights, robot.limit("torque"), strict=True):
        if weight > limit:
            warnings.append(
                f"{joint.name} cannot hold the arm in every pose: that takes up to {weight:.3g} "
                f"{joint.effort_unit}, and its limit is {limit:.3g}. Check its `torque`."
            )
    if not (driver.simulated or driver.brakes or settings.park) and weights.max() > 1e-9:
        warnings.append(
            "the arm has neither `park` nor brakes, so at a shutdown it sinks from wherever it is"
        )
    if settings.endpoints.insecure and not settings.endpoints.curve:
        warnings.append("`endpoints.insecure` is set: whoever reaches a TCP endpoint can move the arm")
    return warnings


def store_payload(body: Body, payload: Payload) -> None:
    """Copy a body into the tick's payload record."""
    payload.mass = body.mass
    payload.com[:] = body.com
    payload.inertia[:] = body.inertia


def _initial_state(
    settings: Settings, design_model: DesignModel, driver: Driver, park: Array | None
) -> Many[State]:
    states = allocate(State)
    robot = design_model.robot
    period = design_model.period
    setup = states[0].setup
    drivetrain = design_model.drivetrain
    n = robot.chain.n
    assign(setup.model, robot.chain.model[0])
    assign(setup.limits, robot.limits[0])
    assign(setup.friction, robot.friction[0])
    assign(setup.solids, robot.scene.solids[0])
    setup.period = period
    setup.lead = drivetrain.delay + period / 2
    setup.torque_rise_time = settings.safety.torque_rise_time
    setup.has_pd[:n] = driver.has_pd[:n]
    setup.drive_kp[:n] = drivetrain.drive_kp
    setup.drive_kd[:n] = drivetrain.drive_kd
    setup.geared = drivetrain.geared
    setup.commissioning = settings.safety.commissioning
    store_payload(settings.payload_body(), states[0].controller.payload)
    fit_gripper(driver, states[0].grip.setup)
    settings.safety.fill_bounds(robot, period, states[0].guard.bounds)
    settings.safety.fill_resting(robot, park, states[0].let_down.resting)
    states[0].let_down.resting.brakes = driver.brakes
    return states
