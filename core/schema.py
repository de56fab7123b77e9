"""The Pydantic types of configuration sections and requests, and the formatting of validation errors."""

import difflib
import re
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, ValidationInfo

from .quantities import angle, number, why_no_number

Key = tuple[str | int, ...]

# The validation context in which a number may be written as an angle. Requests do not allow that.
IN_A_FILE = "in a file"
ANGLE_MARK = "x-angle"  # marks such a number in a JSON Schema
_ALTERNATIVE = re.compile(r"(constrained-\w+|float|int|str|bool)$|(list|dict|literal|function-\w+)\[")
_ANGLE_FORMS = (
    "`1.57`, `90 deg` or `pi/2`",
    "`1.57`, `90 deg/s` or `15 rpm`",
    "`90 deg/s^2`",
    "`90 deg/s^3`",
)


def angular(order: int = 0) -> tuple[Any, Any]:
    """Annotations that let a file give a number as an angle, or as its derivative of this order."""

    def read(value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, str) or info.context != IN_A_FILE or number(value) is not None:
            return value
        if (radians := angle(value, order)) is None:
            advice = "" if "unit" in (advice := why_no_number(value)) else advice
            raise ValueError(f"should be like {_ANGLE_FORMS[order]}, not {_brief(value)}. {advice}".strip())
        return radians

    return BeforeValidator(read), Field(json_schema_extra={ANGLE_MARK: True})


Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Positive = Annotated[Real, Field(gt=0)]
NotNegative = Annotated[Real, Field(ge=0)]
Coordinate = Annotated[Real, *angular()]  # an angle in rad, or a length in m for a prismatic joint
Margin = Annotated[Positive, *angular()]  # the same, and above 0
Whole = Annotated[int, Field(strict=True)]
Flag = Annotated[bool, Field(strict=True)]
Text = Annotated[str, Field(strict=True)]
Three = Annotated[list[Real], Field(min_length=3, max_length=3)]
Four = Annotated[list[Real], Field(min_length=4, max_length=4)]
Six = Annotated[list[Real], Field(min_length=6, max_length=6)]


class Schema(BaseModel):
    """A map with fixed keys. An unknown key is refused."""

    model_config = ConfigDict(extra="forbid", frozen=True, defer_build=True)


def first_fault(schema: type[BaseModel], error: ValidationError) -> tuple[Key, str]:
    """Choose the validation error to report, and return its key and its message.

    An unknown key is preferred, because a misspelt key also causes a "missing" error for the right one.
    """
    faults = error.errors(include_url=False)
    fault = next((f for f in faults if f["type"] == "extra_forbidden"), faults[0])
    if (key := _without_alternatives(fault["loc"])) != fault["loc"]:  # a union: report its best match
        candidates = [f for f in faults if _without_alternatives(f["loc"])[: len(key)] == key]
        fault = max(candidates, key=lambda f: (len(f["loc"]), not f["type"].endswith("_type")))
        key = _without_alternatives(fault["loc"])
    given = fault["input"]
    match fault["type"]:
        case "extra_forbidden" if given is None and number(str(key[-1])) is not None:
            return key, "is not a known key. If it is a number's decimals, write them after a point."
        case "extra_forbidden":
            return key, "is not a known key. " + suggest(str(key[-1]), _keys_at(schema, key[:-1]))
        case "missing":
            return key, "is required"
        case "value_error":
            return key, fault["msg"].removeprefix("Value error, ")
        case "model_type" | "dict_type":
            return key, f"should be a map, not {_brief(given)}"
        case "float_type" | "int_type" if isinstance(given, str) and (advice := why_no_number(given)):
            return key, f"should be a number, not {_brief(given)}. {advice}"
        case "too_short" | "too_long":
            return key, fault["msg"].removeprefix("List ").replace(" after validation", "")
    return key, f"{fault['msg'].removeprefix('Input ')}, not {_brief(given)}"


def _without_alternatives(key: Key) -> Key:
    """Remove the names of a union's alternatives, which Pydantic puts in a location as if they were keys."""
    return tuple(part for part in key if not (isinstance(part, str) and _ALTERNATIVE.match(part)))


def suggest(word: str, choices: list[str]) -> str:
    """A sentence that suggests the choice nearest to `word`, or else lists all the choices."""
    near = difflib.get_close_matches(word[:100], choices, n=1)
    near = [choice for choice in choices if choice.lower() == word.lower()] or near
    if near:
        return f"Did you mean {near[0]!r}?"
    return f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."


def spell(key: Key) -> str:
    """Format a key for a message: ('points', 3, 'positions') becomes points[3].positions."""
    return "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in key).lstrip(".")


def _brief(value: object) -> str:
    if isinstance(value, list | dict):
        return "a list" if isinstance(value, list) else "a map"
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 40 else text[:37] + "..."


def _keys_at(schema: type[BaseModel], key: Key) -> list[str]:
    for part in key:
        if part in schema.model_fields:
            schema = _inner_schema(schema.model_fields[str(part)].annotation) or schema
    return list(schema.model_fields)


def _inner_schema(annotation: Any) -> type[BaseModel] | None:
    """The schema inside `X | None`, `list[X]` or `dict[str, X]`."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_inner_schema, get_args(annotation))), None)
