"""JSON Schemas of the configuration and the requests, made from the classes that check them."""

import contextlib
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from ...config.settings import Settings
from ...core.schema import ANGLE_MARK
from ...drivers.registry import driver_types, settings_for
from .. import ops  # noqa: F401 (enters the ops in their table)
from .request import OPS

Json = dict[str, Any]

_DIALECT = "https://json-schema.org/draft/2020-12/schema"
_WRITTEN_ANGLE = {"type": "string", "pattern": "deg|°|rad|pi|π|rpm"}


def configuration_schema() -> Json:
    drivers = {}
    for name in driver_types():
        with contextlib.suppress(ImportError):  # it cannot be used here, so it is not offered
            drivers[name] = settings_for(name)
    definitions, references = _definitions([Settings, *drivers.values()])
    top = definitions.pop(Settings.__name__)
    for name, kind in drivers.items():  # the loader supplies the default
        own = definitions[references[kind].rpartition("/")[2]]
        own["required"] = [key for key in own.get("required", []) if key != "type" or name != "sim"]
    top["properties"]["driver"] = _chosen_by(
        "type", {name: references[kind] for name, kind in drivers.items()}
    )
    top["properties"]["driver"]["allOf"].append(
        {"if": {"not": {"required": ["type"]}}, "then": {"$ref": references[drivers["sim"]]}}
    )
    return _with_angles(
        {"$schema": _DIALECT, **top, "title": "armd configuration", "$defs": definitions}, True
    )


def request_schema() -> Json:
    definitions, references = _definitions(list(OPS.values()))
    top = _chosen_by("op", {name: references[kind] for name, kind in OPS.items()}) | {"required": ["op"]}
    return _with_angles({"$schema": _DIALECT, "title": "armd request", **top, "$defs": definitions}, False)


def _definitions(kinds: list[type[BaseModel]]) -> tuple[Json, dict[Any, str]]:
    references, whole = models_json_schema([(kind, "validation") for kind in kinds])
    return whole["$defs"], {kind: reference["$ref"] for (kind, _), reference in references.items()}


def _chosen_by(key: str, references: dict[str, str]) -> Json:
    """With `if`, a validator names the fault in the one that was meant; `oneOf` would list them all."""
    cases = [
        {"if": {"properties": {key: {"const": name}}, "required": [key]}, "then": {"$ref": reference}}
        for name, reference in references.items()
    ]
    return {"type": "object", "properties": {key: {"enum": list(references)}}, "allOf": cases}


def _with_angles(node: Any, as_text: bool) -> Any:
    """A file may give an angle as text, and a request may not."""
    if isinstance(node, list):
        return [_with_angles(item, as_text) for item in node]
    if not isinstance(node, dict):
        return node
    plain = {key: _with_angles(value, as_text) for key, value in node.items() if key != ANGLE_MARK}
    return {"anyOf": [plain, _WRITTEN_ANGLE]} if as_text and ANGLE_MARK in node else plain
