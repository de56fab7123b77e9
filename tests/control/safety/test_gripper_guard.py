"""The gripper's law and the guard's part in it, on records alone."""

import math

import pytest
from pytest import approx

from armd.control.io.events import Cause
from armd.control.io.port import DriveCommand, Feedback, Power
from armd.control.laws.gripper import (
    Grasp,
    Grip,
    GripperCommand,
    apply_gripper_command,
    check_grip,
    drive_gripper,
    refusal_when_hot,
)
from armd.control.safety.guard import Bounds, admit_gripper
from armd.core.records import allocate

SLOT, PERIOD = 2, 0.015
CLOSED, OPEN, START = 0.02, 0.1, 0.06
VELOCITY, EFFORT, KP, KD = 0.1, 40.0, 5000.0, 150.0
FIELDS = ("position", "velocity", "kp", "kd", "torque")
BROKEN = [{"age": 0.26}, {"age": math.nan}, {"q": math.nan}, {"dq": math.inf}, {"fault": 7}]
each_side = pytest.mark.parametrize("side", [1, -1])


def order_of(position, effort=EFFORT, velocity=VELOCITY):
    command = allocate(GripperCommand)[0]
    command.position, command.effort, command.velocity = position, effort, velocity
    return command


class Hand:
    """A gripper that has just been enabled. Its jaws stay where they are put, unless they are `free`."""

    def __init__(self, period=PERIOD):
        self.grip, self.bounds, self.feedback, self.demand, self.command = (
            allocate(kind)[0] for kind in (Grip, Bounds, Feedback, DriveCommand, DriveCommand)
        )
        setup, self.now, self.period, self.stops = self.grip.setup, self.grip.now, period, 3
        setup.fitted, setup.lower, setup.upper = True, CLOSED, OPEN
        setup.velocity, setup.effort, setup.kp, setup.kd = VELOCITY, EFFORT, KP, KD
        self.bounds.feedback_age, self.bounds.temperature, self.command.power = 0.25, 80, Power.ON
        self.reads(q=START).step()

    def reads(self, **values):
        for name, value in values.items():
            getattr(self.feedback, name)[SLOT] = value
        return self

    def told(self, *command, **more):
        apply_gripper_command(self.grip, order_of(*command, **more), self.stops)
        return self

    def step(self, ticks=1, free=False):
        for _ in range(ticks):
            power, bounds, feedback = Power(self.command.power), self.bounds, self.feedback
            drive_gripper(self.grip, SLOT, self.period, self.stops, power, bounds, feedback, self.demand)
            if free:
                self.reads(q=self.demand.position[SLOT])
        return self

    def asks(self, **values):
        for name, value in values.items():
            getattr(self.demand, name)[SLOT] = value
        return self

    def admit(self, has_pd=True):
        return admit_gripper(SLOT, EFFORT, has_pd, self.bounds, self.feedback, self.demand, self.command)

    def effort(self):
        """What a drive would give that took the demand as it is."""
        position, velocity, kp, kd, torque = slot_of(self.demand)
        return torque + kp * (position - self.feedback.q[SLOT]) + kd * (velocity - self.feedback.dq[SLOT])


def slot_of(command):
    return [getattr(command, name)[SLOT] for name in FIELDS]


def gripping(side=-1, effort=EFFORT):
    hand = Hand().told(START + side * 0.03, effort).step(14)
    assert (hand.now.status, hand.effort()) == (Grasp.GRIPPING, approx(side * effort))
    return hand


@pytest.mark.parametrize(
    ("reading", "finding"),
    [
        ({"age": 0.25, "temperature": 80}, (Cause.NONE, -1, 0, 0)),
        ({"age": 0.26}, (Cause.FEEDBACK_OLD, SLOT, 0.26, 0.25)),
        ({"q": math.nan}, (Cause.FEEDBACK_NOT_FINITE, SLOT, 0, 0)),
        ({"dq": math.inf}, (Cause.FEEDBACK_NOT_FINITE, SLOT, 0, 0)),
        ({"fault": 7, "temperature": 81}, (Cause.DRIVE_FAULT, SLOT, 7, 0)),
        ({"temperature": 81}, (Cause.HOT, SLOT, 81, 80)),
    ],
)
def test_what_is_wrong_with_the_drive_is_found_if_a_gripper_is_fitted(reading, finding):
    hand = Hand().reads(**reading)
    assert check_grip(hand.grip, SLOT, hand.bounds, hand.feedback) == finding
    hand.grip.setup.fitted = False
    assert check_grip(hand.grip, SLOT, hand.bounds, hand.feedback)[0] == Cause.NONE


@each_side
@pytest.mark.parametrize(("torque", "passed"), [(3, 3 + 10 + 2), (33, EFFORT)])
def test_the_guard_limits_the_whole_effort_with_or_without_a_loop_in_the_drive(side, torque, passed):
    """The spring gives 10 N, and the damper 2 N."""
    position, velocity = START + side * 0.01, side * 0.3
    hand = Hand().reads(dq=side * 0.1, temperature=90)
    hand.asks(position=position, velocity=velocity, kp=1000, kd=10, torque=side * torque)
    assert hand.admit(has_pd=True) == approx(side * passed)
    assert slot_of(hand.command) == approx([position, velocity, 1000, 10, side * (passed - 12)])
    assert hand.admit(has_pd=False) == approx(side * passed)
    assert slot_of(hand.command) == approx([position, 0, 0, 0, side * passed])


def sending():
    hand = Hand().asks(position=0.05, velocity=0.1, kp=1000, kd=10, torque=1)
    assert hand.admit() == approx(-10 + 1 + 1)
    return hand


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("value", [math.nan, math.inf])
def test_a_demand_that_is_not_finite_never_reaches_the_drive(field, value):
    hand = sending().asks(**{field: value})
    assert (hand.admit(), slot_of(hand.command)) == (0, [0.05, 0, 0, 0, 0])


@pytest.mark.parametrize("reading", BROKEN)
def test_the_guard_passes_nothing_to_a_drive_that_is_not_sound(reading):
    hand = sending().reads(**reading)
    assert (hand.admit(), slot_of(hand.command)) == (0, [0.05, 0, 0, 0, 0])


@pytest.mark.parametrize("power", [Power.OFF, Power.DAMP])
def test_the_gripper_goes_limp_with_the_arm(power):
    hand = gripping()
    hand.command.power = power
    assert hand.admit() == 0
    assert (hand.step().now.status, slot_of(hand.demand)) == (Grasp.LIMP, [START, 0, 0, 0, 0])


@pytest.mark.parametrize("reading", BROKEN)
def test_the_gripper_goes_limp_if_its_drive_fails_and_shows_its_last_good_reading(reading):
    hand = gripping().reads(dq=0.01).step().reads(**reading).step()
    assert (hand.now.status, hand.now.position, hand.now.velocity) == (Grasp.LIMP, START, 0.01)
    assert slot_of(hand.demand) == [START, 0, 0, 0, 0]


def test_once_enabled_it_holds_where_it_is_with_its_whole_effort_and_no_earlier_target_returns():
    hand = Hand().told(CLOSED, effort=5).step(2)
    hand.command.power = Power.OFF
    hand.reads(q=0.08).step()
    hand.command.power = Power.ON
    for _ in range(2):
        assert (hand.step().now.status, hand.now.target, hand.effort()) == (Grasp.STILL, 0.08, 0)
    assert slot_of(hand.demand) == [0.08, 0, KP, KD, 0]
    assert hand.reads(q=0.06).step().effort() == approx(EFFORT)


@pytest.mark.parametrize(
    ("command", "goal"),
    [
        ((0.05, 10, 0.02), (0.05, 10, 0.02)),
        ((1, 100, 1), (OPEN, EFFORT, VELOCITY)),
        ((-1, -100, -1), (CLOSED, 0, 0)),
    ],
)
def test_an_order_is_kept_within_the_configured_limits(command, goal):
    hand = Hand().told(*command)
    taken = hand.grip.goal
    assert (taken.position, taken.effort, taken.velocity) == goal
    assert (hand.now.status, hand.now.target) == (Grasp.MOVING, goal[0])


@pytest.mark.parametrize("field", ["position", "effort", "velocity"])
def test_an_order_that_is_not_finite_is_ignored(field):
    hand = Hand().told(**{"position": CLOSED, field: math.nan}).step()
    assert (hand.now.status, hand.now.target, hand.effort()) == (Grasp.STILL, START, 0)


@each_side
def test_free_jaws_travel_at_the_chosen_speed_and_are_still_a_tenth_of_a_second_after_they_arrive(side):
    hand, target = Hand(), START + side * 10.5 * 0.01 * PERIOD
    hand.told(target, velocity=0.01)
    for k in range(1, 11):
        assert hand.step(free=True).now.status == Grasp.MOVING
        assert slot_of(hand.demand) == approx([START + side * k * 0.01 * PERIOD, side * 0.01, KP, KD, 0])
    assert hand.step(6, free=True).now.status == Grasp.MOVING
    assert (hand.step().now.status, hand.demand.position[SLOT]) == (Grasp.STILL, approx(target))


def test_jaws_that_are_pushed_by_more_than_half_a_percent_of_their_range_are_moving():
    for side in (1, -1):
        hand, band = Hand(period=0.05), 0.005 * (OPEN - CLOSED)
        assert hand.reads(q=START + side * 0.9 * band).step().now.status == Grasp.STILL
        assert hand.reads(q=START + side * 1.1 * band).step().now.status == Grasp.MOVING
        assert hand.step().now.status == Grasp.STILL


@each_side
def test_blocked_jaws_press_with_the_chosen_effort_and_the_drives_own_loop_never_asks_for_more(side):
    hand = Hand().told(START + side * 0.03, effort=15)
    for _ in range(10):
        assert hand.step().effort() == approx(side * 15)
        assert hand.demand.torque[SLOT] == approx(0, abs=1e-9)
    assert (hand.now.status, hand.demand.position[SLOT]) == (Grasp.GRIPPING, approx(START + side * 15 / KP))


@each_side
@pytest.mark.parametrize(("speed", "effort"), [(-0.5, 15), (0.02, 15 - KD * 0.02), (0.5, -15)])
def test_the_damping_brakes_jaws_that_slip_and_keeps_within_the_effort(side, speed, effort):
    assert gripping(side, 15).reads(dq=side * speed).step().effort() == approx(side * effort)


@each_side
@pytest.mark.parametrize(("fraction", "status"), [(0.94, Grasp.STILL), (0.96, Grasp.GRIPPING)])
def test_it_grips_only_with_nearly_the_whole_effort(side, fraction, status):
    hand = Hand().told(START + side * fraction * EFFORT / KP).step(14)
    assert (hand.now.status, hand.effort()) == (status, approx(side * fraction * EFFORT))


def test_a_stop_ends_the_travel_once():
    hand = Hand().told(CLOSED).step(4, free=True)
    hand.stops += 1
    there = approx(START - 4 * VELOCITY * PERIOD)
    assert (hand.step(3, free=True).now.position, hand.now.target) == (there, there)
    hand.reads(q=OPEN).step()
    assert hand.now.target == there
    assert hand.reads(q=START).step(30, free=True).now.position == there


def test_a_stop_leaves_a_grip_as_firm_as_it_is():
    hand = gripping(effort=15)
    hand.stops += 1
    assert (hand.step(2).now.status, hand.effort()) == (Grasp.GRIPPING, approx(-15))


def test_an_order_after_a_stop_is_not_ended_by_it():
    hand = Hand()
    hand.stops += 1
    assert hand.told(CLOSED).step().now.target == CLOSED


def test_a_hot_gripper_eases_to_a_fifth_of_its_limit_at_the_whole_limit_in_300_ms():
    hand = gripping()
    assert hand.reads(temperature=80).step().effort() == approx(-EFFORT)
    assert hand.reads(temperature=81).step(10).effort() == approx(-EFFORT * (1 - 10 * PERIOD / 0.3))
    assert hand.step(10).effort() == approx(-EFFORT / 5)


def test_heat_never_tightens_a_gentle_grip():
    assert gripping(effort=5).reads(temperature=90).step(3).effort() == approx(-5)


def test_a_hot_gripper_has_its_whole_effort_to_open_with():
    assert Hand().reads(temperature=90).told(OPEN).step(6).effort() == approx(EFFORT)


@pytest.mark.parametrize(
    ("position", "effort", "refused"),
    [(0.061, EFFORT, False), (CLOSED, 8, False), (CLOSED, 8.1, True), (START, EFFORT, True)],
)
def test_a_hot_gripper_may_open_or_close_gently(position, effort, refused):
    why = refusal_when_hot(Hand().grip, order_of(position, effort))
    assert why == ((Cause.GRIPPER_HOT, -1, effort, 8) if refused else (Cause.NONE, -1, 0, 0))


def test_a_gripper_without_power_forgets_its_last_speed_and_the_stops_so_far():
    hand = Hand()
    hand.grip.goal.velocity = VELOCITY / 10
    drive_gripper(hand.grip, SLOT, PERIOD, 9, Power.OFF, hand.bounds, hand.feedback, hand.demand)
    assert (hand.grip.goal.velocity, hand.grip.stops) == (VELOCITY, 9)


def test_the_time_for_which_the_jaws_have_rested_starts_again_with_a_new_goal():
    hand = Hand()
    assert hand.grip.resting_for > 0
    assert hand.told(CLOSED).grip.resting_for == 0
