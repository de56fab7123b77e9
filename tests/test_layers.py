import ast
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]
LAYERS = [
    "core",
    "kinematics",
    "dynamics",
    "trajectory",
    "control",
    "drivers",
    "config",
    "client",
    "daemon",
    "tools",
    "cli",
]


def _folders_imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or node.names[0].name).split("."))
            yield target.relative_to(ROOT).parts[0]


def test_a_folder_imports_only_from_those_below_it():
    upward = [
        (str(path), folder)
        for k, layer in enumerate(LAYERS)
        for path in (ROOT / layer).rglob("*.py")
        for folder in _folders_imported(path)
        if folder not in LAYERS[: k + 1]
    ]
    assert upward == []


def test_the_client_and_the_command_line_start_without_numba_or_numpy():
    program = "import sys, armd.client, armd.cli.main; print(sorted({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-P", "-c", program], text=True) == "[]\n"
