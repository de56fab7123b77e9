"""Whatever the law was doing, its torque must not fight the brake, and the arm must end up still."""

import numpy as np
import pytest

from support.traces import LAWS, enabled, run, trace

AWAY = np.array([1.5, 0.1, -0.8, -1.5, 1.2, 2.5, -0.4])
WEIGHT = -2 * 9.81  # on the RPP arm's ram
SOFT = {"law": "joint_impedance", "joint_stiffness": 100}


def _end(arm, how):
    if how == "overheat":
        arm.shared.ports[0].inputs.feedback.temperature[0] = 200
    else:
        arm.request(how)


def _jammed(arm):
    """Holds every joint where it is, as a wall or a person might."""
    arm.config.driver.arm.plant.friction.coulomb[:3] = 1e4
    return arm


@pytest.mark.parametrize("how", ["estop", "overheat"])
@pytest.mark.parametrize("law", LAWS)
def test_a_fault_stops_a_fast_arm_within_its_braking_distance_under_every_law(inline, law, how):
    plant = {"delay": 0.001, "mass_error": 0.05, "coulomb": 0.3}
    arm = enabled(inline(controller={"law": law, "integral": True}, driver=plant))
    if law != "gravity":
        arm.move_joint(AWAY)
    arm.stream(tau=[4, 0, 2, 0, 0, 0, 0], timeout=5)
    before = arm.step(400)
    speed = np.abs(before.dq)
    assert before.fault is None and speed.max() > 0.5
    _end(arm, how)
    seen = run(arm, 800)
    assert np.all(np.abs(seen.dq) < speed + 0.03)
    assert np.all(np.abs(seen.q - before.q) < speed**2 / (2 * arm.config.robot.limit("acceleration")) + 0.003)
    assert np.abs(seen.dq[-200:]).max() < 1e-3
    assert arm.state().mode == "fault"


@pytest.mark.parametrize("how", ["estop", "overheat"])
@pytest.mark.parametrize(
    "law", [SOFT, {"omega": 20}, {"omega": 15, "integral": True}, {"law": "operational_space", "omega": 20}]
)
def test_a_fault_takes_the_pressure_off_whatever_holds_the_arm_back(inline, law, how):
    arm = _jammed(enabled(inline("rpp", controller=law)))
    arm.move_joint([0, 0.2, 0.23], settle_time=10)
    arm.stream(tau=[0, 0, 10], timeout=5)
    assert arm.step(400).tau[2] > WEIGHT + 12
    _end(arm, how)
    assert run(arm, 100).tau[7:, 2] == pytest.approx(WEIGHT, abs=0.01)  # the guard allows 10 N a tick


def test_estop_drops_a_clients_torque_at_once_and_keeps_a_reference_that_is_followed(inline):
    arm = enabled(inline("rpp"))
    arm.stream(tau=[0, 0, 5], timeout=5)
    arm.disturb(tau=[0, 0, -5.5])
    before = arm.step(500)
    arm.estop()
    after = arm.step(1)
    assert after.tau[2] == pytest.approx(before.tau[2] - 5, abs=1e-3)
    assert after.q_ref == before.q_ref != before.q


def test_a_sagging_arm_does_not_sink_further_with_each_estop(inline):
    arm = enabled(inline("rpp"))
    arm.disturb(tau=[0, 0, 20])
    for _ in range(6):
        arm.step(300)
        arm.estop()
    assert arm.state().q[2] == pytest.approx(0.2 + 2 * 20 / (2 * 50**2), abs=1e-5)


@pytest.mark.parametrize("law", [SOFT, {"omega": 7}])
def test_a_shutdown_drops_a_soft_laws_spring_and_does_not_snatch_the_arm_back(inline, law):
    arm = enabled(inline("rpp", controller=law))
    arm.disturb(tau=[0, 0, 4])
    before = arm.step(2000)
    assert before.q[2] == pytest.approx(0.24, abs=0.001)
    _jammed(arm).shared.ports[0].inputs.signals.shutdown = True
    for _ in range(3):  # `step` is refused by now
        arm.servo.cycle(1, 0)
    seen = trace(arm, before.tick)
    assert seen.tau[:, 2] == pytest.approx(WEIGHT, abs=0.1)
    assert seen.error == pytest.approx(0, abs=1e-6)


def test_the_compliant_reflex_takes_the_pressure_off_at_once(inline):
    arm = _jammed(enabled(inline("rpp", controller={"reflex": "compliant", "collision_torque": 20})))
    arm.move_joint([0, 0.2, 0.4], speed=0.05)
    while not arm.step(1).compliant:
        assert arm.state().mode == "moving"
    assert run(arm, 100).tau[3:, 2] == pytest.approx(WEIGHT, abs=0.01)


@pytest.mark.parametrize("cause", ["switch", "stop"])
def test_a_weightless_arm_does_not_coast_on_after_a_move_or_a_stop(inline, cause):
    arm = enabled(inline("rpp", controller={"law": "gravity" if cause == "stop" else "computed_torque"}))
    if cause == "stop":
        arm.config.driver.dq[0] = 1.0
    else:
        arm.move_joint([3, 0.2, 0.2], speed=0.5)
        assert arm.step(900).dq[0] == pytest.approx(1, rel=0.01)
    start = arm.step(1).q[0]
    arm.stop() if cause == "stop" else arm.set_controller("gravity")
    state = arm.step(1000)
    assert abs(state.dq[0]) < 0.01
    assert state.q[0] - start < 0.2  # its own damping of 2 a second would take it 0.5 rad


def test_a_spring_that_is_let_go_far_from_its_reference_returns_within_the_speed_limit(inline):
    arm = enabled(inline("rpp", controller={"law": "joint_impedance", "joint_stiffness": 400}))
    for force in np.linspace(0, 80, 20):
        arm.disturb(tau=[0, 0, force])
        arm.step(100)
    arm.disturb(tau=[0, 0, 0])
    seen = run(arm, 1500)
    assert 0.56 < np.abs(seen.dq[:, 2]).max() < 0.8  # unresisted, it would reach 0.2 √(400 / 2) / e = 1.04
    assert np.abs(seen.error[-1]).max() < 1e-4
    assert arm.state().fault is None
