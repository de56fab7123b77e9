"""The manual's examples run, the commands that it names exist, and its links lead somewhere.

A page's Python blocks run as one program in a folder that has only the example URDF, with a fresh lockstep
Panda at the default endpoint.

Each YAML block is then loaded there: as it is if it has a `version`, and else merged into the
Panda's. `support/pages.py` says how to leave a block out. `-k NAME` tests one page.
"""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import typer

from armd.cli.main import app
from armd.client import launch
from armd.config import load_config
from armd.config.document import Document
from support.configs import write_config
from support.pages import PAGES, ROOT, anchors, blocks, program, prose, save_files
from support.programs.bench import run_pytest

_NEEDS_DAEMON = re.compile(r"\b(Arm|Subscriber)\((?!\w+\.(command|state))|\b(zmq|subprocess)\b")
_RUN = "import sys; exec(compile(sys.stdin.read(), sys.argv[1], 'exec'))"


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: str(page.relative_to(ROOT)))


@each([page for page in PAGES if blocks(page, "python") or blocks(page, "yaml")])
def test_the_examples_run(page, tmp_path, stack, monkeypatch):
    shutil.copy(ROOT / "examples" / "desk_arm.urdf", tmp_path)
    save_files(page, tmp_path)
    source = program(page)
    if _NEEDS_DAEMON.search(source):
        daemon = stack.enter_context(launch("panda", lockstep=True))
        monkeypatch.setenv("ARMD_RUNTIME_DIR", str(Path(daemon.command.removeprefix("ipc://")).parent))
    command = [sys.executable, "-P", "-c", _RUN, page]
    subprocess.run(command, input=source, text=True, cwd=tmp_path, timeout=900, check=True)
    if any(tmp_path.glob("test_*.py")):
        run_pytest(tmp_path)
    for block in blocks(page, "yaml"):
        if block.note.startswith("file: ") and not re.search("^version:", block.text, re.MULTILINE):
            continue  # another kind of file
        print(f"loading the block at {page.name}:{block.line}")
        path = tmp_path / f"line-{block.line}.yaml"
        path.write_text(block.text)
        keys = Document(path).data
        load_config(path if "version" in keys else write_config(tmp_path, **keys))


@each(PAGES)
def test_the_links_lead_somewhere(page):
    broken = []
    for link in re.findall(r"\]\((?!https?://)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert broken == []


@each(PAGES)
def test_the_commands_and_their_options_exist(page):
    commands, unknown = typer.main.get_command(app).commands, []
    shell = "".join(block.text for block in blocks(page, "sh")).replace("\\\n", "")
    uses = re.findall(r"`armd ([a-z][\w-]*)([^`\n]*)`", prose(page))
    for name, rest in uses + re.findall(
        r"(?:^|bin/|sudo )armd ([a-z][\w-]*)([^#|;&\n]*)", shell, re.MULTILINE
    ):
        if name not in commands:
            unknown.append(name)
            continue
        known = {"--help", *(word for one in commands[name].params for word in one.opts + one.secondary_opts)}
        unknown += [
            f"{name} {option}" for option in re.findall(r"--[a-z][\w-]*", rest) if option not in known
        ]
    assert unknown == []
