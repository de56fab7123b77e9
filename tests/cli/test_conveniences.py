"""Schemas, completion, the watched state, the demonstration, and the fixture for users."""

import json
import os
import pty
import signal
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from armd.config import bundled_arms
from armd.config.document import Document
from armd.config.load import find_config
from armd.config.simulated import merged
from armd.daemon.gateway.request import OPS
from armd.daemon.gateway.schemas import configuration_schema, request_schema
from support.programs.command import armd

ROOT = Path(__file__).parents[2]
ARMD = [sys.executable, "-P", "-m", "armd.cli"]


def _validator(schema):
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.quick
def test_the_configurations_schema_passes_every_shipped_file_and_finds_faults():
    validator, panda = _validator(configuration_schema()), Document(find_config("panda")).data
    for path in [*map(find_config, bundled_arms()), *ROOT.glob("examples/**/*.yaml")]:
        validator.validate(Document(path).data)
    validator.validate(merged(panda, {"home": ["90 deg", "-pi/4"], "driver": {"start": ["1°"]}}))
    for wrong in (
        {"rte": 500},
        {"rate": 1},
        {"rate": "90 deg"},
        {"home": ["up"]},
        {"limits": {"velocity": -1}},
        {"driver": {"strat": [0]}},
        {"driver": {"type": "simm"}},
        {"driver": {"type": "dynamixel"}},
    ):
        assert not validator.is_valid(merged(panda, wrong)), wrong


@pytest.mark.quick
def test_the_requests_schema_has_every_op_and_agrees_with_the_daemon():
    schema = request_schema()
    validator = _validator(schema)
    assert schema["properties"]["op"]["enum"] == list(OPS)
    point = {"time_from_start": 1, "positions": [0]}
    for request in (
        {"op": "state", "id": "a"},
        {"op": "move_joint", "q": [0, 1.5], "speed": 0.5},
        {"op": "move_joint", "q": [0, 1.5], "speed": 2},
        {"op": "move_joint", "q": [0], "sped": 1},
        {"op": "move_joint"},
        {"op": "follow", "points": [point]},
        {"op": "follow", "points": []},
        {"op": "gripper", "position": 0.1},
        {"op": "gripper", "position": "10 deg"},
    ):
        try:
            taken = bool(OPS[request["op"]].model_validate(request))
        except ValueError:
            taken = False
        assert validator.is_valid(request) == taken, request


@pytest.mark.quick
@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("armd rep", ["replay", "report"]),
        ("armd run pan", ["panda", "pantry.yaml"]),
        ("armd run --l", ["--lockstep"]),
    ],
)
def test_the_shell_is_offered_commands_options_and_configurations(line, offered, tmp_path):
    (tmp_path / "pantry.yaml").touch()
    (tmp_path / "pantry.txt").touch()
    asked = {"_ARMD_COMPLETE": "complete_bash", "COMP_WORDS": line, "COMP_CWORD": str(line.count(" "))}
    assert sorted(armd(cwd=tmp_path, env=os.environ | asked).stdout.split()) == offered


def _read_until(terminal, text):
    seen = b""
    while text not in seen:
        seen += os.read(terminal, 4096)
    return seen


def test_a_watched_state_follows_the_arm_in_place_and_as_lines_of_json(served):
    arm, (ours, theirs) = served("planar3r"), pty.openpty()
    command = [*ARMD, "state", "--watch", "--command", arm.daemon.command]
    terminal = subprocess.Popen(command, stdout=theirs, env=os.environ | {"TERM": "xterm"})
    os.close(theirs)
    with terminal, subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE) as piped:
        try:
            _read_until(ours, b"disabled")
            assert json.loads(piped.stdout.readline())["mode"] == "disabled"
            arm.enable()
            assert b"\x1b[1A" in _read_until(ours, b"holding")  # the cursor went back up
            assert "holding" in (json.loads(line)["mode"] for line in piped.stdout)
            assert json.loads(armd("stats", "--json", *command[-2:]).stdout)["ticks"] == 1
        finally:
            terminal.send_signal(signal.SIGINT)
            piped.send_signal(signal.SIGINT)
    os.close(ours)
    assert (terminal.returncode, piped.returncode) == (0, 0)


def test_the_demonstration_ends_with_a_report(tmp_path):
    result = armd("demo", "--json", cwd=tmp_path)
    page = (tmp_path / "armd-demo.html").read_text()
    assert "panda_joint7" in page and "mode: holding" in page, result.stderr
    if result.returncode and any(cause in page for cause in ("stalled", "missed a period")):
        pytest.skip(f"this host is too busy for 1 kHz: {result.stderr.splitlines()[-1]}")
    assert result.returncode == 0, result.stderr
    assert list(json.loads(result.stdout)["tracking_error"]) == ["computed_torque", "operational_space"]
    assert "motion 6 done" in page
    before, after = json.loads(result.stdout)["geared"].values()
    assert after["peak"] < before["peak"] / 2


def test_loading_the_fixture_costs_another_project_no_imports():
    module = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"]["pytest11"][
        "armd"
    ]
    program = f"import sys, pytest; old = set(sys.modules); import {module}; print(*set(sys.modules) - old)"
    loaded = subprocess.check_output([sys.executable, "-P", "-c", program], text=True).split()
    assert {name.partition(".")[0] for name in loaded} - set(sys.stdlib_module_names) == {"armd"}
    assert len([name for name in loaded if name.startswith("armd")]) <= 3


@pytest.mark.quick
def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert subprocess.check_output([*ARMD, "--version"], text=True) == f"armd {version}\n"
