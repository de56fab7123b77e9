"""Decoding a request, with limits on how much memory a frame can make the daemon allocate."""

from collections.abc import Sized
from typing import Any

import msgpack

from ...client.wire import Message, decode
from ...core.errors import Refused

SMALL_FRAME = 4096  # bytes. The planner decodes larger frames, so that `estop` never waits long.
MAX_FRAME = 64 * 1024 * 1024
MAX_VALUES = 8_000_000
MAX_CONTAINERS = 1_000_000
MAX_LIST_LENGTH = 250_000
MAX_MAP_SIZE = 256


class _SizeCounter:
    def __init__(self) -> None:
        self.values = self.containers = 0

    def __call__(self, container: Sized) -> Any:
        self.values += len(container)
        self.containers += 1
        if self.values > MAX_VALUES or self.containers > MAX_CONTAINERS:
            limit = f"{MAX_VALUES} values or {MAX_CONTAINERS} lists and maps"
            raise Refused("too_large", f"the request has more than {limit}")
        return container


def decode_request(frame: bytes | memoryview) -> Message:
    """Decode a frame, or raise `Refused` if it is malformed or too large.

    A msgpack header can claim any length. So a frame that is long enough to make many such claims is scanned
    before any object is built from it.
    """
    if len(frame) <= 256:
        return decode(frame)
    scanner = msgpack.Unpacker(max_buffer_size=len(frame))
    count = _SizeCounter()
    scanner.feed(frame)
    try:
        scanner.skip()
    except (ValueError, msgpack.UnpackException) as error:
        raise Refused("bad_request", f"the frame is not one msgpack map ({type(error).__name__})") from None
    del scanner
    if len(frame) <= SMALL_FRAME:
        return decode(frame)
    try:
        return decode(
            frame, list_hook=count, object_hook=count, max_array_len=MAX_LIST_LENGTH, max_map_len=MAX_MAP_SIZE
        )
    except Refused as refusal:
        if "exceeds max_" not in str(refusal.__context__):
            raise
        limit = f"a list of more than {MAX_LIST_LENGTH} entries, or a map of more than {MAX_MAP_SIZE}"
        raise Refused("too_large", f"the request has {limit}") from None
