"""Start two arms together. Each has its own daemon, and `start_at` is a time on the clock that they share.

python examples/two_arms.py [CONFIG]
"""

import sys
from pathlib import Path

import numpy as np

from armd.client import Arm, Reply, launch

CONFIG = Path(__file__).with_name("desk_arm.yaml")
NOTICE = 2.0  # s, in which both requests must be planned
TURN = 0.6  # rad
DURATION = 1.5  # s


def clock_offset(arm: Arm) -> float:
    """From a daemon's own `time` to the host's clock. The quickest of many tries is the truest."""
    return min(-arm.state().time + arm.describe().clock for _ in range(200))


def half_way(past: Reply) -> float:
    """When the first joint's reference had made half of its turn."""
    turned = np.abs(np.array(past.q_ref)[:, 0] - past.q_ref[0][0])
    return float(np.interp(TURN / 2, turned, past.time))


def turn_together(left: Arm, right: Arm) -> None:
    arms = {left: TURN, right: -TURN}
    for arm in arms:
        if arm.describe().driver != "sim":
            sys.exit("this example moves only simulated arms")
        arm.enable()
    firsts = [arm.state() for arm in arms]

    start = left.describe().clock + NOTICE
    motions = [
        arm.move_joint([first.q[0] + turn, *first.q[1:]], duration=DURATION, start_at=start)
        for (arm, turn), first in zip(arms.items(), firsts, strict=True)
    ]
    print(*(motion.wait().outcome for motion in motions))

    pasts = [arm.history(first.tick) for arm, first in zip(arms, firsts, strict=True)]
    times = [half_way(past) + clock_offset(arm) - start for arm, past in zip(arms, pasts, strict=True)]
    print("half way after {:.4f} and {:.4f} s".format(*times))


if __name__ == "__main__":
    config = sys.argv[1] if len(sys.argv) > 1 else CONFIG
    with (
        launch(config) as one,
        launch(config) as other,
        Arm(one.command, timeout=30) as left,
        Arm(other.command, timeout=30) as right,
    ):
        turn_together(left, right)
