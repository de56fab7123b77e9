"""The gain rule, against loops that really run."""

import math
import re

import numpy as np
import pytest

from armd.config import load_config
from armd.control.design.stability import Loop
from armd.core.errors import ConfigError, Refused
from support.configs import write_config
from support.traces import LAWS, arrive, enabled, run

LOOSE = {"tracking_error": 100, "torque_rise_time": 1e-6, "overspeed": 1000}


def _advice(message):
    return [float(number) for number in re.search(r"Use \[?([-+e\d., ]+?)\]? or less", message)[1].split(",")]


def _rings_up(inline, lighter, controller, **driver):
    """Does a slide grow a tiny kick, when it is this many times lighter than its model?"""
    model = {
        "dh": "modified",
        "links": [{"name": "x", "joint": "prismatic", "position": [-9, 9], "mass": 1e-3}],
    }
    arm = inline(
        "planar3r",
        model=model,
        joints={"x": {"rotor_inertia": 0.999}},
        home=[0],
        limits={"torque": 1e6},
        safety=LOOSE,
        controller=controller,
        driver={"armature": 1 / lighter - 1e-3, **driver},
    )
    enabled(arm).config.driver.q[0] += 1e-9
    error = np.abs(run(arm, 1500).error)
    return error[-300:].max() > error[:300].max() or error.max() > 1e-6


@pytest.mark.parametrize(
    ("controller", "driver"),
    [
        ({}, {}),
        ({"zeta": 0.3}, {"delay": 0.002}),
        ({"integral": True}, {"delay": 0.001}),
        ({}, {"delay": 0.001, "reports_velocity": False}),
    ],
)
def test_the_largest_gain_named_leaves_a_margin_of_just_two(inline, controller, driver):
    with pytest.raises(
        ConfigError, match=r"controller\.omega: 5000 rad/s leaves too little margin"
    ) as refusal:
        _rings_up(inline, 1, controller | {"omega": 5000}, **driver)
    largest = controller | {"omega": _advice(str(refusal.value))[0]}
    assert not _rings_up(inline, 1.95, largest, **driver)
    assert _rings_up(inline, 2.1, largest, **driver)
    with pytest.raises(ConfigError):
        _rings_up(inline, 1, largest | {"omega": largest["omega"] * 1.02}, **driver)


def test_a_fifth_of_the_sampling_rate_is_not_stable():
    assert not Loop(0.001, 0).is_stable(math.tau * 1000 / 5, 1, gain=1)


def test_a_long_delay_is_judged_nearly_as_on_its_own_clock():
    assert Loop(1 / 20_000, 0.05).largest_omega(1) == pytest.approx(
        Loop(0.0025, 0.05).largest_omega(1), rel=0.02
    )


def test_the_default_follows_the_rate_the_delay_and_the_resonance(inline):
    def omega(**changes):
        return inline("rpp", **changes).describe().controller["omega"]

    assert omega() == 50
    assert omega(controller={"resonance": 60}) == 15
    assert omega(rate=100, driver={"delay": 0.01}) < omega(rate=100) < 30


def test_a_refused_gain_changes_nothing_and_a_default_is_worked_out_again(inline):
    arm = enabled(inline("rpp", controller={"resonance": 60}))
    before = arm.describe().controller
    with pytest.raises(Refused, match=r"resonance at 60 rad/s.* Use 30 or less") as refusal:
        arm.set_controller("pd", omega=31)
    assert refusal.value.code == "limit"
    assert arm.describe().controller == before
    arm.set_controller(resonance=40)
    assert arm.describe().controller["omega"] == 10
    arm.set_controller(omega=12)
    arm.set_controller("pd", resonance=100)
    assert arm.describe().controller["omega"] == 12
    arm.set_controller(omega=None)
    assert arm.describe().controller["omega"] == 25


def test_null_puts_every_key_back_to_its_default(inline):
    arm = inline("rpp")
    usual = arm.describe().controller
    arm.set_controller(zeta=0.7, integral=True, force_axes=["z"], max_speed=1, collision_torque=3)
    arm.set_controller(**dict.fromkeys(usual))
    assert arm.describe().controller == usual


@pytest.mark.parametrize("law", LAWS)
def test_what_describe_shows_can_be_sent_back(inline, law):
    arm = inline("planar3r", controller={"law": law})
    shown = arm.describe().controller
    arm.set_controller(**shown)
    assert arm.describe().controller == shown


@pytest.mark.parametrize(
    ("law", "key", "value"),
    [("joint_impedance", "joint_stiffness", 1e5), ("cartesian_impedance", "tool_stiffness", [1e5] * 6)],
)
def test_too_stiff_a_spring_is_refused_and_the_one_named_works(inline, law, key, value):
    arm = enabled(inline(driver={"delay": 0.002}))
    with pytest.raises(Refused, match=f"{key}: would make the arm ring") as refusal:
        arm.set_controller(law, **{key: value})
    arm.set_controller(law, **{key: _advice(refusal.value.message)})
    arrive(arm, [0, 0, 0, -0.3, 0, 0.3, 0], speed=0.5)
    assert np.abs(run(arm, 1500).dq[-100:]).max() < 1e-3


@pytest.mark.parametrize("law", ["pd", "jacobian_transpose"])
@pytest.mark.parametrize("integral", [False, True])
def test_uncoupled_gains_stay_stable_where_two_joints_turn_about_one_line(inline, law, integral):
    """Against each other, the Panda's first and third joints then move next to nothing."""
    light = {f"panda_joint{i}": {"rotor_inertia": 0} for i in range(1, 8)}
    law = {"law": law, "omega": 50, "integral": integral}
    arm = enabled(
        inline(joints=light, home=[0, 0, 0, -1.5, 0.5, 1.5, 0], controller=law, driver={"delay": 0.001})
    )
    arm.config.driver.q[:7] += [1e-3, 0, -1e-3, 1e-3, 0, 0, 0]
    seen = run(arm, 3000)
    assert not seen.saturated[20:].any()
    assert np.abs(seen.error[-500:]).max() < 1e-4


@pytest.mark.parametrize(
    ("controller", "words"),
    [
        ({"law": "pid"}, "law: should be 'pd'"),
        ({"axes": ["x", "z"]}, "axes: the arm cannot control all of these at once. It can control x, y, rz."),
        ({"axes": ["x", "x"]}, "axes: names an axis twice"),
        ({"force_axes": ["z"]}, "force_axes: z is not among the `axes`, which are x, y, rz"),
        ({"joint_stiffness": [1, 2]}, "joint_stiffness: has 2 entries, but the arm has 3 joints"),
        ({"collision_torque": [1, 2]}, "collision_torque: has 2 entries"),
        ({"damping": 1e4}, "damping: 10000 per second leaves too little margin"),
        ({"posture_omega": 1e300}, "posture_omega: 1e+300 rad/s leaves too little margin"),
    ],
)
def test_settings_that_cannot_work_are_refused_with_the_cause(tmp_path, controller, words):
    with pytest.raises(ConfigError, match=re.escape(words)):
        load_config(write_config(tmp_path, "planar3r", controller=controller))
