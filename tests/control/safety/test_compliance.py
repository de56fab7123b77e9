"""The mode machine under laws that give way: turning firm, floating, force control and the reflex."""

import math

import pytest

from armd.client import Refused
from support.rigs.puppet import MASS, PERIOD, moving

SOFT = {"law": "joint_impedance"}
LEVEL = [0, 0, -9.81]  # gravity that asks nothing of the joints
FORCE = {"law": "operational_space", "axes": ["y", "rz"], "force_axes": ["y"]}
BENT = [-0.5, 1.0]


def test_a_law_that_gives_way_may_stray_from_its_reference(puppet):
    arm = puppet(controller=SOFT).enabled()
    state = arm.reads(q=0.3)
    assert (state.mode, state.q_ref) == ("holding", [0, 0])


@pytest.mark.parametrize("how", ["estop", "disable", "shutdown"])
def test_a_law_that_gives_way_turns_firm_where_the_arm_is(puppet, how):
    arm = puppet(controller=SOFT).enabled()
    arm.reads(q=0.3, dq=1.0)
    if how == "shutdown":
        arm.signals.shutdown = True
    else:
        arm.request(how)
    arm.servo.cycle(1, 0)
    arm.servo.cycle(1, 0)
    assert arm.inner.controller.firm
    assert 0.3 < arm.state().q_ref[0] < 0.3 + 1.0**2 / (2 * 10)


def test_commissioning_is_firm_whatever_the_law(puppet):
    arm = puppet(controller=SOFT, safety={"commissioning": True}).enabled()
    assert "away from where it was sent" in arm.reads(q=0.04).fault


def test_a_fault_in_commissioning_holds_the_arm_right_where_it_is(puppet):
    arm = puppet(safety={"commissioning": True}).enabled()
    state = arm.reads(q=0.01, dq=0.8, ticks=3)
    assert (state.mode, state.q_ref, state.dq_ref) == ("fault", [0.01, 0], [0, 0])


def test_an_arm_that_is_guided_by_hand_takes_its_reference_along_and_no_motion(puppet):
    arm = puppet()
    first, _ = moving(arm)
    arm.set_controller(law="gravity")
    assert "guided by hand" in first.wait().reason
    epoch, state = arm.inner.motion.epoch, arm.reads(q=0.7, dq=0, ticks=2)
    assert (state.mode, state.q_ref, arm.inner.motion.epoch) == ("holding", [0.7, 0], epoch)
    arm.enable()
    with pytest.raises(Refused, match="guided by hand"):
        arm.move_joint([0, 0])


def test_a_floating_arm_is_damped_after_a_motion_a_push_or_a_stop_and_then_runs_free(puppet):
    arm = puppet(gravity=LEVEL)

    def drag():
        return -arm.reads(q=0.0, dq=0.1).tau[0] / (0.1 * MASS[0, 0])

    arm.enabled().move_joint([1, 0])
    arm.set_controller(law="gravity", damping=1)
    for cause in (lambda: None, arm.stop, lambda: arm.stream(tau=[0, 0], timeout=0.1)):
        cause()
        arm.reads(q=0.0, dq=0.1, ticks=12)
        assert drag() > 2
        arm.step(40)
        assert drag() == pytest.approx(1, rel=0.01)


def hand_guided(puppet):
    arm = puppet(gravity=LEVEL, controller={"law": "gravity"}).enabled()
    arm.reads(q=0.0, dq=0.0)
    return arm


def moves_by(arm, distance, joint=0):
    """The cause of the fault, if any, after the joint has moved this far in a tick."""
    arm.feedback.q[joint] += distance
    return arm.step().cause


@pytest.mark.parametrize("joint", [0, 1])
@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("seconds", "distance", "held"),
    [
        (0.22, 0.02, False),
        (0.27, 0.0049, False),
        (0.27, 0.0051, True),
        (0.47, 0.0051, True),
        (0.52, 0.02, False),
    ],
)
def test_a_hand_guided_arm_is_held_if_it_has_not_come_to_rest_after_a_stop(
    puppet, joint, side, seconds, distance, held
):
    arm = hand_guided(puppet)
    moves_by(arm, 0.01, joint)
    arm.stop()
    arm.step(round(seconds / PERIOD))
    assert moves_by(arm, side * distance, joint) == ("still_moving" if held else None)
    assert arm.inner.controller.firm == held


@pytest.mark.parametrize(("distance", "held"), [(0.005, False), (0.0051, True)])
def test_the_check_for_rest_begins_at_half_time_and_allows_exactly_its_limit(puppet, distance, held):
    arm = hand_guided(puppet)
    arm.inner.machine.stop_check = 0.25
    assert moves_by(arm, distance) == ("still_moving" if held else None)


def test_a_prismatic_joint_may_creep_a_quarter_as_far(puppet):
    arm = hand_guided(puppet)
    arm.inner.setup.model.link[1].slides = True
    arm.stop()
    arm.step(round(0.3 / PERIOD))
    assert [moves_by(arm, distance, 1) for distance in (0.0012, 0.0001)] == [None, "still_moving"]


def test_repeated_stops_do_not_put_off_the_check_for_rest(puppet):
    arm = hand_guided(puppet)
    for _ in range(3):
        arm.stop()
        arm.step(round(0.1 / PERIOD))
    assert moves_by(arm, 0.01) == "still_moving"


@pytest.mark.parametrize(
    "command",
    [
        lambda arm: arm.stream(tau=[0, 0], timeout=1),
        lambda arm: arm.set_controller(**SOFT),
        lambda arm: (arm.estop(), arm.step(3), arm.reset()),
        lambda arm: (arm.disable(), arm.step(3), arm.stop(), arm.step(), arm.enabled()),
    ],
    ids=["torque", "law", "reset", "enable"],
)
def test_a_new_command_ends_the_check_for_rest(puppet, command):
    arm = hand_guided(puppet)
    arm.stop()
    command(arm)
    arm.step(round(0.3 / PERIOD))
    assert moves_by(arm, 0.01) is None


def test_hand_guiding_that_begins_after_a_stop_is_not_checked_for_rest(puppet):
    arm = puppet(gravity=LEVEL).enabled()
    arm.stop()
    arm.set_controller(law="gravity")
    arm.reads(q=0.0, dq=0.0, ticks=round(0.3 / PERIOD))
    assert moves_by(arm, 0.01) is None


def test_the_check_for_rest_waits_while_the_arm_is_in_the_stiff_hold(puppet):
    arm = hand_guided(puppet)
    arm.stop()
    arm.step(round(0.3 / PERIOD))
    for _ in range(round(0.3 / PERIOD)):
        arm.inner.controller.firm = True
        assert moves_by(arm, 0.001) is None
    assert moves_by(arm, 0.01) == "still_moving"


@pytest.mark.parametrize(("behind", "held_at"), [(0.15, 0), (0.17, 0.17)])
def test_estop_takes_up_the_measured_pose_only_if_the_spring_would_outpull_the_brake(puppet, behind, held_at):
    """kp is 64 a second squared, and the brake 10 rad/s²: they match at 0.156 rad."""
    arm = puppet().enabled()
    arm.inner.controller.tuning.firm.kp = 64.0
    arm.reads(q=behind)
    arm.estop()
    assert arm.step().q_ref == [held_at, 0]
    arm.reads(q=0.35)
    arm.estop()
    assert arm.step().q_ref == [held_at, 0]


@pytest.mark.parametrize("joint", [0, 1])
@pytest.mark.parametrize(("saturated_for", "held_at"), [(0.05, 0), (0.06, 0.02)])
def test_after_estop_a_saturated_arm_does_not_catch_up_with_its_reference(
    puppet, joint, saturated_for, held_at
):
    arm = puppet().enabled()
    arm.reads(q=0.02)
    arm.inner.guard.saturated_for[joint] = saturated_for
    arm.estop()
    assert arm.step().q_ref == [held_at, 0]


def test_estop_does_not_blend_from_the_torque_of_a_push(puppet):
    arm = puppet(gravity=LEVEL).enabled()
    arm.stream(tau=[3, 0], timeout=1)
    assert arm.step().tau == pytest.approx([3, 0])
    arm.estop()
    assert arm.step().tau == pytest.approx([0, 0])


def test_a_slack_posture_is_not_snatched_back_when_the_arm_turns_firm(puppet):
    arm = puppet().enabled()
    arm.inner.controller.tuning.firm.kp, arm.inner.controller.tuning.posture.kp = 64.0, 1.0
    arm.reads(q=0.17)
    arm.disable()
    assert arm.state().q_ref == [0.17, 0]


def test_when_force_ends_the_arm_stays_where_it_was_led(puppet):
    arm = puppet(BENT, controller=FORCE).enabled()
    arm.stream(wrench=[0, 1, 0, 0, 0, 0], timeout=0.1)
    arm.step()
    assert (arm.reads(q=-0.2).mode, arm.state().q_ref) == ("holding", BENT)
    assert (arm.step(12).mode, arm.state().q_ref) == ("holding", [-0.2, 1])
    assert arm.reads(q=-0.25, ticks=2).q_ref == [-0.2, 1]


def test_when_force_ends_in_a_motion_it_stops_and_the_arm_stays_where_it_was_led(puppet):
    arm = puppet(BENT, controller=FORCE).enabled()
    motion = arm.move_joint([0.5, 1.0], speed=0.3)
    arm.stream(wrench=[0, 1, 0, 0, 0, 0], timeout=0.1)
    arm.step()
    arm.reads(q=-0.75, dq=0.0)
    assert motion.wait().outcome == "stopped" and "force" in motion.wait().reason
    assert (arm.step(2).mode, arm.state().q_ref[0]) == ("holding", -0.75)


def test_a_wrench_without_force_axes_excuses_no_straying(puppet):
    arm = puppet().enabled()
    arm.stream(wrench=[0, 1, 0, 0, 0, 0], timeout=1)
    arm.step()
    assert "from its reference" in arm.reads(q=0.3).fault


def blocked(puppet, **controller):
    """Holding the shoulder 0.19 rad from its reference takes 3.9 N·m, and 2 count as a collision."""
    arm = puppet(gravity=LEVEL, controller={"collision_torque": 2} | controller).enabled()
    arm.step(4)
    return arm


@pytest.mark.parametrize(("reflex", "mode"), [("none", "holding"), ("stop", "fault")])
def test_a_collision_latches_a_fault_if_the_reflex_is_to_stop(puppet, reflex, mode):
    arm = blocked(puppet, reflex=reflex)
    assert arm.reads(q=0.19, ticks=15).mode == mode
    assert arm.told("fault") == [] or "shoulder" in arm.state().fault


def test_a_compliant_reflex_lets_go_at_once_and_floats_until_reset(puppet):
    arm = blocked(puppet, reflex="compliant")
    motion = arm.move_joint([-0.001, 0], duration=5)
    for _ in range(15):
        state = arm.reads(q=0.18, dq=0.0)
        if state.motion is None:
            break
    assert (state.q_ref[0], state.tau) == (0.18, pytest.approx([0, 0], abs=1e-3))
    assert "shoulder" in motion.wait().reason
    arm.inner.controller.tuning.collision_torque[:] = 0.0
    assert arm.reads(q=0.5, dq=0.1, ticks=3).q_ref[0] == 0.5
    assert [event["event"] for event in arm.events].count("collision") == 1
    arm.inner.controller.tuning.collision_torque[:] = 100.0
    arm.reset()
    assert arm.move_joint([0.4, 0]).duration > PERIOD


def test_an_arm_that_has_to_be_firm_does_not_go_compliant(puppet):
    arm = blocked(puppet, reflex="compliant")
    arm.signals.shutdown = True
    arm.servo.cycle(1, 0)
    arm.driver.follows, arm.feedback.q[0] = False, 0.19
    for _ in range(15):
        arm.servo.cycle(1, 0)
    assert arm.state().mode == "fault"


def test_a_fault_goes_before_the_reflex(puppet):
    assert "90 °C" in blocked(puppet, reflex="compliant").reads(temperature=90).fault


def test_the_outside_torque_is_estimated_only_while_a_law_drives_the_arm(puppet):
    def pushed(arm):
        return arm.reads(q=arm.feedback.q[0] + 0.01, dq=arm.feedback.dq[0] + 0.05).tau_ext != [0, 0]

    arm = puppet(brakes=False)
    arm.driver.powers_up = False
    assert not pushed(arm.enabled())
    arm.feedback.powered = True
    arm.step()
    assert pushed(arm)
    arm.disable(force=True)
    arm.step(2)
    assert not pushed(arm)

    arm = puppet().enabled()
    arm.disable()
    arm.step()
    assert not pushed(arm)


def test_a_speed_is_not_estimated_across_a_gap_in_the_feedback(puppet):
    arm = puppet(controller={"velocity": "estimated"})
    arm.reads(age=1.0)
    assert arm.reads(age=0.0, q=1.0).dq == [0, 0]


def test_a_law_that_gives_way_turns_firm_where_the_arm_is_however_near_its_reference(puppet):
    arm = puppet(controller=SOFT).enabled()
    arm.reads(q=0.01)
    arm.disable()
    assert arm.state().q_ref == [0.01, 0]


def test_an_arm_that_gave_way_and_is_caught_while_it_is_let_down_is_held(puppet):
    arm = puppet(brakes=False).enabled()
    arm.inner.controller.gave_way = True
    arm.disable(force=True)
    assert arm.step(3).compliant
    arm.stop()
    assert not arm.step().compliant


def test_a_law_without_force_axes_is_stiff_at_once_while_a_pressing_motion_stops(puppet):
    arm = puppet(BENT, controller=FORCE).enabled()
    arm.move_joint([0.5, 1.0])
    arm.stream(wrench=[0, 1, 0, 0, 0, 0], timeout=1)
    arm.step(12)
    arm.set_controller(law="computed_torque")
    assert (arm.step().mode, arm.inner.controller.pressing) == ("stopping", False)


def walled(puppet, height, **changes):
    """A ceiling whose margin begins this far above the outstretched tool, which is at the elbow."""
    ceiling = {"plane": {"point": [0, height + 0.01, 0], "normal": [0, -1, 0]}}
    return puppet(obstacles={"ceiling": ceiling}, **changes).enabled()


def at_speed(arm, dq=1.0):
    """The shoulder's reference passes through 0 at this speed, and the arm follows it."""
    arm.stream(dq=[dq, 0], timeout=1)
    arm.step()
    for state in (arm.inner.motion.now, arm.inner.report.sensed):
        state.q[0], state.dq[0] = 0.0, dq
    return arm


# From 1 rad/s the shoulder is at rest after 0.01 + 0.0125 + 1 / 20 rad, and its tip is 0.5 m out.
BRAKING = 0.0725
COASTING = 0.5 * math.sin(3 * BRAKING + 0.2)


@pytest.mark.parametrize(
    ("law", "height", "mode"),
    [
        ("joint_impedance", 1.02 * COASTING, "moving"),
        ("joint_impedance", 0.98 * COASTING, "stopping"),
        ("joint_impedance", 0.4 * BRAKING, "stopping"),
        ("pd", 0.98 * COASTING, "moving"),
        ("computed_torque", 0.98 * COASTING, "moving"),
        ("gravity", 1.02 * COASTING, "stopping"),
    ],
)
def test_a_change_of_law_at_speed_stops_the_arm_first_unless_it_has_room_to_run_on(puppet, law, height, mode):
    arm = at_speed(walled(puppet, height, controller={"law": "pd"}))
    arm.set_controller(law=law)
    assert (arm.state().mode, arm.inner.controller.firm) == (mode, mode == "stopping")


@pytest.mark.parametrize(("obstacles", "mode"), [(False, "moving"), (True, "stopping")])
def test_an_overloaded_arm_stops_for_a_change_of_law_only_among_obstacles(puppet, obstacles, mode):
    arm = at_speed(walled(puppet, 0.45) if obstacles else puppet().enabled(), -0.1)
    arm.inner.setup.limits.torque[0] = 12.0
    arm.set_controller(law="joint_impedance")
    assert arm.state().mode == mode


def test_the_new_law_takes_over_once_the_arm_has_stopped_for_it(puppet):
    arm = at_speed(walled(puppet, 0.98 * COASTING))
    arm.set_controller(law="joint_impedance")
    assert (arm.step(2).mode, arm.inner.controller.firm) == ("stopping", True)
    assert (arm.step(6).mode, arm.inner.controller.firm) == ("holding", False)


def test_a_change_of_law_at_rest_is_no_stop(puppet):
    arm = puppet().enabled()
    stops = arm.inner.motion.stops
    arm.set_controller(law="gravity")
    assert arm.inner.motion.stops == stops


@pytest.mark.parametrize(
    ("law", "strayed", "blocked", "taken_up"),
    [
        ("computed_torque", False, False, False),
        ("computed_torque", True, False, True),
        ("computed_torque", True, True, False),
        ("joint_impedance", False, False, True),
        ("joint_impedance", False, True, False),
        ("joint_impedance", True, True, True),
        ("gravity", False, True, True),
    ],
)
def test_estop_leaves_the_reference_for_a_blocked_line_only_if_the_arm_is_not_bound_to_it(
    puppet, law, strayed, blocked, taken_up
):
    """The spring outpulls the brake beyond 0.156 rad. From 2 rad/s the shoulder needs 0.245 rad."""
    q, arm = 0.17 if strayed else 0.01, walled(puppet, 0.45 if not blocked else 0.1, controller={"law": law})
    arm.inner.controller.tuning.firm.kp = 64.0
    arm.inner.report.sensed.q[0], arm.inner.report.sensed.dq[0] = q, 2.0
    arm.estop()
    state = arm.state()
    assert (state.q_ref[0], state.dq_ref[0]) == ((q, 2) if taken_up else (0, 0))


@pytest.mark.parametrize("cause", ["heat", "overruns", "gripper", "overspeed"])
def test_only_a_fault_in_the_arms_motion_brakes_from_where_it_is_along_a_blocked_line(puppet, cause):
    arm = walled(puppet, 0.1, gripper={"position": [0, 0.04], "velocity": 0.1, "effort": 10})
    arm.feedback.temperature[1] = 90 if cause == "heat" else 20
    arm.inner.guard.late_share = 0.9 if cause == "overruns" else 0.0
    arm.feedback.fault[2] = cause == "gripper"
    state = arm.reads(q=0.01, dq=2.6 if cause == "overspeed" else 2.0)
    assert (state.mode, state.q_ref[0]) == ("fault", 0.01 if cause == "overspeed" else 0)
