"""The shape of the source tree, and what the architecture page says of it."""

import ast
import graphlib
import importlib
import inspect
import re
import subprocess
import sys
from collections import Counter

import pytest

from support.pages import ROOT
from support.source import LAYERS, source_files

ARCHITECTURE = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
PUBLIC = [
    ".".join(("armd", *path.relative_to(ROOT).parts[:-1]))
    for path in source_files()
    if path.name == "__init__.py" and "__all__ =" in path.read_text(encoding="utf-8")
]


def _imported(path):
    """The files that this one imports, also inside functions and for the type checker alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            target = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                named = target / alias.name
                choices = [named.with_suffix(".py"), named / "__init__.py"]
                choices += [target / "__init__.py", target.with_suffix(".py")]
                yield next(choice for choice in choices if choice.is_file())


def _layer(path):
    return LAYERS.index(path.relative_to(ROOT).parts[0])


def test_a_layer_imports_only_from_those_listed_before_it():
    upward = [
        (path, other) for path in source_files() for other in _imported(path) if _layer(other) > _layer(path)
    ]
    assert upward == []


def test_no_files_import_each_other_in_a_circle():
    try:
        graphlib.TopologicalSorter({path: set(_imported(path)) for path in source_files()}).prepare()
    except graphlib.CycleError as error:
        pytest.fail(" -> ".join(str(path.relative_to(ROOT)) for path in error.args[1]))


def test_no_folder_has_more_than_fifteen_files_of_its_own():
    counts = Counter(path.parent for path in source_files() if path.name != "__init__.py")
    assert {folder: count for folder, count in counts.items() if count > 15} == {}


def test_tools_need_no_terminal_library():
    terminal = re.compile(r"^\s*(from|import) (typer|rich|click)\b", re.MULTILINE)
    assert [path for path in (ROOT / "tools").rglob("*.py") if terminal.search(path.read_text("utf-8"))] == []


def test_the_client_and_the_command_line_start_without_numba_or_numpy():
    program = "import sys, armd.client, armd.cli.main; print(sorted({'numba', 'numpy'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-P", "-c", program], text=True) == "[]\n"


def test_the_architecture_page_shows_the_folders_and_traces_functions_that_exist():
    folders = {path.relative_to(ROOT).parts[:-1][:2] for path in source_files()}
    assert [parts for parts in folders if parts[0] != "cli" and f"{parts[-1]}/" not in ARCHITECTURE] == []
    steps = re.findall(r"^\| `([\w/]+\.py)` \| `(?:\w+\.)?(\w+)` \|", ARCHITECTURE, re.MULTILINE)
    assert len(steps) > 10
    for file, name in steps:
        assert re.search(rf"(def|class) {name}\b", (ROOT / file).read_text(encoding="utf-8")), (file, name)


def _functions(name, thing):
    """A public function, or the public methods and properties that armd gives a public class."""
    if not inspect.isclass(thing):
        return (
            [(name, thing)] if callable(thing) and getattr(thing, "__module__", "").startswith("armd") else []
        )
    own = {key for base in thing.__mro__ if base.__module__.startswith("armd") for key in vars(base)}
    members = [(f"{name}.{key}", getattr(thing, key)) for key in sorted(own) if not key.startswith("_")]
    return [
        (key, member) for key, member in members if inspect.isroutine(member) or isinstance(member, property)
    ]


@pytest.mark.parametrize("package", PUBLIC)
def test_every_public_function_has_a_docstring(package):
    module = importlib.import_module(package)
    functions = [pair for name in module.__all__ for pair in _functions(name, getattr(module, name))]
    assert [name for name, function in functions if not inspect.getdoc(function)] == []
