"""`set_model`, `probe`, and `history` with `fields`."""

import math

import numpy as np
import pytest

from armd.core.errors import Refused

NAMES, G = ["column", "reach", "ram"], 9.81
RAMP = {"joint": "ram", "duration": 1, "torque": [1, 16], "travel": 0.02}


def joints(ram=2.0, **keys):
    """The RPP arm's own links, but for the mass of its ram."""
    rest = {"armature": 0, "viscous": 0, "coulomb": 0, "torque_offset": 0}
    return {
        "column": {"mass": 10, "com": [0, 0, -0.4], "inertia": {"xx": 0.6, "yy": 0.6, "zz": 0.2}} | rest,
        "reach": {"mass": 3} | rest,
        "ram": {"mass": ram} | rest | keys,
    }


def drivetrain(rotor, **keys):
    return {"rate": 1000, "joints": {name: {"rotor_inertia": rotor} for name in NAMES}} | keys


def refusal(arm, op, **fields):
    with pytest.raises(Refused) as caught:
        arm.request(op, **fields)
    return caught.value.code, str(caught.value)


@pytest.fixture
def holding(inline):
    def make(**changes):
        arm = inline("rpp", **changes)
        arm.enable()
        arm.step(20)
        return arm

    return make


def sag(arm):
    arm.step(1500)
    return arm.config.driver.arm.q[2] - 0.2


def test_a_model_with_the_true_mass_ends_the_sag_and_an_empty_one_brings_it_back(holding):
    arm = holding(controller={"omega": 20})
    arm.disturb(payload={"mass": 1})
    assert sag(arm) == pytest.approx(G / (2 * 20**2), rel=0.01)
    assert arm.request("set_model", joints=joints(ram=3)).warnings == []
    assert sag(arm) == pytest.approx(0, abs=1e-6)
    assert arm.request("model").measurements["joints"]["ram"]["mass"] == 3
    arm.request("set_model")
    assert sag(arm) == pytest.approx(G / (2 * 20**2), rel=0.01)
    assert arm.request("model").measurements == {}


def test_a_new_model_makes_no_step_in_the_torque(holding):
    arm = holding()
    since = arm.state().tick
    arm.request("set_model", joints=joints(ram=3))
    arm.step(500)
    assert np.abs(np.diff(arm.history(since).tau, axis=0)).max() < 0.1 * G


@pytest.mark.parametrize("payload_first", [True, False])
def test_the_model_and_the_payload_add_up_in_either_order(holding, payload_first):
    arm = holding(payload={"mass": 0.2}, controller={"omega": 20})
    arm.disturb(payload={"mass": 1.3})
    changes = [lambda: arm.set_payload(0.5), lambda: arm.request("set_model", joints=joints(ram=3))]
    for change in changes if payload_first else reversed(changes):
        change()
    assert sag(arm) == pytest.approx(0, abs=1e-6)


def test_moves_are_planned_with_the_new_model(holding):
    """A 10 kg ram leaves 1.9 N of the 100 to lift with."""
    arm = holding()
    arm.disable()
    arm.disturb(payload={"mass": 8})
    arm.request("set_model", joints=joints(ram=10))
    arm.step(500)
    arm.enable()
    arm.step(500)
    motion = arm.move_joint([0, 0.2, 0.1])
    assert motion.duration > math.sqrt(2 * 0.1 / 0.19)
    assert motion.wait().outcome == "done"
    assert arm.config.driver.arm.q[2] == pytest.approx(0.1, abs=0.001)


def test_lighter_rotors_and_a_longer_delay_lower_the_gains(holding):
    arm = holding(driver={"gears": True})

    def gains(*rotor, **keys):
        arm.request("set_model", drivetrain=drivetrain(*rotor, **keys))
        return arm.request("model").drives["kd"][2], arm.describe().controller["omega"]

    usual = gains(1, delay=0.001)
    assert gains(0.1, delay=0.001)[0] < usual[0] / 3
    assert gains(1, delay=0.01)[1] < usual[1]


def test_a_delay_from_another_rate_comes_with_a_warning(holding):
    reply = holding(driver={"gears": True}).request(
        "set_model", drivetrain=drivetrain(1, rate=500, delay=0.002)
    )
    assert any("tuned at 500 Hz" in warning for warning in reply.warnings)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"joints": {"ram": joints()["ram"]}}, "bad_request", "must name each of column, reach, ram"),
        ({"drivetrain": {"rate": 1000, "joints": {}}}, "bad_request", "drivetrain.joints"),
        ({"drivetrain": drivetrain(0)}, "bad_request", "rotor_inertia"),
        ({"drivetrain": drivetrain(math.nan)}, "bad_request", "rotor_inertia"),
        ({"joints": joints(coulomb=-1)}, "bad_request", "coulomb"),
        ({"joints": joints(inertia={"xx": 9, "yy": 1, "zz": 1})}, "bad_request", "is no real body"),
        ({"joints": joints(ram=0)}, "limit", "with this model"),
        ({"joints": joints(ram=11)}, "limit", "ram would need 108 N"),
    ],
)
def test_a_model_that_cannot_be_is_refused_and_changes_nothing(holding, fields, code, words):
    arm = holding()
    got = refusal(arm, "set_model", **fields)
    assert got[0] == code and words in got[1]
    assert arm.request("model").measurements == {}
    assert sag(arm) == pytest.approx(0, abs=1e-6)


def test_the_model_stays_while_the_arm_moves(holding):
    arm = holding()
    motion = arm.move_joint([0.5, 0.3, 0.3])
    arm.step(50)
    assert refusal(arm, "set_model", joints=joints(ram=3))[0] == "busy"
    assert motion.wait().outcome == "done"
    assert arm.config.driver.arm.q[:3] == pytest.approx([0.5, 0.3, 0.3], abs=0.001)


def probed(arm, ticks, **fields):
    since = arm.state().tick + 1
    arm.request("probe", **RAMP | fields)
    arm.step(ticks)
    return np.array(arm.history(since, ["tau_probe"]).tau_probe)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_ramp_doubles_in_equal_times_and_pushes_only_its_joint(holding, sign):
    arm = holding(controller={"omega": 100})
    torque = probed(arm, 750, torque=[sign, 16 * sign])
    assert torque[[250, 500, -1]] == pytest.approx(sign * np.array([2, 4, 8]), rel=0.01)
    assert arm.config.driver.arm.q[:3] - [0, 0.2, 0.2] == pytest.approx([0, 0, sign * 8 / 2e4], abs=3e-5)
    assert sag(arm) == pytest.approx(0, abs=1e-6)


def test_a_sweep_has_as_many_cycles_as_its_frequencies_give(holding):
    torque = probed(holding(), 2100, duration=2, torque=[3, 3], frequency=[5, 40])
    crossings = np.count_nonzero(torque[1:] * torque[:-1] < 0)
    assert crossings == pytest.approx(2 * 2 * (40 - 5) / math.log(40 / 5), abs=1)
    assert np.abs(torque).max() == pytest.approx(3, rel=0.01) and not torque[2005:].any()


def test_a_probe_ends_once_it_has_moved_the_joint_by_its_travel(holding):
    arm = holding(controller={"omega": 10})
    torque = probed(arm, 4000, duration=4, torque=[0.1, 40], travel=0.004)
    assert 0.004 < np.max(arm.history().q, axis=0)[2] - 0.2 < 0.005
    assert torque.max() < 2 and not torque[-1000:].any()


@pytest.mark.parametrize("op", ["stop", "estop", "disable"])
def test_a_probe_ends_for_good_when_the_arm_is_stopped(holding, op):
    arm = holding()
    assert probed(arm, 100, duration=30)[-1] > 1
    arm.request(op)
    since = arm.step(2).tick
    if op == "estop":
        arm.reset()
    elif op == "disable":
        arm.enable()
    assert sag(arm) == pytest.approx(0, abs=5e-4)
    assert not any(arm.history(since, ["tau_probe"]).tau_probe)


def test_a_probe_is_refused_after_a_stop_that_its_sender_has_not_seen(holding):
    arm = holding()
    stops = arm.state().stops
    arm.stop()
    with pytest.raises(Refused, match="stop"):
        arm.request("probe", **RAMP, stops=stops)
    assert probed(arm, 10, stops=stops + 1)[-1] > 1


def test_a_probe_is_refused_by_an_arm_that_is_disabled_or_has_a_fault(inline):
    arm = inline("rpp")
    assert "disabled" in refusal(arm, "probe", **RAMP)[1]
    arm.enable()
    arm.step(10)
    arm.estop()
    assert "fault" in refusal(arm, "probe", **RAMP)[1]
    arm.step(100)
    assert not any(arm.history(0, ["tau_probe"]).tau_probe)


@pytest.mark.parametrize(
    ("fields", "code", "words"),
    [
        ({"joint": "rum"}, "bad_request", "ram"),
        ({"torque": [1, -1]}, "bad_request", "same sign"),
        ({"torque": [0, 1]}, "bad_request", "neither may be 0"),
        ({"torque": [1, math.inf]}, "bad_request", "torque"),
        ({"torque": [1]}, "bad_request", "torque"),
        ({"frequency": [0, 5]}, "bad_request", "both 0 for a ramp"),
        ({"duration": 61}, "bad_request", "duration"),
        ({"travel": 0}, "bad_request", "travel"),
        ({"torque": [-51, -1]}, "limit", "51 N is above the 50"),
        ({"torque": [1, 1], "frequency": [5, 340]}, "limit", "340 Hz is above the 333.3"),
        ({"torque": [20, 20], "frequency": [100, 5]}, "limit", "N/s is above the 8000"),
        ({"travel": 0.03}, "limit", "0.03 m is above the 0.025"),
    ],
)
def test_a_probe_beyond_its_bounds_is_refused(holding, fields, code, words):
    arm = holding()
    got = refusal(arm, "probe", **RAMP | fields)
    assert got[0] == code and words in got[1]
    assert arm.step(50).q == pytest.approx([0, 0.2, 0.2], abs=1e-9)


def test_history_gives_the_fields_asked_for_and_always_the_tick(holding):
    arm = holding()
    usual, some = arm.history(5), arm.history(5, ["q", "pose", "q", "tau_feedforward", "dq_reported"])
    assert set(some) == {"tick", "q", "pose", "tau_feedforward", "dq_reported"}
    assert (some.tick[0], some.tick, some.q, some.pose) == (5, usual.tick, usual.q, usual.pose)
    assert some.tau_feedforward[-1] == pytest.approx([0, 0, -2 * G], abs=1e-6)
    assert not {"tau_probe", "tau_feedforward", "dq_reported"} & set(usual)
    assert set(arm.history(5, [])) == {"tick"}


def test_the_reported_speed_is_the_drives_even_where_the_host_estimates_its_own(holding):
    arm = holding(driver={"reports_velocity": False})
    arm.move_joint([0.3, 0.2, 0.2]).wait()
    past = arm.history(0, ["dq", "dq_reported"])
    assert np.max(past.dq) > 0.5 and not np.any(past.dq_reported)


def test_history_names_the_field_that_was_meant(holding):
    code, words = refusal(holding(), "history", fields=["tau_prob"])
    assert code == "bad_request" and "tau_probe" in words


@pytest.mark.parametrize(("factor", "moves_reference"), [(30, True), (0.9, False)])
def test_a_model_that_stiffens_a_deflected_arm_holds_it_where_it_is(inline, factor, moves_reference):
    def rotors(scale):
        inertias = scale * np.array([0.032] * 3 + [0.002] * 3)
        names = arm.config.chain.joint_names
        return {
            "rate": 400,
            "joints": {n: {"rotor_inertia": float(i)} for n, i in zip(names, inertias, strict=True)},
        }

    arm = inline("geared6", controller={"disturbance_bandwidth": 0}, driver={"mass_error": 0})
    arm.request("set_model", drivetrain=rotors(1 / 30))
    arm.enable()
    arm.disturb(tau=[1, 0, 0, 0, 0, 0])
    assert any(arm.step(4).q[0] > 0.03 for _ in range(500))
    arm.disturb(tau=[0] * 6)
    before = arm.step(200)
    assert before.q[0] > 0.025 and before.q_ref[0] == 0
    arm.request("set_model", drivetrain=rotors(factor / 30))
    after = arm.step(400)
    assert after.q_ref[0] == (before.q[0] if moves_reference else 0)
    assert after.mode == "holding" and after.q[0] == pytest.approx(before.q[0], abs=0.005)
