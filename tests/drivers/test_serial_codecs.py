import json
import math
import os
import random
import struct

import pytest

from armd.drivers.dynamixel import codec as dynamixel
from armd.drivers.dynamixel import table
from armd.drivers.dynamixel.codec import Instruction
from armd.drivers.link import codec as link
from support.data import data_file

ROUNDS = 50_000 if os.environ.get("ARMD_THOROUGH") else 1000


@pytest.fixture(scope="module")
def vectors():
    every = json.loads(data_file("motors/vectors.json").read_text())["vectors"]
    return [case for case in every if case["protocol"] == "dynamixel"]


def _encoded(what, given):
    if what in ("ping", "reboot"):
        return dynamixel.packet(given["id"], Instruction[what.upper()])
    if what.startswith("sync write"):
        counts = [round(amps / table.MODELS["XM430-W350"].amps_a_count) for amps in given["current_A"]]
        data = {servo: struct.pack("<h", count) for servo, count in zip(given["ids"], counts, strict=True)}
        return dynamixel.sync_write(table.Address.GOAL_CURRENT, data)
    if "sync read" in what:
        return dynamixel.sync_read(given["address"], given["length"], given["ids"], what.startswith("fast"))
    if what.startswith("read"):
        return dynamixel.read(given["id"], given["address"], given["length"])
    data = bytes.fromhex(given["payload_hex"]) if "payload_hex" in given else bytes([given["raw"]])
    return dynamixel.write(given["id"], given["address"], data)


def test_dynamixel_packets_are_the_sdks(vectors):
    cases = [case for case in vectors if case["direction"] == "encode"]
    assert len(cases) == 12
    assert [_encoded(case["what"], case["inputs"]).hex() for case in cases] == [
        c["serial_hex"] for c in cases
    ]


def test_dynamixel_replies_read_as_the_sdk_reads_them(vectors):
    cases = [case for case in vectors if case["direction"] == "decode"]
    assert len(cases) == 7
    for case in cases:
        wire, expected = bytes.fromhex(case["serial_hex"]), case["decoded"]
        packets = dynamixel.Decoder().feed(wire)
        if isinstance(expected, dict) and not expected["accepted"]:
            assert packets == []
        elif isinstance(expected, dict):
            assert packets == [
                (1, 0x55, bytes([expected["error_byte"]]) + bytes.fromhex(expected["payload_hex"]))
            ]
        elif case["what"].startswith("fast"):
            answers = [(one["id"], 0, struct.pack("<i", one["position_raw"])) for one in expected]
            assert dynamixel.split_fast_status(packets[0][2], 4) == [
                (i, 0x55, b"\0" + d) for i, _, d in answers
            ]
            assert dynamixel.fast_status(answers, 3) == wire
        else:
            for (servo, _, data), one in zip(packets, expected, strict=True):
                current, speed, position = table.BLOCK.unpack(data[1:] + bytes(6))[:3]
                assert (servo, current) == (one["id"], one["current_raw"])
                assert speed * table.SPEED_PER_COUNT == pytest.approx(one["velocity_rad_s"], rel=1e-12)
                assert position * table.RADIANS_PER_COUNT == pytest.approx(one["position_rad"], rel=1e-12)


@pytest.mark.parametrize(
    ("plain", "stuffed"),
    [
        (b"", b"\x01"),
        (b"\0", b"\x01\x01"),
        (b"\x11\x22\0\x33", b"\x03\x11\x22\x02\x33"),
        (b"\x11\0\0\0", b"\x02\x11\x01\x01\x01"),
        (bytes(range(1, 256)), b"\xff" + bytes(range(1, 255)) + b"\x02\xff"),
        (bytes(range(2, 256)) + b"\0", b"\xff" + bytes(range(2, 256)) + b"\x01\x01"),
    ],
)
def test_cobs_gives_the_known_encodings(plain, stuffed):
    assert (link.cobs(plain), link.uncobs(stuffed)) == (stuffed, plain)


def test_cobs_may_end_on_a_full_run():
    assert link.uncobs(b"\xff" + b"a" * 254) == link.uncobs(b"\xff" + b"a" * 254 + b"\x01") == b"a" * 254


def _awkward(rng, count):
    return bytes(rng.choices([0, 0xFF, 0xFF, 0xFD, 0x55, rng.randrange(256), rng.randrange(256)], k=count))


def _dynamixel_case(rng):
    servo, data = rng.randrange(253), _awkward(rng, rng.randrange(30))
    return dynamixel.status(servo, 0, data), (servo, 0x55, b"\0" + data)


def _link_case(rng):
    body = rng.choice([_awkward(rng, rng.randrange(30)), rng.randbytes(rng.randrange(330))])
    sequence = rng.randrange(65536)
    wire = link.frame(0x82, sequence, body)
    assert len(wire) <= link.frame_size(len(body))
    return wire, (1, 0x82, sequence, body)


@pytest.mark.parametrize(("codec", "case"), [(dynamixel, _dynamixel_case), (link, _link_case)])
def test_after_any_noise_the_next_good_frame_is_found(codec, case):
    rng, decoder = random.Random(1), codec.Decoder()
    for _ in range(ROUNDS):
        other = bytearray(case(rng)[0])
        cut = bytes(other[: rng.randrange(len(other) - 2)])
        other[rng.randrange(1, len(other) - 1)] ^= 1 << rng.randrange(8)
        noise = rng.choice([cut, bytes(other), _awkward(rng, 40), rng.randbytes(rng.randrange(600))])
        wire, message = case(rng)
        stream, found = noise + wire, []
        while stream:
            step = rng.randrange(1, 60)
            found += decoder.feed(stream[:step])
            stream = stream[step:]
        assert found[-1:] == [message]
    assert decoder.bad > ROUNDS / 4


@pytest.mark.parametrize(("codec", "start"), [(dynamixel, dynamixel.HEADER + b"\x01\x00\x03"), (link, b"")])
def test_endless_noise_is_not_hoarded(codec, start):
    decoder = codec.Decoder()
    decoder.feed(start)
    for _ in range(100):
        assert decoder.feed(b"\x55" * 100) == []
        assert len(decoder._rest) <= 1024


def test_a_description_is_sane_or_refused():
    rng, board = random.Random(2), link.Description("arm", 1, 50, [link.BoardAxis(2.0, 3.0, 0.0)] * 2)
    good, accepted = link.pack_description(board), 0
    assert link.unpack_description(good) == board
    for _ in range(ROUNDS):
        body = bytearray(good[: rng.choice([len(good), len(good), rng.randrange(len(good))])])
        at = rng.randrange(len(good))
        body[at : at + 2] = _awkward(rng, 2)
        if found := link.unpack_description(bytes(body)):
            accepted += 1
            assert found.name.isprintable()
            assert all(0 < a.torque < math.inf and 0 < a.speed < math.inf > a.turn >= 0 for a in found.axes)
    assert 0 < accepted < ROUNDS
