"""Force along chosen axes, judged by the contact force that MuJoCo solves for, and a client's own torque."""

import numpy as np
import pytest

from armd.core.errors import Refused
from armd.kinematics import pose
from support.traces import arrive, enabled, run, trace

FORCE = {"law": "operational_space", "force_axes": ["z"]}
DOWN = [0, 0, -10, 0, 0, 0]


def _pressing(inline, friction=0.2, slope=0.0, frame="base"):
    """A Panda that has let its tool down by 1 cm, on to a wall."""
    pytest.importorskip("mujoco")
    wall = {"point": [0.307, 0, 0.57], "normal": [0, -slope, 1], "friction": friction}
    driver = {"type": "mujoco", "timestep": 5e-4, "delay": 0.001, "walls": [wall]}
    arm = enabled(inline(controller=FORCE | {"frame": frame}, driver=driver))
    arm.stream(wrench=DOWN, timeout=60)
    arm.step(800)
    return arm


@pytest.mark.parametrize(
    ("friction", "slope", "frame"), [(0, 0, "base"), (0.3, 0, "base"), (0.2, 0.01, "base"), (0.2, 0, "tool")]
)
def test_the_tool_holds_ten_newtons_against_a_wall_while_it_slides(inline, friction, slope, frame):
    arm = _pressing(inline, friction, slope, frame)
    start, forces = arm.state(), []
    goal = pose(arm.config.chain, start.q_ref)[:3, 3] + [0.06, 0.08, 0]
    way = {"position": goal, "quat_xyzw": start.pose["quat_xyzw"]}
    motion = arm.move_linear(way, linear_speed=0.1, goal_tolerance=0.1)
    for _ in range(round(motion.duration * 1000)):
        arm.servo.step(1)
        forces.append(arm.config.driver.contact_force())
    assert motion.wait().outcome == "done"
    forces, tool = np.array(forces), trace(arm, start.tick).tool
    assert tool[-1, :2] == pytest.approx(goal[:2], abs=1e-3)
    assert tool[-1, 2] == pytest.approx(0.58 + slope * 0.08, abs=1e-4)
    assert np.abs(forces[:, 2] - 10).max() < 0.5
    if not slope:
        assert forces[len(forces) // 2, :2] == pytest.approx([-6 * friction, -8 * friction], abs=0.05)


def test_a_force_that_meets_nothing_is_held_to_the_speed_that_damping_gives(inline):
    arm = enabled(inline("rpp", controller=FORCE | {"damping": 50}))
    arm.stream(wrench=DOWN, timeout=5)
    assert arm.step(600).dq == pytest.approx([0, 0, 10 / (2 * 50)], abs=1e-6)


def test_a_wrench_of_zero_leaves_the_force_axes_free_and_no_wrench_leaves_them_stiff(inline):
    arm = enabled(inline("rpp", controller=FORCE))
    arm.disturb(tau=[0, 4, 4])
    assert -run(arm, 500).error[-1, 2] == pytest.approx(4 / (2 * 50**2), rel=1e-3)
    arm.stream(wrench=[0] * 6, timeout=5)
    assert arm.step(600).dq == pytest.approx([0, 0, 4 / (2 * 40)], abs=1e-5)


def test_without_a_wrench_the_force_axes_are_watched_for_tracking(inline):
    arm = enabled(inline("rpp", controller=FORCE | {"omega": 5}))
    arm.disturb(tau=[0, 0, 4])
    assert "from its reference" in arm.step(1000).fault


@pytest.mark.parametrize("moving", [False, True])
@pytest.mark.parametrize("ending", ["timeout", "stop", "estop"])
def test_when_force_control_ends_the_tool_stays_where_the_force_took_it(inline, ending, moving):
    arm = enabled(inline("rpp", controller=FORCE))
    arm.stream(wrench=DOWN, timeout=1)
    motion = arm.move_joint([0, 0.45, 0.2], duration=3) if moving else None
    there = arm.step(1000).q[2]
    assert there > 0.3
    if ending != "timeout":
        arm.request(ending)
    seen = run(arm, 1000)
    assert np.abs(seen.q[:, 2] - there).max() < 0.015
    assert np.abs(seen.dq[-100:]).max() < 1e-6
    assert np.abs(seen.error[-1]).max() < 1e-6
    if moving and ending == "timeout":
        assert motion.wait().outcome == "stopped"
        assert "force control ended" in motion.wait().reason
    arm.reset()
    arrive(arm, [0, 0.2, 0.2])


def test_a_force_axis_does_not_turn_stiff_far_from_its_reference(inline):
    arm = enabled(inline("rpp", controller=FORCE))
    arm.stream(wrench=DOWN, timeout=5)
    arm.step(600)
    arm.set_controller(omega=40, force_axes=["z", "x"])
    for changes in ({"force_axes": ["x"]}, {"law": "computed_torque"}):
        with pytest.raises(Refused, match=r"ram is .* from its reference"):
            arm.set_controller(**changes)


def test_a_clients_torque_moves_a_weightless_arm_which_does_not_coast_on_after_it(inline):
    arm = enabled(inline("rpp", controller={"law": "gravity", "damping": 0}))
    arm.stream(tau=[0, 0, 2], timeout=0.2)
    state = arm.step(200)
    assert state.dq[2] == pytest.approx(2 / 2 * 0.2, rel=0.01)
    after = arm.step(1000)
    assert abs(after.dq[2]) < 1e-3
    assert after.q[2] - state.q[2] < 0.08  # undamped, it would go 0.25 m
