"""The steps of `armd calibrate`: each joint's sign and offset, from an arm that is moved by hand."""

import math
import os
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import yaml

from ..config.load import Config, load_config
from ..config.poses import joint_vector
from ..core.errors import ConfigError, DriverError, InputError
from ..core.records import Array
from ..drivers.driver import Actuator
from ..drivers.gripper import GRIPPER
from ..drivers.motors import MotorDriver
from ..drivers.motors.gearing import SILENCE
from ..drivers.motors.probe import ANSWER_TIMEOUT_NS
from ..kinematics.forward import jacobian
from .drive_reader import DriveReader

_MOVE_SIZE = {False: 0.3, True: 0.03}  # rad, or m for a joint that slides
_MOVE_TOLERANCE = 3  # the factor by which a hand's move may be smaller or larger than was asked
_MAX_SILENCE = 2.0
_STROKE_TOLERANCE = 0.1


@dataclass(frozen=True)
class CalibrationResult:
    """Each motor's sign and offset, such that joint position = sign × motor angle / gear ratio + offset.

    Attributes:
        joints: for each joint's name, its sign (1 or -1) and its offset in rad or m.
        gripper: the same pair for the gripper, or None if the arm has none.
        warnings: reasons to distrust the result, as messages.
    """

    joints: dict[str, tuple[int, float]]
    gripper: tuple[int, float] | None
    warnings: list[str]

    def text(self) -> str:
        """Return the signs and offsets as YAML, under the keys that they have in a configuration."""

        def keys(sign: int, offset: float) -> dict[str, float]:
            return {"sign": sign, "offset": round(offset, 5) + 0.0}

        document: dict[str, object] = {"joints": {name: keys(*pair) for name, pair in self.joints.items()}}
        if self.gripper:
            document[GRIPPER] = keys(*self.gripper)
        return yaml.safe_dump(document, default_flow_style=None, sort_keys=False, allow_unicode=True)


def calibrate(
    config: Config | str | os.PathLike[str],
    prompt: Callable[[str, Callable[[], None]], None],
    pose: str | Sequence[float] | Array = "zero",
) -> CalibrationResult:
    """Find each joint's sign and offset while an operator moves the arm by hand, as `armd calibrate` does.

    **This releases the motors**, once the first prompt has returned. No daemon may be using the buses.

    Args:
        config: a loaded configuration, a YAML file, or the name of a bundled arm.
        prompt: called as `prompt(instruction, poll)` for each step. It shows the instruction, and returns
            when the operator has carried it out. Meanwhile it must call `poll()` about every 10 ms, so that
            no wrap of an encoder is missed. It may raise an exception to give up.
        pose: the pose to measure at: "zero", "home", "park", or one position per joint in rad or m.

    Returns:
        The signs and offsets. Nothing is written to the configuration or to the drives.

    Raises:
        InputError: the pose is malformed, is outside the limits, or is not in the configuration.
        ConfigError: the configuration cannot be loaded, or its driver has no motors.
        DriverError: a bus cannot be opened, or a drive is missing, falls silent or restarts.
    """
    config = config if isinstance(config, Config) else load_config(config)
    text = pose if isinstance(pose, str) else ",".join(map(str, pose))
    calibration = Calibration(config, reference_pose(config, text, "pose"))
    prompt("The motors will be released. Support the arm.", lambda: None)
    with calibration.listener:
        for instruction in calibration.steps():
            prompt(instruction, calibration.listen)
    joints = {name: calibration.results[name] for name in config.chain.joint_names}
    gripper = None if GRIPPER in joints else calibration.results.get(GRIPPER)
    return CalibrationResult(joints, gripper, calibration.remarks)


class Calibration:
    """The steps behind `calibrate`.

    `steps` yields each instruction, and continues once the operator has carried it out. Call `listen`
    meanwhile. Afterwards `results` has the sign and offset of each joint and of the gripper, and `remarks`
    any warnings.
    """

    def __init__(self, config: Config, pose: Array) -> None:
        if not isinstance(config.driver, MotorDriver):
            raise ConfigError(f"the driver {config.driver_settings.type!r} has no motors to calibrate")
        self._driver = config.driver
        self._chain = config.chain
        self._pose = pose
        self._motors = {
            m.slot: (group, k) for group in config.driver.groups for k, m in enumerate(group.members)
        }
        self.listener = DriveReader(config.driver)
        self.results: dict[str, tuple[int, float]] = {}
        self.remarks: list[str] = []

    def listen(self) -> None:
        """Read every drive once. Call it without long gaps, so that no wrap of an encoder is missed.

        Raises `DriverError` if a drive has restarted or does not answer.
        """
        age = self.listener.age
        end = time.monotonic() + _MAX_SILENCE
        while True:
            self.listener.request()
            self.listener.receive(time.monotonic_ns() + ANSWER_TIMEOUT_NS)
            if any(group.restarted for group in self._driver.groups):
                raise DriverError("a drive has restarted, and may have lost its position. Begin again.")
            if not age.any():
                return
            if age.max() > SILENCE or time.monotonic() > end:
                raise DriverError(
                    f"{self.listener.axes[int(age.argmax())].name} does not answer. Run `armd doctor`."
                )

    def _reading(self) -> tuple[Array, list[float]]:
        """Return the motors' angles twice: unwrapped, and as their drives report them."""
        for _ in range(2):  # the first reply may answer a request sent before the operator was done
            self.listen()
        axes = self.listener.axes
        unwrapped = [
            (q - a.gearing.offset) * a.gearing.sign * a.gearing.ratio
            for q, a in zip(self.listener.q, axes, strict=True)
        ]
        return np.array(unwrapped), [
            group.q[k] for group, k in map(self._motors.__getitem__, range(len(axes)))
        ]

    def steps(self) -> Iterator[str]:
        """Yield the instructions for the operator. Raises `DriverError` if a motor does not answer."""
        axes = self.listener.axes
        n = self._chain.n
        if any(len(group.found) < len(group.members) for group in self._driver.groups):
            raise DriverError(self._driver.enable_blocker or "a motor was not found")
        self.listen()
        pose = ", ".join(f"{axis.name} {q:g}" for axis, q in zip(axes, self._pose, strict=False))
        yield f"Put the arm in this pose, as exactly as you can: {pose}."
        at_pose = self._reading()[1]
        columns = jacobian(self._chain, self._pose)
        for i in reversed(range(n)):  # from the tool inwards, so that each axis still lies as in the pose
            axis = axes[i]
            direction = (
                1
                if axis.upper - self._pose[i] >= min(_MOVE_SIZE[axis.slides], self._pose[i] - axis.lower)
                else -1
            )
            distance = min(
                _MOVE_SIZE[axis.slides], max(axis.upper - self._pose[i], self._pose[i] - axis.lower)
            )
            instruction = _instruction(axis, direction * distance, direction * columns[:, i])
            moved = yield from self._move(i, instruction, distance / _MOVE_TOLERANCE)
            self._store_result(i, 1 if direction * moved > 0 else -1, at_pose[i], self._pose[i])
            if abs(moved) > _MOVE_TOLERANCE * distance:
                self.remarks.append(
                    f"{axis.name} seemed to move {abs(moved) / distance:.2g} times as far as was asked. "
                    "Unless it did, its `gear_ratio` is too low, and its offset is wrong."
                )
        if len(axes) > n:
            yield from self._gripper(n)

    def _gripper(self, slot: int) -> Iterator[str]:
        axis = self.listener.axes[slot]
        yield "Close the gripper fully."
        closed = self._reading()[1][slot]
        stroke = axis.upper - axis.lower
        moved = yield from self._move(slot, "Open the gripper fully.", 0.05 * stroke)
        self._store_result(slot, 1 if moved > 0 else -1, closed, axis.lower)
        if abs(abs(moved) - stroke) > _STROKE_TOLERANCE * stroke:
            self.remarks.append(
                f"the gripper opened by {abs(moved):.3g}, but its range is {stroke:.3g}. "
                "Check its `gear_ratio` and `position`."
            )

    def _move(self, i: int, instruction: str, enough: float) -> Generator[str, None, float]:
        """Prompt until joint i has moved enough, and the most. Return how far, with the motor's sign."""
        axes = self.listener.axes
        complaint = ""
        ratios = np.array([axis.gearing.ratio for axis in axes])
        sizes = np.array([_MOVE_SIZE[axis.slides] for axis in axes])
        sizes[self._chain.n :] = [axis.upper - axis.lower for axis in axes[self._chain.n :]]
        before = self._reading()[0]
        while True:
            yield complaint + instruction
            now = self._reading()[0]
            moved = (now - before) / ratios
            furthest = int(np.argmax(np.abs(moved) / sizes))
            if furthest == i and abs(moved[i]) >= enough:
                return float(moved[i])
            complaint = f"It has moved by only {abs(moved[i]):.2g}, if its `gear_ratio` is right. "
            if furthest != i and abs(moved[furthest]) >= sizes[furthest] / _MOVE_TOLERANCE:
                complaint = (
                    f"The motor of {axes[furthest].name} moved further. Are the ids right? "
                    "Once more, from here: "
                )
                before = now

    def _store_result(self, i: int, sign: int, motor: float, joint: float) -> None:
        (group, k) = self._motors[i]
        axis = self.listener.axes[i]
        offset = joint - sign * motor / axis.gearing.ratio
        if (turn := group.members[k].rating.turn / axis.gearing.ratio) and "lost_turn" not in group.risks:
            # Whole turns are found again at each start, so stay near the configured offset.
            offset = axis.gearing.offset + math.remainder(offset - axis.gearing.offset, turn)
        self.results[axis.name] = sign, float(offset)


def _instruction(axis: Actuator, change: float, twist: Array) -> str:
    """Name a direction in space and not a goal, so that it stays right if the joint has slipped."""
    if axis.slides:
        return f"Slide {axis.name} by about {change:+.2g} m: towards {_direction(twist[:3])}."
    seen = f"anticlockwise, looking back at it from {_direction(twist[3:])}"
    return f"Turn {axis.name} by about {change:+.2g} rad: {math.degrees(abs(change)):.0f}° {seen}."


def _direction(vector: Array) -> str:
    k = int(np.argmax(np.abs(vector)))
    if abs(vector[k]) < 0.95:
        return f"the direction ({', '.join(f'{round(x, 2) + 0.0:g}' for x in vector)}) in the base's axes"
    return f"the base's {'+' if vector[k] > 0 else '-'}{'xyz'[k]}"


def reference_pose(config: Config, text: str, label: str = "--pose") -> Array:
    """Return the joint positions, in rad or m, for "zero", "home", "park" or numbers separated by commas.

    Raises `InputError`, with `label` as the argument's name, if that is no pose within the limits.
    """
    named = {"zero": [0.0] * config.chain.n, "home": config.settings.home, "park": config.settings.park}
    try:
        values = named[text] if text in named else [float(value) for value in text.split(",")]
    except ValueError:
        raise InputError(
            f"{label}: {text!r} is not zero, home, park, or numbers with commas between"
        ) from None
    if values is None:
        raise InputError(f"{label}: the configuration has no `{text}`")
    if not all(map(math.isfinite, values)):
        raise InputError(f"{label}: has a value that is not finite")
    try:
        return joint_vector(config.chain, label, values)
    except ConfigError as error:
        raise InputError(f"{label} {text}: {error}") from None
