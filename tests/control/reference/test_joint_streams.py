"""Streams of joint targets, joint rates and efforts."""

import math

import numpy as np
import pytest

from armd.client import Arm, Refused, Subscriber
from armd.client.wire import encode
from support.streaming import TASK_LAW, assert_within_limits, enabled, feed, trace

QUIET = {"outcome": "stopped", "reason": "the stream sent nothing for 0.1 s"}
FIRST = np.eye(7)[0]


def messages(arm):
    """One of each kind, each a little away from where a Panda is."""
    state = arm.state()
    pose = {**state.pose, "position": np.add(state.pose["position"], 0.01)}
    return {
        "q": np.add(state.q, 0.01),
        "dq": 0.3 * FIRST,
        "pose": pose,
        "twist": [0, 0.1, 0, 0, 0, 0],
        "tau": FIRST,
        "wrench": [0, 5, 0, 0, 0, 0],
    }


@pytest.mark.parametrize("field", ["q", "dq", "pose", "twist", "tau", "wrench"])
def test_a_streamed_target_changes_the_torque_in_the_next_tick(inline, field):
    arm = enabled(inline(controller=TASK_LAW))
    before = arm.step(100).tau
    arm.stream(**{field: messages(arm)[field]})
    assert np.abs(np.subtract(arm.step(1).tau, before)).max() > 0.05


@pytest.mark.parametrize("distance", [1e-6, 0.01, 1.5])
def test_a_lone_target_is_reached_with_no_overshoot(inline, distance):
    arm = enabled(inline())
    target = np.add(arm.state().q_ref, distance)
    assert arm.wait(arm.stream(target).motion).outcome == "done"
    assert arm.state().mode == "holding" and arm.state().q_ref == pytest.approx(target, abs=1e-7)
    assert np.all(trace(arm).q_ref <= target + 1e-9)
    assert arm.state().time < distance / 2.175 + 0.7
    assert_within_limits(arm)


def test_a_target_with_a_timeout_is_given_up_when_the_stream_goes_quiet(inline):
    arm = enabled(inline())
    assert arm.wait(arm.stream(arm.state().q_ref + 2 * FIRST, timeout=0.1).motion) == QUIET
    assert arm.state().q_ref[0] < 0.2


@pytest.mark.parametrize("rate", [10, 50, 1000])
def test_a_sampled_ramp_becomes_an_even_speed(inline, rate):
    arm = enabled(inline())
    start = np.array(arm.state().q_ref)
    feed(arm, 1, rate, lambda t: {"q": start + 0.5 * t})
    past = trace(arm)
    assert past.dq_ref[-400:] == pytest.approx(0.5, rel=0.01)
    # It trails by an interval, by 32 ms, and by the way in which it could brake at 70% of its limit.
    behind = 0.5 * (1 / rate + 0.032) + 0.5**2 / (2 * 0.7 * arm.config.robot.limit("acceleration"))
    assert start + 0.5 - past.q_ref[-1] == pytest.approx(behind, abs=1e-3)
    assert np.all(np.abs(np.diff(past.ddq_ref, axis=0)) <= 0.001 * arm.config.robot.limit("jerk"))
    assert not past.saturated.any()


def test_the_newest_target_wins(inline):
    def run(*shifts):
        arm = enabled(inline())
        start = arm.state().q_ref
        for shift in shifts:
            arm.stream(np.add(start, shift))
        return arm.step(200).q_ref

    assert run(0.5, -0.3, 0.2) == run(0.2)


def test_targets_a_hair_apart_while_moving_make_no_difference(inline):
    def run(hair):
        arm, random = enabled(inline()), np.random.default_rng(1)
        target = np.add(arm.state().q_ref, 0.8)
        reply = feed(arm, 1, 200, lambda t: {"q": target + hair * random.normal(size=7)})
        assert arm.wait(reply.motion).outcome == "done"
        assert_within_limits(arm)
        return trace(arm).q_ref[:1000]

    exact = run(0)
    for hair in (1e-15, 1e-12, 1e-8):
        assert run(hair) == pytest.approx(exact, abs=1e-7)


def test_rates_at_ten_hertz_run_evenly_on_the_default_timeout(inline):
    arm = enabled(inline())
    feed(arm, 1, 10, lambda t: {"dq": 0.3 * FIRST})
    assert trace(arm).dq_ref[200:, 0] == pytest.approx(0.3)


def test_the_arm_brakes_holds_and_says_why_when_its_client_is_gone(served):
    arm = enabled(served())
    with Subscriber(arm.daemon.state) as topics:
        topics.receive(60)
        with Arm(arm.daemon.command, timeout=60) as client:
            motion = feed(client, 0.5, 20, lambda t: {"dq": 0.3 * FIRST}, period=0.001).motion
        assert arm.step(50).dq_ref[0] == pytest.approx(0.3)
        assert arm.step(10).dq_ref[0] < 0.29
        held = arm.step(150)
        assert held.mode == "holding" and arm.step(500).q_ref == held.q_ref
        while (event := topics.receive(60)[1]).get("event") != "motion":
            pass
    assert event.items() >= {"motion": motion, **QUIET}.items()


def test_a_late_rate_takes_up_the_same_stream_again(inline):
    arm = enabled(inline())
    first = arm.stream(dq=FIRST)
    assert 0 < arm.step(150).dq_ref[0] < 0.9
    assert arm.stream(dq=FIRST) == first
    assert arm.step(100).dq_ref[0] == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize("rate", [100, 1000])
@pytest.mark.parametrize("side", ["lower", "upper"])
def test_rates_come_to_rest_just_inside_the_position_limits(inline, side, rate):
    arm = enabled(inline(rate=rate))
    limit, sign = arm.config.robot.limit, 1 if side == "upper" else -1
    feed(arm, 3.5, 20, lambda t: {"dq": sign * limit("velocity")})
    past = trace(arm)
    assert past.q_ref[-1] == pytest.approx(limit(side) - sign * 1e-3, abs=2e-4)
    assert np.all(sign * (past.q - limit(side)) < 0)
    assert_within_limits(arm)


def test_a_joint_beyond_its_limit_streams_inward_but_not_outward(inline):
    arm = enabled(inline(driver={"start": [2.91, -0.785, 0, -2.356, 0, 1.571, 0.785]}))
    with pytest.raises(Refused, match=r"panda_joint1: .* above its limit"):
        arm.stream(arm.state().q_ref + 0.01 * FIRST)
    arm.stream(dq=FIRST)
    assert arm.step(100).q_ref[0] == pytest.approx(2.91, abs=1e-9)
    arm.stream(dq=-FIRST)
    assert arm.step(100).q_ref[0] < 2.89


def test_a_weak_arm_streams_within_its_torque(inline):
    arm = enabled(inline(joints={"panda_joint1": {"torque": 5}, "panda_joint3": {"torque": 12}}))
    assert arm.wait(arm.stream(arm.state().q_ref + 1.5 * FIRST).motion).outcome == "done"
    assert not trace(arm).saturated.any()


@pytest.mark.parametrize("ticks", [100, 400])
def test_a_weak_arm_stops_a_stream_without_a_fault(inline, ticks):
    arm = enabled(inline(joints={"panda_joint1": {"torque": 3, "acceleration": 100}}))
    arm.stream(dq=2 * FIRST, timeout=1)
    arm.step(ticks)
    arm.stop()
    assert arm.step(1000).mode == "holding"
    assert trace(arm).saturated[:, 0].sum() < 125  # of the 250 that make a fault


def test_missed_periods_are_made_up_and_do_not_time_out_a_fresh_rate(inline):
    def run(stalls):
        arm = enabled(inline())
        arm.stream(dq=0.3 * FIRST, timeout=0.02 if stalls else 1)
        if stalls:
            arm.servo.cycle(50, 0)
        return arm.step(0 if stalls else 50)

    stalled, even = run(True), run(False)
    assert (stalled.mode, stalled.time) == ("moving", even.time) and even.dq_ref[0] > 0.25
    assert stalled.q_ref == pytest.approx(even.q_ref) and stalled.dq_ref == pytest.approx(even.dq_ref)


def test_an_endless_joint_does_not_spin_round_when_its_targets_wrap(inline):
    arm = enabled(inline("kinova_gen3.urdf", rate=500))
    start = np.array(arm.state().q_ref)

    def message(t):
        return {"q": [math.remainder(start[0] + 0.8 * t, math.tau), *start[1:]]}

    assert arm.wait(feed(arm, 5, 20, message).motion).outcome == "done"
    assert arm.state().q_ref[0] == pytest.approx(start[0] + 0.8 * 4.95)
    assert trace(arm).dq_ref[:, 0].min() > -1e-6


def test_a_limited_joint_goes_the_long_way(inline):
    arm = enabled(inline(rate=250, driver={"start": [-2, -0.785, 0, -2.356, 0, 1.571, 0.785]}))
    assert arm.wait(arm.stream(arm.state().q_ref + 4 * FIRST).motion).outcome == "done"
    assert arm.state().q_ref[0] == pytest.approx(2)


@pytest.mark.parametrize("cure", ["none", "integral", "tolerance"])
def test_an_arm_that_stops_short_of_a_target_fails_with_the_true_error(inline, cure):
    arm = enabled(inline("rpp", controller={"omega": 20, "integral": cure == "integral"}))
    arm.disturb(tau=[0, 0, -16])  # on 2 kg, this leaves 16 / (2 · 20²) m
    reply = arm.stream(np.add(arm.state().q_ref, 0.05), goal_tolerance=0.03 if cure == "tolerance" else None)
    ending = arm.wait(reply.motion, timeout=3)
    if cure == "none":
        assert ending == {"outcome": "failed", "reason": "ram ended 0.02 m from its goal; 0.01 is allowed"}
    else:
        assert ending.outcome == "done"


@pytest.mark.parametrize("field", ["q", "dq", "tau"])
def test_a_stop_from_elsewhere_ends_a_slow_loop_that_would_not_have_noticed(inline, field):
    arm = enabled(inline())
    message = {field: messages(arm)[field]}
    feed(arm, 0.2, 10, lambda t: message)
    assert arm.send(encode({"op": "stop"})).ok
    held = arm.step(100)
    with pytest.raises(Refused, match="has been stopped") as refusal:
        arm.stream(**message)
    assert (held.mode, refusal.value.code, arm.step(100).q_ref) == ("holding", "stale", held.q_ref)
    assert arm.stream(**message).stops == 1
    arm.stop()
    arm.step(100)
    assert arm.stream(**message).stops == 2


def test_a_move_replaces_a_stream_and_a_stream_a_move(inline):
    arm = enabled(inline())
    start = np.array(arm.state().q_ref)
    first = arm.move_joint(start + 1)
    arm.step(300)
    stream = feed(arm, 0.3, 50, lambda t: {"dq": [1, 1, -1, 1, -1, 1, -1]})
    with pytest.raises(Refused, match="a stream is running"):
        arm.move_joint(start, queue=True)
    second, third = arm.move_joint(start), arm.move_joint(start + 0.1, queue=True)
    endings = [arm.wait(motion).outcome for motion in (first, stream.motion, second, third)]
    assert endings == ["preempted", "preempted", "done", "done"]
    assert arm.state().q_ref == pytest.approx(start + 0.1)
    assert_within_limits(arm)


def test_a_paused_stream_stands_still_whatever_comes_until_it_is_resumed(inline):
    arm = enabled(inline())
    feed(arm, 0.2, 50, lambda t: {"dq": FIRST})
    arm.pause()
    paused = arm.step(1000).q_ref
    feed(arm, 0.2, 50, lambda t: {"dq": FIRST})
    assert arm.state().q_ref == pytest.approx(paused, abs=1e-12)
    arm.set_speed(0.5)
    arm.resume()
    feed(arm, 0.2, 50, lambda t: {"dq": FIRST})
    assert arm.state().dq_ref[0] == pytest.approx(0.5, abs=1e-4)


def test_stop_brakes_a_stream_along_its_direction_and_refuses_targets_meanwhile(inline):
    arm = enabled(inline())
    dq = np.array([1, 1.5, -1, 1, -2, 1, -1])
    stream = feed(arm, 0.4, 50, lambda t: {"dq": dq})
    before = arm.state()
    arm.stop()
    with pytest.raises(Refused, match="stopping"):
        arm.stream(dq=dq)
    assert arm.wait(stream.motion).reason == "`stop` was requested"
    assert np.subtract(arm.state().q_ref, before.q_ref) == pytest.approx(dq * (1.5 / 7.5) / 2, rel=0.01)


def added_torque(arm):
    return arm.shared.states[0].motion.push.tau[0]


def test_an_effort_holds_until_its_timeout_and_then_fades(inline):
    arm = enabled(inline())
    motion = arm.move_joint(arm.state().q_ref + FIRST, duration=1)
    arm.stream(tau=2 * FIRST, timeout=0.3)
    seen = [arm.step(ticks) and added_torque(arm) for ticks in (301, 50, 51)]
    assert seen == pytest.approx([2, 1, 0])
    assert motion.wait().outcome == "done"


def test_under_the_gravity_law_a_clients_torque_alone_accelerates_the_arm(inline):
    arm = enabled(inline("rpp", controller={"law": "gravity", "damping": 0}))
    arm.stream(tau=[0, 0, 1], timeout=1)
    assert arm.step(200).dq[2] == pytest.approx(1 / 2 * 0.2, rel=0.02)  # 1 N on 2 kg
    with pytest.raises(Refused, match="guided by hand"):
        arm.stream(dq=[0, 0, 0])


def test_no_effort_is_taken_once_the_arm_has_given_way_to_a_collision(inline):
    arm = enabled(inline(controller={"reflex": "compliant", "collision_torque": 5}))
    arm.disturb(tau=10 * FIRST)
    assert arm.step(50).compliant
    with pytest.raises(Refused, match="guided by hand"):
        arm.stream(tau=FIRST)


@pytest.mark.parametrize("op", ["stop", "estop", "disable"])
def test_any_stop_clears_the_efforts_for_good(inline, op):
    arm = enabled(inline())
    arm.stream(tau=FIRST, timeout=100)
    arm.stream(wrench=[0, 0, 1, 0, 0, 0], timeout=100)
    arm.step(10)
    arm.request(op)
    arm.step(100)
    arm.reset()
    enabled(arm)
    assert added_torque(arm) == 0 and not arm.shared.states[0].motion.push.wrench.any()


@pytest.mark.parametrize("bad", [math.nan, math.inf, -1e300])
def test_a_wild_number_in_any_field_is_refused_and_the_stream_goes_on(inline, bad):
    arm = enabled(inline(controller=TASK_LAW))
    good = messages(arm)
    pose = good.pop("pose")
    running = arm.stream(dq=0.3 * FIRST, timeout=1)
    requests = [{name: [bad, *values[1:]]} for name, values in good.items()]
    requests += [{"pose": pose | {name: [bad, *values[1:]]}} for name, values in pose.items()]
    requests += [{"pose": pose, name: bad} for name in ("timeout", "linear_speed", "settle_time", "stops")]
    for request in requests:
        with pytest.raises(Refused):
            arm.request("stream", **request)
    state = arm.step(200)
    assert state.motion == running.motion and state.dq_ref == pytest.approx(0.3 * FIRST, abs=1e-6)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({}, "bad_request", "exactly one of q, dq, pose, twist, tau, wrench, not 0"),
        ({"dq": FIRST, "tau": FIRST}, "bad_request", "not 2"),
        ({"dq": [0, 0]}, "bad_request", "dq: has 2 entries, but the arm has 7 joints"),
        ({"dq": FIRST, "linear_speed": 1}, "bad_request", "linear_speed: goes only with pose"),
        ({"dq": FIRST, "settle_time": 1}, "bad_request", "goes only with q or pose"),
        ({"dq": FIRST, "timeout": 0}, "bad_request", "timeout: should be greater than 0"),
        ({"q": [0] * 7}, "limit", "panda_joint4: 0 rad is above its limit"),
        ({"dq": -3 * FIRST}, "limit", "panda_joint1 would move at 3 rad/s, above its limit of 2.175"),
        ({"tau": 100 * FIRST}, "limit", "panda_joint1 would add 100 N·m, above its limit of 87"),
        ({"wrench": [0, 0, 0, 0, 0, 13]}, "limit", "panda_joint7 would add 13 N·m"),
        ({"twist": [0] * 6}, "unsupported", "task-space law"),
    ],
)
def test_refusals_name_their_cause(inline, fields, code, words):
    arm = enabled(inline())
    with pytest.raises(Refused, match=words) as refusal:
        arm.stream(**fields)
    assert (refusal.value.code, arm.step(1).mode) == (code, "holding")


@pytest.mark.parametrize("field", ["dq", "tau"])
def test_nothing_is_streamed_to_a_disabled_or_faulted_arm(inline, field):
    arm = inline()
    with pytest.raises(Refused, match="disabled"):
        arm.stream(**{field: FIRST})
    enabled(arm).estop()
    with pytest.raises(Refused, match="fault"):
        arm.stream(**{field: FIRST})
