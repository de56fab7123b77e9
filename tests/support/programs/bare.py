"""A client made of pyzmq and msgpack alone, as users in other languages would write it."""

from contextlib import contextmanager

import msgpack
import zmq


@contextmanager
def bare_socket(endpoint, kind=zmq.REQ):
    with zmq.Context.instance().socket(kind) as socket:
        socket.linger, socket.rcvtimeo = 0, 120_000
        socket.connect(endpoint)
        yield socket


def ask(socket, op, **fields):
    socket.send(msgpack.packb({"op": op, **fields}))
    return msgpack.unpackb(socket.recv())
