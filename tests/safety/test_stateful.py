"""Random sequences of every op and event, on arms that fall. See `support.stateful.safety_model`."""

import os
from collections import Counter

import pytest
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from armd.daemon import ops  # noqa: F401 (enters the ops in their table)
from armd.daemon.gateway.request import OPS
from support.stateful.loaded_cells import BUNDLED, REAL, cell
from support.stateful.requests import REQUESTS
from support.stateful.safety_model import SafetyModel

CELLS = [(arm, geared, "hold") for arm in BUNDLED + REAL for geared in (False, True)]
CELLS += [("planar3r", False, "release"), ("geared6", True, "release")]
SEQUENCES = int(os.environ.get("ARMD_SEQUENCES", 20_000 if os.environ.get("ARMD_THOROUGH") else 288))


def test_the_model_draws_every_op():
    assert set(REQUESTS) == set(OPS)


@pytest.mark.parametrize(("arm", "geared", "estop"), CELLS)
def test_whatever_is_asked_the_plant_stays_clear_keeps_its_torque_and_stops(arm, geared, estop):
    model = type("Model", (SafetyModel,), {"cell": cell(arm, geared, estop), "seen": Counter()})
    run_state_machine_as_test(
        seed(CELLS.index((arm, geared, estop)) + 100 * int(os.environ.get("ARMD_SEED", 0)))(model),
        settings=settings(
            max_examples=-(-SEQUENCES // len(CELLS)),
            stateful_step_count=6,
            deadline=None,
            database=None,
            phases=[Phase.generate],
            suppress_health_check=list(HealthCheck),
        ),
    )
    print(dict(model.seen))
    assert model.seen["judged ticks"] > 50 * model.seen["sequences"]
