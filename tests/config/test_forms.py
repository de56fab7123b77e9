"""A configuration as people save and type it gives the clean file's arm, or a message with the cause."""

import math
import re

import pytest

from armd.config import load_config
from armd.core.errors import ConfigError, InputError, Refused
from armd.core.quantities import angle
from armd.core.records import raw

pytestmark = pytest.mark.quick

CLEAN = """\
version: 1
name: Prüfstand  # 90° bench
model:
  dh: standard
  links:
    - {name: hinge, alpha: 1.5707963267948966, a: 0.5, mass: 2, inertia: {xx: 0.1, yy: 0.1, zz: 0.1}}
    - {name: rail, joint: prismatic, position: [0, 0.4], mass: 1}
rate: 1000
limits: {velocity: 2, acceleration: 10, torque: 80}
joints:
  hinge: {position: [-1.5707963267948966, 3.141592653589793], rotor_inertia: 0.001, sign: -1}
  rail: {velocity: 0.5}
home: [0.7853981633974483, 0.1]
driver:
  falls: true
  viscous: [0.5, 0.25]
  seed: 1000
"""


def _load(tmp_path, content):
    (tmp_path / "arm.yaml").write_bytes(content.encode() if isinstance(content, str) else content)
    return load_config(tmp_path / "arm.yaml")


def _changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "windows-1252": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "a comment in another code page": CLEAN.encode("cp1252") + "# 腕の長さ、ベース\n".encode("cp932"),
    "blank first line": "\n \t\n" + CLEAN,
    "document markers": f"---\n{CLEAN}...\n---\n",
    "exponents": _changed("0.001", "1e-3").replace("1000", "1E3"),
    "underscores": _changed("1000", "1_000"),
    "quoted numbers": re.sub(r"(?<=[ \[])(-?[0-9.]+)(?=[,\]}\n])", r'"\1"', CLEAN),
    "minus sign": _changed("-1", "−1"),
    "yes": _changed("true", "Yes"),
    "tabs between": _changed(": ", ":\t").replace("  #", "\t#").replace(", ", ",\t") + "\t# the end\n",
    "hard spaces": _changed("  ", "\xa0\xa0").replace(": ", ":\xa0").replace("\xa0\xa0#", "  #"),
    "empty section": CLEAN + "controller:\n  # omega: 20\n",
    "degrees": _changed("-1.5707963267948966, 3.141592653589793", "-90 deg, 180°"),
    "pi": _changed("1.5707963267948966", "pi/2").replace("0.7853981633974483", "0.25*pi"),
    "ros tag": _changed("0.7853981633974483", "!degrees 45"),
    "merge": _changed("limits: {", "limits: &caps {").replace("rail: {", "rail: {<<: *caps, "),
}


@pytest.mark.parametrize("form", FORMS)
def test_another_form_gives_the_same_arm(tmp_path, form):
    clean, other = _load(tmp_path, CLEAN), _load(tmp_path, FORMS[form])
    assert raw(other.initial).tobytes() == raw(clean.initial).tobytes()
    assert other.driver_settings == clean.driver_settings
    assert (other.name, other.rig.start.tolist(), other.warnings) == ("Prüfstand", [math.pi / 4, 0.1], [])
    assert other.rig.gearing == clean.rig.gearing


@pytest.mark.parametrize("name", ["Größe", "„Fuß“", "articulação", "pää", "«Été»", "5 µm²"])
def test_a_western_name_is_read_from_windows_1252(tmp_path, name):
    assert _load(tmp_path, _changed("Prüfstand", name).encode("cp1252")).name == name


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Стенд", "cp1251"), ("关节", "gbk"), ("アーム", "cp932"), ("관절", "cp949"), ("Prüfstand", "utf-8")],
)
def test_a_name_that_windows_1252_would_garble_is_refused(tmp_path, name, encoding):
    with pytest.raises(InputError, match=r"arm.yaml:2: is not valid windows-1252 .* Save it as UTF-8"):
        _load(tmp_path, CLEAN.encode("cp1252").replace("Prüfstand".encode("cp1252"), name.encode(encoding)))


def test_a_name_made_of_digits_stays_as_it_is_written(tmp_path):
    config = _load(tmp_path, _changed("hinge", "007").replace("Prüfstand", "1.10"))
    assert (config.name, config.chain.joint_names) == ("1.10", ["007", "rail"])


@pytest.mark.parametrize(
    ("text", "order", "radians"),
    [
        ("-3*pi/4", 0, -2.356194490192345),
        ("2π", 0, 6.283185307179586),
        ("PI * 2 / 3 rad", 0, 2.0943951023931953),
        ("1e1 degrees", 0, 0.17453292519943295),
        ("180 °/s", 1, math.pi),
        ("30 rpm", 1, math.pi),
        ("90 deg/s²", 2, math.pi / 2),
        *((text, 0, None) for text in ("90", "deg", "pi/0", "pi deg", "90 deg/s", "2**9**9", "pi+1", "*pi")),
    ],
)
def test_angles(text, order, radians):
    assert angle(text, order) == (radians and pytest.approx(radians, rel=1e-15))


def _bomb(merge):
    uses = "{{<<: [{}]}}" if merge else "[{}]"
    levels = [f"k{k}: &k{k} " + uses.format(", ".join([f"*k{k - 1}"] * 9)) for k in range(1, 25)]
    return "\n".join(["k0: &k0 {}", *levels])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (_changed("rate: 1000", "rate: 1,5"), ":8: rate: should be a number, not '1,5'. Write decimals with"),
        (
            _changed("velocity: 0.5", "velocity: 0,5"),
            ":12: joints.rail.5: is not a known key. If it is a num",
        ),
        (_changed("a: 0.5", "a: 500 mm"), ":6: model.links[0].a: should be a number, not '500 mm'. Lengths"),
        (_changed("mass: 2", "mass: 90 deg"), "mass: should be a number, not '90 deg'"),
        (_changed("0.7853981633974483", "45"), ":13: home[0]: 45 rad is outside the range of hinge"),
        (_changed("0.7853981633974483", "45"), "If it is in degrees, write `45 deg`."),
        (_changed("0.7853981633974483", "__import__('os')"), "home[0]: should be like `1.57`, `90 deg`"),
        (_changed("0.7853981633974483", "1e999 deg"), "home[0]: should be a finite number"),
        (_changed("0.5, 0.25", "0.5, -1"), ":16: driver.viscous[1]: should be greater than or equal to 0"),
        (_changed("seed: 1000", "seed: 1.5"), ":17: driver.seed: should be a valid integer"),
        (_changed("rate:", "RATE:"), ":8: RATE: is not a known key. Did you mean 'rate'?"),
        (_changed("  dh:", "\tdh:"), ":4: is not valid YAML: this line is indented with a tab"),
        (_changed("rate: 1000", "rate: !!python/object/apply:int [5]"), ":8: rate: has the tag"),
        (_changed("0, 0.4", "0, 20 deg"), "position[1]: `20 deg` is an angle, but rail slides"),
        (CLEAN + "---\nrate: 5", ":19: a second YAML document"),
        ('<?xml version="1.0"?><robot/>', "is XML, not a configuration"),
        (_bomb(merge=False), "once its aliases are expanded"),
        (_bomb(merge=True), "once its aliases are expanded"),
        ("a: &a [*a]", "once its aliases are expanded"),
        ("a: &a {<<: *a}", "once its aliases are expanded"),
        ("[" * 5000, "too deeply nested"),
        ("a: 1\n" * 100_000, "is too large"),
    ],
    ids=lambda value: value[-30:],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(tmp_path, text, words):
    with pytest.raises(ConfigError) as error:
        _load(tmp_path, text)
    assert words in str(error.value)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (_changed("alpha: 1.5707963267948966", "alpha: 90"), ":6: model.links[0].alpha: 90 is read as rad"),
        (_changed("a: 0.5", "a: 500"), "links[0].a: 500 is read in metres, but looks like millimetres"),
        (_changed("-1.5707963267948966, 3.141592653589793", "-90, 180"), "If it is, write `-90 deg`."),
        (_changed("0, 0.4", "0, 400"), ":7: model.links[1].position[1]: 400 is read in metres"),
        (_changed("velocity: 2", "velocity: 120"), "If it is, write `120 deg/s`."),
        (CLEAN + "tool: {position: [0, 0, 103]}", ":18: tool.position[2]: 103 is read in metres"),
        (CLEAN + "payload: {mass: 250}", "If it is in grams, write 0.25."),
    ],
    ids=lambda value: value[-30:],
)
def test_a_value_that_looks_like_other_units_is_called_out(tmp_path, text, words):
    (warning,) = _load(tmp_path, text).warnings
    assert words in warning


def test_on_the_wire_a_number_is_never_text(inline):
    with pytest.raises(Refused, match="should be a valid number"):
        inline("planar3r").move_joint(["0", "10 deg", 0])
