"""Geared arms for `sim`, whose gears, rotors and friction differ from what their configuration says."""

from types import SimpleNamespace

import numpy as np

from armd.config.document import Document
from armd.config.load import find_config
from armd.config.simulated import merged, simulated
from support.pages import ROOT

# Each is an example's arm, and what its drives are like: the gear's stiffness for each N·m of
# the torque limit, and then keys of `sim` and of its `gears`.
KINDS = {
    "damiao": (60, {"encoder_bits": 14, "velocity_noise": 0.01}, {}),
    "dynamixel": (
        40,
        {"encoder_bits": 12, "reports_velocity": False},
        {"drive_loop": False, "encoder": "output", "current_lag": 0.001, "load_friction": 0.2},
    ),
    "canopen": (150, {"encoder_bits": 22, "reports_velocity": False}, {"drive_loop": False}),
    "odrive": (100, {"encoder_bits": 16, "velocity_noise": 0.01}, {"drive_loop": False}),
    "panda": (150, {"encoder_bits": 20, "velocity_noise": 0.002}, {"drive_loop": False}),
    "rpp": (400, {"encoder_bits": 18}, {}),
}
_ROTORS = {"panda": [0.6, 0.6, 0.45, 0.45, 0.2, 0.2, 0.2], "rpp": [0.3, 1.0, 1.0]}


def geared_arm(kind, seed=None, **changes):
    """The settings. Without a seed the plant is as configured; with one, it is drawn at random."""
    if kind in _ROTORS:
        settings = Document(find_config(kind)).data
        names = [link["name"] for link in settings["model"]["links"] if link.get("joint") != "fixed"]
        rotors = {name: {"rotor_inertia": rotor} for name, rotor in zip(names, _ROTORS[kind], strict=True)}
        settings = merged(settings, {"joints": rotors})
    else:
        settings = simulated(ROOT / "examples" / "configs" / f"{kind}.yaml")
        settings.pop("gripper", None)
    per_torque, plant, gears = KINDS[kind]
    period = 1 / settings.get("rate", 1000)
    joints = list(settings["joints"].values())
    if kind == "rpp":
        joints = [settings["joints"][name] for name in ("column", "reach", "ram")]
    torque = np.array([own.get("torque") or settings["limits"]["torque"] for own in joints])
    plant = plant | {"type": "sim", "falls": True, "delay": period}
    gears = gears | {"stiffness": (per_torque * torque).tolist(), "delay_jitter": period}
    if seed is not None:
        random, n = np.random.default_rng(seed), len(joints)
        rotor = np.array([own["rotor_inertia"] * own.get("gear_ratio", 1) ** 2 for own in joints])
        plant |= {
            "seed": seed,
            "mass_error": 0.15,
            "armature": (rotor * 2 ** random.uniform(-1, 1, n)).tolist(),
            "coulomb": (torque * random.uniform(0.005, 0.03, n)).tolist(),
        }
        gears |= {
            "stiffness": (per_torque * torque * np.exp(random.uniform(np.log(0.3), np.log(10)))).tolist(),
            "backlash": (random.uniform(0, 0.01, n) * ([1, 0.25, 0.25] if kind == "rpp" else 1)).tolist(),
            "stiction": random.uniform(0, 0.5),
            "stiction_speed": float(random.choice([0.02, 0.05, 0.3, 1.5])),
            "torque_constant_error": 0.15,
            "delay_jitter": random.uniform(0, period),
        }
    return merged(settings | {"driver": plant | {"gears": gears}}, changes)


def watched(arm, seconds):
    """Let time pass. Gives the links' true positions every 20 ms, and each tick's error and torque."""
    links, since, n = [], arm.state().tick + 1, arm.config.chain.n
    for _ in range(round(seconds / 0.02)):
        arm.step(max(1, round(0.02 / arm.config.period)))
        links.append(arm.config.driver.arm.q[:n].copy())
    past = arm.history(since, ["q", "q_ref", "tau"])
    return SimpleNamespace(
        links=np.array(links), error=np.subtract(past.q_ref, past.q), tau=np.array(past.tau)
    )


def buzz(arm, tau):
    """The worst joint's r.m.s. step of torque a tick, as a fraction of its limit."""
    return (np.diff(tau, axis=0).std(axis=0) / arm.config.robot.limit("torque")).max()


def exercise(arm):
    """Two moves, a rest, and an `estop` in mid-move. Positions are in rad, or a quarter as many metres."""
    chain, home = arm.config.chain, arm.config.rig.start
    reach = 0.45 * chain.scale * np.resize([1, -1, 0.8], chain.n)
    goals = [
        np.clip(home + side * reach, chain.lower + 0.1 * chain.scale, chain.upper - 0.1 * chain.scale)
        for side in (1, -1)
    ]
    legs = []
    for goal in goals:
        if not arm.state().fault:
            arm.move_joint(goal, speed=0.5, goal_tolerance=1)
        legs.append(watched(arm, 3))
    rest = watched(arm, 4)
    fault = arm.state().fault
    if not fault:
        arm.step(round(0.5 * arm.move_joint(goals[0], speed=0.5).duration / arm.config.period))
    arm.estop()
    watched(arm, 1)
    held = watched(arm, 1)
    return SimpleNamespace(
        fault=fault or [event["fault"] for event in arm.events if "oscillated" in event.get("fault", "")],
        peak=max(np.abs(leg.error / chain.scale).max() for leg in legs),
        final=max(np.abs(leg.error[-1] / chain.scale).max() for leg in legs),
        buzz=max(buzz(arm, part.tau) for part in (*legs, rest, held)),
        hunting=(np.ptp(rest.links[len(rest.links) // 2 :], axis=0) / chain.scale).max(),
        swing=(np.ptp(held.links, axis=0) / chain.scale).max(),
    )
