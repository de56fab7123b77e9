"""For the planner: when a new plan starts from rest instead of being spliced on, and where."""

import numpy as np

from ...control.reference.generator import is_handing_over
from ...control.reference.rate_limiter import braking_segment_time
from ...control.reference.stream import is_streaming
from ...control.state import State
from ...core.errors import Refused
from ...core.records import Array

_ENDLESS = "queue: a stream is running, and has no end to wait for"


def _start_at_rest(state: State, queue: bool) -> Array | None:
    """Where the next plan starts, at rest and with no parent. None if it continues a running plan."""
    motion, line = state.motion, state.motion.line
    if is_streaming(motion.stream):
        if queue and not motion.departing:
            raise Refused("not_ready", _ENDLESS)
        return None if queue else _end_of_braking(state)
    if queue and is_handing_over(motion):
        raise Refused("not_ready", _ENDLESS)
    standing = line.waiting or line.rate == line.goal_rate == 0.0
    if line.count == 0 or (standing and not queue):
        return motion.now.q[: state.setup.model.n].copy()
    return None


def _end_of_braking(state: State) -> Array:
    """Where a stream could come gently to rest. It is what the stream keeps clear of obstacles."""
    n, limits, limiter = state.setup.model.n, state.setup.limits, state.motion.stream.steering
    q, dq = state.motion.now.q[:n], state.motion.now.dq[:n]
    end = q + braking_segment_time(n, dq, limiter) * dq
    return np.clip(end, np.minimum(limits.lower[:n], q), np.maximum(limits.upper[:n], q))
