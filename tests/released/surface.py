"""Describes what armd offers, as sections of named entries. It knows no internal module.

With a release first on the import path, `python -m released.surface` prints that release's snapshot.
"""

import ast
import dataclasses
import enum
import inspect
import json
import subprocess
import sys
import textwrap
import typing
from contextlib import suppress
from importlib import import_module
from importlib.metadata import distribution
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import typer
from pydantic import BaseModel

from .wire import describe_messages

WITH_ALL = [
    "armd.client",
    "armd.config",
    "armd.core",
    "armd.daemon.recording",
    "armd.drivers",
    "armd.drivers.can",
    "armd.drivers.emulation",
    "armd.drivers.motors",
    "armd.dynamics",
    "armd.kinematics",
    "armd.trajectory",
]
# What the release's README, manual and examples use beside those.
ALSO_DOCUMENTED = {
    "armd.core.errors": ["DriverError"],
    "armd.drivers.link": [],
    "armd.drivers.serial_settings": ["SerialSettings"],
}
SPECIAL_METHODS = {
    f"__{name}__"
    for name in ("bool", "call", "contains", "enter", "exit", "getattr", "getitem", "iter", "len")
}
COMMAND_LINE_TYPES = {bool: "boolean", float: "number", int: "integer", str: "string", Path: "string"}
NOT_CONSTRAINTS = {"$defs", "$schema", "default", "description", "title"}
STRUCTURE = {"additionalProperties", "allOf", "items", "properties", "required"}


def armd(*arguments, cwd=None):
    """Runs the command, which must succeed, and gives what it printed."""
    command = [Path(sys.executable).with_name("armd"), *arguments]
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def _plain(value):
    """A default or a constant, without the name of the module that defines its type."""
    if isinstance(value, enum.Enum):
        return _plain(value.value)
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, tuple | list):
        return [_plain(item) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(value)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if value is None or isinstance(value, int | float | str | bytes):
        return value
    if isinstance(value, Path):
        return str(value)
    return "<object>"


def arguments_of(function, bound=False):
    """As they are written in a `def`, with `/` and `*`, and without annotations."""
    written = []
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    for k, own in enumerate(parameters):
        if own.kind == own.KEYWORD_ONLY and not any(text.startswith("*") for text in written):
            written.append("*")
        stars = {own.VAR_POSITIONAL: "*", own.VAR_KEYWORD: "**"}.get(own.kind, "")
        default = "" if own.default is own.empty else f"={_plain(own.default)!r}"
        written.append(stars + own.name + default)
        if own.kind == own.POSITIONAL_ONLY and all(later.kind != own.kind for later in parameters[k + 1 :]):
            written.append("/")
    return written


def _with_made_default(kind, text):
    """A dataclass's signature does not show what a field's factory makes."""
    field = getattr(kind, "__dataclass_fields__", {}).get(text.partition("=")[0])
    if field and callable(field.default_factory):
        return f"{field.name}={_plain(field.default_factory())!r}"
    return text


def _constructor(kind):
    if issubclass(kind, BaseModel):
        fields = sorted(kind.model_fields.items())
        defaults = {
            name: "" if own.is_required() else f"={_plain(own.get_default(call_default_factory=True))!r}"
            for name, own in fields
        }
        return ["*", *(name + default for name, default in defaults.items())]
    try:
        return [_with_made_default(kind, text) for text in arguments_of(kind)]
    except ValueError:  # it is a built-in's, such as that of `Exception`
        return ["*args"]


def _set_on_self(kind):
    with suppress(OSError, TypeError):
        for node in ast.walk(ast.parse(textwrap.dedent(inspect.getsource(kind)))):
            match node:
                case ast.Attribute(value=ast.Name(id="self"), ctx=ast.Store()):
                    yield node.attr


def _members(kind):
    """Properties, fields and attributes are one kind, as a program reads them in the same way."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("armd.")]
    names = {
        name for base in own for name in (*vars(base), *inspect.get_annotations(base), *_set_on_self(base))
    }
    if issubclass(kind, BaseModel):
        names = {name for name in names if not hasattr(BaseModel, name)}
    for name in names:
        if name.startswith("_") and name not in SPECIAL_METHODS:
            continue
        member = inspect.getattr_static(kind, name, None)
        is_field = dataclasses.is_dataclass(kind) and name in kind.__dataclass_fields__
        if isinstance(member, classmethod | staticmethod):
            yield name, {"kind": "class method", "arguments": arguments_of(getattr(kind, name))}
        elif inspect.isfunction(member) and not is_field:
            yield name, {"kind": "method", "arguments": arguments_of(member, bound=True)}
        else:
            yield name, {"kind": "attribute"}


def describe_python():
    entries = {}
    found = {}
    for path in [*WITH_ALL, *ALSO_DOCUMENTED]:
        with suppress(ModuleNotFoundError):
            module = import_module(path)
            entries[path] = {"kind": "module"}
            names = ALSO_DOCUMENTED.get(path, getattr(module, "__all__", []))
            found |= {f"{path}.{name}": getattr(module, name) for name in names if hasattr(module, name)}
    classes = {path: value for path, value in found.items() if inspect.isclass(value)}
    for path, value in found.items():
        if path in classes:
            public = [other for other, base in classes.items() if other != path and issubclass(value, base)]
            foreign = [base.__name__ for base in value.__mro__[:-1] if base.__module__ == "builtins"]
            entries[path] = {
                "kind": "class",
                "arguments": _constructor(value),
                "is_a": sorted(public + foreign + ["BaseModel"] * issubclass(value, BaseModel)),
                "abstract": sorted(getattr(value, "__abstractmethods__", [])),
            }
            entries |= {f"{path}.{name}": member for name, member in _members(value)}
        elif callable(value) and not hasattr(value, "__origin__"):  # which a type alias has
            entries[path] = {"kind": "function", "arguments": arguments_of(value)}
        else:
            entries[path] = {"kind": "constant", "value": repr(_plain(value))}
    return entries


def describe_package():
    """Entry points go by group and name: what they point to may move, so long as it loads."""
    entries = {f"bundled arm {name}": {} for name in import_module("armd.config").bundled_arms()}
    package = distribution("armd")
    entries |= {f"extra {name}": {} for name in package.metadata.get_all("Provides-Extra")}
    for point in package.entry_points:
        loaded = point.load()
        entries[f"entry point {point.group} {point.name}"] = {}
        if point.group == "pytest11" and hasattr(loaded, "lockstep_arm"):
            fixture = inspect.unwrap(loaded.lockstep_arm)
            needs = dict.fromkeys(inspect.signature(fixture).parameters, mock.Mock(pytest.TempPathFactory))
            running = fixture(**needs)
            entries["fixture lockstep_arm"] = {"arguments": arguments_of(next(running))}
            running.close()
    folder = Path(import_module("armd.drivers.link").__path__[0])
    return entries | {f"armd.drivers.link reference/{path.name}": {} for path in folder.glob("reference/*")}


def _application():
    """What the console script would run."""
    (script,) = distribution("armd").entry_points.select(group="console_scripts", name="armd")
    with mock.patch.object(typer.Typer, "__call__", autospec=True) as call:
        script.load()()
    return typer.main.get_command(call.call_args.args[0])


def _accepted_by(hint):
    """Read from the annotation, as Typer's own description of a type differs between its versions."""
    if typing.get_origin(hint) is typing.Annotated:
        inner, *notes = typing.get_args(hint)
        bounds = {
            bound: getattr(note, end)
            for note in notes
            for end, bound in (("min", "minimum"), ("max", "maximum"))
            if getattr(note, end, None) is not None
        }
        return [accepted | bounds for accepted in _accepted_by(inner)]
    if typing.get_origin(hint) is typing.Literal:
        return [{"type": "string", "enum": sorted(typing.get_args(hint))}]
    if parts := typing.get_args(hint):
        return [one for part in dict.fromkeys(parts) if part is not type(None) for one in _accepted_by(part)]
    if issubclass(hint, enum.Enum):
        return [{"type": "string", "enum": sorted(member.value for member in hint)}]
    return [{"type": COMMAND_LINE_TYPES.get(hint, "other")}]


def describe_commands(command=None, path="armd"):
    command = command or _application()
    entries = {path: {}}
    hints = typing.get_type_hints(inspect.unwrap(command.callback), include_extras=True)
    positions = 0
    for own in command.params:
        entry = {"accepts": _accepted_by(hints.get(own.name, bool))}  # Typer's own flags have no annotation
        entry |= {"required": True, "parent": path} if own.required else {"default": _plain(own.default)}
        entry["values"] = 0 if getattr(own, "is_flag", False) else own.nargs
        if own.multiple:
            entry["repeats"] = True
        if own.param_type_name == "argument":
            positions += 1
            entries[f"{path} <argument {positions}>"] = entry
        else:
            entries |= {f"{path} {flag}": entry for flag in [*own.opts, *own.secondary_opts]}
    for name, inner in getattr(command, "commands", {}).items():
        entries |= describe_commands(inner, f"{path} {name}")
    return entries


def _alternatives(node, definitions):
    if "$ref" in node:
        beside = {key: value for key, value in node.items() if key != "$ref"}
        return _alternatives(definitions[node["$ref"].rpartition("/")[2]] | beside, definitions)
    if "anyOf" in node:
        beside = {key: value for key, value in node.items() if key != "anyOf"}
        return [one for inner in node["anyOf"] for one in _alternatives(inner | beside, definitions)]
    return [node]


def flatten_schema(schema, root):
    """An entry for each key, named as `joints.*.position[]` or `driver(sim).seed`, and never by a class."""
    entries = {}

    def visit(node, path, parent=None, required=False):
        entry = entries.setdefault(path, {"accepts": []})
        if required:
            entry |= {"required": True, "parent": parent}
        for one in _alternatives(node, schema["$defs"]):
            accepted = {key: value for key, value in one.items() if key not in NOT_CONSTRAINTS | STRUCTURE}
            if "const" in accepted:
                accepted["enum"] = [accepted.pop("const")]
            if accepted not in entry["accepts"]:
                entry["accepts"].append(accepted)
            if "default" in one and not isinstance(one["default"], dict):  # a map's keys have their own
                entry["default"] = one["default"]
            for key, inner in one.get("properties", {}).items():
                visit(inner, f"{path}.{key}", path, key in one.get("required", []))
            if "items" in one:
                visit(one["items"], f"{path}[]")
            if others := one.get("additionalProperties"):
                visit({} if others is True else others, f"{path}.*")
            for case in one.get("allOf", []):
                chosen = [own["const"] for own in case["if"].get("properties", {}).values()]
                visit(case["then"], f"{path}({chosen[0] if chosen else 'by default'})")

    visit(schema, root)
    return entries


SECTIONS = {
    "commands": describe_commands,
    "configuration": lambda: flatten_schema(json.loads(armd("schema", "config")), "config"),
    "messages": describe_messages,
    "package": describe_package,
    "python": describe_python,
    "requests": lambda: flatten_schema(json.loads(armd("schema", "request")), "request"),
}


def snapshot():
    """JSON with an entry a line."""
    sections = []
    for section, describe in SECTIONS.items():
        lines = [
            f"{json.dumps(name)}: {json.dumps(entry, sort_keys=True, separators=(',', ':'))}"
            for name, entry in sorted(describe().items())
        ]
        sections.append(f'"{section}": {{\n ' + ",\n ".join(lines) + "\n}")
    return "{\n" + ",\n".join(sections) + "\n}"


if __name__ == "__main__":
    print(snapshot())
