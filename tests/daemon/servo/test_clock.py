import pytest

from armd.daemon.servo import clock


@pytest.mark.parametrize(
    ("period", "now", "deadline"),
    [(1e-3, 7_020_000, 7_500_000), (4e-3, 7_500_001, 8_500_000), (2.5e-4, 7_020_000, 7_125_000)],
)
def test_deadlines_keep_away_from_the_kernels_timer(monkeypatch, period, now, deadline):
    monkeypatch.setattr(clock, "monotonic_ns", lambda: now)
    assert clock.Clock(period, 0).deadline == deadline
