"""From a file to everything that the daemon needs, with every check made on the way."""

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
from .sections.safety import heaviest
from .settings import Settings
from .unit_warnings import unit_warnings

_BUNDLED = Path(__file__).parent / "arms"
_DERIVED: Any = None  # a field of `Config` that is worked out from the others if it is left out


@dataclass(frozen=True, eq=False)
class Config:
    path: Path
    name: str
    settings: Settings
    rig: Rig
    driver_settings: DriverSettings
    driver: Driver  # not open
    initial: Many[State]  # of the tick
    warnings: list[str]  # what is allowed, but probably not meant
    park: Array | None
    keyring: Keyring | None
    plant: DesignModel = _DERIVED  # the same arm, as gain design sees it
    joints: list[JointSettings] = _DERIVED  # in the chain's order, with their motors' defaults
    measurements: Measurements = field(default_factory=Measurements)

    def __post_init__(self) -> None:
        if self.joints is _DERIVED:
            motors = self.driver_settings.motor_data()
            joints = in_chain_order(self.chain, self.settings.joints, self.settings.limits, motors)
            object.__setattr__(self, "joints", joints)
        if self.plant is _DERIVED:
            geared = bool(self.initial[0].setup.geared)
            measured = self.measurements.drivetrain
            drivetrain = build_drivetrain(
                self.rig, self.driver, self.joints, geared, measured, lambda _: None
            )
            unloaded = _chain(self.settings, self.rig.folder)[0] if self.settings.payload else self.chain
            object.__setattr__(self, "plant", DesignModel(self.rig, drivetrain, unloaded))

    @property
    def robot(self) -> Robot:
        return self.rig.robot

    @property
    def chain(self) -> Chain:
        return self.rig.robot.chain

    @property
    def period(self) -> float:
        return self.rig.period


def bundled_arms() -> list[str]:
    return sorted(path.stem for path in _BUNDLED.glob("*.yaml"))


def find_config(source: str | PathLike[str]) -> Path:
    """A file, or else the bundled arm of that name."""
    if Path(source).exists() and not Path(source).is_dir():
        return Path(source)
    if str(source) in bundled_arms():
        return _BUNDLED / f"{source}.yaml"
    raise ConfigError(f"{source}: is neither a file nor a bundled arm ({', '.join(bundled_arms())})")


def load_config(source: str | PathLike[str]) -> Config:
    """Read and check a YAML file, or the bundled arm of that name. No device is touched."""
    document = Document(find_config(source))
    settings = document.validate(Settings, document.data)
    with _under(document):
        chain, urdf = _chain(settings, document.path.absolute().parent)
    driver_settings = read_driver_settings(document, settings)
    with _under(document, "driver"):
        motors = driver_settings.motor_data()
    geared = not (driver_settings.is_rigid() if settings.rigid is None else settings.rigid)
    with _under(document):
        joints = in_chain_order(chain, settings.joints, settings.limits, motors)
        rig = _rig(settings, chain, joints, geared, document.path.absolute().parent, urdf)
        settings, measurements = read_identified(settings, rig)
        # A simulated plant stays the arm that was configured, unless it is to be what the measuring found.
        if isinstance(driver_settings, SimSettings) and driver_settings.as_identified:
            measurements = Measurements(joints=measurements.joints)  # its timing is its own
            rig = _loaded(settings, rig, _unloaded(settings, rig, chain, measurements))
    with _under(document, "driver"):
        driver = driver_settings.build(rig)
    warnings: list[str] = []
    with _under(document):
        unloaded = _unloaded(settings, driver.rig, chain, measurements)
        rig = _loaded(settings, driver.rig, unloaded)
        drivetrain = build_drivetrain(rig, driver, joints, geared, measurements.drivetrain, warnings.append)
        plant = DesignModel(rig, drivetrain, unloaded.chain).carrying(settings.payload_body())
        park = None if settings.park is None else joint_vector(rig.robot.chain, "park", settings.park)
        initial = _initial_state(settings, plant, driver, park)
    with _under(document, "endpoints"):
        keyring = _keyring(settings, rig.folder)
    with _under(document, "controller"):
        warnings += design_gains(settings.controller, plant, initial[0].controller.tuning, lower=True)
    return Config(
        path=document.path,
        name=settings.name or document.path.stem,
        settings=settings,
        rig=plant.rig,
        driver_settings=driver_settings,
        driver=driver,
        initial=initial,
        warnings=unit_warnings(document, chain) + _warnings(settings, driver, plant) + warnings,
        park=park,
        keyring=keyring,
        plant=plant,
        joints=joints,
        measurements=measurements,
    )


def read_driver_settings(document: Document, settings: Settings) -> DriverSettings:
    with _under(document, "driver"):
        schema = settings_for(str(settings.driver.get("type", "sim")))
    return document.validate(schema, {"type": "sim", **settings.driver}, ("driver",))


@contextmanager
def _under(document: Document, *key: str) -> Iterator[None]:
    """Give an error its file and line."""
    try:
        yield
    except ConfigError as error:
        whole: Key = ("rate",) if isinstance(error, RateError) else (*key, *error.key)
        raise document.error(whole, str(error)) from None


def _chain(settings: Settings, folder: Path) -> tuple[Chain, UrdfSource | None]:
    """With its tool, and without its payload."""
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
    robot = settings.safety.restrain(robot, geared)
    load = combine_bodies(part.body() for part in (settings.tool, settings.payload) if part)
    gearing = tuple(own.gearing() for own in joints)
    period = 1 / settings.rate
    rig = Rig(robot, period, gearing, start, folder, urdf, load, stall=settings.safety.longest_stall(period))
    return settings.gripper.added_to(rig) if settings.gripper else rig


def _keyring(settings: Settings, folder: Path) -> Keyring | None:
    endpoints = settings.endpoints
    endpoints.check("command", endpoints.command)
    endpoints.check("state", endpoints.state)
    return endpoints.curve.keyring(folder) if endpoints.curve else None


def _warnings(settings: Settings, driver: Driver, plant: DesignModel) -> list[str]:
    warnings = list(driver.rig.urdf.unit_warnings if driver.rig.urdf else ())
    robot = plant.rig.robot
    warnings += driver.warnings()
    weights = heaviest(robot)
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
    payload.mass = body.mass
    payload.com[:] = body.com
    payload.inertia[:] = body.inertia


def _initial_state(settings: Settings, plant: DesignModel, driver: Driver, park: Array | None) -> Many[State]:
    states = allocate(State)
    robot = plant.rig.robot
    period = plant.rig.period
    setup = states[0].setup
    drivetrain = plant.drivetrain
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
    settings.safety.fill(robot, period, states[0].guard.bounds)
    settings.safety.fill_resting(robot, park, states[0].let_down.resting)
    states[0].let_down.resting.brakes = driver.brakes
    return states
