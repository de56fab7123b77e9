"""The sections that concern the host: `endpoints` and `realtime`."""

import ipaddress
import re
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, NamedTuple, TypeVar

from pydantic import Field

from ...core.errors import ConfigError, InputError
from ...core.keys import key_pair, public_key
from ...core.schema import Flag, NotNegative, Positive, Schema, Text, Whole

T = TypeVar("T")


class Keyring(NamedTuple):
    """The daemon's secret CURVE key, and the public keys of its clients."""

    secret: bytes
    clients: dict[bytes, bool]  # each public key, and whether it may command


class CurveSettings(Schema):
    """Key files from `armd keys`. Their paths are relative to the configuration file."""

    secret: Text
    command: list[Text] = Field(default=[])
    read: list[Text] = Field(default=[])

    def keyring(self, folder: Path) -> Keyring:
        """Read the key files, relative to `folder`, or raise `ConfigError`."""

        def load(reader: Callable[[Path], T], name: str, *key: str | int) -> T:
            try:
                return reader(folder / name)
            except InputError as error:
                raise ConfigError(str(error), ("curve", *key)) from None

        if not self.command + self.read:
            raise ConfigError(
                "lists no client. Name their `.key` files under `command` or `read`.", ("curve",)
            )
        clients = {load(public_key, name, "command", k): True for k, name in enumerate(self.command)}
        for k, name in enumerate(self.read):
            if clients.setdefault(load(public_key, name, "read", k), False):
                raise ConfigError(
                    "this key is under `command` too. Keep one of the two.", ("curve", "read", k)
                )
        return Keyring(load(key_pair, self.secret, "secret")[1], clients)


class EndpointSettings(Schema):
    """The addresses of the command and state sockets, and who may connect to them."""

    command: Text | None = None
    state: Text | None = None
    state_rate: Annotated[Positive, Field(le=1000)] = 100.0
    curve: CurveSettings | None = None
    insecure: Flag = False

    def check(self, name: str, endpoint: str | None) -> None:
        """Refuse an endpoint for the socket `name` that is malformed, or open to anyone on the network."""
        if endpoint is None or re.fullmatch(r"ipc://[^@*\0][^\0]*", endpoint):
            return
        tcp = re.fullmatch(r"tcp://\[?([\w.:*%-]+?)\]?:([0-9]{1,5}|\*)", endpoint)
        if not tcp or (tcp[2] != "*" and int(tcp[2]) > 65535):
            raise ConfigError(f"{endpoint} should be ipc://PATH or tcp://ADDRESS:PORT", (name,))
        if not (_is_loopback(tcp[1]) or self.curve or self.insecure):
            remedy = (
                "Set `endpoints.curve` (see `armd keys`), or accept that with `endpoints.insecure: true`."
            )
            raise ConfigError(f"{endpoint} is open to anyone on the network. {remedy}", (name,))


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host in ("lo", "localhost")


class RealtimeSettings(Schema):
    """The real-time scheduling that the servo process requests from the host."""

    priority: Annotated[Whole, Field(ge=0, le=99)] = 80  # the SCHED_FIFO priority; 0 for none
    cpu: Annotated[Whole, Field(ge=0)] | None = None
    lock_memory: Flag = True
    spin: NotNegative | None = None  # seconds of busy waiting before each deadline

    def spin_time(self, period: float) -> float:
        """The seconds of busy waiting before each deadline: `spin`, or else its default for this period."""
        return min(200e-6, period / 4) if self.spin is None else self.spin
