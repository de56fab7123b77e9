"""The source files that a file imports, so that the kernel cache can notice a change in any of them.

Regular expressions find the imports, because parsing every file would lengthen each start by a quarter.
They may find too much, such as an example in a docstring, which costs at most a needless compilation.
"""

import functools
import importlib.util
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_ARMD = Path(__file__).resolve().parents[2]
_INSTALLED = {"site-packages", "dist-packages"}
_FROM = re.compile(r"\bfrom\b\s*(\.*)\s*([\w.]*)\s+import\b\s*(\([^)]*\)|.*)")
_IMPORT = re.compile(r"(?:^|[:;])[ \t]*import[ \t]+([\w., \t]+)", re.MULTILINE)
_CALL = re.compile(r"""\b(?:import_module|__import__)\(\s*(?:["'](\.*)([\w.]+)["']\s*[,)])?""")
_COMMENT = re.compile(r"#[^\n'\"]*$|(?<=[,(])\s*#.*", re.MULTILINE)


@functools.cache
def imported_files(source: Path) -> frozenset[Path]:
    """Every file that `source` names in an import of any form, wherever in the file that stands.

    A module name that is computed counts as every file in the folder of `source`, and below it. The standard
    library is left out, and so is any installed package other than armd and that of `source`.
    """
    text = _COMMENT.sub("", source.read_text(encoding="utf-8", errors="replace")).replace("\\\n", " ")
    files: set[Path] = set()
    for dots, module, names in _FROM.findall(text):
        for target in _locations(source, dots, module):
            files.update(_files(target), target.glob("*.py") if "*" in names else ())
            for name in re.findall(r"\w+", names) if target.is_dir() else ():
                files.update(_files(target / name))
    named = [
        ("", part.split()[0]) for line in _IMPORT.findall(text) for part in line.split(",") if part.strip()
    ]
    for dots, module in named + _CALL.findall(text):
        if not module:
            files.update(source.parent.rglob("*.py"))
            continue
        while module:  # `import a.b` also gives access to `a`
            for target in _locations(source, dots, module):
                files.update(_files(target))
            module = module.rpartition(".")[0]
    return frozenset(files)


def _files(target: Path) -> Iterator[Path]:
    """The file of the module or package at this path, which has no suffix."""
    return (path for path in (Path(f"{target}.py"), target / "__init__.py") if path.is_file())


def _locations(source: Path, dots: str, module: str) -> list[Path]:
    if dots:
        return [folder.joinpath(*module.split(".")) for folder in source.parents[len(dots) - 1 : len(dots)]]
    top, *rest = module.split(".")
    return [
        root.joinpath(*rest)
        for root in _roots(top)
        if top == "armd" or source.is_relative_to(root) or not _INSTALLED.intersection(root.parts)
    ]


@functools.cache
def _roots(name: str) -> list[Path]:
    """Where a top-level module or package lies. Nothing is imported to find out."""
    if name == "armd":
        return [_ARMD]
    if not name or name in sys.stdlib_module_names:
        return []
    try:
        spec = importlib.util.find_spec(name)
    except ValueError:  # it was made at run time, and has no file
        return []
    if spec is None:
        return []
    if spec.submodule_search_locations:
        return [Path(folder).resolve() for folder in spec.submodule_search_locations]
    return [Path(spec.origin).resolve().with_suffix("")] if spec.origin else []
