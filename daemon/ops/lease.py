"""The ops that acquire, renew and release the lease."""

from typing import Annotated

from pydantic import Field

from ...client.wire import Message
from ...core.schema import Positive
from ..gateway.request import Context, Request, op


@op("acquire")
class Acquire(Request):
    """Take the lease, which excludes other clients' commands. It lapses unless renewed every `timeout` s."""

    access = "shared"
    timeout: Annotated[Positive, Field(le=3600)] = 1.0

    def run(self, context: Context) -> Message:
        context.lease.acquire(context.client, self.timeout)
        return {"timeout": self.timeout}


@op("heartbeat")
class Heartbeat(Request):
    """Renew the lease."""

    access = "shared"

    def run(self, context: Context) -> Message:
        context.lease.heartbeat(context.client)
        return {}


@op("release")
class Release(Request):
    """Give up the lease."""

    access = "shared"

    def run(self, context: Context) -> Message:
        context.lease.release(context.client)
        return {}
