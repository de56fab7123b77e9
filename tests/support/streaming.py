"""Driving a lockstep arm with streams, and judging the reference that results."""

from types import SimpleNamespace

import numpy as np

from armd.core.records import column, raw

TASK_LAW = {"law": "operational_space"}


def enabled(arm):
    arm.enable()
    arm.step(5)
    return arm


def feed(arm, seconds, rate, message, period=None):
    """Send `message(t)`, the fields of a `stream` request, so many times a second."""
    ticks = round(1 / (rate * (period or arm.config.period)))
    for k in range(round(seconds * rate)):
        reply = arm.stream(**message(k / rate))
        arm.step(ticks)
    return reply


def trace(arm, since=0):
    """The ticks so far as arrays, straight from the ring, which is much quicker than `history`."""
    end, n = arm.context.channel.ticks, arm.config.chain.n
    assert end - since <= len(arm.shared.ring)
    rows = raw(arm.shared.ring)[np.arange(since, end) % len(arm.shared.ring)]
    names = {"q_ref": "ref.q", "dq_ref": "ref.dq", "ddq_ref": "ref.ddq", "q": "sensed.q", "dq": "sensed.dq"}
    names |= {"tau": "tau", "saturated": "saturated"}
    return SimpleNamespace(
        time=rows["time"], **{key: column(rows, path)[:, :n] for key, path in names.items()}
    )


def worst_shares(arm, past):
    """How much of each limit the reference used, by its own account and by differences of its positions."""
    limit, dt = arm.config.robot.limit, np.diff(past.time)[:, None]
    span = np.minimum(limit("upper") - limit("lower"), 2 * np.pi)
    moved = np.diff(past.q_ref, axis=0) / dt
    # At the acceleration limit a, a period's mean speed is at most a·dt/4 from the mean of its ends'.
    slip = np.abs(moved - (past.dq_ref[1:] + past.dq_ref[:-1]) / 2) / (dt / 4)
    accelerations = [past.ddq_ref, np.diff(past.dq_ref, axis=0) / dt]
    return {
        "position": 1 + np.max(np.maximum(past.q_ref - limit("upper"), limit("lower") - past.q_ref) / span),
        "velocity": max(np.max(np.abs(dq) / limit("velocity")) for dq in (past.dq_ref, moved)),
        "acceleration": max(np.max(np.abs(ddq) / limit("acceleration")) for ddq in accelerations),
        "jump": np.max(slip / limit("acceleration")),
    }


def assert_within_limits(arm, since=2, fault=None):
    fractions = worst_shares(arm, trace(arm, since))
    assert fractions["position"] <= 1 + 1e-9 and max(fractions.values()) <= 1.01, fractions
    assert arm.state().fault == fault
