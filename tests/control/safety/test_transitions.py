"""Every event in every state of the mode machine has one answer, which docs/safety.md gives.

The arm has no brakes and no `park`, so that it has to be let down.
"""

import math

import pytest

from armd.client import Refused
from armd.control.io.port import Power
from support.rigs.puppet import WEIGHT

REFUSALS = {
    "!disabled": "the arm is disabled",
    "!stopping": "the arm is stopping",
    "!fault": "a fault is latched",
    "!closing": "the daemon is shutting down",
}
ENDS = {
    "held": ("holding", Power.ON),
    "off": ("disabled", Power.OFF),
    "HELD": ("fault", Power.ON),
    "DAMP": ("fault", Power.DAMP),
    "OFF": ("fault", Power.OFF),
}
# A cell has the mode just after the event, or a refusal, and then how the arm ends. Capitals mean a fault.
TABLE = """
                enable          disable         stop            estop
disabled        holding,held    disabled,off    disabled,off    fault,OFF
holding         holding,held    stopping,off    holding,held    fault,HELD
moving          moving,held     stopping,off    stopping,held   fault,HELD
stopping        !stopping,held  stopping,off    stopping,held   fault,HELD
disabling       !stopping,off   stopping,off    stopping,held   fault,HELD
lowered         !stopping,off   stopping,off    stopping,held   fault,HELD
fault_held      !fault,HELD     fault,OFF       fault,HELD      fault,HELD
fault_released  !fault,OFF      fault,OFF       fault,OFF       fault,OFF
estop_release   !fault,OFF      fault,OFF       fault,OFF       fault,OFF
shutting_down   !closing,off    !closing,off    stopping,off    fault,OFF

                reset           move            fault           shutdown
disabled        disabled,off    !disabled,off   fault,OFF       disabled,off
holding         holding,held    moving,held     fault,DAMP      stopping,off
moving          moving,held     moving,held     fault,DAMP      stopping,off
stopping        stopping,held   !stopping,held  fault,DAMP      stopping,off
disabling       stopping,off    !stopping,off   fault,OFF       stopping,off
lowered         stopping,off    !stopping,off   fault,OFF       stopping,off
fault_held      holding,held    !fault,HELD     fault,DAMP      fault,OFF
fault_released  disabled,off    !fault,OFF      fault,OFF       fault,OFF
estop_release   !stopping,OFF   !fault,OFF      fault,OFF       fault,OFF
shutting_down   !closing,off    !closing,off    fault,OFF       stopping,off
"""


def cells():
    for block in TABLE.strip().split("\n\n"):
        events, *rows = (line.split() for line in block.splitlines())
        for state, *answers in rows:
            for event, cell in zip(events, answers, strict=True):
                yield pytest.param(state, event, *cell.split(","), id=f"{state}-{event}")


def tick(arm, periods=1):
    """As `step`, which is refused during a shutdown."""
    arm.servo.cycle(periods, 0)
    arm.context.channel.poll_events()


def run(arm):
    arm.move_joint([0.1, 0])
    assert arm.step(3).dq_ref[0] > 0.25


def fail_once(arm):
    arm.driver.error = OSError("unplugged")
    tick(arm)
    arm.driver.error = None


def lose_power(arm):
    arm.feedback.powered = False
    tick(arm)


def shut_down(arm):
    arm.signals.shutdown = arm.signals.let_go = True
    tick(arm)


EVENTS = {
    "enable": lambda arm: arm.enable(),
    "disable": lambda arm: arm.disable(force=True),
    "stop": lambda arm: arm.stop(),
    "estop": lambda arm: arm.estop(),
    "reset": lambda arm: arm.reset(),
    "move": lambda arm: arm.move_joint([0.1, 0], queue=True),
    "fault": fail_once,
    "shutdown": shut_down,
}
AFTER_ENABLING = {
    "holding": [],
    "moving": [run],
    "stopping": [run, EVENTS["stop"]],
    "disabling": [run, EVENTS["disable"]],
    "lowered": [EVENTS["disable"], tick, tick],
    "fault_held": [EVENTS["estop"], tick],
    "fault_released": [lose_power],
    "estop_release": [EVENTS["estop"], tick, tick],
    "shutting_down": [shut_down, tick],
}


def end_of(arm):
    """Runs until the arm is released or its whole weight is borne at rest, or for longer than a let-down."""
    for _ in range(26):
        tick(arm, 1 if any(arm.inner.motion.now.dq) else 5)
        state = arm.state()
        still = state.mode in ("holding", "fault") and not any(state.dq_ref)
        borne = state.tau[0] == pytest.approx(WEIGHT[0] * math.cos(state.q[0]), rel=0.01)
        if arm.command.power == Power.OFF or (still and borne):
            break
    return state.mode, arm.command.power


@pytest.mark.parametrize(("state", "event", "answer", "end"), list(cells()))
def test_each_event_has_one_answer_in_each_state(puppet, state, event, answer, end):
    arm = puppet(brakes=False, **({"safety": {"estop": "release"}} if state == "estop_release" else {}))
    if state != "disabled":
        arm.enabled()
        for action in AFTER_ENABLING[state]:
            action(arm)
    if answer in REFUSALS:
        before = arm.state().mode
        with pytest.raises(Refused, match=REFUSALS[answer]):
            EVENTS[event](arm)
        assert arm.state().mode == before
    else:
        EVENTS[event](arm)
        assert arm.state().mode == answer
    assert end_of(arm) == ENDS[end]


def test_the_table_leaves_no_pair_out():
    pairs = [(state, event) for state in ("disabled", *AFTER_ENABLING) for event in EVENTS]
    assert sorted(cell.values[:2] for cell in cells()) == sorted(pairs)


@pytest.mark.parametrize(("disabled", "end"), [(False, "held"), (True, "off")])
def test_a_shutdown_makes_a_disable_final_and_otherwise_holds_the_arm_for_parking(puppet, disabled, end):
    arm = puppet(brakes=False).enabled()
    if disabled:
        arm.disable(force=True)
    arm.signals.shutdown = True
    tick(arm)
    arm.stop()
    assert end_of(arm) == ENDS[end]


def test_a_stop_does_not_undo_the_disable_of_an_arm_with_brakes(puppet):
    arm = puppet().enabled()
    run(arm)
    arm.disable()
    arm.stop()
    assert end_of(arm) == ENDS["off"]


def test_a_disable_does_not_make_the_release_after_an_estop_one_that_a_stop_can_undo(puppet):
    arm = puppet(brakes=False, safety={"estop": "release"}).enabled()
    arm.estop()
    arm.disable(force=True)
    arm.stop()
    assert end_of(arm) == ENDS["OFF"]
