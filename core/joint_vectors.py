"""Checks on the length and the order of lists that have one entry per joint."""

from collections.abc import Callable, Sized


def check_length(values: Sized, joints: int, error: Callable[[str], Exception]) -> None:
    """Raise `error(message)` unless `values` has one entry per joint."""
    if len(values) != joints:
        raise error(f"has {len(values)} entries, but the arm has {joints} joints")


def joint_order(names: list[str], given: list[str]) -> list[int]:
    """The index in `given` of each of the arm's joint `names`.

    Raises `ValueError` unless `given` holds each name exactly once, and no others.
    """
    for wrong, problem in (
        ([name for name in given if name not in names], "is no joint of this arm"),
        ([name for name in names if given.count(name) > 1], "is named twice"),
        ([name for name in names if name not in given], "is missing"),
    ):
        if wrong:
            raise ValueError(f"{wrong[0][:100]!r} {problem}. Name each of {', '.join(names)} once.")
    return [given.index(name) for name in names]
