"""The CAN families' codecs against the bytes of other software, and against noise."""

import json
import math
import os
import random

import pytest

from armd.core.errors import InputError
from armd.drivers.can import EXTENDED, REMOTE, slcan
from armd.drivers.canopen import codec as canopen
from armd.drivers.damiao import codec as damiao
from armd.drivers.odrive import codec as odrive
from armd.drivers.odrive.codec import Message
from support.data import data_file

ROUNDS = 100_000 if os.environ.get("ARMD_THOROUGH") else 2000


def cases(protocol, count):
    """By number. Each test removes those that it checks, and must leave none."""
    every = json.loads(data_file("motors/vectors.json").read_text())["vectors"]
    found = {int(case["id"][-2:]): case for case in every if case["protocol"] == protocol}
    assert len(found) == count
    return found


def frame(case):
    flags = EXTENDED * case["extended"] | REMOTE * case.get("rtr", False)
    return case["can_id"] | flags, bytes.fromhex(case["data_hex"]) or bytes(case.get("dlc", 0))


def frames(case):
    return [frame(each) for each in case.get("frames", [case])]


def test_damiao_frames_are_those_of_the_vectors():
    left = cases("damiao", 20)
    for case in map(left.pop, range(1, 10)):
        motor, model, *numbers = case["inputs"].values()
        assert damiao.MODELS[model] == tuple(numbers[:3])
        assert (motor, damiao.encode_command(damiao.MODELS[model], *numbers[3:])) == frame(case)
    special = damiao.ENABLE, damiao.DISABLE, damiao.SET_ZERO, damiao.CLEAR_FAULT
    assert [(1, data) for data in special] == frames(left.pop(10))
    register = damiao.Register
    ranges = register.POSITION_RANGE, register.VELOCITY_RANGE, register.TORQUE_RANGE
    for number, requests in {
        11: [(damiao.WRITE, register.TIMEOUT, round(0.1 / damiao.TIMEOUT_COUNT))],
        12: [(damiao.READ, each) for each in ranges],
        13: [(damiao.REPORT,), (damiao.STORE, 1)],
    }.items():
        ours = [(damiao.REGISTER_ID, damiao.encode_register(1, *request)) for request in requests]
        assert ours == frames(left.pop(number))
    for case in map(left.pop, (14, 15, 16, 17, 20)):
        data, theirs = frame(case)[1], case["decoded"]
        names = "status", "position_rad", "velocity_rad_s", "torque_Nm", "mos_temp_C", "winding_temp_C"
        ours = damiao.decode_feedback(damiao.MODELS[case["inputs"]["model"]], data)
        expected = [theirs[name] for name in names if name in theirs]
        assert list(ours[: len(expected)]) == pytest.approx(expected, abs=1e-12)
        assert not damiao.is_register_answer(data)
    for case in map(left.pop, (18, 19)):
        assert damiao.is_register_answer(frame(case)[1])
        assert damiao.decode_register(frame(case)[1]) == (1, damiao.READ, *case["decoded"].values())
    assert not left


def test_odrive_frames_are_those_of_the_vectors():
    left = cases("odrive", 19)

    def firmware(case):
        return odrive.OLD if case["inputs"]["firmware"] == "0.5.6" else odrive.NEW

    for number, arguments in {
        1: (Message.SET_TORQUE, 1.5),
        2: (Message.SET_TORQUE, -0.25),
        3: (Message.SET_TORQUE, 0.0),
        4: (Message.SET_MODE, odrive.TORQUE_CONTROL, odrive.PASSTHROUGH),
        5: (Message.SET_STATE, odrive.CLOSED_LOOP),
        6: (Message.SET_STATE, odrive.IDLE),
        7: (Message.CLEAR_ERRORS,),
        8: (Message.ESTOP,),
        9: (Message.SET_LIMITS, 10.0, 20.0),
        10: (Message.SET_POSITION, -0.5, 32767, -32768),
        12: (Message.CLEAR_ERRORS,),
    }.items():
        case = left.pop(number)
        assert firmware(case).encode(3, *arguments) == frame(case)
    assert odrive.request(3, Message.ESTIMATES) == frame(left.pop(11))
    for case in map(left.pop, range(13, 20)):
        (can_id, data), theirs = frame(case), tuple(case["decoded"].values())
        assert firmware(case).decode(can_id & 0x1F, data)[:2] == theirs[:2]
        if "watchdog" in case["what"]:
            assert firmware(case).explain(theirs[0]) == "its watchdog expired"
    assert not left


def test_canopen_frames_are_those_of_the_vectors():
    left = cases("canopen402", 18)

    def writes(*pairs):
        return [canopen.write_request(2, entry, value) for entry, value in pairs]

    def words(*values):
        return writes(*((canopen.CONTROLWORD, value) for value in values))

    for number, ours in {
        1: [canopen.nmt(2, canopen.START)],
        2: [(canopen.SYNC, b"")],
        8: words(canopen.SHUT_DOWN, canopen.SWITCH_ON, canopen.ENABLE),
        9: words(canopen.FAULT_RESET),
        10: writes(*canopen.pdo_setup(canopen.RPDO_SETTINGS, canopen.RPDO + 2, canopen.COMMAND)),
        11: writes(*canopen.pdo_setup(canopen.TPDO_SETTINGS, canopen.TPDO + 2, canopen.FEEDBACK)),
        18: [(canopen.HEARTBEAT + 2, bytes([canopen.PRE_OPERATIONAL]))],
    }.items():
        assert ours == frames(left.pop(number))
    for number, entry, value in (
        (3, canopen.MODE, canopen.CYCLIC_TORQUE),
        (4, canopen.WATCHED_HEARTBEAT, canopen.HOST << 16 | 100),
        (5, canopen.ON_LOST_CONNECTION, 3),
    ):
        request, answer = frames(left.pop(number))
        assert writes((entry, value)) == [request]
        assert canopen.decode_sdo(answer[1])[:3] == (canopen.WRITTEN, entry.at, entry.sub)
    for number, entry, command, value in (
        (6, canopen.RATED_TORQUE, canopen.DATA, 2500),
        (7, canopen.TORQUE_OFFSET, canopen.ABORT, 0x06020000),
    ):
        request, answer = frames(left.pop(number))
        assert canopen.read_request(2, entry) == request
        assert canopen.decode_sdo(answer[1]) == (command, entry.at, 0, value.to_bytes(4, "little"))
    for case in map(left.pop, (12, 13, 14)):
        assert canopen.encode_command(2, canopen.ENABLE, case["inputs"]["torque_Nm"], 2.5) == frame(case)
    for case in map(left.pop, (15, 16)):
        ours, theirs = canopen.decode_feedback(frame(case)[1], 2.5), case["decoded"]
        assert ours == (theirs["statusword"], theirs["position_counts"], theirs["torque_Nm"])
        assert canopen.state_of(ours[0]).name == theirs["state"].replace(" ", "_")
    assert canopen.decode_emergency(frame(left.pop(17))[1]) == (canopen.HEARTBEAT_LOST, 17)
    assert not left


def test_slcan_lines_are_those_of_the_vectors():
    """But for the set-up commands, and FD without bit-rate switch, which is only ever received."""
    left = cases("slcan", 17)
    for case in map(left.pop, (3, 4, 5, 6, 8, 9)):
        assert slcan.encode(frame(case["inputs"]), case["inputs"]["fd"]).hex() == case["serial_hex"]
    for case in map(left.pop, (7, *range(10, 17))):
        (line,) = slcan.Lines().feed(bytes.fromhex(case["serial_hex"]))
        theirs = case.get("decoded", case["inputs"])
        assert slcan.decode(line) == (theirs and frame(theirs))
    assert f"S{slcan.BITRATES[1_000_000]}\rY{slcan.DATA_BITRATES[5_000_000]}" in left.pop(2)["serial_text"]
    assert list(left) == [1, 17]


def test_a_command_beyond_the_range_saturates_and_never_wraps():
    ranges = damiao.MODELS["DM4310"]
    for beyond in (1.0001, 1.05, 3.0, 1e30):
        for sign in (1, -1):
            wanted = [sign * beyond * most for most in (12.5, 30, 500, 5, 10)]
            sent = damiao.decode_command(ranges, damiao.encode_command(ranges, *wanted))
            assert sent == ((12.5, 30, 500, 5, 10) if sign > 0 else (-12.5, -30, 0, 0, -10))
        assert canopen.encode_command(1, 15, 32.768 * beyond, 1.0)[1][2:] == b"\xff\x7f"
        assert canopen.encode_command(1, 15, -32.768 * beyond, 1.0)[1][2:] == b"\x00\x80"


def test_no_damiao_command_has_the_bytes_of_enable_disable_or_zero():
    for count in range(4085, 4096):
        data = damiao.encode_command(damiao.MODELS["DM4310"], 13, 31, 501, 6, (count + 0.5) * 20 / 4095 - 10)
        assert data[7] == count & 0xFF
        assert data not in (damiao.ENABLE, damiao.DISABLE, damiao.SET_ZERO, damiao.CLEAR_FAULT)


@pytest.mark.parametrize("bad", [math.nan, math.inf, -math.inf])
def test_a_damiao_command_that_is_not_finite_is_never_encoded(bad):
    for k in range(5):
        with pytest.raises(InputError):
            damiao.encode_command(damiao.MODELS["DM4310"], *(bad if i == k else 0.0 for i in range(5)))


def noise(rng, length):
    """Rich in the bytes of NaN and infinity."""
    return bytes(rng.choice((rng.randrange(256), 0xFF, 0x7F, 0x80, 0)) for _ in range(length))


def test_no_bytes_make_a_decoder_raise_or_give_a_number_that_is_not_finite():
    rng, decoded = random.Random(1), 0
    for _ in range(ROUNDS):
        data, message = noise(rng, rng.choice((8, 8, rng.randrange(65)))), rng.randrange(32)
        results = [
            odrive.OLD.decode(message, data),
            odrive.NEW.decode(message, data),
            canopen.decode_sdo(data),
            canopen.decode_feedback(data, 2.5),
            canopen.decode_emergency(data),
            len(data) == 8 and damiao.decode_feedback(damiao.MODELS["DM8009"], data),
        ]
        numbers = [value for result in results for value in result or () if isinstance(value, float)]
        assert all(map(math.isfinite, numbers)), data
        decoded += len(numbers)
    assert decoded > ROUNDS


def test_slcan_finds_the_next_good_frame_after_any_noise():
    rng, lines = random.Random(2), slcan.Lines()
    for _ in range(ROUNDS):
        length = rng.choice((0, 3, 8, 12, 64))
        good = rng.choice((rng.randrange(0x800), rng.randrange(2**29) | EXTENDED)), rng.randbytes(length)
        line = slcan.encode(good, fd=length > 8)
        junk = rng.choice((rng.randbytes(rng.randrange(300)), line[: rng.randrange(len(line))], b"t" * 999))
        stream = junk + line * 2  # the first has the noise in front of it
        cut = rng.randrange(len(stream))
        found = [slcan.decode(each) for piece in (stream[:cut], stream[cut:]) for each in lines.feed(piece)]
        assert found[-1] == good
