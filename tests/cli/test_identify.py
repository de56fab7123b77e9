import json
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import ArmdError, InputError
from armd.dynamics.identification import identify
from armd.tools.identification import require_better, warnings
from armd.tools.recorded_motion import recorded_motion
from support.configs import write_config
from support.programs.command import armd
from support.recordings import PATIENT, files, recorder_of
from support.rigs.identified import measure
from support.traces import arrive

WORN = {"mass_error": 0.2, "viscous": 0.5, "coulomb": [1.5, 1.0, 0.3], "torque_offset": [0.4, -0.3, 0.1]}
PLANAR = {"rate": 500, "joints": {"wrist": {"rotor_inertia": 0.05}}, "driver": WORN | {"delay": 0.002}}


def test_a_payload_on_a_wrong_model_comes_with_a_warning(inline):
    arm = inline("planar3r", **PLANAR)
    arm.disturb(payload={"mass": 0.5})
    arm.enable()
    (warning,) = warnings(measure(arm, 10, payload_only=True), arm.config.robot.limit("torque"), True)
    assert "Identify the arm without its load first" in warning


def test_sliding_joints_are_identified_and_a_configured_load_is_left_out(inline):
    arm = inline("rpp", rate=500, payload={"mass": 1.5}, driver=WORN | {"mass_error": 0})
    arm.enable()
    found = measure(arm, 15).found
    assert found.coulomb == pytest.approx(WORN["coulomb"], abs=0.02)
    assert 9.81 * found.bare.joints[2].body.mass - found.offset[2] == pytest.approx(9.81 * 2 - 0.1, abs=0.02)


def test_a_drives_own_loop_is_not_taken_for_friction(inline):
    """The elbow's gain is also more than the guard lets it have."""
    joints = {"shoulder": {"kp": 100, "kd": 3}, "elbow": {"kp": 300, "kd": 2}}
    arm = inline("planar3r", **PLANAR | {"joints": joints})
    arm.enable()
    assert measure(arm, 12).found.viscous == pytest.approx([WORN["viscous"]] * 3, abs=0.02)


def test_a_payload_that_was_set_is_not_taken_for_part_of_the_arm(inline):
    arm = inline("planar3r", rate=500, payload={"mass": 0.2})
    arm.disturb(payload={"mass": 0.4})
    arm.set_payload(0.6)
    arm.enable()
    assert measure(arm, 10).before.max() < 0.02


def _wander(arm, flight, moves):
    random, home = np.random.default_rng(1), arm.config.rig.start
    for _ in range(moves):
        arrive(arm, (home + random.uniform(-0.9, 0.9, 3)).tolist(), speed=0.5, goal_tolerance=0.2)
        flight.poll()


def test_a_recording_of_ordinary_moves_is_enough(inline, tmp_path):
    arm = inline("planar3r", **PLANAR, recording={})
    flight = recorder_of(arm)
    arm.enable()
    _wander(arm, flight, 20)
    flight.finish()
    result = armd("identify", "--recording", files("run")[0], cwd=tmp_path)
    assert result.returncode == 0 and "residual before" in result.stdout, result.stderr
    friction = load_config(write_config(tmp_path, "planar3r", identified="identified.yaml")).robot.friction[0]
    assert friction.coulomb[:3] == pytest.approx(WORN["coulomb"], abs=0.03)
    assert friction.viscous[:3] == pytest.approx([WORN["viscous"]] * 3, abs=0.03)


def test_a_recording_is_fitted_with_the_payload_of_its_time(inline):
    arm = inline("planar3r", rate=500, recording={})
    flight = recorder_of(arm)
    began = arm.step(100).time
    arm.enable()
    _wander(arm, flight, 1)
    arm.disturb(payload={"mass": 0.4})
    arm.set_payload(0.4)
    loaded = arm.step(100).time
    _wander(arm, flight, 12)
    flight.finish()
    (path,) = files("run")
    with pytest.raises(InputError, match=rf"at {loaded:.1f}"[:-1] + r"\d+ s has another payload"):
        recorded_motion(path, None, None)
    with pytest.raises(InputError, match="has no motion between these times"):
        recorded_motion(path, None, began)
    assert recorded_motion(path, None, loaded)[0].parameters.payload.mass == 0
    model, log = recorded_motion(path, loaded, None)
    assert identify(model.parameters, log, model.robot.limit("torque")).before.max() < 0.02


def test_a_fit_that_is_worse_than_the_model_is_refused(inline):
    arm = inline("planar3r", rate=500)
    arm.disturb(tau=[3, 0, 0])
    arm.enable()
    wait = arm.wait

    def let_go_near_the_end(motion, timeout):
        if arm.state().time > 11:
            arm.disturb(tau=[0, 0, 0])
        return wait(motion, timeout)

    arm.wait = let_go_near_the_end
    with pytest.raises(ArmdError, match="Did something touch the arm"):
        require_better(measure(arm, 16), arm.config.robot.limit("torque"))


def test_an_excitation_that_is_cut_short_is_not_fitted(inline):
    arm = inline("planar3r", rate=500)
    arm.enable()
    wait = arm.wait
    arm.wait = lambda motion, timeout: (arm.state().time > 3 and arm.stop(), wait(motion, timeout))[1]
    with pytest.raises(ArmdError, match=r"ended as stopped.*Nothing was fitted"):
        measure(arm, 10)


def test_a_joint_too_light_for_its_friction_is_told_a_cure_that_works(inline):
    plant = {"rate": 500, "driver": {"coulomb": 0.02}}
    soft, stiff = (
        inline("stanford", **plant),
        inline("stanford", **plant, joints={"flange": {"kp": 5, "kd": 0.02}}),
    )
    soft.enable(), stiff.enable()
    with pytest.raises(ArmdError, match=r"flange strayed.*its drive's `kp` and `kd`"):
        measure(soft, 10)
    assert measure(stiff, 10).found.coulomb == pytest.approx([0.02] * 6, abs=0.005)


def test_the_command_shows_asks_moves_and_writes(served, tmp_path):
    floor = {"floor": {"plane": {"point": [0, 0.2, 0], "normal": [0, 1, 0]}}}
    arm = served("planar3r", **PLANAR, obstacles=floor)
    arguments = ("identify", "--duration", 15, "--command", arm.daemon.command)

    declined = armd(*arguments, input="no\n", cwd=tmp_path)
    assert declined.returncode == 1 and "nothing was moved" in declined.stderr
    assert all(words in declined.stderr for words in ("shoulder", "will sweep", "from the obstacle 'floor'"))
    assert (arm.state().mode, arm.state().tick < 5) == ("disabled", True)

    accepted = armd(*arguments, "--json", input="yes\n", cwd=tmp_path)
    assert accepted.returncode == 0, accepted.stderr
    told = json.loads(accepted.stdout)
    assert max(np.divide(told["residual_after"], told["residual_before"])) < 0.05 and not told["warnings"]
    assert arm.state().mode == "holding" and arm.state().q_ref == pytest.approx([0.5, 0.8, -0.6])
    friction = load_config(write_config(tmp_path, "planar3r", identified="identified.yaml")).robot.friction[0]
    assert friction.coulomb[:3] == pytest.approx(WORN["coulomb"], abs=0.03)
    assert friction.offset[:3] == pytest.approx(WORN["torque_offset"], abs=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "old.yaml"], "old.yaml: exists. Give --force"),
        (["-o", "nowhere/new.yaml"], "cannot be written"),
        (["-o", ".", "--force"], "is not a file"),
        (["--to", "3"], "Give --recording"),
        (["--speed", "nan"], "--speed must be from 0.05 to 1, not nan"),
    ],
)
def test_bad_arguments_are_refused_before_the_daemon_is_asked(tmp_path, arguments, words):
    (tmp_path / "old.yaml").write_text("kept")
    result = armd("identify", "--yes", *arguments, cwd=tmp_path)
    assert result.returncode == 1 and words in result.stderr and "Traceback" not in result.stderr
    assert (tmp_path / "old.yaml").read_text() == "kept"


def test_in_real_time_a_signal_stops_the_arm(served, tmp_path):
    arm = served("planar3r", lockstep=False, rate=200, safety=PATIENT)
    command = [sys.executable, "-P", "-m", "armd.cli", "identify", "--yes", "--speed", "0.1"]
    with subprocess.Popen([*command, "--command", arm.daemon.command], cwd=tmp_path) as process:
        while not (motion := arm.state().motion):
            assert process.poll() is None
            time.sleep(0.1)
        process.send_signal(signal.SIGTERM)
    assert process.returncode != 0 and arm.wait(motion).outcome == "stopped"
    assert not (tmp_path / "identified.yaml").exists()
