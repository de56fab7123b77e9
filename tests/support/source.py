"""The source tree, for the tests of its shape."""

from support.pages import ROOT

LAYERS = "core kinematics dynamics trajectory control drivers config client daemon tools cli".split()  # noqa: SIM905


def source_files():
    return [path for layer in LAYERS for path in sorted((ROOT / layer).rglob("*.py"))]
