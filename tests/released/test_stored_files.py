"""What users stored with the release, commit df383d1, opens whole. Never make a file in `stored/` again.

`arm.yaml` is from `armd init arm.urdf`, filled in, and `identified.yaml` is from `armd identify` on it.
`recording.mcap` is a run of `recorded.yaml`: a refused move, a move, the gripper, another law, a payload,
a stream, and `estop`. The expected numbers are what the release gave.
"""

import csv
import json
import math
import shutil

import pytest
import yaml

from armd.client import Arm, launch
from armd.config import load_config
from armd.daemon.recording import read_recording

from .surface import armd
from .wire import STORED

RECORDING = STORED / "recording.mcap"
TICKS = 85
BEFORE_THE_ESTOP = {
    "sensed.q": [0.6743817235213139, 0.6301097618896704],
    "ref.q": [0.6686231103622063, 0.6161684294038202],
    "tau": [11.290243856168612, 0.7132190657802622],
    "tau_ext": [0.17604474829117217, 0.03156603889450821],
    "pose.position": [0.3913877657191882, 0.539190780631537, 0.0],
}
# PyYAML reads these as text.
SPELLINGS = {"90 deg": math.pi / 2, "1e-4": 1e-4, "1e-5": 1e-5, "4e-5": 4e-5}


def leaves(node, path=()):
    if not isinstance(node, dict | list):
        return {path: node}
    pairs = node.items() if isinstance(node, dict) else enumerate(node)
    return {key: leaf for name, inner in pairs for key, leaf in leaves(inner, (*path, name)).items()}


def stored(name):
    return yaml.safe_load((STORED / name).read_text(encoding="utf-8"))


def test_every_value_of_the_configuration_arrives():
    config = load_config(STORED / "arm.yaml")
    loaded = leaves(config.settings.model_dump() | {"driver": config.driver_settings.model_dump()})
    written = {key: SPELLINGS.get(value, value) for key, value in leaves(stored("arm.yaml")).items()}
    assert len(written) > 100
    assert {key: loaded.get(key) for key in written} == written
    assert (config.name, config.period, config.warnings) == ("arm", 0.002, [])


def test_the_daemon_runs_the_configuration_with_the_identified_file(tmp_path):
    for name in ("arm.urdf", "arm.yaml", "identified.yaml"):
        shutil.copy(STORED / name, tmp_path)
    with (tmp_path / "arm.yaml").open("a") as file:
        file.write("identified: identified.yaml\n")
    with launch(tmp_path / "arm.yaml", lockstep=True) as daemon, Arm(daemon.command, timeout=60) as arm:
        described = arm.describe()
        model = arm.request("model")
        arm.enable()
        assert arm.move_joint([0.2, -0.5, 1.1]).wait().outcome == "done"

    assert described.limits["velocity"] == [2.5, 2, 2.5]
    assert described.limits["torque"] == [40, 55, 30]
    assert (described.controller["omega"], described.controller["zeta"]) == (40, 0.9)
    assert (model.tool["mass"], model.payload["mass"], model.gravity) == (0.2, 0.1, [0, 0, -9.8])
    assert list(model.obstacles) == ["table", "lamp", "shelf"]
    for joint, (name, found) in zip(model.joints, stored("identified.yaml")["joints"].items(), strict=True):
        body = joint["body"]
        moments = {a + b: body["inertia"]["xyz".index(a)]["xyz".index(b)] for a, b in found["inertia"]}
        used = {key: (joint | body | {"inertia": moments})[key] for key in found}
        assert joint["name"] == name
        assert leaves(used) == pytest.approx(leaves(found), abs=1e-9)


def test_the_recording_reads_whole():
    recording = read_recording(RECORDING)
    assert (len(recording), recording.gaps, recording.period) == (TICKS, [], 0.01)
    assert recording.joint_names == ["shoulder", "elbow"]
    assert recording.configuration["gripper"]["effort"] == 40
    assert {field: recording.ticks[field][63].tolist() for field in BEFORE_THE_ESTOP} == BEFORE_THE_ESTOP
    assert [recording.modes()[k] for k in (63, 83)] == ["moving", "fault"]
    assert [event["tick"] for event in recording.events if event["event"] == "fault"] == [63]
    moves = [note["reply"]["ok"] for note in recording.requests if note["request"]["op"] == "move_joint"]
    assert moves == [False, True]


def test_the_recording_exports_every_tick(tmp_path):
    armd("report", RECORDING, "--csv", cwd=tmp_path)
    with (tmp_path / "recording.csv").open(encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == TICKS
    assert [float(rows[63][f"tau[{joint}]"]) for joint in ("shoulder", "elbow")] == BEFORE_THE_ESTOP["tau"]


def test_the_recording_gives_its_page_and_its_figures(tmp_path):
    armd("report", RECORDING, cwd=tmp_path)
    assert "`estop` was requested" in (tmp_path / "recording.html").read_text(encoding="utf-8")
    figures = json.loads(armd("report", RECORDING, "--json"))
    assert figures["ticks"] == TICKS
    assert figures["peak_error"] == [0.005769440528162639, 0.015031716938605388]


def test_the_recording_replays_with_its_configuration():
    """Another processor may round differently, so the torques need not be the same bit for bit."""
    verdict = json.loads(armd("replay", RECORDING, "--config", STORED / "recorded.yaml", "--json"))
    assert verdict["replayed"] == TICKS
    assert max(verdict["peak_difference"]) < 1e-6


def test_the_manuals_driver_loads_through_its_entry_point(tmp_path, monkeypatch):
    """Loading builds the driver, and touches no device."""
    shutil.copy(STORED / "acme.py", tmp_path / "released_acme.py")
    installed = tmp_path / "released_acme-1.dist-info"
    installed.mkdir()
    (installed / "METADATA").write_text("Metadata-Version: 2.1\nName: released_acme\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[armd.drivers]\nacme = released_acme:AcmeSettings\n")
    monkeypatch.syspath_prepend(tmp_path)
    motors = {"shoulder": {"id": 1}, "elbow": {"id": 2}, "gripper": {"id": 3}}
    driver = {"type": "acme", "bus": {"channel": "can0"}, "motors": motors}
    (tmp_path / "arm.yaml").write_text(json.dumps(stored("recorded.yaml") | {"driver": driver}))
    assert type(load_config(tmp_path / "arm.yaml").driver_settings).__name__ == "AcmeSettings"
