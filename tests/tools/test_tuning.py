"""`armd.tools.tune` on the bundled geared arm."""

from types import SimpleNamespace

import numpy as np
import pytest

from armd.config import load_config
from armd.core.errors import ArmdError, ConfigError, InputError
from armd.kinematics.forward import wire_poses
from armd.tools import plan_tuning, run_tuning, tune
from armd.tools.session import Interrupted, Session
from armd.tools.tuning.probes import breakaway
from support.configs import write_config
from support.inline import InlineArm
from support.rigs.geared import exercise, watched

HOME = [0, 1.6, -1.6, 0, 0, 0]
ROTORS = [0.032] * 3 + [0.002] * 3
BRIEF = 15  # seconds of identification


@pytest.fixture(scope="module")
def tuned(tmp_path_factory):
    """One tuning: its plan, its result and file, and then the arm's gains and its errors in `exercise`."""
    path, stages = tmp_path_factory.mktemp("tuned") / "tuned.yaml", []
    with InlineArm(load_config("geared6")) as arm:
        plan = plan_tuning(arm, duration=30)
        result = run_tuning(arm, plan, lambda *told: stages.append(told))
        result.save(path)
        state, controller = arm.state(), arm.describe().controller
        moves = exercise(arm)
    return SimpleNamespace(
        plan=plan, result=result, path=path, stages=stages, state=state, controller=controller, moves=moves
    )


def exercised(arm):
    arm.enable()
    return exercise(arm)


def gains(arm):
    model = arm.request("model")
    return arm.describe().controller, model.drives, model.measurements


def during(stage, action, after=1.0):
    """A `progress` that acts once, so many seconds into a stage."""
    began, done = [], []

    def progress(now, seconds):
        if now == stage and not done:
            began.append(seconds)
            if seconds >= began[0] + after:
                done.append(True)
                action()

    return progress


def ctrl_c():
    raise KeyboardInterrupt


def test_the_error_falls_on_moves_that_tuning_never_saw(tuned, inline):
    untuned = exercised(inline("geared6"))
    assert not tuned.moves.fault and tuned.moves.peak < 0.7 * untuned.peak and tuned.moves.hunting < 0.0005
    assert tuned.result.after.peak < min(0.007, tuned.result.before.peak / 2) and not tuned.result.warnings


def test_the_plants_rotors_and_delay_are_found(tuned):
    found = tuned.result.drivetrain
    assert np.abs(np.log2([own.rotor_inertia for own in found.joints.values()]) - np.log2(ROTORS)).max() < 1
    assert found.delay == pytest.approx(0.0025 + 0.0025 / 2 + 0.0003, abs=0.001)  # bus, jitter and current


def test_it_takes_about_as_long_as_planned_and_ends_holding_where_it_began(tuned):
    seconds = [seconds for _, seconds in tuned.stages]
    assert seconds == sorted(seconds) and tuned.state.time == pytest.approx(tuned.plan.seconds, rel=0.25)
    assert tuned.state.mode == "holding" and tuned.state.q == pytest.approx(HOME, abs=0.005)


def test_the_file_gives_a_new_daemon_the_same_gains(tuned, inline):
    arm = inline("geared6", identified=str(tuned.path))
    assert arm.describe().controller == tuned.controller and arm.config.warnings == []
    assert exercised(arm).peak < 0.007


def test_the_measured_thresholds_let_the_arm_move_and_notice_a_light_push(tuned, inline):
    arm = inline("geared6", identified=str(tuned.path), controller={"reflex": "stop"})
    arm.enable()
    for side in (1, -1):
        assert arm.move_joint(np.add(HOME, side * 0.4), speed=0.5).wait().outcome == "done"
    arm.disturb(tau=[3, 0, 0, 0, 0, 0])  # untuned, the threshold is 4 N·m
    assert "waist met an outside effort" in arm.step(200).fault


def test_the_file_warns_at_another_rate_and_is_refused_for_another_arm(tuned, tmp_path):
    faster = load_config(
        write_config(tmp_path, "geared6", rate=800, identified=str(tuned.path), driver={"gears": True})
    )
    assert any("tuned at 400 Hz" in warning for warning in faster.warnings)
    with pytest.raises(ConfigError, match="is for another arm"):
        load_config(write_config(tmp_path, "planar3r", identified=str(tuned.path)))


def test_a_file_cut_short_at_any_line_is_refused(tuned, tmp_path):
    lines, config = (
        tuned.path.read_text().splitlines(),
        write_config(tmp_path, "geared6", identified="cut.yaml"),
    )
    for count in range(0, len(lines), 3):
        (tmp_path / "cut.yaml").write_text("\n".join(lines[:count]))
        with pytest.raises(ConfigError, match=r"cut\.yaml"):
            load_config(config)


@pytest.mark.parametrize("stage", ["friction of wrist_yaw", "inertia of elbow", "testing the old gains"])
def test_ctrl_c_stops_the_arm_and_restores_its_model_and_law(inline, stage):
    arm = inline("geared6", controller={"law": "operational_space"})
    before = gains(arm)
    with pytest.raises(KeyboardInterrupt):
        tune(arm, during(stage, ctrl_c), duration=BRIEF)
    assert gains(arm) == before
    watched(arm, 2)
    assert np.ptp(watched(arm, 2).links, axis=0).max() < 0.001 and arm.state().mode == "holding"


@pytest.mark.parametrize("op", ["stop", "estop", "disable"])
def test_after_somebody_stops_the_arm_it_stays_still_with_its_earlier_tuning(tuned, inline, op):
    arm = inline("geared6", identified=str(tuned.path))
    before, stopped = gains(arm), []
    progress = during("inertia of wrist_roll", lambda: (arm.request(op), stopped.append(arm.state())))
    with pytest.raises(Interrupted):
        tune(arm, progress, duration=BRIEF)
    assert gains(arm) == before
    assert np.abs(watched(arm, 2).links - stopped[0].q).max() < 0.03
    assert arm.state().mode == {"stop": "holding", "estop": "fault", "disable": "disabled"}[op]


def test_the_tool_stays_clear_of_obstacles_that_it_would_otherwise_pass(inline):
    """At home the tool is at x = 0.49, y = 0 and z = 0.33."""
    walls = {
        "table": {"plane": {"point": [0, 0, 0.27], "normal": [0, 0, 1]}},
        "wall": {"plane": {"point": [0, 0.06, 0], "normal": [0, -1, 0]}},
    }
    free = inline("geared6")
    tool = wire_poses(free.config.chain, plan_tuning(free, duration=BRIEF).poses())
    assert tool[:, 1].max() > 0.1 and tool[:, 2].min() < 0.2

    arm, links = inline("geared6", obstacles=walls), []
    advance = arm.config.driver.advance
    arm.config.driver.advance = lambda: (advance(), links.append(arm.config.driver.arm.q[:6].copy()))
    result = tune(arm, duration=BRIEF)
    tool = wire_poses(arm.config.chain, np.array(links))
    assert tool[:, 1].max() < 0.06 and tool[:, 2].min() > 0.27
    assert np.abs(np.subtract(links, HOME)).max() < 0.8 + 0.02 and result.after.peak < 0.01


def test_an_arm_that_nearly_touches_an_obstacle_is_refused_before_it_moves(inline):
    arm = inline("geared6", obstacles={"table": {"plane": {"point": [0, 0, 0.325], "normal": [0, 0, 1]}}})
    with pytest.raises(ArmdError, match=r"no room|too near an obstacle"):
        tune(arm, duration=BRIEF)
    assert arm.state().mode == "disabled"


def test_a_declared_payload_is_not_taken_for_part_of_the_arm(inline, tmp_path):
    loaded = inline("geared6", payload={"mass": 0.6})
    result = tune(loaded, duration=30)
    result.save(tmp_path / "tuned.yaml")
    assert result.after.peak < result.before.peak / 2
    empty = inline("geared6", identified="tuned.yaml")
    assert exercised(empty).peak < 0.015
    assert np.abs(empty.state().tau_ext).max() < 1  # the payload weighs 2.9 N·m on the shoulder


def test_old_gains_that_oscillate_do_not_cost_the_new_ones(inline):
    """The hand holds 1 kg that the old model knows nothing of."""
    arm = inline("geared6")
    arm.disturb(payload={"mass": 1})
    result = tune(arm, duration=BRIEF)
    assert result.after.peak < 0.015 and arm.state().mode == "holding"
    assert arm.state().q == pytest.approx(HOME, abs=0.01)
    arm.events.clear()
    assert not exercise(arm).fault


@pytest.mark.parametrize(("name", "coulomb"), [("panda", 0.3), ("puma560", [26, 10, 6, 1, 0.9, 0.6])])
def test_friction_is_measured_on_a_joint_whose_drive_is_too_stiff_to_let_it_travel(inline, name, coulomb):
    arm = inline(name, driver={"coulomb": coulomb, "gears": {"stiction": 0.3, "load_friction": 0}})
    plan = plan_tuning(arm, duration=10)
    arm.enable()
    arm.step(500)
    for i in (0, -1):
        expected = 1.3 * np.broadcast_to(coulomb, len(plan.base))[i]
        assert breakaway(Session(arm), plan, i % len(plan.base))[0] == pytest.approx(expected, rel=0.2)


def test_an_arm_whose_published_model_has_an_impossible_inertia_is_tuned(inline):
    """The PUMA's first link has no mass, and a moment of inertia about one axis only."""
    result = tune(inline("puma560", driver={"gears": True}), duration=10)
    assert result.after.peak < result.before.peak


def test_a_joint_that_is_too_soft_to_follow_ends_the_tuning_with_advice(inline):
    arm = inline("geared6", driver={"gears": {"drive_loop": False}}, safety={"tracking_error": 0.1})
    with pytest.raises(ArmdError, match=r"from its reference.*give its `rotor_inertia`"):
        tune(arm, duration=20)


@pytest.mark.parametrize("name", ["stanford", "ur5e.urdf", "agilex_piper.urdf"])
def test_an_arm_whose_rotors_are_unknown_and_far_heavier_than_its_wrist_is_tuned(inline, name):
    arm = inline(name, driver={"gears": True})
    result = tune(arm, duration=10)
    assert result.before is None and result.after.peak < 0.005
    held = arm.step(1000)
    assert held.mode == "holding"
    assert arm.step(1000).q == pytest.approx(held.q, abs=0.001)


def test_a_joint_that_is_stuck_is_named_and_nothing_else_moves(inline):
    arm = inline("geared6", driver={"coulomb": [0.4, 0.4, 0.4, 0.1, 0.1, 5]})
    with pytest.raises(ArmdError, match="wrist_roll did not move"):
        tune(arm, duration=BRIEF)
    assert watched(arm, 1).links[-1] == pytest.approx(HOME, abs=0.02)


@pytest.mark.parametrize(
    ("changes", "before", "words"),
    [
        ({"safety": {"commissioning": True}}, {}, "Finish commissioning"),
        ({"controller": {"law": "gravity"}}, {}, "follows no path"),
        ({}, {"op": "estop"}, "has a fault"),
        ({}, {"op": "move_joint", "q": [1, 1.6, -1.6, 0, 0, 0]}, "the arm is moving"),
    ],
)
def test_an_arm_that_is_not_ready_is_refused(inline, changes, before, words):
    arm = inline("geared6", **changes)
    arm.enable()
    arm.step(100)
    if before:
        arm.request(**before)
    arm.step(5)
    with pytest.raises(ArmdError, match=words):
        tune(arm)


@pytest.mark.parametrize("options", [{"duration": 5}, {"speed": float("nan")}, {"span": 4}, {"seed": -1}])
def test_options_out_of_range_are_refused(inline, options):
    with pytest.raises(InputError, match=f"{next(iter(options))} must be"):
        tune(inline("geared6"), **options)


def test_a_plan_is_refused_once_the_arm_or_its_load_has_changed(inline):
    arm = inline("geared6")
    arm.enable()
    arm.step(100)
    plan = plan_tuning(arm, duration=BRIEF)
    arm.set_payload(0.2)
    with pytest.raises(ArmdError, match="payload has changed"):
        run_tuning(arm, plan)
    arm.move_joint(np.add(HOME, 0.1), goal_tolerance=1).wait()
    with pytest.raises(ArmdError, match="has moved"):
        run_tuning(arm, plan)
