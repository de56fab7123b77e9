"""Decoding a request, with bounds on what a frame can make the daemon allocate."""

from collections.abc import Sized
from typing import Any

import msgpack

from ...client.wire import Message, decode
from ...core.errors import Refused

SMALL_FRAME = 4096  # the gateway decodes no more than this itself, so that `estop` never waits long
LARGEST_FRAME = 64 * 1024 * 1024
MOST_VALUES = 8_000_000
MOST_CONTAINERS = 1_000_000
LONGEST_LIST = 250_000
LARGEST_MAP = 256


class _Count:
    def __init__(self) -> None:
        self.values = self.containers = 0

    def __call__(self, container: Sized) -> Any:
        self.values += len(container)
        self.containers += 1
        if self.values > MOST_VALUES or self.containers > MOST_CONTAINERS:
            most = f"{MOST_VALUES} values or {MOST_CONTAINERS} lists and maps"
            raise Refused("too_large", f"the request has more than {most}")
        return container


def decode_request(frame: bytes | memoryview) -> Message:
    """A header can claim any length, so a frame with room to claim much is walked before it is built."""
    if len(frame) <= 256:
        return decode(frame)
    walker = msgpack.Unpacker(max_buffer_size=len(frame))
    count = _Count()
    walker.feed(frame)
    try:
        walker.skip()
    except (ValueError, msgpack.UnpackException) as error:
        raise Refused("bad_request", f"the frame is not one msgpack map ({type(error).__name__})") from None
    del walker
    if len(frame) <= SMALL_FRAME:
        return decode(frame)
    try:
        return decode(
            frame, list_hook=count, object_hook=count, max_array_len=LONGEST_LIST, max_map_len=LARGEST_MAP
        )
    except Refused as refusal:
        if "exceeds max_" not in str(refusal.__context__):
            raise
        most = f"a list of more than {LONGEST_LIST} entries, or a map of more than {LARGEST_MAP}"
        raise Refused("too_large", f"the request has {most}") from None
