"""Seeded nonsense for a real daemon whose gateway and planner have a memory cap."""

import math
import os
import random
import resource
from collections import Counter
from pathlib import Path

import msgpack

from armd.daemon import ops  # noqa: F401 (enters the ops in their table)
from armd.daemon.gateway.request import OPS
from support.programs.bare import ask, bare_socket

MESSAGES = 100_000 if os.environ.get("ARMD_THOROUGH") else 6000
HEADROOM = 600 * 2**20
CODES = "bad_request unknown_op not_ready limit unreachable singular branch late stale busy too_large timeout"
Q, POSE = [0.5, 0.7, -0.5], {"position": [0.55, 0.55, 0], "quat_xyzw": [0, 0, 0.34, 0.94]}
POINT = {"time_from_start": 1.0, "positions": Q, "velocities": [0, 0, 0], "accelerations": [0, 0, 0]}
SEEDS = [
    {"op": "move_joint", "q": Q, "speed": 0.5, "queue": True},
    {"op": "move_joint", "q": Q, "duration": 2.0, "profile": "quintic"},
    {"op": "move_pose", "pose": POSE},
    {"op": "move_linear", "pose": POSE, "speed": 0.5},
    {"op": "move_circular", "via": POSE, "pose": POSE},
    {"op": "follow", "points": [POINT, POINT | {"time_from_start": {"sec": 2, "nanosec": 0}}]},
    {
        "op": "follow",
        "points": [{"time_from_start": 2, "positions": Q}],
        "joint_names": ["elbow", "wrist", "shoulder"],
    },
    {"op": "follow_path", "waypoints": [Q, [0.4, 0.6, -0.4], Q]},
    {"op": "stream", "q": Q, "timeout": 0.1},
    {"op": "stream", "twist": [0.1, 0, 0, 0, 0, 0]},
    {"op": "set_controller", "law": "operational_space", "omega": 20, "zeta": 1},
    {"op": "set_payload", "mass": 0.1, "com": [0, 0, 0]},
    {"op": "disturb", "wrench": [0] * 6, "payload": {"mass": 0.1}},
    *({"op": name} for name in OPS),
]
ODD = [
    None,
    True,
    0,
    -1,
    1,
    2**63 - 1,
    2**64 - 1,
    -(2**63),
    0.0,
    -0.0,
    1e-300,
    5e-324,
    1e-9,
    1e9,
    1e308,
    -1e308,
]
ODD += [
    math.nan,
    math.inf,
    -math.inf,
    "",
    "a" * 300,
    "{0.x} %s\n",
    b"\xff",
    [],
    {},
    [[]],
    [0.0] * 3,
    [1e308] * 3,
]
ODD += [msgpack.ExtType(5, b"x"), msgpack.Timestamp(1), {b"\xff": 1}, {1: 2}, [0] * 5000]


def mutated(value, dice):
    if isinstance(value, dict) and value and dice.random() < 0.95:
        key, roll = dice.choice(list(value)[1:] or list(value)), dice.random()
        if roll < 0.1:
            return {name: part for name, part in value.items() if name != key}
        if roll < 0.4 and isinstance(value.get("op"), str) and value["op"] in OPS:
            return value | {dice.choice(list(OPS[value["op"]].model_fields)): dice.choice(ODD)}
        return value | {key: mutated(value[key], dice)}
    if isinstance(value, list) and value and dice.random() < 0.8:
        k = dice.randrange(len(value))
        return [
            *value[:k],
            *dice.choice([[], [value[k]] * 2] + [[mutated(value[k], dice)]] * 6),
            *value[k + 1 :],
        ]
    return dice.choice(ODD)


def message(dice):
    request, roll = dice.choice(SEEDS), dice.random()
    if roll < 0.05:
        return dice.randbytes(dice.randrange(40))
    if roll < 0.35:
        frame = bytearray(msgpack.packb(request))
        frame[dice.randrange(len(frame))] = dice.randrange(256)
        return bytes(frame[: dice.choice([None, None, dice.randrange(len(frame))])])
    for _ in range(dice.choice([1, 1, 2])):
        request = mutated(request, dice)
    return msgpack.packb(request)


def asks_for_time(frame):
    """A well-formed request for millions of ticks is no fault, but would outlast the test."""
    try:
        request = msgpack.unpackb(frame)
        return request["op"] == "step" and 100 < request["ticks"] <= 10_000_000
    except Exception:
        return False


def test_no_message_crashes_the_daemon_and_no_refused_one_changes_anything(served):
    arm, dice, tally = served("planar3r"), random.Random(7), Counter()
    pids = arm.stats().pids
    for name in ("gateway", "planner"):
        cap = (
            int(Path(f"/proc/{pids[name]}/statm").read_text().split()[0]) * resource.getpagesize() + HEADROOM
        )
        resource.prlimit(pids[name], resource.RLIMIT_AS, (cap, cap))
    with bare_socket(arm.endpoint) as socket:

        def settle():
            """Back to holding still, whatever an accepted request began."""
            ask(socket, "release")
            ask(socket, "disturb", tau=[0] * 3, wrench=[0] * 6, payload={"mass": 0})
            ask(socket, "disable", force=True)
            while not (ask(socket, "reset")["ok"] and ask(socket, "enable")["ok"]):
                assert ask(socket, "step", ticks=100)["time"] < 1e5
            return ask(socket, "state")

        still = settle()
        for _ in range(MESSAGES):
            if asks_for_time(frame := message(dice)):
                continue
            socket.send(frame)
            reply = msgpack.unpackb(socket.recv())
            tally[reply["ok"] or reply["error"]["code"]] += 1
            if reply["ok"]:
                still = settle()
            else:
                assert reply["error"]["code"] in [*CODES.split(), "unsupported"]
                assert "planning failed" not in reply["error"]["message"], frame
                assert ask(socket, "state") == still, frame
    assert arm.stats().pids == pids
    assert min(tally[True], tally["bad_request"], tally["limit"], tally["unknown_op"]) > 5, tally
