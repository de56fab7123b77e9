"""What the motors and their buses allow, worked out from the configuration alone."""

import math
from dataclasses import replace

from ...core.errors import ConfigError
from ...core.records import allocate, raw
from ...trajectory.robot import Limits
from ..driver import READ_FRACTION, RateError, Rig
from ..member import Member
from .group import Group

_MAX_LOAD = 0.9  # the fraction of the period that a cycle may use; the rest is for the drives' turnaround
_ADVISED_LOAD = 0.8


def time_allowed(group: Group) -> float:
    """The maximum time from a request to its last answer, in seconds."""
    return group.period * (1.0 if group.pipelined else READ_FRACTION)


def advised_rate(cycle_time: float) -> float:
    """A round rate in Hz that leaves the bus some spare capacity."""
    rate = _ADVISED_LOAD / cycle_time
    step = 50 if rate >= 200 else 10 if rate >= 20 else 1
    return max(rate // step * step, 1)


def require_room(group: Group) -> None:
    """Refuse a rate that the wire cannot carry."""
    if (needed := group.cycle_time()) > _MAX_LOAD * group.period:
        raise RateError(
            f"{_need(group)}, so {1 / group.period:g} Hz cannot work. "
            f"Use {advised_rate(needed):g} Hz or less, or {group.faster()}."
        )


def format_load(group: Group) -> str:
    return f"{_need(group)}: {group.cycle_time() / group.period:.0%} of the period"


def _need(group: Group) -> str:
    count = len(group.members)
    who = f"{count} {group.family} motors need" if count > 1 else f"1 {group.family} motor needs"
    return f"{who} {group.cycle_time() * 1e6:.0f} µs a cycle on {group.bus}"


def damping(member: Member) -> float:
    """The drive's kd once control is lost. By default it gives the torque limit at the velocity limit."""
    axis = member.axis
    rating = member.rating
    if member.settings.damping is not None:
        return member.settings.damping * member.scale**2
    return min(axis.torque / axis.velocity * member.scale**2, rating.damping, rating.kd)


def capped(rig: Rig, members: list[Member]) -> tuple[Rig, list[str]]:
    """The rig with its limits capped to the motors' ranges, and a note for each joint that changed."""
    axes = rig.axes()
    notes = []
    for member in members:
        axis = member.axis
        rating = member.rating
        scale = abs(member.scale)
        reach = rating.position * scale
        centre = axis.gearing.offset
        now = axis._replace(
            lower=max(axis.lower, centre - reach),
            upper=min(axis.upper, centre + reach),
            velocity=min(axis.velocity, rating.velocity * scale),
            torque=min(axis.torque, rating.torque / scale),
        )
        if not now.lower < now.upper:
            raise ConfigError(f"the motor of {axis.name} cannot reach its limits. Check its `offset`.")
        changed = [
            f"{name} limit to {getattr(now, name):.4g}"
            for name in ("lower", "upper", "velocity", "torque")
            if not math.isclose(getattr(now, name), getattr(axis, name))
        ]
        if changed:
            notes.append(f"{axis.name}: the motor's range brings the {' and the '.join(changed)}")
        axes[member.slot] = now
    chain = rig.robot.chain
    limits = allocate(Limits)
    raw(limits)[:] = raw(rig.robot.limits)
    for name in ("lower", "upper", "velocity", "torque"):
        raw(limits)[name][0, : chain.n] = [getattr(axis, name) for axis in axes[: chain.n]]
    joints = [replace(j, lower=a.lower, upper=a.upper) for j, a in zip(chain.joints, axes, strict=False)]
    robot = replace(rig.robot, chain=chain.with_joints(joints), limits=limits)
    last = axes[-1]
    gripper = rig.gripper and rig.gripper._replace(
        lower=last.lower, upper=last.upper, velocity=last.velocity, effort=last.torque
    )
    return replace(rig, robot=robot, gripper=gripper), notes
