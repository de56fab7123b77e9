"""A simulated arm: rigid bodies, sticking friction, and drives that obey a command."""

import math
from typing import Annotated

from ...control.io.port import Disturbance, DriveCommand, Power
from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, solve
from ...core.records import MAX_JOINTS, Array, JointMatrix, Joints, Many, Record, copy_first, fill_first
from ...core.vec3 import add, cross, vec
from ...dynamics.friction import Friction, dry_friction
from ...dynamics.newton_euler import Terms, accelerate, along_joint, evaluate
from ...kinematics.chain import Model

_MAX_STEP = 0.0005
_MIN_STEP = 0.00002
_SWEEPS = 12


class Drives(Record):
    """How the simulated drives turn a command into torque."""

    limit: Joints
    damping: Joints  # the damping that they apply by themselves when told to damp
    ripple: Joints  # added to the torque while they are on
    offset: Joints  # subtracted from the torque
    falls: bool  # if false, the arm is braked whenever the drives are not on


class Plant(Record):
    model: Model
    friction: Friction
    drives: Drives
    q: Joints
    dq: Joints
    tau: Joints  # the torque that the drives last applied
    terms: Terms
    dry: Joints  # the dry friction torque, held over a step
    force: Joints
    mobility: JointMatrix  # M⁻¹
    trial_q: Joints
    trial_dq: Annotated[Array, 4, MAX_JOINTS]
    trial_ddq: Annotated[Array, 4, MAX_JOINTS]


@kernel
def drive_torque(drives: Drives, command: DriveCommand, i: int, q: float, dq: float) -> float:
    """The torque that drive i applies at this state. Its own PD loop is modelled as continuous."""
    tau = 0.0
    if command.power == Power.ON:
        pd = command.kp[i] * (command.position[i] - q) + command.kd[i] * (command.velocity[i] - dq)
        tau = command.torque[i] + pd + drives.ripple[i] - drives.offset[i]
    elif command.power == Power.DAMP:
        tau = -drives.damping[i] * dq
    return clamp(tau, -drives.limit[i], drives.limit[i])


@kernel
def _acceleration(
    plant: Plant, command: DriveCommand, disturbance: Disturbance, q: Array, dq: Array, ddq: Array
) -> None:
    model = plant.model
    terms = plant.terms
    wrench = disturbance.wrench
    evaluate(model, q, dq, terms)
    force = vec(wrench)
    moment = add((wrench[3], wrench[4], wrench[5]), cross(vec(terms.frames.tool.origin), force))
    for i in range(model.n):
        plant.tau[i] = drive_torque(plant.drives, command, i, q[i], dq[i])
        outside = disturbance.tau[i] + along_joint(terms.link[i], force, moment)
        plant.force[i] = plant.tau[i] + outside + plant.dry[i] - plant.friction.viscous[i] * dq[i]
    accelerate(model, terms, plant.force, ddq)


@kernel
def find_mobility(plant: Plant) -> None:
    """M⁻¹, from the factor in `plant.terms`."""
    n = plant.model.n
    for i in range(n):
        fill_first(n, 0.0, plant.mobility[i])
        plant.mobility[i, i] = 1.0
        solve(n, plant.terms.factor, plant.mobility[i])


@inline
def _safe_step(plant: Plant, command: DriveCommand) -> float:
    """Fill `mobility`, and return a step short enough for the fastest damping in the arm."""
    n = plant.model.n
    fastest = 0.0
    find_mobility(plant)
    for i in range(n):
        drive = plant.drives.damping[i] if command.power == Power.DAMP else command.kd[i]
        fastest += (drive + plant.friction.viscous[i]) * plant.mobility[i, i]
    return max(_MIN_STEP, _MAX_STEP / max(1.0, 0.5 * fastest * _MAX_STEP))


@inline
def _stick_or_slip(plant: Plant, h: float, ddq: Array) -> None:
    """The dry friction that leaves the least motion after the step (projected Gauss–Seidel)."""
    n = plant.model.n
    for _ in range(_SWEEPS):
        for i in range(n):
            limit = dry_friction(plant.friction, i, plant.dq[i], plant.terms.bias[i])
            if limit > 0.0:
                wanted = plant.dry[i] - (plant.dq[i] / h + ddq[i]) / plant.mobility[i, i]
                change = clamp(wanted, -limit, limit) - plant.dry[i]
                plant.dry[i] += change
                for j in range(n):
                    ddq[j] += plant.mobility[i, j] * change


@inline
def _runge_kutta(plant: Plant, command: DriveCommand, disturbance: Disturbance, h: float) -> None:
    """One step, whose first slope is already known."""
    n = plant.model.n
    dq = plant.trial_dq
    ddq = plant.trial_ddq
    copy_first(n, plant.dq, dq[0])
    for stage in range(1, 4):
        part = h if stage == 3 else 0.5 * h
        for i in range(n):
            plant.trial_q[i] = plant.q[i] + part * dq[stage - 1, i]
            dq[stage, i] = plant.dq[i] + part * ddq[stage - 1, i]
        _acceleration(plant, command, disturbance, plant.trial_q, dq[stage], ddq[stage])
    for i in range(n):
        plant.q[i] += h / 6.0 * (dq[0, i] + 2.0 * (dq[1, i] + dq[2, i]) + dq[3, i])
        plant.dq[i] += h / 6.0 * (ddq[0, i] + 2.0 * (ddq[1, i] + ddq[2, i]) + ddq[3, i])


@kernel
def advance(
    plants: Many[Plant], commands: Many[DriveCommand], pushes: Many[Disturbance], duration: float
) -> None:
    """Advance the arm by `duration` seconds under one command."""
    plant = plants[0]
    command = commands[0]
    disturbance = pushes[0]
    if command.power != Power.ON and not plant.drives.falls:
        fill_first(plant.model.n, 0.0, plant.dq)
        fill_first(plant.model.n, 0.0, plant.tau)
        return
    while duration > 1e-12:
        _acceleration(plant, command, disturbance, plant.q, plant.dq, plant.trial_ddq[0])
        h = duration / math.ceil(duration / _safe_step(plant, command) * (1.0 - 1e-9))
        _stick_or_slip(plant, h, plant.trial_ddq[0])
        _runge_kutta(plant, command, disturbance, h)
        duration -= h
