"""A stateful model of an arm in use: every op and event, from two clients, judged by what the plant does."""

import contextlib
import math
from dataclasses import replace

import numpy as np
from hypothesis import note
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from armd.client.wire import encode
from armd.control.io.port import Power
from armd.control.reference.generator import Activity
from armd.core.records import raw
from armd.daemon.gateway.dispatch import Sender
from armd.daemon.gateway.shutdown import shut_down
from armd.drivers.sim.driver import SimDriver
from armd.kinematics.collision.scene import clearances
from support.inline import InlineArm
from support.stateful.loaded_cells import RATE
from support.stateful.requests import REQUESTS

SEEDS = st.integers(0, 2**32 - 1)
CLIENTS = Sender(b"first"), Sender(b"second")
MOTIONS = {
    "move_joint",
    "move_pose",
    "move_linear",
    "move_circular",
    "follow",
    "follow_path",
    "park",
    "stream",
}
EVENTS = {
    "hot": 3,
    "hot gripper": 2,
    "gateway lost": 3,
    "silent": 1,
    "power": 1,
    "put down": 2,
    "shutdown": 1,
}
STILL = 0.02  # rad in half a second. A geared arm may creep through its backlash.


def _draw(random, weights):
    chances = np.array(list(weights.values()), float)
    return list(weights)[random.choice(len(weights), p=chances / chances.sum())]


class Watched(SimDriver):
    """Keeps the links' true positions and whether they had torque, and spoils its feedback when told to."""

    def __init__(self, config):
        super().__init__(config.rig, config.driver_settings)
        self.n, self.true, self.powered, self.spoil = config.chain.n, [], [], None

    def open(self, ports):
        super().open(ports)
        self.feedback, self.power = ports[0].inputs.feedback, raw(self.acting)["power"]

    def read(self, deadline_ns):
        super().read(deadline_ns)
        self.true.append(self.arm.q[: self.n].copy())
        self.powered.append(self.power[0] == Power.ON)
        if self.spoil == "silent":
            self.feedback.age[0] = 1.0
        elif self.spoil == "power":
            self.feedback.powered = False
        elif self.spoil:
            self.feedback.temperature[self.n if self.spoil == "hot gripper" else 0] = 120.0


class SafetyModel(RuleBasedStateMachine):
    """A subclass gives `cell`, and the counter `seen`. Lengths are in rad, or a quarter as many metres."""

    def __init__(self):
        super().__init__()
        config, self.rating, self.geared = self.cell
        self.driver = Watched(config)
        self.config = replace(config, driver=self.driver)
        self.arm = InlineArm(self.config)
        self.inner, self.signals = self.arm.shared.states[0], self.arm.shared.ports[0].inputs.signals
        self.judged = 0  # ticks
        self.pushed = False  # by something that the daemon does not know of, or by a client's own effort
        self.pushed_until = 0
        self.displaced = False  # it has been pushed or lowered, and has not yet come to rest in the clear
        self.may_let_go = True
        self.shutdown = None

    def teardown(self):
        self.arm.__exit__()
        self.seen["sequences"] += 1

    def reference(self):
        return self.inner.motion.now.q[: self.config.chain.n].copy()

    def send(self, op, client=0, **fields):
        reply = self.arm.send(encode({"op": op, **fields}), CLIENTS[client])
        note(f"{len(self.driver.true)}: {op} {fields} -> {reply.get('error', 'ok')}")
        # No motion may have run yet, and an arc's three points may lie on a line.
        assert reply["ok"] or reply["error"]["code"] != "bad_request" or op in ("wait", "move_circular")
        self.seen[op] += reply["ok"]
        if reply["ok"]:
            self._follow_up(op, fields)
        return reply["ok"]

    def _follow_up(self, op, fields):
        disturbance = self.arm.shared.ports[0].disturbance
        if op == "set_payload":
            disturbance.payload_mass = fields["mass"]
        if op == "probe" or (op == "stream" and {"tau", "wrench"} & set(fields)):
            self.pushed_until = len(self.driver.true) + RATE
        if op == "disable" or (op == "estop" and self.config.settings.safety.estop == "release"):
            self.may_let_go = True
        self._note_pushes()

    def _note_pushes(self):
        disturbance = self.arm.shared.ports[0].disturbance
        mislaid = disturbance.payload_mass != self.inner.controller.payload.mass
        self.pushed = disturbance.tau.any() or mislaid or len(self.driver.true) < self.pushed_until
        self.displaced |= self.pushed

    def run(self, ticks):
        end = len(self.driver.true) + ticks
        self.arm.servo.step(ticks)
        while len(self.driver.true) < end:  # a step ends at each event
            self.arm.servo.step(end - len(self.driver.true))
        self.arm.context.channel.poll_events()

    def is_controlled(self):
        return self.inner.machine.power == Power.ON and not self.inner.machine.releasing

    def until_at_rest(self):
        for _ in range(100):
            if self.inner.motion.activity == Activity.REST:
                return
            self.run(RATE // 10)
        raise AssertionError("the reference had not come to rest 10 s after a stop")

    def recover(self):
        """As an operator would, so that most of a sequence is spent with an arm that can move."""
        self.driver.spoil, self.driver.feedback.temperature[:] = None, math.nan
        if self.inner.machine.fault.cause or self.inner.machine.power != Power.ON:
            self.run(RATE // 5)
            self.send("reset")
            self.send("enable")
            self.run(3)

    @initialize(seed=SEEDS)
    def start(self, seed):
        random = np.random.default_rng(seed)
        assert self.send("enable")
        self.run(3)
        self.may_let_go, self.judged = False, len(self.driver.true)
        assert self.send("set_payload", mass=self.rating * random.choice([0, 0.5, 1, 1]))
        self.send("set_controller", law=str(random.choice(["computed_torque", "operational_space"])))
        self.run(RATE // 2)

    @rule(seed=SEEDS)
    def requests(self, seed):
        random = np.random.default_rng([seed, len(self.driver.true)])
        for _ in range(4):
            op = _draw(random, {op: weight for op, (weight, _) in REQUESTS.items()})
            if op in MOTIONS and random.random() < 0.7:
                self.recover()
            self.send(op, int(random.random() < 0.1), **REQUESTS[op][1](self, random))
            self.run(int(random.choice([0, 1, 10, 40, 80, 150] if op in MOTIONS else [0, 1, 10])))
            self.judge()

    @rule(seed=SEEDS)
    def move_and_event(self, seed):
        random = np.random.default_rng([seed, len(self.driver.true)])
        self._move(random)
        event = _draw(random, EVENTS)
        note(f"{len(self.driver.true)}: {event}")
        self.seen[event] += 1
        if event == "gateway lost":
            self.signals.gateways_lost += 1
        elif event == "put down":
            self.arm.shared.ports[0].disturbance.payload_mass = 0.0
            self._note_pushes()
        elif event == "shutdown" and random.random() < 0.5:
            self._shut_down(random)
        elif event != "shutdown":
            self.driver.spoil = event
            self.may_let_go |= event in ("silent", "power")
        self.run(int(random.choice([1, 10, 60])))

    def _move(self, random):
        self.recover()
        op = str(random.choice(["move_joint", "stream", "follow_path"], p=[0.5, 0.4, 0.1]))
        self.send(op, **REQUESTS[op][1](self, random))
        self.run(int(random.integers(10, 120)))
        self.judge()

    def _shut_down(self, random):
        told_to_let_go, motions = bool(self.inner.machine.releasing), int(self.inner.motion.last_motion)
        self.signals.shutdown = self.may_let_go = True
        self.run(1)
        for _ in shut_down(self.arm.context):
            self.judge()
            if random.random() < 0.05:
                self.send(str(random.choice(["stop", "estop"])))
        assert not told_to_let_go or self.inner.motion.last_motion == motions, "it was told to let go"

    @rule(seed=SEEDS, op=st.sampled_from(["stop", "estop"]))
    def move_and_stop(self, seed, op):
        random = np.random.default_rng([seed, len(self.driver.true)])
        self._move(random)
        self._compare_stops()
        self.send(op, client=1)
        self.until_at_rest()
        self.run(RATE // 2)
        stopped = len(self.driver.true)
        self.run(RATE // 2)
        self.judge()
        if self.is_controlled() and not (self.displaced or self.inner.controller.tuning.yielding):
            self.seen["judged still"] += 1
            crept = np.ptp(self.driver.true[stopped:], axis=0)
            if self.geared:  # a joint that friction has held short of its reference may still close that gap
                crept -= np.abs(self.driver.true[stopped] - self.reference())
            crept /= self.config.chain.scale
            assert crept.max() < STILL, f"it moved by {crept.max():.3f} after a stop: {self._faults()}"

    @contextlib.contextmanager
    def _undone(self):
        """Whatever happens in here, the daemon and the plant are afterwards as they were."""
        driver, shared, context = self.driver, self.arm.shared, self.arm.context
        arrays = [shared.states, shared.ports, shared.queues, driver.acting, driver._line, driver._wires]
        arrays += [driver.arm.plants, *([driver.arm.gears] if self.geared else [])]
        saved = [raw(array).tobytes() for array in arrays]
        ticks, heard, outcomes = (
            len(driver.true),
            context.channel._events_read,
            context.channel.outcomes.copy(),
        )
        may_let_go, events = self.may_let_go, len(self.arm.events)
        yield
        for array, data in zip(arrays, saved, strict=True):
            raw(array).view("u1")[:] = np.frombuffer(data, "u1")
        del driver.true[ticks:], driver.powered[ticks:], self.arm.events[events:]
        context.channel._events_read, context.channel.outcomes, self.may_let_go = heard, outcomes, may_let_go

    def _stopping_distance(self, *requests):
        with self._undone():
            start = len(self.driver.true) - 1
            for op, fields in requests:
                self.send(op, **fields)
            while self.inner.motion.activity != Activity.REST:
                self.run(5)
            self.run(5)
            # Every fifth tick, or the rattle of a light link in its backlash would count as travel.
            steps = np.diff(self.driver.true[start::5], axis=0) / self.config.chain.scale
        return np.abs(steps).sum(axis=0).max()

    def _compare_stops(self):
        motion, controller = self.inner.motion, self.inner.controller
        if motion.activity != Activity.RUN or self.displaced or controller.tuning.yielding:
            return
        self.seen["compared stops"] += 1
        slack = 0.04 if self.geared else 0.02 if controller.payload.mass else 0.01
        stop = self._stopping_distance(("stop", {}))
        if self.config.settings.safety.estop == "hold":
            estop = self._stopping_distance(("estop", {}))
            assert estop <= stop + slack, f"`estop` took {estop:.3f} and `stop` {stop:.3f}"
        if not motion.stream.target.feed:
            dq = 0.999 * motion.now.dq[: self.config.chain.n]
            stream = self._stopping_distance(("stream", {"dq": dq}), ("stop", {}))
            assert stream <= 1.5 * stop + slack, f"a stream took {stream:.3f} to stop and a plan {stop:.3f}"

    @invariant()
    def judge(self):
        chain, scene, machine = self.config.chain, self.config.robot.scene, self.inner.machine
        first, self.judged = self.judged, len(self.driver.true)
        if first == self.judged:
            return
        poses, powered = np.array(self.driver.true[first:]), all(self.driver.powered[first:])
        self._note_pushes()
        assert powered or self.may_let_go or self.displaced, f"torque was lost: {self._faults()}"
        self.displaced |= not powered or bool(self.inner.let_down.active)

        solids = scene.solids[0]
        margins = np.array([solids.solid[k].margin for k in range(solids.count)])
        clearance = clearances(chain, scene, poses)
        beyond = (np.maximum(chain.lower - poses, poses - chain.upper) / chain.scale).max(axis=1)
        if not self.displaced:
            self.seen["judged ticks"] += len(poses)
            assert np.nanmin(clearance + margins) > 0, f"it entered an obstacle: {self._faults()}"
            assert beyond.max() < (0.05 if self.geared else 0.02), f"it passed a limit: {self._faults()}"
            return
        error = np.abs(poses[-1] - self.reference()) / chain.scale
        resting = np.abs(self.inner.report.sensed.dq[: chain.n]).max() < 0.02 and error.max() < 0.02
        clear = np.nanmin(clearance[-1]) > 0 and beyond[-1] < 0
        if self.is_controlled() and not (self.pushed or machine.fault.cause) and resting and clear:
            self.displaced = False
            self.may_let_go = bool(self.driver.spoil or self.signals.shutdown)

    def _faults(self):
        return [event["fault"] for event in self.arm.events if event["event"] == "fault"][-3:]
