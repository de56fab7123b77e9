"""JSON Schemas of the configuration and the requests, generated from the classes that validate them."""

import contextlib
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ...config.settings import Settings
from ...core.schema import ANGLE_MARK
from ...drivers.registry import driver_types, settings_for
from .. import ops  # noqa: F401 (registers the ops)
from .request import OPS

Json = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_ANGLE_AS_TEXT = {"type": "string", "pattern": "deg|°|rad|pi|π|rpm"}


def configuration_schema() -> Json:
    """The schema of a configuration file, with every driver that can be imported here."""
    drivers = {}
    for name in driver_types():
        with contextlib.suppress(ImportError):  # it cannot be used here, so it is not offered
            drivers[name] = settings_for(name)
    definitions, references = _definitions([Settings, *drivers.values()])
    top = definitions.pop(Settings.__name__)
    for name, kind in drivers.items():  # the loader supplies the default
        definition = definitions[references[kind].rpartition("/")[2]]
        definition["required"] = [
            key for key in definition.get("required", []) if key != "type" or name != "sim"
        ]
    top["properties"]["driver"] = _tagged_union(
        "type", {name: references[kind] for name, kind in drivers.items()}
    )
    top["properties"]["driver"]["allOf"].append(
        {"if": {"not": {"required": ["type"]}}, "then": {"$ref": references[drivers["sim"]]}}
    )
    return _with_angles(
        {"$schema": _DIALECT, **top, "title": "armd configuration", "$defs": definitions}, True
    )


def request_schema() -> Json:
    """The schema of a request, with every op."""
    definitions, references = _definitions(list(OPS.values()))
    top = _tagged_union("op", {name: references[kind] for name, kind in OPS.items()}) | {"required": ["op"]}
    return _with_angles({"$schema": _DIALECT, "title": "armd request", **top, "$defs": definitions}, False)


def _definitions(kinds: list[type[BaseModel]]) -> tuple[Json, dict[Any, str]]:
    references, schema = models_json_schema([(kind, "validation") for kind in kinds])
    return schema["$defs"], {kind: reference["$ref"] for (kind, _), reference in references.items()}


def _tagged_union(key: str, references: dict[str, str]) -> Json:
    """A union selected by `key`. With `if`, a validator reports only the errors of the selected case.

    With `oneOf` it would list the errors of every case.
    """
    cases = [
        {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": {"$ref": reference}}
        for name, reference in references.items()
    ]
    return {"type": "object", "properties": {key: {"enum": list(references)}}, "allOf": cases}


def _with_angles(node: Any, as_text: bool) -> Any:
    """Remove the angle marks. With `as_text`, allow angles as text, which files do and requests do not."""
    if isinstance(node, list):
        return [_with_angles(item, as_text) for item in node]
    if not isinstance(node, dict):
        return node
    plain = {key: _with_angles(value, as_text) for key, value in node.items() if key != ANGLE_MARK}
    return {"anyOf": [plain, _ANGLE_AS_TEXT]} if as_text and ANGLE_MARK in node else plain
