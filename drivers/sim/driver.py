"""The `sim` driver: armd's own compiled plant, rigid or geared."""

from dataclasses import replace

import numpy as np

from ...control.io.port import Disturbance, DriveCommand, Port
from ...core.records import Array, Many, allocate, assign, raw
from ...core.schema import Flag
from ...kinematics.body import Body
from ...kinematics.chain import Chain
from ..driver import Driver, MotorData, Rig
from .base import PlantSettings, SimulatedDriver
from .geared_plant import Gears, advance_geared, wind_up
from .gears import GearedPlantSettings, fit_gears, links_of, typical_rotors_and_friction
from .plant import Plant, advance


class SimSettings(PlantSettings, GearedPlantSettings):
    as_identified: Flag = False

    def build(self, rig: Rig) -> Driver:
        return SimDriver(rig, self)

    def is_rigid(self) -> bool:
        return not self.gears

    def true_chain(self, rig: Rig) -> Chain:
        """The arm as it is in the plant."""
        chain = rig.robot.chain
        joints = [
            replace(
                joint, body=Body(k * joint.body.mass, joint.body.com, k * joint.body.inertia), armature=rotor
            )
            for joint, k, rotor in zip(
                chain.joints, self.mass_factors(chain.n), self.armatures(chain), strict=True
            )
        ]
        return chain.with_joints(joints)

    def plant(self, rig: Rig) -> Many[Plant]:
        """A rigid plant at rest at its start, for `plant.advance`."""
        plants = allocate(Plant)
        assign(plants[0].model, self.true_chain(rig).model[0])
        self.describe(rig, plants[0].friction, plants[0].drives)
        plants[0].q[: rig.robot.chain.n] = self.per_joint("start", rig.start)
        return plants


class SimulatedArm:
    """The plant that `settings` describe. `q` and `dq` are the links', not what the drives measure."""

    def __init__(self, rig: Rig, settings: SimSettings, motors: list[MotorData] | None = None) -> None:
        own = settings.gear_settings()
        motors = motors or [MotorData()] * rig.robot.chain.n
        if own:
            typical = zip(
                ("armature", "viscous", "coulomb"), typical_rotors_and_friction(rig, motors), strict=True
            )
            absent = {key: values.tolist() for key, values in typical if getattr(settings, key) is None}
            settings = settings.model_copy(update=absent)
        self._links = settings.true_chain(rig)
        self.plants = settings.plant(rig)
        self.plant = self.plants[0]
        self.q, self.dq = self.q_read, self.dq_read = self.plant.q, self.plant.dq
        self.gears = allocate(Gears) if own else None
        if own and self.gears is not None:
            gears = self.gears[0]
            fit_gears(own, rig, motors, self._links, settings.seed, self.plant, gears)
            self._links = links_of(self._links)
            self.q_read = gears.q_read
            self.dq_read = gears.dq_read
            self.carry(Body())

    def settle(self) -> None:
        """Put the arm at rest with its encoders at `q_read`. Call it before the first `advance`."""
        if self.gears is not None:
            wind_up(self.plants, self.gears, allocate(Disturbance))

    def advance(self, commands: Many[DriveCommand], pushes: Many[Disturbance], duration: float) -> None:
        if self.gears is None:
            advance(self.plants, commands, pushes, duration)
        else:
            advance_geared(self.plants, self.gears, commands, pushes, duration)

    def carry(self, load: Body) -> None:
        assign(self.plant.model, self._links.with_payload(load).model[0])


class SimDriver(SimulatedDriver):
    def __init__(self, rig: Rig, settings: SimSettings) -> None:
        super().__init__(rig, settings)
        self.arm = arm = SimulatedArm(rig, settings)
        self.q = arm.q_read
        self.dq = arm.dq_read
        self.tau = arm.plant.tau
        self.drives = arm.plant.drives
        gears = settings.gear_settings()
        self._jitter = gears.delay_jitter if gears else 0.0
        self._earlier = allocate(DriveCommand)
        self._lateness = np.random.default_rng([settings.seed, 3])
        self.output_encoder = [bool(gears and gears.encoder == "output")] * len(self.has_pd)
        if gears and not gears.drive_loop:
            self.has_pd[: rig.robot.chain.n] = [False] * rig.robot.chain.n
            self.drives.damping[:] = 0.0

    def prepare(self) -> None:
        super().prepare()
        self.arm.settle()
        self.arm.advance(self.acting, self.pushes, 0.0)

    def open(self, ports: Many[Port]) -> None:
        super().open(ports)
        self.arm.settle()

    def advance(self) -> None:
        if not self._jitter:
            return self.arm.advance(self.acting, self.pushes, self.rig.period)
        late = self._jitter * self._lateness.random()  # the previous command acts for this long
        self.arm.advance(self._earlier, self.pushes, late)
        raw(self._earlier)[:] = raw(self.acting)
        return self.arm.advance(self.acting, self.pushes, self.rig.period - late)

    def carry(self, mass: float, com: Array) -> None:
        self.arm.carry(Body(mass, com))
