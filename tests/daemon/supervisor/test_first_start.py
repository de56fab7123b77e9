"""A start with no compiled code in the cache."""

from armd.client import Arm, launch


def test_the_first_start_tells_of_its_stages_and_the_next_compiles_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("ARMD_CACHE_DIR", str(tmp_path / "cache"))
    logs = []
    for _ in range(2):
        with (
            (tmp_path / "log").open("w") as log,
            launch("planar3r", lockstep=True, log=log) as daemon,
            Arm(daemon.command, timeout=60) as arm,
        ):
            arm.enable()
            assert arm.move_joint([0.1, 0.2, 0.3]).wait().outcome == "done"
        logs.append((tmp_path / "log").read_text())
    assert logs[0].count("compiling, once") == 1 and "s  the tick" in logs[0]
    assert "compiling" not in logs[1]
