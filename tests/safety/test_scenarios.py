"""Seeded scenarios that mix commands with faults at random ticks, judged by what reaches the driver."""

import contextlib
import math
import os
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from armd.client import Refused
from armd.config import load_config
from armd.control.io.port import Port, Power
from armd.control.state import Mode
from armd.core.records import column, raw
from armd.drivers.sim.driver import SimDriver
from armd.kinematics import pose
from support.configs import write_config
from support.inline import InlineArm

SCENARIOS = 5000 if os.environ.get("ARMD_THOROUGH") else 240
PERIOD = 0.005
ARMS = [
    ("planar3r", {"driver": {"falls": True, "delay": PERIOD}, "park": [-1.57, 0, 0]}),
    ("planar3r", {"joints": {"shoulder": {"kp": 60, "kd": 4}}, "safety": {"estop": "release"}}),
    ("rpp", {"driver": {"mass_error": 0.1, "velocity_noise": 0.002}}),
    ("panda", {"driver": {"encoder_bits": 16}}),
]
LAWS = ["pd", "computed_torque", "operational_space", "joint_impedance", "cartesian_impedance", "gravity"]
FAULTS = [
    ("q", math.nan),
    ("dq", -math.inf),
    ("q", 1e300),
    ("q", 0.08),
    ("q", -1.0),
    ("dq", 1e300),
    ("dq", 30.0),
    ("age", 1.0),
    ("fault", 7),
    ("temperature", 120.0),
    ("tau", math.nan),
    ("power", None),
    ("raise", None),
    ("stall", 30),
]


class Faulty(SimDriver):
    """Spoils its feedback when told to, and keeps each tick's port and the true state."""

    def __init__(self, config):
        super().__init__(config.rig, config.driver_settings)
        self.spoil, self.lasts, self.seen, self.true = None, 0, [], []

    def read(self, deadline_ns):
        inputs, (what, value, joint) = self._inputs, self.spoil if self.lasts else (None, None, None)
        self.lasts = max(0, self.lasts - 1)
        if what == "stall":
            inputs.timing.periods, self.lasts = value, 0
        super().read(deadline_ns)
        self.true.append(self.q.tobytes() + self.dq.tobytes())
        if self.spoil:
            inputs.feedback.fault[:], inputs.feedback.temperature[:] = 0, math.nan
        if what == "raise":
            raise OSError("injected")
        if what == "power":
            inputs.feedback.powered = False
        elif what not in (None, "stall"):
            field = getattr(inputs.feedback, what)
            field[joint] = value + (field[joint] if what in ("q", "dq") else 0)

    def open(self, ports):
        super().open(ports)
        self._inputs, self._bytes = ports[0].inputs, raw(ports)

    def write(self):
        self.seen.append((len(self.true) - 1, self._bytes.tobytes()))
        super().write()


def act(arm, random):
    config, n = arm.config, arm.config.chain.n
    lower, upper = config.chain.lower, config.chain.upper
    near = np.clip(np.array(arm.state().q_ref) + random.normal(0, 0.4, n), lower, upper)
    tool = pose(config.chain, near)[:3, 3]

    def spoil():
        what, value = FAULTS[random.integers(len(FAULTS))]
        config.driver.spoil, config.driver.lasts = (
            (what, value, random.integers(n)),
            random.choice([1, 1, 30]),
        )

    def lose_gateway():
        arm.shared.ports[0].inputs.signals.gateways_lost += 1

    choices = [
        (6, lambda: arm.move_joint(near, queue=bool(random.integers(2)))),
        (2, lambda: arm.stream(dq=random.normal(0, 0.5, n), timeout=0.5)),
        (1, lambda: arm.stream(pose={"position": tool, "quat_xyzw": arm.state().pose["quat_xyzw"]})),
        (1, lambda: arm.stream(tau=random.normal(0, 2, n))),
        (1, lambda: arm.set_controller(law=LAWS[random.integers(len(LAWS))])),
        (1, lambda: arm.disturb(tau=random.normal(0, 0.2, n) * config.robot.limit("torque"))),
        (1, lambda: arm.acquire(timeout=0.1)),
        (1, lambda: arm.disable(force=bool(random.integers(2)))),
        (2, arm.enable),
        (2, arm.reset),
        (3, spoil),
        *((1, call) for call in (arm.stop, arm.estop, arm.pause, arm.resume, arm.release, lose_gateway)),
    ]
    weights = np.array([weight for weight, _ in choices])
    with contextlib.suppress(Refused):
        choices[random.choice(len(choices), p=weights / weights.sum())][1]()


def judge_commands(arm):
    """Every command that reached the driver is finite, and within the limits of torque and of its rate."""
    n, limit, seen = arm.config.chain.n, arm.config.robot.limit("torque"), arm.config.driver.seen
    ticks, ports = (
        np.array([tick for tick, _ in seen]),
        np.frombuffer(b"".join(row for _, row in seen), Port.dtype),
    )
    position, velocity, kp, kd, torque = (
        column(ports, f"command.{name}")[:, :n] for name in ("position", "velocity", "kp", "kd", "torque")
    )
    q, dq = (column(ports, f"inputs.feedback.{name}")[:, :n] for name in ("q", "dq"))
    assert np.all(column(ports, "command.power") == Power.ON)
    assert np.isfinite([position, velocity, kp, kd, torque]).all()
    tau = torque + kp * (position - q) + kd * (velocity - dq)
    assert np.all(np.abs(tau) <= limit * (1 + 1e-9))
    rise = limit * PERIOD / arm.config.settings.safety.torque_rise_time
    assert np.all(np.abs(np.diff(tau, axis=0))[np.diff(ticks) == 1] <= rise * (1 + 1e-9))


def judge_faults(arm, reports):
    """While a fault is latched the reference never speeds up, unless the arm is being let down."""
    n, latched = arm.config.chain.n, column(reports, "mode") == Mode.FAULT
    speed, during = np.abs(column(reports, "ref.dq")[:, :n]), latched[1:] & latched[:-1]
    during &= np.diff(column(reports, "orders")) == 0  # a stop may have caught a sinking arm
    assert np.all(np.diff(speed, axis=0)[during] <= 1e-12)
    assert not column(reports, "motion")[latched].any()


def play(config, seed, tally):
    random = np.random.default_rng(seed)
    with InlineArm(replace(config, driver=Faulty(config))) as arm:
        n, driver = config.chain.n, arm.config.driver
        arm.enable()
        for _ in range(12):
            arm.step(int(random.choice([1, 3, 15, 40])))
            act(arm, random)
        # From here on the drives obey and nothing pushes, so a latched fault must leave the arm still.
        driver.lasts = 0
        arm.release()
        arm.disturb(tau=[0] * n)
        tally["faults"] += arm.step().mode == "fault"
        arm.estop()
        for _ in range(3):
            arm.step(int(random.integers(1, 20)))
            with pytest.raises(Refused):
                arm.move_joint(config.rig.start)
        arm.step(240)
        inner = arm.shared.states[0]
        if inner.machine.power == Power.ON and not inner.let_down.active:
            tally["held"] += 1
            true = np.frombuffer(b"".join(driver.true[-40:])).reshape(40, 2, -1)[:, :, :n]
            assert np.ptp(true[:, 0], axis=0).max() < 2e-3 and np.abs(true[:, 1]).max() < 0.02
        reports = raw(arm.shared.ring)[: arm.context.channel.ticks]
        judge_commands(arm)
        judge_faults(arm, reports)


@pytest.mark.parametrize("which", range(len(ARMS)))
def test_no_bad_command_reaches_the_driver_and_a_faulted_arm_comes_to_rest(tmp_path, which):
    name, changes = ARMS[which]
    config = load_config(write_config(tmp_path, name, rate=1 / PERIOD, controller={"omega": 15}, **changes))
    tally, seeds = Counter(), range(which, SCENARIOS, len(ARMS))
    for seed in seeds:
        try:
            play(config, seed, tally)
        except AssertionError as error:
            error.add_note(f"seed {seed}")
            raise
    assert tally["faults"] > 0.2 * len(seeds)
    assert tally["held"] > 0.2 * len(seeds) or config.settings.safety.estop == "release"
