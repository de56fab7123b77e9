"""Drives a lockstep daemon through every released op, and notes the type of each field that it sends."""

import tempfile
from collections import defaultdict
from pathlib import Path

import msgpack
import zmq

from armd.client import launch

STORED = Path(__file__).with_name("stored")
PATIENCE = 120_000  # ms
HOME = [0.0, -0.6, 1.2]
NEAR = [0.1, -0.5, 1.1]
CONFIGURATION = f"""
version: 1
name: shelf_arm
model: {{urdf: "{STORED / "arm.urdf"}"}}
rate: 250
limits: {{acceleration: 10, jerk: 500}}
home: {HOME}
park: {NEAR}
tool: {{position: [0.05, 0, 0], mass: 0.2}}
gripper: {{position: [0, 0.08], velocity: 0.2, effort: 40, object: 0.03}}
obstacles:
  table: {{plane: {{point: [0, 0, 0], normal: [0, 0, 1]}}}}
  lamp: {{sphere: {{center: [-0.5, 0.5, 0.6], radius: 0.1}}}}
  shelf: {{box: {{center: [-0.5, -0.5, 0.4], size: [0.2, 0.1, 0.2]}}}}
capsules:
  upper_arm: {{radius: 0.04, start: [0, 0, 0], end: [0.3, 0, 0], ignore: [tool]}}
realtime: {{priority: 0, lock_memory: false}}
"""


class _Listener:
    """Bare sockets, so that nothing in the Python client can make up for a change on the wire."""

    def __init__(self, context, daemon):
        self.types = defaultdict(set)
        self._command = context.socket(zmq.REQ)
        self._topics = context.socket(zmq.SUB)
        self._topics.rcvhwm = 0  # so that no event is dropped between two looks
        self._topics.subscribe("")
        for socket, endpoint in ((self._command, daemon.command), (self._topics, daemon.state)):
            socket.rcvtimeo = PATIENCE
            socket.connect(endpoint)

    def _note(self, path, value):
        self.types[path].add("nil" if value is None else type(value).__name__)
        if isinstance(value, dict):
            for key, inner in value.items():
                self._note(f"{path}.{key}", inner)
        elif isinstance(value, list):
            for inner in value:
                self._note(f"{path}[]", inner)

    def _send(self, op, fields):
        self._command.send(msgpack.packb({"op": op, "id": 7, **fields}))
        return msgpack.unpackb(self._command.recv())

    def ask(self, op, **fields):
        reply = self._send(op, fields)
        assert reply["ok"], f"`{op}` with {fields} was refused: {reply['error']}"
        self._note(f"reply({op})", reply)
        return reply

    def refused(self, op, **fields):
        reply = self._send(op, fields)
        assert not reply["ok"], f"`{op}` with {fields} was not refused"
        self._note(f"refusal({op}, {reply['error']['code']})", reply)

    def finish(self, op, **fields):
        ending = self.ask("wait", motion=self.ask(op, **fields)["motion"])
        assert ending["outcome"] == "done", f"`{op}` with {fields} ended as {ending}"

    def look(self, ticks):
        """Steps, and listens until that tick is published. States on the way depend on the host's speed."""
        tick = self.ask("step", ticks=ticks)["tick"]
        self.ask("state")
        for _ in range(10_000):
            topic, frame = self._topics.recv_multipart()
            message = msgpack.unpackb(frame)
            if topic == b"event":
                self._note(f"event({message['event']})", message)
            elif topic == b"state" and message["tick"] == tick:
                return self._note("topic(state)", message)
        raise AssertionError(f"the topic `state` never showed tick {tick}")


def _beside(pose, offset):
    return pose | {"position": [x + dx for x, dx in zip(pose["position"], offset, strict=True)]}


def _look_around(arm):
    arm.look(1)
    for op in ("describe", "model", "clearance", "stats"):
        arm.ask(op)
    arm.refused("no_such_op")
    arm.refused("state", no_such_field=1)
    arm.refused("move_joint", q=NEAR)
    arm.refused("enable", boot="another")
    arm.refused("enable", expires=0.0)
    arm.refused("step", ticks=10**12)


def _move(arm):
    arm.refused("move_joint", q=[9.0, 0.0, 0.0])
    pose = arm.ask("state")["pose"]
    arm.refused("move_pose", pose=_beside(pose, [2, 0, 0]), position_only=True)
    arm.finish("move_pose", pose=_beside(pose, [-0.02, 0, 0]), position_only=True)
    arm.finish("move_linear", pose=pose, position_only=True)
    via = {"position": _beside(pose, [-0.02, 0.02, 0])["position"]}
    arm.finish("move_circular", pose=_beside(pose, [-0.04, 0, 0]), via=via, position_only=True)
    arm.finish("move_joint", q=HOME)
    points = [{"time_from_start": 0.0, "positions": HOME}, {"time_from_start": 1.0, "positions": NEAR}]
    arm.finish("follow", points=points)
    arm.finish("follow_path", waypoints=[NEAR, HOME])
    arm.finish("park")
    arm.ask("gripper", position=0.06)
    arm.ask("gripper", position=0.0, wait=True)


def _interrupt(arm):
    motion = arm.ask("move_joint", q=HOME, duration=2.0)["motion"]
    arm.refused("wait", motion=motion, timeout=0.1)
    arm.look(10)
    arm.ask("pause")
    arm.ask("set_speed", speed=0.5)
    arm.look(50)
    arm.ask("resume")
    arm.ask("set_speed", speed=1.0)
    arm.ask("stop")
    arm.ask("wait", motion=motion)
    arm.look(50)
    arm.ask("stream", dq=[0.1, 0.0, 0.0])
    arm.look(200)
    arm.ask("history", since=0)


def _lose_the_lease(arm):
    arm.ask("acquire", timeout=0.1)
    arm.ask("heartbeat")
    arm.ask("move_joint", q=HOME, duration=2.0)
    arm.look(200)
    arm.ask("release")


def _collide(arm):
    arm.ask("set_payload", mass=0.01)
    arm.ask("model")
    arm.ask("set_controller", law="computed_torque", omega=20.0, collision_torque=2.0, reflex="compliant")
    arm.ask("describe")
    arm.look(100)
    arm.ask("disturb", tau=[4.0, 0.0, 0.0])
    arm.look(20)
    arm.ask("disturb")
    arm.look(200)


def describe_messages():
    context = zmq.Context()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "arm.yaml")
        path.write_text(CONFIGURATION)
        with launch(path, lockstep=True) as daemon:
            try:
                arm = _Listener(context, daemon)
                _look_around(arm)
                arm.ask("enable")
                arm.look(50)
                for part in (_move, _interrupt, _lose_the_lease, _collide):
                    part(arm)
                for op in ("estop", "reset", "disable"):
                    arm.ask(op)
                    arm.look(100)
            finally:
                context.destroy(linger=0)
    return {path: {"types": sorted(types)} for path, types in arm.types.items()}
