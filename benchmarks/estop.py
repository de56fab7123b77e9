"""How long `estop` takes to reach the servo while the largest request is being decoded and planned."""

import math
import statistics
import time
from collections.abc import Iterator

import zmq

from armd.client.wire import decode, encode
from armd.trajectory.plan import MAX_SEGMENTS

from .support.daemons import running_panda
from .support.timing import Row

ROUNDS = 20
POINTS = MAX_SEGMENTS - 100


def largest(start: list[float]) -> bytes:
    """A point a millisecond, with velocities and accelerations."""

    def point(t: float) -> dict[str, object]:
        s, c = math.sin(t), math.cos(t)  # the path is 0.1 sin⁴ t
        return {
            "time_from_start": t,
            "positions": [q + 0.1 * s**4 for q in start],
            "velocities": [0.4 * s**3 * c] * len(start),
            "accelerations": [1.2 * s**2 * c**2 - 0.4 * s**4] * len(start),
        }

    return encode({"op": "follow", "points": [point(k / 1000) for k in range(1, POINTS + 1)]})


def run() -> Iterator[Row]:
    """The reply comes after the tick has taken the order, so the round trip is an upper bound."""
    with running_panda() as arm, zmq.Context.instance().socket(zmq.DEALER) as bulk:
        bulk.linger = 0
        bulk.connect(arm.endpoint)
        arm.enable()
        frame = largest(arm.state().q_ref)
        trips = []
        began = time.monotonic()
        bulk.send(frame)
        if not (reply := decode(bulk.recv()))["ok"]:
            raise RuntimeError(reply["error"]["message"])
        planning = time.monotonic() - began
        arm.stop()
        for k in range(ROUNDS):
            time.sleep(0.5)
            arm.reset()
            bulk.send(frame, copy=False)
            time.sleep(0.9 * planning * (k / ROUNDS) ** 2)  # most often early, while it is passed on
            began = time.monotonic()
            arm.estop()
            trips.append(1e3 * (time.monotonic() - began))
            bulk.recv()
    work = f"estop's round trip during a follow of {POINTS} points ({len(frame) / 1e6:.0f} MB)"
    yield Row(f"{work}, median", statistics.median(trips), "ms")
    yield Row(f"{work}, worst of {ROUNDS}", max(trips), "ms", target="10 ms")
