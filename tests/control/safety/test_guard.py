"""Each of the guard's limits, from just inside it and just outside, on each joint."""

import math

import numpy as np
import pytest

from armd.client import Refused
from armd.control.io.port import DriveCommand, Power
from armd.control.reference.generator import Activity
from armd.control.safety.guard import Guard, admit
from armd.control.safety.monitor import _monitor_after_fault
from armd.control.setup import Sensed, Setup
from armd.core.records import MAX_JOINTS, allocate
from support.rigs.puppet import MASS, PERIOD, WEIGHT

NAMES = ["shoulder", "elbow"]
each_joint = pytest.mark.parametrize("joint", [0, 1])
each_side = pytest.mark.parametrize("side", [1, -1])


def above(value):
    return math.nextafter(value, math.inf)


def at(joint, value):
    return [value, 0] if joint == 0 else [0, value]


def whole_torque(arm):
    """What the drives would give now, from the command that reached them."""
    command, feedback = arm.command, arm.feedback
    spring, damper = (
        command.kp * (command.position - feedback.q),
        command.kd * (command.velocity - feedback.dq),
    )
    return (command.torque + spring + damper)[:2]


def assert_holds(arm, words):
    state = arm.state()
    assert (state.mode, arm.command.power, arm.driver.calls[-1]) == ("fault", Power.ON, "write")
    assert words in state.fault
    assert arm.told("fault") == [state.fault]


def assert_damps(arm, words):
    state = arm.state()
    assert (state.mode, arm.command.power, arm.driver.calls[-1]) == ("fault", Power.DAMP, "damp")
    assert words in state.fault
    assert state.tau == [0, 0] and state.saturated == [False, False]
    assert not any(getattr(arm.command, name).any() for name in ("velocity", "kp", "kd", "torque"))
    assert np.isfinite([state.q, state.dq]).all()


def test_the_first_torque_is_gravitys_however_slowly_torque_may_rise(puppet):
    arm = puppet(safety={"torque_rise_time": 100})
    arm.enable()
    assert arm.step().tau == pytest.approx(WEIGHT)
    assert arm.driver.calls == ["enable"]
    assert whole_torque(arm) == pytest.approx(WEIGHT)


@each_joint
def test_old_feedback_ends_control(puppet, joint):
    arm = puppet(safety={"feedback_age": 0.25}).enabled()
    assert arm.reads(joint, age=0.25).mode == "holding"
    arm.reads(joint, age=above(0.25))
    assert_damps(arm, f"{NAMES[joint]} has not answered within 0.25 s")


@each_joint
@pytest.mark.parametrize("field", ["q", "dq", "age"])
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_feedback_that_is_not_finite_ends_control(puppet, joint, field, value):
    arm = puppet().enabled()
    arm.reads(joint, **{field: value})
    assert_damps(arm, f"{NAMES[joint]} " + ("has not answered" if field == "age" else "reported a position"))


@each_joint
def test_a_drives_own_fault_ends_control_and_its_position_is_still_shown(puppet, joint):
    arm = puppet().enabled()
    assert arm.reads(joint, fault=0x1C, q=1.5).q == at(joint, 1.5)
    assert_damps(arm, f"{NAMES[joint]} reports: fault 0x1c")


def test_a_drives_fault_does_not_let_another_joints_nan_through(puppet):
    arm = puppet().enabled()
    arm.feedback.fault[0] = 1
    arm.reads(1, q=math.nan)
    assert_damps(arm, "elbow reported")


@each_joint
@each_side
@pytest.mark.parametrize(("age", "possible"), [(0.105, 2 * 2.5 * 0.125), (0.001, 2 * 2.5 * 0.04)])
def test_a_position_that_no_joint_could_reach_is_not_braked_toward(puppet, joint, side, age, possible):
    safety = {"feedback_age": age, "tracking_error": 5}
    within, beyond = (puppet([0.5, 0.5], safety=safety).enabled() for _ in range(2))
    assert within.reads(joint, q=0.5 + side * 0.999 * possible).mode == "holding"
    assert beyond.reads(joint, q=0.5 + side * 1.001 * possible).q == [0.5, 0.5]
    assert_damps(beyond, f"{NAMES[joint]} jumped by {possible * 1.001:.3g} rad")


def test_a_driver_that_raises_ends_control(puppet):
    arm = puppet().enabled()
    arm.driver.error = OSError("the elbow's cable is out")
    arm.step()
    assert_damps(arm, "the driver failed: the elbow's cable is out")


@each_joint
@pytest.mark.parametrize("value", [math.nan, math.inf])
@pytest.mark.parametrize("part", ["friction", "drive"])
def test_a_command_that_is_not_finite_never_reaches_the_drives(puppet, joint, value, part):
    arm = puppet().enabled()
    (arm.inner.setup.friction.viscous if part == "friction" else arm.inner.setup.drive_kd)[joint] = value
    arm.step()
    assert_damps(arm, f"gave {NAMES[joint]} a command that is not finite")
    assert arm.driver.calls == ["enable", "write", "damp"]


@each_joint
def test_a_hot_drive_brakes_and_holds(puppet, joint):
    arm = puppet().enabled()
    assert arm.reads(joint, temperature=80).mode == "holding"
    arm.reads(joint, temperature=81)
    assert_holds(arm, f"{NAMES[joint]} is at 81 °C, above the limit of 80")


@each_joint
@each_side
def test_overspeed_brakes_and_holds(puppet, joint, side):
    arm = puppet().enabled()
    assert arm.reads(joint, dq=side * 2.5).mode == "holding"
    arm.reads(joint, dq=side * 2.501)
    assert_holds(arm, f"{NAMES[joint]} moved at 2.501 rad/s, above its limit of 2.5")


@each_joint
@each_side
def test_one_wrong_speed_reading_does_not_set_the_arm_moving(puppet, joint, side):
    arm = puppet().enabled()
    assert arm.reads(joint, dq=side * 1e6).dq_ref == at(joint, side * 2.5)
    assert arm.reads(joint, dq=0).dq_ref == pytest.approx(at(joint, side * 0.25))
    assert abs(arm.step(5).q_ref[joint]) < 2.5 * PERIOD + 0.25**2 / (2 * 10)


@each_side
def test_after_a_fault_the_reference_is_no_faster_than_the_joint_by_more_than_a_tenth_of_its_limit(
    puppet, side
):
    arm = puppet().enabled()
    arm.reads(dq=side * 3.0)
    assert arm.reads(dq=side * 1.0).dq_ref[0] == pytest.approx(side * 1.25)
    assert arm.reads(dq=side * -1.0).dq_ref[0] == pytest.approx(side * 0.25)


@each_joint
@each_side
def test_a_tracking_error_brakes_and_holds_where_the_arm_is(puppet, joint, side):
    arm = puppet(safety={"tracking_error": 0.125}).enabled()
    assert arm.reads(joint, q=side * 0.125).mode == "holding"
    assert arm.reads(joint, q=side * 0.13).q_ref == at(joint, side * 0.13)
    assert_holds(arm, f"{NAMES[joint]} is 0.13 rad from its reference; the limit is 0.125")


@each_joint
def test_an_arm_that_cannot_be_held_after_a_fault_is_damped(puppet, joint):
    arm = puppet([0.5, 0.5], safety={"tracking_error": 0.125}).enabled()
    arm.estop()
    arm.reads(joint, q=0.875, ticks=2)
    assert_holds(arm, "estop")
    arm.reads(joint, q=0.88)
    assert_damps(arm, "estop")
    assert arm.told("fault")[1] == f"{NAMES[joint]} could not be held: it strayed 0.38 rad after a fault"


@each_joint
@each_side
def test_a_joint_beyond_its_limit_and_margin_brakes_and_holds(puppet, joint, side):
    arm = puppet(at(joint, side * 2), safety={"position_margin": 0.0625}).enabled()
    assert arm.reads(joint, q=side * 2.0625).mode == "holding"
    arm.reads(joint, q=side * 2.07)
    assert_holds(arm, f"{NAMES[joint]} is at {side * 2.07} rad, beyond its limit of {side * 2}")
    assert arm.state().fault.endswith(f" {side * 2}")


@each_joint
@each_side
def test_a_joint_too_fast_to_stop_before_its_limit_brakes_at_once(puppet, joint, side):
    arm = puppet(at(joint, side * 1.75), safety={"position_margin": 0.0625}).enabled()
    assert arm.reads(joint, dq=side * 2.5).mode == "holding"  # it needs 2.5² / (2 · 10) = 0.3125 rad
    arm.reads(joint, q=side * 1.76)
    assert_holds(arm, f"only stop at {side * 2.0725:.4g} rad, beyond its limit of {side * 2}")
    assert arm.state().fault.endswith(f" {side * 2}")


@each_joint
@each_side
def test_a_joint_enabled_beyond_its_limit_may_come_in_and_not_go_out_again(puppet, joint, side):
    arm = puppet(at(joint, side * 2.15)).enabled()
    assert arm.step(2).q_ref == at(joint, side * 2.15)
    with pytest.raises(Refused, match="limit"):
        arm.move_joint(at(joint, side * 2.16))
    assert arm.move_joint(at(joint, side * 2.05)).wait().outcome == "done"
    assert arm.reads(joint, q=side * 2.065, dq=0).mode == "holding"
    arm.reads(joint, q=side * 2.075)
    assert_holds(arm, f"beyond its limit of {side * 2}")


def test_a_stall_is_survived_up_to_its_limit(puppet):
    arm = puppet(safety={"stall": 8 * PERIOD}).enabled()
    arm.driver.periods = 8
    assert arm.step().mode == "holding"
    arm.driver.periods = 9
    arm.step()
    assert_holds(arm, "stalled for 0.18 s; the limit is 0.16")


def test_a_loop_that_keeps_missing_its_periods_brakes_and_holds(puppet):
    arm = puppet(safety={"late_share": 0.05}).enabled()
    arm.driver.periods = 2
    late = math.ceil(math.log(1 - 0.05) / math.log(1 - 1 / 200))  # an average over 200 ticks
    assert [arm.step().mode for _ in range(late)] == ["holding"] * (late - 1) + ["fault"]
    assert_holds(arm, "5% of the latest ticks missed a period; the limit is 5%")


@each_joint
@each_side
def test_torque_saturates_and_faults_if_that_lasts(puppet, joint, side):
    changes = {"gravity": [0, 0, -9.81], "limits": {"torque": 0.1}}
    arm = puppet(**changes, safety={"saturation_time": 2 * PERIOD}).enabled()
    state = arm.reads(joint, q=side * 0.15, ticks=2)
    assert (state.tau[joint], state.saturated[joint]) == (-side * 0.1, True)
    assert whole_torque(arm)[joint] == -side * 0.1
    assert arm.reads(joint, q=0).saturated == [False, False]
    assert arm.reads(joint, q=side * 0.15, ticks=3).mode == "holding"
    arm.step()
    assert_holds(arm, "at its torque or torque-rate limit for more than 0.04 s")


def test_saturation_names_its_own_joint_and_is_forgotten_with_the_power(puppet):
    arm = puppet(joints={"elbow": {"torque": 2.5}}, safety={"saturation_time": 2 * PERIOD}).enabled()
    assert arm.reads(1, q=-0.05, ticks=3).saturated == [False, True]
    arm.disable()
    assert arm.step().saturated == [False, False]
    arm.enabled().reads(1, q=-0.1, ticks=4)
    assert_holds(arm, "elbow was at its torque")


@each_side
def test_torque_changes_no_faster_than_its_limit(puppet, side):
    arm = puppet(safety={"torque_rise_time": 8}).enabled()
    step = 40 / 8 * PERIOD
    for k in (1, 2):
        state = arm.reads(q=side * 0.15)
        assert state.tau == pytest.approx(WEIGHT - side * k * step)
        assert state.saturated == [True, True]


def test_a_drive_without_a_loop_of_its_own_gets_the_whole_torque(puppet):
    arm = puppet(joints={"shoulder": {"kp": 10, "kd": 1}}, gravity=[0, 0, -9.81])
    arm.inner.setup.has_pd[:] = False
    tau = arm.enabled().reads(q=0.1).tau
    assert (arm.command.kp[0], arm.command.kd[0]) == (0, 0)
    assert arm.command.torque[:2] == pytest.approx(tau)
    assert tau == pytest.approx(-(5**2) * 0.1 * MASS[0])


@each_joint
def test_a_drives_own_loop_takes_its_gains_and_the_torque_stays_the_same(puppet, joint):
    arm = puppet([0.5, 0], joints={NAMES[joint]: {"kp": 1, "kd": 0.25}}, gravity=[0, 0, -9.81]).enabled()
    tau = arm.reads(joint, q=arm.feedback.q[joint] + 1e-4, dq=1e-4).tau
    assert (list(arm.command.kp[:2]), list(arm.command.kd[:2])) == (at(joint, 1), at(joint, 0.25))
    assert list(arm.command.position[:2]) == [0.5, 0]
    assert whole_torque(arm) == pytest.approx(tau)
    error = 1e-4 + 1e-4 * PERIOD / 2  # in the middle of the period for which the torque acts
    assert tau == pytest.approx(-(25 * error + 10 * 1e-4) * MASS[joint] + at(joint, error - 1e-4), rel=1e-3)


@each_side
def test_a_drives_spring_cannot_pass_the_torque_limit_once_the_host_is_dead_and_it_keeps_its_damping(
    puppet, side
):
    """At worst the joint strays by the tracking limit."""
    arm = puppet(joints={"shoulder": {"kp": 400, "kd": 20}}, gravity=[0, -9.81 * side, 0]).enabled()
    arm.move_joint([side * 1.0, 0], speed=0.3)
    state = arm.step(20)
    state = arm.reads(q=state.q[0] + PERIOD * state.dq[0] - side * 0.01, dq=state.dq[0] - side * 0.1)
    command = arm.command
    reach = command.kp[0] * (0.2 + abs(command.position[0] - state.q[0]))
    assert 35 < abs(state.tau[0]) + reach <= 40
    assert command.kd[0] == 20
    assert whole_torque(arm) == pytest.approx(state.tau)


@each_joint
@each_side
def test_the_guard_itself_lowers_a_kp_that_the_law_has_not(puppet, joint, side):
    arm = puppet([0.5, 0.5]).enabled()
    inner, demand = arm.inner, arm.inner.controller.demand
    inner.guard.primed = False
    demand.position[:2], demand.velocity[:2], demand.kp[:2], demand.kd[:2] = 0.5 + side * 0.01, 0.25, 400, 20
    demand.torque[:2] = side * 6 - 5
    admit(inner.setup, inner.guard, inner.report.sensed, demand, arm.command)
    assert inner.guard.tau[joint] == pytest.approx(side * 10)
    assert (arm.command.kp[joint], arm.command.kd[joint]) == pytest.approx(((40 - 10) / (0.2 + 0.01), 20))
    assert whole_torque(arm)[joint] == pytest.approx(side * 10)


@each_joint
@each_side
def test_a_joint_that_strays_after_a_fault_is_taken_up_again_as_long_as_it_slows(puppet, joint, side):
    arm = puppet(safety={"tracking_error": 0.0625}).enabled()
    arm.estop()
    arm.step()
    arm.reads(joint, dq=side * 2.0)
    assert arm.reads(joint, q=side * 0.2, dq=side * 1.75).q_ref == at(joint, side * 0.2)
    assert arm.command.position[joint] == side * 0.2
    assert arm.reads(joint, q=side * 0.4, dq=side * 1.55).q_ref == at(joint, side * 0.4)
    assert_holds(arm, "estop")
    arm.reads(joint, q=side * 0.6, dq=side * 1.4)
    assert_damps(arm, "estop")


def braking_along_its_path(puppet):
    """After an `estop` at 2 rad/s, beside a wall that is too near for each joint to brake by itself."""
    wall = {"plane": {"point": [0, 0, -0.05], "normal": [0, 0, 1]}}
    arm = puppet(obstacles={"wall": wall}, safety={"tracking_error": 0.0625}, q=[0.8, 0]).enabled()
    motion = arm.move_joint([0, 0])
    assert arm.step(14).dq_ref[0] == pytest.approx(-2)
    arm.estop()
    assert "estop" in motion.wait().reason
    state = arm.step()
    assert arm.inner.motion.activity == Activity.STOP
    return arm, state


def test_a_brake_along_the_path_goes_on_while_the_arm_follows_it(puppet):
    arm, _ = braking_along_its_path(puppet)
    arm.step(2)
    assert arm.inner.motion.activity == Activity.STOP


@pytest.mark.parametrize(("beside", "dq"), [(0, -0.5), (0.2, -1.6)], ids=["held back", "pushed aside"])
def test_a_brake_along_the_path_is_given_up_for_one_from_where_the_arm_is(puppet, beside, dq):
    arm, before = braking_along_its_path(puppet)
    state = arm.reads(q=before.q[0] + beside, dq=dq)
    assert (state.q_ref, state.dq_ref) == ([before.q[0] + beside, 0], [dq, 0])
    assert_holds(arm, "estop")


@pytest.mark.parametrize(("geared", "has_pd"), [(True, True), (True, False), (False, True)])
def test_only_the_damping_in_a_geared_arms_drive_may_change_faster_than_the_torque(geared, has_pd):
    setup, guard, sensed, demand, command = (
        allocate(kind)[0] for kind in (Setup, Guard, Sensed, DriveCommand, DriveCommand)
    )
    setup.model.n, setup.period, setup.limits.torque[0], guard.bounds.torque_rate[0] = 1, 0.01, 40, 100
    setup.geared, setup.has_pd[0], guard.primed, command.kd[0] = geared, has_pd, True, 99
    demand.torque[0], demand.velocity[0], demand.kd[0] = 30, 1, 4
    for tick, dq in enumerate([0.5, -1, 2], start=1):
        sensed.dq[0] = dq
        admit(setup, guard, sensed, demand, command)
        assert guard.tau[0] == pytest.approx(tick + (4 * (1 - dq) if geared and has_pd else 0))
        assert command.kd[0] == (4 if has_pd else 0)


@pytest.mark.parametrize("cause", ["estop", "tracking"])
def test_a_speed_from_an_earlier_fault_does_not_make_a_joint_count_as_slowing(puppet, cause):
    arm = puppet(safety={"tracking_error": 0.0625}).enabled()
    arm.estop()
    arm.step()
    arm.reads(dq=2.0)
    arm.reads(dq=0.0)
    arm.reset()
    if cause == "estop":
        arm.estop()
    assert arm.reads(q=0.07).mode == "fault"
    arm.reads(q=0.3, dq=1.0)
    assert arm.command.power == Power.DAMP


def test_after_a_fault_no_joint_of_the_longest_arm_drags_its_reference_along(puppet):
    arm = puppet().enabled()
    inner = arm.inner
    inner.setup.model.n, inner.guard.bounds.tracking[:], inner.report.sensed.q[:] = MAX_JOINTS, 0.2, 0.1
    _monitor_after_fault(inner, arm.shared.queues[0].notices)
    assert not inner.motion.now.q.any()


def test_an_arm_that_is_switched_off_forgets_its_last_torque_and_its_saturation(puppet):
    arm = puppet().enabled()
    guard = arm.inner.guard
    guard.saturated_for[:2] = 0.2
    arm.feedback.powered = False
    assert arm.reads(q=float("nan")).mode == "fault"
    assert not guard.primed and not guard.saturated_for.any()
