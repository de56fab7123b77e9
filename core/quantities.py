"""Parsing numbers and angles as people write them: `1e-3`, `90 deg`, `-3*pi/4`.

Nothing is evaluated as code.
"""

import math
import re

_UNSIGNED = r"(?:[0-9]+(?:_[0-9]+)*(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_WHOLE = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{1,30}){0,9}")
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,30}")
_REAL = re.compile(f"[-+]?{_UNSIGNED}")
_ANGLE = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<times>{_UNSIGNED})? ?(?P<pi>(?:\* ?)?(?:pi|π))?(?: ?\* ?(?P<by>{_UNSIGNED}))?"
    rf"(?: ?/ ?(?P<over>{_UNSIGNED}))? ?(?P<unit>[a-z°º].*)?"
)
_DEGREES = ("deg", "degree", "degrees", "°", "º")
_RADIANS = ("rad", "radian", "radians")
_PER_SECOND = (("",), ("/s", "/sec"), ("/s2", "/s^2", "/s²", "/s/s"), ("/s3", "/s^3", "/s³"))
_MAX_LENGTH = 100


def _normalise(text: str) -> str:
    """Undo the spacing and minus signs of a word processor or web page. Overlong text becomes empty."""
    return " ".join(text.replace("−", "-").split()) if len(text) <= _MAX_LENGTH else ""


def number(text: str) -> int | float | None:
    """Parse a plain decimal or hexadecimal number. Return None for any other text."""
    text = _normalise(text)
    if _WHOLE.fullmatch(text):
        return int(text)
    if _HEXADECIMAL.fullmatch(text):
        return int(text, 16)
    return float(text) if _REAL.fullmatch(text) else None


def angle(text: str, order: int = 0) -> float | None:
    """Parse an angle into radians, or for an `order` of 1, 2 or 3 into rad/s, rad/s² or rad/s³.

    Return None unless the text has a unit or contains π.
    """
    match = _ANGLE.fullmatch(_normalise(text).lower())
    if not match or not (match["times"] or match["pi"] in ("pi", "π")):
        return None
    times, by, over = (float(match[name] or 1) for name in ("times", "by", "over"))
    if over == 0:
        return None
    value = (-1 if match["sign"] == "-" else 1) * times * (math.pi if match["pi"] else 1) * by / over
    unit = (match["unit"] or "").replace(" ", "")

    def unit_is(names: tuple[str, ...]) -> bool:
        return any(unit == name + per for name in names for per in _PER_SECOND[order])

    if unit_is(_RADIANS) or (match["pi"] and not unit):
        return value
    if match["pi"]:
        return None
    if unit == "rpm" and order == 1:
        return value * math.tau / 60
    return math.radians(value) if unit_is(_DEGREES) else None


def why_no_number(text: str) -> str:
    """Advice on how to fix text that was meant as a number, or "" if there is none to give."""
    text = _normalise(text)
    if re.fullmatch(r"[-+]?[0-9][0-9.]*[, '][0-9][0-9.,' ]*([eE][-+]?[0-9]+)?", text):
        return "Write decimals with a point, and thousands with no separator."
    if millimetres := re.fullmatch(rf"([-+]?{_UNSIGNED}) ?mm", text):
        return f"Lengths are in metres: write {float(millimetres[1]) / 1000:g}."
    if re.fullmatch(rf"[-+]?{_UNSIGNED} ?[^-+*/0-9., ].*", text):
        return "Leave the unit out: values are in SI units and radians."
    return ""
