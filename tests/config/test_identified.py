from dataclasses import replace

import numpy as np
import pytest

from armd.config import load_config
from armd.config.description import describe_model, read_description
from armd.config.document import Document
from armd.config.identified import file_text
from armd.config.load import find_config
from armd.core.errors import ConfigError
from armd.dynamics import gravity
from armd.dynamics.identification import Fit
from armd.kinematics import Body
from support.configs import write_config

LEVEL = np.zeros(3)  # the planar arm, stretched out


def _write(folder, name="planar3r", payload=None):
    """A file in which the wrist's link weighs 1 kg more, at its joint, or that gives this payload."""
    model = read_description(describe_model(load_config("planar3r"))).parameters
    *others, last = model.bare.joints
    bare = model.bare.with_joints([*others, replace(last, body=last.body + Body(1.0), armature=0.25)])
    found = replace(
        model, bare=bare, payload=payload or Body(), coulomb=np.ones(3), offset=np.array([1e-7, 0, -2])
    )
    path = folder / ("payload.yaml" if payload else "found.yaml")
    path.write_text(
        file_text(Fit(found, np.ones(3), np.zeros(3), 1.0), name, payload is not None), encoding="utf-8"
    )
    return path


def _extra_weight(config):
    """At the shoulder, in kg·m."""
    return (gravity(config.chain, LEVEL) - gravity(load_config("planar3r").chain, LEVEL))[0] / 9.81


def test_the_controller_gets_the_file_and_a_simulated_plant_does_not(tmp_path):
    config = load_config(write_config(tmp_path, "planar3r", identified=_write(tmp_path).name))
    setup = config.initial[0].setup
    assert _extra_weight(config) == pytest.approx(0.7)
    assert (setup.model.link[2].mass, setup.model.link[2].armature) == pytest.approx((1.9, 0.25))
    assert setup.friction.offset[:3].tolist() == [1e-7, 0, -2] and setup.friction.coulomb[0] == 1
    assert config.driver.rig.robot.chain.joints[2].body.mass == 0.9


def test_a_plant_can_be_the_arm_as_it_was_identified(tmp_path):
    files = [_write(tmp_path).name, _write(tmp_path, payload=Body(2.0)).name]
    config = load_config(write_config(tmp_path, "planar3r", identified=files, driver={"as_identified": True}))
    assert _extra_weight(config) == _extra_weight(config.driver.rig.robot) == pytest.approx(0.7 + 2 * 0.9)
    assert config.driver.drives.offset[2] == -2


def test_gains_are_judged_on_the_identified_arm(tmp_path):
    """A spring that the model's light wrist could not bear, and the rotor that was found does."""
    spring = {"law": "joint_impedance", "joint_stiffness": [100, 100, 3000]}
    with pytest.raises(ConfigError, match="would make the arm ring"):
        load_config(write_config(tmp_path, "planar3r", controller=spring))
    config = load_config(
        write_config(tmp_path, "planar3r", controller=spring, identified=_write(tmp_path).name)
    )
    assert config.initial[0].controller.tuning.joint_stiffness[2] == 3000


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_survives_an_editor_on_windows(tmp_path, encoding):
    path = _write(tmp_path, "Ärm")
    path.write_text("\n" + path.read_text("utf-8"), encoding, newline="\r\n")
    config = load_config(write_config(tmp_path, "planar3r", name="Ärm", identified=path.name))
    assert _extra_weight(config) == pytest.approx(0.7)


@pytest.mark.parametrize("order", [1, -1])
def test_the_tool_and_a_payload_are_added_to_the_links_once(tmp_path, order):
    files = [_write(tmp_path).name, _write(tmp_path, payload=Body(2.0, np.array([0.1, 0, 0]))).name]
    config = load_config(write_config(tmp_path, "planar3r", identified=files[::order], tool={"mass": 0.5}))
    assert _extra_weight(config) == pytest.approx(0.7 + 0.5 * 0.9 + 2 * 1.0)
    known = read_description(describe_model(config)).parameters
    assert (known.bare.joints[2].body.mass, known.tool.mass, known.payload.mass) == pytest.approx(
        (1.9, 0.5, 2)
    )


@pytest.mark.parametrize("name", ["1e3", "true", 'a: "b" #c', "Ärm\n🦾"])
def test_any_name_comes_back_as_it_was(tmp_path, name):
    assert Document(_write(tmp_path, name)).data["arm"]["name"] == name


def test_a_file_for_another_arm_is_refused(tmp_path):
    links, file = Document(find_config("planar3r")).data["model"]["links"], _write(tmp_path).name
    links[1]["a"] += 0.005
    load = _write(tmp_path, payload=Body(1.0)).name
    for arm, changes, words in [
        ("planar3r", {"name": "left"}, "that is named 'planar3r', and this 'left'"),
        ("rpp", {"name": None}, "that has the joints shoulder, elbow, wrist, and this column"),
        ("planar3r", {"model": {"links": links}}, "elbow has another place"),
        ("planar3r", {"tool": {"position": [0.1, 0, 0]}, "identified": load}, "its tool"),
    ]:
        with pytest.raises(ConfigError, match=rf"yaml:\d+: identified: .*is for another arm: {words}"):
            load_config(write_config(tmp_path, arm, **{"identified": file} | changes))


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda text: text.replace("version: 1", "version: 3\nnews: 1"), "is 3, but this armd reads 2"),
        (lambda text: text[: len(text) // 2].rpartition("\n")[0], "is not a whole file"),
        (lambda text: text.replace("zz: 0.04", "zz: 4"), r"found.yaml:4: joints.shoulder: is no real body"),
        (lambda text: text.replace("coulomb: 1.0", "coulomb: -1"), "joints.shoulder.coulomb"),
        (lambda text: text.replace("  wrist:\n", "  hand:\n"), "must name each of"),
        (lambda text: "", "is empty"),
    ],
)
def test_a_damaged_file_is_refused_with_the_cause(tmp_path, edit, words):
    path = _write(tmp_path)
    path.write_text(edit(path.read_text()))
    with pytest.raises(ConfigError, match=words):
        load_config(write_config(tmp_path, "planar3r", identified=path.name))


def test_nothing_is_given_twice(tmp_path):
    joints, load = _write(tmp_path).name, _write(tmp_path, payload=Body(1.0)).name
    with pytest.raises(ConfigError, match=r"identified\[1\]: found.yaml gives the joints"):
        load_config(write_config(tmp_path, "planar3r", identified=[joints, joints]))
    with pytest.raises(ConfigError, match="gives the payload, as `payload`"):
        load_config(write_config(tmp_path, "planar3r", identified=load, payload={"mass": 1}))
