"""A `state` request over ipc://, beside a process that only unpacks a request and packs it again.

The same bare client asks each in turn, while the daemon moves its arm.
"""

import multiprocessing
import statistics
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import msgpack
import numpy as np
import zmq

from .support.daemons import running_panda
from .support.timing import Row

ROUNDS = 20
TRIPS = 500


def echo(endpoint: str, reply: dict[str, Any] | None) -> None:
    socket = zmq.Context().socket(zmq.REP)
    socket.bind(endpoint)
    while True:
        request = msgpack.unpackb(socket.recv())
        socket.send(msgpack.packb(reply or request))


def trip(socket: zmq.Socket[bytes]) -> float:
    began = time.perf_counter()
    socket.send(msgpack.packb({"op": "state"}))
    msgpack.unpackb(socket.recv())
    return 1e6 * (time.perf_counter() - began)


def run() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder, running_panda() as arm, ExitStack() as stack:
        arm.enable()
        arm.move_joint(np.add(arm.state().q_ref, 0.5), duration=60)
        endpoints = [arm.endpoint, f"ipc://{folder}/echo", f"ipc://{folder}/canned"]
        for endpoint, reply in zip(endpoints[1:], (None, dict(arm.state())), strict=True):
            peer = multiprocessing.get_context("spawn").Process(target=echo, args=[endpoint, reply])
            peer.start()
            stack.callback(peer.kill)
        context = stack.enter_context(zmq.Context())
        times = {}
        for endpoint in endpoints:
            times[socket := stack.enter_context(context.socket(zmq.REQ))] = []
            socket.connect(endpoint)
        for _ in range(ROUNDS):
            for socket, own in times.items():
                own += [trip(socket) for _ in range(TRIPS)]
    mine, bare, canned = map(statistics.median, times.values())
    yield Row("`state` round trip, median", mine, "µs", "a bare echo", bare, "1.5")
    yield Row("the echo, if it answers with a stored `state`", canned, "µs", "a bare echo", bare)
