"""The public names of `armd.tools`. Tuning has a file of its own."""

import inspect
import math
import re
import subprocess
import sys

import numpy as np
import pytest
import yaml

from armd import client, tools
from armd.config import load_config
from armd.core.errors import ArmdError, ConfigError, InputError
from armd.tools import doctor
from support.configs import write_config
from support.pages import ROOT
from support.recordings import files, recorder_of
from support.rigs.motors import JOINTS, OFFSETS, SIGNS, Rigs

COULOMB = [1.5, 1.0, 0.3]
WORN = {"rate": 500, "joints": {"wrist": {"rotor_inertia": 0.05}}, "driver": {"coulomb": COULOMB}}


def test_every_name_loads_without_a_terminal_library():
    program = "import sys; from armd.tools import *; print({'typer', 'rich', 'click'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-P", "-c", program], text=True) == "set()\n"


def test_every_name_is_in_the_manual():
    manual = (ROOT / "docs" / "tools.md").read_text()
    assert [name for name in tools.__all__ if not re.search(rf"`{name}\b", manual)] == []


@pytest.mark.parametrize("package", [client, tools])
def test_every_public_function_class_method_and_property_has_a_docstring(package):
    public = {name: getattr(package, name) for name in package.__all__}
    for owner in [value for value in public.values() if inspect.isclass(value)]:
        for base in [base for base in owner.__mro__ if base.__module__.startswith("armd.")]:
            for name, member in vars(base).items():
                if name[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                    public[f"{base.__name__}.{name}"] = getattr(base, name)
    generated = re.compile(r"\w+\(")  # by `dataclass` and `NamedTuple`
    assert [name for name, value in public.items() if generated.match(value.__doc__ or "none(")] == []


def test_an_arm_is_identified_in_one_call_and_again_from_its_recording(inline, tmp_path):
    arm = inline("planar3r", **WORN, recording={})
    recorder = recorder_of(arm)
    seconds = []

    def progress(stage, elapsed):
        seconds.append(elapsed)
        recorder.poll()

    result = tools.identify(arm, progress, duration=12)
    recorder.finish()
    assert arm.state().mode == "holding" and seconds == sorted(seconds) and seconds[-1] > 10
    assert result.summary()["coulomb"] == pytest.approx(COULOMB, abs=0.05) and result.warnings == []
    result.save(str(tmp_path / "found.yaml"))
    friction = load_config(write_config(tmp_path, "planar3r", identified="found.yaml")).robot.friction[0]
    assert friction.coulomb[:3] == pytest.approx(COULOMB, abs=0.05)
    recorded = tools.identify_recording(str(files("run")[0]))
    assert recorded.summary()["coulomb"] == pytest.approx(COULOMB, abs=0.05)


def test_a_payload_alone_is_identified(inline):
    arm = inline("planar3r", rate=500)
    arm.disturb(payload={"mass": 0.3})
    summary = tools.identify(arm, duration=10, payload_only=True).summary()
    assert summary["payload"]["mass"] == pytest.approx(0.3, abs=0.01) and "coulomb" not in summary


def test_a_plan_moves_nothing_and_keeps_to_its_options(inline):
    arm = inline("planar3r", rate=500)
    plan = tools.plan_identification(arm, duration=10, speed=0.3, span=0.4)
    assert plan.enables and arm.state().mode == "disabled"
    assert np.abs(plan.poses() - plan.start).max() <= 0.4 + 1e-9
    assert np.all(plan.peak_velocity() <= 0.301 * arm.config.robot.limit("velocity"))
    reach = plan.reach()
    tool = np.array(arm.state().pose["position"])
    assert np.all((reach.lower - 1e-6 <= tool) & (tool <= reach.upper + 1e-6)) and reach.nearest is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda arm: arm.move_joint([0.6, 0.8, -0.6]).wait(), "the arm has moved"),
        (lambda arm: arm.set_payload(0.1), "the payload has changed"),
        (lambda arm: (arm.disable(), arm.step(500)), "the arm is disabled"),
    ],
)
def test_a_plan_is_not_run_on_an_arm_that_has_changed(inline, change, message):
    arm = inline("planar3r", rate=500)
    arm.enable()
    plan = tools.plan_identification(arm, duration=10)
    change(arm)
    with pytest.raises(ArmdError, match=message):
        tools.run_identification(arm, plan)
    assert arm.state().motion is None


@pytest.mark.parametrize("option", [{"duration": 5}, {"speed": math.nan}, {"span": 4}, {"seed": -1}])
def test_an_option_that_is_out_of_range_is_named(inline, option):
    with pytest.raises(InputError, match=f"^{next(iter(option))} must be"):
        tools.identify(inline("planar3r"), **option)


def test_a_file_is_read_into_what_follow_takes(inline, tmp_path):
    arm = inline("planar3r")
    arm.enable()
    path = tmp_path / "swing.csv"
    path.write_text("time_from_start,wrist,elbow,shoulder\n2,-30,45,60\n")
    trajectory = tools.load_trajectory(str(path), arm, degrees=True)
    motion = arm.follow(trajectory.points(speed=0.5))
    assert motion.duration == pytest.approx(4) and motion.wait().outcome == "done"
    assert arm.state().q_ref == pytest.approx([math.pi / 3, math.pi / 4, -math.pi / 6])
    with pytest.raises(InputError, match="speed must be above 0"):
        trajectory.points(0)
    with pytest.raises(InputError, match="message must be 1 or more"):
        tools.load_trajectory(path, arm, message=0)
    path.write_text("time,wrist,elbow,shoulder\n0,0,0,0\n2,0,0,0\n1,0,0,0\n")
    with pytest.raises(InputError, match=r"swing\.csv:4: its time, 1 s, is not after"):
        tools.load_trajectory(path, arm.describe()).points()


def test_the_doctor_takes_a_bundled_arms_name(monkeypatch):
    monkeypatch.setattr(doctor, "become_realtime", lambda *_: [])  # which would outlast this test
    results = tools.run_doctor("planar3r", seconds=0.05)
    assert ("ok", "driver", "the arm is simulated, so only the host is tested") in results
    assert results[-1].subject == "host"
    with pytest.raises(InputError, match=r"^seconds: 0 is not above 0"):
        tools.run_doctor("planar3r", seconds=0)


def test_calibration_finds_the_emulators_signs_and_offsets(tmp_path, stack):
    rigs = Rigs(tmp_path, stack)
    config = rigs.config("damiao", joints={name: {"sign": 1, "offset": 0} for name in JOINTS})
    bench = rigs.bench("damiao")
    pose = [0.2, -0.4, 1.0]

    def operator(instruction, poll):
        goals = dict(enumerate(pose)) if instruction.startswith("Put") else {}
        if turn := re.match(r"Turn (\w+) by about (\S+) ", instruction):
            i = list(JOINTS).index(turn[1])
            goals = {i: bench.q[i] + float(turn[2])}
        for i, goal in goals.items():
            with bench.lock:
                bench.emulator.bench.place(i, goal)
                bench.advance(0.01)
            poll()

    with bench.in_real_time():
        result = tools.calibrate(config, operator, pose)
    signs, offsets = zip(*result.joints.values(), strict=True)
    assert (list(signs), result.gripper, result.warnings) == (SIGNS, None, [])
    assert offsets == pytest.approx(OFFSETS, abs=0.002)
    assert [keys["sign"] for keys in yaml.safe_load(result.text())["joints"].values()] == SIGNS


def test_calibration_checks_its_arguments_before_it_prompts():
    with pytest.raises(InputError, match=r"^pose: 'hom' is not"):
        tools.calibrate("planar3r", pytest.fail, "hom")
    with pytest.raises(ConfigError, match="has no motors"):
        tools.calibrate("planar3r", pytest.fail)
