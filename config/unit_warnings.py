"""Warnings for values that are allowed, but look like degrees, millimetres or grams."""

import math
from collections.abc import Iterator

from ..core.quantities import angle, number
from ..core.schema import Key
from ..kinematics.chain import Chain, Joint
from .document import Document

_LONG = 5.0  # m. The largest industrial arms reach about this far.
_LONG_TRAVEL = 20.0  # m, of a rail
_MANY_TURNS = 4.5 * math.pi
_FAST = {"velocity": 29.0, "acceleration": 400.0}  # rad/s, rad/s²
_FAST_SLIDE = {"velocity": 10.0, "acceleration": 100.0}  # m/s, m/s²
_HEAVY_LOAD = 100.0  # kg
_LENGTHS = {"a", "d", "com", "position", "point", "center", "size", "radius", "margin", "start", "end"}
_GEOMETRY = ("model", "tool", "payload", "obstacles", "capsules")
_PER_SECOND = {"velocity": "/s", "acceleration": "/s^2"}


def unit_warnings(document: Document, chain: Chain) -> list[str]:
    """Return a warning, with its line, for each value that seems to be in the wrong unit.

    An angle for a prismatic joint cannot be intended, so it raises `ConfigError`.
    """
    warnings: dict[Key, str] = {}
    for key, text in document.texts.items():
        joint = _joint_of(key, document, chain)
        if (value := number(text)) is not None:
            warning = _warning_for_joint(key, value, joint) if joint else _warning_for_key(key, value, chain)
            if warning:  # one warning per list is enough
                warnings.setdefault(
                    key[:-1] if isinstance(key[-1], int) else key, f"{document.place(key)}: {warning}"
                )
        elif joint and joint.slides and any(angle(text, order) is not None for order in range(4)):
            raise document.error(key, f"`{text}` is an angle, but {joint.name} slides. Give metres.")
    return [*warnings.values(), *_oversized(document, chain, bool(warnings))]


def _joint_of(key: Key, document: Document, chain: Chain) -> Joint | None:
    """The joint whose position, or a derivative of it, this key gives, or None."""
    by_name = dict(zip(chain.joint_names, chain.joints, strict=True))
    match key:
        case ("joints", str(name), "position" | "offset" | "velocity" | "acceleration" | "jerk", *_):
            return by_name.get(name)
        case ("model", "links", row, "position", _):
            return by_name.get(document.texts["model", "links", row, "name"])
        case ("home" | "park", int(i)) | ("driver", *_, "start", int(i)) if i < chain.n:
            return chain.joints[i]
    return None


def _warning_for_joint(key: Key, value: float, joint: Joint) -> str | None:
    name = str(key[-1])
    if name == "jerk":
        return None
    if joint.slides:
        return _millimetres(value) if abs(value) > _FAST_SLIDE.get(name, _LONG_TRAVEL) else None
    return _degrees(value, name) if abs(value) > _FAST.get(name, _MANY_TURNS) else None


def _warning_for_key(key: Key, value: float, chain: Chain) -> str | None:
    name = next(part for part in reversed(key) if isinstance(part, str))
    if key[0] == "limits" and name in _FAST:
        return _warning_for_joint(key, value, min(chain.joints, key=lambda joint: joint.slides))
    if key[0] == "gravity" and abs(value) > 30:
        return f"{value:g} m/s² is over three times Earth's gravity. Is it in other units?"
    if key[0] not in _GEOMETRY:
        return None
    if name in ("alpha", "theta", "rpy") and abs(value) > math.tau + 0.01:
        return _degrees(value, name)
    if name in _LENGTHS and abs(value) > (_LONG_TRAVEL if key[0] == "obstacles" else _LONG):
        return _millimetres(value)
    if name == "mass" and key[0] != "model" and value >= _HEAVY_LOAD:
        return f"{value:g} kg is very heavy. If it is in grams, write {value / 1000:g}."
    return None


def _degrees(value: float, name: str) -> str:
    per = _PER_SECOND.get(name, "")
    return f"{value:g} is read as rad{per}, but looks like degrees. If it is, write `{value:g} deg{per}`."


def _millimetres(value: float) -> str:
    return f"{value:g} is read in metres, but looks like millimetres. If it is, write {value / 1000:g}."


def _oversized(document: Document, chain: Chain, explained: bool) -> Iterator[str]:
    reach = float(chain.model[0].reach)
    if reach > 2 * _LONG_TRAVEL and not explained:
        yield f"{document.place(('model',))}: the arm is {reach:.4g} m long. Is the model in millimetres?"
