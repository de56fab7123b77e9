"""Finds what a program written against one surface would miss in another. Additions are no loss."""

import math

LOWER = {"minimum": 0, "exclusiveMinimum": 1, "minItems": 0, "minLength": 0}  # 1 if the bound is left out
UPPER = {"maximum": 0, "exclusiveMaximum": 1, "maxItems": 0, "maxLength": 0}
WIDER = {"integer": "number"}


def losses(released, today):
    """A sentence for each loss in one section, which begins with the entry's name."""
    found = []
    for name, then in released.items():
        faults = _changes(then, today[name]) if name in today else ["is gone"]
        found += [f"{name}: {fault}" for fault in faults]
    for name, now in today.items():
        if now.get("required") and now["parent"] in released and not released.get(name, {}).get("required"):
            found.append(f"{name}: is now required")
    return sorted(found)


def _changes(then, now):
    if (then.get("kind"), now.get("kind")) != ("method", "class method"):
        for key in ("kind", "value", "values", "repeats"):
            if key in then and then[key] != now.get(key):
                yield f"its {key} was {then[key]!r}, and is now {now.get(key)!r}"
                return
    if "default" in then and then["default"] != now.get("default", "not given"):
        yield f"its default was {then['default']!r}, and is now {now.get('default', 'not given')!r}"
    if "arguments" in then:
        yield from _argument_changes(then["arguments"], now["arguments"])
    for base in then.get("is_a", []):
        if base not in now["is_a"]:
            yield f"is no longer a {base}"
    for method in now.get("abstract", []):
        if method not in then["abstract"]:
            yield f"a subclass must now define `{method}`"
    for accepted in then.get("accepts", []):
        if not _still_accepted(accepted, now["accepts"]):
            yield f"took {accepted}, and now takes only {now['accepts']}"
    # A field may cease to be nil at times, but a reader is ready for no other change.
    if "types" in then and not {*then["types"]} - {"nil"} <= {*now["types"]} <= {*then["types"]}:
        yield f"was {' or '.join(then['types'])}, and is now {' or '.join(now['types'])}"


def _parse(arguments):
    """The names that can be given by position, those by keyword, the defaults, and which stars there are."""
    by_position = []
    by_keyword = set()
    defaults = {}
    stars = set()
    starred = False
    for text in arguments:
        name, _, default = text.partition("=")
        if name == "/":
            by_keyword.clear()
        elif name.startswith("*"):
            starred = True
            stars |= {"*" * name.count("*")} if name != "*" else set()
        else:
            by_position += [] if starred else [name]
            by_keyword.add(name)
            defaults[name] = default or None
    return by_position, by_keyword, defaults, stars


def _argument_changes(then, now):
    positions, keywords, defaults, stars = _parse(then)
    positions_now, keywords_now, defaults_now, stars_now = _parse(now)
    for name, default in defaults.items():
        if name not in defaults_now:
            yield f"the argument `{name}` is gone"
        elif name in positions and name not in positions_now[positions.index(name) :][:1]:
            yield f"the argument `{name}` is no longer at position {positions.index(name) + 1}"
        elif name in keywords - keywords_now:
            yield f"the argument `{name}` can no longer be given by name"
        elif default and not defaults_now[name]:
            yield f"the argument `{name}` is now required"
        elif default and default != defaults_now[name]:
            yield f"the default of `{name}` was {default}, and is now {defaults_now[name]}"
    for name, default in defaults_now.items():
        if name not in defaults and not default:
            yield f"the new argument `{name}` is required"
    for star in stars - stars_now:
        yield f"no longer takes any {star}arguments"


def _tightest(accepted, bounds, sign):
    own = [(sign * accepted[key], left_out) for key, left_out in bounds.items() if key in accepted]
    return max(own, default=(-math.inf, 0))


def _covers(now, then):
    if "type" in now and now["type"] not in (then.get("type"), WIDER.get(then.get("type"))):
        return False
    if "enum" in now and not ("enum" in then and all(value in now["enum"] for value in then["enum"])):
        return False
    for bounds, sign in ((LOWER, 1), (UPPER, -1)):
        if _tightest(now, bounds, sign) > _tightest(then, bounds, sign):
            return False
    return all(now[key] == then.get(key) for key in now.keys() - {"type", "enum", *LOWER, *UPPER})


def _still_accepted(then, alternatives):
    cases = [then | {"enum": [value]} for value in then["enum"]] if "enum" in then else [then]
    return all(any(_covers(now, case) for now in alternatives) for case in cases)
