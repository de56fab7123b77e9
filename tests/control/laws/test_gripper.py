import math

import numpy as np
import pytest

from armd.control.io.commands import CommandType, TickCommand
from armd.core.errors import ConfigError, Refused
from armd.core.records import allocate

HAND = {"position": [0.0, 0.08], "velocity": 0.1, "effort": 40.0}
SLOT = 7


@pytest.fixture
def arm(inline):
    arm = inline(gripper=HAND | {"object": 0.03})
    arm.enable()
    arm.step(5)
    return arm


def jaws(arm, ticks=0):
    return arm.step(ticks).gripper


def test_the_jaws_travel_at_their_speed_and_stop_at_the_target(arm):
    assert (jaws(arm, 100)["position"], jaws(arm)["status"]) == (0.08, "still")
    arm.gripper(0.04, speed=0.5)
    halfway = jaws(arm, 400)
    assert halfway["position"] == pytest.approx(0.08 - 0.05 * 0.4, abs=1e-4)
    assert (halfway["status"], halfway["velocity"]) == ("moving", pytest.approx(-0.05, rel=1e-3))
    end = jaws(arm, 700)
    assert (end["status"], end["position"]) == ("still", pytest.approx(0.04, abs=1e-5))


def test_an_object_is_pressed_with_the_effort_asked_for_and_never_more(arm):
    arm.gripper(0.0, effort=12.0)
    pressed = [(arm.step(1), arm.shared.ports[0].inputs.feedback.tau[SLOT])[1] for _ in range(800)]
    assert min(pressed) == pytest.approx(-12.0, rel=1e-6)
    assert pressed[-1] == pytest.approx(-12.0)
    assert (jaws(arm)["status"], jaws(arm)["position"]) == ("gripping", 0.03)


def test_jaws_that_lose_their_object_leap_no_further_than_the_spring_gave(arm):
    arm.gripper(0.0, effort=30.0, wait=True)
    arm.config.driver.jaws._lower = 0.0
    give = 30.0 / 40.0 * 0.1 * 0.08  # by default the whole effort stretches the spring a tenth of the range
    assert all(0.03 - jaws(arm, 2)["position"] <= give + 0.1 * 0.002 * k for k in range(1, 100))
    assert jaws(arm, 400)["position"] == pytest.approx(0.0, abs=1e-4)


@pytest.mark.parametrize("halt", ["stop", "estop"])
def test_a_stop_ends_the_travel_and_keeps_a_grip(arm, halt):
    arm.gripper(0.0)
    arm.step(200)
    arm.request(halt)
    assert jaws(arm, 500)["position"] == pytest.approx(0.06, abs=1e-3)
    arm.reset()
    assert arm.gripper(0.0, effort=12.0, wait=True).status == "gripping"
    arm.request(halt)
    assert (jaws(arm, 500)["status"], jaws(arm)["effort"]) == ("gripping", pytest.approx(-12.0))
    arm.reset()
    assert jaws(arm, 100)["effort"] == pytest.approx(-12.0)


def test_the_arms_motions_leave_the_gripper_alone(arm):
    q = np.array(arm.state().q)
    arm.gripper(0.04, speed=0.5)
    arm.move_joint(q + 0.3)
    arm.step(100)
    arm.move_joint(q).wait()
    assert jaws(arm, 1000)["position"] == pytest.approx(0.04, abs=1e-5)


def test_an_old_target_does_not_return_with_the_power(arm):
    arm.gripper(0.0)
    arm.step(100)
    arm.disable()
    limp = jaws(arm, 50)
    assert (limp["status"], limp["effort"]) == ("limp", 0.0)
    arm.enable()
    assert jaws(arm, 300)["position"] == pytest.approx(limp["position"], abs=1e-6)


def test_an_order_straight_after_enable_is_obeyed(inline):
    arm = inline(gripper=HAND)
    arm.enable()
    assert arm.gripper(0.05, wait=True).position == pytest.approx(0.05, abs=1e-4)


@pytest.mark.parametrize(
    ("before", "fields", "code"),
    [
        ("disable", {"position": 0.05}, "not_ready"),
        ("estop", {"position": 0.05}, "not_ready"),
        ("state", {"position": 0.081}, "limit"),
        ("state", {"position": 0.05, "effort": 41}, "limit"),
        ("state", {"position": 0.05, "effort": -1}, "bad_request"),
        ("state", {"position": math.nan}, "bad_request"),
    ],
)
def test_a_refused_request_moves_nothing(arm, before, fields, code):
    arm.request(before)
    with pytest.raises(Refused) as refusal:
        arm.gripper(**fields)
    assert (refusal.value.code, jaws(arm, 100)["position"]) == (code, 0.08)


def test_the_tick_bounds_what_the_gateway_let_through(arm):
    commands = allocate(TickCommand)
    commands[0].to, command = CommandType.GRIPPER, commands[0].gripper
    command.position, command.effort, command.velocity = -5.0, 1e6, 1e6
    arm.context.channel.post(commands)
    assert jaws(arm, 300)["position"] == pytest.approx(0.05, abs=1e-3)
    assert (jaws(arm, 600)["effort"], jaws(arm)["target"]) == (pytest.approx(-40.0), 0.0)


def test_a_failed_gripper_stops_the_arm_which_stays_held(inline):
    arm = inline(gripper=HAND, driver={"falls": True})
    arm.enable()
    start, feedback = arm.step(200).q, arm.shared.ports[0].inputs.feedback
    feedback.fault[SLOT] = 0x20
    state = arm.step(500)
    assert (state.fault, state.gripper["status"]) == ("the drive of the gripper reports: fault 0x20", "limp")
    assert state.q == pytest.approx(start, abs=1e-3)
    assert sum(event["event"] == "fault" for event in arm.events) == 1
    with pytest.raises(Refused, match="the gripper"):
        arm.reset()
    feedback.fault[SLOT] = 0
    arm.step(1)
    arm.reset()
    assert arm.gripper(0.05, wait=True).status == "still"


def test_an_arm_without_a_gripper_says_so(inline):
    arm = inline()
    with pytest.raises(Refused, match="has no gripper"):
        arm.gripper(0.0)
    assert (arm.state().gripper, arm.describe().gripper) == (None, None)


@pytest.mark.parametrize("change", [{"position": [0.08, 0]}, {"object": 0.1}, {"effort": 0}])
def test_a_senseless_gripper_is_refused_by_its_key(inline, change):
    with pytest.raises(ConfigError, match=rf"gripper\.{next(iter(change))}"):
        inline(gripper=HAND | change)


@pytest.mark.parametrize("motion", ["stream", "stream of speeds", "move", "two moves", "change of law"])
def test_no_motion_of_the_arm_ends_the_travel_of_the_jaws(inline, motion):
    arm = inline("puma560", gripper=HAND | {"object": 0.03})
    arm.enable()
    there = np.add(arm.step(5).q, 0.2)
    arm.gripper(0.0, effort=20.0)
    for _ in range(3):
        arm.step(50)
        if motion == "stream":
            arm.stream(there)
        elif motion == "stream of speeds":
            arm.stream(dq=[0.1] * 6, timeout=0.02)
        elif motion == "change of law":
            arm.stream(there)
            arm.step(20)
            arm.set_controller("joint_impedance")
        else:
            arm.move_joint(there, queue=motion == "move")
    assert (jaws(arm, 1000)["status"], jaws(arm)["position"]) == ("gripping", 0.03)


def test_a_hot_gripper_eases_off_and_can_be_opened_but_not_tightened(arm):
    arm.gripper(0.0, wait=True)
    arm.shared.ports[0].inputs.feedback.temperature[SLOT] = 95.0
    assert jaws(arm, 300)["effort"] == pytest.approx(-40.0 / 5)
    assert arm.state().mode == "fault"
    with pytest.raises(Refused, match="hot"):
        arm.gripper(0.0, effort=20.0)
    assert arm.gripper(0.08, wait=True).position == pytest.approx(0.08, abs=1e-3)
