"""Estimated speed and outside torque, the collision reflex, and a change of payload."""

import numpy as np
import pytest

from armd.core.errors import Refused
from armd.dynamics import gravity
from armd.kinematics import Body, jacobian
from support.traces import arrive, enabled, run, trace

HOME = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])
AWAY = HOME + np.array([1.5, 0.9, -0.8, 0.8, 1.2, 0.9, -1.2])
WRENCH = np.array([10, -15, 20, 1, -0.5, 0.8])


def test_speed_is_estimated_from_encoders_alone_without_lag(inline):
    arm = enabled(inline(driver={"encoder_bits": 16, "reports_velocity": False}))
    assert arm.describe().controller["velocity"] == "estimated"
    arm.move_joint(AWAY)
    true, estimated = [], []
    for _ in range(250):
        estimated.append(arm.step(3).dq)
        true.append(arm.config.driver.dq[:7].copy())
    assert np.abs(true).max() > 2
    plain = 2 * np.pi / 2**16 / 1e-3
    assert np.abs(np.subtract(estimated, true)).max() < plain / 3
    assert np.abs(trace(arm, 0).error).max() < 3e-4


@pytest.mark.parametrize("driver", [{}, {"delay": 0.004}, {"delay": 0.002, "reports_velocity": False}])
def test_a_fast_move_shows_no_outside_torque_and_a_push_shows_as_itself(inline, driver):
    joints = {"panda_joint2": {"viscous": 2, "kp": 100, "kd": 2}, "panda_joint6": {"viscous": 0.5}}
    arm = enabled(inline(driver=driver, joints=joints))
    arrive(arm, AWAY)
    assert np.abs(trace(arm, 0).tau_ext).max() < 0.3
    arm.disturb(wrench=WRENCH)
    state = arm.step(400)
    assert state.tau_ext == pytest.approx(jacobian(arm.config.chain, state.q).T @ WRENCH, abs=1e-3)
    assert state.wrench_ext == pytest.approx(WRENCH, abs=0.01)
    assert arm.history(state.tick).wrench_ext == [state.wrench_ext]


def test_the_estimate_rises_as_its_two_poles_say(inline):
    arm = enabled(inline("rpp", controller={"observer_bandwidth": 40}))
    arm.disturb(tau=[0, 5, 0])
    seen = run(arm, 200)
    x = 40 * (seen.time + 0.0015)
    assert seen.tau_ext[:, 1] == pytest.approx(5 * (1 - np.exp(-x) * (1 + x)), abs=0.02)


def test_missed_periods_are_not_taken_for_a_push(inline):
    arm = enabled(inline(driver={"delay": 0.001}, safety={"late_share": 0.99}))
    arm.move_joint(AWAY, speed=0.5)
    for periods in [1, 1, 3, 1, 1, 1, 10, 1, 1, 2] * 50:
        arm.servo.cycle(periods, 0)
    assert arm.state().mode == "moving"
    assert np.abs(trace(arm, 0).tau_ext).max() < 0.5


def test_a_collision_latches_a_fault_that_names_the_joint(inline):
    arm = enabled(inline(controller={"collision_torque": [9, 9, 9, 4, 9, 9, 9]}))
    motion = arm.move_joint(AWAY, speed=0.3)
    arm.step(500)
    arm.disturb(tau=[0, 0, 0, 8, 0, 0, 0])
    state = arm.step(20)
    assert state.mode == "fault"
    assert "panda_joint4 met an outside effort" in state.fault
    assert motion.wait().outcome == "failed"
    assert np.abs(arm.step(500).dq).max() < 1e-3
    arm.disturb(tau=[0] * 7)
    arm.step(200)
    arm.reset()
    arrive(arm, HOME)


@pytest.mark.parametrize("ending", ["reset", "set_controller"])
def test_the_compliant_reflex_gives_way_until_it_is_ended(inline, ending):
    arm = enabled(inline("rpp", controller={"reflex": "compliant", "collision_torque": 5}))
    motion = arm.move_joint([0, 0.45, 0.2], speed=0.1)
    met = arm.step(1000).q[1]
    arm.disturb(tau=[0, -10, 0])
    state = arm.step(1000)
    assert (state.mode, state.compliant, state.fault) == ("holding", True, None)
    assert state.dq[1] == pytest.approx(-10 / (5 * 20), rel=0.02)
    assert state.q[1] < met - 0.08
    assert "reach met an outside effort" in motion.wait().reason
    assert [event["event"] for event in arm.events].count("collision") == 1
    with pytest.raises(Refused, match="guided by hand"):
        arm.move_joint([0, 0.2, 0.2])
    arm.disturb(tau=[0, 0, 0])
    left = arm.step(1000).q
    arm.request(ending)
    state = arm.step(300)
    assert not state.compliant
    assert state.q == pytest.approx(left, abs=1e-6)
    arrive(arm, [0, 0.3, 0.3])


def test_stuck_friction_is_not_taken_for_a_collision(inline):
    arm = enabled(inline("puma560", controller={"collision_torque": [8, 8, 4, 1, 1, 1], "integral": True}))
    for goal in ([0.6, 0.3, -2.5, 0.6, 0.2, 0.7], [0, 0.8, -3, 0, 0.8, 0]):
        arrive(arm, goal)
        assert arm.step(300).fault is None


@pytest.mark.parametrize("integral", [False, True])
def test_set_payload_takes_the_sag_away_without_a_torque_step(inline, integral):
    arm = enabled(inline(controller={"integral": integral}, payload={"mass": 0.4, "com": [0.1, 0, 0]}))
    arm.disturb(payload={"mass": 0.4, "com": [-0.1, 0, 0]})
    before = arm.step(1500)
    assert before.wrench_ext[2] == pytest.approx(-0.4 * 9.81, abs=0.01)
    arm.set_payload(0.8, [0, 0, 0], {"yy": 0.008, "zz": 0.008})
    seen = run(arm, 600)
    assert seen.tau[0] == pytest.approx(before.tau, abs=1e-9)
    assert np.abs(seen.error[0 if integral else -1 :]).max() < 1e-6
    arrive(arm, AWAY)
    assert np.abs(trace(arm, before.tick + 600).tau_ext).max() < 0.3


def test_the_planner_uses_the_new_payload(inline):
    arm = enabled(inline("rpp", limits={"torque": 60}))
    light = arm.move_joint([0, 0.2, 0.45])
    with pytest.raises(Refused, match="old payload"):
        arm.set_payload(3.5)
    light.wait()
    arm.set_payload(3.5)
    arm.disturb(payload={"mass": 3.5})
    since = arm.step(500).tick
    heavy = arm.move_joint([0, 0.2, 0.2])
    assert heavy.duration > 1.3 * light.duration
    assert heavy.wait().outcome == "done"
    assert not trace(arm, since).saturated.any()
    assert arm.step(300).tau == pytest.approx(
        gravity(arm.config.chain.with_payload(Body(3.5)), arm.state().q), abs=0.01
    )


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"mass": 9}, "limit", "ram would need 108 N to hold this payload here"),
        ({"mass": -1}, "bad_request", "mass"),
        ({"com": [0, 0, 0]}, "bad_request", "mass: is required"),
        ({"mass": 1, "com": [1e200, 0, 0]}, "bad_request", "com"),
        ({"mass": 1, "inertia": {"xx": 1}}, "bad_request", "triangle inequality"),
    ],
)
def test_a_payload_that_cannot_be_is_refused(inline, fields, code, words):
    arm = enabled(inline("rpp"))
    with pytest.raises(Refused, match=words) as refusal:
        arm.request("set_payload", **fields)
    assert refusal.value.code == code
    assert arm.step(100).tau[2] == pytest.approx(-2 * 9.81)
