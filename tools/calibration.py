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
from ..drivers.motors.probe import PATIENCE_NS
from ..kinematics.forward import jacobian
from .drive_reader import DriveReader

_ASKED = {False: 0.3, True: 0.03}  # rad, or m for a joint that slides
_LEEWAY = 3  # a hand may move a joint this many times less than was asked, or more
_LONGEST_SILENCE = 2.0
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
    """`steps` yields what the operator is to do, and goes on once it is done. Call `listen` meanwhile.

    Then `results` has the sign and offset of each joint and of the gripper, and `remarks` any doubts.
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
        """Unbroken, so that no wrap of an encoder goes unseen."""
        age = self.listener.age
        end = time.monotonic() + _LONGEST_SILENCE
        while True:
            self.listener.ask()
            self.listener.hear(time.monotonic_ns() + PATIENCE_NS)
            if any(group.restarted for group in self._driver.groups):
                raise DriverError("a drive has restarted, and may have lost its position. Begin again.")
            if not age.any():
                return
            if age.max() > SILENCE or time.monotonic() > end:
                raise DriverError(
                    f"{self.listener.axes[int(age.argmax())].name} does not answer. Run `armd doctor`."
                )

    def _reading(self) -> tuple[Array, list[float]]:
        """The motors' angles: as followed through every wrap, and as their drives give them."""
        for _ in range(2):  # the first answer may be to a question from before the operator was done
            self.listen()
        axes = self.listener.axes
        followed = [
            (q - a.gearing.offset) * a.gearing.sign * a.gearing.ratio
            for q, a in zip(self.listener.q, axes, strict=True)
        ]
        return np.array(followed), [
            group.q[k] for group, k in map(self._motors.__getitem__, range(len(axes)))
        ]

    def steps(self) -> Iterator[str]:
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
            way = (
                1
                if axis.upper - self._pose[i] >= min(_ASKED[axis.slides], self._pose[i] - axis.lower)
                else -1
            )
            far = min(_ASKED[axis.slides], max(axis.upper - self._pose[i], self._pose[i] - axis.lower))
            words = _instruction(axis, way * far, way * columns[:, i])
            moved = yield from self._move(i, words, far / _LEEWAY)
            self._keep(i, 1 if way * moved > 0 else -1, at_pose[i], self._pose[i])
            if abs(moved) > _LEEWAY * far:
                self.remarks.append(
                    f"{axis.name} seemed to move {abs(moved) / far:.2g} times as far as was asked. "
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
        self._keep(slot, 1 if moved > 0 else -1, closed, axis.lower)
        if abs(abs(moved) - stroke) > _STROKE_TOLERANCE * stroke:
            self.remarks.append(
                f"the gripper opened by {abs(moved):.3g}, but its range is {stroke:.3g}. "
                "Check its `gear_ratio` and `position`."
            )

    def _move(self, i: int, instruction: str, enough: float) -> Generator[str, None, float]:
        """Ask until joint i, and no other more than it, has moved. Gives how far, in the motor's sense."""
        axes = self.listener.axes
        complaint = ""
        ratios = np.array([axis.gearing.ratio for axis in axes])
        sizes = np.array([_ASKED[axis.slides] for axis in axes])
        sizes[self._chain.n :] = [axis.upper - axis.lower for axis in axes[self._chain.n :]]
        before = self._reading()[0]
        while True:
            yield complaint + instruction
            now = self._reading()[0]
            moved = (now - before) / ratios
            most = int(np.argmax(np.abs(moved) / sizes))
            if most == i and abs(moved[i]) >= enough:
                return float(moved[i])
            complaint = f"It has moved by only {abs(moved[i]):.2g}, if its `gear_ratio` is right. "
            if most != i and abs(moved[most]) >= sizes[most] / _LEEWAY:
                complaint = (
                    f"The motor of {axes[most].name} moved further. Are the ids right? Once more, from here: "
                )
                before = now

    def _keep(self, i: int, sign: int, motor: float, joint: float) -> None:
        (group, k) = self._motors[i]
        axis = self.listener.axes[i]
        offset = joint - sign * motor / axis.gearing.ratio
        if (turn := group.members[k].rating.turn / axis.gearing.ratio) and "lost_turn" not in group.risks:
            # Whole turns are found again at each start, so keep near to what the file has.
            offset = axis.gearing.offset + math.remainder(offset - axis.gearing.offset, turn)
        self.results[axis.name] = sign, float(offset)


def _instruction(axis: Actuator, change: float, twist: Array) -> str:
    """It names a direction in space and no goal, so it holds even if the joint has slipped meanwhile."""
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
    """The pose that `--pose` names."""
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
