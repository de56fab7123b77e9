"""Lists with an entry for each joint: their length, and their order."""

from collections.abc import Callable, Sized


def check_length(values: Sized, joints: int, error: Callable[[str], Exception]) -> None:
    """Unless `values` has an entry for each of the `joints`, raise what `error` makes of the message."""
    if len(values) != joints:
        raise error(f"has {len(values)} entries, but the arm has {joints} joints")


def joint_order(names: list[str], given: list[str]) -> list[int]:
    """For each of the arm's `names`, its place in `given`. Raises `ValueError` unless each is there once."""
    for wrong, fault in (
        ([name for name in given if name not in names], "is no joint of this arm"),
        ([name for name in names if given.count(name) > 1], "is named twice"),
        ([name for name in names if name not in given], "is missing"),
    ):
        if wrong:
            raise ValueError(f"{wrong[0][:100]!r} {fault}. Name each of {', '.join(names)} once.")
    return [given.index(name) for name in names]
