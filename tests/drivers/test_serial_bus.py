import os
import termios
from time import monotonic_ns

import pytest

from armd.core.errors import DriverError
from armd.drivers import serial_bus
from armd.drivers.serial_bus import SerialBus


@pytest.fixture
def wire(tmp_path, stack):
    """An open bus, and the far end of its pseudo-terminal."""
    far, near = os.openpty()
    (tmp_path / "port").symlink_to(os.ttyname(near))
    os.close(near)
    bus = SerialBus(tmp_path / "port", 1_000_000)
    bus.open()
    stack.callback(bus.close)
    return bus, stack.enter_context(open(far, "r+b", buffering=0))


def test_every_byte_passes_unchanged(wire):
    bus, far = wire
    every = bytes(range(256))
    bus.send(every)
    assert far.read(300) == every
    far.write(every)
    assert bus.receive(monotonic_ns() + 10**10) == every


def test_silence_ends_at_the_deadline(wire):
    deadline = monotonic_ns() + 20_000_000
    assert wire[0].receive(deadline) == b""
    assert monotonic_ns() >= deadline
    assert wire[0].receive(0) == b""


def test_a_full_port_drops_messages_and_never_blocks(wire):
    bus, _ = wire
    for _ in range(2000):
        bus.send(bytes(200))
    assert bus.counters.dropped > 0


def test_a_command_that_is_stuck_in_the_queue_is_withdrawn_before_the_next(wire, monkeypatch):
    bus, flushed = wire[0], []
    monkeypatch.setattr(serial_bus.fcntl, "ioctl", lambda *_: b"\x05\0\0\0")  # a pseudo-terminal never queues
    monkeypatch.setattr(serial_bus.termios, "tcflush", lambda _, queue: flushed.append(queue))
    times = iter([0, 1000, 50_000_000, 50_000_000])
    monkeypatch.setattr(serial_bus, "monotonic_ns", lambda: next(times))
    bus.send(b"release")
    bus.send(b"poll")
    assert flushed == []
    bus.send(b"much later")
    assert (flushed, bus.counters.dropped) == ([termios.TCOFLUSH], 1)


def test_a_port_is_opened_by_one_at_a_time(wire):
    with pytest.raises(DriverError, match="another program has it open"):
        SerialBus(wire[0].path, 1_000_000).open()


def test_unplugging_is_named(wire):
    bus, far = wire
    far.close()
    with pytest.raises(DriverError, match="has gone"):
        bus.receive(0)
    with pytest.raises(DriverError, match="has gone"):
        bus.send(b"more")


@pytest.mark.parametrize(("name", "words"), [("absent", "no such device"), ("file", "not a serial port")])
def test_what_is_no_port_is_refused(tmp_path, name, words):
    (tmp_path / "file").write_text("keep")
    with pytest.raises(DriverError, match=words):
        SerialBus(tmp_path / name, 115200).open()
    assert (tmp_path / "file").read_text() == "keep"
