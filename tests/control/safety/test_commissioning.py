"""The checks of an arm's first run, which tell a wrong sign from friction."""

import pytest

from armd.control.io.events import Cause
from armd.control.safety.commissioning import Commissioning, check_drift, check_holding_torque
from armd.control.setup import Reference, Sensed, Setup
from armd.core.records import allocate

FIRST_RUN = {"commissioning": True}
each_joint = pytest.mark.parametrize("joint", [0, 1])
each_side = pytest.mark.parametrize("side", [1, -1])


@each_joint
@each_side
@pytest.mark.parametrize(
    ("way", "drifts"),
    [
        ([0.0, 0.05, 0.1, 0.129], False),
        ([-0.029], False),
        ([-0.031], True),
        ([0.131], True),
        ([0.08, 0.049], True),
    ],
    ids=["arrives", "stays", "moves away", "overshoots", "turns back"],
)
def test_a_joint_may_lag_but_not_move_away_from_its_reference_or_past_it(joint, side, way, drifts):
    first_run, sensed, ref, tracking = (
        allocate(kind)[0] for kind in (Commissioning, Sensed, Reference, Sensed)
    )
    ref.q[joint], tracking.q[:] = side * 0.1, 0.03
    for q in way:
        sensed.q[joint] = side * q
        why = check_drift(2, first_run, tracking.q, sensed, ref)
    assert why == (pytest.approx((Cause.DRIFTED, joint, 0.031, 0.03)) if drifts else (Cause.NONE, -1, 0, 0))


def holding(joint, weight, torques, moved=False):
    """What is found at each of these torques, 20 ms apart, on a joint with a limit of 100."""
    setup, first_run, values = (allocate(kind)[0] for kind in (Setup, Commissioning, Sensed))
    setup.model.n, setup.period, setup.limits.torque[:], first_run.moved = 2, 0.02, 100, moved
    gravity, tau, findings = values.q, values.dq, []
    for torque in torques:
        gravity[joint], tau[joint] = weight, torque
        findings.append(check_holding_torque(setup, first_run, gravity, tau))
    return [why if why[0] != Cause.NONE else None for why in findings]


@each_joint
@each_side
def test_a_holding_torque_of_the_wrong_sign_is_a_fault_after_50_ms_on_end(joint, side):
    wrong, fine = side * -2.1, side * -1.9
    findings = holding(joint, side * 8, [wrong, wrong, fine, wrong, wrong, wrong])
    assert findings == [None] * 5 + [(Cause.TORQUE_REVERSED, joint, wrong, side * 8)]


@pytest.mark.parametrize(("weight", "moved"), [(2.9, False), (8, True)])
def test_the_sign_says_nothing_on_a_joint_that_bears_little_or_once_friction_is_loaded(weight, moved):
    assert holding(0, weight, [-weight] * 5, moved) == [None] * 5


def reverse_the_torque(arm, ticks=3):
    for _ in range(ticks):
        arm.inner.guard.tau[0] = -10.0
        state = arm.step()
    return state


def test_the_holding_torque_is_judged_from_each_enable_until_the_first_motion(puppet):
    arm = puppet(safety=FIRST_RUN).enabled()
    assert arm.move_joint([0.001, 0]).wait().outcome == "done"
    assert reverse_the_torque(arm).mode == "holding"
    arm.disable()
    arm.step()
    assert "shoulder is held by -10 N·m" in reverse_the_torque(arm.enabled()).fault


def test_the_holding_torque_is_not_judged_on_an_ordinary_run(puppet):
    assert reverse_the_torque(puppet().enabled()).mode == "holding"


@pytest.mark.parametrize(("lag", "words"), [(0.119, None), (0.121, "0.121 rad from its reference")])
def test_friction_may_hold_a_joint_back_by_four_times_the_tracking_limit(puppet, lag, words):
    arm = puppet(safety=FIRST_RUN).enabled()
    arm.inner.motion.now.q[0] = lag
    fault = arm.reads(q=0.0).fault
    assert words in fault if words else fault is None


@pytest.mark.parametrize(
    ("safety", "reading", "cancels"),
    [
        (FIRST_RUN, {"q": 0.04}, True),
        (FIRST_RUN, {"dq": 3.0}, True),
        (FIRST_RUN, {"temperature": 90}, False),
        ({}, {"dq": 3.0}, False),
    ],
)
def test_only_a_fault_that_points_to_a_wrong_sign_has_the_driving_torque_cancelled(
    puppet, safety, reading, cancels
):
    arm = puppet(safety=safety).enabled()
    assert arm.reads(**reading).mode == "fault"
    assert arm.inner.controller.compensates == cancels


def test_after_reset_a_joint_may_not_go_back_to_where_it_was_before(puppet):
    arm = puppet(safety=FIRST_RUN).enabled()
    arm.reads(q=-0.05, ticks=2)
    arm.reset()
    assert "moved 0.04 rad away" in arm.reads(q=-0.01).fault


def test_a_first_run_is_held_firmly_and_against_disturbances(puppet):
    controller = puppet(safety=FIRST_RUN).enabled().inner.controller
    assert controller.firm and controller.compensates


def test_after_a_fault_control_ends_no_sooner_than_friction_may_hold_a_joint_back(puppet):
    arm = puppet(safety=FIRST_RUN).enabled()
    arm.estop()
    assert arm.reads(q=0.119).tau != [0, 0]
    assert arm.reads(q=0.121).tau == [0, 0]
