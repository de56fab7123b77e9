"""Each law against the closed forms of Khatib's chapter 6."""

import numpy as np
import pytest
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from armd.core.errors import Refused
from armd.dynamics import mass_matrix
from armd.kinematics import jacobian, pose
from support.traces import LAWS, MOVING_LAWS, TASK_LAWS, TRACKING_LAWS, arrive, enabled, run, trace

HOME = np.array([0, -0.785, 0, -2.356, 0, 1.571, 0.785])
POSES = [HOME.tolist(), [1.0, 0.6, -0.8, -1.2, 1.0, 2.2, -1.0], [-2.0, -1.2, 1.5, -2.0, -1.5, 1.0, 2.0]]
AWAY = HOME + np.array([0.6, 0.5, -0.4, 0.5, 0.5, 0.4, -0.6])


def _fit(time, error):
    """The ω and ζ of the mass and spring whose release from rest is most like this."""

    def misfit(guess):
        omega, zeta = guess
        root = omega * np.sqrt(complex(zeta**2 - 1)) + 1e-9
        free = np.exp(-zeta * omega * time) * (
            np.cosh(root * time) + zeta * omega * np.sinh(root * time) / root
        )
        return free.real - error / error[0]

    return tuple(least_squares(misfit, [7, 0.7], bounds=([1, 0.05], [40, 3])).x)


def _step(arm, offset, ticks=1500):
    """No request can make the reference jump, so this reaches into the tick's state."""
    motion = arm.shared.states[0].motion
    motion.now.q[: len(offset)] += offset
    motion.ahead.q[:] = motion.now.q
    return run(arm, ticks)


@pytest.mark.parametrize(
    ("start", "omega", "zeta"), list(zip(POSES, [10, 4, 10], [1, 0.6, 0.3], strict=True))
)
def test_a_step_in_joint_space_has_the_chosen_frequency_and_damping(inline, start, omega, zeta):
    arm = enabled(inline(home=start, controller={"omega": omega, "zeta": zeta}, driver={"delay": 0.001}))
    seen = _step(arm, [0.04, -0.03, 0.05, 0.03, -0.04, 0.05, -0.03])
    for error in seen.error.T:
        assert _fit(seen.time, error) == pytest.approx((omega, zeta), rel=0.03)


@pytest.mark.parametrize(
    ("start", "omega", "zeta"), list(zip(POSES, [10, 4, 10], [1, 0.6, 0.3], strict=True))
)
def test_a_step_in_task_space_has_them_too_whatever_the_posture_does(inline, start, omega, zeta):
    law = {"law": "operational_space", "omega": omega, "zeta": zeta, "posture_omega": 2, "max_speed": 2}
    arm = enabled(inline(home=start, controller=law, driver={"delay": 0.001}))
    chain = arm.config.chain
    offset = np.linalg.pinv(jacobian(chain, start)) @ [0.01, -0.01, 0.01, 0.02, 0.02, -0.02]
    goal, seen = pose(chain, start + offset), _step(arm, offset)
    turns = Rotation.from_matrix([pose(chain, q)[:3, :3] @ goal[:3, :3].T for q in seen.q[::5]]).as_rotvec()
    for error in [*(seen.tool[::5] - goal[:3, 3]).T, *turns.T]:
        assert _fit(seen.time[::5], error) == pytest.approx((omega, zeta), rel=0.03)


@pytest.mark.parametrize("law", TRACKING_LAWS)
def test_a_lone_geared_joint_steps_as_chosen_under_every_tracking_law(inline, law):
    link = {"name": "j", "mass": 1, "com": [0.3, 0, 0], "inertia": {"zz": 0.01}}
    model = {"dh": "modified", "links": [link, {"name": "tip", "joint": "fixed", "a": 0.5}]}
    geared = {"j": {"gear_ratio": 100, "rotor_inertia": 2e-5}}
    law = {"law": law, "omega": 8, "zeta": 0.6}
    arm = enabled(inline("planar3r", model=model, joints=geared, home=[1.0], controller=law))
    seen = _step(arm, [0.02])
    assert _fit(seen.time, seen.error[:, 0]) == pytest.approx((8, 0.6), rel=0.03)


@pytest.mark.parametrize("law", ["pd", "computed_torque", "operational_space"])
def test_a_constant_force_leaves_f_over_m_kp(inline, law):
    arm = enabled(inline("rpp", controller={"law": law, "omega": 10}))
    arm.disturb(tau=[0, 0, 3])
    assert -run(arm, 1500).error[-1, 2] == pytest.approx(3 / (2 * 10**2), rel=1e-3)


def test_pd_without_gravity_compensation_starts_from_the_weight_and_sags_by_g_over_kp(inline):
    arm = inline("rpp", controller={"law": "pd", "omega": 30, "gravity_compensation": False})
    arm.enable()
    seen = run(arm, 1000)
    assert seen.tau[0, 2] == pytest.approx(-2 * 9.81)
    assert -seen.error[-1, 2] == pytest.approx(9.81 / 30**2, rel=1e-3)


@pytest.mark.parametrize("law", TRACKING_LAWS)
def test_integral_action_leaves_nothing_of_a_constant_force(inline, law):
    arm = enabled(inline("rpp", controller={"law": law, "omega": 10, "integral": True}))
    arm.disturb(tau=[1, -2, 3])
    seen = run(arm, 8000)
    assert np.abs(seen.error).max() > 5e-3
    assert np.abs(seen.error[-1]).max() < 1e-6


def test_the_integral_does_not_wind_up_while_the_torque_is_at_its_limit(inline):
    safety = {"saturation_time": 10, "tracking_error": 1}
    arm = enabled(inline("rpp", controller={"integral": True}, limits={"torque": 30}, safety=safety))
    arm.config.driver.arm.plant.friction.coulomb[1] = 1e4  # jammed
    assert _step(arm, [0, -0.01], 2000).saturated[-1, 1]
    arm.config.driver.arm.plant.friction.coulomb[1] = 1e-9
    seen = run(arm, 1000)
    assert seen.error[:, 1].max() < 0.003
    assert np.abs(seen.error[-1]).max() < 1e-5


@pytest.mark.parametrize("law", TRACKING_LAWS)
def test_friction_and_an_unknown_load_fail_a_move_with_its_true_error_unless_integral_action_is_on(
    inline, law
):
    arm = enabled(inline(driver={"coulomb": 0.5}, controller={"law": law, "omega": 25}))
    arm.disturb(payload={"mass": 0.5, "com": [0, 0.05, 0.1]})
    ending = arm.wait(arm.request("move_joint", q=AWAY, speed=0.2, goal_tolerance=1e-3).motion)
    error = np.abs(AWAY - arm.state().q)
    assert ending.outcome == "failed"
    assert f"{error[error > 1e-3][0]:.3g} rad from its goal" in ending.reason
    arm.set_controller(integral=True)
    arrive(arm, HOME, speed=0.2, goal_tolerance=1e-3, settle_time=8)
    assert arm.state().q == pytest.approx(HOME, abs=1e-3)


def test_null_space_motion_leaves_the_tool_still(inline):
    law = {"law": "operational_space", "posture_omega": 4, "zeta": 0.7}
    arm = enabled(inline(home=POSES[1], controller=law, safety={"tracking_error": 1}))
    chain, q = arm.config.chain, np.array(POSES[1])
    goal = pose(chain, q)
    for _ in range(300):  # along the self-motion, back on to the tool's pose after each step
        q += (
            0.002
            * np.linalg.svd(jacobian(chain, q))[2][-1]
            * np.sign(np.linalg.svd(jacobian(chain, q))[2][-1, 0])
        )
        for _ in range(2):
            now = pose(chain, q)
            turn = Rotation.from_matrix(goal[:3, :3] @ now[:3, :3].T).as_rotvec()
            q += np.linalg.pinv(jacobian(chain, q)) @ np.r_[goal[:3, 3] - now[:3, 3], turn]
    seen = _step(arm, q - POSES[1], 2500)
    assert np.ptp(seen.q, axis=0).max() > 0.3
    assert np.abs(seen.error[-1]).max() < 1e-3
    assert np.linalg.norm(seen.tool - goal[:3, 3], axis=1).max() < 0.05e-3


def test_a_far_goal_is_approached_in_a_line_at_the_speed_limit(inline):
    law = {"law": "operational_space", "omega": 20, "max_speed": 0.1}
    arm = enabled(inline("rpp", controller=law, safety={"tracking_error": 1}))
    goal, seen = pose(arm.config.chain, [0.3, 0.3, 0.3])[:3, 3], _step(arm, [0.3, 0.1, 0.1], 3000)
    speed, way = np.linalg.norm(np.diff(seen.tool, axis=0), axis=1) / 1e-3, seen.tool - goal
    assert speed.max() == pytest.approx(0.1, rel=0.01)
    assert np.linalg.norm(np.cross(way, way[0] / np.linalg.norm(way[0])), axis=1).max() < 1e-4
    assert np.linalg.norm(way[-1]) < 1e-5


def test_axes_that_are_not_chosen_fall_to_the_posture(inline):
    law = {"law": "operational_space", "axes": ["x", "y"], "omega": 40, "posture_omega": 10}
    arm = enabled(inline("rpp", controller=law))
    arm.disturb(tau=[0, 3, 3])
    error = run(arm, 1500).error[-1]
    assert -error[2] == pytest.approx(3 / (2 * 10**2), rel=1e-3)
    assert -error[:2] == pytest.approx(
        np.linalg.solve(mass_matrix(arm.config.chain, arm.state().q), [0, 3, 0])[:2] / 40**2, rel=0.01
    )


PUMA_STRAIGHT = -np.arctan2(0.4318, 0.0203)  # the elbow's angle at full stretch


@pytest.mark.parametrize("law", TASK_LAWS)
@pytest.mark.parametrize(("joint", "singular"), [(4, 0.0), (2, PUMA_STRAIGHT)], ids=["wrist", "elbow"])
def test_at_and_through_a_singularity_torque_and_speed_stay_within_limits(inline, law, joint, singular):
    plant = {"mass_error": 0.1, "encoder_bits": 18, "delay": 0.001}
    arm = enabled(inline("puma560", home=[0, 0.8, -2.2, 0.3, 0.5, 0], controller={"law": law}, driver=plant))
    q, since = np.array(arm.state().q), arm.state().tick
    for angle in (singular, singular + 0.4, singular - 0.4):
        q[joint], q[0] = angle, q[0] + 0.2
        arrive(arm, q, speed=0.6, goal_tolerance=0.15)
        if angle == singular:
            assert np.linalg.svd(jacobian(arm.config.chain, q), compute_uv=False)[-1] < 1e-9
            arm.disturb(wrench=[15, 15, -15, 1, 1, 1])
            arm.step(400)
            arm.disturb(wrench=[0] * 6)
    seen = trace(arm, since)
    assert arm.state().fault is None
    assert not seen.saturated.any()
    assert np.abs(seen.dq).max() < 2


@pytest.mark.parametrize("law", TASK_LAWS)
@pytest.mark.parametrize("name", ["panda", "puma560"])
def test_toward_a_goal_out_of_reach_torque_and_speed_stay_within_limits(inline, name, law):
    plant = {"mass_error": 0.1, "encoder_bits": 18, "delay": 0.001}
    arm = enabled(inline(name, controller={"law": law}, driver=plant))
    goal, robot = arm.state().pose | {"position": [2, 0.5, 0.8]}, arm.config.robot
    arm.stream(pose=goal)
    seen = run(arm, 4000)
    assert np.linalg.norm(seen.tool[-1] - seen.tool[0]) > 0.2
    assert np.linalg.svd(jacobian(robot.chain, seen.q[-1] + seen.error[-1]), compute_uv=False)[-1] < 0.07
    assert arm.state().fault is None
    assert not seen.saturated.any()
    # Jᵀ alone foresees nothing, so it lags a reference at the speed limit and then has to catch up.
    assert np.all(
        np.abs(seen.dq) <= robot.limit("velocity") * (1.05 if law == "jacobian_transpose" else 1.005)
    )


def test_joint_impedance_gives_by_torque_over_stiffness(inline):
    stiffness = np.array([200, 300, 150, 100, 30, 20, 10])
    arm = enabled(inline(controller={"law": "joint_impedance", "joint_stiffness": stiffness.tolist()}))
    arm.disturb(tau=(tau := [10, -20, 8, 5, 2, -3, 3]))
    assert -run(arm, 2000).error[-1] == pytest.approx(tau / stiffness, rel=1e-3)
    assert arm.state().fault is None


@pytest.mark.parametrize("frame", ["base", "tool"])
def test_cartesian_impedance_gives_by_force_over_stiffness_along_its_axes(inline, frame):
    stiffness = np.array([300, 600, 1200, 20, 30, 40])
    law = {"law": "cartesian_impedance", "tool_stiffness": stiffness.tolist(), "frame": frame}
    arm = enabled(inline(home=POSES[1], controller=law))
    before = pose(arm.config.chain, POSES[1])
    arm.disturb(wrench=(wrench := [6, -9, 12, 0.4, 0.3, -0.6]))
    after = pose(arm.config.chain, arm.step(2500).q)
    moved = np.array(
        [after[:3, 3] - before[:3, 3], Rotation.from_matrix(after[:3, :3] @ before[:3, :3].T).as_rotvec()]
    )
    axes = before[:3, :3] if frame == "tool" else np.eye(3)
    assert (moved @ axes).ravel() == pytest.approx(
        (np.reshape(wrench, (2, 3)) @ axes).ravel() / stiffness, abs=5e-5
    )


@pytest.mark.parametrize("law", ["joint_impedance", "cartesian_impedance"])
def test_each_mode_of_an_impedance_has_the_chosen_damping(inline, law):
    joint, tool = np.array([60.0, 30, 4]), np.array([200.0, 300, 1, 1, 1, 5])
    springs = {"joint_stiffness": joint.tolist(), "tool_stiffness": tool.tolist()}
    arm = enabled(inline("planar3r", controller={"law": law, "zeta": 0.5, **springs}))
    chain, q = arm.config.chain, arm.state().q
    stiffness = (
        np.diag(joint) if law == "joint_impedance" else jacobian(chain, q).T * tool @ jacobian(chain, q)
    )
    squares, shapes = np.linalg.eig(np.linalg.solve(mass_matrix(chain, q), stiffness))
    squares, shapes = squares.real, shapes.real  # newer NumPy returns them as complex
    k = np.argmin(squares)
    seen = _step(arm, 0.005 * shapes[:, k])
    assert _fit(seen.time, seen.error @ shapes[:, k]) == pytest.approx((np.sqrt(squares[k]), 0.5), rel=0.03)


def test_friction_compensation_cuts_the_error_and_does_not_chatter_at_rest(inline):
    def worst(fraction):
        plant = {"velocity_noise": 1e-3}
        arm = enabled(inline("puma560", driver=plant, controller={"friction_compensation": fraction}))
        arrive(arm, [0.5, 0.4, -2.6, 0.5, 0.3, 0.5], speed=0.3)
        return np.abs(trace(arm, 0).error).max(), run(arm, 300).tau[:, 0].std()

    (plain, calm), (compensated, noise) = worst(0), worst(1)
    assert compensated < plain / 20
    assert noise < 1.2 * calm < 1


@pytest.mark.parametrize("law", MOVING_LAWS)
@pytest.mark.parametrize("name", ["panda", "ur5e.urdf", "so101.urdf", "open_manipulator_x.urdf", "planar3r"])
def test_every_law_runs_a_move_on_arms_of_three_to_seven_joints(inline, name, law):
    arm = enabled(inline(name, controller={"law": law}, driver={"delay": 0.001}))
    chain = arm.config.chain
    goal = np.clip(np.array(arm.state().q) + 0.4, chain.lower + 0.2, chain.upper - 0.2)
    arrive(arm, goal, speed=0.3, settle_time=3)
    assert arm.state().q == pytest.approx(goal, abs=0.01)


def test_after_a_task_law_has_moved_the_arm_the_joint_law_holds_the_new_pose(inline):
    arm = enabled(inline(driver={"mass_error": 0.1}))
    arm.set_controller("operational_space")
    arrive(arm, AWAY)
    before = arm.step(300)
    arm.set_controller("computed_torque")
    seen = run(arm, 500)
    assert seen.tau[0] == pytest.approx(before.tau, abs=1e-9)
    assert np.abs(seen.q - AWAY).max() < 0.005


def test_no_switch_between_any_two_laws_steps_the_torque(inline):
    arm = enabled(
        inline(driver={"mass_error": 0.02, "coulomb": 0.3}, joints={"panda_joint7": {"kp": 400, "kd": 5}})
    )
    arm.disturb(tau=[1, 1, -1, 1, 0.5, -0.5, 0.5])
    for first in LAWS:
        for second in LAWS:
            for law in (first, second):
                before = arm.state().tau
                arm.set_controller(law)
                tau = np.vstack([before, run(arm, 30).tau])
                assert tau[1, :6] == pytest.approx(tau[0, :6], abs=1e-9)  # the last drive acts between ticks
                assert np.abs(np.diff(tau, axis=0)).max() < 0.3
    assert arm.state().fault is None


def test_a_stiff_law_is_refused_while_the_arm_has_given_way_and_gravity_takes_it_as_it_stands(inline):
    arm = enabled(inline("rpp", controller={"law": "joint_impedance", "joint_stiffness": 100}))
    arm.disturb(tau=[0, 10, 0])
    arm.step(2000)
    with pytest.raises(Refused, match=r"reach is 0.(1|0999) m from its reference") as refusal:
        arm.set_controller("computed_torque")
    assert refusal.value.code == "not_ready"
    arm.set_controller("gravity")
    arm.step(1)
    arm.set_controller("computed_torque")
    assert arm.step(500).q[1] == pytest.approx(0.3, abs=0.002)


def test_a_drives_own_loop_takes_over_part_of_the_stiffness_and_adds_no_lag(inline):
    drives = {name: {"kp": 1000, "kd": 40} for name in ("reach", "ram")}
    arm = enabled(inline("rpp", joints=drives, driver={"delay": 0.002}))
    arrive(arm, [0, 0.45, 0.45], speed=0.5)
    assert np.abs(trace(arm, 10).error).max() < 2e-5
    arm.disturb(tau=[0, 0, 10])
    assert -run(arm, 500).error[-1, 2] == pytest.approx(10 / (2 * 50**2), rel=1e-3)
    arm.set_controller("joint_impedance", joint_stiffness=400)
    assert -run(arm, 1500).error[-1, 2] == pytest.approx(10 / 400, rel=1e-3)


def test_a_clients_torque_and_wrench_add_to_the_law_until_their_timeout(inline):
    arm = enabled(inline("rpp", controller={"omega": 20}))
    arm.stream(tau=[0, 0, 4], timeout=1)
    arm.stream(wrench=[0, 0, -2, 0, 0, 0], timeout=1)
    assert -run(arm, 900).error[-1, 2] == pytest.approx(6 / (2 * 20**2), rel=1e-3)
    assert np.abs(run(arm, 1000).error[-1]).max() < 1e-6
