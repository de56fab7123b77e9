import codecs
import math
import sys

import numpy as np
import pytest

from armd.config import load_config
from armd.config.starter import starter
from armd.core import ArmdError, ModelError
from armd.dynamics import gravity
from armd.kinematics import load_urdf, pose
from support.arms import random_q
from support.data import data_file, real_arm

INERTIAL = """<inertial><origin xyz="0.2 0 0"/><mass value="2"/>
      <inertia ixx="0.01" iyy="0.02" izz="0.02" ixy="0" ixz="0" iyz="0"/></inertial>"""
ARM = f"""\
<?xml version="1.0" encoding="utf-8"?>
<robot name="rod">
  <link name="foot"/>
  <link name="rod">{INERTIAL}</link>
  <link name="end"/>
  <joint name="épaule" type="revolute">
    <parent link="foot"/><child link="rod"/><origin xyz="0 0 0.3" rpy="0 0 0"/><axis xyz="0 -1 0"/>
    <limit lower="-2" upper="2" effort="50" velocity="3"/>
  </joint>
  <joint name="end" type="fixed"><parent link="rod"/><child link="end"/><origin xyz="0.5 0 0"/></joint>
</robot>
"""
XACRO = 'xmlns:xacro="http://www.ros.org/wiki/xacro"'
BOMB = "".join(f'<!ENTITY e{k + 1} "{f"&e{k};" * 10}">' for k in range(10))


def changed(old, new):
    assert old in ARM
    return ARM.replace(old, new)


def saved(folder, content, name="arm.urdf"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def assert_is_the_rod(chain):
    assert chain.joint_names == ["épaule"]
    assert (chain.lower, chain.upper, chain.joints[0].torque) == (-2, 2, 50)
    assert pose(chain, [0.4])[:3, 3] == pytest.approx([0.5 * math.cos(0.4), 0, 0.3 + 0.5 * math.sin(0.4)])
    assert gravity(chain, [0.4]) == pytest.approx([2 * 9.81 * 0.2 * math.cos(0.4)])


FORMS = {
    "clean": ARM,
    "byte-order mark": codecs.BOM_UTF8 + ARM.encode(),
    "UTF-16": changed("utf-8", "UTF-16").encode("utf-16"),
    "UTF-16, declared as UTF-8": ARM.encode("utf-16"),
    "UTF-16 with no mark": ARM.encode("utf-16-be"),
    "Windows-1252, declared as UTF-8": ARM.encode("cp1252"),
    "Latin-1": changed("utf-8", "ISO-8859-1").encode("latin-1"),
    "CRLF": changed("\n", "\r\n"),
    "blank first line": "\n  \n" + ARM,
    "exponents": changed('"0 0 0.3"', '" 0\t+0. 3E-1 "'),
    "typeset minus": changed('"-2"', '"−2"'),
    "default namespace": changed("<robot", '<robot xmlns="http://www.ros.org"'),
    "undeclared prefix": changed("</robot>", '<gazebo><sensor:camera name="eye"/></gazebo></robot>'),
    "unused xacro namespace": changed("<robot", f"<robot {XACRO}"),
    "entity in a comment": changed("</robot>", "<!-- <!ENTITY --></robot>"),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", ["arm.urdf", "arm.urdf.xacro"])
@pytest.mark.parametrize("form", FORMS)
def test_each_way_of_saving_a_file_gives_the_same_arm(tmp_path, form, name):
    if (form, name) == ("undeclared prefix", "arm.urdf.xacro"):  # xacro itself refuses it
        with pytest.raises(ModelError, match="unbound prefix"):
            load_urdf(saved(tmp_path, FORMS[form], name))
    else:
        assert_is_the_rod(load_urdf(saved(tmp_path, FORMS[form], name)))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "arm.urdf:1: is not well-formed XML"),
        ("\n\n" + changed("</joint>\n  <joint", "</link>\n  <joint"), "arm.urdf:12: .* mismatched tag"),
        (b"\x89PNG\r\n\x1a\n\0\0", "is not plain text"),
        ("<sdf/>", "its top element is <sdf>"),
        ("<robot/>", "it has no links"),
        (f'<!DOCTYPE robot [<!ENTITY e0 "x">{BOMB}]><robot name="&e10;"/>', "declares the XML entity 'e0'"),
        ('<!DOCTYPE robot [<!ENTITY e SYSTEM "arm.urdf">]><robot>&e;</robot>', "declares the XML entity 'e'"),
        (changed("</robot>", "<xacro:hand/></robot>"), "holds <xacro:hand>.* end its name in .xacro"),
        (changed('upper="2"', 'upper="${pi}"'), "end the file's name in .xacro"),
        (changed("0 0 0.3", "0 0 0,3"), "joint 'épaule': .*0,3.* with a point for decimals"),
        (changed("0 0 0.3", "0 0.3"), "must be 3 finite numbers"),
        (changed('value="2"', 'value="nan"'), "link 'rod': .* must be a finite number"),
        (changed('value="2"', 'value="-2"'), "link 'rod': a mass of -2.0 kg is negative"),
        (changed('lower="-2"', 'lower="3"'), "its lower limit 3.0 is not below its upper"),
        (changed("0 -1 0", "0 0 0"), "its axis has no length"),
        (changed('"revolute"', '"ball"'), "'ball' is not a URDF joint type"),
        (changed('"revolute"', '"floating"'), "is a floating joint"),
        (changed('<child link="rod"/>', '<child link="rood"/>'), "names the link 'rood'"),
        (changed('<child link="end"/>', '<child link="rod"/>'), "has two parents"),
        (changed('<parent link="foot"/>', '<parent link="end"/>'), "form a loop"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_faulty_file_is_refused_with_the_cause(tmp_path, content, words):
    with pytest.raises(ArmdError, match=words):
        load_urdf(saved(tmp_path, content))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (changed("0.5 0 0", "500 0 0"), "joint 'end' has an offset of 500 m, which looks like millimetres"),
        (changed('upper="2"', 'upper="120"'), "has a limit of 120 rad, which looks like degrees"),
        (changed('rpy="0 0 0"', 'rpy="0 -90 0"'), "has an rpy angle of 90 rad, which looks like degrees"),
        (changed("revolute", "prismatic").replace('upper="2"', 'upper="300"'), "300 m, .* millimetres"),
        (changed('value="2"', 'value="2000"'), "weighs 2000 kg, which looks like grams"),
    ],
    ids=["offset", "limit", "rpy", "travel", "mass"],
)
def test_values_that_look_like_other_units_are_called_out(tmp_path, content, words):
    with pytest.warns(UserWarning, match=words) as caught:
        load_urdf(saved(tmp_path, content))
    assert len(caught) == 1


def rod_package(folder):
    """The rod as a macro in a ROS package. Its length is an argument with no default."""
    saved(folder, "<package><name>rods</name></package>", "package.xml")
    saved(folder, "height: 0.3\n", "config/sizes.yaml")
    body = ARM[ARM.index("<link") : ARM.index("</robot>")]
    body = body.replace("0.5 0 0", "${length} 0 0").replace("0 0 0.3", "0 0 ${sizes['height']}")
    sizes = """<xacro:property name="sizes" value="${xacro.load_yaml('$(find rods)/config/sizes.yaml')}"/>"""
    macro = f'<robot {XACRO}>{sizes}<xacro:macro name="rod" params="length">{body}</xacro:macro></robot>'
    saved(folder, macro.encode("utf-16"), "urdf/macro.xacro")
    top = '<xacro:include filename="macro.xacro"/><xacro:include filename="none.xacro" optional="true"/>'
    return saved(folder, f'<robot {XACRO}>{top}<xacro:rod length="$(arg length)"/></robot>', "urdf/rod.xacro")


def test_xacro_includes_packages_yaml_and_arguments(tmp_path):
    inner = rod_package(tmp_path / "package")
    with pytest.raises(ModelError, match=r"argument length. Give it a value with <xacro:arg"):
        load_urdf(inner)
    outer = (
        f'<robot {XACRO}><xacro:arg name="length" default="0.5"/><xacro:include filename="{inner}"/></robot>'
    )
    assert_is_the_rod(load_urdf(saved(tmp_path / "package", outer, "mine.xacro")))


def test_a_package_elsewhere_is_found_on_the_ros_package_path(tmp_path, monkeypatch):
    rod_package(tmp_path / "workspace/rods")
    body = '<xacro:arg name="length" default="0.5"/><xacro:include filename="$(find rods)/urdf/rod.xacro"/>'
    path = saved(tmp_path, f"<robot {XACRO}>{body}</robot>", "mine.xacro")
    with pytest.raises(ModelError, match=r"mine.xacro: cannot be expanded: there is no package 'rods'"):
        load_urdf(path)
    monkeypatch.setenv("ROS_PACKAGE_PATH", str(tmp_path / "workspace"))
    assert_is_the_rod(load_urdf(path))


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('<link name="${1/0}"/>', "division by zero"),
        ('<link name="${nothing}"/>', "'nothing' is not defined"),
        ("<xacro:hand/>", "unknown macro name: xacro:hand"),
        ('<xacro:include filename="none.xacro"/>', "arm.xacro: .* cannot be read: .*none.xacro"),
        ('<xacro:include filename="bomb.xacro"/>', "bomb.xacro: declares the XML entity"),
        ('<xacro:macro name="m"><xacro:m/></xacro:macro><xacro:m/>', "recursion"),
    ],
)
def test_a_faulty_xacro_is_refused_in_one_line(tmp_path, body, words):
    saved(tmp_path, f'<!DOCTYPE robot [<!ENTITY e0 "x">{BOMB}]><robot name="&e10;"/>', "bomb.xacro")
    with pytest.raises(ModelError, match=words) as caught:
        load_urdf(saved(tmp_path, f"<robot {XACRO}>{body}</robot>", "arm.xacro"))
    assert "\n" not in str(caught.value)


def test_without_the_extra_a_xacro_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "xacro", None)
    with pytest.raises(ModelError, match="Install armd with its `xacro` extra"):
        load_urdf(saved(tmp_path, ARM, "arm.xacro"))


def test_a_makers_xacro_gives_the_arm_of_their_urdf():
    one, other = (
        load_urdf(data_file(f"urdf/agilex_piper.{end}"), "base_link", "link6") for end in ("xacro", "urdf")
    )
    q = random_q(other, 20)
    np.testing.assert_allclose(pose(one, q), pose(other, q), atol=1e-9)


@pytest.mark.filterwarnings("error")
def test_no_real_file_is_suspected_of_other_units():
    files = [file.name for file in data_file("urdf").iterdir() if file.suffix in (".urdf", ".xacro")]
    assert files
    for arm in map(real_arm, files):
        assert load_urdf(arm.path, arm.base, arm.tip).joint_names == arm.joints


def test_init_and_check_show_what_looks_like_millimetres(tmp_path):
    path = saved(tmp_path, changed("0 0 0.3", "0 0 300"), "arm.xacro")
    text = starter(path, None, None, "sim")
    words = f"{path}: joint 'épaule' has an offset of 300 m, which looks like millimetres"
    assert text.startswith(f"# Warning: {words}\n")
    assert words in load_config(saved(tmp_path, text, "arm.yaml")).warnings
