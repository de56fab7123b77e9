import csv
import json
import math
from html.parser import HTMLParser

import numpy as np
import pytest
from PIL import Image

from armd.config import load_config
from armd.daemon.recording import read_recording
from armd.daemon.recording.charts import Chart
from armd.daemon.recording.report import report_page
from support.inline import InlineArm
from support.programs.browser import open_page
from support.programs.command import armd
from support.recordings import files, recorder_of

ARM = "</title><script>document.title='run'</script>"
JOINTS = ['=HYPERLINK("x"),\n1', "<img src=x onerror=document.title='run'>"]


class Elements(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def recorded(tmp_path, stack):
    """A move that ends in a fault, by an arm whose names are markup and formulas; and its history."""
    link = {"a": 0.4, "mass": 1, "inertia": {"zz": 0.1}}
    limits = {"velocity": 2, "acceleration": 10, "torque": 5}
    model = {"dh": "standard", "links": [{"name": name, **link} for name in JOINTS]}
    settings = {"version": 1, "name": ARM, "model": model, "limits": limits, "rate": 200, "recording": {}}
    (tmp_path / "arm.yaml").write_text(json.dumps(settings))
    arm = stack.enter_context(InlineArm(load_config(tmp_path / "arm.yaml")))
    flight = recorder_of(arm)
    arm.enable()
    arm.move_joint([1, -1]).wait()
    arm.send(b"\x81\xa2op\xa8<script>")
    arm.disturb(tau=[0, 20])
    arm.step(100)
    flight.finish()
    assert JOINTS[1] in arm.state().fault
    return files("run")[0], arm.history()


def test_chromium_shows_the_charts_and_names_stay_text(recorded, tmp_path):
    armd("report", recorded[0], cwd=tmp_path, check=True)
    page = tmp_path / f"{recorded[0].stem}.html"
    shown = Elements(open_page(page.as_uri(), tmp_path / "report.png"))
    tags = [tag for tag, _ in shown.tags]
    assert tags.count("svg") == 6 and tags.count("polyline") >= 12
    assert not {"script", "img", "link", "iframe"} & set(tags)
    assert not any({"src", "href"} & set(attributes) for _, attributes in shown.tags)
    assert {ARM, f"{ARM}: armd report", *JOINTS} <= set(shown.texts)
    assert any(text.startswith("fault: ") and JOINTS[1] in text for text in shown.texts)

    pixels = np.asarray(Image.open(tmp_path / "report.png").convert("RGB"), dtype=int)[250:]
    for colour in ((0x0B, 0x6F, 0xB8), (0xE0, 0x7B, 0x00)):  # each joint's curves were painted
        assert np.count_nonzero(np.abs(pixels - colour).max(axis=2) < 60) > 500


def test_the_csv_has_every_digit_and_no_cell_is_a_formula(recorded, tmp_path):
    path, past = recorded
    armd("report", path, "--csv", tmp_path / "ticks.csv", check=True)
    with (tmp_path / "ticks.csv").open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
    columns = dict(zip(header, zip(*rows, strict=True), strict=True))
    assert list(columns[f"tau[{JOINTS[0]}]"]) == [tau[0] for tau in past.tau]
    assert list(columns["time"]) == past.time and columns["mode"][-1] == "fault"
    assert any(JOINTS[1] in text for text in columns["events"])
    texts = [cell for row in [header, *rows] for cell in row if isinstance(cell, str) and cell]
    assert all(text[0].isalpha() for text in texts)


def test_the_figures_are_those_of_the_history_between_the_times(recorded):
    path, past = recorded
    figures = json.loads(armd("report", path, "--json", "--from", 0.4975, "--to", 1.0025, check=True).stdout)
    error = (np.array(past.q_ref) - past.q)[100:201]
    assert (figures["ticks"], figures["faults"]) == (101, [])
    assert figures["peak_error"] == abs(error).max(axis=0).tolist()


def test_a_report_never_writes_over_a_recording(recorded):
    before, refused = recorded[0].read_bytes(), armd("report", recorded[0], recorded[0])
    assert (refused.returncode, refused.stderr.count("\n"), recorded[0].read_bytes()) == (1, 1, before)


def test_a_spike_of_one_tick_in_a_million_is_drawn():
    chart, x, y = Chart((0, 1e6), (0, 1), (582, 146)), np.arange(1e6), np.zeros(10**6)
    y[500_001] = 1
    chart.series(x, y, "spike")
    (points,) = [found["points"] for tag, found in Elements(chart.svg("", "")).tags if tag == "polyline"]
    assert "308.0,8.0" in points.split() and len(points.split()) < 1100  # the middle of the top edge


def test_values_that_are_not_finite_or_one_tick_alone_still_give_a_page(recorded):
    recording = read_recording(recorded[0])
    recording.ticks["sensed.q"][5:7, 0] = recording.ticks["pose.position"][5:7, 0] = math.nan, math.inf
    for part in (recording, recording.between(0, 0)):
        drawn = [found["points"] for tag, found in Elements(report_page(part)).tags if tag == "polyline"]
        assert len(drawn) >= 12 and not any("n" in points for points in drawn)
