"""Stop, pause, resume and the speed override: all of them stay on the path."""

import numpy as np
import pytest

from armd.client import Refused
from support.programs.command import armd
from support.streaming import assert_within_limits, enabled, trace

SHIFT = np.array([1.2, 0.6, -0.8, 0.9, 1.0, 0.7, -1.1])


def moving(arm, ticks=300):
    start = np.array(arm.state().q_ref)
    motion = arm.move_joint(start + SHIFT)
    arm.step(ticks)
    return start, motion


def off_the_line(arm, start):
    """A move from rest is a straight line in joint space."""
    moved = trace(arm, 2).q_ref - start
    return np.abs(moved - np.outer(moved @ SHIFT / (SHIFT @ SHIFT), SHIFT)).max()


def test_pause_and_resume_stay_on_the_path_and_arrive(inline):
    arm = enabled(inline())
    start, motion = moving(arm)
    arm.pause()
    paused = arm.step(400)
    assert (paused.mode, paused.motion) == ("moving", motion.motion)
    assert not any(paused.dq_ref) and arm.step(1000).q_ref == paused.q_ref
    arm.resume()
    assert motion.wait().outcome == "done"
    assert arm.state().q_ref == pytest.approx(start + SHIFT)
    assert off_the_line(arm, start) < 1e-9
    assert_within_limits(arm)


def test_stop_takes_as_long_as_the_slowest_joint_needs_and_no_longer(inline):
    arm = enabled(inline())
    start, motion = moving(arm)
    before = arm.state()
    arm.stop()
    assert motion.wait() == {"outcome": "stopped", "reason": "`stop` was requested"}
    needed = np.max(np.abs(before.dq_ref) / arm.config.robot.limit("acceleration"))
    assert arm.state().time - before.time == pytest.approx(needed, abs=0.005)
    assert off_the_line(arm, start) < 1e-9
    assert_within_limits(arm)


@pytest.mark.parametrize(("fraction", "rise"), [(0.15, 0.01), (0.5, 0.01), (0.5, 0.05)])
def test_a_stop_keeps_to_the_torque_limits_where_they_bind_first(inline, fraction, rise):
    """Early on, the torque has to swing from one limit to the other."""
    weak = {"panda_joint1": {"torque": 6, "acceleration": 100, "jerk": 100}}
    arm = enabled(inline(joints=weak, safety={"torque_rise_time": rise}))
    motion = arm.move_joint(np.add(arm.state().q_ref, [2.5, 0, 0, 0, 0, 0, 0]))
    stopped = arm.step(round(1000 * fraction * motion.duration)).tick
    arm.stop()
    assert motion.wait().outcome == "stopped"
    past = trace(arm, stopped)
    assert 5 < np.abs(past.tau[:, 0]).max() < 6
    assert np.abs(past.q - past.q_ref).max() < 1e-4
    assert arm.step(500).mode == "holding"


def test_the_speed_holds_for_later_motions(inline):
    arm = enabled(inline())
    arm.set_speed(0.25)
    began = arm.state().time
    motion = moving(arm)[1]
    assert motion.wait().outcome == "done"
    assert arm.state().time - began == pytest.approx(4 * motion.duration, abs=0.005)


def test_resume_returns_to_the_set_speed_and_a_new_speed_does_not_resume(inline):
    arm = enabled(inline())
    moving(arm)
    full = arm.state().dq_ref
    arm.pause()
    arm.set_speed(0.2)
    assert not any(arm.step(400).dq_ref)
    arm.resume()
    assert arm.step(100).dq_ref == pytest.approx(0.2 * np.array(full))


def test_a_motion_that_replaces_a_paused_one_starts_from_rest(inline):
    arm = enabled(inline())
    start, first = moving(arm)
    arm.pause()
    paused = arm.step(400)
    assert arm.move_joint(start).wait().outcome == "done"
    assert first.wait().outcome == "preempted"
    assert trace(arm, 2).q_ref[:, 0].max() == paused.q_ref[0]
    assert_within_limits(arm)


def test_a_queued_or_a_refused_motion_leaves_the_pause(inline):
    arm = enabled(inline())
    start, _ = moving(arm)
    arm.pause()
    queued = arm.move_joint(start, queue=True)
    with pytest.raises(Refused):
        arm.move_joint([9] * 7)
    assert not any(arm.step(2000).dq_ref)
    arm.resume()
    assert queued.wait().outcome == "done"


def test_a_stop_ends_a_pause_and_a_pause_at_rest_holds_nothing_back(inline):
    arm = enabled(inline())
    start, motion = moving(arm)
    arm.pause()
    arm.step(400)
    arm.stop()
    arm.resume()
    assert motion.wait().outcome == "stopped"
    arm.pause()
    assert arm.move_joint(start, queue=True).wait().outcome == "done"


@pytest.mark.parametrize("cancel", ["stop", "pause", "move", "q", "dq"])
def test_cancelling_with_lag_does_not_step_the_reference(inline, cancel):
    """The reference goes on from itself, and not from the arm, which lags by about 6 mrad at 1 rad/s."""
    arm = enabled(inline(controller={"omega": 50}))
    start = np.array(arm.state().q_ref)
    arm.disturb(tau=[-10, 0, 0, 0, 0, 0, 0])
    arm.move_joint(start + 2 * np.eye(7)[0], speed=0.46)
    state = arm.step(700)
    assert state.dq_ref[0] == pytest.approx(1, abs=0.01) and state.q_ref[0] - state.q[0] > 0.005
    if cancel == "move":
        arm.move_joint(start)
    elif cancel in ("q", "dq"):
        arm.stream(**{cancel: start if cancel == "q" else np.zeros(7)})
    else:
        arm.request(cancel)
    assert arm.step(1500).dq_ref == pytest.approx([0] * 7, abs=1e-12)
    assert_within_limits(arm)


def test_a_fault_brakes_harder_rather_than_pass_a_position_limit(inline):
    """The arm runs ahead of a reference that is already braking as hard as it may."""
    arm = enabled(inline(safety={"tracking_error": 0.01}))
    upper, goal = arm.config.robot.limit("upper")[0], arm.state().q_ref
    goal[0] = upper
    arm.move_joint(goal)
    while arm.step(1).q_ref[0] < upper - 0.15:
        pass
    arm.disturb(tau=[25, 0, 0, 0, 0, 0, 0])
    while (state := arm.step(1)).fault is None:
        pass
    arm.disturb(tau=[0] * 7)
    assert state.q[0] + state.dq[0] ** 2 / (2 * 15) > upper + 0.005
    arm.step(500)
    assert trace(arm).q_ref[:, 0].max() <= upper + 1e-6


@pytest.mark.parametrize("speed", [-0.1, 1.01, float("nan"), "fast", None])
def test_a_bad_speed_is_refused(inline, speed):
    with pytest.raises(Refused, match=r"^speed: ") as refusal:
        inline("rpp").set_speed(speed)
    assert refusal.value.code == "bad_request"


def test_the_command_line_pauses_slows_and_resumes(served):
    arm = enabled(served())
    moving(arm)
    full, endpoint = arm.state().dq_ref, ("--command", arm.daemon.command)
    armd("pause", *endpoint, check=True)
    assert not any(arm.step(400).dq_ref)
    refused = armd("speed", -1, *endpoint)
    assert refused.returncode and "speed: should be greater than or equal to 0" in refused.stderr
    armd("speed", 0.1, *endpoint, check=True)
    armd("resume", *endpoint, check=True)
    assert arm.step(100).dq_ref == pytest.approx(0.1 * np.array(full))
