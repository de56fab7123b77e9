"""Any other adapter that python-can knows."""

import contextlib
from collections.abc import Sequence
from time import monotonic_ns
from typing import Any

from ...core.errors import ConfigError, DriverError
from ..claim import Claim
from ..emulation.ends import End
from .bus import EXTENDED, REMOTE, CanBus, Frame

_MAX_BATCH = 1024  # frames per `receive`, so that a flood cannot stall the tick


class Adapter(CanBus):
    def __init__(self, interface: str, channel: str | int, bitrate: int, data_bitrate: int | None) -> None:
        super().__init__(f"{interface} {channel}", bitrate, data_bitrate)
        self._options: dict[str, Any] = {"interface": interface, "channel": channel, "bitrate": bitrate}
        if data_bitrate:
            self._options |= {"fd": True, "data_bitrate": data_bitrate}
        self._claim = Claim()
        self._bus = None

    def open(self) -> None:
        import can

        if not self._claim.take(f"host on {self.name}"):
            raise DriverError(f"{self.name}: another armd has it open. Stop that one first.")
        try:
            self._bus = can.Bus(ignore_config=True, **self._options)
            self._refusals = 0
        except Exception as error:  # vendor libraries can raise anything
            self.close()
            raise DriverError(f"{self.name}: cannot be opened: {error}") from None

    def close(self) -> None:
        bus = self._bus
        self._bus = None
        if bus is not None:
            with contextlib.suppress(Exception):
                bus.shutdown()
        self._claim.drop()

    def _opened(self) -> Any:
        if self._bus is None:
            raise DriverError(f"{self.name}: is not open")
        return self._bus

    def transmit(self, frames: Sequence[Frame]) -> int:
        import can

        for sent, (can_id, data) in enumerate(frames):
            fd = bool(self.data_bitrate) and not can_id & REMOTE
            message = can.Message(
                arbitration_id=can_id & 0x1FFF_FFFF,
                is_extended_id=bool(can_id & EXTENDED),
                is_remote_frame=bool(can_id & REMOTE),
                is_fd=fd,
                bitrate_switch=fd,
                data=data,
            )
            try:
                self._opened().send(message, timeout=0)
            except (can.CanError, OSError):
                return sent
        return len(frames)

    def receive(self, deadline_ns: int) -> list[Frame]:
        import can

        frames: list[Frame] = []
        for _ in range(_MAX_BATCH):
            try:
                message = self._opened().recv(0 if frames else max(deadline_ns - monotonic_ns(), 0) * 1e-9)
            except (can.CanError, OSError) as error:
                raise DriverError(f"{self.name}: {error}") from None
            if message is None:
                break
            if message.is_error_frame:
                self.counters.bad += 1
            elif message.is_rx:
                flags = EXTENDED * message.is_extended_id | REMOTE * message.is_remote_frame
                frames.append((message.arbitration_id | flags, bytes(message.data)))
        self.counters.received += len(frames)
        return frames

    def far_end(self) -> End:
        raise ConfigError(f"{self.name}: only `socketcan` and `slcan` can be emulated")
