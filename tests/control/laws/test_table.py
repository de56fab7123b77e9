import runpy

from armd.config import load_config
from support.inline import InlineArm
from support.pages import ROOT


def test_the_manual_has_the_table_that_the_command_prints():
    table = runpy.run_path(str(ROOT / "benchmarks/laws.py"))["table"]
    printed = table(lambda config: InlineArm(load_config(config)))
    assert printed in (ROOT / "docs/control.md").read_text(encoding="utf-8"), printed
