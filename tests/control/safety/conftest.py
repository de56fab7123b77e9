import pytest

from armd.daemon.ops.motion import MoveJoint
from support.rigs.puppet import PuppetArm

_plans = {}


@pytest.fixture
def puppet(stack, monkeypatch):
    """Makes an arm whose feedback the test writes. It takes the arguments of `PuppetArm`.

    Plans are remembered, as planning takes seconds when the mutation run switches the compiler off.
    """
    plan = MoveJoint.plan

    def remembered(request, config, start, *more):
        key = repr((request.q, request.speed, id(config.rig), [part.tolist() for part in start]))
        if key not in _plans:
            _plans[key] = plan(request, config, start, *more)
        return _plans[key]

    monkeypatch.setattr(MoveJoint, "plan", remembered)
    return lambda *arguments, **changes: stack.enter_context(PuppetArm(*arguments, **changes))
