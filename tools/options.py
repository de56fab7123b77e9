"""Range checks for the options of a procedure. This loads no NumPy, so a command can check them first."""

from ..core.errors import InputError


def check_excitation_options(
    duration: float, speed: float, span: float, seed: int, *, min_span: float = 0.05, prefix: str = ""
) -> None:
    """Raise `InputError` for an option that is out of range. `prefix` goes before its name."""
    for name, value, minimum, maximum in (
        ("duration", duration, 10, 600),
        ("speed", speed, 0.05, 1),
        ("span", span, min_span, 3.2),
    ):
        if not minimum <= value <= maximum:
            raise InputError(f"{prefix}{name} must be from {minimum} to {maximum}, not {value:g}")
    if seed < 0:
        raise InputError(f"{prefix}seed must be 0 or more, not {seed}")


def check_test_duration(seconds: float, prefix: str = "") -> None:
    """Raise `InputError` if the doctor cannot run for this many seconds."""
    if not 0 < seconds <= 3600:
        raise InputError(f"{prefix}seconds: {seconds:g} is not above 0 and at most 3600")
