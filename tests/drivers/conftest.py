import pytest

from support.rigs.motors import Rigs


@pytest.fixture
def rigs(tmp_path, stack, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    return Rigs(tmp_path, stack)
