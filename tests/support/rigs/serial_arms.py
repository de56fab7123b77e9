"""The example arms on serial ports, on pseudo-terminals of the test's own."""

from pathlib import Path

from armd.config import load_config
from support.configs import write_config
from support.rigs.emulated import Bench, EmulatedArm

ROOT = Path(__file__).parents[3]
PATIENT = {"feedback_age": 2.0, "stall": 5.0, "late_share": 1.0, "tracking_error": 1.0, "gateway_timeout": 30}


def example(folder, family, driver=(), **changes):
    """The path of an example configuration, with `changes` merged into it."""
    source = str(ROOT / "examples" / "configs" / f"{family}.yaml")
    return write_config(folder, source, driver={"port": "port", **dict(driver)}, **changes)


def bench_for(stack, folder, family, **changes):
    return stack.enter_context(Bench(load_config(example(folder, family, **changes))))


def arm_on(stack, bench, folder, family, **changes):
    return stack.enter_context(EmulatedArm(load_config(example(folder, family, **changes)), bench))
