"""`follow_path` beside toppra, on the same spline and limits; and `follow` as its input grows.

toppra has 1,000 grid points. `follow_path` chooses its own grid, which for these paths has about 300.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pinocchio as pin
import toppra
from toppra import algorithm, constraint

from armd.client.wire import encode
from armd.config import load_config
from armd.core.records import Array, raw
from armd.daemon.gateway.decoding import decode_request
from armd.daemon.ops.motion import Follow
from armd.trajectory import JointState
from armd.trajectory.robot import Robot
from armd.trajectory.waypoints import along_waypoints

from .support.peers import pinocchio_model
from .support.timing import Row, interleaved

PATHS = 10


def with_toppra(robot: Robot, waypoints: Array, torque: bool) -> Callable[[], float]:
    """From the waypoints to a trajectory, on 1,000 grid points. It gives the duration."""
    model, _ = pinocchio_model(robot.chain)
    data = model.createData()

    def both_sides(name: str, fraction: float = 1.0) -> Array:
        return fraction * np.column_stack([-robot.limit(name), robot.limit(name)])

    def plan() -> float:
        s = np.append(0.0, np.cumsum(np.linalg.norm(np.diff(waypoints, axis=0), axis=1)))
        limits: list[Any] = [
            constraint.JointVelocityConstraint(both_sides("velocity")),
            constraint.JointAccelerationConstraint(both_sides("acceleration")),
        ]
        if torque:
            dynamics = lambda q, dq, ddq: pin.rnea(model, data, q, dq, ddq).copy()  # noqa: E731
            friction = np.zeros(robot.chain.n)
            limits.append(constraint.JointTorqueConstraint(dynamics, both_sides("torque"), friction))
        path = toppra.SplineInterpolator(s, waypoints, bc_type="natural")
        grid = np.linspace(0, s[-1], 1000)
        problem = algorithm.TOPPRA(limits, path, grid, "seidel", parametrizer="ParametrizeConstAccel")
        return float(problem.compute_trajectory(0, 0).duration)

    return plan


def fastest_timing(torque: bool) -> Iterator[Row]:
    """With `torque`, the acceleration limits are lifted until the torque limits bind instead."""
    config = load_config("panda")
    random = np.random.default_rng(0)
    robot = config.robot
    durations = []
    times = []
    raw(robot.limits)["acceleration"] *= 10 if torque else 1
    for _ in range(PATHS):
        waypoints = config.rig.start + random.uniform(-0.5, 0.5, (6, 7))
        ours = partial(along_waypoints, robot, JointState.at_rest(waypoints[0]), waypoints)
        ramped = partial(ours, rise_time=config.settings.safety.torque_rise_time)
        peer = with_toppra(robot, waypoints, True)
        lighter_peer = with_toppra(robot, waypoints, False)
        durations.append((ours().duration, ramped().duration, peer()))
        times.append(interleaved(ours, ramped, peer, lighter_peer, repeats=1, rounds=5))
    name = f"follow_path, {'torque' if torque else 'acceleration'} binding"
    *ours_ms, peer_ms, lighter_ms = np.mean(times, axis=0) / 1e3
    for k, limits in enumerate(("toppra's limits", "the torque's rate limited too, as in the daemon")):
        worst = max(durations, key=lambda row: row[k] / row[2])
        yield Row(f"{name}, {limits}: worst duration of {PATHS}", worst[k], "s", "toppra", worst[2], "1.02")
        yield Row(f"{name}, {limits}: planning and verifying", ours_ms[k], "ms", "toppra", peer_ms, "0.1")
    if not torque:
        yield Row(
            f"{name}: planning and verifying", ours_ms[1], "ms", "toppra with no torque limits", lighter_ms
        )


def long_trajectories() -> Iterator[Row]:
    """From the frame to a verified plan: a point a millisecond, rounded to 5 decimals."""
    config = load_config("panda")
    start = JointState.at_rest(config.rig.start)
    for count in (1_000, 10_000, 100_000):
        times = np.arange(1, count + 1) / 1000
        q = np.round(start.q + 0.1 * (1 - np.cos(2 * np.pi * times))[:, None], 5).tolist()
        points = [{"time_from_start": t, "positions": row} for t, row in zip(times.tolist(), q, strict=True)]
        frame = encode({"op": "follow", "points": points})
        del points, q

        def plan(frame: bytes = frame) -> float:
            began = time.process_time()
            Follow.model_validate(decode_request(frame)).plan(config, start)
            return time.process_time() - began

        yield Row(f"follow, {count} points, CPU time", min(plan(), plan()) / count * 1e6, "µs a point")
        tracemalloc.start()
        plan()
        yield Row(
            f"follow, {count} points, peak memory", tracemalloc.get_traced_memory()[1] / count, "B a point"
        )
        tracemalloc.stop()


def run() -> Iterator[Row]:
    yield from fastest_timing(torque=False)
    yield from fastest_timing(torque=True)
    yield from long_trajectories()
