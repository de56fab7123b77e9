"""The list of commands in `armd --help`."""

import os
import re
import subprocess
import sys

import pytest
import typer
from typer.testing import CliRunner

from armd.cli.commands import monitor
from armd.cli.main import app
from support.programs.command import armd

pytestmark = pytest.mark.quick

HEADINGS = ["Running the daemon", "Moving and stopping", "Watching", "Configuring", "Bringing up and tuning"]


def sections(text):
    """Each heading after the options, with its commands and their summaries."""
    found = {}
    for heading, body in re.findall(r"^(\S.*):\n((?:  .*\n)+)", text, re.MULTILINE)[1:]:
        rows = re.findall(r"^  (\S+)((?:   *.*\n)(?:   .*\n)*)", body, re.MULTILINE)
        found[heading] = {name: " ".join(summary.split()) for name, summary in rows}
    return found


@pytest.fixture(scope="module")
def text():
    return armd("--help", env=os.environ | {"COLUMNS": "80"}, check=True).stdout


def test_the_commands_are_grouped_by_task(text):
    groups = sections(text)
    assert list(groups) == HEADINGS
    assert list(groups["Running the daemon"])[:2] == ["run", "demo"]
    for heading, name in zip(HEADINGS, ["install", "estop", "state", "check", "tune"], strict=True):
        assert name in groups[heading]


def test_every_command_is_listed_once(text):
    listed = [name for group in sections(text).values() for name in group]
    assert sorted(listed) == sorted(typer.main.get_command(app).commands)


def test_no_summary_is_cut_off_at_80_columns(text):
    assert "..." not in text.partition("\n")[2] and max(map(len, text.splitlines())) <= 80
    assert all(summary.endswith(".") for group in sections(text).values() for summary in group.values())


def test_a_new_command_is_listed_under_its_folders_heading_and_wrapped(monkeypatch):
    summary = "Show " + "a very long list of things, " * 5 + "and more."

    def novel():
        pass

    novel.__module__ = f"{monitor.__name__}.novel"
    monkeypatch.setattr(app, "registered_commands", list(app.registered_commands))
    app.command(help=f"{summary} This is a detail.")(novel)
    watching = sections(CliRunner().invoke(app, ["--help"]).output)["Watching"]
    assert list(watching.items())[-1] == ("novel", summary)


def test_help_loads_neither_numba_nor_numpy():
    command = [sys.executable, "-P", "-X", "importtime", "-m", "armd.cli", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "typer" in imports and not re.search(r"\b(numba|numpy)\b", imports)
