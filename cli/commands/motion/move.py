"""`armd move`, `move-pose`, `move-linear` and `move-circular`"""

from typing import Annotated

import typer

from ....client.motion import Pose, PoseOptions
from ....core.errors import InputError
from ...app import CommandOption, app
from ...arm import Arm
from ...moving import NoWaitOption, QueueOption, SpeedOption, StartAtOption, interruptible, wait_for_arrival

_NUMBERS = {"ignore_unknown_options": True}  # so that -1 is not read as an option

PoseArgument = Annotated[
    list[float],
    typer.Argument(
        metavar="X Y Z [QX QY QZ QW]",
        help="The tool's goal, in metres. Without a quaternion it keeps its orientation.",
    ),
]
LinearOption = Annotated[float | None, typer.Option(help="The tool's maximum speed, in m/s.")]
AngularOption = Annotated[float | None, typer.Option(help="The tool's maximum angular speed, in rad/s.")]
FreeOption = Annotated[bool, typer.Option("--position-only", help="Leave the orientation free.")]
BlendOption = Annotated[
    float | None,
    typer.Option(metavar="METRES", help="Round the corner to a line or arc that is queued next."),
]


@app.command(context_settings=_NUMBERS)
def move(
    q: Annotated[list[float], typer.Argument(help="The goal: a value for each joint, in rad or m.")],
    speed: SpeedOption = None,
    duration: Annotated[float | None, typer.Option(help="How long the move takes, in seconds.")] = None,
    profile: Annotated[str | None, typer.Option(help="jerk_limited, cubic, quintic or parabolic.")] = None,
    queue: QueueOption = False,
    start_at: StartAtOption = None,
    no_wait: NoWaitOption = False,
    command: CommandOption = None,
) -> None:
    """Move to a joint goal, and wait until the arm is there. Ctrl-C stops it."""
    with interruptible(Arm(command)) as arm:
        motion = arm.move_joint(q, speed, duration, profile, queue=queue, start_at=start_at)
        wait_for_arrival(arm, motion, "move", no_wait, start_at)


@app.command(context_settings=_NUMBERS)
def move_pose(
    pose: PoseArgument,
    speed: SpeedOption = None,
    linear_speed: LinearOption = None,
    angular_speed: AngularOption = None,
    position_only: FreeOption = False,
    queue: QueueOption = False,
    no_wait: NoWaitOption = False,
    command: CommandOption = None,
) -> None:
    """Move the tool to a pose, through joint space."""
    options = _options(linear_speed, angular_speed, position_only, queue)
    with interruptible(Arm(command)) as arm:
        wait_for_arrival(
            arm, arm.move_pose(_goal(arm, pose, position_only), speed, **options), "move", no_wait
        )


@app.command(context_settings=_NUMBERS)
def move_linear(
    pose: PoseArgument,
    speed: SpeedOption = None,
    linear_speed: LinearOption = None,
    angular_speed: AngularOption = None,
    position_only: FreeOption = False,
    blend: BlendOption = None,
    queue: QueueOption = False,
    no_wait: NoWaitOption = False,
    command: CommandOption = None,
) -> None:
    """Move the tool to a pose, along a straight line."""
    options = _options(linear_speed, angular_speed, position_only, queue)
    with interruptible(Arm(command)) as arm:
        motion = arm.move_linear(_goal(arm, pose, position_only), speed, blend=blend, **options)
        wait_for_arrival(arm, motion, "line", no_wait)


@app.command(context_settings=_NUMBERS)
def move_circular(
    pose: PoseArgument,
    via: Annotated[tuple[float, float, float], typer.Option(metavar="X Y Z", help="A point on the way.")],
    speed: SpeedOption = None,
    linear_speed: LinearOption = None,
    angular_speed: AngularOption = None,
    position_only: FreeOption = False,
    blend: BlendOption = None,
    queue: QueueOption = False,
    no_wait: NoWaitOption = False,
    command: CommandOption = None,
) -> None:
    """Move the tool to a pose, along the circle through a third point."""
    options = _options(linear_speed, angular_speed, position_only, queue)
    with interruptible(Arm(command)) as arm:
        motion = arm.move_circular(list(via), _goal(arm, pose, position_only), speed, blend=blend, **options)
        wait_for_arrival(arm, motion, "arc", no_wait)


def _options(linear: float | None, angular: float | None, position_only: bool, queue: bool) -> PoseOptions:
    return PoseOptions(linear_speed=linear, angular_speed=angular, position_only=position_only, queue=queue)


def _goal(arm: Arm, numbers: list[float], position_only: bool) -> Pose:
    if len(numbers) not in (3, 7):
        raise InputError(f"a pose is X Y Z, or X Y Z QX QY QZ QW, not {len(numbers)} numbers")
    if len(numbers) == 7:
        return {"position": numbers[:3], "quat_xyzw": numbers[3:]}
    now = arm.state()
    if now.motion is not None and not position_only:
        raise InputError("the arm is moving, so it has no orientation to keep. Give X Y Z QX QY QZ QW.")
    return {"position": numbers, "quat_xyzw": now.pose["quat_xyzw"]}
