"""Whatever is asked in whatever order, the reference keeps its limits, never jumps, and comes to rest."""

import os
from collections import Counter

import numpy as np
import pytest

from armd.client import Refused
from support.streaming import TASK_LAW, assert_within_limits, enabled

SEQUENCES = 10_000 if os.environ.get("ARMD_THOROUGH") == "1" else 250
ARMS = [
    ("panda", {"controller": TASK_LAW}),
    ("panda", {"rate": 250, "driver": {"delay": 0.004}}),
    ("puma560", {"rate": 500}),
    ("planar3r", {"rate": 500, "limits": {"jerk": 100}}),
    ("rpp", {"rate": 100}),
]


class Operator:
    """Sends random commands. Many goals lie on a position limit, and many rates at a speed limit."""

    def __init__(self, arm, seed):
        self.arm, self.random, self.taken = arm, np.random.default_rng(seed), Counter()
        self.limit, self.n = arm.config.robot.limit, arm.config.chain.n

    def goal(self):
        here = np.array(self.arm.state().q_ref)
        reach = self.random.choice([1e-9, 1e-3, 0.1, 0.4]) * self.limit("velocity")
        return np.clip(
            here + reach * self.random.normal(size=self.n), self.limit("lower"), self.limit("upper")
        )

    def rates(self):
        return np.clip(self.random.normal(size=self.n), -1, 1) * self.limit("velocity")

    def pass_time(self, longest):
        self.arm.step(max(1, round(self.random.uniform() ** 2 * longest / self.arm.config.period)))

    def burst(self, message):
        for _ in range(self.random.integers(1, 5)):
            self.arm.stream(**message())
            self.pass_time(0.15)

    def command(self):
        arm, random = self.arm, self.random
        commands = {
            "move": lambda: arm.move_joint(self.goal()),
            "slow move": lambda: arm.move_joint(self.goal(), speed=random.uniform(0.2, 1)),
            "queued move": lambda: arm.move_joint(self.goal(), queue=True),
            "speed": lambda: arm.set_speed(random.choice([0, 0.02, 1, 1, random.uniform()])),
            "pause": arm.pause,
            "resume": arm.resume,
            "stop": arm.stop,
            "q": lambda: self.burst(lambda: {"q": self.goal()}),
            "dq": lambda: self.burst(lambda: {"dq": self.rates()}),
        }
        name = random.choice(["move", "move", *commands])
        try:
            commands[name]()
        except Refused as refusal:
            assert refusal.code in ("not_ready", "limit"), refusal
            self.taken["refused"] += 1
        else:
            self.taken[name] += 1
        self.pass_time(0.5)

    def sequence(self):
        arm, since = self.arm, self.arm.state().tick
        for _ in range(self.random.integers(3, 9)):
            self.command()
        arm.set_speed(1)
        arm.resume()
        for _ in range(200):
            state = arm.step(round(0.25 / arm.config.period))
            if state.mode == "holding" or state.tick - since > 8 / arm.config.period:
                assert_within_limits(arm, since)
                since = state.tick
            if state.mode == "holding":
                break
        assert state.mode == "holding" and not any(state.dq_ref)


@pytest.mark.parametrize("case", range(len(ARMS)))
def test_random_commands_keep_the_limits_and_end_at_rest(inline, case):
    name, changes = ARMS[case]
    operator = Operator(enabled(inline(name, **changes)), seed=case)
    for _ in range(SEQUENCES // len(ARMS)):
        operator.sequence()
    assert len(operator.taken) == 10 and operator.taken["refused"] < 0.15 * operator.taken.total()
    outcomes = Counter(event["outcome"] for event in operator.arm.events if event["event"] == "motion")
    assert set(outcomes) == {"done", "preempted", "stopped"}, outcomes
