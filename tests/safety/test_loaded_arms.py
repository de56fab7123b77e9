"""One joint lowers a declared load toward a table, with little torque to spare. The plant is judged."""

import numpy as np
import pytest

from armd.config import load_config
from armd.dynamics import gravity, mass_matrix
from armd.kinematics import pose
from armd.kinematics.body import Body
from support.configs import write_config
from support.traces import LAWS

# The load in kg, the pose to start from, and the joint that lowers the load with where it goes.
SWINGS = {
    "puma560": (4, [0, 1.5, -1.57, 0, 0.3, 0], 1, 0.0),
    "ur5e.urdf": (5, [0, -1.6, 0.1, -1.57, 1.0, 0], 1, -0.1),
    "rpp": (4, [0, 0.2, 0.02], 2, 0.45),
    "geared6": (1, [0, 1.7, -0.1, 0, 0, 0], 1, 0.3),
}
SPARE = 1.35  # the joint's torque limit, as a multiple of the most weight that it bears


class Swing:
    def __init__(self, inline, folder, name, table=True, **changes):
        mass, self.start, self.joint, end = SWINGS[name]
        self.goal = np.array(self.start, float)
        self.goal[self.joint] = end
        chain = load_config(write_config(folder, name)).chain
        self.chain = chain.with_payload(Body(mass))
        self.way = np.linspace(self.start, self.goal, 30)
        self.torque = SPARE * max(abs(gravity(self.chain, q)[self.joint]) for q in self.way)
        self.table = pose(chain, self.goal)[2, 3] - 0.06
        plane = {"plane": {"point": [0, 0, float(self.table)], "normal": [0, 0, 1]}, "margin": 0.03}
        self.arm = inline(
            name,
            home=self.start,
            payload={"mass": mass},
            joints={chain.joint_names[self.joint]: {"torque": float(self.torque)}},
            driver={"type": "sim", "falls": True, "mass_error": 0},
            obstacles={"table": plane} if table else {},
            **changes,
        )
        self.slack = (0.03 if name == "geared6" else 0.004) * chain.scale[self.joint]
        self.arm.enable()
        self.run(1)

    def run(self, seconds):
        """The links' true positions, every 10 ms."""
        seen = []
        for _ in range(round(seconds / 0.01)):
            self.arm.step(round(0.01 / self.arm.config.period))
            seen.append(self.arm.config.driver.arm.q[: self.chain.n].copy())
        return np.array(seen)

    def move(self, fraction):
        """Start the planned swing, and let that much of its time pass."""
        self.run(fraction * self.arm.move_joint(self.goal, goal_tolerance=1).duration)
        return self.arm.state()

    def lowest(self, poses):
        return min(pose(self.chain, q)[2, 3] for q in poses)

    def travel(self):
        """How far the joint goes from now on. It must end up still, and held."""
        before = self.run(0.01)[0, self.joint]
        seen = self.run(3)[:, self.joint]
        assert np.ptp(seen[-50:]) < self.slack and any(self.arm.state().tau)
        return np.abs(seen - before).max()


@pytest.fixture(params=SWINGS)
def swing(request, inline, tmp_path):
    return lambda **changes: Swing(inline, tmp_path, request.param, **changes)


def test_a_streamed_target_is_reached_without_touching_the_table(swing):
    load = swing()
    load.arm.stream(load.goal)
    seen = load.run(5)
    assert load.lowest(seen) > load.table and load.arm.state().fault is None
    assert seen[-1] == pytest.approx(load.goal, abs=5 * load.slack)


def test_a_stream_of_speeds_stops_above_the_table(swing):
    load = swing()
    towards = np.sign(load.goal - load.start) * load.arm.config.robot.limit("velocity")
    load.arm.stream(dq=towards, timeout=5)
    assert load.table < load.lowest(load.run(5)) < load.table + 0.06
    assert load.arm.state().fault is None


@pytest.mark.parametrize("fraction", [0.3, 0.55])
def test_a_stream_stops_almost_as_soon_as_a_plan_and_an_estop_no_later(swing, fraction):
    travel = {}
    for how in ("stop", "stream", "estop"):
        load = swing(table=False)
        now = load.move(fraction)
        if how == "stream":
            load.arm.stream(dq=np.multiply(0.999, now.dq_ref))
        load.arm.request("estop" if how == "estop" else "stop")
        travel[how] = load.travel()
        assert load.arm.state().cause == ("estop" if how == "estop" else None)
    assert travel["stream"] < 1.5 * travel["stop"] + load.slack
    assert travel["estop"] < travel["stop"] + load.slack


@pytest.mark.parametrize("op", ["stop", "estop"])
def test_the_stopping_distance_is_within_the_documented_one(swing, op):
    load = swing(table=False)
    now, i, config = load.move(0.4), load.joint, load.arm.config
    left = 0.95 * load.torque - load.torque / SPARE
    if not config.settings.rigid and config.driver_settings.gears:
        left = max(left - 0.15 * load.torque, left / 2)
    inertia = max(mass_matrix(load.chain, q)[i, i] for q in load.way)
    braking = min(config.robot.limit("acceleration")[i], left / inertia)
    delay = config.period + config.driver_settings.delay + 1.25 * config.settings.safety.torque_rise_time
    speed = abs(now.dq_ref[i])
    load.arm.request(op)
    assert 0 < load.travel() < speed * (delay + speed / (2 * braking)) + load.slack


@pytest.mark.parametrize("fraction", [0.5, 0.7, 0.85])
def test_a_stream_that_takes_over_from_a_plan_stays_above_the_table(swing, fraction):
    load = swing()
    load.move(fraction)
    load.arm.stream(load.goal)
    assert load.lowest(load.run(3)) > load.table and load.arm.state().fault is None


@pytest.mark.parametrize("law", [law for law in LAWS if law != "computed_torque"])
def test_a_change_of_law_at_speed_stays_above_the_table(swing, law):
    load = swing()
    load.move(0.65)
    load.arm.set_controller(law)
    assert load.lowest(load.run(2)) > load.table and any(load.arm.state().tau)


@pytest.mark.parametrize("op", ["stop", "estop"])
@pytest.mark.parametrize("after", [0.01, 0.1])
def test_a_stop_while_disable_brakes_holds_the_arm(swing, op, after):
    load = swing(table=False)
    load.move(0.3)
    load.arm.disable(force=True)
    load.run(after)
    load.arm.request(op)
    load.travel()
    assert load.arm.state().mode == ("fault" if op == "estop" else "holding")


def test_no_clean_up_undoes_the_release_that_estop_is_configured_to_make(swing):
    load = swing(table=False, safety={"estop": "release"})
    load.move(0.3)
    load.arm.estop()
    for _ in range(92):  # lowering ends within 45 s
        load.arm.step(round(0.5 / load.arm.config.period))
        if not any(load.arm.state().tau):
            break
        for op in ("stop", "estop", "reset", "enable"):
            load.arm._exchange({"op": op}, False)
        assert not load.arm._exchange({"op": "stream", "q": load.start}, False).ok
    assert not any(load.arm.state().tau)


@pytest.mark.parametrize("law", ["pd", "jacobian_transpose"])
def test_a_law_with_diagonal_gains_neither_lags_nor_rings_under_a_load(swing, law):
    load = swing(controller={"law": law})
    now = load.move(0.4)
    assert np.abs(np.subtract(now.q, now.q_ref)).max() < 2 * load.slack
    load.arm.stop()
    assert np.ptp(load.run(2)[100:], axis=0).max() < load.slack


@pytest.mark.parametrize("direction", [(-1, -1, -1), (1, -1, -1), (-1, -1, 1)])
def test_an_estop_that_saturates_the_torque_does_not_throw_the_wrist(inline, direction):
    """At 250 Hz, with 20 ms for the torque to rise, the arm falls behind a reference that brakes at once."""
    joints = {name: {"torque": limit} for name, limit in (("shoulder", 46), ("elbow", 17), ("wrist", 3.6))}
    arm = inline(
        "planar3r",
        rate=250,
        home=[1.0, 0.2, 0.2],
        joints=joints,
        payload={"mass": 0.6},
        driver={"falls": True, "delay": 0.004},
        safety={"torque_rise_time": 0.02},
    )
    arm.enable()
    arm.stream(dq=direction, timeout=5)
    before = arm.step(150)
    arm.estop()
    arm.step(250)
    past = arm.history(before.tick, ["q", "q_ref"])
    assert np.abs(np.subtract(past.q, past.q_ref)).max() < 0.02


@pytest.mark.parametrize("driver", [{}, {"gears": True}], ids=["rigid", "geared"])
def test_a_stop_ends_the_drift_of_a_hand_guided_arm_whose_model_is_wrong(inline, driver):
    arm = inline("panda", driver=driver, controller={"law": "gravity"})
    arm.enable()
    arm.disturb(payload={"mass": 1})
    assert np.abs(arm.step(200).dq).max() > 0.05
    arm.stop()
    held = arm.step(1500)
    assert held.cause == "still_moving"
    assert arm.step(2000).q == pytest.approx(held.q, abs=0.005)
