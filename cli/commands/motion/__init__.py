"""The commands that move and stop the arm."""

HEADING = "Moving and stopping"
POSITION = 2
ORDER = (
    *("enable", "disable", "stop", "estop", "reset"),
    *("move", "move-pose", "move-linear", "move-circular", "jog", "park", "play", "stream", "gripper"),
    *("pause", "resume", "speed"),
)
