import math
import random
import struct

import numpy as np
import pytest

from armd.config import load_config
from armd.config.simulated import merged
from armd.core.errors import ConfigError, Refused
from armd.drivers.link import codec
from armd.drivers.link.codec import MessageType, Mode
from support.rigs.motors import RIGID
from support.rigs.serial_arms import arm_on, bench_for, example

GOAL = [0.8, -0.5]
TORQUE_ONLY = {"driver": {"pd": False}, "joints": {name: {"kp": 0, "kd": 0} for name in ("pan", "tilt")}}


@pytest.fixture
def start(stack, tmp_path):
    def start(board=None, **changes):
        bench = bench_for(stack, tmp_path, "link", **(changes if board is None else board))
        return arm_on(stack, bench, tmp_path, "link", **changes)

    return start


@pytest.fixture
def arm(start):
    arm = start()
    arm.enable()
    arm.pass_time(0.05)
    return arm


@pytest.mark.parametrize(
    "changes",
    [
        TORQUE_ONLY,
        {"driver": {"brakes": True}},
        {
            "driver": {"motors": {"pan": {"id": 1, "turn": math.tau}, "tilt": {"id": 0}}},
            "joints": {"pan": {"offset": 5.0}, "tilt": {"sign": -1, "gear_ratio": 9, "offset": 0.2}},
        },
    ],
)
def test_each_kind_of_board_tracks_a_move(start, changes):
    arm = start(**merged(RIGID, changes))
    for goal in (GOAL, [0, 0]):
        arm.enable()
        arm.pass_time(0.15)
        assert arm.move_joint(goal).wait().outcome == "done"
        assert arm.bench.q == pytest.approx(goal, abs=0.005)
        arm.disable(force=True)
        arm.pass_time(0.2 if arm.driver.brakes else 2)
    history = arm.history()
    assert np.abs(np.subtract(history.q, history.q_ref)).max() < 0.01
    assert arm.bench.devices[0].mode == Mode.OFF


@pytest.mark.parametrize(
    ("board", "words"),
    [
        (TORQUE_ONLY, "Set `pd: false`"),
        ({"driver": {"brakes": True}}, "Set `brakes: true`"),
        ({"limits": {"torque": 2}}, r"pan \(id 0\): its torque limit is 4, but the board allows 3"),
        ({"driver": {"motors": {"tilt": {"turn": 6.5}}}}, "tilt .* Set `turn: 6.5`"),
    ],
)
def test_a_board_that_differs_is_named_at_the_start(start, board, words):
    with pytest.raises(Refused, match=words):
        start(board).enable()


def test_a_board_of_another_version_is_named(stack, tmp_path):
    bench = bench_for(stack, tmp_path, "link")
    device, decoder = bench.devices[0], codec.Decoder()
    device.hear = lambda data: [
        device.say(None, codec.frame(MessageType.REFUSAL, message[2], b"\1", version=2))
        for message in decoder.feed(data)
    ]
    with pytest.raises(Refused, match="speaks version 2 of the protocol, not 1"):
        arm_on(stack, bench, tmp_path, "link").enable()


def test_one_bad_checksum_in_a_thousand_is_survived_and_twenty_in_a_row_are_a_safe_fault(arm):
    arm.bench.inject("corrupt", every=1000)
    assert arm.move_joint(GOAL, duration=2.5).wait().outcome == "done"
    assert arm.driver.groups[0].bus.counters.bad >= 1
    arm.bench.inject("corrupt", count=20)
    assert "has not answered" in arm.pass_time(0.1).fault
    assert all(s.kp == s.torque == 0 < s.kd for s in arm.bench.shafts)


def test_answers_that_come_late_are_not_taken_for_fresh(arm):
    arm.bench.inject("delay", delay=0.016)
    assert "pan has not answered within 0.02 s" in arm.pass_time(0.1).fault


def test_the_sequence_number_wraps(arm):
    with arm.bench.lock:
        arm.bench.advance(0.0)
        arm.driver.groups[0]._sequence = arm.bench.devices[0]._sequence = 65500
    assert arm.move_joint(GOAL).wait().outcome == "done"
    assert arm.driver.groups[0]._sequence < 1000


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        (lambda bench: bench.advance(0.21), "the board's watchdog expired"),
        (lambda bench: bench.inject("overheat", motor="tilt", duration=0.05), "tilt reports: overheated"),
        (lambda bench: bench.devices[0].power_up(0), "the board has restarted"),
    ],
)
def test_the_boards_troubles_are_named_and_recovered_from(arm, trouble, words):
    with arm.bench.lock:
        trouble(arm.bench)
    assert words in arm.pass_time(0.1).fault
    arm.reset()
    arm.pass_time(1.2)
    assert arm.bench.devices[0].mode not in (Mode.OPENING, Mode.ON)
    arm.enable()
    assert arm.move_joint(GOAL).wait().outcome == "done"


def test_loss_of_motor_power_latches_and_its_return_enables_nothing(arm):
    arm.bench.devices[0].power = False
    assert "the motors have no power" in arm.pass_time(0.1).fault
    arm.bench.devices[0].power = True
    assert (arm.pass_time(0.5).mode, arm.bench.devices[0].mode) == ("fault", Mode.OFF)


def test_the_supervisors_frame_damps_a_board_that_it_never_greeted(arm, tmp_path):
    arm.driver.close()
    load_config(example(tmp_path, "link")).driver.make_safe()
    arm.bench.advance(0.001)
    assert arm.bench.devices[0].mode == Mode.DAMPING


def test_no_well_framed_message_gives_a_number_that_is_not_finite(arm):
    rng, group, heard = random.Random(4), arm.driver.groups[0], 0
    for _ in range(3000):
        numbers = rng.choices([1.0, 3e38, math.nan, math.inf, -math.inf], [12, 2, 1, 1, 1], k=6)
        body = rng.randbytes(6) + b"".join(
            struct.pack("<3f", *numbers[k::2]) + rng.randbytes(2) for k in (0, 1)
        )
        body = rng.choice([body, body, body[: rng.randrange(len(body))]])
        group.heard[0] = 0
        group._take([(rng.choice([1, 1, 2]), rng.choice([*MessageType, 0x82, 0x82]), group._sequence, body)])
        assert math.isfinite(sum(group.q) + sum(group.dq) + sum(group.tau))
        assert bool(group.explain(group.fault[0])) == bool(group.fault[0])
        heard += group.heard[0]
    assert heard > 50


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"driver": {"baud": 115200}}, "2 link motors need 8333 µs"),  # 51 bytes out and 45 back
        ({"driver": {"motors": {"tilt": {"id": 2}}}}, "axes count from 0"),
    ],
)
def test_what_cannot_work_is_refused_by_check(tmp_path, changes, words):
    with pytest.raises(ConfigError, match=words):
        load_config(example(tmp_path, "link", **changes))
