"""A simulated arm with gears: each joint is a rotor, a spring with backlash, and a link.

The rotor has the friction, which sticks and grows with the load. The motor's current lags its command.
"""

import math

from ...control.io.port import Disturbance, DriveCommand, Power
from ...core.jit.compile import inline, kernel
from ...core.linalg import clamp, row_dot
from ...core.records import Joints, Many, Record, fill_first
from ...core.vec3 import add, cross, vec
from ...dynamics.friction import dry_friction
from ...dynamics.newton_euler import along_joint, evaluate, factor_mass
from .plant import Plant, drive_torque, find_mobility

_MAX_STEP = 1e-4  # seconds, of the gears and the drives
_MIN_STEP = 2e-6
_LINK_STEP = 5e-4  # between evaluations of the links' dynamics
_STABLE_DAMPING = 0.3  # of the rotor's inertia over the current's lag
_GEAR_ZETA = 0.05
_LOOSE_DAMPING = 0.2  # of the gear's: what the grease still gives within the backlash
OUTPUT_STAGE = 0.02  # of the rotor's inertia, that turns with the link


class Gears(Record):
    """Everything is on the link's side of the gear. `Plant` has the links, and the rotors' friction."""

    inertia: Joints  # of each rotor
    stiffness: Joints
    backlash: Joints  # from one flank to the other
    stiction: Joints  # the fraction by which breakaway friction exceeds sliding friction
    stiction_speed: float  # over which that fades
    bearing: Joints  # the dry friction of each link's own bearing
    torque_gain: Joints  # the true torque for each N·m that a drive believes it gives
    current_lag: float  # seconds. A drive's estimate of its speed lags by as much.
    output_encoder: Joints  # 1 where the encoder is on the link, and 0 where it is on the rotor
    lower: Joints  # the end stops
    upper: Joints
    q: Joints  # of each rotor
    dq: Joints
    q_read: Joints  # what each drive measures
    dq_read: Joints
    gravity: Joints  # scratch: gravity and all other external torque on each link
    torque: Joints


@inline
def _gear_torque(plant: Plant, gears: Gears, i: int) -> float:
    twist = gears.q[i] - plant.q[i]
    half_backlash = 0.5 * gears.backlash[i]
    strain = twist - clamp(twist, -half_backlash, half_backlash)
    damping = (
        2.0 * _GEAR_ZETA * math.sqrt(gears.stiffness[i] / (1.0 / gears.inertia[i] + plant.mobility[i, i]))
    )
    damping *= _LOOSE_DAMPING if strain == 0.0 else 1.0
    return gears.stiffness[i] * strain + damping * (gears.dq[i] - plant.dq[i])


@inline
def _turn_rotor(plant: Plant, gears: Gears, command: DriveCommand, i: int, load: float, h: float) -> None:
    follows = h / (h + gears.current_lag)
    gears.dq_read[i] += follows * (gears.dq[i] - gears.dq_read[i])
    wanted = drive_torque(plant.drives, command, i, gears.q_read[i], gears.dq_read[i])
    if command.power == Power.DAMP:  # no drive damps harder than is stable on its own rotor
        limit = _STABLE_DAMPING * gears.inertia[i] * abs(gears.dq_read[i]) / (h + gears.current_lag)
        wanted = clamp(wanted, -limit, limit)
    plant.tau[i] += follows * (wanted - plant.tau[i])
    sticking = gears.stiction[i] * math.exp(-((gears.dq[i] / gears.stiction_speed) ** 2))
    friction = (1.0 + sticking) * dry_friction(plant.friction, i, gears.dq[i], load)
    free = gears.dq[i] + (gears.torque_gain[i] * plant.tau[i] - load) * h / gears.inertia[i]
    speed = max(0.0, abs(free) - friction * h / gears.inertia[i])
    gears.dq[i] = math.copysign(speed / (1.0 + plant.friction.viscous[i] * h / gears.inertia[i]), free)
    gears.q[i] += gears.dq[i] * h


@inline
def _apply_impulse(plant: Plant, i: int, impulse: float) -> None:
    for j in range(plant.model.n):
        plant.dq[j] += plant.mobility[j, i] * impulse


@kernel
def _step(plant: Plant, gears: Gears, command: DriveCommand, h: float) -> None:
    """Semi-implicit Euler. Bearings and end stops act by impulses."""
    n = plant.model.n
    for i in range(n):
        load = _gear_torque(plant, gears, i)
        _turn_rotor(plant, gears, command, i, load, h)
        gears.torque[i] = load + gears.gravity[i]
    for i in range(n):
        plant.dq[i] += row_dot(n, plant.mobility, i, gears.torque) * h
    for i in range(n):
        stopping = -plant.dq[i] / plant.mobility[i, i]
        limit = gears.bearing[i] * h
        at_stop = plant.q[i] >= gears.upper[i] if plant.dq[i] > 0.0 else plant.q[i] <= gears.lower[i]
        _apply_impulse(plant, i, stopping if at_stop else clamp(stopping, -limit, limit))
    for i in range(n):
        plant.q[i] = clamp(plant.q[i] + plant.dq[i] * h, gears.lower[i], gears.upper[i])
        gears.q_read[i] = plant.q[i] if gears.output_encoder[i] else gears.q[i]


@kernel
def _evaluate_links(plant: Plant, gears: Gears, disturbance: Disturbance, ahead: float) -> float:
    """Evaluate the links' dynamics `ahead` seconds from now. Returns a step short enough for the gears."""
    model = plant.model
    terms = plant.terms
    wrench = disturbance.wrench
    squared = 0.0
    for i in range(model.n):
        plant.trial_q[i] = plant.q[i] + ahead * plant.dq[i]
    evaluate(model, plant.trial_q, plant.dq, terms)
    factor_mass(model, terms)
    find_mobility(plant)
    force = vec(wrench)
    moment = add((wrench[3], wrench[4], wrench[5]), cross(vec(terms.frames.tool.origin), force))
    for i in range(model.n):
        gears.gravity[i] = disturbance.tau[i] + along_joint(terms.link[i], force, moment) - terms.bias[i]
        squared += gears.stiffness[i] * (1.0 / gears.inertia[i] + plant.mobility[i, i])
    return clamp(0.8 / math.sqrt(squared), _MIN_STEP, _MAX_STEP)


@kernel
def advance_geared(
    plants: Many[Plant],
    all_gears: Many[Gears],
    commands: Many[DriveCommand],
    pushes: Many[Disturbance],
    duration: float,
) -> None:
    """Advance the arm by `duration` seconds under one command."""
    plant = plants[0]
    gears = all_gears[0]
    command = commands[0]
    if command.power != Power.ON and not plant.drives.falls:
        for values in (plant.dq, plant.tau, gears.dq, gears.dq_read):
            fill_first(plant.model.n, 0.0, values)
        return
    parts = math.ceil(duration / _LINK_STEP * (1.0 - 1e-9))
    for _ in range(parts):
        span = duration / parts
        steps = math.ceil(span / _evaluate_links(plant, gears, pushes[0], 0.5 * span) * (1.0 - 1e-9))
        for _ in range(steps):
            _step(plant, gears, command, span / steps)


@kernel
def wind_up(plants: Many[Plant], all_gears: Many[Gears], pushes: Many[Disturbance]) -> None:
    """Put the arm at rest with its encoders at `q_read`, and its gears wound up by its weight."""
    plant = plants[0]
    gears = all_gears[0]
    for i in range(plant.model.n):
        plant.q[i] = gears.q_read[i]
        plant.dq[i] = 0.0
        gears.dq[i] = 0.0
        gears.dq_read[i] = 0.0
    for _ in range(4):  # the weight changes a little as the links sag
        _evaluate_links(plant, gears, pushes[0], 0.0)
        for i in range(plant.model.n):
            weight = -gears.gravity[i]
            flank = math.copysign(0.5 * gears.backlash[i], weight) if abs(weight) > gears.bearing[i] else 0.0
            twist = flank + weight / gears.stiffness[i]
            link = gears.q_read[i] - (0.0 if gears.output_encoder[i] else twist)
            plant.q[i] = clamp(link, gears.lower[i], gears.upper[i])
            gears.q[i] = plant.q[i] + twist if gears.output_encoder[i] else gears.q_read[i]
