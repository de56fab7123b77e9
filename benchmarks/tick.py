"""The whole compiled tick, observer and guard on, beside the operational-space law alone on Pinocchio."""

import json
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pinocchio as pin
from scipy.linalg.lapack import dposv

from armd.config import load_config
from armd.control.io.commands import TickCommand
from armd.control.safety.modes import ModeChange
from armd.control.state import Mode
from armd.control.tick import tick
from armd.core.records import Array, allocate
from armd.daemon.ipc.servo_channel import ServoChannel
from armd.daemon.ipc.shared_memory import SharedMemory
from armd.daemon.planner.pool import store_plan
from armd.daemon.planner.start import find_splice_point
from armd.daemon.servo.loop import ServoLoop
from armd.kinematics import Chain
from armd.trajectory.point_to_point import move_to

from .support.daemons import write_panda
from .support.peers import pinocchio_model
from .support.timing import Row, interleaved


def moving_arm(source: Path) -> tuple[Chain, SharedMemory]:
    """An arm in the middle of a move so slow that ticks can follow each other with no plant between them."""
    config = load_config(source)
    shared = SharedMemory(config)
    servo = ServoLoop(config, shared)
    channel = ServoChannel(config, shared, lockstep=True)
    commands = allocate(TickCommand)
    servo.open()
    commands[0].mode.change = ModeChange.ENABLE
    channel.post(commands)
    servo.step(10)
    start = find_splice_point(shared, channel.snapshot(), 0.0, False)
    plan = move_to(config.robot, start.state, start.state.q + 0.02, duration=600, profile="quintic")
    channel.post(store_plan(shared, channel.snapshot(), plan))
    for _ in range(150):
        servo.cycle(1, 0)
    shared.ports[0].inputs.feedback.q[:] += 1e-4
    shared.ports[0].inputs.feedback.dq[:] += 1e-3
    return config.chain, shared


def serial_arm(joints: int) -> dict[str, Any]:
    link = {"a": 0.1, "alpha": 1.0, "mass": 0.5, "com": [0.05, 0, 0], "position": [-3, 3]}
    link["inertia"] = {"xx": 0.01, "yy": 0.01, "zz": 0.01}
    links = [link | {"name": f"joint{k}"} for k in range(joints)]
    limits = {"velocity": 2, "acceleration": 10, "torque": 500}
    return {"version": 1, "model": {"dh": "modified", "links": links}, "limits": limits}


def numpy_law(chain: Chain, shared: SharedMemory) -> Callable[[], Array]:
    """The same law at the same state. Its task-space reference is worked out beforehand, in its favour."""
    model, tool = pinocchio_model(chain)
    data = model.createData()
    n = chain.n
    state = shared.states[0]
    q = state.controller.arm.q[:n].copy()
    dq = state.controller.arm.dq[:n].copy()
    ref = state.motion.ahead
    q_ref = ref.q[:n].copy()
    dq_ref = ref.dq[:n].copy()
    ddq_ref = ref.ddq[:n].copy()
    kp = state.controller.tuning.omega**2
    kv = 2 * state.controller.tuning.omega
    axes = pin.LOCAL_WORLD_ALIGNED
    pin.forwardKinematics(model, data, q_ref, dq_ref, ddq_ref)
    goal = pin.updateFramePlacement(model, data, tool).copy()
    twist_ref = pin.getFrameVelocity(model, data, tool, axes).vector.copy()
    ddx_ref = pin.getFrameClassicalAcceleration(model, data, tool, axes).vector.copy()
    zero = np.zeros(n)
    error = np.empty(6)

    def law() -> Array:
        inverse_mass = pin.computeMinverse(model, data, q)  # which leaves the joints' Jacobians too
        jacobian = pin.getFrameJacobian(model, data, tool, axes)
        pin.forwardKinematics(model, data, q, dq, zero)
        actual = pin.updateFramePlacement(model, data, tool)
        drift = pin.getFrameClassicalAcceleration(model, data, tool, axes).vector
        error[:3] = goal.translation - actual.translation
        error[3:] = pin.log3(goal.rotation @ actual.rotation.T)
        ddq = ddq_ref + kv * (dq_ref - dq) + kp * (q_ref - q)
        wanted = ddx_ref + kv * (twist_ref - jacobian @ dq) + kp * error - drift - jacobian @ ddq
        force = dposv(jacobian @ inverse_mass @ jacobian.T, wanted)[1]
        return pin.rnea(model, data, q, dq, ddq) + force @ jacobian

    return law


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        chain, shared = moving_arm(
            write_panda(folder, controller={"law": "operational_space", "reflex": "stop"})
        )
        sized = {}
        for joints in (2, 4, 8, 16):
            Path(folder, "sized.yaml").write_text(json.dumps(serial_arm(joints)))
            sized[joints] = moving_arm(Path(folder, "sized.yaml"))[1]
    ours = partial(tick, *shared.tick_arguments())
    report = shared.states[0].report
    for _ in range(100):
        ours()
    peer = numpy_law(chain, shared)
    assert np.allclose(report.tau[: chain.n], peer(), atol=1e-6)
    tick_us, peer_us = interleaved(ours, peer)
    times = interleaved(*(partial(tick, *one.tick_arguments()) for one in sized.values()))
    assert all(one.states[0].report.mode == Mode.MOVING for one in (shared, *sized.values()))
    yield Row("whole tick, 7 joints", tick_us, "µs", "the law on Pinocchio with NumPy", peer_us, "0.25")
    for joints, us in zip(sized, times, strict=True):
        yield Row(f"whole tick under computed torque, {joints} joints", us, "µs")
