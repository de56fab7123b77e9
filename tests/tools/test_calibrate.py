"""`armd calibrate`. The emulator has the true signs and offsets, and the configuration wrong ones."""

import math
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from armd.config import load_config
from armd.core.errors import ConfigError, DriverError, InputError
from armd.tools.calibration import Calibration, reference_pose
from support.configs import write_config
from support.rigs.emulated import Bench
from support.rigs.motors import JOINTS, OFFSETS, SIGNS, every_family
from support.rigs.serial_arms import bench_for, example

UNKNOWN = {name: {"sign": 1, "offset": 0} for name in JOINTS}
POSE = np.array([0.2, -0.4, 1.0])


def move(bench, goals, listen):
    """In steps, as a hand does, so that an encoder's wraps can be followed."""
    for i, goal in goals.items():
        for q in np.linspace(bench.q[i], goal, 8):
            with bench.lock:
                bench.emulator.bench.place(i, q)
                bench.advance(0.01)
            listen()


def as_told(step, names, now):
    """The goals that a step asks for."""
    if step.startswith("Put"):
        return {names.index(name): float(q) for name, q in re.findall(r"(\w+) (-?\d[\d.]*\d|\d)", step)}
    if "gripper" in step:
        return {names.index("gripper"): 0.04 * step.startswith("Open")}
    name, change = re.search(r"(?:Turn|Slide) (\w+) by about (\S+) ", step).groups()
    return {names.index(name): now[names.index(name)] + float(change)}


def calibrate(config, bench, pose, operator=as_told):
    calibration, said, names = Calibration(config, pose), [], [axis.name for axis in config.rig.axes()]
    with bench.in_real_time(), calibration.listener:
        for step in calibration.steps():
            said.append(step)
            assert len(said) < 20
            move(bench, operator(step, names, bench.q), calibration.listen)
            assert not any(shaft.on for shaft in bench.shafts)
    return calibration, said


@every_family
def test_it_finds_each_sign_and_offset_with_the_motors_off(rigs, family):
    calibration, _ = calibrate(rigs.config(family, joints=UNKNOWN), rigs.bench(family), POSE)
    signs, offsets = zip(*(calibration.results[name] for name in JOINTS), strict=True)
    assert (list(signs), calibration.remarks) == (SIGNS, [])
    assert offsets == pytest.approx(OFFSETS, abs=0.002)


def test_directions_are_given_in_space_and_away_from_a_limit(stack, tmp_path):
    """In this pose the waist's axis is the base's +z, and the other three are its −y."""
    config, bench = load_config(example(tmp_path, "dynamixel")), bench_for(stack, tmp_path, "dynamixel")
    said = calibrate(config, bench, np.array([0, 2.7, -2.6, 0]))[1]
    assert said[1:5] == [
        "Turn wrist by about +0.3 rad: 17° anticlockwise, looking back at it from the base's -y.",
        "Turn elbow by about +0.3 rad: 17° anticlockwise, looking back at it from the base's -y.",
        "Turn shoulder by about -0.3 rad: 17° anticlockwise, looking back at it from the base's +y.",
        "Turn waist by about +0.3 rad: 17° anticlockwise, looking back at it from the base's +z.",
    ]


def test_a_joint_that_slides_is_calibrated_in_metres(stack, tmp_path):
    def config(**gearing):
        links = [{"name": "lift", "joint": "prismatic", "position": [0, 0.5], "mass": 1}]
        keys = {
            "version": 1,
            "model": {"dh": "modified", "links": links},
            "limits": {"velocity": 0.1, "acceleration": 1, "torque": 50},
            "joints": {"lift": {"gear_ratio": 100, **gearing}},
            "driver": {"type": "link", "port": "port", "motors": {"lift": {"id": 0}}},
        }
        (tmp_path / "lift.yaml").write_text(yaml.safe_dump(keys))
        return load_config(tmp_path / "lift.yaml")

    bench = stack.enter_context(Bench(config(sign=-1, offset=0.7)))
    calibration, said = calibrate(config(), bench, np.array([0.1]))
    assert said[1] == "Slide lift by about +0.03 m: towards the base's +z."
    assert calibration.results["lift"] == (-1, pytest.approx(0.7, abs=1e-6))


def test_too_small_a_move_and_the_wrong_joint_are_asked_for_again(rigs):
    slips = iter([None, {2: 1.05}, {1: 0.0}])
    config, bench = rigs.config("link", joints=UNKNOWN), rigs.bench("link")
    calibration, said = calibrate(config, bench, POSE, lambda *step: next(slips, None) or as_told(*step))
    assert said[2].startswith("It has moved by only 0.05")
    assert said[3].startswith("The motor of elbow moved further. Are the ids right?")
    assert [calibration.results[name][1] for name in JOINTS] == pytest.approx(OFFSETS, abs=1e-6)


def test_a_forgotten_gear_ratio_is_remarked_on(rigs):
    bench = rigs.bench("link", joints={"elbow": {"gear_ratio": 9}})
    [remark] = calibrate(rigs.config("link"), bench, POSE)[0].remarks
    assert "elbow seemed to move 9 times as far as was asked" in remark


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda bench: bench.inject("silence", motor="elbow"), "elbow does not answer"),
        (lambda bench: bench.devices[0].power_up(1), "has restarted"),
    ],
)
def test_a_drive_that_may_have_lost_its_place_ends_it(rigs, trouble, words):
    bench = rigs.bench("dynamixel")

    def operator(step, names, now):
        if "elbow by" in step:
            with bench.lock:
                trouble(bench)
        return as_told(step, names, now)

    with pytest.raises(DriverError, match=words):
        calibrate(rigs.config("dynamixel"), bench, POSE, operator)


def test_an_absent_motor_is_named_before_the_first_step(rigs):
    bench = rigs.bench("damiao")
    bench.inject("power_loss", motor="wrist")
    with pytest.raises(DriverError, match=r"no answer from wrist \(id 3\)"):
        calibrate(rigs.config("damiao"), bench, POSE, operator=None)


def test_a_simulated_arm_has_nothing_to_calibrate():
    with pytest.raises(ConfigError, match="no motors to calibrate"):
        Calibration(load_config("planar3r"), POSE)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("zero", "--pose zero: 0 rad is outside the range of panda_joint4"),
        ("park", "has no `park`"),
        ("hom", "is not zero, home, park, or numbers"),
        ("0,1", "has 2 entries"),
        ("nan,0,0,-1,0,1,0", "not finite"),
    ],
)
def test_a_pose_that_cannot_be_is_refused(tmp_path, text, words):
    with pytest.raises(InputError, match=words):
        reference_pose(load_config(write_config(tmp_path, park=None)), text)


def test_the_command_prints_keys_with_which_the_arm_reads_true(stack, tmp_path):
    truth = {"gripper": {"sign": -1, "offset": 0.1}}
    bench = bench_for(stack, tmp_path, "dynamixel", **truth)
    names = ["waist", "shoulder", "elbow", "wrist", "gripper"]
    path = example(tmp_path, "dynamixel", joints={name: {"sign": 1, "offset": 0} for name in names[:4]})
    command = [sys.executable, "-P", "-m", "armd.cli", "calibrate", path, "--pose", "home"]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, **pipes) as process:
        for step in process.stderr:
            if not step.endswith("Then press Enter.\n"):
                continue
            if "Support the arm" not in step:
                move(bench, as_told(step, names, bench.q), lambda: None)
            print(file=process.stdin, flush=True)
        keys = yaml.safe_load(process.stdout)
    assert process.returncode == 0
    assert [joint["sign"] for joint in keys["joints"].values()] == [1, -1, -1, -1]
    offsets = [joint["offset"] for joint in keys["joints"].values()]
    assert np.sin(np.subtract(offsets, [-3.1416, 4.7124, 1.5708, 3.1416]) / 2) == pytest.approx(0, abs=1e-3)
    assert keys["gripper"]["sign"] == -1
    assert math.remainder(keys["gripper"]["offset"] - 0.1, math.tau / 40) == pytest.approx(0, abs=1e-4)
    assert load_config(example(tmp_path, "dynamixel", **keys)).warnings == []
