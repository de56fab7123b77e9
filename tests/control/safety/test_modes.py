"""The mode machine, with feedback that the test writes."""

import math

import pytest

from armd.client import Refused
from armd.control.io.port import Power
from support.rigs.puppet import MASS, PERIOD, WEIGHT, moving

HANGING = [-math.pi / 2, 0]


def test_the_modes_of_an_ordinary_day(puppet):
    arm = puppet()
    assert (arm.state().mode, arm.driver.calls) == ("disabled", [])
    first, second = moving(arm)
    arm.stop()
    for motion in (first, second):
        assert motion.wait() == {"outcome": "stopped", "reason": "`stop` was requested"}
    arm.disable()
    arm.step(2)
    assert arm.told("mode") == ["holding", "moving", "stopping", "holding", "disabled"]
    assert arm.driver.calls[0] == "enable" and set(arm.driver.calls[1:-1]) == {"write"}
    assert (arm.driver.calls[-1], arm.command.power) == ("release", Power.OFF)


def test_enable_and_reset_change_nothing_in_a_running_motion(puppet):
    arm = puppet()
    moving(arm)
    arm.enable()
    arm.reset()
    assert arm.step().dq_ref[0] == pytest.approx(2)


def test_a_stopping_arm_takes_no_motion(puppet):
    arm = puppet()
    moving(arm)
    arm.stop()
    for request in (lambda: arm.move_joint([0, 0]), arm.enable):
        with pytest.raises(Refused, match="is stopping"):
            request()


@pytest.mark.parametrize("joint", [0, 1])
@pytest.mark.parametrize(
    ("fine", "unfit", "words"),
    [
        ({"age": 0}, {"age": math.inf}, "has not answered"),
        ({"dq": 0.25}, {"dq": 0.26}, "is moving at 0.26 rad/s"),
        ({"dq": -0.25}, {"dq": -0.26}, "is moving at 0.26 rad/s"),
        ({"temperature": 80}, {"temperature": 90}, "is at 90 °C"),
    ],
)
def test_an_unfit_arm_is_not_enabled(puppet, joint, fine, unfit, words):
    arm = puppet()
    arm.reads(joint, **unfit)
    with pytest.raises(Refused, match=f"{['shoulder', 'elbow'][joint]} {words}"):
        arm.enable()
    assert (arm.step().mode, arm.driver.calls) == ("disabled", [])
    arm.reads(joint, **fine)
    assert arm.enabled().state().mode == "holding"


@pytest.mark.parametrize("up", [1, -1])
def test_an_arm_that_its_drives_cannot_hold_is_not_enabled(puppet, up):
    with pytest.raises(Refused, match=r"elbow needs 2\.45 N·m .* limit is 2\.4"):
        puppet(joints={"elbow": {"torque": 2.4}}, gravity=[0, up * 9.81, 0]).enable()


def test_until_the_drives_confirm_power_the_arm_may_be_moved_and_does_not_snap_back(puppet):
    arm = puppet()
    arm.driver.powers_up = False
    assert arm.enabled().reads(q=1.0).q_ref == [1, 0]
    arm.move_joint([1.5, 0])
    assert arm.step(5).q_ref == [1, 0]
    arm.feedback.powered, arm.driver.follows = True, True
    assert arm.step(5).q_ref[0] > 1


def test_drives_that_never_confirm_power_latch_a_fault(puppet):
    arm = puppet()
    arm.driver.powers_up = False
    for _ in range(2):
        arm.enable()
        assert arm.step(99).mode == "holding"
        assert "had not confirmed power 2 s after" in arm.step(2).fault
        assert arm.command.power == Power.DAMP
        arm.reset()


def test_power_that_is_confirmed_at_the_last_moment_is_in_time(puppet):
    arm = puppet()
    arm.driver.powers_up = False
    arm.enabled()
    arm.inner.machine.waited, arm.feedback.powered = 2.0, True
    assert arm.step().mode == "holding"


def test_drives_that_never_confirmed_power_may_have_it_so_they_damp_before_a_release(puppet):
    arm = puppet(brakes=False)
    arm.driver.powers_up = False
    arm.enabled().reads(age=1.0)
    arm.disable(force=True)
    arm.step(5)
    assert arm.command.power == Power.DAMP


def test_an_arm_enabled_after_an_estop_starts_from_gravitys_torque(puppet):
    arm = puppet().enabled()
    arm.estop()
    arm.step(2)
    arm.disable()
    arm.reset()
    arm.step()
    arm.enable()
    assert arm.step().tau == pytest.approx(WEIGHT)


def test_a_failing_gripper_keeps_the_arm_from_being_enabled_and_holds_one_that_is(puppet):
    arm = puppet(gripper={"position": [0, 0.04], "velocity": 0.1, "effort": 10})
    arm.reads(2, fault=1)
    with pytest.raises(Refused, match="gripper reports"):
        arm.enable()
    arm.reads(2, fault=0)
    assert "gripper reports" in arm.enabled().reads(2, fault=1).fault
    assert arm.command.power == Power.ON


def test_disable_before_the_drives_confirm_power_needs_no_letting_down(puppet):
    arm = puppet(brakes=False)
    arm.driver.powers_up = False
    arm.enabled().disable(force=True)
    assert (arm.step().mode, arm.driver.calls[-1]) == ("disabled", "release")


def test_lost_power_latches_and_its_return_enables_nothing(puppet):
    arm = puppet()
    first, _ = moving(arm)
    arm.feedback.powered = False
    assert "lost power" in first.wait().reason
    arm.feedback.powered = True
    assert arm.step(3).mode == "fault"
    arm.reset()
    assert (arm.step().mode, arm.driver.calls[-1], arm.state().dq_ref) == ("disabled", "release", [0, 0])


def test_a_driver_that_raises_while_disabled_latches_a_fault_and_energises_nothing(puppet):
    arm = puppet()
    arm.driver.error = OSError("unplugged")
    assert arm.step(3).fault == "the driver failed: unplugged"
    assert (arm.driver.calls, len(arm.told("fault"))) == ([], 1)


def test_a_driver_that_keeps_raising_under_another_fault_does_not_flood_the_events(puppet):
    arm = puppet()
    arm.estop()
    arm.driver.error = OSError("unplugged")
    arm.step(3)
    assert arm.told("fault") == ["`estop` was requested"]


def test_estop_brakes_at_the_acceleration_limit_and_latches_until_reset(puppet):
    arm = puppet()
    first, second = moving(arm)
    start = arm.state().q_ref[0]
    arm.estop()
    arm.estop()
    for motion in (first, second):
        assert motion.wait() == {"outcome": "failed", "reason": "`estop` was requested"}
    assert arm.step().ddq_ref[0] == -10
    with pytest.raises(Refused, match="is stopping"):
        arm.reset()
    assert arm.step(11).q_ref[0] == pytest.approx(start + 2**2 / (2 * 10))
    for request in (lambda: arm.move_joint([0, 0]), arm.enable):
        with pytest.raises(Refused, match="a fault is latched"):
            request()
    assert (arm.command.power, arm.told("fault")) == (Power.ON, ["`estop` was requested"])


@pytest.mark.parametrize(("commissioning", "sag"), [(False, 0.15), (True, 0.05)])
def test_reset_holds_the_pose_that_the_arm_sagged_to_with_no_step_in_torque(puppet, commissioning, sag):
    arm = puppet(safety={"commissioning": commissioning}).enabled()
    arm.estop()
    before = arm.reads(q=-sag, ticks=15).tau
    arm.reset()
    after = arm.step()
    assert (after.mode, after.fault, after.q_ref) == ("holding", None, [-sag, 0])
    assert after.tau == pytest.approx(before)


def test_reset_is_refused_while_the_cause_remains(puppet):
    arm = puppet().enabled()
    arm.reads(temperature=90, ticks=2)
    with pytest.raises(Refused, match="90 °C"):
        arm.reset()
    assert arm.step().mode == "fault"


@pytest.mark.parametrize("again", ["reset", "enable"])
def test_missed_ticks_before_a_reset_or_an_enable_are_forgotten(puppet, again):
    arm = puppet(safety={"late_share": 0.008}).enabled()
    arm.driver.periods = 2
    assert [arm.step().mode for _ in range(3)] == ["holding", "fault", "fault"]
    if again == "enable":
        arm.disable()
    arm.reset()
    arm.enable()
    assert [arm.step().mode for _ in range(2)] == ["holding", "fault"]


def test_the_first_cause_is_kept_and_a_later_one_is_told(puppet):
    arm = puppet().enabled()
    arm.reads(temperature=90)
    arm.estop()
    assert "90 °C" in arm.step().fault
    assert arm.told("fault")[1] == "`estop` was requested"


def test_a_fault_drops_the_torque_that_was_fighting_the_arm(puppet):
    arm = puppet(gravity=[0, 0, -9.81]).enabled()
    assert arm.reads(q=0.19).tau[0] == pytest.approx(-25 * 0.19 * MASS[0, 0])
    assert arm.reads(q=0.21).tau == pytest.approx([0, 0])


def test_in_the_tick_of_a_fault_the_drives_are_aimed_at_the_measured_pose(puppet):
    arm = puppet().enabled()
    arm.reads(q=0.21)
    assert list(arm.command.position[:2]) == [0.21, 0]


@pytest.mark.parametrize("then", ["hold", "release"])
def test_reset_straight_after_an_estop_of_a_disabled_arm_is_taken(puppet, then):
    arm = puppet(safety={"estop": then})
    arm.estop()
    arm.reset()
    assert arm.step().mode == "disabled"


def test_after_lost_control_reset_leaves_the_arm_disabled(puppet):
    arm = puppet()
    moving(arm)
    assert arm.reads(age=1.0).dq_ref == [0, 0]
    arm.reads(age=0.0, dq=0.0, q=-1.0)
    arm.reset()
    assert (arm.step().mode, arm.driver.calls[-1]) == ("disabled", "damp")
    assert arm.enabled().state().q_ref == [-1, 0]


def test_estop_releases_after_braking_if_so_configured(puppet):
    arm = puppet(safety={"estop": "release"})
    moving(arm)
    arm.estop()
    assert (arm.step(5).mode, arm.command.power) == ("fault", Power.ON)
    assert (arm.step(7).mode, arm.driver.calls[-1]) == ("fault", "release")


def test_disable_brakes_a_moving_arm_first(puppet):
    arm = puppet()
    first, _ = moving(arm)
    arm.disable()
    assert (arm.step(5).mode, arm.command.power) == ("stopping", Power.ON)
    assert first.wait() == {"outcome": "stopped", "reason": "`disable` was requested"}
    assert arm.step().mode == "disabled"


@pytest.mark.parametrize(
    ("changes", "q", "falls"),
    [
        ({}, [0, 0], "shoulder holds 12.3 N·m"),
        ({"gravity": [0, 9.81, 0]}, [0, 0], "shoulder holds 12.3 N·m"),
        ({"joints": {"shoulder": {"coulomb": 12.23}}}, [0, 0], "elbow holds 2.45 N·m"),
        ({"joints": {"shoulder": {"coulomb": 12.22}}}, [0, 0], "shoulder"),
        ({"park": [0, 0.06]}, [0, 0], "shoulder"),
        ({"park": [0.04, -0.04]}, [0, 0], None),
        ({}, HANGING, None),
    ],
)
def test_disable_is_refused_where_the_arm_would_fall(puppet, changes, q, falls):
    arm = puppet(q, brakes=False, **changes)
    arm.disable()
    arm.enabled()
    if falls:
        with pytest.raises(Refused, match=f"would fall: {falls}"):
            arm.disable()
        assert arm.step().mode == "holding"
    arm.disable(force=bool(falls))
    assert arm.step().mode == "stopping"
    arm.disable()


def test_passing_through_park_is_not_being_parked(puppet):
    arm = puppet(brakes=False, park=[0, 0]).enabled()
    motion = arm.move_joint([0.2, 0])
    with pytest.raises(Refused, match="would fall"):
        arm.disable()
    assert motion.wait().outcome == "done"


def test_an_arm_without_brakes_loses_its_torque_smoothly_and_is_released_once_still(puppet):
    arm = puppet(brakes=False).enabled()
    arm.disable(force=True)
    assert arm.step(25).tau == pytest.approx(WEIGHT / 2)
    assert (arm.step(48).mode, arm.state().tau) == ("stopping", [0, 0])
    assert (arm.step(4).mode, arm.driver.calls[-1]) == ("disabled", "release")
    arm.enabled().disable(force=True)
    assert arm.step(25).tau == pytest.approx(WEIGHT / 2)


def test_an_arm_that_is_let_down_too_fast_is_left_to_its_drives_damping(puppet):
    arm = puppet(brakes=False).enabled()
    arm.disable(force=True)
    assert arm.reads(q=-0.3, dq=-2.5).q_ref == [-0.3, 0]
    assert "moved at 2.6" in arm.reads(dq=-2.6).fault
    assert (arm.step(20).mode, arm.command.power) == ("fault", Power.DAMP)
    with pytest.raises(Refused, match="is stopping"):
        arm.reset()
    assert (arm.step(10).mode, arm.command.power) == ("fault", Power.OFF)


def test_drives_damp_for_five_seconds_before_an_arm_that_cannot_be_seen_is_released(puppet):
    arm = puppet(brakes=False).enabled()
    arm.reads(age=1.0)
    arm.disable(force=True)
    arm.step(248)
    assert arm.command.power == Power.DAMP
    arm.step(4)
    assert arm.command.power == Power.OFF


@pytest.mark.parametrize(("op", "mode"), [("stop", "holding"), ("estop", "fault")])
def test_a_stop_takes_hold_of_an_arm_that_is_being_let_down(puppet, op, mode):
    arm = puppet([1.9, 0], brakes=False).enabled()
    arm.disable(force=True)
    arm.reads(q=2.1, dq=-0.4, ticks=30)
    arm.request(op)
    assert arm.step().dq_ref[0] == pytest.approx(-0.4 + 10 * PERIOD)
    state = arm.reads(q=2.1 - 0.4**2 / (2 * 10), dq=0, ticks=3)
    assert (state.mode, arm.command.power) == (mode, Power.ON)
    assert state.tau == pytest.approx(WEIGHT * math.cos(state.q[0]))


def test_an_arm_that_is_caught_has_its_weight_borne_at_once(puppet):
    arm = puppet(brakes=False)
    moving(arm)
    arm.disable(force=True)
    arm.step(14)
    q = arm.reads(dq=0.0, ticks=20).q[0]
    arm.stop()
    assert arm.step().tau == pytest.approx(WEIGHT * math.cos(q))


def test_a_stop_does_not_power_drives_that_are_only_damping(puppet):
    arm = puppet(brakes=False).enabled()
    arm.reads(fault=1)
    arm.disable(force=True)
    arm.stop()
    arm.step(260)
    assert arm.driver.calls[-1] == "release"


@pytest.mark.parametrize(
    ("signal", "words"),
    [("gateways_lost", "gateway"), ("shutdown", "shutting down"), ("lease_ends", "lease")],
)
def test_a_signal_stops_the_arm_once_and_it_holds(puppet, signal, words):
    arm = puppet()
    first, _ = moving(arm)
    setattr(arm.signals, signal, 1)
    assert words in first.wait().reason
    assert arm.state().mode == "holding"
    epoch = arm.inner.motion.epoch
    arm.servo.step(3)
    assert arm.inner.motion.epoch == epoch


def test_a_lease_lapses_in_the_period_after_its_last_and_is_told_once(puppet):
    arm = puppet()
    arm.acquire(timeout=20 * PERIOD)
    arm.enabled().move_joint([1.9, 0])
    assert [arm.step(20).mode, arm.step().mode] == ["moving", "stopping"]
    arm.signals.gateways_lost = 1
    arm.step(3)
    arm.signals.lease_ends = 0
    arm.step(3)
    assert [event["event"] for event in arm.events].count("lease") == 1


def test_a_lease_that_ran_while_another_signal_came_still_lapses(puppet):
    arm = puppet().enabled()
    arm.acquire(timeout=5 * PERIOD)
    arm.signals.gateways_lost = 1
    arm.step(6)
    assert arm.events[-1]["event"] == "lease"


def test_a_shutdown_lifts_the_speed_override_so_that_parking_can_end(puppet):
    arm = puppet().enabled()
    arm.set_speed(0.5)
    arm.signals.shutdown = True
    arm.servo.step(1)
    assert arm.state().speed == 1


def test_letting_go_brakes_releases_and_cannot_be_undone(puppet):
    arm = puppet(brakes=False)
    first, _ = moving(arm)
    arm.signals.let_go = True
    assert "shutting down" in first.wait().reason
    arm.step(10)
    arm.stop()
    assert arm.step(70).mode == "disabled"
    with pytest.raises(Refused, match="shutting down"):
        arm.enable()


def test_a_stop_while_a_disable_is_braking_leaves_the_brake_on_its_path(puppet):
    arm = puppet(brakes=False)
    first, _ = moving(arm)
    arm.disable(force=True)
    arm.stop()
    assert first.wait() == {"outcome": "stopped", "reason": "`disable` was requested"}


def test_an_estop_under_a_fault_ends_the_travel_of_a_hot_gripper(puppet):
    arm = puppet(gripper={"position": [0, 0.04], "velocity": 0.1, "effort": 10}).enabled()
    arm.reads(2, temperature=90)
    arm.gripper(0.04)
    assert arm.step().gripper["target"] == 0.04
    arm.estop()
    assert arm.step().gripper["target"] == pytest.approx(0.1 * PERIOD)


def test_a_driver_that_raises_while_disabled_counts_as_a_stop_as_every_fault_does(puppet):
    arm = puppet()
    stops, arm.driver.error = arm.inner.motion.stops, OSError("unplugged")
    arm.step(2)
    assert arm.inner.motion.stops == stops + 1


def test_a_disable_ends_the_wait_for_the_drives_to_confirm_power(puppet):
    arm = puppet().enabled()
    arm.inner.machine.waking = True
    arm.disable(force=True)
    assert arm.state().mode == "disabled" and not arm.inner.machine.waking
