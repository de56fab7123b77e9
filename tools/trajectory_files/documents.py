"""JSON and YAML of any length, as maps, lists and text.

`config/document.py` keeps a line for every value and parses in Python, which would take minutes for a long
trajectory. Here only maps know their line, and libyaml parses where it is installed.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import yaml

from ...core.errors import InputError

_MAX_DEPTH = 32
_MAX_VALUES = 20_000_000  # counting each use of an alias
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map|python/tuple)")
# What `ros2 topic echo` prints beside the messages.
_ECHO_NOISE = re.compile(
    r"^(WARNING: topic .*|A message was lost!!!|[ \t]+total count(?: change)?: ?[0-9]+(?:---)?)$",
    re.MULTILINE,
)


class Map(dict[str, Any]):
    """A mapping that knows the line on which it begins."""

    line = 0  # 0 if the line is not known


def documents(path: Path, text: str) -> list[Any]:
    """Return each document of the file, or raise `InputError`. Numbers stay text."""
    text = text.replace("\xa0", " ")
    if text.lstrip().startswith(("{", "[")) or path.suffix.lower() == ".json":
        try:
            return list(_json_documents(path, text))
        except RecursionError:
            raise InputError(f"{path}: is too deeply nested") from None
        except json.JSONDecodeError as error:
            try:  # as typed for `ros2 topic pub`, or with comments or trailing commas
                return list(_yaml_documents(path, re.sub(r"(?m)(^|\s)//.*", r"\1", text)))
            except InputError:
                if path.suffix.lower() != ".json":
                    raise
                raise InputError(f"{path}:{error.lineno}: is not valid JSON: {error.msg}") from None
    return list(_yaml_documents(path, _ECHO_NOISE.sub("", text)))


def _json_documents(path: Path, text: str) -> Iterator[Any]:
    def as_map(pairs: list[tuple[str, Any]]) -> Map:
        if len(result := Map(pairs)) < len(pairs):
            twice = next(key for key, first in zip(pairs, [*result, None], strict=False) if key[0] != first)
            raise InputError(f"{path}: the key {twice[0][:40]!r} is given twice in one map")
        return result

    decoder = json.JSONDecoder(object_pairs_hook=as_map, parse_float=str, parse_int=str, parse_constant=str)
    blank = re.compile(r"\S")
    end = 0
    while begin := blank.search(text, end):
        document, end = decoder.raw_decode(text, begin.start())
        yield document


def _yaml_documents(path: Path, text: str) -> Iterator[Any]:
    try:
        builder = _Builder(path, yaml.parse(text, _LOADER))
        for event in builder.events:
            if isinstance(event, yaml.NodeEvent) and (document := builder.build(event, 0)) is not None:
                yield document
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        tabbed = re.match(r" *\t", "".join(text.split("\n")[line - 1 : line]))
        fault = "this line is indented with a tab. Use spaces." if tabbed else error.problem
        raise InputError(f"{path}:{line}: is not valid YAML: {fault}") from None
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        if isinstance(error, InputError):
            raise
        raise InputError(f"{path}: is not valid YAML: {str(error).splitlines()[0]}") from None


class _Builder:
    """Builds values from the parser's events, to limit depth and aliases before they cost anything."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.events = events
        self._path = path
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._path}:{event.start_mark.line + 1}: {message}")

    def build(self, event: Any, depth: int) -> Any:
        """Return the value that begins with this event, `depth` levels deep."""
        before = self._values
        kind = type(event)
        self._values += 1
        if kind is yaml.AliasEvent:
            if event.anchor not in self._anchors:
                raise self._error(event, f"the alias *{event.anchor[:40]} has no anchor before it")
            value, size = self._anchors[event.anchor]
            self._values += size
            if self._values > _MAX_VALUES:
                raise self._error(event, "is too large, once its aliases are expanded")
            return value
        if event.tag and not _STANDARD_TAG.fullmatch(event.tag):
            raise self._error(event, f"has the tag {event.tag[:60]!r}, which armd does not know")
        if kind is yaml.ScalarEvent:
            value = None if event.value in ("", "~", "null") else event.value
        elif depth > _MAX_DEPTH:
            raise self._error(event, "is too deeply nested")
        elif kind is yaml.SequenceStartEvent:
            value = [self.build(item, depth + 1) for item in self._until(yaml.SequenceEndEvent)]
        else:
            value = self._map(event, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._values - before
        return value

    def _until(self, end: type) -> Iterator[Any]:
        while type(event := next(self.events)) is not end:
            yield event

    def _map(self, start: Any, depth: int) -> Map:
        result = Map()
        result.line = start.start_mark.line + 1
        for event in self._until(yaml.MappingEndEvent):
            if not isinstance(key := self.build(event, depth), str):
                raise self._error(event, "has a key that is not a word")
            if key in result:
                raise self._error(event, f"the key {key[:40]!r} is given twice")
            result[key] = self.build(next(self.events), depth)
        if isinstance(result.get("<<"), Map):
            result.update(result.pop("<<") | result)
        return result
