"""`follow`, `move_joint`'s profiles, and how one motion gives way to the next."""

import math
import os
import time

import numpy as np
import pytest
from scipy.interpolate import BPoly, CubicSpline

from armd.trajectory import sample
from armd.trajectory.plan import JointState
from armd.trajectory.point_to_point import move_to
from armd.trajectory.timed_points import TimedPoints
from armd.trajectory.timed_trajectory import through
from support.motions import assert_smooth, points, ready, reference, refusal

GOAL = np.array([0.5, -0.3, 0.2, -2.0, 0.3, 2.0, 1.0])
ONE = np.array([1.0, 0, 0])


def wave(t, order=0):
    """A motion from rest that never stays still: a column, to add to a start."""
    t = np.asarray(t, dtype=float)[:, None]
    return [0.3 * (1 - np.cos(2 * t)), 0.6 * np.sin(2 * t), 1.2 * np.cos(2 * t)][order]


def played(arm, request, **options):
    """The reference during a `follow`, with its times counted from the start."""
    now = arm.state()
    motion = arm.follow(request, start_at=now.time + 0.01, **options)
    assert motion.wait().outcome == "done"
    times, *columns = reference(arm, now.tick + 10)
    return motion, times - now.time - 0.01, *columns


@pytest.mark.parametrize(
    ("profile", "duration"),
    [("cubic", 0.775), ("quintic", 0.9375), ("parabolic", 0.7), ("jerk_limited", 0.72)],
)
def test_each_profile_takes_its_textbook_time(inline, profile, duration):
    arm = inline("planar3r")  # 2 rad/s, 10 rad/s², 500 rad/s³
    goal = ready(arm) - [0, 1, 0.5]
    motion = arm.move_joint(goal, profile=profile)
    assert motion.duration == pytest.approx(duration, abs=5e-4)
    assert motion.wait().outcome == "done"
    assert arm.state().q_ref == pytest.approx(goal)
    assert arm.move_joint(goal + 0.5, duration=2, profile=profile).duration == pytest.approx(2)
    arm.step(700)
    assert arm.move_joint(goal, duration=1.5, profile=profile).duration == pytest.approx(1.5)
    arm.step(1600)
    assert arm.state().q_ref == pytest.approx(goal)
    assert_smooth(arm)


@pytest.mark.parametrize("given", [1, 2, 3])
def test_what_the_points_hold_chooses_a_spline_a_cubic_or_a_quintic(inline, given):
    arm = inline("planar3r")
    start, times = ready(arm), np.array([0, 1, 1.8, 3])
    table = np.random.default_rng(0).uniform(-0.3, 0.3, (4, 3, 3))
    table[0], table[-1, 1:] = 0, 0
    table[:, 0] += start
    _, t, q, _, _ = played(arm, points(times[1:], *table[1:, :given].swapaxes(0, 1)))
    spline = CubicSpline(times, table[:, 0], bc_type="clamped")
    judge = spline if given == 1 else BPoly.from_derivatives(times, table[:, :given])
    assert q == pytest.approx(judge(t.clip(0, 3)), abs=1e-9)


@pytest.mark.parametrize("how", ["spline", "heuristic", "cubic", "quintic", "parabolic", "parabolic_exact"])
def test_every_interpolation_ends_on_time_and_only_blends_cut_corners(inline, how):
    arm = inline("planar3r")
    vias = ready(arm) + np.array([[0.4, 0.1, 0], [0.6, -0.3, 0.2], [0.1, -0.4, 0.5]])
    motion, _, q, _, _ = played(arm, points([1, 2, 3], vias), interpolation=how)
    assert motion.duration == pytest.approx(3)
    assert (np.abs(q[[1000, 2000]] - vias[:2]).max() < 1e-9) == (how != "parabolic")
    assert q[-1] == pytest.approx(vias[-1])
    assert_smooth(arm)


def test_names_in_another_order_give_the_same_motion_and_wrong_ones_are_refused(inline):
    arm = inline("planar3r")
    goal = ready(arm) + np.array([0.1, 0.2, 0.3])
    point = [
        {"time_from_start": {"sec": 1, "nanosec": 500_000_000}, "positions": goal[[2, 0, 1]], "effort": []}
    ]
    for names, words in [
        (["wrist", "shoulder", "knee"], "'knee' is no joint"),
        (["wrist", "shoulder", "wrist"], "'wrist' is named twice"),
        (["wrist", "shoulder"], "'elbow' is missing"),
    ]:
        assert words in refusal("bad_request", arm.follow, point, names)
    motion = arm.follow(point, ["wrist", "shoulder", "elbow"])
    assert (motion.duration, motion.wait().outcome) == (1.5, "done")
    assert arm.state().q_ref == pytest.approx(goal)


def test_a_first_point_at_time_zero_must_be_where_the_arm_is(inline):
    arm = inline("planar3r")
    start = ready(arm)
    message = refusal("limit", arm.follow, points([0, 2], [start + 0.5 * ONE, start]))
    assert "points[0]: at time 0 shoulder is to be at 1 rad" in message
    assert arm.follow(points([0], [start])).wait().outcome == "done"
    assert arm.follow(points([0, 1], [start + 0.003, start + 0.2])).wait().outcome == "done"
    assert_smooth(arm)


def test_identical_points_merge_and_others_at_one_time_are_refused_by_index(inline):
    arm = inline("planar3r")
    q = ready(arm) + np.array([[0.1], [0.2], [0.2], [0.3]])
    assert "points[2]" in refusal("bad_request", arm.follow, points([1, 2, 2, 3], q[[0, 1, 3, 3]]))
    assert "points[3]" in refusal("bad_request", arm.follow, points([1, 2, 2, 1.5], q))
    assert arm.follow(points([1, 2, 2, 3], q)).wait().outcome == "done"


def test_limits_are_checked_between_the_points(inline):
    arm = inline("planar3r", limits={"velocity": 1.2})
    start = ready(arm)
    message = refusal("limit", arm.follow, points([1], [start + ONE], [[0, 0, 0]]))
    assert "0.5 s into the motion its velocity would be 1.5 rad/s, above its limit of 1.2" in message
    assert "1.5 rad/s" in refusal("limit", arm.follow, points([1], [start + ONE]))
    near = [[3.09, 0.8, -0.6]] * 2
    assert "above its limit of 3.1" in refusal(
        "limit", arm.follow, points([6, 8], near, [0.3 * ONE, 0 * ONE])
    )


def test_timing_that_needs_too_much_torque_is_refused_but_a_generated_move_is_slowed(inline):
    arm = inline("rpp", joints={"ram": {"torque": 22}})  # 19.6 N hold its 2 kg
    goal = ready(arm) + np.array([0, 0, 0.2])
    assert "ram" in (message := refusal("limit", arm.follow, points([0.6], [goal])))
    assert "torque would be 26.287 N" in message  # 2 (9.81 + 6 × 0.2 / 0.36)
    assert arm.move_joint(goal).wait().outcome == "done"
    assert 20.5 < np.abs(arm.history().tau)[:, 2].max() < 21


@pytest.mark.parametrize("velocities", [False, True])
def test_a_path_that_ends_moving_gets_a_braking_tail(inline, velocities):
    arm = inline("planar3r")
    start, times = ready(arm), np.arange(1, 41) * 0.02
    motion, t, q, dq, _ = played(
        arm, points(times, start + wave(times), wave(times, 1) + 0 * ONE if velocities else None)
    )
    assert q[t < 0.8] == pytest.approx(start + wave(t[t < 0.8]), abs=1e-5)
    assert motion.duration == pytest.approx(0.8 + 0.6 / 10 + 10 / 500, abs=2e-3)
    assert not dq[-1].any()
    assert_smooth(arm)


def test_a_tail_that_would_pass_a_limit_is_refused(inline):
    arm = inline("planar3r")
    ready(arm)
    assert "cannot brake" in refusal("limit", arm.follow, points([4], [[3.09, 0.8, -0.6]], [ONE]))


@pytest.mark.parametrize("given", [1, 2, 3])
@pytest.mark.parametrize("first", [0, 1])
def test_a_point_a_millisecond_rounded_to_five_decimals_plays_smoothly(inline, given, first):
    arm = inline("planar3r")
    start, times = ready(arm), np.arange(first, 3142) / 1000
    columns = [start + wave(times), wave(times, 1) + 0 * start, wave(times, 2) + 0 * start]
    motion, t, q, _, ddq = played(arm, points(times, *np.round(columns[:given], 5)))
    assert motion.duration == pytest.approx(3.141, abs=0.02)
    inside = (t > 0) & (t < 3.14)
    assert q[inside] == pytest.approx(start + wave(t[inside]), abs=1e-5)
    assert np.abs(ddq[inside] - wave(t[inside], 2)).max() < 0.3
    refusal("limit", arm.follow, points(times, *np.round(columns[:given], 5)), smoothing=0)


@pytest.mark.parametrize("name", ["panda", "planar3r"])
@pytest.mark.parametrize("field", ["q_ref", "q"])
def test_a_recording_of_a_move_at_the_limits_plays_back(inline, name, field):
    arm = inline(name)
    start = ready(arm)
    arm.move_joint(start + 0.7).wait()
    arm.step(20)
    recorded = np.round(arm.history(2)[field], 5)
    arm.move_joint(start).wait()
    _, _, q, _, _ = played(arm, points(np.arange(len(recorded)) / 1000, recorded))
    assert np.abs(q[: len(recorded)] - recorded).max() < 0.002
    assert q[-1] == pytest.approx(recorded[-1], abs=1e-9)
    assert_smooth(arm, slack=1.01)


def test_dense_points_may_start_a_little_off_but_a_glitch_in_them_is_refused(inline):
    arm = inline("planar3r")
    times = np.arange(3142) / 1000
    q = np.round(ready(arm) + 0.004 + wave(times), 5)
    glitch = q.copy()
    glitch[1500, 1] += 0.05
    assert "elbow: 1.5" in refusal("limit", arm.follow, points(times, glitch)).replace("1.499", "1.5")
    _, _, played_q, _, _ = played(arm, points(times, q))
    assert played_q[500:3142] == pytest.approx(q[500:], abs=2e-5)
    assert_smooth(arm)


def test_a_long_recording_plays_whole(inline):
    arm = inline("planar3r")
    count = 100_000 if os.environ.get("ARMD_THOROUGH") else 12_000
    start, times = ready(arm), np.arange(1, count + 1) / 1000
    path = np.round(
        start + 0.5 * (1 - np.cos(times * 20 * math.pi / 100 * (100_000 / count)))[:, None] / 20, 5
    )
    motion = arm.follow(points(times, path), start_at=arm.state().time + 0.001)
    assert motion.duration == pytest.approx(count / 1000)
    for done in range(0, count, 4000):
        assert arm.step(4000 + (done == 0)).q == pytest.approx(path[done + 3999], abs=2e-5)
    assert motion.wait().outcome == "done"


@pytest.mark.parametrize(("spacing", "given"), [(0.001, 1), (0.02, 1), (0.02, 2), (0.02, 3), (0.1, 1)])
@pytest.mark.parametrize(("delay", "stamped"), [(0, False), (6, False), (40, True)])
def test_overlapping_chunks_run_without_stopping(inline, spacing, given, delay, stamped):
    """Each chunk disagrees a little with the last, and arrives `delay` ticks after its time 0."""
    arm = inline("planar3r")
    start, zero, random = ready(arm), arm.state().time, np.random.default_rng(0)
    times, motions = np.arange(0, 0.6001, spacing), []
    for chunk in range(5):
        t = chunk * 0.3 + times
        q = np.round(start + wave(t) + (chunk > 0) * random.uniform(-0.003, 0.003, 3), 5)
        columns = [q, wave(t, 1) + 0 * start, wave(t, 2) + 0 * start][:given]
        motions.append(arm.follow(points(times, *columns), start_at=zero + t[0] if stamped else None))
        arm.step(300 + delay * (chunk == 0))
    assert [motion.wait().outcome for motion in motions] == ["preempted"] * 4 + ["done"]
    t, q, dq, ddq = reference(arm)
    during = (t > zero + 0.1) & (t < zero + 1.5)
    assert q[during] == pytest.approx(start + wave(t[during] - zero), abs=0.008)
    assert dq[during].min() > 0.05
    assert np.abs(np.diff(ddq[during], axis=0)).max() < (3 if given > 1 else 1)
    assert_smooth(arm)


@pytest.mark.parametrize("given", [1, 2])
def test_a_replacement_is_continuous_in_acceleration(inline, given):
    arm = inline("planar3r")
    start = ready(arm)
    first = arm.move_joint(start + 1, speed=0.5)
    tick = arm.step(150).tick
    second = arm.follow(points([1.5], *[[start], [0 * start]][:given]))
    assert second.duration == pytest.approx(1.5)
    assert (first.wait().outcome, second.wait().outcome) == ("preempted", "done")
    ddq = reference(arm, tick - 5)[3][:20]
    assert ddq[0] == pytest.approx([2.5] * 3)
    assert np.abs(np.diff(ddq, axis=0)).max() < 0.1


@pytest.mark.parametrize("first_time", [0, 0.5])
def test_an_endless_joint_does_not_spin_round_but_a_limited_one_is_never_wrapped(inline, first_time):
    start = [-math.pi, 0.4, 0.1, 1.2, 0.1, 0.5, 0.1]
    arm = inline("kinova_gen3.urdf", driver={"start": start})
    ready(arm)
    path = np.array([start] * 3)
    path[:, 0] = math.pi, math.pi - 0.2, 0.1 - math.pi
    assert arm.follow(points(first_time + np.arange(3), path)).wait().outcome == "done"
    assert np.abs(reference(arm)[1][:, 0] + math.pi).max() < 0.25
    assert arm.state().q_ref[0] == pytest.approx(0.1 - math.pi)
    path[2, 1] += math.tau
    assert "joint_2" in refusal("limit", arm.follow, points([20], path[2:]))


def test_start_at_is_kept_to_the_tick_and_a_late_trajectory_is_never_compressed(inline):
    arm = inline("planar3r")
    start = ready(arm)
    now, move = arm.step(2000).time, points([0, 1], [start, start + 0.001])
    assert "passed 0.99 s ago" in refusal("late", arm.follow, move, start_at=now - 0.99)
    assert "`state`" in refusal("bad_request", arm.follow, move, start_at=time.time())
    motion = arm.follow(points([1], [start + 0.5]), start_at=now + 0.25)
    assert arm.step(250).q_ref == pytest.approx(start, abs=1e-12)
    assert arm.step(500).q_ref == pytest.approx(start + 0.25)
    refusal("late", arm.follow, points([1], [start + 0.25]), start_at=now + 0.7)
    refusal("late", arm.move_joint, start, start_at=now + 0.7)
    assert "0.1 s before" in refusal("late", arm.move_joint, start, queue=True, start_at=now + 1.15)
    assert motion.wait().outcome == "done"


@pytest.mark.parametrize(("after", "outcome"), [(0.5, "preempted"), (1.5, "done")])
def test_a_running_motion_goes_on_until_its_replacement_starts(inline, after, outcome):
    arm = inline("planar3r")
    start, now = ready(arm), arm.state().time
    first = arm.follow(points([1], [start + 0.4]), start_at=now)
    arm.step(100)
    second = arm.follow(points([1], [start]), start_at=now + after)
    assert arm.step(400).q_ref == pytest.approx(start + 0.2)
    assert (first.wait().outcome, second.wait().outcome) == (outcome, "done")
    assert arm.state().time == pytest.approx(now + after + 1, abs=0.0011)
    assert_smooth(arm)


def test_two_daemons_start_together(served):
    loose = {"stall": 5, "tracking_error": 2, "gateway_timeout": 30}
    arms = [served("rpp", lockstep=False, rate=200, controller={"omega": 10}, safety=loose) for _ in range(2)]
    for arm in arms:
        arm.enable()
    due = arms[0].describe().clock + 3
    for motion in [arm.follow(points([0.5], [[0.1, 0.2, 0.2]]), start_at=due) for arm in arms]:
        assert motion.wait().outcome == "done"
    for arm in arms:
        # A state is never newer than the clock read after it, so the least difference is the truest.
        origin = min(-arm.state().time + time.monotonic() for _ in range(200))
        times, q, _, _ = reference(arm)
        assert origin + np.interp(0.05, q[:, 0], times) == pytest.approx(due + 0.25, abs=0.02)


def test_an_arm_that_strays_from_the_path_or_misses_the_goal_fails_by_default(inline):
    arm = inline("planar3r", controller={"omega": 10})
    start = ready(arm)
    arm.disturb(tau=[0, 0, 0.07])
    ending = arm.follow(points([2], [start + 0.2])).wait()
    assert ending.outcome == "failed"
    assert "strayed" in ending.reason and "0.1 is allowed" in ending.reason
    ending = arm.follow(points([2], [start]), path_tolerance=0).wait()
    assert "from its goal; 0.01 is allowed" in ending.reason
    assert arm.follow(points([1], [start]), path_tolerance=0.19, goal_tolerance=0.19).wait().outcome == "done"


def test_queued_motions_run_in_turn_and_a_replacement_ends_them_all(inline):
    arm = inline()
    start = ready(arm)
    motions = [arm.move_joint(GOAL), arm.follow(points([1.5], [start]), queue=True)]
    motions.append(arm.follow_path([start + 0.1, GOAL], queue=True))
    assert [motion.wait().outcome for motion in motions] == ["done"] * 3
    assert arm.state().time == pytest.approx(sum(motion.duration for motion in motions), abs=0.02)
    motions = [arm.move_joint(start), arm.move_joint(GOAL, queue=True)]
    arm.step(200)
    motions.append(arm.follow_path([start + 0.2]))
    assert [motion.wait().outcome for motion in motions] == ["preempted", "preempted", "done"]
    assert_smooth(arm)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("moving", [False, True])
def test_extreme_numbers_get_a_proper_answer_and_leave_the_running_motion_alone(inline, moving):
    arm = inline("kinova_gen3.urdf")
    start, here = ready(arm), arm.state().pose
    there = {**here, "position": np.add(here["position"], 0.02)}
    shifted = start + 0.1

    def requests(x):
        far = [x, *start[1:]]
        yield "move_joint", {"q": far}
        yield "follow_path", {"waypoints": [far, shifted, far]}
        yield "move_circular", {"via": [x, 0, 0], "pose": there}
        for profile in ("jerk_limited", "cubic", "parabolic"):
            yield from (
                ("move_joint", {"q": shifted, "profile": profile, key: x}) for key in ("speed", "duration")
            )
        for how in (None, "heuristic", "parabolic", "parabolic_exact"):
            yield "follow", {"points": points([x], [shifted]), "interpolation": how}
            yield "follow", {"points": points(np.arange(1, 9) / 100, [start, far] * 4), "interpolation": how}
            yield "follow", {"points": points([x / 4, x / 2, x], [start] * 3), "interpolation": how}
        yield "follow", {"points": points([1], [shifted], [[x] * 7])}
        yield "follow", {"points": points([1], [shifted], [[0] * 7], [[x] * 7])}
        for key in (
            "start_at",
            "smoothing",
            "join_tolerance",
            "path_tolerance",
            "goal_tolerance",
            "settle_time",
        ):
            yield "follow", {"points": points([1], [shifted]), key: x}
        yield from (("follow_path", {"waypoints": [shifted], key: x}) for key in ("speed", "torque_share"))
        for op in ("move_pose", "move_linear"):
            yield op, {"pose": {**here, "position": [x, 0, 0.5]}}
            yield op, {"pose": {**here, "quat_xyzw": [x, 0, 0, x]}}
            yield from ((op, {"pose": there, key: x}) for key in ("speed", "linear_speed", "angular_speed"))
        yield "move_linear", {"pose": there, "blend": x}

    for x in (math.nan, math.inf, 1e308, -1e308, 1e-300, 5e-324):
        for op, fields in requests(x):
            running = arm.move_joint(start + 0.3 * moving, speed=0.3)
            before = arm.step(30)
            reply = arm._exchange({"op": op, **fields}, False)
            if reply.ok:
                assert math.isfinite(x) and 0 <= reply.duration <= 3600, (op, fields)
                assert arm.step(30).mode != "fault"
            else:
                assert reply.error["code"] != "unsupported" and arm.state() == before, (op, fields)
                assert arm.step(1).motion == (running.motion if moving else None)
            arm.move_joint(start).wait()


def test_a_motion_of_over_an_hour_is_too_large(inline):
    arm = inline("planar3r")
    start = ready(arm)
    assert "3600 s" in refusal("too_large", arm.follow, points([3601], [start]))
    assert "10000" in refusal("too_large", arm.follow_path, [start] * 10_001)
    assert arm.follow(points([3600], [start + 1])).duration == 3600


def test_random_recordings_cut_anywhere_join_the_motion_that_made_them(inline):
    robot, random = inline().config.robot, np.random.default_rng(4)
    for _ in range(20):
        rest = JointState.at_rest(GOAL + random.uniform(-0.5, 0.5, 7))
        original = move_to(robot, rest, GOAL + random.uniform(-0.5, 0.5, 7), random.uniform(0.3, 0.9))
        begin, end = original.duration * random.uniform([0.05, 0.6], [0.4, 1.1])
        times = np.arange(0, end - begin, random.choice([0.001, 0.002, 0.004, 0.01]))
        q = sample(original, begin + times).q
        plan = through(robot, original.at(begin), TimedPoints(times, q.round(5)))
        assert sample(plan, times).q == pytest.approx(q, abs=0.003)
