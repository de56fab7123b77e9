import json

import pytest
import typer
from typer.testing import CliRunner

from armd.cli.main import app
from armd.client import Arm
from support.programs.command import armd

pytestmark = pytest.mark.quick


def test_the_client_commands_drive_a_daemon(served):
    arm = served("planar3r")
    where = ["--command", arm.daemon.command]
    refused = armd("move", 0, 0, 0, *where)
    assert (refused.returncode, refused.stderr) == (1, "armd: the arm is disabled. Send `enable` first.\n")
    armd("enable", *where, check=True)
    armd("move", -0.2, 0.4, -1, "--speed", 0.5, *where, check=True)
    assert json.loads(armd("state", "--json", *where).stdout)["q"] == pytest.approx([-0.2, 0.4, -1], abs=1e-4)
    armd("disable", *where, check=True)
    assert armd("state", *where).stdout.startswith("disabled")


def test_disable_returns_only_when_an_arm_without_brakes_is_down(served):
    arm = served(driver={"type": "sim", "falls": True})
    arm.enable()
    arm.step(10)
    armd("disable", "--force", "--command", arm.daemon.command, check=True)
    state = arm.state()
    assert state.mode == "disabled" and state.time > 1


def test_check_prints_the_arm_as_text_and_as_json():
    assert "panda_joint7" in armd("check", "panda", check=True).stdout
    assert json.loads(armd("check", "panda", "--json").stdout)["limits"]["torque"] == [87] * 4 + [12] * 3


@pytest.mark.parametrize(
    "arguments", [("check", "nothing.yaml"), ("init", "nothing.urdf"), ("run", "nothing")]
)
def test_an_error_is_one_line_without_a_traceback(arguments):
    result = armd(*arguments)
    assert (result.returncode, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert "nothing" in result.stderr


def test_every_command_has_help():
    for name in typer.main.get_command(app).commands:
        result = CliRunner().invoke(app, [name, "--help"])
        assert result.exit_code == 0 and "Usage:" in result.output, (name, result.exception)


def test_a_missing_argument_is_named():
    result = armd("check")
    assert result.returncode == 2 and "Missing argument" in result.stderr, result.stderr


def test_a_second_daemon_on_the_same_endpoint_is_refused(served):
    first = served("rpp").daemon
    second = armd("run", "rpp", "--command", first.command)
    assert second.returncode == 1
    assert "already in use" in second.stderr
    with Arm(first.command, timeout=60) as arm:
        assert arm.state().mode == "disabled"
