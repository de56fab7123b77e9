"""A program written against the release, commit df383d1, keeps working.

`stored/surface.json` is what `surface.py` saw in that commit. Never make it again or edit it: if a test
here fails, put back what is missing. A later release gets a snapshot of its own.
"""

import copy
import functools
import json

import pytest

from armd.config import Config, load_config

from .compare import losses
from .surface import SECTIONS
from .wire import STORED

RELEASED = json.loads((STORED / "surface.json").read_text())

# Corrections of an unsafe result, which CHANGELOG.md names. Without its drive's loop a geared arm oscillates.
CORRECTED = {
    "configuration": [
        "config.joints.*.kd: its default was 0.0, and is now None",
        "config.joints.*.kp: its default was 0.0, and is now None",
    ],
}


@functools.cache
def lost_from(section):
    return losses(RELEASED[section], json.loads(json.dumps(SECTIONS[section]())))


@pytest.mark.parametrize("section", RELEASED)
def test_all_that_was_released_is_still_offered(section):
    lost = [loss for loss in lost_from(section) if loss not in CORRECTED.get(section, [])]
    assert not lost, "\n".join(lost)


def test_a_config_can_still_be_made_from_the_released_fields():
    config = load_config("panda")
    names = "path name settings rig driver_settings driver initial warnings park keyring"
    made = Config(*(getattr(config, name) for name in names.split()))
    assert made.joints == config.joints
    assert made.design_model.drivetrain.delay == config.design_model.drivetrain.delay


def test_the_snapshot_has_a_reply_to_every_op():
    ops = RELEASED["requests"]["request.op"]["accepts"][0]["enum"]
    assert [op for op in ops if f"reply({op})" not in RELEASED["messages"]] == []


@pytest.mark.parametrize(
    ("section", "name", "change", "complaint"),
    [
        ("python", "armd.client.Arm.park", None, "is gone"),
        ("python", "armd.client.Arm.timeout", {"kind": "method", "arguments": []}, "kind was 'attribute'"),
        ("python", "armd.kinematics.pose", {"arguments": ["q", "chain"]}, "no longer at position 1"),
        ("python", "armd.kinematics.pose", {"arguments": ["chain", "*", "q"]}, "no longer at position 2"),
        ("python", "armd.kinematics.pose", {"arguments": ["chain", "q", "/"]}, "no longer be given by name"),
        ("python", "armd.kinematics.pose", {"arguments": ["chain", "angles"]}, "`q` is gone"),
        ("python", "armd.kinematics.pose", {"arguments": ["chain", "q", "link"]}, "`link` is required"),
        ("python", "armd.client.Arm.step", {"arguments": ["ticks"]}, "`ticks` is now required"),
        ("python", "armd.client.Arm.step", {"arguments": ["ticks=2"]}, "was 1, and is now 2"),
        ("python", "armd.client.Arm.request", {"arguments": ["op"]}, "no longer takes any **"),
        ("python", "armd.core.InputError", {"is_a": []}, "no longer a ValueError"),
        ("python", "armd.drivers.Driver", {"abstract": ["calibrate"]}, "must now define `calibrate`"),
        ("python", "armd.kinematics.TOOL", {"value": "'tool'"}, "its value was"),
        ("package", "bundled arm rpp", None, "is gone"),
        ("commands", "armd run --lockstep", {"values": 1}, "was 0, and is now 1"),
        ("commands", "armd identify --span", {"default": 0.5}, "default was 0.8"),
        ("commands", "armd run --new", {"required": True, "parent": "armd run"}, "is now required"),
        ("requests", "request(step).ticks", {"required": True, "parent": "request(step)"}, "now required"),
        ("requests", "request(set_speed).speed", {"accepts": [{"type": "integer"}]}, "takes only"),
        ("requests", "request(step).ticks", {"accepts": [{"exclusiveMinimum": 0}]}, "takes only"),
        ("configuration", "config.rate", {"accepts": [{"type": "number", "maximum": 5000}]}, "takes only"),
        ("configuration", "config.name", {"accepts": [{"type": "string"}]}, "took {'type': 'null'}"),
        ("configuration", "config.safety.estop", {"accepts": [{"enum": ["hold"]}]}, "takes only"),
        ("configuration", "config.driver(odrive).motors.*.cpr", None, "is gone"),
        ("messages", "reply(move_joint).motion", {"types": ["str"]}, "was int, and is now str"),
        ("messages", "topic(state).q", {"types": ["list", "nil"]}, "is now list or nil"),
    ],
)
def test_a_doctored_surface_fails_by_name(section, name, change, complaint):
    doctored = dict(RELEASED[section])
    entry = doctored.pop(name, {})
    if change:
        doctored[name] = entry | change
    found = losses(RELEASED[section], doctored)
    assert all(loss.startswith(f"{name}: ") for loss in found)
    assert any(complaint in loss for loss in found), found


def test_additions_and_wider_ranges_are_no_loss():
    wider = copy.deepcopy(RELEASED)
    wider["python"]["armd.kinematics.pose"]["arguments"] = ["chain", "q=None", "link=None", "*", "fast=False"]
    wider["python"]["armd.kinematics.new"] = {"kind": "function", "arguments": ["chain"]}
    wider["requests"]["request(step).ticks"]["accepts"] = [{"type": "number"}, {"type": "null"}]
    wider["requests"]["request(new).q"] = {"accepts": [], "required": True, "parent": "request(new)"}
    wider["messages"]["topic(state).new"] = {"types": ["int"]}
    assert [loss for section in RELEASED for loss in losses(RELEASED[section], wider[section])] == []
