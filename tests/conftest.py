from contextlib import ExitStack

import pytest

from armd.client import Arm, launch
from armd.config import load_config
from support.configs import write_config
from support.inline import InlineArm


def pytest_ignore_collect(collection_path, config):
    """`-m quick` imports only the files that have such tests, as the others need the whole `dev` extra."""
    if config.option.markexpr == "quick" and collection_path.match("test_*.py"):
        return b"mark.quick" not in collection_path.read_bytes() or None
    return None


@pytest.fixture(autouse=True)
def _own_runtime_folder(tmp_path_factory, monkeypatch):
    """No test can reach a daemon that it did not start."""
    monkeypatch.setenv("ARMD_RUNTIME_DIR", str(tmp_path_factory.mktemp("run")))
    monkeypatch.setenv("ARMD_STATE_DIR", str(tmp_path_factory.mktemp("state")))


@pytest.fixture
def stack():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def inline(tmp_path, stack):
    """Makes a lockstep arm inside this process. It takes the arguments of `write_config`."""
    return lambda *arm, **changes: stack.enter_context(
        InlineArm(load_config(write_config(tmp_path, *arm, **changes)))
    )


@pytest.fixture
def rigs(tmp_path, stack, monkeypatch):
    """Makes arms on each family's emulated motors."""
    from support.rigs.motors import Rigs

    monkeypatch.syspath_prepend(tmp_path)
    return Rigs(tmp_path, stack)


@pytest.fixture
def served(tmp_path, stack):
    """Makes a real daemon, and gives a client of it. `arm.daemon` has its process and endpoints."""

    def make(*arm, lockstep=True, **changes):
        daemon = stack.enter_context(launch(write_config(tmp_path, *arm, **changes), lockstep))
        client = stack.enter_context(Arm(daemon.command, timeout=60))
        client.daemon = daemon
        return client

    return make
