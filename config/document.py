"""A YAML file as plain data, with the line number of each key for error messages.

Scalars follow YAML 1.2, so `1e-3` is a number. If the schema expects another type, the scalar is read again
as that type: `rate: "500"` is a number, and `name: 007` is text.
"""

import copy
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import yaml
from pydantic import BaseModel, ValidationError

from ..core.errors import ConfigError
from ..core.quantities import number
from ..core.schema import IN_A_FILE, Key, first_fault, spell
from ..core.text import read_text

S = TypeVar("S", bound=BaseModel)

_MAX_LENGTH = 256 * 1024  # characters
_MAX_VALUES = 100_000  # counting each use of an alias
_MAX_DEPTH = 32
_KEYWORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_FLAGS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}
_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
_UNIT_TAGS = {"!degrees": " deg", "!radians": ""}  # as in ROS's parameter files
# Text that is pasted from a web page has these.
_NO_BREAK_SPACES = re.compile(r"(^[ \xa0]+|[:,-][ \xa0]+)", re.MULTILINE)


class _Loader(yaml.BaseLoader):
    def fetch_flow_collection_start(self, TokenClass: Any) -> None:
        """Limit the nesting, because the scanner's time grows with the square of the depth."""
        if self.flow_level > _MAX_DEPTH:
            raise RecursionError
        super().fetch_flow_collection_start(TokenClass)

    def scan_to_next_token(self) -> None:
        """Skip tabs too. YAML allows them anywhere except in indentation, but PyYAML allows none."""
        super().scan_to_next_token()
        while self.peek() == "\t" and (
            self.flow_level or self.buffer[: self.pointer].rpartition("\n")[2].strip()
        ):
            self.forward()
            super().scan_to_next_token()


class Document:
    """A parsed YAML file. `data` is its content. Raises `ConfigError` if the file is not valid YAML."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.texts: dict[Key, str] = {}  # each scalar as it is written
        self._lines: dict[Key, int] = {}
        self._values = 0
        self.data = self._plain(self._compose(read_text(path)), ())

    def place(self, key: Key) -> str:
        """The key's location for a message, as `file:line: key`."""
        known = next((key[:k] for k in range(len(key), 0, -1) if key[:k] in self._lines), None)
        place = f"{self.path}:{self._lines[known]}" if known else str(self.path)
        return f"{place}: {spell(key)}" if key else place

    def error(self, key: Key, message: str) -> ConfigError:
        """A `ConfigError` whose message starts with the key's location."""
        return ConfigError(f"{self.place(key)}: {message}", key)

    def validate(self, schema: type[S], data: Any, at: Key = ()) -> S:
        """Validate `data`, which is found at the key `at`, against the schema, or raise `ConfigError`."""
        data = copy.deepcopy(data)
        read_again = set[Key]()
        while True:
            try:
                return schema.model_validate(data, context=IN_A_FILE)
            except ValidationError as error:
                before = len(read_again)
                for fault in error.errors(include_url=False):
                    container, key = _find(data, fault["loc"])
                    if key not in read_again and at + key in self.texts:
                        value = _as_expected_type(self.texts[at + key], fault["type"], container[key[-1]])
                        if value is not None:
                            container[key[-1]] = value
                            read_again.add(key)
                if len(read_again) == before:
                    key, message = first_fault(schema, error)
                    raise self.error(at + key, message) from None

    def _compose(self, text: str) -> yaml.Node:
        if len(text) > _MAX_LENGTH:
            raise self.error((), f"is too large for a configuration: it has over {_MAX_LENGTH} characters")
        if text.lstrip().startswith("<") and not text.lstrip().startswith("<<"):
            raise self.error((), "is XML, not a configuration. `armd init` makes one from a URDF.")
        text = _NO_BREAK_SPACES.sub(lambda spaces: spaces[0].replace("\xa0", " "), text)
        lines = [
            line.strip() if line.lstrip().startswith("#") else line.rstrip() for line in text.split("\n")
        ]
        try:
            roots = [root for root in yaml.compose_all("\n".join(lines), _Loader) if root.value != ""]
        except yaml.MarkedYAMLError as error:
            line = error.problem_mark.line + 1 if error.problem_mark else 1
            raise ConfigError(f"{self.path}:{line}: is not valid YAML: {_syntax_fault(error)}") from None
        except RecursionError:
            raise self.error((), "is too deeply nested") from None
        except (yaml.YAMLError, ValueError, OverflowError) as error:
            raise self.error((), f"is not valid YAML: {str(error).splitlines()[0]}") from None
        if len(roots) > 1:
            raise ConfigError(
                f"{self.path}:{roots[1].start_mark.line + 1}: a second YAML document begins here"
            )
        if not roots:
            raise self.error((), "is empty")
        return roots[0]

    def _count(self, depth: int) -> None:
        self._values += 1
        if self._values > _MAX_VALUES or depth > _MAX_DEPTH:
            raise self.error((), "is too large or too deeply nested, once its aliases are expanded")

    def _plain(self, node: yaml.Node, key: Key) -> Any:
        self._count(len(key))
        self._lines.setdefault(key, node.start_mark.line + 1)
        scalar = isinstance(node, yaml.ScalarNode)
        if not (_STANDARD_TAG.fullmatch(node.tag) or (scalar and node.tag in _UNIT_TAGS)):
            raise self.error(key, f"has the tag {node.tag[:60]!r}, which armd does not know")
        if scalar:
            self.texts[key] = text = node.value + _UNIT_TAGS.get(node.tag, "")
            return text if node.style else _scalar(text)
        if isinstance(node, yaml.SequenceNode):
            return [self._plain(item, (*key, i)) for i, item in enumerate(node.value)]
        result: dict[str, Any] = {}
        for name, value in self._pairs(node, key, len(key)):
            if name.value not in result:
                self._lines[(*key, name.value)] = name.start_mark.line + 1
                result[name.value] = self._plain(value, (*key, name.value))
        return result

    def _pairs(self, node: yaml.Node, key: Key, depth: int) -> Iterator[tuple[yaml.Node, yaml.Node]]:
        """A map's own entries, and then those that `<<` merges into it."""
        self._count(depth)
        if not isinstance(node, yaml.MappingNode):
            raise self.error(key, "`<<` can merge only maps")
        first_lines = dict[str, int]()
        merged = []
        for name, value in node.value:
            self._count(depth)
            if not isinstance(name, yaml.ScalarNode):
                raise self.error(key, "has a list or a map as a key")
            if name.value in first_lines:
                self._lines[(*key, name.value)] = name.start_mark.line + 1
                raise self.error(
                    (*key, name.value), f"is given twice, first on line {first_lines[name.value]}"
                )
            first_lines[name.value] = name.start_mark.line + 1
            if name.value == "<<" and not name.style:
                merged = value.value if isinstance(value, yaml.SequenceNode) else [value]
            else:
                yield name, value
        for other in merged:
            yield from self._pairs(other, key, depth + 1)


def _syntax_fault(error: yaml.MarkedYAMLError) -> str:
    if "'\\t'" in (error.problem or ""):
        return "this line is indented with a tab. Use spaces."
    opened = error.context_mark
    if opened and error.problem_mark and opened.line != error.problem_mark.line:
        return f"{error.problem}, {error.context} that begins on line {opened.line + 1}"
    return str(error.problem)


def _scalar(text: str) -> Any:
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    return text if (value := number(text)) is None else value


def _find(data: Any, location: Key) -> tuple[Any, Key]:
    """The map or list that holds an invalid value, and the value's key.

    Pydantic's location also names the alternatives of a union. Those names are dropped.
    """
    container = None
    key = ()
    for part in location:
        if part in (data if isinstance(data, dict) else range(len(data)) if isinstance(data, list) else ()):
            container = data
            data = cast(Any, data)[part]
            key = (*key, part)
    return container, key


def _as_expected_type(text: str, fault: str, value: Any) -> Any:
    """Convert a scalar to the type that this kind of validation error expects, or return None."""
    match fault:
        case "float_type":
            return number(text)
        case "int_type" | "literal_error" if (given := number(text)) is not None:
            return int(given) if abs(given) < 2**53 and given == int(given) else None
        case "bool_type" | "literal_error":
            return _FLAGS.get(text.strip().lower())
        case "string_type" if value is not None:
            return text
        case "model_type" | "dict_type" if value is None:  # a section with every line commented out
            return {}
    return None
