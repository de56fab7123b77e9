"""The reference board in C: by itself, against the emulator, and under the real daemon."""

import ctypes
import math
import os
import random
import re
import shutil
import struct
import subprocess
from ctypes import c_float, c_uint32

import numpy as np
import pytest

from armd.client import Arm, launch
from armd.drivers.driver import Actuator
from armd.drivers.emulation.device import Shaft
from armd.drivers.link import codec
from armd.drivers.link.codec import MessageType, Mode, Refusal
from armd.drivers.link.driver import LinkMotor
from armd.drivers.link.emulator import LinkDevice
from armd.drivers.motors import Member, Rating
from support.rigs.serial_arms import PATIENT, ROOT, example

SOURCE = ROOT / "drivers" / "link" / "reference"
STRICT = ["-std=c99", "-Wall", "-Wextra", "-Wconversion", "-pedantic", "-Werror", f"-I{SOURCE}"]
ROUNDS = 100_000 if os.environ.get("ARMD_THOROUGH") else 1500


def _compile(*arguments):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler, `cc`")
    subprocess.run(["cc", *STRICT, *map(str, arguments), SOURCE / "link.c"], check=True)


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    path = tmp_path_factory.mktemp("link") / "link.so"
    _compile("-shared", "-fPIC", "-o", path, ROOT / "tests" / "drivers" / "link" / "link_harness.c")
    library = ctypes.CDLL(str(path))
    library.torque.restype = c_float
    return library


class Board:
    """Its time starts just before the counter of milliseconds wraps."""

    def __init__(self, library, axes=1, features=0, brake_ms=0):
        self.c, self.ms, self.power, self.sequence = library, 0, True, 65530
        library.start(axes, features, brake_ms, c_float(6), c_float(3), c_float(2))

    def measure(self, i, q, dq, tau=0.0, heat=30, fault=0):
        self.c.measure(i, c_float(q), c_float(dq), c_float(tau), heat, fault)

    def feed(self, data=b"", after_ms=0):
        self.ms, answers = self.ms + after_ms, ctypes.create_string_buffer(8192)
        count = self.c.run(c_uint32((self.ms - 50) % 2**32), self.power, data, len(data), answers)
        return answers.raw[:count]

    def ask(self, kind, body=b"", after_ms=0, skip=1):
        """The mode and flags of the answer, or its refusal."""
        self.sequence = (self.sequence + skip) % 65536
        [answer] = codec.Decoder().feed(self.feed(codec.frame(kind, self.sequence, body), after_ms))
        assert answer[2] == self.sequence
        return Refusal(answer[3][0]) if answer[1] == MessageType.REFUSAL else tuple(answer[3][:2])

    def enable(self, torque=1.5):
        return self.ask(MessageType.ENABLE, struct.pack("<Hf", 100, torque))


def test_the_example_in_the_manual_is_what_both_ends_say(library):
    blocks = re.findall(r"^(?:host|board) +([0-9a-f ]+)$", (ROOT / "docs" / "link.md").read_text(), re.M)
    hello, description, enable, state = map(bytes.fromhex, blocks)
    board = Board(library)
    board.measure(0, 0.5, 0.0)
    assert (codec.frame(1, 1), codec.frame(3, 2, struct.pack("<Hf", 200, 1.5))) == (hello, enable)
    assert (board.feed(hello), board.feed(enable)) == (description, state)


def test_only_enable_energises_and_only_after_hello(library):
    board = Board(library)
    assert board.ask(MessageType.POLL) == (Mode.OFF, codec.UNGREETED)
    board.sequence = 0
    assert board.enable() == Refusal.NOT_NOW
    board.ask(MessageType.HELLO)
    assert (
        board.ask(MessageType.SETPOINT, struct.pack("<f", 2)) == board.ask(MessageType.DAMP) == (Mode.OFF, 0)
    )
    assert (board.enable(), library.torque(0)) == ((Mode.ON, 0), 1.5)
    assert board.ask(MessageType.SETPOINT, struct.pack("<f", math.nan)) == Refusal.VALUE
    assert board.ask(MessageType.SETPOINT, struct.pack("<f", 3), skip=0) == Refusal.OLD
    assert library.torque(0) == 1.5
    board.ask(MessageType.SETPOINT, struct.pack("<f", -1e9))
    assert library.torque(0) == -6
    assert (board.ask(MessageType.RELEASE, skip=-100), library.torque(0)) == ((Mode.OFF, 0), 0)


def test_the_watchdog_damps_is_not_fed_by_polls_and_stays_tripped(library):
    board = Board(library)
    board.measure(0, 0.0, 0.25)
    board.ask(MessageType.HELLO)
    board.enable()
    assert board.ask(MessageType.POLL, after_ms=100) == (Mode.ON, 0)
    assert board.ask(MessageType.SETPOINT, struct.pack("<f", 2), after_ms=1) == (Mode.DAMPING, codec.TRIPPED)
    assert (library.torque(0), board.enable()) == (-0.5, Refusal.NOT_NOW)
    assert (board.ask(MessageType.CLEAR), board.enable()) == ((Mode.DAMPING, 0), (Mode.ON, 0))


@pytest.mark.parametrize("ending", [MessageType.RELEASE, MessageType.DAMP, MessageType.HELLO, "silence"])
def test_torque_comes_before_the_brakes_open_and_goes_after_they_close(library, ending):
    board = Board(library, features=codec.HAS_BRAKES, brake_ms=40)
    board.ask(MessageType.HELLO)
    board.enable()
    seen = []
    for ms in range(200):
        if ms == 101 and ending != "silence":
            board.ask(ending)
        seen.append((library.torque(0), library.brakes_open()))
        board.feed(after_ms=1)
    assert seen == [(1.5, 0)] * 40 + [(1.5, 1)] * 61 + [(1.5, 0)] * 40 + [(0, 0)] * 59


def test_the_return_of_power_enables_nothing(library):
    board = Board(library)
    board.ask(MessageType.HELLO)
    board.enable()
    board.power = False
    assert board.ask(MessageType.POLL) == (Mode.OFF, codec.NO_POWER)
    board.power = True
    assert (board.ask(MessageType.SETPOINT, struct.pack("<f", 2)), library.energised()) == ((Mode.OFF, 0), 0)


def test_a_measurement_that_is_not_finite_is_a_fault(library):
    board = Board(library)
    board.ask(MessageType.HELLO)
    board.enable()
    board.measure(0, math.nan, math.inf)
    [(*_, body)] = codec.Decoder().feed(board.feed(codec.frame(MessageType.POLL, 0)))
    assert (struct.unpack("<fffbB", body[6:]), library.torque(0)) == ((0, 0, 0, 30, 5), 0)


@pytest.mark.parametrize(("axes", "pd", "brakes"), [(1, 0, 0), (3, 1, 1), (16, 1, 0), (7, 0, 1)])
def test_the_emulator_and_the_reference_answer_alike_whatever_is_sent(library, axes, pd, brakes):
    rng, board, modes = random.Random(axes), Board(library, axes, pd + 2 * brakes, 40 * brakes), set()
    rating, axis = Rating(kp=pd, kd=pd, brake=bool(brakes)), Actuator("j", -1, 1, 2, 4)
    shafts = [Shaft(Member(i, axis, i, LinkMotor(id=i), rating)) for i in range(axes)]
    device, sequence = LinkDevice(shafts, 0.04), 0
    device.power_up(0)
    for _ in range(ROUNDS):
        for i, shaft in enumerate(shafts):
            shaft.q, shaft.dq, shaft.tau = (rng.uniform(-3, 3) for _ in range(3))
            hot = rng.random() < 0.01 / axes
            shaft.temperature = 130 if hot else 30
            board.measure(i, shaft.q, shaft.dq, shaft.tau, min(shaft.temperature, 127), 2 * hot)
        kind = rng.choices([0, 1, 2, 3, 4, 5, 6, 7, 8, 0x82], [1, 1, 2, 8, 40, 1, 1, 4, 1, 1])[0]
        values = [rng.uniform(0.1, 5) for _ in range(axes * (5 if pd else 1))]
        values[rng.randrange(len(values))] = rng.choices([0.0, -1.0, math.nan, math.inf], [30, 1, 1, 1])[0]
        body = struct.pack(f"<{len(values)}f", *values) if kind in (3, 4) else b""
        body = (
            struct.pack("<H", rng.choice([0, 30, 300, 300])) * (kind == 3)
            + body
            + b"\1" * (rng.random() < 0.02)
        )
        sequence = (sequence + rng.choices([1, 0, -1, 9000], [40, 1, 1, 4])[0]) % 65536
        wire = codec.frame(kind, sequence, body, version=1 + (rng.random() < 0.02))
        wire = rng.choices([wire, wire[: rng.randrange(len(wire))], rng.randbytes(500) + wire], [20, 1, 1])[0]
        board.power = device.power = rng.random() > 0.01
        theirs = board.feed(wire, rng.randrange(20))
        device.now = board.ms / 1000
        device.run()
        device.hear(wire)
        assert b"".join(packet for _, packet in device.said) == theirs
        device.said.clear()
        modes.add(device.mode)
    assert len(modes) == (4 if brakes else 3)


def test_the_daemon_drives_the_reference_over_a_pseudo_terminal(tmp_path, stack):
    _compile("-o", tmp_path / "bench", SOURCE / "bench.c")
    bench = stack.enter_context(
        subprocess.Popen([tmp_path / "bench", tmp_path / "port"], stdout=subprocess.PIPE)
    )
    stack.callback(bench.terminate)
    assert bench.stdout.readline().startswith(b"ready")
    config = example(
        tmp_path, "link", rate=100, safety=PATIENT, driver={"watchdog": 2.5}, controller={"omega": 15}
    )
    arm = stack.enter_context(Arm(stack.enter_context(launch(config, False)).command, timeout=60))
    arm.enable()
    assert arm.move_joint([0.5, -0.4], duration=1.5).wait().outcome == "done"
    history = arm.history()
    assert np.median(np.abs(np.subtract(history.q, history.q_ref))) < 0.01
    assert arm.state().q == pytest.approx([0.5, -0.4], abs=0.02)
