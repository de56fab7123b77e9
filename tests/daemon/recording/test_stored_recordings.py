"""Recordings that earlier releases made must open whole. Never make one in `stored/` again: add another.

`format-1.mcap` is `planar3r` at 100 Hz: a refused move, a move, its replacement, a stream, and `estop`.
The expected numbers are what the client was told in that run.
"""

import csv
import io
import re
from pathlib import Path

import pytest

from armd.config import load_config
from armd.core.errors import InputError
from armd.daemon.recording import contents, read_recording
from armd.daemon.recording.export import export_ticks
from armd.daemon.recording.figures import figures
from armd.daemon.recording.replay import replay
from armd.daemon.recording.report import report_page
from support.configs import write_config
from support.pages import ROOT
from support.recordings import files, recorder_of

pytestmark = pytest.mark.quick

STORED = Path(__file__).with_name("stored")
HALF_A_SECOND_IN = {
    "time": 0.5,
    "sensed.q": [0.17428129029245282, 0.524845292762112, -0.1030758705311544],
    "ref.q": [0.17428646913580245, 0.5247985029414669, -0.10293053086485836],
    "tau": [34.824543177217464, 9.666020407393486, 1.4474697842042719],
    "pose.position": [0.7890737585964491, 0.3747006868951386, 0.0],
}


@pytest.fixture
def first():
    return read_recording(STORED / "format-1.mcap")


def test_a_file_of_every_format_is_kept():
    assert all((STORED / f"format-{k + 1}.mcap").exists() for k in range(contents.FORMAT))


def test_format_1_opens_whole(first):
    assert (len(first), first.gaps, first.configuration["rate"]) == (81, [], 100)
    assert {path: first.ticks[path][50].tolist() for path in HALF_A_SECOND_IN} == HALF_A_SECOND_IN
    assert [event["tick"] for event in first.events] == [0, 0, 21, 40, 60, 60, 60]
    assert [first.modes()[k] for k in (0, 50, 80)] == ["disabled", "moving", "fault"]
    moves = [note["reply"]["ok"] for note in first.requests if note["request"]["op"] == "move_joint"]
    assert moves == [False, True, True]
    assert [len(order.plans) for order in first.orders.values()] == [0, 1, 1, 0, 0]


def test_format_1_gives_its_figures_its_page_and_its_csv(first):
    assert figures(first)["peak_error"] == [
        4.5479059215695894e-05,
        0.00036179229872079777,
        0.0010299903699613686,
    ]
    assert "fault: `estop` was requested" in report_page(first)
    export_ticks(first, text := io.StringIO())
    rows = list(csv.DictReader(text.getvalue().splitlines()))
    assert (len(rows), float(rows[50]["tau[elbow]"])) == (81, HALF_A_SECOND_IN["tau"][1])


def test_format_1_runs_through_todays_tick(first, tmp_path):
    """Other code may give other torques, but it must take the recorded orders for what they were."""
    config = load_config(write_config(tmp_path, "planar3r", rate=100))
    result = replay(first, config)
    assert len(result.rows) == 81
    assert result.tau[:40] == pytest.approx(first.ticks["tau"][:40], abs=1.0)


def test_plans_of_another_degree_are_not_replayed(first):
    first.run["pool"][2] += 1
    with pytest.raises(InputError, match="a different degree"):
        replay(first)


def test_today_writes_every_documented_field_as_format_1_did(first, inline):
    """The report reads old files and new by these names, so the tick's records cannot rename them."""
    table = (ROOT / "docs/recording.md").read_text().partition("### Fields of a tick")[2]
    promised = re.findall(r"`([\w.]+)`", " ".join(re.findall(r"^\| (`.*?) \|", table, re.MULTILINE)))
    recorder_of(inline("planar3r", recording={})).finish()
    today = read_recording(files("run")[0])

    def kinds(recording):
        return {path: (recording.ticks[path].dtype, recording.ticks[path].shape[1:]) for path in promised}

    assert len(promised) > 20 and kinds(today) == kinds(first)
    assert today.run.keys() >= first.run.keys()
