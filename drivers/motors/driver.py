"""The driver for real motors: everything that all families have in common, over any number of buses."""

import contextlib
import math
from collections.abc import Callable, Iterable
from enum import Enum, auto
from operator import methodcaller
from time import sleep
from typing import cast

from ...control.io.port import Port
from ...core.errors import DriverError
from ...core.records import Many, allocate, cell, column, raw
from ..driver import Driver, Rig
from .gearing import Motor, Sign, aim, sense
from .group import Group
from .limits import capped, damping, format_load, require_room
from .probe import find_turn, probe_bus, require_watchdog, round_trip

_ENABLE_TIMEOUT = 2.0  # seconds for all drives to report that they are enabled
_RECOVERY_INTERVAL = 1.0
_REPEAT = 0.02  # seconds between repeats of a release that a drive has not obeyed
_DROPPED_OUT = -1  # a fault code that no drive has
_JOINT_OFF, _ANY_OFF, _ANY_ON, _FAULT, _MISSED, _RETURNED = (int(sign) for sign in Sign)
_request = methodcaller("request")
_write = methodcaller("write")


class _Phase(Enum):
    RELEASED = auto()
    WAKING = auto()  # told to enable
    LOADING = auto()  # enabled, and building up torque against closed brakes
    RUNNING = auto()
    DAMPING = auto()


class MotorDriver(Driver):
    """The `Driver` for real motors, in one or more groups. `FamilySettings.build` makes one.

    Args:
        rig: The arm. `self.rig` is a copy with its limits capped to the motors' ranges.
        groups: One group per bus.

    Attributes:
        objections: After `open`, every reason that blocks enabling.
        groups: After `open`, each has its `bus`, its `members`, what was `found` of them, and its
            `round_trip`.

    Raises:
        ConfigError: A bus cannot carry the rate, or a motor's range lies outside its joint's limits.
    """

    def __init__(self, rig: Rig, groups: list[Group]) -> None:
        members = [member for group in groups for member in group.members]
        rig, self._capped = capped(rig, members)
        super().__init__(rig)
        self.groups = groups
        self.objections = []
        self._motors = allocate(Motor, len(members))
        first = 0
        for group in groups:
            require_room(group)
            group.attach(cast(Many[Motor], raw(self._motors)[first : first + len(group.members)]))
            first += len(group.members)
            self._describe(group)
        ratings = [member.rating for member in members if member.slot < rig.robot.chain.n]
        self.brakes = all(rating.brake for rating in ratings)
        self.coarse_velocity = any(rating.coarse_velocity for rating in ratings)
        self.delay = max(group.period if group.pipelined else group.cycle_time() for group in groups)
        self._asking = [group for group in groups if type(group).request is not Group.request]
        self._braked = [group for group in groups if group.has_brakes]
        self._brake_time = max((group.brake_time for group in self._braked), default=0.0)
        self._phase = _Phase.RELEASED
        self._period = rig.period
        self._signs = 0
        self._now = self._since = self._repeated = self._probed_at = 0.0  # in the tick's time
        self._brakes_open = self._must_probe = False
        self._broken: set[Group] = set()

    def _describe(self, group: Group) -> None:
        for k, member in enumerate(group.members):
            motor = group.motors[k]
            rating = member.rating
            scale = member.scale
            i = member.slot
            motor.slot = i
            motor.in_chain = i < self.rig.robot.chain.n
            motor.pipelined = group.pipelined
            motor.scale = scale
            motor.offset = member.axis.gearing.offset
            motor.wrap = rating.wrap
            motor.age = math.inf
            motor.temperature = math.nan
            motor.voltage = math.nan
            self.has_pd[i] = rating.kd > 0
            self.most_gains[i] = (rating.kp / scale**2, rating.kd / scale**2)
            self.output_encoder[i] = member.settings.data().output_encoder
            self.resolution[i] = rating.resolution * abs(scale)

    def prepare(self) -> None:
        motors = allocate(Motor, 0)
        ports = allocate(Port)
        sense(motors, ports, self._period)
        aim(motors, ports)
        for group in self.groups:
            group.prepare()

    def open(self, ports: Many[Port]) -> None:
        self._ports = ports
        self._powered = cell(ports, "inputs.feedback.powered")
        self._periods = cell(ports, "inputs.timing.periods")
        try:
            for group in self.groups:
                group.bus.open()
        except DriverError:
            self.close()
            raise
        self.recover()

    def close(self) -> None:
        for group in self.groups:
            group.bus.close()

    def recover(self) -> None:
        self.objections = []
        broken = self._broken
        self._broken = set()
        for group in self.groups:
            try:
                if group in broken:
                    group.bus.close()
                    group.bus.open()
                self._close_brakes_blind(group)
                group.release()
                self.objections += probe_bus(group)
            except DriverError as error:
                self._broken.add(group)
                self.objections.append(str(error))
        self._enter(_Phase.RELEASED)
        for group in self.groups:
            with contextlib.suppress(DriverError):  # the buses that were probed first have been idle since
                round_trip(group)
        self._find_turns()
        for group in self.groups:
            group.restarted = False
        heard = column(self._motors, "heard").copy()
        sense(self._motors, self._ports, self._period)
        # keep it for the next `read`, since nothing more was requested
        column(self._motors, "heard")[:] = heard
        self.enable_blocker = " ".join(self.objections) or None
        self.needs_recovery = False
        self._must_probe = False
        self._brakes_open = False
        self._probed_at = self._now

    def _find_turns(self) -> None:
        for group in self.groups:
            for k in group.found:
                member = group.members[k]
                motor = group.motors[k]
                motor.last_q = motor.q
                try:
                    motor.shift = find_turn(member, motor.q, "lost_turn" in group.risks)
                except DriverError as error:
                    motor.shift = 0.0
                    self.objections.append(f"{member}: {error}")

    def enable(self) -> None:
        if self._must_probe or self._broken:
            self.recover()
        if self.enable_blocker:
            raise DriverError(self.enable_blocker)
        self._release()
        for group in self.groups:
            for k, member in enumerate(group.members):
                try:
                    require_watchdog(group, k)
                except DriverError as error:
                    raise DriverError(f"{member}: {error}") from None
        self._zero_commands(self.groups, damped=False)
        for group in self.groups:
            group.make_ready()
            round_trip(group)
        column(self._motors, "enabled")[:] = 0
        self._enter(_Phase.WAKING)
        aim(self._motors, self._ports)
        column(self._motors, "kp")[:] = 0.0  # the position setpoint is stale after the wait above
        for group in self.groups:
            group.energise()
            group.write()

    def read(self, deadline_ns: int) -> None:
        failure = None
        if self._asking:
            failure = self._try_each(self._asking, _request)
        for group in self.groups:
            try:
                group.collect(deadline_ns)
            except Exception as error:
                failure = self._record_failure(group, error, failure)
        self._signs = signs = sense(self._motors, self._ports, self._period)
        self._now += (self._periods[0] or 1) * self._period
        if signs != _ANY_ON or self._phase is not _Phase.RUNNING:
            self._handle_abnormal_cycle(signs)
        if failure:
            raise failure

    def _handle_abnormal_cycle(self, signs: int) -> None:
        """Handle any cycle other than a normal one of a running arm."""
        if signs & _MISSED:
            for group in self.groups:
                group.bus.counters.missed += int(column(group.motors, "missed").sum())
        self._powered[0] = self._phase is _Phase.RUNNING and not signs & _JOINT_OFF
        if self._powered[0] and signs & _ANY_OFF:  # a gripper that trips must not drop the arm
            faults = self._ports[0].inputs.feedback.fault
            slot = self.rig.robot.chain.n
            faults[slot] = faults[slot] or _DROPPED_OUT
        dropped_out = self._phase is _Phase.RUNNING and signs & _ANY_OFF  # it may have lost a turn
        if dropped_out or signs & _RETURNED or any(group.restarted for group in self.groups):
            self._must_probe = True
        # A motor that stays silent would slow down every recovery, so wait until it answers again.
        worth_probing = self._broken or signs & _FAULT or (self.enable_blocker and self._all_found())
        interval_passed = self._now - self._probed_at > _RECOVERY_INTERVAL
        self.needs_recovery = bool(self._must_probe or (worth_probing and interval_passed))

    def _all_found(self) -> bool:
        return all(len(group.found) == len(group.members) for group in self.groups)

    def write(self) -> None:
        aim(self._motors, self._ports)
        if failure := self._try_each(self.groups, _write):
            raise failure
        if self._phase is not _Phase.RUNNING:
            self._wake()

    def _wake(self) -> None:
        waited = self._now - self._since
        if self._signs & _ANY_OFF:
            if waited > _ENABLE_TIMEOUT:
                off = [str(m) for g in self.groups for k, m in enumerate(g.members) if not g.enabled[k]]
                raise DriverError(f"{', '.join(off)} did not enable within {_ENABLE_TIMEOUT:g} s")
        elif self._phase is _Phase.WAKING and self._braked:
            self._enter(_Phase.LOADING)
        elif waited >= self._brake_time:
            self._brakes_open = bool(self._braked)
            for group in self._braked:
                group.set_brakes(False)
            self._enter(_Phase.RUNNING)

    def _enter(self, phase: _Phase) -> None:
        self._phase = phase
        self._since = self._now
        self._powered[0] = phase is _Phase.RUNNING

    def damp(self) -> None:
        if self._phase is _Phase.RELEASED:
            return self.idle()
        if self._phase is not _Phase.DAMPING:
            self._enter(_Phase.DAMPING)
            self._repeated = -math.inf
            self._zero_commands([g for g in self.groups if not g.has_brakes], damped=True)
        if self._brakes_open and self._now - self._since >= self._brake_time:
            self._brakes_open = False
            self._repeated = -math.inf
        return self._while_unpowered(self._damp)

    def _damp(self, group: Group, repeat: bool) -> None:
        if group.has_brakes:
            if self._brakes_open:  # the last torque carries the arm until they have closed
                if repeat:
                    group.set_brakes(True)
                return group.write()
            self._zero_commands([group], damped=True)
        return group.write() if group.has_pd else self._idle(group, repeat)

    def idle(self) -> None:
        self._while_unpowered(self._idle)

    def _idle(self, group: Group, repeat: bool) -> None:
        if repeat and (any(group.enabled) or self._now - self._since < self._period):
            group.release()
        group.poll()

    def _while_unpowered(self, send: Callable[[Group, bool], None]) -> None:
        if repeat := self._now - self._repeated >= _REPEAT:
            self._repeated = self._now
        if failure := self._try_each(self.groups, lambda group: send(group, repeat)):
            raise failure

    def release(self) -> None:
        self._release()
        self._try_each(self.groups, methodcaller("poll"))

    def _release(self) -> None:
        failure = None
        if self._brakes_open:
            self._brakes_open = False
            failure = self._try_each(self._braked, methodcaller("set_brakes", True))
            for _ in range(math.ceil(self._brake_time / self._period)):
                self._try_each(self.groups, _write)
                sleep(self._period)
                self._try_each(self.groups, methodcaller("collect", 0))
        failure = self._try_each(self.groups, methodcaller("release")) or failure
        self._enter(_Phase.RELEASED)
        if failure:
            raise failure

    def make_safe(self) -> None:
        self._zero_commands(self.groups, damped=True)
        failure = self._try_each(self.groups, lambda group: group.bus.open())
        groups = [group for group in self.groups if group not in self._broken]

        def stop(group: Group) -> None:
            dropped = group.bus.counters.dropped
            self._close_brakes_blind(group)
            (group.write if group.has_pd else group.release)()
            if group.bus.counters.dropped > dropped:
                raise DriverError(f"{group.bus.name}: its transmit queue is full")

        failure = self._try_each(sorted(groups, key=lambda group: group.has_brakes), stop) or failure
        self.close()
        if failure:
            raise failure

    @staticmethod
    def _close_brakes_blind(group: Group) -> None:
        """Close the brakes of drives that may still be enabled. They keep their last torque meanwhile."""
        if group.has_brakes:
            group.set_brakes(True)
            sleep(group.brake_time)

    @staticmethod
    def _zero_commands(groups: Iterable[Group], damped: bool) -> None:
        for group in groups:
            for k, member in enumerate(group.members):
                group.position[k] = group.velocity[k] = group.kp[k] = group.torque[k] = 0.0
                group.kd[k] = damping(member) if damped else 0.0

    def _try_each(self, groups: Iterable[Group], act: Callable[[Group], object]) -> Exception | None:
        """Call `act` on every group, even if one fails. Returns the first failure, or None."""
        failure = None
        for group in groups:
            try:
                act(group)
            except Exception as error:
                failure = self._record_failure(group, error, failure)
        return failure

    def _record_failure(self, group: Group, error: Exception, earlier: Exception | None) -> Exception | None:
        """Mark a bus as broken, and return the failure to raise.

        A bus already known to be broken is not reported again, or `reset` could never lead to `recover`.
        """
        known = group in self._broken and self._phase in (_Phase.RELEASED, _Phase.DAMPING)
        self._broken.add(group)
        if earlier or known:
            return earlier
        names = ", ".join(member.axis.name for member in group.members)
        return DriverError(f"{str(error) or type(error).__name__} (the bus of {names})")

    def traffic(self) -> dict[str, dict[str, int]]:
        return {group.bus.name: group.bus.counters.as_dict() for group in self.groups}

    def notes(self) -> list[str]:
        lines = [line for group in self.groups for line in (format_load(group), *group.notes())]
        risks = sorted({risk for group in self.groups for risk in group.risks})
        return [*lines, *self._capped, *([f"accepted risks: {', '.join(risks)}"] if risks else [])]

    def warnings(self) -> list[str]:
        return [group.watchdog_warning for group in self.groups if group.watchdog_warning]

    def explain(self, joint: int, code: int) -> str:
        group = next(group for group in self.groups if any(m.slot == joint for m in group.members))
        return "it lost power, or disabled itself" if code == _DROPPED_OUT else group.explain(code)
