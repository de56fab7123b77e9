import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from armd.config import load_config
from support.configs import write_config
from support.programs.command import armd

HOME = [0, 1.6, -1.6, 0, 0, 0]


def test_the_command_shows_asks_tunes_and_writes(served, tmp_path):
    arm = served("geared6", obstacles={"table": {"plane": {"point": [0, 0, 0], "normal": [0, 0, 1]}}})
    (output := tmp_path / "tuned.yaml").write_text("kept")
    arguments = ("tune", "--duration", 15, "--force", "--command", arm.daemon.command)

    declined = armd(*arguments, input="", cwd=tmp_path)
    assert declined.returncode == 1 and "nothing was moved" in declined.stderr
    assert all(words in declined.stderr for words in ("Enable the arm", "wrist_roll", "the obstacle 'table'"))
    assert (arm.state().mode, output.read_text()) == ("disabled", "kept")

    accepted = armd(*arguments, input="yes\n", cwd=tmp_path)
    assert accepted.returncode == 0, accepted.stderr
    assert "friction of waist" in accepted.stderr and "identifying the whole arm" in accepted.stderr
    rows = {line.split()[0]: line.split()[1:] for line in accepted.stdout.splitlines() if line}
    assert float(rows["after"][0]) < 0.7 * float(rows["before"][0])
    assert arm.state().mode == "holding" and arm.state().q == pytest.approx(HOME, abs=0.005)
    config = load_config(write_config(tmp_path, "geared6", identified=json.loads(rows["identified:"][0])))
    assert config.design_model.drivetrain.drive_kd == pytest.approx(arm.request("model").drives["kd"])


def test_json_is_all_that_goes_to_standard_output(served, tmp_path):
    joints = {name: {"rotor_inertia": 0.3} for name in ("shoulder", "elbow", "wrist")}
    arm = served("planar3r", rate=400, joints=joints, driver={"gears": True})
    result = armd("tune", "--yes", "--json", "--duration", 15, "--command", arm.daemon.command, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    told = json.loads(result.stdout)
    assert np.abs(np.log2(np.divide(told["rotor_inertia"], 0.3))).max() < 1
    assert told["error_after"]["peak"] < 0.01 and (tmp_path / told["file"]).exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "tuned.yaml: exists. Give --force"),
        (["-o", "nowhere/new.yaml"], "cannot be written"),
        (["-o", ".", "--force"], "is not a file"),
    ],
)
def test_a_file_that_may_not_be_written_is_refused_before_the_daemon_is_asked(tmp_path, arguments, words):
    (tmp_path / "tuned.yaml").write_text("kept")
    result = armd("tune", "--yes", *arguments, cwd=tmp_path)
    assert result.returncode == 1 and words in result.stderr and "Traceback" not in result.stderr
    assert (tmp_path / "tuned.yaml").read_text() == "kept"


def test_a_signal_stops_the_arm_restores_its_model_and_writes_nothing(served, tmp_path):
    arm = served("geared6")
    before = arm.describe().controller
    command = [sys.executable, "-P", "-m", "armd.cli", "tune", "--yes", "--command", arm.daemon.command]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert any("inertia of" in line for line in process.stderr)
        process.send_signal(signal.SIGTERM)
        said = process.stderr.read()
    assert process.returncode != 0 and "Traceback" not in said and not (tmp_path / "tuned.yaml").exists()
    assert (arm.request("model").measurements, arm.describe().controller) == ({}, before)
    since = arm.step(800).tick
    assert arm.step(800).mode == "holding" and np.ptp(arm.history(since).q, axis=0).max() < 0.001
