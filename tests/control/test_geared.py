"""Control of geared arms, judged by what the plant's links do. ARMD_THOROUGH=1 tries 200 seeded arms."""

import json
import os

import numpy as np
import pytest

from armd.config import load_config
from armd.tools import tune
from support.configs import write_config
from support.inline import InlineArm
from support.pages import ROOT
from support.rigs.emulated import Bench, EmulatedArm
from support.rigs.geared import KINDS, buzz, exercise, geared_arm, watched

THOROUGH = bool(os.environ.get("ARMD_THOROUGH"))
UNTUNED, TUNED = (range(200), range(200)) if THOROUGH else (range(12), (0, 1))
STILL = 0.001  # rad, from peak to peak

# What examples/configs/damiao.yaml had before a motor's model gave its gains. Run as given, it shakes.
_LARGE, _SMALL = (
    {"rotor_inertia": 0.032, "viscous": 0.1, "coulomb": 0.3},
    {"rotor_inertia": 0.002, "coulomb": 0.06},
)
RELEASED = {
    "joints": {
        "waist": {"kp": 60, "kd": 3} | _LARGE,
        "shoulder": {"kp": 80, "kd": 4} | _LARGE,
        "elbow": {"kp": 60, "kd": 3} | _LARGE,
        "wrist_pitch": {"kp": 20, "kd": 0.8} | _SMALL,
        "wrist_yaw": {"kp": 15, "kd": 0.5} | _SMALL,
        "wrist_roll": {"kp": 10, "kd": 0.3} | _SMALL,
    },
    "controller": {"law": "computed_torque", "omega": 30},
}


@pytest.fixture
def geared(tmp_path, stack):
    """Makes an enabled arm. It takes the arguments of `geared_arm`."""

    def make(*arguments, **changes):
        (path := tmp_path / "geared.yaml").write_text(json.dumps(geared_arm(*arguments, **changes)))
        arm = stack.enter_context(InlineArm(load_config(path)))
        arm.enable()
        return arm

    return make


def faults(arm):
    return [event["fault"] for event in arm.events if "fault" in event]


def assert_still(arm):
    held = watched(arm, 1)
    assert np.ptp(held.links, axis=0).max() < STILL and buzz(arm, held.tau) < 0.02


@pytest.mark.parametrize("law", ["computed_torque", "operational_space", "joint_impedance", "pd"])
@pytest.mark.parametrize(
    ("name", "mass", "changes"),
    [("geared6", 1, {}), ("planar3r", 2, {"gravity": [0, 0, -9.81], "driver": {"delay": 0.002}})],
)
def test_the_loop_stays_stable_when_a_declared_payload_vanishes(inline, name, mass, changes, law):
    """The planar arm lies flat, so it loses only inertia: at its wrist, six sevenths of it."""
    arm = inline(name, controller={"law": law}, **changes)
    arm.disturb(payload={"mass": mass})
    arm.set_payload(mass)
    arm.enable()
    watched(arm, 1)
    arm.disturb(payload={"mass": 0})
    watched(arm, 1)
    arm.move_joint(arm.config.rig.start + 0.2, speed=0.2, goal_tolerance=1).wait()
    watched(arm, 3)
    assert_still(arm)
    assert faults(arm) == []


@pytest.mark.parametrize("seed", [None, 0, 1])
def test_a_released_configuration_with_stiff_gains_loads_warns_and_does_not_shake(geared, seed):
    arm = geared("damiao", seed, **RELEASED)
    assert any("controller.omega" in warning and "lowered" in warning for warning in arm.config.warnings)
    result = exercise(arm)
    assert not result.fault and result.peak < 0.03 and result.swing < STILL and result.buzz < 0.02


def test_the_disturbance_observer_removes_a_constant_error_and_does_not_hunt(inline):
    def pushed(**controller):
        arm = inline("geared6", controller=controller)
        arm.enable()
        arm.disturb(tau=[3, -3, 3, 0.7, 0.7, 0.7])
        watched(arm, 3)
        return watched(arm, 10)

    without, observed = pushed(disturbance_bandwidth=0), pushed()
    assert np.abs(without.error[-1]).min() > 0.004
    assert np.abs(observed.error).max() < 0.0031  # a joint that has settled may be 1.5 dead bands off
    assert np.ptp(observed.links, axis=0).max() < 0.0005


@pytest.mark.parametrize("lighter", [0.3, 0.03])
def test_rotors_far_lighter_than_configured_give_the_oscillation_fault_and_then_a_still_hold(geared, lighter):
    joints = geared_arm("canopen")["joints"].values()
    rotors = [lighter * own["rotor_inertia"] * own["gear_ratio"] ** 2 for own in joints]
    arm = geared("canopen", driver={"armature": rotors})
    start = arm.config.rig.start
    arm.move_joint(start + 0.4, speed=0.5)
    links = watched(arm, 4).links
    assert (arm.state().mode, arm.state().cause) == ("fault", "oscillation")
    assert_still(arm)
    assert np.abs(links[-1] - arm.state().q_ref).max() < 0.02
    assert np.abs(links - start - 0.2).max() < 0.22


@pytest.mark.parametrize("kind", ["damiao", "dynamixel", "canopen", "rpp"])
def test_commissioning_passes_a_correct_arm_despite_its_friction(geared, kind):
    arm = geared(kind, 0, safety={"commissioning": True}, driver={"falls": False})
    chain, before = arm.config.chain, watched(arm, 1).links[-1]
    for i in range(chain.n):
        step = 0.1 * chain.scale * np.eye(chain.n)[i]
        assert arm.move_joint(arm.config.rig.start + step).wait().outcome == "done"
        assert (watched(arm, 0.2).links[-1] - before) / chain.scale == pytest.approx(
            step / chain.scale, abs=0.025
        )
        assert arm.move_joint(arm.config.rig.start).wait().outcome == "done"


@pytest.mark.parametrize(
    ("name", "sign", "offset"), [("shoulder", 1, 0.7), ("elbow", -1, -0.8), ("wrist_pitch", -1, 0)]
)
def test_commissioning_catches_a_wrong_sign_within_a_tenth_of_a_radian(tmp_path, stack, name, sign, offset):
    """On emulated, geared motors. With these offsets the arm reads true where it stands."""

    def config(**changes):
        bus = {"driver": {"bus": {"interface": "slcan", "channel": str(tmp_path / "can")}}}
        return load_config(
            write_config(tmp_path, str(ROOT / "examples/configs/damiao.yaml"), **bus, **changes)
        )

    bench = stack.enter_context(Bench(config()))
    wrong = config(safety={"commissioning": True}, joints={name: {"sign": sign, "offset": offset}})
    arm, links = stack.enter_context(EmulatedArm(wrong, bench)), bench.emulator.bench.arm.q[:6]
    before, farthest = links.copy(), 0
    assert arm.step(1).q == pytest.approx(wrong.rig.start, abs=0.005)
    arm.enable()
    for _ in range(200):
        arm.step(4)
        farthest = max(farthest, np.abs(links - before).max())
    assert name in arm.state().fault and farthest < 0.1


def assert_never_oscillates(arm, kind):
    """The ODrive example is so soft that it may lag or stick and slip. A link may creep in its backlash."""
    result = exercise(arm)
    assert not [fault for fault in faults(arm) if "oscillated" in fault]
    assert not result.fault or (kind == "odrive" and "from its reference" in result.fault)
    assert result.buzz < 0.03 and result.swing < (0.1 if kind == "odrive" else 0.011)
    assert result.hunting < (0.1 if kind == "odrive" else 0.02)


@pytest.mark.parametrize("seed", UNTUNED)
def test_a_seeded_arm_never_oscillates_untuned(geared, seed):
    kind = list(KINDS)[seed % len(KINDS)]
    assert_never_oscillates(geared(kind, seed), kind)


@pytest.mark.parametrize("seed", TUNED)
def test_a_seeded_arm_never_oscillates_tuned(geared, seed):
    kind = list(KINDS)[seed % len(KINDS)]
    arm = geared(kind, seed)
    arm.step(round(1 / arm.config.period))
    tune(arm, duration=60 if THOROUGH else 20)
    assert_never_oscillates(arm, kind)
