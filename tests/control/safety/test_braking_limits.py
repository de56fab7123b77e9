"""The braking kernels, on two machines whose answers have closed forms.

The gantry slides 4 kg along x and 2 kg of that along y, and carries a point at (x, y). The pendulum is 4 kg
at 0.5 m from its hinge: it has 1 kg·m², and gravity pulls it on from upright with 20 sin(q) N·m.
"""

import functools
import math

import numpy as np
import pytest
from pytest import approx

from armd.control.reference.braking import (
    Braking,
    halt,
    halt_each,
    has_stopping_trajectory,
    heaviest_load,
    is_clear,
    is_far_from_obstacles,
    ramp_within_acceleration,
    ramp_within_torque,
    slow_down,
    usable_fraction,
)
from armd.control.setup import Reference, Setup
from armd.core.records import allocate, raw
from armd.kinematics import Body, Chain, Joint, transform
from armd.kinematics.collision.clearance import find_gaps

PERIOD, RISE = 0.001, 0.01
DELAY = PERIOD / 2 + 1.25 * RISE
INF = math.inf
each_joint = pytest.mark.parametrize("joint", [0, 1])
each_side = pytest.mark.parametrize("side", [1, -1])


def at(joint, value, other=0.0):
    return [value, other] if joint == 0 else [other, value]


def reference(q=0.0, dq=0.0, ddq=0.0):
    ref = allocate(Reference)[0]
    ref.q[:2], ref.dq[:2], ref.ddq[:2] = q, dq, ddq
    return ref


class Machine:
    """Unless told otherwise, it has torque to spare, brakes at 10, and has its limits at ±10."""

    def __init__(self, chain, gravity, torque=1000, acceleration=10, geared=False, period=PERIOD):
        setups = allocate(Setup)
        raw(setups)["model"] = raw(chain.model)
        self.setup, self.braking, self.n = setups[0], allocate(Braking)[0], chain.n
        setup, limits = self.setup, self.setup.limits
        setup.period, setup.torque_rise_time, setup.geared = period, RISE, geared
        setup.model.gravity[:2] = gravity
        limits.lower[:2], limits.upper[:2] = -10, 10
        limits.torque[:2], limits.acceleration[:2] = torque, acceleration

    def with_wall(self, near, thickness=10.0, axis=0):
        """Its margin, across that axis, begins at `near`. The last joint carries the point that avoids it."""
        solids = self.setup.solids
        solids.capsules, solids.count = 1, max(1, solids.count) + 1
        point, wall = solids.solid[0], solids.solid[solids.count - 1]
        point.link, point.avoids, point.frame.rotation = self.n - 1, 0b110, np.eye(3)
        point.frame.origin = self.setup.model.tool.origin
        wall.link, wall.frame.rotation, wall.half = -1, np.eye(3), 100
        wall.half[axis], wall.frame.origin[axis] = thickness / 2, near + math.copysign(thickness / 2, near)
        return self

    def with_terms(self, mass=((4, 0), (0, 2)), bias=0.0):
        self.terms = self.braking.terms
        self.terms.mass[:2, :2], self.terms.bias[:2] = mass, bias
        return self

    def ramp(self, dq, ddq=0.0, rate=1.0, direction=-1.0, last=INF, remaining=INF):
        path, speeds = reference(dq=dq, ddq=ddq), reference(dq=rate * np.array(dq)).dq
        return ramp_within_torque(self.setup, self.terms, speeds, path, rate, direction, last, remaining)

    def usable(self, dq=0.0, torque_fraction=0.9):
        return usable_fraction(self.setup, self.terms, reference(dq=dq).dq, torque_fraction)

    def brakes(self, how, **state):
        now = reference(**state)
        how(self.setup, now, self.braking)
        return list(now.ddq[: self.n])

    def can_rest(self, max_load=1.0, **state):
        return has_stopping_trajectory(self.setup, reference(**state), max_load, self.braking)

    def is_clear(self, distance, **state):
        return is_clear(self.setup, reference(**state), distance, self.braking)

    def is_far_from_obstacles(self, **state):
        return is_far_from_obstacles(self.setup, reference(**state), self.braking)


@functools.cache
def _gantry(cosine):
    axes = {"x": [1.0, 0, 0], "y": [cosine, math.sqrt(1 - cosine**2), 0]}
    joints = [Joint(name, np.eye(4), True, np.array(axis), Body(2.0)) for name, axis in axes.items()]
    return Chain(joints, gravity=[0, 0, 0])


@functools.cache
def _pendulum():
    bob = np.array([0, 0.5, 0])
    return Chain([Joint("hinge", np.eye(4), body=Body(4.0, bob))], transform(np.eye(3), bob), [0, 0, 0])


def gantry(gravity=(0, 0), cosine=0.0, **limits):
    """With a `cosine` between its axes, their inertias are coupled by 2 kg times that."""
    return Machine(_gantry(cosine), gravity, **limits)


def pendulum(gravity=(0, -10), **limits):
    return Machine(_pendulum(), gravity, **limits)


@each_joint
@each_side
@pytest.mark.parametrize(
    ("curve", "direction", "ramp"),
    [(0, -1.0, 10 / 2), (8, 1.0, (10 - 2) / 2), (8, -1.0, (10 + 2) / 2), (60, 1.0, 0)],
)
def test_a_ramp_takes_the_acceleration_that_the_curve_leaves(joint, side, curve, direction, ramp):
    """At half its rate, the curve takes a quarter of its acceleration. The other joint needs less."""
    path = reference(dq=at(joint, side * 2, 0.1), ddq=at(joint, side * curve))
    assert ramp_within_acceleration(gantry().setup, path, 0.5, direction) == approx(ramp)


def test_a_joint_that_stands_still_sets_no_limit_on_the_ramp():
    machine = gantry(torque=[100, 1]).with_terms(bias=[0, 5])
    assert ramp_within_acceleration(machine.setup, reference(dq=[2, 0], ddq=[0, -50]), 1.0, -1.0) == 5
    assert machine.ramp([2, 0]) == approx(95 / 8)


@each_joint
@each_side
@pytest.mark.parametrize(
    ("bias", "geared", "left"),
    [
        (0, False, 95),
        (30, False, 125),
        (-30, False, 65),
        (-30, True, 65 - 15),
        (-75, True, 20 / 2),
        (-99, False, 2),
    ],
)
def test_braking_may_use_95_percent_of_the_torque_less_gravity_and_a_geared_arms_reserve(
    joint, side, bias, geared, left
):
    machine = gantry(torque=100, geared=geared).with_terms(bias=at(joint, side * bias))
    assert machine.ramp(at(joint, side * 2, 0.01)) == approx(left / (2 * [4, 2][joint]))


@pytest.mark.parametrize(("direction", "left"), [(1.0, 95 - 17), (-1.0, 95 + 17)])
def test_the_curve_and_friction_take_their_part_of_the_torque(direction, left):
    """At half the rate, the curve takes (4 · 8 + 1 · 16) / 4 = 12 N, and friction 5 N."""
    machine = gantry(torque=[100, 1000]).with_terms(mass=[[4, 1], [1, 2]])
    machine.setup.friction.viscous[0] = 5
    assert machine.ramp([2, 1], [8, 16], 0.5, direction) == approx(left / (4 * 2 + 1 * 1))


@each_side
def test_the_braking_torque_builds_up_and_dies_away_at_80_percent_of_the_rate_that_the_guard_allows(side):
    machine, jerk = gantry(torque=100).with_terms(), 0.8 * (100 / RISE) / (4 * 2)
    assert machine.ramp([side * 2, 0], last=3.0) == approx(3 + jerk * PERIOD)
    assert machine.ramp([side * 2, 0], remaining=0.01) == approx(math.sqrt(2 * jerk * 0.01))


@each_joint
@each_side
@pytest.mark.parametrize(("load", "left"), [(0, 90), (30, 60), (90, 0.4 * 10), (120, 2)])
def test_all_joints_can_use_the_acceleration_that_the_most_loaded_has_torque_for(joint, side, load, left):
    machine = gantry(torque=at(joint, 100, 1000), acceleration=[20, 40])
    machine.with_terms(mass=[[4, -1], [-1, 2.5]], bias=at(joint, side * load * 0.75))
    machine.setup.friction.viscous[joint] = load * 0.25
    assert machine.usable(at(joint, side)) == approx(left / 120)


def test_spare_torque_does_not_raise_the_acceleration_limits():
    assert gantry().with_terms().usable() == 1


@pytest.mark.parametrize(("bias", "load"), [([-30, 10], 0.3), ([10, -30], 0.6), ([0, 0], 0)])
def test_the_heaviest_load_is_a_fraction_of_that_joints_own_limit(bias, load):
    machine = gantry(torque=[100, 50]).with_terms(bias=bias)
    assert heaviest_load(machine.setup, machine.terms) == approx(load)


@each_joint
@each_side
def test_the_joints_stop_together_and_the_slowest_to_stop_sets_the_pace(joint, side):
    assert gantry().brakes(halt, dq=at(joint, side * 2, -1)) == approx(at(joint, -side * 10, 5))


@pytest.mark.parametrize("how", [halt, halt_each])
@pytest.mark.parametrize("q", [0, -10, -10.1, 10.1])
def test_a_joint_at_rest_is_left_alone_even_beyond_a_limit(how, q):
    assert gantry().brakes(how, q=[0, q], dq=[2, 0]) == approx([-10, 0])
    assert gantry().brakes(how, q=q, ddq=3) == [0, 0]


def test_the_last_of_the_speed_goes_in_one_period():
    assert gantry().brakes(halt, dq=[0.002, 0]) == approx([-0.002 / PERIOD, 0])


@each_side
def test_a_weak_arm_builds_its_braking_up_to_what_the_torque_allows(side):
    """The force may rise by 0.8 · 20 N in 10 ms, and gravity takes 4 of the 19 N."""
    machine, ddq = gantry(gravity=[side, 0], torque=[20, 1000]), 0.0
    for tick in range(1, 13):
        ddq, force = machine.brakes(halt, dq=[side * 2, 0.5], ddq=ddq), min(1.6 * tick, 19 - 4)
        assert ddq == approx([-side * force / 4, -force / 16])


def test_a_weak_arm_eases_its_braking_before_it_is_at_rest():
    jerk = 0.8 * (20 / RISE) / 4
    braked = gantry(torque=20).brakes(halt, dq=[0.01, 0], ddq=[-4, 0])
    assert braked == approx([-math.sqrt(2 * jerk * 0.01), 0])


@each_joint
@each_side
@pytest.mark.parametrize(
    ("room", "line", "each"),
    [(0.11, 5, 10), (0.08, 6.25, 10), (0.04, 12.5, 12.5), (0.01, 20, 20), (0, 20, 20), (-0.1, 20, 20)],
)
def test_a_joint_brakes_up_to_twice_as_hard_as_its_limit_to_stop_on_a_position_limit(
    joint, side, room, line, each
):
    """From 1 m/s it needs 1 / (2 · room). The other, at 2 m/s, would give it 5 m/s² along the line."""
    state = {"q": at(joint, side * (10 - room)), "dq": at(joint, side, 2)}
    assert gantry().brakes(halt, **state) == approx(at(joint, -side * line, -10))
    assert gantry().brakes(halt_each, **state) == approx(at(joint, -side * each, -10))


def test_the_others_brake_at_their_own_limit_once_the_slowest_has_left_the_line():
    assert gantry().brakes(halt, q=[9.875, 0], dq=[2, 1]) == approx([-(2**2) / (2 * 0.125), -10])


def test_the_torque_of_a_joint_that_leaves_the_line_is_counted_for_the_others():
    """y brakes at 12.5 m/s², which takes 12.5 N of x's 38."""
    machine = gantry(cosine=0.5, torque=[40, 1000])
    braked = machine.brakes(halt, q=[0, 9.96], dq=[2, 1], ddq=[-10, -12.5])
    assert braked == approx([-(38 - 12.5) / 4, -12.5])


@each_joint
@each_side
@pytest.mark.parametrize(
    ("changes", "before", "load", "steps"),
    [
        ({"torque": 51}, 0, 0, True),  # in 8 ms the force can rise by 80% of its limit
        ({"torque": 49}, 0, 0, False),
        ({"torque": 49}, 2, 0, True),
        ({"torque": 51}, -2, 0, False),
        ({"torque": 49, "period": 0.009}, 0, 0, True),  # or in a period, if that is longer
        ({"torque": 100}, 0, 44, True),  # and it may take 85% of the limit
        ({"torque": 100}, 0, 46, False),
        ({"torque": 100, "geared": True}, 0, 29, True),
        ({"torque": 100, "geared": True}, 0, 31, False),
    ],
)
def test_the_braking_starts_with_a_step_only_where_the_torque_can_follow_it(
    joint, side, changes, before, load, steps
):
    """Braking at the acceleration limit takes 40 N. `before` is the force that was braking until now."""
    mass = [4, 2][joint]
    changes = changes | {"torque": at(joint, changes["torque"], 1000)}
    state = {"dq": at(joint, side * 2), "ddq": at(joint, -side * before / mass)}
    for how in (halt, halt_each):
        machine = gantry(gravity=at(joint, side * load / mass), acceleration=40 / mass, **changes)
        force = 40 if steps else before + 0.8 * changes["torque"][joint] * PERIOD / RISE
        assert machine.brakes(how, **state) == approx(at(joint, -side * force / mass))


@pytest.mark.parametrize(("gravity", "braked"), [(-13.5, [-10, -10]), (-14, [-10, -5])])
def test_each_joint_brakes_by_itself_only_with_torque_for_every_direction(gravity, braked):
    """Gravity helps x to brake, but the other way its 95 N must bear the weight and 40 N."""
    assert gantry(gravity=[gravity, 0], torque=100).brakes(halt_each, dq=[2, 1]) == approx(braked)


@each_joint
@each_side
@pytest.mark.parametrize(
    ("dt", "q", "dq", "ddq"),
    [(0.1, 1.15, 1, -10), (0.2, 1.2, 0, 0), (0.2 - 1e-12, 1.2, 0, 0), (0.5, 1.2, 0, 0)],
)
def test_a_braking_reference_comes_to_rest_and_never_turns_back(joint, side, dt, q, dq, ddq):
    start = reference(at(joint, side, 3), at(joint, side * 2), at(joint, -side * 10))
    out = reference(7, 7, 7)
    assert slow_down(2, start, dt, out) == (dq == 0)
    assert [*out.q[:2], *out.dq[:2], *out.ddq[:2]] == approx(
        at(joint, side * q, 3) + at(joint, side * dq) + at(joint, side * ddq)
    )


def test_an_arm_at_rest_needs_no_way_to_rest():
    machine = gantry(gravity=[1000, 0]).with_wall(1)
    assert machine.can_rest(max_load=INF, dq=[-1, 0]) and machine.braking.distance > 0
    assert machine.can_rest(q=2)
    assert (machine.braking.distance, machine.braking.duration) == (0, 0)


@each_joint
@each_side
@pytest.mark.parametrize("speed", [0.5, 2.008, 3, 8])
@pytest.mark.parametrize(("torque", "braking"), [(1000, 10), (10, 0.8 * (9.5 - 2))])
def test_the_way_to_rest_is_the_delay_and_a_constant_deceleration(joint, side, speed, torque, braking):
    """Of the force that gravity leaves, 80% is counted on. Here that is for each kilogram."""
    machine = gantry(gravity=at(joint, side * 2), torque=[4 * torque, 2 * torque])
    machine.braking.path.ddq[:] = 5  # left over from another use
    assert machine.can_rest(dq=at(joint, side * speed))
    assert machine.braking.distance == approx(DELAY + speed / (2 * braking))
    assert machine.braking.duration == approx(speed / braking)


def swing_to_rest(q, speed, torque, offset=0.0):
    """The pendulum's angle and time to rest, from its energy, with gravity as it is `offset` further on."""
    start, way = q + offset + speed * DELAY, np.linspace(0, 4, 40001)
    work = 0.8 * (0.95 * torque * way + 20 * (np.cos(start + way) - np.cos(start)))
    squared = speed**2 - 2 * work
    last = np.argmax(squared < 0)
    speeds = np.sqrt(np.append(squared[:last], 0))
    return speed * DELAY + way[last], np.sum(2 * way[1] / (speeds[1:] + speeds[:-1]))


@each_side
@pytest.mark.parametrize(("q", "speed", "offset"), [(0, 5, 0.2), (0, 3, 0.2), (2.2, 5, -0.2), (2.2, 3, -0.2)])
def test_the_way_to_rest_counts_on_the_worst_gravity_within_a_fifth_of_a_radian(side, q, speed, offset):
    machine = pendulum(torque=26, acceleration=100)
    assert machine.can_rest(q=side * q, dq=side * speed)
    least, most = swing_to_rest(q, speed, 26), swing_to_rest(q, speed, 26, offset)
    assert least[0] < machine.braking.distance * speed < most[0]
    assert 0.95 * least[1] < machine.braking.duration < most[1]


@pytest.mark.parametrize(("speed", "torque", "viscous"), [(5, 20, 4), (2, 50, 20)])
def test_viscous_friction_helps_only_as_long_as_the_speed_lasts(speed, torque, viscous):
    """dv/dt = −(a + b v) comes to rest after v / b − a / b² · ln(1 + b v / a)."""
    machine, a, b = gantry(torque=torque, acceleration=100), 0.8 * 0.95 * torque / 4, 0.8 * viscous / 4
    machine.setup.friction.viscous[0] = viscous
    assert machine.can_rest(dq=[speed, 0])
    way = speed / b - a / b**2 * math.log(1 + b * speed / a)
    assert way < (machine.braking.distance - DELAY) * speed < min(way + 0.2, 1.001 * speed**2 / (2 * a))


@pytest.mark.parametrize("q", [0.6, 0.7, 0.8, 0.9])
def test_a_pose_on_the_way_that_takes_too_much_of_the_torque_is_not_missed(q):
    """The weight is above 19.85 N·m only within 0.12 rad of level."""
    machine = pendulum(torque=100)
    assert machine.can_rest(max_load=0.201, q=q, dq=6)
    assert not machine.can_rest(max_load=0.1985, q=q, dq=6)


def test_an_arm_that_gravity_overpowers_has_no_way_to_rest():
    assert not pendulum(torque=4).can_rest(max_load=INF, dq=2.5)


@each_side
def test_no_load_is_counted_beyond_the_position_limit_at_which_a_joint_stops(side):
    machine = pendulum(torque=100)
    machine.setup.limits.lower[0], machine.setup.limits.upper[0] = -0.5, 0.5
    for q, stops_at in ((0.4, 0.5), (0.6, 0.6)):
        weight = 20 * math.sin(stops_at) / 100
        assert machine.can_rest(max_load=1.01 * weight, q=side * q, dq=side * 2)
        assert not machine.can_rest(max_load=0.99 * weight, q=side * q, dq=side * 2)


@each_joint
@each_side
@pytest.mark.parametrize(
    ("speeds", "room", "fits"),
    [
        ((2, 4), 0.43, True),  # off the line it can count on 4.75 m/s², and needs 0.421 m
        ((2, 4), 0.41, False),
        ((2, 4), -0.1, False),
        ((1e-7, 4), -0.1, True),  # that is rounding, and no speed
    ],
)
def test_a_weak_joint_needs_room_to_stop_before_its_position_limit(joint, side, speeds, room, fits):
    machine = gantry(torque=[20, 10])
    assert (
        machine.can_rest(q=at(joint, side * (10 - room)), dq=at(joint, side * speeds[0], speeds[1])) == fits
    )


@each_side
@pytest.mark.parametrize(("room", "fits"), [(0.23, True), (0.22, False)])
def test_a_weak_joint_that_gravity_helps_needs_only_the_room_of_the_line(side, room, fits):
    """The line takes 2 · (0.013 + 2 / 20) = 0.226 m."""
    machine = gantry(gravity=[-side * 6, 0], torque=40)
    assert machine.can_rest(q=[side * (10 - room), 0], dq=[side * 2, 0]) == fits


def test_position_limits_are_left_to_the_acceleration_limits_where_there_is_torque_for_those():
    """Friction takes 50 of the 95 N at this speed, and the acceleration limit 40."""
    machine = gantry(torque=100)
    machine.setup.friction.viscous[0] = 25
    assert machine.can_rest(q=[9.9, 0], dq=[2, 0])


@pytest.mark.parametrize("q", [0, math.pi - 0.35], ids=["at the end", "at the start"])
def test_a_joint_counts_as_weak_if_it_is_so_anywhere_on_the_way(q):
    """At its acceleration limit it needs 0.4 rad, and has the torque only within 0.24 rad of the vertical."""
    machine = pendulum(torque=26, acceleration=20)
    machine.setup.limits.upper[0] = q + 0.35
    assert not machine.can_rest(q=q, dq=4)


@pytest.mark.parametrize(("wall", "fits"), [(0.23, True), (0.22, False)])
def test_the_way_to_rest_must_end_short_of_an_obstacles_margin(wall, fits):
    assert gantry().with_wall(wall).can_rest(dq=[2, 0]) == fits


@each_joint
@each_side
@pytest.mark.parametrize(
    ("q", "dq", "clear"),
    [
        (0.49, 1, True),
        (0.51, 1, False),
        (1.2, -0.1, True),
        (1.2, 0, True),
        (1.2, 0.9e-7, True),
        (1.2, 1.1e-7, False),
    ],
)
def test_the_arm_may_leave_a_margin_or_slide_along_in_it_but_not_go_deeper(joint, side, q, dq, clear):
    machine = gantry().with_wall(side * 1.0, axis=joint)
    assert machine.is_clear(0.5, q=at(joint, side * q), dq=at(joint, side * dq, 0.01)) == clear


def test_an_arm_that_goes_nowhere_closes_on_nothing():
    machine = gantry().with_wall(1)
    assert machine.is_clear(0.5, q=[1.2, 0])
    assert machine.is_clear(0.0, q=[1.2, 0], dq=[1, 0])


@each_side
@pytest.mark.parametrize("speed", [0.25, 4])
@pytest.mark.parametrize(("way", "thickness"), [(0.2, 0.002), (1.2, 0.002), (4, 0.02)])
def test_a_wall_is_not_jumped_over(side, speed, way, thickness):
    """The thinnest is two margins of a millimetre."""
    for near in np.linspace(0.01, way - thickness, 7):
        machine = gantry().with_wall(side * near, thickness)
        assert not machine.is_clear(way / speed, dq=[side * speed, 0])


@pytest.mark.parametrize(
    ("gap", "way", "counts"), [(1, 0.9, [6]), (0.05, 0.475, [11]), (0.001, 0.095, [11]), (0.001, 4, [25, 26])]
)
def test_the_arm_looks_again_after_its_narrowest_gap_but_not_so_often_that_the_tick_is_late(
    monkeypatch, gap, way, counts
):
    """It sees 0.2 m far and steps a centimetre at least. Rounding may add a look at the end of the way."""
    machine, looks = gantry().with_wall(gap, axis=1).with_wall(-gap - 0.1, axis=1), []
    monkeypatch.setattr(
        "armd.control.reference.braking.find_gaps", lambda *given: looks.append(find_gaps(*given))
    )
    uncompiled = getattr(is_clear, "py_func", is_clear)
    assert uncompiled(machine.setup, reference(dq=[2, 0]), way / 2, machine.braking)
    assert len(looks) in counts


@pytest.mark.parametrize(("way", "clear"), [(9.3, True), (9.5, False)])
def test_a_line_that_is_too_long_to_check_is_not_clear(way, clear):
    """48 looks, 0.2 m apart, reach 9.4 m."""
    assert gantry().with_wall(1, axis=1).is_clear(way / 2, dq=[2, 0]) == clear


@each_joint
@pytest.mark.parametrize(("spare", "open_"), [(1.01, True), (0.99, False)])
def test_the_arm_is_in_the_open_if_its_joints_together_could_not_reach_anything(joint, spare, open_):
    """The wall is behind it, so the line itself is clear."""
    machine = gantry().with_wall(spare * (2 + 1) * (DELAY + 2 / 20), axis=joint)
    assert machine.is_far_from_obstacles(dq=at(joint, -2, 1)) == open_


@pytest.mark.parametrize(("spare", "open_"), [(1.01, True), (0.99, False)])
def test_a_turning_joint_moves_the_arm_by_its_whole_length(spare, open_):
    machine = pendulum().with_wall(0.5 + spare * 0.5 * 2 * (DELAY + 2 / 20), axis=1)
    assert machine.is_far_from_obstacles(dq=2) == open_


def test_an_arm_with_no_way_to_rest_is_in_the_open_only_if_there_is_nothing_to_meet():
    machine = pendulum(torque=4)
    assert machine.is_far_from_obstacles(dq=2.5)
    assert not machine.with_wall(50).is_far_from_obstacles(dq=2.5)


def test_any_line_is_clear_if_there_is_no_obstacle():
    assert gantry().is_clear(50, dq=[2, 0])


@pytest.mark.parametrize(("way", "clear"), [(0.8998, True), (0.9002, False)])
def test_a_line_may_end_just_outside_a_margin_but_not_just_inside(way, clear):
    assert gantry().with_wall(0.9).is_clear(way / 2, dq=[2, 0]) == clear


def test_a_thin_wall_is_not_jumped_over_because_the_arm_also_nears_another():
    for near in np.linspace(0.01, 0.15, 8):
        machine = gantry().with_wall(near, 0.002).with_wall(0.19, axis=1)
        assert not machine.is_clear(2, dq=[2, 0.01])
