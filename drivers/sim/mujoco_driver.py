"""The `mujoco` driver: a plant that shares no dynamics with the controller, and that has contact."""

import math
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from ...control.io.port import DriveCommand, Power
from ...core.errors import ConfigError
from ...core.jit.compile import kernel
from ...core.records import Array, Many, allocate, cell
from ...core.schema import Positive
from ...dynamics.friction import Friction
from ...kinematics.body import Body
from ..driver import Driver, Rig
from .base import PlantSettings, SimulatedDriver
from .mujoco_scene import (
    DH_BASE,
    Wall,
    add_walls,
    chain_specification,
    read_body,
    urdf_specification,
    write_body,
)
from .plant import Drives, drive_torque

_STICKING = 0.999  # MuJoCo's impedance for dry friction. At its default of 0.9 a loaded joint creeps.
_ON = int(Power.ON)


class MujocoSettings(PlantSettings):
    timestep: Annotated[Positive, Field(ge=1e-6)] = 1e-4
    walls: Annotated[list[Wall], Field(max_length=16)] = Field(default_factory=list)
    tip_radius: Annotated[Positive, Field(le=1)] = 0.01

    def build(self, rig: Rig) -> Driver:
        try:
            import mujoco
        except ImportError:
            raise ConfigError("needs MuJoCo. Install armd with its `mujoco` extra.", ("type",)) from None
        return MujocoDriver(mujoco, rig, self)

    def compiled(self, mujoco: Any, rig: Rig) -> Any:
        """MuJoCo's model of the arm and the walls. MuJoCo parses a URDF itself."""
        chain = rig.robot.chain
        urdf = rig.urdf
        try:
            scene = (
                urdf_specification(mujoco, urdf, chain.joint_names)
                if urdf
                else chain_specification(mujoco, chain)
            )
            if self.walls:
                add_walls(mujoco, scene, chain, urdf.base if urdf else DH_BASE, self.walls, self.tip_radius)
            model = scene.compile()
        except ValueError as error:
            raise ConfigError(f"MuJoCo refuses the model: {error}".splitlines()[0], ("type",)) from None
        if urdf:
            last = model.jnt_bodyid[-1]
            write_body(model, last, read_body(mujoco, model, last) + rig.load.seen_from(chain.last_from_tool))
        else:
            for body, joint in zip(model.jnt_bodyid, chain.joints, strict=True):
                write_body(model, body, joint.body)
        for body, factor in zip(model.jnt_bodyid, self.mass_factors(chain.n), strict=True):
            welded = model.body_weldid == body
            model.body_mass[welded] *= factor
            model.body_inertia[welded] *= factor
        model.jnt_limited[:] = model.jnt_actfrclimited[:] = False
        model.dof_armature[:] = self.armatures(chain)
        model.dof_solimp[:, :2] = _STICKING
        return model


class MujocoDriver(SimulatedDriver):
    def __init__(self, mujoco: Any, rig: Rig, settings: MujocoSettings) -> None:
        super().__init__(rig, settings)
        chain = rig.robot.chain
        friction = allocate(Friction)[0]
        self._drives = allocate(Drives)
        self._mujoco = mujoco
        self.drives = self._drives[0]
        settings.describe(rig, friction, self.drives)
        model = settings.compiled(mujoco, rig)
        self._steps = math.ceil(rig.period / settings.timestep * (1 - 1e-9))
        model.opt.timestep = rig.period / self._steps
        model.dof_damping[:] = friction.viscous[: chain.n]
        model.dof_frictionloss[:] = friction.coulomb[: chain.n]
        self._model = model
        self._data = mujoco.MjData(model)
        mujoco.mj_setConst(model, self._data)
        self._data.qpos[:] = self.start
        mujoco.mj_forward(model, self._data)
        base = self._data.body(rig.urdf.base if rig.urdf else DH_BASE)
        self._world_from_base = base.xmat.reshape(3, 3).copy()
        model.opt.gravity[:] = self._world_from_base @ chain.gravity
        self._last = int(model.jnt_bodyid[-1])
        self._unloaded = read_body(mujoco, model, self._last)
        self.q = self._data.qpos
        self.dq = self._data.qvel
        self.tau = np.zeros(chain.n)
        self._applied = self._data.qfrc_applied
        self._outside = np.zeros(chain.n)
        self._disturbance_tau = self.pushes[0].tau[: chain.n]
        self._disturbance_wrench = self.pushes[0].wrench
        self._power = cell(self.acting, "power")
        self._has_wall_friction = any(wall.friction for wall in settings.walls)
        self._drag = np.zeros(3)
        self._jacobian = np.zeros((3, chain.n))
        self._mobile = np.zeros((3, chain.n))

    def prepare(self) -> None:
        super().prepare()
        _drive(self._drives, self.acting, self.q, self.dq, self._outside, self.tau, self._applied)

    def advance(self) -> None:
        mujoco = self._mujoco
        model = self._model
        data = self._data
        outside = self._outside
        if self._power[0] != _ON and self.brakes:
            self.dq[:] = self.tau[:] = 0.0
            return
        outside[:] = self._disturbance_tau
        if self._disturbance_wrench.any():
            mujoco.mj_kinematics(model, data)
            mujoco.mj_comPos(model, data)
            last = data.body(self._last)
            tool = last.xpos + last.xmat.reshape(3, 3) @ self.rig.robot.chain.last_from_tool[:3, 3]
            force, moment = self._disturbance_wrench.reshape(2, 3) @ self._world_from_base.T
            mujoco.mj_applyFT(model, data, force, moment, tool, self._last, outside)
        for _ in range(self._steps):
            _drive(self._drives, self.acting, self.q, self.dq, outside, self.tau, self._applied)
            if self._has_wall_friction:
                self._apply_wall_friction()
            mujoco.mj_step(model, data)

    def _apply_wall_friction(self) -> None:
        """Add the walls' Coulomb friction, from the normal forces of the step before.

        In MuJoCo's own model a contact that slips also lifts off, so a sliding tool would hop.
        The drag here is never more than would stop the slip within a step.
        """
        mujoco = self._mujoco
        model = self._model
        data = self._data
        jacobian = self._jacobian
        self._drag[:] = 0.0
        for contact in map(data.contact.__getitem__, range(data.ncon)):
            if contact.efc_address < 0:
                continue
            mujoco.mj_jac(model, data, jacobian, None, contact.pos, self._last)
            mujoco.mj_solveM(model, data, self._mobile, jacobian)
            velocity = jacobian @ self.dq
            normal = contact.frame[:3]
            slip = velocity - (velocity @ normal) * normal
            if speed := math.hypot(*slip):
                stopping = speed / (model.opt.timestep * np.vdot(jacobian, self._mobile))
                drag = (
                    -min(contact.friction[0] * data.efc_force[contact.efc_address], stopping) / speed * slip
                )
                self._drag += drag
                self._applied += drag @ jacobian

    def carry(self, mass: float, com: Array) -> None:
        load = Body(mass, com).seen_from(self.rig.robot.chain.last_from_tool)
        write_body(self._model, self._last, self._unloaded + load)

    def contact_force(self) -> Array:
        """The force of the walls on the tool, in base axes, as MuJoCo last solved it."""
        total = self._drag.copy()
        local = np.zeros(6)
        for k in range(self._data.ncon):
            self._mujoco.mj_contactForce(self._model, self._data, k, local)
            total += local[:3] @ self._data.contact.frame[k].reshape(3, 3)
        return total @ self._world_from_base


@kernel
def _drive(
    drives: Many[Drives],
    commands: Many[DriveCommand],
    q: Array,
    dq: Array,
    outside: Array,
    tau: Array,
    total: Array,
) -> None:
    for i in range(len(tau)):
        tau[i] = drive_torque(drives[0], commands[0], i, q[i], dq[i])
        total[i] = tau[i] + outside[i]
